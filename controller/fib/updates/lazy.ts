import { range, sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Fib } from "../fib.js";
import { NO_ENTRY } from "../hops.js";
import { Optimiser } from "../optimal.js";
import { ROUTE_ROOTS } from "../trie.js";
import type { Editor } from "./editor.js";
import { FEWEST_ENTRIES, FEWEST_FLOW_MODS } from "./mender.js";
import type { Policy, PolicySettings } from "./policy.js";

/** Sizes of subtrees, in trie nodes. */
const AROUND_A_REPAIR = 32;
const AROUND_A_BULK_REPAIR = 1024;
const SWEPT_AT_ONCE = 8192;
const LARGEST_DEEP_REPAIR = 32_768;
/** Drift of so few entries is not worth flow-mods, however small the table. */
const TOLERATED_DRIFT = 16;

export const TIGHTLY = { entryPrice: FEWEST_ENTRIES, deep: true };

interface SwitchState {
  /** The table's size when it was last known to be as small as it gets. */
  reference: number;
  /** The nodes whose repair made the table grow, oldest first. */
  readonly untidy: Set<number>;
  /** The regions that a sweep of the whole table has yet to visit. */
  sweep: number[];
}

/** Each switch's smallest possible size. */
export function* measureOptimum(fib: Fib): Work<number[]> {
  const optimisers: Optimiser[] = [];
  for (const root of ROUTE_ROOTS) optimisers.push(new Optimiser(yield* fib.shapeOf(root)));
  const sizes: number[] = [];
  for (let at = 0; at < fib.switches; at++) {
    sizes.push(sum(optimisers.map((optimiser) => optimiser.solve((label) => fib.labels.sets[label][at]))));
    yield;
  }
  return sizes;
}

/** Sends nothing while the installed entries are still correct, and otherwise the fewest flow-mods that make them so. */
export class LazyPolicy implements Policy {
  protected readonly fib: Fib;
  protected entryPrice = FEWEST_FLOW_MODS;
  private readonly states: SwitchState[];
  /** When each node that changed lately did so, oldest first. */
  private readonly changedAt = new Map<number, number>();
  private readonly inherited: Uint16Array;
  private changesSinceMeasured = 0;
  private measureAt = Infinity;

  constructor(
    protected readonly editor: Editor,
    private readonly settings: PolicySettings,
  ) {
    this.fib = editor.fib;
    this.states = range(this.fib.switches).map(() => ({ reference: 0, untidy: new Set(), sweep: [] }));
    this.inherited = new Uint16Array(this.fib.switches);
  }

  noteChange(node: number, now: number): void {
    this.changesSinceMeasured++;
    if (this.isMeasureDue()) return;
    this.changedAt.delete(node);
    this.changedAt.set(node, now);
  }

  noteTable(at: number, aggregated: boolean): void {
    this.states[at] = { reference: this.fib.entryCount(at), untidy: new Set(), sweep: [] };
    if (!aggregated) this.changesSinceMeasured = Infinity;
  }

  repair(node: number, at: number, inBulk: boolean): boolean {
    const { scope } = this.editor;
    return scope.isShed(node, at) || scope.isCorrect(node, at) || this.mend(node, at, inBulk);
  }

  follow(node: number, _previousLabel: number): readonly number[] {
    const { fib, editor, inherited } = this;
    const sets = fib.labels.sets[fib.effectiveLabel(node)];
    const full: number[] = [];
    fib.tables.effectiveHops(fib.trie.parent[node], inherited);
    const isLeaf = fib.trie.isLeaf(node);
    for (let at = 0; at < sets.length; at++) {
      const allowed = sets[at];
      const installed = fib.tables.hopAt(node, at);
      const hop = installed || inherited[at];
      if (
        (isLeaf ? allowed.includes(hop) : editor.scope.follows(node, at, allowed, hop)) ||
        editor.scope.isShed(node, at)
      )
        continue;
      // Most changes are to routes with nothing beneath them, for which one flow-mod is the cheapest edit.
      if (isLeaf && editor.setEntry(node, at, allowed.includes(inherited[at]) ? NO_ENTRY : allowed[0])) {
        if (installed === NO_ENTRY) this.states[at].untidy.add(node);
      } else if (!this.mend(node, at, false)) full.push(at);
    }
    return full;
  }

  *tidy(at: number, now: number): Work<boolean> {
    const { editor, fib } = this;
    const state = this.states[at];
    if (this.isMeasureDue())
      this.measureAt = Math.min(this.measureAt, now + (editor.isCrowded(at, 0.5) ? 0 : this.settings.quiet));
    if (now >= this.measureAt) yield* this.measure(now);
    const region = state.sweep.pop();
    if (region !== undefined) {
      if (!editor.scope.isShed(region, at)) editor.mend(region, at, TIGHTLY);
      return true;
    }
    const isCrowded = editor.isCrowded(at);
    // After so many changes their times are no longer kept, and the sweep that is coming will see to them all.
    if (!isCrowded && (this.isMeasureDue() || !this.hasDrifted(at))) return false;
    for (const node of state.untidy) {
      if (!isCrowded && now - (this.changedAt.get(node) ?? -Infinity) < this.settings.quiet) continue;
      state.untidy.delete(node);
      if (!editor.scope.isShed(node, at))
        editor.mend(fib.trie.regionAround(node, AROUND_A_REPAIR), at, { ...TIGHTLY, deep: this.isSmall(node) });
      return true;
    }
    // What is left of the growth is the routes' own, or waits for its region to go quiet.
    state.reference = Math.max(state.reference, fib.entryCount(at) - state.untidy.size);
    return false;
  }

  *remembered(): Iterable<number> {
    yield* this.changedAt.keys();
    for (const { untidy, sweep } of this.states) yield* [...untidy, ...sweep];
  }

  private mend(node: number, at: number, inBulk: boolean): boolean {
    const { editor, fib } = this;
    const before = fib.entryCount(at);
    // Where a route's share of the table moves to another switch, nothing of the old entries is worth keeping.
    const isTight = editor.isCrowded(at) || (inBulk && fib.zones.size > 0);
    const entryPrice = isTight ? FEWEST_ENTRIES : this.entryPrice;
    const around = (): number => fib.trie.regionAround(node, AROUND_A_BULK_REPAIR);
    const fits =
      editor.mend(inBulk ? around() : node, at, { entryPrice, deep: inBulk && this.isSmall(node) }) ||
      editor.mend(around(), at, { ...TIGHTLY, deep: this.isSmall(node) }) ||
      editor.mend(node, at, { ...TIGHTLY, deep: false });
    if (fib.entryCount(at) > before && !this.isMeasureDue()) this.states[at].untidy.add(node);
    return fits;
  }

  private isSmall(node: number): boolean {
    return this.fib.trie.countUpTo(node, LARGEST_DEEP_REPAIR) <= LARGEST_DEEP_REPAIR;
  }

  private hasDrifted(at: number): boolean {
    return this.fib.entryCount(at) > this.states[at].reference * (1 + this.settings.slack) + TOLERATED_DRIFT;
  }

  /** Growth shows in the tables, but an optimum that has fallen does not. Enough changes call for measuring it. */
  private isMeasureDue(): boolean {
    return this.changesSinceMeasured > this.settings.slack * this.fib.routes + TOLERATED_DRIFT;
  }

  private *measure(now: number): Work {
    const { fib, editor } = this;
    this.changesSinceMeasured = 0;
    this.measureAt = Infinity;
    for (const [node, time] of this.changedAt) if (now - time >= this.settings.quiet) this.changedAt.delete(node);
    const optimum = yield* measureOptimum(fib);
    const regions: number[] = [];
    for (const root of ROUTE_ROOTS) regions.push(...(yield* fib.trie.regions(root, SWEPT_AT_ONCE)));
    this.states.forEach((state, at) => {
      state.reference = optimum[at];
      if (!this.hasDrifted(at) && !(editor.isCrowded(at) && fib.entryCount(at) > optimum[at])) return;
      state.sweep = regions.toReversed();
      state.untidy.clear();
    });
  }
}
