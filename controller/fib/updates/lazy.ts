import { range, sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Fib } from "../fib.js";
import { NO_ENTRY } from "../hops.js";
import { Optimiser } from "../optimal.js";
import type { NodeId } from "../trie.js";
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
  for (let sw = 0; sw < fib.switches; sw++) {
    sizes.push(sum(optimisers.map((optimiser) => optimiser.solve((fec) => fib.classes.sets[fec][sw]))));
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

  noteChange(node: NodeId, now: number): void {
    this.changesSinceMeasured++;
    if (this.isMeasureDue()) return;
    this.changedAt.delete(node);
    this.changedAt.set(node, now);
  }

  noteTable(sw: SwitchId, aggregated: boolean): void {
    this.states[sw] = { reference: this.fib.entryCount(sw), untidy: new Set(), sweep: [] };
    if (!aggregated) this.changesSinceMeasured = Infinity;
  }

  repair(node: NodeId, sw: SwitchId, inBulk: boolean): boolean {
    const { scope } = this.editor;
    return scope.isShed(node, sw) || scope.isCorrect(node, sw) || this.mend(node, sw, inBulk);
  }

  follow(node: NodeId, _previousClass: number): readonly number[] {
    const { fib, editor, inherited } = this;
    const sets = fib.classes.sets[fib.classOf(node)];
    const full: number[] = [];
    fib.tables.effectiveHops(fib.trie.parent[node], inherited);
    const isLeaf = fib.trie.isLeaf(node);
    for (let sw = 0; sw < sets.length; sw++) {
      const allowed = sets[sw];
      const installed = fib.tables.hopAt(node, sw);
      const hop = installed || inherited[sw];
      if (
        (isLeaf ? allowed.includes(hop) : editor.scope.follows(node, sw, allowed, hop)) ||
        editor.scope.isShed(node, sw)
      )
        continue;
      // Most changes are to routes with nothing beneath them, for which one flow-mod is the cheapest edit.
      if (isLeaf && editor.setEntry(node, sw, allowed.includes(inherited[sw]) ? NO_ENTRY : allowed[0])) {
        if (installed === NO_ENTRY) this.states[sw].untidy.add(node);
      } else if (!this.mend(node, sw, false)) full.push(sw);
    }
    return full;
  }

  *tidy(sw: SwitchId, now: number): Work<boolean> {
    const { editor, fib } = this;
    const state = this.states[sw];
    if (this.isMeasureDue())
      this.measureAt = Math.min(this.measureAt, now + (editor.isCrowded(sw, 0.5) ? 0 : this.settings.quiet));
    if (now >= this.measureAt) yield* this.measure(now);
    const region = state.sweep.pop();
    if (region !== undefined) {
      if (!editor.scope.isShed(region, sw)) editor.mend(region, sw, TIGHTLY);
      return true;
    }
    const isCrowded = editor.isCrowded(sw);
    // After so many changes their times are no longer kept, and the sweep that is coming will see to them all.
    if (!isCrowded && (this.isMeasureDue() || !this.hasDrifted(sw))) return false;
    for (const node of state.untidy) {
      if (!isCrowded && now - (this.changedAt.get(node) ?? -Infinity) < this.settings.quiet) continue;
      state.untidy.delete(node);
      if (!editor.scope.isShed(node, sw))
        editor.mend(fib.trie.regionAround(node, AROUND_A_REPAIR), sw, { ...TIGHTLY, deep: this.isSmall(node) });
      return true;
    }
    // What is left of the growth is the routes' own, or waits for its region to go quiet.
    state.reference = Math.max(state.reference, fib.entryCount(sw) - state.untidy.size);
    return false;
  }

  *remembered(): Iterable<number> {
    yield* this.changedAt.keys();
    for (const { untidy, sweep } of this.states) yield* [...untidy, ...sweep];
  }

  private mend(node: NodeId, sw: SwitchId, inBulk: boolean): boolean {
    const { editor, fib } = this;
    const before = fib.entryCount(sw);
    // Where a route's share of the table moves to another switch, nothing of the old entries is worth keeping.
    const isTight = editor.isCrowded(sw) || (inBulk && fib.zones.size > 0);
    const entryPrice = isTight ? FEWEST_ENTRIES : this.entryPrice;
    const around = (): number => fib.trie.regionAround(node, AROUND_A_BULK_REPAIR);
    const fits =
      editor.mend(inBulk ? around() : node, sw, { entryPrice, deep: inBulk && this.isSmall(node) }) ||
      editor.mend(around(), sw, { ...TIGHTLY, deep: this.isSmall(node) }) ||
      editor.mend(node, sw, { ...TIGHTLY, deep: false });
    if (fib.entryCount(sw) > before && !this.isMeasureDue()) this.states[sw].untidy.add(node);
    return fits;
  }

  private isSmall(node: NodeId): boolean {
    return this.fib.trie.countUpTo(node, LARGEST_DEEP_REPAIR) <= LARGEST_DEEP_REPAIR;
  }

  private hasDrifted(sw: SwitchId): boolean {
    return this.fib.entryCount(sw) > this.states[sw].reference * (1 + this.settings.slack) + TOLERATED_DRIFT;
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
    this.states.forEach((state, sw) => {
      state.reference = optimum[sw];
      if (!this.hasDrifted(sw) && !(editor.isCrowded(sw) && fib.entryCount(sw) > optimum[sw])) return;
      state.sweep = regions.toReversed();
      state.untidy.clear();
    });
  }
}
