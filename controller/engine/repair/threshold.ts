import { type ClassId, NO_CLASS } from "../../fib/classes.js";
import { NO_ENTRY } from "../../fib/hops.js";
import type { Aggregator } from "../../fib/schemes/scheme.js";
import { type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import { sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchTable } from "../table/switch-table.js";
import { freshEdit } from "./fresh-edit.js";
import { plainEdit } from "./plain.js";
import { Policy } from "./policy.js";

/**
 * The update handling of Zhao et al.: mend only a prefix and its nearest descendants, take apart the made-up prefixes
 * that stand in the way, and aggregate the whole table again once it has grown past a threshold.
 */
export class ThresholdPolicy extends Policy {
  override readonly isEager = true;
  /** By switch: the size of its last fresh table, if that is known, and when it was last aggregated again. */
  private readonly reference: (number | undefined)[] = [];
  private readonly rebuiltAt: number[] = [];
  private readonly aggregators = new Map<NodeId, Aggregator>();

  noteChange(_node: NodeId, _previous: ClassId): void {
    this.aggregators.clear();
  }

  noteTable(table: SwitchTable, isFresh: boolean): void {
    this.aggregators.clear();
    this.reference[table.sw] = isFresh && this.rollout.pending === 0 ? table.entries : undefined;
  }

  repair(table: SwitchTable, node: NodeId): boolean {
    const { fib, rollout } = this;
    if (table.isShed(node)) return true;
    let top = node;
    if (fib.nodeClass.values[node] === NO_CLASS) {
      for (let above = fib.trie.parentOf(node); !rollout.startsTerritory(above); above = fib.trie.parentOf(above))
        if (table.hopAt(above) !== NO_ENTRY) top = above;
    }
    return table.apply(plainEdit(rollout, table, top, { everyRoute: this.isPlain, deep: false, including: node }));
  }

  *tidy(table: SwitchTable, now: number): Work<boolean> {
    const { scheme, slack, quiet } = this.settings;
    const { sw } = table;
    const reference = this.reference[sw];
    const hasGrown = table.entries > (reference ?? 0) * (1 + slack) && !(now < this.rebuiltAt[sw] + quiet);
    if ((reference !== undefined && !hasGrown) || this.rollout.pending > 0 || table.shed.size > 0) return false;
    const fresh = [];
    for (const root of ROUTE_ROOTS) {
      const aggregate = this.aggregators.get(root) ?? (yield* scheme.prepare(this.fib, root));
      this.aggregators.set(root, aggregate);
      fresh.push(yield* freshEdit(table, root, aggregate));
    }
    const size = sum(fresh.map((own) => own.size));
    this.reference[sw] = size;
    // A table that was taken over stays if it is about the size that this scheme gives.
    if (reference === undefined && !this.isPlain && Math.abs(table.entries - size) <= slack * size) {
      yield* this.noteKept(table, table.entries === size);
      return true;
    }
    this.rebuiltAt[sw] = now;
    yield* this.noteKept(table, fresh.map(({ diff }) => table.apply(diff)).every(Boolean));
    return true;
  }

  forgetFreed(): void {
    this.aggregators.clear();
  }

  /** Learns that a table has been compared with a fresh one, and whether it is now as small. */
  protected *noteKept(_table: SwitchTable, _isAsSmall: boolean): Work {}

  private get isPlain(): boolean {
    return this.settings.scheme.name === "none";
  }
}
