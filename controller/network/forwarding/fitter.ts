import { type Capacity, excess, isLimited, tightest } from "../../fib/capacity.js";
import type { Routing } from "../../fib/classes.js";
import { type Layout, zoneChanges } from "../../fib/fitting/layout.js";
import type { Keeper } from "../../fib/updates/keeper.js";
import { formatPrefix } from "../../ip/text.js";
import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import type { SwitchProfile } from "./design.js";

/** Further virtual prefixes wait while as many routes are moving as the fullest switch has free slots, within these. */
const MOVING_AT_ONCE = { least: 8, most: 2048 };
const LONGEST_WAIT = 60;
const NAMED_BLOCKS = 5;

/** Keeps a running network within its capacities: decides when to fit anew, and moves to the new layout by degrees. */
export class Fitter {
  /** The longest detour of the layout in use. */
  worstDetour = 0;
  private readonly learnt: Partial<Capacity>[] = [];
  private moves: (() => void)[] = [];
  /** The nodes that the moves made so far have reclassified, and that some switch has yet to follow. */
  private moving: number[] = [];
  private dueAt = Infinity;
  private calmUntil = 0;
  private hasFitted = true;
  private sizesAtFit: number[] = [];
  private wait: number;

  constructor(
    private readonly keeper: Keeper,
    private readonly profiles: readonly SwitchProfile[],
    private readonly alarms: Alarms,
    /** Seconds over which causes for fitting anew are gathered. */
    private readonly patience: number,
    private readonly onLayout: (layout: Layout) => void,
  ) {
    this.wait = patience;
    for (const [sw, { capacity }] of profiles.entries()) keeper.editor.capacities[sw] = capacity;
  }

  get isBusy(): boolean {
    return this.moves.length + this.moving.length > 0 || this.dueAt < Infinity;
  }

  /** Takes the least of what is configured, what the switch reports and what it has been seen to hold. */
  setCapacity(sw: SwitchId, reported: Partial<Capacity>, now: number, shown?: Partial<Capacity>): void {
    const { capacities } = this.keeper.editor;
    this.learnt[sw] = { ...this.learnt[sw], ...shown };
    const capacity = [reported, this.learnt[sw]].reduce<Capacity>(tightest, this.profiles[sw].capacity);
    if (JSON.stringify(capacity) === JSON.stringify(capacities[sw])) return;
    capacities[sw] = capacity;
    this.request(now);
  }

  request(now: number): void {
    const { canFit, editor, layout } = this.keeper;
    const mayMatter = editor.capacities.some(isLimited) || layout.virtual.length + layout.lfcFirst.length > 0;
    if (canFit && mayMatter) this.dueAt = Math.min(this.dueAt, now + this.patience);
  }

  isDue(now: number): boolean {
    return now >= this.dueAt;
  }

  /** Chooses a layout and queues the moves to it. The caller takes up its next hops. */
  *fit(routing: Routing, earlier: Layout | undefined, now: number): Work {
    const { keeper } = this;
    this.dueAt = Infinity;
    const before = keeper.layout;
    const fit = yield* keeper.fit(routing, earlier);
    if (!fit) return;
    // Leaving a virtual layout that no longer quite fits would only make matters worse.
    if (!fit.fits && before.virtual.every(({ points }) => points.some((sw) => routing.graph.arcs[sw].length > 0)))
      keeper.layout = before;
    else this.worstDetour = fit.fits ? fit.worstDetour : 0;
    this.moves = zoneChanges(keeper.fib, keeper.layout).reverse();
    this.wait = fit.fits && this.moves.length > 0 ? this.patience : Math.min(LONGEST_WAIT, 2 * this.wait);
    this.calmUntil = now + 4 * this.wait;
    this.hasFitted = fit.fits;
    this.sizesAtFit = range(keeper.fib.switches).map((sw) => keeper.fib.entryCount(sw));
    // The layout suits optimal tables, so these have drifted.
    if (fit.fits && this.moves.length === 0) for (const sw of this.crowded()) keeper.policy.noteTable(sw, false);
    this.alarms.set(
      "capacity",
      "network",
      !fit.fits && "no layout fits the switches' capacities within the bounds; run nsfib plan to see what would",
    );
    if (keeper.layout !== before || earlier !== before) this.onLayout(keeper.layout);
  }

  /** Makes the next moves or, if a change is stuck for lack of room, all of them. Returns whether it made any. */
  *move(isStuck = false): Work<boolean> {
    const { fib, editor } = this.keeper;
    if (!this.isBusy) return false;
    const { onReclassify } = fib;
    const before = this.moves.length;
    const free = -Math.max(...editor.capacities.map((capacity, sw) => excess(capacity, editor.usage(sw))));
    const limit = Math.min(MOVING_AT_ONCE.most, Math.max(MOVING_AT_ONCE.least, free));
    this.moving = this.moving.filter((node) => editor.scope.pending.values[node] !== 0);
    fib.onReclassify = (node, previous) => {
      onReclassify(node, previous);
      if (editor.scope.pending.values[node] !== 0) this.moving.push(node);
    };
    while (this.moves.length > 0 && (isStuck || this.moving.length < limit)) yield this.moves.pop()?.();
    fib.onReclassify = onReclassify;
    return this.moves.length < before;
  }

  /** Reports shed blocks, and asks for a new layout if a switch is short of room that tidying has not made. */
  watch(now: number, isTidy: boolean, isStuck: boolean): void {
    const { editor, fib } = this.keeper;
    for (const [sw, shed] of editor.scope.shed.entries()) {
      const { name } = fib.topology.switches[sw];
      const blocks =
        shed.size === 0 ? [] : [...shed].slice(0, NAMED_BLOCKS).map((node) => formatPrefix(fib.trie.prefixOf(node)));
      const more = shed.size > NAMED_BLOCKS ? ` and ${shed.size - NAMED_BLOCKS} more blocks` : "";
      this.alarms.set(
        "shedding",
        name,
        shed.size > 0 && `${name} cannot hold its table and drops ${blocks.join(", ")}${more}`,
      );
    }
    if (this.dueAt < Infinity || this.moves.length > 0) return;
    const crowded = this.crowded();
    const isShort = (): boolean => editor.scope.shed.some(({ size }) => size > 0) || (isTidy && crowded.length > 0);
    const isGrowing = (sw: SwitchId): boolean =>
      fib.entryCount(sw) > (1 + editor.headroom / 10) * (this.sizesAtFit[sw] ?? 0);
    if (this.hasFitted && !this.isBusy && crowded.some(isGrowing)) this.request(now);
    const isDue = now >= this.calmUntil && (isStuck || (!this.isBusy && isShort()));
    if (isDue || (isStuck && this.hasFitted && !this.isBusy)) this.request(now);
  }

  /** The switches that are past what a layout in place may come to. */
  private crowded(): number[] {
    const { editor } = this.keeper;
    if (!editor.capacities.some(isLimited)) return [];
    return this.keeper
      .constraints()
      .tolerated.flatMap((capacity, sw) => (excess(capacity, editor.usage(sw)) > 0 ? sw : []));
  }
}
