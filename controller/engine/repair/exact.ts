/**
 * Keeps every table at its optimum. The rollout holds some changes back, so a repair stays within its own subtree, and
 * the tables return to the optimum as soon as no change is pending.
 *
 * 1. If a subtree's best hops are the same as before its changes, all that lies outside it is still optimal.
 * 2. So it is enough to climb from each changed node until they are, and to redo only that subtree.
 */
import { type ClassId, NO_CLASS } from "../../fib/classes.js";
import { Optimiser } from "../../fib/optimal.js";
import { Shape } from "../../fib/shape.js";
import { NO_NODE, type NodeId, TUNNEL_ROOT } from "../../fib/trie.js";
import { memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchTable } from "../table/switch-table.js";
import { TIGHTLY } from "./cheapest-edit.js";
import { LazyPolicy, measureOptimum } from "./lazy.js";

/** Past this many changes it is quicker to measure every table whole. */
const MOST_CLIMBS = 4096;

export class ExactPolicy extends LazyPolicy {
  override readonly isEager = true;
  /** For each node that has changed since the tables were last optimal: its class then. */
  private readonly classBefore = new Map<NodeId, ClassId>();
  /** The tables for which that is not the whole story. */
  private readonly unchecked = new Set<SwitchTable>();
  /** The tables that had no room to reach their optimum, and are tried again after the next change. */
  private readonly tooFull = new Set<SwitchTable>();
  private optimum: number[] | undefined;

  override noteChange(node: NodeId, previous: ClassId): void {
    this.optimum = undefined;
    for (const table of this.tooFull) if (this.tooFull.delete(table)) this.unchecked.add(table);
    if (this.fib.trie.treeOf(node) === TUNNEL_ROOT) return;
    if (!this.classBefore.has(node)) this.classBefore.set(node, previous);
    if (this.classBefore.size <= MOST_CLIMBS) return;
    this.classBefore.clear();
    for (const table of this.tables) this.unchecked.add(table);
  }

  override noteTable(table: SwitchTable, isFresh: boolean): void {
    this.optimum = undefined;
    if (!isFresh || this.classBefore.size > 0 || this.rollout.pending > 0) this.unchecked.add(table);
  }

  override *tidy(table: SwitchTable): Work<boolean> {
    if (this.rollout.pending > 0) return false;
    if (this.classBefore.size > 0) {
      yield* this.climb();
      return true;
    }
    if (table.shed.size > 0 || !this.unchecked.delete(table)) return false;
    this.optimum ??= yield* measureOptimum(this.fib, this.tables);
    if (table.entries > this.optimum[table.sw]) yield* this.rebuild(table);
    if (table.entries > this.optimum[table.sw]) this.tooFull.add(table);
    return true;
  }

  override heldNodes(): Iterable<NodeId> {
    return this.classBefore.keys();
  }

  override heldClasses(): Iterable<ClassId> {
    return this.classBefore.values();
  }

  protected override mergesRepairs(): boolean {
    return false;
  }

  protected override mend(table: SwitchTable, node: NodeId): boolean {
    if (this.edit(table, node, { ...TIGHTLY, deep: false })) return true;
    this.unchecked.add(table);
    return super.mend(table, node, true);
  }

  private *climb(): Work {
    const { fib, classBefore } = this;
    const { trie } = fib;
    const was = (node: NodeId): ClassId => classBefore.get(node) ?? fib.nodeClass.values[node];
    const inheritedBefore = (node: NodeId): ClassId =>
      node === NO_NODE ? NO_CLASS : was(node) || inheritedBefore(trie.parentOf(node));
    const open = this.tables.filter(
      (table) => table.isOwn && this.rollout.inService[table.sw] && !this.unchecked.has(table),
    );
    // By length, so that each subtree is looked at once, for all the switches that have climbed to it.
    const reached = Array.from({ length: 129 }, () => new Map<NodeId, Set<SwitchTable>>());
    for (const node of classBefore.keys()) reached[fib.trie.lengthOf(node)].set(node, new Set(open));
    for (const level of reached.toReversed()) {
      for (const [top, tables] of level) {
        const before = new Optimiser(yield* Shape.of(fib.trie, top, inheritedBefore(top), was));
        const after = new Optimiser(yield* fib.shapeOf(top));
        for (const table of tables) {
          const [bestBefore, best] = [before, after].map((optimiser) => {
            optimiser.solve((fec) => fib.classes.sets[fec][table.sw]);
            return optimiser.bestHops().join();
          });
          if (bestBefore !== best && trie.parentOf(top) !== NO_NODE)
            memo(reached[fib.trie.lengthOf(trie.parentOf(top))], trie.parentOf(top), () => new Set()).add(table);
          else if (!this.edit(table, top, TIGHTLY)) this.unchecked.add(table);
          this.rollout.ready.add(table.sw);
          yield;
        }
      }
    }
    classBefore.clear();
  }
}
