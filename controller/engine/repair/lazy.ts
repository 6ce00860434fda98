/**
 * Sends nothing while the installed entries are still correct, and otherwise the fewest flow-mods that make them so.
 * That lets a table drift above its optimum, which is undone in three ways, the cheapest first:
 *
 * 1. Where repairs have made it grow, those places are aggregated again once they are quiet.
 * 2. The optimum itself may have fallen. So it is measured after many changes, a change of topology or a pause, and a
 *    table that is over `slack` above it is swept region by region.
 * 3. A table that is still above after its sweep is aggregated whole.
 */
import type { ClassId } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { allows, NO_ENTRY } from "../../fib/hops.js";
import { Optimiser } from "../../fib/optimal.js";
import { optimalAggregator } from "../../fib/schemes/scheme.js";
import { type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import { IntList, sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Diff } from "../table/diff.js";
import type { SwitchTable } from "../table/switch-table.js";
import { CheapestEdit, type EditOptions, FEWEST_ENTRIES, FEWEST_FLOW_MODS, TIGHTLY } from "./cheapest-edit.js";
import { freshEdit } from "./fresh-edit.js";
import { Policy } from "./policy.js";
import { isCorrect } from "./territories.js";

/** Sizes of subtrees, in trie nodes. */
const AROUND_A_REPAIR = 32;
const AROUND_A_BULK_REPAIR = 1024;
const SWEPT_AT_ONCE = 8192;
const LARGEST_DEEP_REPAIR = 32_768;
/** A single repair of more flow-mods than this looks beneath the more-specific routes for a cheaper one. */
const WORTH_A_DEEP_REPAIR = 8;
/** A route that has changed will likely change again, and then each entry for one of its gaps costs a flow-mod more. */
const GAP_PRICE = 1;
/** While routes keep changing, drift of so few entries is not worth flow-mods, however small the table. */
export const TOLERATED_DRIFT = 16;
/** Measuring takes about as long as a plan, so after a few changes it waits for this many times `quiet`. */
export const MEASURE_REST = 10;

interface Drift {
  /** The table's size when it was last known to be as small as it gets. */
  reference: number;
  /** The nodes whose repair made the table grow, oldest first. */
  readonly untidy: Set<NodeId>;
  /** Those that are still to be added to it, since a list is much quicker to add to. */
  readonly lately: IntList;
  /** The regions that a sweep of the whole table has yet to visit, if one is under way. */
  sweep: NodeId[] | undefined;
}

function driftFrom(reference: number): Drift {
  return { reference, untidy: new Set(), lately: new IntList(), sweep: undefined };
}

function untidyOf({ untidy, lately }: Drift): Set<NodeId> {
  for (const node of lately.view()) untidy.add(node);
  lately.length = 0;
  return untidy;
}

/** By switch: its smallest possible size. That of a table which another member computes is taken as it is. */
export function* measureOptimum(fib: Fib, tables: readonly SwitchTable[]): Work<number[]> {
  const optimisers: Optimiser[] = [];
  for (const root of ROUTE_ROOTS) optimisers.push(new Optimiser(yield* fib.shapeOf(root)));
  const sizes: number[] = [];
  for (const { sw, isOwn, entries } of tables) {
    sizes.push(isOwn ? sum(optimisers.map((own) => own.solve((fec) => fib.classes.sets[fec][sw]))) : entries);
    yield;
  }
  return sizes;
}

export class LazyPolicy extends Policy {
  override readonly isOptimising = true;
  protected readonly cheapest = new CheapestEdit(this.rollout);
  private readonly drifts: Drift[] = this.tables.map(() => driftFrom(0));
  /** When each node that changed lately did so. */
  private readonly changedAt = new Map<NodeId, number>();
  private readonly hops = new Uint16Array(this.tables.length);
  private changesSinceMeasured = 0;
  /** Their repairs let the tables drift again, so these count as changes once they are through. */
  private pendingWhenMeasured = 0;
  private lastChangeAt = -Infinity;
  private measuredAt: number | undefined;
  private measureAt = Infinity;

  noteChange(node: NodeId, _previous: ClassId, now: number): void {
    this.changesSinceMeasured++;
    this.lastChangeAt = now;
    if (!this.hasChangedMuch()) this.changedAt.set(node, now);
  }

  noteTable(table: SwitchTable, isFresh: boolean): void {
    this.drifts[table.sw] = driftFrom(table.entries);
    if (!isFresh) this.changesSinceMeasured = Infinity;
    else this.pendingWhenMeasured = Math.max(this.pendingWhenMeasured, this.rollout.pending);
  }

  override findFollowers(node: NodeId, follows: Uint8Array): void {
    const { fib, hops } = this;
    if (!fib.trie.isLeaf(node)) return;
    const sets = fib.classes.sets[fib.classOf(node)];
    fib.tables.effectiveHops(node, hops);
    for (let sw = 0; sw < follows.length; sw++) follows[sw] = Number(allows(sets[sw], hops[sw]));
  }

  repair(table: SwitchTable, node: NodeId): boolean {
    const { fib, rollout } = this;
    const allowed = fib.classes.sets[fib.classOf(node)][table.sw];
    const inherited = fib.tables.effectiveHop(fib.trie.parentOf(node), table.sw);
    const installed = table.hopAt(node);
    if (isCorrect(rollout, table, node, allowed, installed || inherited) || table.isShed(node)) return true;
    const inBulk = this.mergesRepairs(node);
    const before = table.entries;
    // Most changes are to routes with nothing beneath them, for which one flow-mod is the cheapest edit.
    const isSimple = !inBulk && fib.trie.isLeaf(node);
    const fits =
      (isSimple && table.setEntry(node, allows(allowed, inherited) ? NO_ENTRY : allowed[0])) ||
      this.mend(table, node, inBulk);
    if (table.entries > before && !this.hasChangedMuch()) this.drifts[table.sw].lately.push(node);
    return fits;
  }

  *tidy(table: SwitchTable, now: number): Work<boolean> {
    const { quiet } = this.settings;
    if (this.isMeasureDue(table, now)) yield* this.measure(now);
    const drift = this.drifts[table.sw];
    if (drift.sweep) return yield* this.sweep(table, drift, drift.sweep.pop());
    const isCrowded = table.isCrowded();
    // After so many changes their times are no longer kept, and the sweep that is coming will see to them all.
    if (!isCrowded && (this.hasChangedMuch() || !this.exceeds(table, drift.reference, TOLERATED_DRIFT))) return false;
    for (const node of untidyOf(drift)) {
      if (!isCrowded && now - (this.changedAt.get(node) ?? -Infinity) < quiet) continue;
      drift.untidy.delete(node);
      this.edit(table, this.fib.trie.regionAround(node, AROUND_A_REPAIR), { ...TIGHTLY, deep: this.isSmall(node) });
      return true;
    }
    // What is left of the growth is the routes' own, or waits for its region to go quiet.
    drift.reference = Math.max(drift.reference, table.entries - drift.untidy.size);
    return false;
  }

  override heldNodes(): Iterable<NodeId> {
    return this.drifts.flatMap(({ sweep }) => sweep ?? []);
  }

  forgetFreed(): void {
    for (const nodes of [this.changedAt, ...this.drifts.map(untidyOf)])
      for (const node of nodes.keys()) if (this.fib.trie.isFree(node)) nodes.delete(node);
  }

  /** Whether a node's repair takes up the released changes around it too. */
  protected mergesRepairs(node: NodeId): boolean {
    return this.rollout.isInBulk(node);
  }

  protected edit(table: SwitchTable, top: NodeId, options: EditOptions): boolean {
    return table.apply(this.cheapest.of(table, top, options));
  }

  /** Aggregates a table whole. Nothing may be pending or shed. */
  protected *rebuild(table: SwitchTable): Work {
    for (const root of ROUTE_ROOTS) {
      const { diff } = yield* freshEdit(table, root, yield* optimalAggregator(this.fib, root));
      if (!table.apply(diff))
        for (const top of yield* this.fib.trie.regions(root, SWEPT_AT_ONCE)) yield* this.shrink(table, top);
    }
  }

  protected mend(table: SwitchTable, node: NodeId, inBulk: boolean): boolean {
    const { fib } = this;
    const upTo = this.rollout.priorityOf(node);
    // Where a route's share of the table moves to another switch, nothing of the old entries is worth keeping.
    const isTight = table.isCrowded() || (inBulk && fib.zones.size > 0);
    const entryPrice = isTight ? FEWEST_ENTRIES : FEWEST_FLOW_MODS;
    const around = (): NodeId => fib.trie.regionAround(node, AROUND_A_BULK_REPAIR);
    const cheapest = (): Diff => {
      if (inBulk) return this.cheapest.of(table, around(), { entryPrice, deep: this.isSmall(node), upTo });
      const options = { entryPrice, gapPrice: isTight ? 0 : GAP_PRICE, deep: false, upTo };
      const shallow = this.cheapest.of(table, node, options);
      const isEnough = shallow.length <= WORTH_A_DEEP_REPAIR || !this.isSmall(node);
      return isEnough ? shallow : this.cheapest.of(table, node, { ...options, deep: true });
    };
    return (
      table.apply(cheapest()) ||
      this.edit(table, around(), { ...TIGHTLY, deep: this.isSmall(node) }) ||
      this.edit(table, node, { ...TIGHTLY, deep: false })
    );
  }

  private isSmall(node: NodeId): boolean {
    return this.fib.trie.countUpTo(node, LARGEST_DEEP_REPAIR) <= LARGEST_DEEP_REPAIR;
  }

  private exceeds(table: SwitchTable, reference: number, tolerated = 0): boolean {
    return table.entries > reference * (1 + this.settings.slack) + tolerated;
  }

  private hasChangedMuch(): boolean {
    return this.changesSinceMeasured > this.settings.slack * this.fib.routes + TOLERATED_DRIFT;
  }

  private isMeasureDue(table: SwitchTable, now: number): boolean {
    const { quiet } = this.settings;
    this.measuredAt ??= now;
    if (this.rollout.pending === 0) {
      this.changesSinceMeasured += this.pendingWhenMeasured;
      this.pendingWhenMeasured = 0;
    }
    if (this.hasChangedMuch()) this.measureAt = Math.min(this.measureAt, now + (table.isCrowded(0.5) ? 0 : quiet));
    const hasPaused = this.rollout.pending === 0 && now >= this.lastChangeAt + quiet;
    const isRested = now >= this.measuredAt + MEASURE_REST * quiet;
    return now >= this.measureAt || (this.changesSinceMeasured > 0 && hasPaused && isRested);
  }

  private *measure(now: number): Work {
    const { fib } = this;
    this.changesSinceMeasured = 0;
    this.pendingWhenMeasured += this.rollout.pending;
    this.measuredAt = now;
    this.measureAt = Infinity;
    for (const [node, time] of this.changedAt) if (now - time >= this.settings.quiet) this.changedAt.delete(node);
    const optimum = yield* measureOptimum(fib, this.tables);
    const regions: NodeId[] = [];
    for (const root of ROUTE_ROOTS) regions.push(...(yield* fib.trie.regions(root, SWEPT_AT_ONCE)));
    for (const table of this.tables) {
      const drift = this.drifts[table.sw];
      drift.reference = optimum[table.sw];
      untidyOf(drift);
      if (!this.exceeds(table, drift.reference) && !(table.isCrowded() && table.entries > drift.reference)) continue;
      this.drifts[table.sw] = { ...driftFrom(drift.reference), sweep: regions.toReversed() };
    }
  }

  /** A nearly full table may have no room for a region's edit at its peak, until the region's halves have made some. */
  private *shrink(table: SwitchTable, top: NodeId): Work<boolean> {
    if (this.edit(table, top, TIGHTLY)) return true;
    for (const child of this.fib.trie.childrenOf(top)) yield* this.shrink(table, child);
    yield;
    return this.edit(table, top, TIGHTLY);
  }

  private *sweep(table: SwitchTable, drift: Drift, region: NodeId | undefined): Work<boolean> {
    if (region !== undefined) yield* this.shrink(table, region);
    else {
      drift.sweep = undefined;
      const isAtRest = this.changesSinceMeasured === 0 && this.rollout.pending === 0 && table.shed.size === 0;
      if (isAtRest && this.exceeds(table, drift.reference)) yield* this.rebuild(table);
    }
    return true;
  }
}
