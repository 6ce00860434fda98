/**
 * Decides when the routes' fallbacks are reviewed, and carries out what is found. Each method that returns whether
 * fallbacks have moved leaves that in the FIB's changes.
 *
 * 1. If the tables would not fit, they are reviewed at once, and route changes wait.
 * 2. Otherwise they are reviewed now and then, as routes and traffic change. That runs beside the route changes.
 */
import { excess, isLimited } from "../../fib/capacity.js";
import { NO_CLASS } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { isWithin, type Layout } from "../../fib/fitting/layout.js";
import { inferFallbacks } from "../../fib/overflow/inference.js";
import { NO_OVERFLOW, type OverflowSummary, summarise } from "../../fib/overflow/loss.js";
import { type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import { hasRoles, type SwitchId } from "../../topology/topology.js";
import type { EngineTimers } from "../design.js";
import type { EngineParts } from "../executor.js";
import type { RouteFeed } from "../routes/feed.js";
import { type Finding, Review } from "./review.js";

/** Reviews and counts are a second apart for so many trie nodes, which keeps them to a small share of the time. */
const NODES_A_SECOND = 20_000;
/** A few route changes wait for so many rests until they are reviewed, and a restart waits as long for samples of the traffic. */
const LONG_WAIT = 10;
/** A review that runs beside the route changes takes so many of its steps in one of the engine's. */
const STEPS_AT_ONCE = 32;

export class Overflow {
  /** As of the latest count. */
  summary: OverflowSummary = NO_OVERFLOW;
  /** When the next review is due. */
  dueAt = Infinity;
  /** Whether routes may be given fallbacks at all. */
  private isAllowed = true;
  private readonly fib: Fib;
  private running: { readonly review: Review; readonly work: Work<Finding> } | undefined;
  /** When the latest review began, and the least that each table has held since. */
  private reviewed = { at: -Infinity, sizes: [] as number[] };
  private counted = { at: -Infinity, version: -1 };
  /** Until then the traffic is still being measured. */
  private awaitsTrafficUntil = -Infinity;

  constructor(
    private readonly parts: EngineParts,
    private readonly decider: { readonly routes: RouteFeed },
    private readonly timers: EngineTimers,
  ) {
    this.fib = parts.rollout.fib;
  }

  /** Whether a review is under way. No trie node or set of exits may be freed meanwhile. */
  get isBusy(): boolean {
    return this.running !== undefined;
  }

  /** The published schemes do not seek small tables, so a fallback would make them no room. */
  get mayOverflow(): boolean {
    return this.isAllowed && this.parts.policy.isOptimising;
  }

  /** Returns whether that is new. */
  allow(isAllowed: boolean): boolean {
    const isNew = isAllowed !== this.isAllowed;
    this.isAllowed = isAllowed;
    return isNew;
  }

  noteTraffic(now: number, isAwaited = false): void {
    if (!isAwaited) this.awaitsTrafficUntil = -Infinity;
    else if (this.awaitsTrafficUntil === -Infinity) this.awaitsTrafficUntil = now + LONG_WAIT * this.rest;
    this.counted.version = -1;
    this.reviewAfter(this.rest);
  }

  /** Call it when what addresses are worth, or the room for them, may have changed. */
  reviewSoon(): void {
    this.reviewAfter(this.fib.isDropping ? this.timers.shed : this.rest);
  }

  /** Forgets what was under way or due. */
  cancel(): void {
    [this.running, this.dueAt] = [undefined, Infinity];
  }

  /** Whether a layout would have room for all the traffic, if enough of it were diverted. */
  *canDeliver(layout: Layout): Work<boolean> {
    this.running = undefined;
    const review = new Review(this.parts, this.decider.routes, layout);
    return (yield* review.solver.solve(yield* review.bestUsage())).delivers;
  }

  /** Takes up the fallbacks that these switches' tables imply. */
  *resume(switches: readonly SwitchId[]): Work {
    const { fib } = this;
    const holding = switches.filter((sw) => fib.entryCount(sw) > 0);
    const limited = holding.filter((sw) => isLimited(this.parts.switches[sw].table.capacity));
    if (this.mayOverflow && limited.length > 0) yield* inferFallbacks(fib, holding, new Set(limited));
  }

  /**
   * Call it between a delivery and its rollout. If the changes may not fit, their fallbacks are chosen first, so that
   * no switch is filled with half of them. Where another layout may fit, that is done only with roles, and drops nothing.
   */
  *followRoutes(now: number): Work<boolean> {
    const { fib, parts } = this;
    this.reviewChanges();
    const mayRefit = !fib.isOverflowing && fib.switches > 1;
    const mayDivert = !mayRefit || (hasRoles(fib.topology) && parts.capacity.layout.virtual.length === 0);
    if (!this.mayOverflow || !mayDivert || !this.mayOutgrow()) return false;
    const review = new Review(parts, this.decider.routes);
    const { usable, tolerated } = review.limits;
    const usage = yield* fib.isOverflowing ? review.presentUsage() : review.bestUsage();
    if (isWithin(fib.isOverflowing || mayRefit ? usable : tolerated, usage)) return false;
    const finding = yield* this.begin(review, now);
    const hasMoved = yield* this.carryOut(mayRefit && !review.delivers ? "keep" : finding, now);
    if (hasMoved) parts.capacity.request(now);
    return hasMoved;
  }

  /** Call it when a late peer's table has replaced the routes that were read from these switches, which may overflow. */
  *followTable(switches: readonly SwitchId[], now: number): Work<boolean> {
    const { capacity } = this.parts;
    if (!this.mayOverflow || !capacity.isLimited) return false;
    const review = new Review(this.parts, this.decider.routes);
    if (isWithin(review.limits.tolerated, yield* review.bestUsage())) return false;
    yield* this.resume(switches);
    capacity.request(now);
    return this.fib.switches === 1 && (yield* this.makeRoom(now));
  }

  /** Call it when the capacity planner has tried its layouts. */
  *followFit(now: number): Work<boolean> {
    const { capacity } = this.parts;
    const hasMoved = yield* this.mayOverflow && capacity.fit?.fits === false ? this.makeRoom(now) : this.end(now);
    capacity.noteDecided();
    yield* this.count(now);
    return hasMoved;
  }

  /** Has room made in good time, if a table has grown into the second half of its headroom. */
  watch(now: number): void {
    if (!this.fib.isOverflowing || this.running) return;
    const { tolerated } = this.parts.capacity.limits();
    const { sizes } = this.reviewed;
    for (const { sw, table } of this.parts.switches) {
      sizes[sw] = Math.min(sizes[sw] ?? 0, table.entries);
      const hasGrown = table.entries > (1 + table.headroom / 10) * sizes[sw];
      if (hasGrown && excess(tolerated[sw], table.usage()) > 0) this.dueAt = Math.min(this.dueAt, now);
    }
  }

  /** Takes the next steps of a review that is due. */
  *advance(now: number): Work<boolean> {
    if (!this.isAllowed || !this.fib.isOverflowing) return yield* this.end(now);
    if (this.running && this.running.review.routing !== this.fib.classes.routing)
      [this.running, this.dueAt] = [undefined, now];
    if (!this.running && now >= this.dueAt) {
      // Nothing is counted during a review, and status must not say meanwhile that nothing is lost.
      if (this.summary === NO_OVERFLOW) yield* this.count(now);
      const review = new Review(this.parts, this.decider.routes);
      this.running = { review, work: this.begin(review, now) };
    }
    if (!this.running) return false;
    const { review, work } = this.running;
    for (let steps = 0; steps < STEPS_AT_ONCE || !review.solver.isDetached; steps++) {
      const step = work.next();
      if (step.done) return yield* this.carryOut(step.value, now);
      yield;
    }
    return false;
  }

  /** Gives every route its best exit again. */
  end(now: number): Work<boolean> {
    return this.carryOut("end", now);
  }

  /** Brings the summary up to date, unless that was done lately. */
  *count(now: number): Work {
    const { fib, counted } = this;
    const isRecent = fib.isOverflowing && this.summary !== NO_OVERFLOW && now < counted.at + this.pace;
    if (counted.version === fib.version || isRecent || this.running) return;
    this.summary = yield* summarise(fib);
    this.counted = { at: now, version: fib.version };
  }

  /** The fewest seconds between two walks of the whole trie. */
  private get pace(): number {
    return this.fib.trie.size / NODES_A_SECOND;
  }

  /** The seconds between two reviews, unless something is dropped. */
  private get rest(): number {
    return Math.max(this.parts.design.quiet, this.timers.shed);
  }

  private reviewAfter(seconds: number): void {
    if (this.fib.isOverflowing) this.dueAt = Math.min(this.dueAt, this.reviewed.at + Math.max(seconds, this.pace));
  }

  private reviewChanges(): void {
    const { fib, parts } = this;
    const changed = this.decider.routes.staying.sinceReview;
    const hasDefault = ROUTE_ROOTS.some((root) => changed.has(root));
    if (hasDefault || changed.size > (fib.isDropping ? 0 : parts.design.slack * fib.routes)) this.reviewSoon();
    else if (changed.size > 0) this.reviewAfter(LONG_WAIT * this.rest);
  }

  /** For when there is no room for the best exits. The review can wait if the present fallbacks fit and drop nothing. */
  private *makeRoom(now: number): Work<boolean> {
    const { fib } = this;
    const review = new Review(this.parts, this.decider.routes);
    const present = fib.isOverflowing && !fib.isDropping ? yield* review.presentUsage() : undefined;
    if (!present || !isWithin(review.limits.usable, present))
      return yield* this.carryOut(yield* this.begin(review, now), now);
    if (!isWithin(review.limits.tolerated, present) && !this.running) this.dueAt = now;
    this.reviewSoon();
    return false;
  }

  private begin(review: Review, now: number): Work<Finding> {
    const sizes = this.parts.switches.map(({ table }) => table.entries);
    this.reviewed = { at: now, sizes };
    const isTrafficKnown = now >= this.awaitsTrafficUntil;
    this.dueAt = isTrafficKnown ? Infinity : this.awaitsTrafficUntil;
    return review.run(now, isTrafficKnown);
  }

  private *carryOut(finding: Finding, now: number): Work<boolean> {
    const { fib, parts } = this;
    const { holes } = this.decider.routes;
    const { version, isOverflowing } = fib;
    this.running = undefined;
    if (finding === "end") this.dueAt = Infinity;
    if (finding === "outdated") this.dueAt = now;
    if (finding === "keep" || finding === "outdated" || (finding === "end" && !isOverflowing)) return false;
    const choices = finding === "end" ? undefined : finding;
    // The fallbacks suit the whole layout, so whatever is left of the moves toward that is made with them.
    yield* parts.capacity.move(true);
    for (const root of ROUTE_ROOTS)
      yield* fib.trie.walk(root, undefined, (node) => void fib.setFallback(node, choices?.fallbackAt(node)));
    yield* holes.take(choices?.edges);
    if (!choices && holes.isDue(now)) yield* holes.review(now);
    if (isOverflowing && !fib.isOverflowing && parts.capacity.fit?.fits === false) parts.capacity.request(now);
    this.reviewChanges();
    this.counted.at = -Infinity;
    return fib.version !== version;
  }

  /** Whether the FIB's changes could need more entries than some switch has free. A node needs two at most. */
  private mayOutgrow(): boolean {
    const { fib } = this;
    const { trie, nodeClass, changed } = fib;
    const tables = this.parts.switches.map(({ table }) => table).filter(({ capacity }) => isLimited(capacity));
    let free = Math.min(...tables.flatMap((table) => ROUTE_ROOTS.map((root) => table.freeSlots(root))));
    const territory = { has: (node: NodeId): boolean => nodeClass.values[node] === NO_CLASS };
    for (let index = 0; index < changed.length && free >= 0 && free < Infinity; index++) {
      const node = changed.nodes.items[index];
      if (fib.isOverflowing && changed.previous.items[index] === fib.classOf(node)) continue;
      free -= 2;
      for (const child of trie.childrenOf(node)) free -= 2 * trie.countUpTo(child, free, territory);
    }
    return changed.length > 0 && free < 0;
  }
}
