/**
 * Decides when the routes get other fallbacks. Moving them costs flow-mods, so the present ones stay for as long as they fit
 * and are nearly as good as fresh ones.
 *
 * 1. If the tables would not fit, it is solved at once, and route changes wait.
 * 2. Otherwise it is solved again now and then, as routes and traffic change. That runs beside the route changes.
 */
import { excess, isLimited, occupancy, type Usage } from "../fib/capacity.js";
import { NO_CLASS, type Routing } from "../fib/classes.js";
import type { Fib } from "../fib/fib.js";
import { isWithin, type Layout } from "../fib/fitting/layout.js";
import { Trial } from "../fib/fitting/trial.js";
import { inferFallbacks } from "../fib/overflow/inference.js";
import { measureLoss, NO_OVERFLOW, type OverflowSummary, summarise } from "../fib/overflow/loss.js";
import type { Choices } from "../fib/overflow/options.js";
import { OverflowSolver, type Proposal } from "../fib/overflow/solver.js";
import { type NodeId, ROUTE_ROOTS } from "../fib/trie.js";
import type { Work } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";
import { type EngineTimers, routingOn } from "./design.js";
import type { EngineParts } from "./executor.js";
import { MEASURE_REST } from "./repair/lazy.js";
import type { RouteFeed } from "./routes/feed.js";
import { isStuck, type SwitchState } from "./switch.js";

/** Fresh fallbacks must take this share off what is lost and, if that is only best exits, this share of all the traffic. */
const GAIN = { ofLoss: 0.05, ofTraffic: 0.01 };
/** Reviews are a second apart for so many trie nodes, which keeps them to a small share of the time. */
const NODES_A_SECOND = 20_000;
/** A review that may be broken off takes so many of its steps in one of the engine's. */
const STEPS_AT_ONCE = 32;

export class Overflow {
  /** As of the latest count. */
  summary: OverflowSummary = NO_OVERFLOW;
  /** When the next review is due. */
  dueAt = Infinity;
  /** Whether routes may be given fallbacks at all. */
  isAllowed = true;
  private readonly fib: Fib;
  private running: { work: Work<boolean>; solver: OverflowSolver; routing: Routing } | undefined;
  private reviewedAt = -Infinity;
  private changesAtReview = 0;
  private sizesAtReview: readonly number[];
  private counted = { at: -Infinity, version: -1 };
  /** Until then the traffic is not known yet, and is no reason to move. */
  private awaitsTrafficUntil = -Infinity;

  constructor(
    private readonly parts: EngineParts,
    private readonly decider: { readonly routes: RouteFeed },
    private readonly timers: EngineTimers,
  ) {
    this.fib = parts.rollout.fib;
    this.sizesAtReview = parts.switches.map(() => 0);
  }

  get isOn(): boolean {
    return this.fib.fallbackCount > 0;
  }

  get isDropping(): boolean {
    return this.fib.dropCounts.some((count) => count > 0);
  }

  /** Whether a review is under way. No trie node or set of exits may be freed meanwhile. */
  get isBusy(): boolean {
    return this.running !== undefined;
  }

  get hasRoles(): boolean {
    return this.fib.topology.exits.some(({ role }) => role);
  }

  /** Call it when the traffic has changed. */
  noteTraffic(now: number, isAwaited = false): void {
    if (!isAwaited) this.awaitsTrafficUntil = -Infinity;
    else if (this.awaitsTrafficUntil === -Infinity) this.awaitsTrafficUntil = now + MEASURE_REST * this.rest;
    this.counted.version = -1;
    this.reviewAfter(this.rest);
  }

  /** Call it when what addresses are worth, or the room for them, may have changed. */
  reviewSoon(): void {
    this.reviewAfter(this.isDropping ? this.timers.shed : this.rest);
  }

  /** Whether a layout would have room for all the traffic, if enough of it were diverted. */
  *canDeliver(trial: Trial, layout: Layout): Work<boolean> {
    return (yield* this.solverFor(trial, layout).solve(yield* trial.usageUnder(layout))).delivers;
  }

  /** Takes up the fallbacks that these switches' tables imply. */
  *resume(switches: readonly SwitchId[]): Work {
    const { fib } = this;
    const holding = switches.filter((sw) => fib.entryCount(sw) > 0);
    const limited = holding.filter((sw) => isLimited(this.parts.switches[sw].table.capacity));
    if (this.isAllowed && limited.length > 0) yield* inferFallbacks(fib, holding, new Set(limited));
  }

  /**
   * Call it between a delivery and its rollout. If the changes may not fit, and no other layout is to be had, their
   * fallbacks are chosen first, so that no switch is filled with half of them. Returns whether any have moved.
   */
  *followRoutes(now: number): Work<boolean> {
    const { fib, parts } = this;
    const changes = this.decider.routes.staying.changes - this.changesAtReview;
    const isMany = changes > parts.design.slack * fib.routes;
    if (changes > 0)
      this.reviewAfter(this.isDropping ? this.timers.shed : isMany ? this.rest : MEASURE_REST * this.rest);
    if (!(this.isOn || fib.switches === 1) || !this.mayOutgrow()) return false;
    const hasMoved = yield* this.reviewNow(now, false);
    if (hasMoved) parts.capacity.request(now);
    return hasMoved;
  }

  /** Call it when a late peer's table has replaced the routes that were read from these switches, which may overflow. */
  *followTable(switches: readonly SwitchId[], now: number): Work<boolean> {
    const { capacity, policy } = this.parts;
    if (!capacity.isLimited || !policy.isOptimising) return false;
    if (isWithin(capacity.limits().tolerated, yield* this.trial().usageUnder(capacity.layout))) return false;
    yield* this.resume(switches);
    capacity.request(now);
    return this.fib.switches === 1 && (yield* this.reviewNow(now, true));
  }

  /** Call it when the capacity planner has tried its layouts. Returns whether any fallback has moved. */
  *followFit(now: number): Work<boolean> {
    const { capacity } = this.parts;
    const hasMoved = yield* capacity.fit?.fits === false ? this.reviewNow(now, true) : this.end(now);
    capacity.noteDecided();
    yield* this.count(now);
    return hasMoved;
  }

  /** Forgets what was under way or due. */
  cancel(): void {
    [this.running, this.dueAt] = [undefined, Infinity];
  }

  /** Has room made in good time, if a table has grown into the second half of its headroom. */
  watch(now: number): void {
    if (!this.isOn || this.running) return;
    const { tolerated } = this.parts.capacity.limits();
    const isGrowing = ({ sw, table }: SwitchState): boolean =>
      excess(tolerated[sw], table.usage()) > 0 && table.entries > (1 + table.headroom / 10) * this.sizesAtReview[sw];
    if (this.parts.switches.some(isGrowing)) this.dueAt = Math.min(this.dueAt, now);
  }

  /** Takes the next steps of a review that is due. Returns whether it has ended and moved any fallback. */
  *advance(now: number): Work<boolean> {
    const { routing } = this.fib.classes;
    if (!this.isAllowed) return yield* this.end(now);
    if (this.running && this.running.routing !== routing) [this.running, this.dueAt] = [undefined, now];
    if (!this.running && now >= this.dueAt) {
      this.dueAt = Infinity;
      if (!this.isOn) return false;
      const trial = this.trial();
      const solver = this.solverFor(trial, this.parts.capacity.layout);
      this.running = { work: this.review(trial, solver, now), solver, routing };
    }
    for (let steps = 0; this.running && (steps < STEPS_AT_ONCE || !this.running.solver.isDetached); steps++) {
      yield;
      const step = this.running.work.next();
      if (!step.done) continue;
      this.running = undefined;
      return step.value;
    }
    return false;
  }

  /** Gives every route its best exit again. Returns whether any lacked it. */
  *end(now: number): Work<boolean> {
    this.cancel();
    if (!this.isOn) return false;
    yield* this.take(undefined, now);
    return true;
  }

  /** Brings the summary up to date, unless that was done lately. */
  *count(now: number): Work {
    const { fib, counted } = this;
    const isRecent = this.isOn && this.summary !== NO_OVERFLOW && now < counted.at + this.pace;
    if (counted.version === fib.version || isRecent || this.running) return;
    this.summary = yield* summarise(fib);
    this.counted = { at: now, version: fib.version };
  }

  /** Makes the tables fit. `isTooFull` says that with best exits they are known to lack headroom. */
  private *reviewNow(now: number, isTooFull: boolean): Work<boolean> {
    const { capacity, policy } = this.parts;
    if (!this.isAllowed || !policy.isOptimising) return yield* this.end(now);
    this.running = undefined;
    const trial = this.trial();
    const solver = this.solverFor(trial, capacity.layout);
    const present = this.isOn ? yield* this.presentUsage(solver) : yield* trial.usageUnder(capacity.layout);
    const { usable, tolerated } = capacity.limits();
    const mayWait = this.isOn
      ? isWithin(usable, present) && !(isTooFull && this.isDropping)
      : !isTooFull && isWithin(tolerated, present);
    if (!mayWait) return yield* this.review(trial, solver, now, this.isOn ? undefined : present);
    if (!isWithin(tolerated, present)) this.dueAt = now;
    this.reviewSoon();
    return false;
  }

  private get pace(): number {
    return this.fib.trie.size / NODES_A_SECOND;
  }

  private get rest(): number {
    return Math.max(this.parts.design.quiet, this.timers.shed);
  }

  private reviewAfter(seconds: number): void {
    if (this.isOn) this.dueAt = Math.min(this.dueAt, this.reviewedAt + Math.max(seconds, this.pace));
  }

  /** The smallest tables for the present fallbacks or, where the switches have followed those, what they really hold. */
  private *presentUsage(solver: OverflowSolver): Work<Usage[]> {
    const { rollout, switches } = this.parts;
    const isFollowed = rollout.pending + this.fib.changed.length === 0;
    return (yield* solver.usageWith(this.fib)).map((least, sw) => {
      const { table } = switches[sw];
      return isFollowed && table.entries > least.ipv4 + least.ipv6 ? table.usage() : least;
    });
  }

  private trial(): Trial {
    const { design, switches } = this.parts;
    const fixedSlots = switches.map(({ table }) => table.fixedSlots);
    return new Trial(this.fib, routingOn(design, this.fib.classes.routing.graph), fixedSlots);
  }

  private solverFor(trial: Trial, layout: Layout): OverflowSolver {
    const avoided = this.decider.routes.holes.lastResorts;
    return new OverflowSolver(trial, layout, { ...this.parts.capacity.limits(), avoided });
  }

  /** Whether the FIB's changes could need more entries than some switch has free. A node needs two at most. */
  private mayOutgrow(): boolean {
    const { trie, nodeClass, changed } = this.fib;
    const tables = this.parts.switches.map(({ table }) => table).filter(({ capacity }) => isLimited(capacity));
    let free = Math.min(...tables.flatMap((table) => ROUTE_ROOTS.map((root) => table.freeSlots(root))));
    const territory = { has: (node: NodeId): boolean => nodeClass.values[node] === NO_CLASS };
    for (let index = 0; index < changed.length && free >= 0 && free < Infinity; index++) {
      free -= 2;
      for (const child of trie.childrenOf(changed.nodes.items[index]))
        free -= 2 * trie.countUpTo(child, free, territory);
    }
    return changed.length > 0 && free < 0;
  }

  private *review(trial: Trial, solver: OverflowSolver, now: number, known?: readonly Usage[]): Work<boolean> {
    const { capacity } = this.parts;
    const { routes } = this.decider;
    const { whole, usable, tolerated } = capacity.limits();
    [this.reviewedAt, this.dueAt, this.changesAtReview] = [now, Infinity, routes.staying.changes];
    const best = known ?? (yield* trial.usageUnder(capacity.layout));
    // Without roles, traffic is diverted only in place of a drop, and never for the sake of the headroom.
    const isReluctant = (!this.hasRoles || routes.hasAdopted) && (!this.isOn || this.isDropping);
    const isUntouched = !this.isOn && this.fib.changed.length === 0 && !this.parts.switches.some(isStuck);
    if (isReluctant ? isWithin(isUntouched ? whole : usable, best) : this.isOn && isWithin(tolerated, best)) {
      if (this.isOn) capacity.request(now);
      return yield* this.end(now);
    }
    capacity.noteNeeds(best, now);
    const proposal = yield* solver.solve(best);
    routes.staying.price = proposal.price;
    const present = this.isOn ? yield* this.presentUsage(solver) : undefined;
    const mustMove = !present || (yield* this.isBetter(proposal, present, now));
    this.sizesAtReview = (mustMove ? proposal.usage : present).map(({ ipv4, ipv6 }) => ipv4 + ipv6);
    if (mustMove) yield* this.take(proposal.choices, now);
    return mustMove;
  }

  private *isBetter({ choices, usage, delivers }: Proposal, present: readonly Usage[], now: number): Work<boolean> {
    const { fib } = this;
    const { usable, tolerated } = this.parts.capacity.limits();
    // A table may use up half of the room that the proposal would leave it.
    const isTooFull = (own: Usage, sw: SwitchId): boolean =>
      occupancy(tolerated[sw], own) > 1 && occupancy(usable[sw], own) > (1 + occupancy(usable[sw], usage[sw])) / 2;
    if (present.some(isTooFull) || (delivers && this.isDropping)) return true;
    if (this.decider.routes.hasAdopted) return false;
    if (now < this.awaitsTrafficUntil) {
      this.dueAt = Math.min(this.dueAt, this.awaitsTrafficUntil);
      return false;
    }
    const densities = yield* fib.volumes.ofWorth();
    const [before, after] = [yield* measureLoss(fib, densities, fib), yield* measureLoss(fib, densities, choices)];
    if (before.dropCost + after.dropCost > 0) return after.dropCost < (1 - GAIN.ofLoss) * before.dropCost;
    return before.diverted - after.diverted > Math.max(GAIN.ofLoss * before.diverted, GAIN.ofTraffic);
  }

  /** The fallbacks suit the whole layout, so whatever is left of the moves toward that is made with them. */
  private *take(choices: Choices | undefined, now: number): Work {
    const { fib } = this;
    yield* this.parts.capacity.move(true);
    for (const root of ROUTE_ROOTS)
      yield* fib.trie.walk(root, undefined, (node) => void fib.setFallback(node, choices?.fallbackAt(node)));
    const { holes } = this.decider.routes;
    yield* holes.take(choices?.edges);
    if (!choices && holes.isDue(now)) yield* holes.review(now);
    this.counted.at = -Infinity;
  }
}
