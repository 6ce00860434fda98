import {
  type Capacity,
  excess,
  isLimited,
  scaled,
  tightest,
  UNLIMITED,
  type Usage,
  usable,
  WORKING_ROOM,
} from "../fib/capacity.js";
import type { Routing } from "../fib/classes.js";
import type { Fib } from "../fib/fib.js";
import { type CanDeliver, fitTables } from "../fib/fitting/fit.js";
import { type Constraints, type Fit, isSameLayout, type Layout, PLAIN_LAYOUT } from "../fib/fitting/layout.js";
import { Moves } from "../fib/fitting/moves.js";
import { shiftSince, type Traffic } from "../fib/traffic.js";
import type { NodeId } from "../fib/trie.js";
import { sum } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import type { Fitting } from "./cluster/messages.js";
import type { Design } from "./design.js";
import type { Policy } from "./repair/policy.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchTable } from "./table/switch-table.js";

/** Further virtual prefixes wait while as many routes are moving as the fullest switch has free slots, within these. */
const MOVING_AT_ONCE = { least: 8, most: 2048 };
const LONGEST_WAIT = 60;
const NO_MOVES = { length: 0, take: () => undefined };
/** A layout is judged anew once this share of the volume has gone to other prefixes than its busiest, or than so many. */
const SHIFT = { share: 0.1, leastPrefixes: 16 };

function withWorkingRoom(constraints: Constraints, limits: readonly Capacity[]): Constraints {
  const within = (some: readonly Capacity[]): Capacity[] => some.map((own, sw) => tightest(own, limits[sw]));
  return { ...constraints, capacities: within(constraints.capacities), tolerated: within(constraints.tolerated) };
}

/** Keeps the tables within their capacities: decides when to fit anew, and moves to the new layout by degrees. */
export class CapacityPlanner {
  layout: Layout = PLAIN_LAYOUT;
  /** The latest attempt, which need not be the layout in use. */
  fit: Fit | undefined;
  /** The longest detour of the layout in use. */
  worstDetour = 0;
  dueAt = Infinity;
  /** Only for a follower, which fits nothing itself. */
  leaderIsBusy: boolean | undefined;
  /** By switch: the room that it says it has. */
  readonly reported: Partial<Capacity>[] = [];
  /** The traffic against which the layout was last judged, and whether it is to be judged again. */
  private judgedTraffic: Traffic = [];
  private hasTrafficShifted = false;
  private readonly fib: Fib;
  private readonly learnt: Partial<Capacity>[] = [];
  private moves: Pick<Moves, "length" | "take"> = NO_MOVES;
  /** The nodes that the moves made so far have reclassified, and that some switch has yet to follow. */
  private moving: NodeId[] = [];
  /** Whether some change was waiting for room at the latest look. */
  private isStuck = false;
  private sizesAtFit: number[] = [];
  /** The FIB's version and the fixed slots when the latest fit had been acted on. */
  private decided = { version: -1, fixedSlots: "" };
  /** The entries that best exits would take, as first measured after the latest fit. */
  private needsAtFit: number | undefined;
  /** Attempts that change nothing are made ever more seldom. */
  private calmUntil = -Infinity;
  private wait: number;

  constructor(
    private readonly rollout: Rollout,
    private readonly tables: readonly SwitchTable[],
    private readonly policy: Policy,
    private readonly design: Design,
    /** Seconds over which causes for fitting anew are gathered. */
    private readonly patience: number,
  ) {
    this.fib = rollout.fib;
    this.wait = patience;
    for (const table of tables) this.setLimits(table, {});
  }

  get isLimited(): boolean {
    return this.tables.some(({ capacity }) => isLimited(capacity));
  }

  get isMoving(): boolean {
    return this.moves.length + this.moving.length > 0;
  }

  get isBusy(): boolean {
    return this.leaderIsBusy ?? (this.isMoving || this.dueAt < Infinity);
  }

  /** Takes the least of what is configured, reported and has been shown by a refusal. Returns whether that is new. */
  setLimits(table: SwitchTable, reported: Partial<Capacity>, shown?: Partial<Capacity>): boolean {
    const { sw } = table;
    this.reported[sw] = reported;
    this.learnt[sw] = { ...this.learnt[sw], ...shown };
    const capacity = [reported, this.learnt[sw]].reduce<Capacity>(tightest, this.design.switches[sw].capacity);
    if (JSON.stringify(capacity) === JSON.stringify(table.capacity)) return false;
    table.capacity = capacity;
    return true;
  }

  /** Asks for the network to be fitted anew soon. */
  request(now: number): void {
    const mayMatter = this.isLimited || !isSameLayout(this.layout, PLAIN_LAYOUT);
    if (this.policy.isOptimising && mayMatter && this.leaderIsBusy === undefined)
      this.dueAt = Math.min(this.dueAt, now + this.patience);
  }

  setTraffic(traffic: Traffic, now: number): void {
    this.fib.volumes.traffic = traffic;
    this.watchTraffic(now);
  }

  /** What the tables in service have to keep to, when traffic is diverted or dropped. */
  limits(): Record<"whole" | "usable" | "tolerated" | "planned", Capacity[]> {
    const whole = this.tables.map(({ sw, capacity }) => (this.rollout.inService[sw] ? capacity : UNLIMITED));
    // The headroom of a tiny table is too little to move in.
    const less = (share: number): Capacity[] =>
      whole.map((own) =>
        tightest(usable(own, WORKING_ROOM * (1 + 2 * share)), scaled(own, 1 - share * this.design.headroom)),
      );
    return { whole, usable: less(0), tolerated: less(0.5), planned: less(1) };
  }

  /** Call it once the routes have the fallbacks that the latest fit leaves them with. */
  noteDecided(): void {
    this.decided = { version: this.fib.version, fixedSlots: this.fixedSlots };
  }

  /** Takes what best exits would need while the tables overflow. If that has shrunk, some layout may fit now. */
  noteNeeds(usage: readonly Usage[], now: number): void {
    const needs = sum(usage.map(({ ipv4, ipv6 }) => ipv4 + ipv6));
    this.needsAtFit ??= needs;
    if (needs < (1 - this.design.headroom) * this.needsAtFit) this.request(now);
  }

  constraints(capacities: readonly Capacity[] = this.tables.map(({ capacity }) => capacity)): Constraints {
    const { headroom, maxDetour, mayDropAtEdge, divertFirst } = this.design;
    const less = (share: number): Capacity[] => capacities.map((capacity) => scaled(capacity, 1 - share));
    const planned = less(headroom);
    // Going virtual starts with building the tunnels, so it must start while there is still room for them.
    const exits = new Set(this.fib.classes.all.flatMap((own) => own.exits));
    const isPlain = this.layout.virtual.length === 0 && !this.fib.isOverflowing;
    const mayGoVirtual = maxDetour !== undefined && isPlain && this.tables.length > 1;
    const unbuilt = mayGoVirtual ? Math.max(0, 2 * (exits.size - this.fib.tunnelled.size)) : 0;
    const tolerated = less(headroom / 2).map((own, sw) => ({
      ...own,
      total: Math.max(planned[sw].total, own.total - unbuilt),
    }));
    const fixedSlots = this.tables.map((own) => own.fixedSlots);
    const { traffic, hasTrafficShifted } = this;
    return {
      capacities: planned,
      tolerated,
      fixedSlots,
      maxDetour,
      mayDropAtEdge,
      divertFirst,
      traffic,
      hasTrafficShifted,
    };
  }

  /** Chooses a layout near the one in place, if there is one, and queues the moves. The caller takes up its next hops. */
  *refit(routing: Routing, inPlace: Layout | undefined, now: number, canDeliver?: CanDeliver): Work<Fitting> {
    const { fib, tables, policy } = this;
    this.dueAt = Infinity;
    if (!policy.isOptimising) return { layout: this.layout, isRoomy: false };
    const isAllowed = this.design.maxDetour !== undefined || inPlace?.virtual.length === 0;
    const earlier = isAllowed && inPlace ? { ...inPlace, edge: inPlace.edge && this.design.mayDropAtEdge } : undefined;
    this.layout = earlier ?? PLAIN_LAYOUT;
    // A first table may fill a switch to its last slot, but no change may, and one that is stuck needs still more room.
    const limits = this.limits()[this.isStuck ? "tolerated" : "usable"];
    const constraints = this.decided.version < 0 ? this.constraints() : withWorkingRoom(this.constraints(), limits);
    const fit = yield* fitTables(fib, routing, constraints, earlier, canDeliver);
    const taken = fit.fits ? fit : fit.stopgap;
    if (taken) [this.layout, this.worstDetour] = [taken.layout, taken.worstDetour];
    this.fit = fit;
    if (this.hasTrafficShifted || this.layout !== earlier) this.judgedTraffic = this.traffic;
    // A layout that was stored tells what was busy when it was made.
    else if (this.judgedTraffic.length === 0)
      this.judgedTraffic = earlier.busiest.map((prefix) => ({ prefix, volume: 1 }));
    this.hasTrafficShifted = false;
    this.watchTraffic(now);
    fib.classes.releaseZonesBut(new Set(fib.zones.values()));
    this.moves = new Moves(fib, this.layout);
    this.wait = fit.fits && this.moves.length > 0 ? this.patience : Math.min(LONGEST_WAIT, 2 * this.wait);
    this.calmUntil = now + 4 * this.wait;
    this.sizesAtFit = tables.map(({ entries }) => entries);
    this.needsAtFit = undefined;
    const isRoomy = fit.fits && this.moves.length === 0;
    if (isRoomy) this.noteDrift();
    return { layout: this.layout, isRoomy };
  }

  /** Takes up the leader's layout. Its moves come with the changes of the FIB. */
  follow({ layout, isRoomy }: Fitting): void {
    this.layout = layout;
    this.fib.classes.releaseZonesBut(new Set(this.fib.zones.values()));
    if (isRoomy) this.noteDrift();
  }

  /** Either way, what was under way is dropped. A new leader asks for a fit, which finds the moves that are left. */
  setLeading(isLeading: boolean): void {
    this.leaderIsBusy = isLeading ? undefined : this.isBusy;
    [this.dueAt, this.moving, this.fit] = [Infinity, [], undefined];
    this.moves = NO_MOVES;
  }

  /** Makes the next moves, or `all` of them. They show in the FIB's changes. Returns whether it made any. */
  *move(all: boolean): Work<boolean> {
    const { fib, moves } = this;
    const { nodes } = fib.changed;
    const [movesBefore, changesBefore] = [moves.length, nodes.length];
    const free = this.tables.map((table) => -excess(table.capacity, table.usage()));
    const limit = Math.min(MOVING_AT_ONCE.most, Math.max(MOVING_AT_ONCE.least, Math.min(...free)));
    this.moving = this.moving.filter((node) => this.rollout.isPending(node));
    while (all || this.moving.length + nodes.length - changesBefore < limit) {
      const move = moves.take(free);
      if (!move) break;
      yield "zone" in move ? fib.setZone(move.prefix, move.zone) : fib.setBusiest(move.prefix, move.isBusiest);
    }
    for (let index = changesBefore; index < nodes.length; index++) this.moving.push(nodes.items[index]);
    return moves.length < movesBefore;
  }

  /** Asks for a new layout if a switch is short of room that tidying has not made, or if the tables that did not fit have shrunk. */
  watch(now: number, isTidy: boolean, isStuck: boolean): void {
    this.isStuck = isStuck;
    if (!this.isLimited || this.dueAt < Infinity || this.moves.length > 0) return;
    const isCalm = now >= this.calmUntil;
    const hasFitted = this.fit?.fits !== false;
    const isBlocked = isStuck || this.tables.some(({ sw, isOver }) => isOver && this.rollout.inService[sw]);
    const { isOverflowing } = this.fib;
    const hasOtherSlots = this.decided.fixedSlots !== this.fixedSlots;
    const hasNews = hasOtherSlots || this.decided.version !== this.fib.version;
    if (isBlocked ? hasNews && !this.isMoving : isOverflowing && hasOtherSlots) this.request(now);
    // An overflow sees to the growth of its tables itself.
    if (this.isMoving || isOverflowing) {
      if (isBlocked && isCalm) this.request(now);
      return;
    }
    const crowded = this.crowded();
    const isGrowing = ({ sw, entries, headroom }: SwitchTable): boolean =>
      entries > (1 + headroom / 10) * (this.sizesAtFit[sw] ?? 0);
    const isNewlyShort = isStuck || crowded.some(isGrowing);
    const isStillShort = isStuck || this.tables.some(({ shed }) => shed.size > 0) || (isTidy && crowded.length > 0);
    const hasShrunk = ({ sw, entries, headroom }: SwitchTable): boolean =>
      entries < (1 - headroom) * (this.sizesAtFit[sw] ?? 0);
    const mayFitNow = !hasFitted && crowded.length === 0 && this.tables.some(hasShrunk);
    if ((hasFitted && isNewlyShort) || (isCalm && (isStillShort || mayFitNow))) this.request(now);
  }

  /** The layout suits optimal tables, so the crowded ones have drifted. */
  private noteDrift(): void {
    for (const table of this.crowded()) this.policy.noteTable(table, false);
  }

  private watchTraffic(now: number): void {
    const { virtual, busiest } = this.layout;
    const count = Math.max(SHIFT.leastPrefixes, busiest.length);
    if (virtual.length === 0 || shiftSince(this.judgedTraffic, this.traffic, count) < SHIFT.share) return;
    this.hasTrafficShifted = true;
    this.request(now);
  }

  private get traffic(): Traffic {
    return this.fib.volumes.traffic;
  }

  private get fixedSlots(): string {
    return this.tables.map((table) => table.fixedSlots).join();
  }

  /** The tables that are past what a layout in place may come to. */
  private crowded(): SwitchTable[] {
    if (!this.isLimited) return [];
    const { tolerated } = this.constraints();
    return this.tables.filter(
      (table) => this.rollout.inService[table.sw] && excess(tolerated[table.sw], table.usage()) > 0,
    );
  }
}
