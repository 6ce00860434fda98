import { type Capacity, isLimited, tightest } from "../../fib/capacity.js";
import { type Layout, zoneChanges } from "../../fib/fitting/layout.js";
import type { Routing } from "../../fib/labels.js";
import type { Keeper } from "../../fib/updates/keeper.js";
import { formatPrefix } from "../../ip/text.js";
import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Alarms } from "../alarms.js";
import type { SwitchProfile } from "./design.js";

/** Further virtual prefixes wait while this many changes are pending, so that their moves fit in the headroom. */
const MOVING_AT_ONCE = 2048;
const LONGEST_WAIT = 60;
const NAMED_BLOCKS = 5;

/** Keeps a running network within its capacities: decides when to fit anew, and moves to the new layout by degrees. */
export class Fitter {
  /** The longest detour of the layout in use. */
  worstDetour = 0;
  private readonly learnt: Partial<Capacity>[] = [];
  private moves: (() => void)[] = [];
  private dueAt = Infinity;
  private calmUntil = 0;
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
    for (const [at, { capacity }] of profiles.entries()) keeper.editor.capacities[at] = capacity;
  }

  get isBusy(): boolean {
    return this.moves.length > 0 || this.dueAt < Infinity;
  }

  /** Takes the least of what is configured, what the switch reports and what it has been seen to hold. */
  setCapacity(at: number, reported: Partial<Capacity>, now: number, shown?: Partial<Capacity>): void {
    const { capacities } = this.keeper.editor;
    this.learnt[at] = { ...this.learnt[at], ...shown };
    const capacity = [reported, this.learnt[at]].reduce<Capacity>(tightest, this.profiles[at].capacity);
    if (JSON.stringify(capacity) === JSON.stringify(capacities[at])) return;
    capacities[at] = capacity;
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
    if (!fit.fits && before.virtual.every(({ points }) => points.some((at) => routing.graph.arcs[at].length > 0)))
      keeper.layout = before;
    else this.worstDetour = fit.fits ? fit.worstDetour : 0;
    this.moves = zoneChanges(keeper.fib, keeper.layout).reverse();
    this.wait = fit.fits && this.moves.length > 0 ? this.patience : Math.min(LONGEST_WAIT, 2 * this.wait);
    this.calmUntil = now + 4 * this.wait;
    this.alarms.set(
      "capacity",
      "network",
      !fit.fits && "no layout fits the switches' capacities within the bounds; run nsfib plan to see what would",
    );
    if (keeper.layout !== before || earlier !== before) this.onLayout(keeper.layout);
  }

  *move(): Work {
    while (this.moves.length > 0 && this.keeper.editor.scope.pendingCount < MOVING_AT_ONCE) yield this.moves.pop()?.();
  }

  /** Reports shed blocks, and asks for a new layout if a switch is short of room that tidying has not made. */
  watch(now: number, isTidy: boolean): void {
    const { editor, fib } = this.keeper;
    for (const [at, shed] of editor.scope.shed.entries()) {
      const { name } = fib.topology.switches[at];
      const blocks =
        shed.size === 0 ? [] : [...shed].slice(0, NAMED_BLOCKS).map((node) => formatPrefix(fib.trie.prefixOf(node)));
      const more = shed.size > NAMED_BLOCKS ? ` and ${shed.size - NAMED_BLOCKS} more blocks` : "";
      this.alarms.set(
        "shedding",
        name,
        shed.size > 0 && `${name} cannot hold its table and drops ${blocks.join(", ")}${more}`,
      );
    }
    if (this.isBusy || now < this.calmUntil) return;
    if (range(fib.switches).some((at) => editor.scope.shed[at].size > 0 || (isTidy && editor.isCrowded(at, 0.5))))
      this.request(now);
  }
}
