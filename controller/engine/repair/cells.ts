/**
 * Algorithm 3 of the NS-FIB paper, which keeps that scheme at its own optimum. A change that a switch may not follow
 * yet counts as a route that allows only the hop it has.
 *
 * The algorithm takes entries to stand at routes alone. A table that was taken over, has shed or is following a change
 * of topology may not be like that, and is treated like the levels' until it has been aggregated again.
 */
import { type ClassId, NO_CLASS } from "../../fib/classes.js";
import { type HopSet, NO_ENTRY } from "../../fib/hops.js";
import { CellSolver } from "../../fib/schemes/cells.js";
import { NO_NODE, type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import { HELD } from "../rollout/rollout.js";
import { Diff } from "../table/diff.js";
import type { SwitchTable } from "../table/switch-table.js";
import { ThresholdPolicy } from "./threshold.js";

export class CellPolicy extends ThresholdPolicy {
  /** Only for the tables that the algorithm can keep. */
  private readonly solvers = new Map<SwitchTable, CellSolver>();
  private readonly diff = new Diff();

  override noteChange(node: NodeId, previous: ClassId): void {
    super.noteChange(node, previous);
    const path = this.pathFrom(node);
    for (const solver of this.solvers.values()) solver.forget(path);
  }

  override noteTable(table: SwitchTable, isFresh: boolean): void {
    super.noteTable(table, isFresh);
    if (isFresh && this.rollout.pending === 0) this.solvers.set(table, this.solverFor(table));
    else this.solvers.delete(table);
  }

  override repair(table: SwitchTable, node: NodeId): boolean {
    const { fib, rollout, diff } = this;
    const solver = this.solvers.get(table);
    // A withdrawn route takes the hop of the route above it, which must not be an outdated one.
    const hasHeldCover =
      fib.nodeClass.values[node] === NO_CLASS && rollout.governing(fib.trie.parentOf(node), table.sw) === HELD;
    if (solver && !hasHeldCover && table.shed.size + table.pins.size === 0) {
      diff.cleared();
      solver.update(
        this.withLeftovers(table, node, this.pathFrom(node)),
        (other) => table.hopAt(other),
        (other, hop) => diff.push(other, hop),
      );
      if (table.apply(diff)) return true;
    }
    if (solver) this.noteTable(table, false);
    return super.repair(table, node);
  }

  override *tidy(table: SwitchTable, now: number): Work<boolean> {
    return !this.solvers.has(table) && (yield* super.tidy(table, now));
  }

  override forgetFreed(): void {
    super.forgetFreed();
    for (const table of this.solvers.keys()) this.solvers.set(table, this.solverFor(table));
  }

  protected override *noteKept(table: SwitchTable, isAsSmall: boolean): Work {
    if (!isAsSmall) return;
    const solver = this.solverFor(table);
    for (const root of ROUTE_ROOTS) {
      const nodes = yield* this.fib.trie.preorder(root);
      if (nodes.some((node) => table.hopAt(node) !== NO_ENTRY && !solver.hopsOf(node))) return;
    }
    this.solvers.set(table, solver);
  }

  private pathFrom(node: NodeId): Set<NodeId> {
    const path = new Set<NodeId>();
    for (let above = node; above !== NO_NODE; above = this.fib.trie.parentOf(above)) path.add(above);
    return path;
  }

  /** A change stands for the withdrawn routes beneath it too, so the path must reach their entries. */
  private withLeftovers(table: SwitchTable, node: NodeId, path: Set<NodeId>): Set<NodeId> {
    for (const child of this.fib.trie.childrenOf(node)) {
      if (this.rollout.startsTerritory(child)) continue;
      const before = path.size;
      if (this.withLeftovers(table, child, path).size > before || table.hopAt(child) !== NO_ENTRY) path.add(child);
    }
    return path;
  }

  private solverFor({ sw }: SwitchTable): CellSolver {
    const { fib, rollout } = this;
    const allowedAt = (node: NodeId): HopSet | undefined => {
      const fec = rollout.classAt(node, sw, NO_CLASS);
      const isLeftover = fec === NO_CLASS && rollout.pending > 0 && fib.tables.hopAt(node, sw) !== NO_ENTRY;
      if (fec === HELD || (isLeftover && rollout.governing(node, sw) === HELD))
        return fib.hops.only(fib.tables.effectiveHop(node, sw));
      const isHeldAbove = (): boolean => rollout.governing(fib.trie.parentOf(node), sw) === HELD;
      return fib.nodeClass.values[node] !== NO_CLASS || (fec && isHeldAbove()) ? fib.classes.sets[fec][sw] : undefined;
    };
    return new CellSolver(fib.trie, allowedAt, () => fib.hops.count(sw), this.settings.scheme.name === "nsfib-packed");
  }
}
