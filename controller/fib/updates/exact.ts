import { range } from "../../support/arrays.js";
import { finish, type Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { Optimiser } from "../optimal.js";
import { optimalAggregator } from "../schemes/scheme.js";
import { Shape } from "../shape.js";
import type { NodeId } from "../trie.js";
import { NO_NODE, ROUTE_ROOTS } from "../trie.js";
import { LazyPolicy, measureOptimum, TIGHTLY } from "./lazy.js";
import { FEWEST_ENTRIES } from "./mender.js";

/**
 * Keeps every table at its optimum. A running controller must hold some changes back for the sake of ordering, so
 * there a table returns to the optimum as soon as none is pending.
 */
export class ExactPolicy extends LazyPolicy {
  protected override entryPrice = FEWEST_ENTRIES;
  private readonly unchecked = new Set<number>();
  private optimum: number[] | undefined;

  override noteChange(): void {
    this.optimum = undefined;
  }

  override noteTable(sw: SwitchId, aggregated: boolean): void {
    if (!aggregated) this.unchecked.add(sw);
  }

  override repair(node: NodeId, sw: SwitchId, inBulk: boolean): boolean {
    this.unchecked.add(sw);
    return super.repair(node, sw, inBulk);
  }

  /**
   * If a subtree's best hops are the same as before the change, all that lies outside it is still optimal. So climb
   * until they are, and redo only that subtree.
   */
  override follow(node: NodeId, previousClass: number): readonly number[] {
    const { fib, editor } = this;
    const full: number[] = [];
    const classBefore = (other: number): number => (other === node ? previousClass : fib.nodeClass.values[other]);
    let open = range(fib.switches);
    for (let top = node; open.length > 0; top = fib.trie.parent[top]) {
      const parent = fib.trie.parent[top];
      const before = new Optimiser(finish(Shape.of(fib.trie, top, fib.classOf(parent), classBefore)));
      const after = new Optimiser(finish(fib.shapeOf(top)));
      open = open.filter((sw) => {
        const [was, is] = [before, after].map((optimiser) => {
          optimiser.solve((fec) => fib.classes.sets[fec][sw]);
          return optimiser.bestHops().join();
        });
        if (was !== is && parent !== NO_NODE) return true;
        if (!editor.scope.isShed(top, sw) && !editor.mend(top, sw, TIGHTLY)) full.push(sw);
        return false;
      });
    }
    return full;
  }

  override *tidy(sw: SwitchId): Work<boolean> {
    const { fib, editor } = this;
    if (editor.scope.pendingCount > 0 || editor.scope.shed[sw].size > 0 || !this.unchecked.delete(sw)) return false;
    this.optimum ??= yield* measureOptimum(fib);
    if (fib.entryCount(sw) === this.optimum[sw]) return false;
    for (const root of ROUTE_ROOTS) yield* editor.rebuild(root, sw, yield* optimalAggregator(fib, root));
    return true;
  }
}
