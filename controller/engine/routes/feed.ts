import { chooseExit, ExitChooser } from "../../fib/aidr.js";
import { DISCARD, UNROUTED } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import type { NodeId } from "../../fib/trie.js";
import type { Prefix } from "../../ip/prefix.js";
import { formatPrefix } from "../../ip/text.js";
import { UPDATE_KINDS } from "../../routes/changes.js";
import type { Rib, Route } from "../../routes/rib.js";
import { isConfigured, type Path } from "../../routes/route.js";
import { grown, memo, sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Adjacencies } from "../../topology/adjacencies.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Upstreams } from "../backups.js";
import type { Design } from "../design.js";
import type { Notice, SourceState } from "../events.js";
import { ADOPTED_SOURCE, adoptRoutes, uncoverChangedRoutes, unmask } from "./adopted.js";
import { Baseline } from "./baseline.js";
import { isAdjacencyRoute } from "./connected.js";
import { Discards } from "./discards.js";
import { Holes } from "./holes.js";
import { NextHopResolver } from "./resolver.js";
import { type ExitHealth, ExitSelector } from "./selection.js";
import type { StandIns } from "./stand-ins.js";
import { Staying } from "./staying.js";
import { UpstreamWatch } from "./upstreams.js";
import { isWorthWholeEdit, Waves } from "./waves.js";

export interface HeldRoutes {
  readonly reason: string;
  readonly routes: number;
}

/** What the engine before knew of its routes. */
export interface EarlierRoutes {
  readonly idleAdjacencies?: ReadonlySet<number>;
  readonly discards?: readonly Prefix[];
  readonly upstreams?: Upstreams;
}

const MOST_REASONS = 200;
const OTHER_REASONS = "other next hops that are unknown or down";
const MOST_NOTICES_AT_ONCE = 1000;

/** Carries the best usable path of each changed prefix from the RIB into the FIB, and counts those that have none. */
export class RouteFeed {
  readonly resolver: NextHopResolver;
  readonly selector: ExitSelector;
  private masked: Prefix[] = [];
  /** What plain tables would have needed for the same deliveries. */
  readonly baseline: Baseline;
  readonly holes: Holes;
  readonly staying: Staying;
  readonly discards: Discards;
  readonly waves: Waves;
  readonly upstreams: UpstreamWatch;
  sources: SourceState = { awaited: [], late: [] };
  private deliveredAt = -Infinity;
  /** The time of the latest delivery, which no hurry changes. */
  private now = 0;
  private isDelivering = false;
  private hasNewHealth = false;
  private changed = 0;
  private popular = new Map<string, Prefix>();
  private wantedPopular: readonly Prefix[] | undefined;
  private readonly tallies = [{ reason: "", routes: 0 }];
  private readonly tallyOf = new Map<string, number>();
  private tallyAtSlot = new Uint8Array(1024);

  constructor(
    readonly rib: Rib,
    private readonly fib: Fib,
    private readonly design: Design,
    adjacencies: Adjacencies,
    earlier: EarlierRoutes,
  ) {
    this.resolver = new NextHopResolver(adjacencies, rib, design, earlier.idleAdjacencies);
    this.discards = new Discards(earlier.discards ?? []);
    this.selector = new ExitSelector(this.resolver);
    this.baseline = new Baseline(fib.targets, fib.classes.routing.graph);
    this.holes = new Holes(fib, design);
    this.staying = new Staying(fib);
    this.waves = new Waves(rib, design.window);
    this.upstreams = new UpstreamWatch(rib, this.resolver, earlier.upstreams);
    rib.touchAll();
  }

  get hasChanges(): boolean {
    return this.isDelivering || this.rib.changes > 0 || this.hasNewPopular;
  }

  get hasNewPopular(): boolean {
    return this.wantedPopular !== undefined;
  }

  /** Whether it has changes besides those of a wave that is under way. */
  get hasDueChanges(): boolean {
    return this.hasNewPopular || this.rib.changes > this.rib.changed.countWithin(this.waves.held);
  }

  /** When the next delivery is due: once the window has ended, but never with a batch half written. */
  get dueAt(): number {
    return this.hasDueChanges && !this.rib.isMidBatch ? this.deliveredAt + this.design.window : Infinity;
  }

  /** Whether routes that were found in the switches stand in for those of a late peer. */
  get hasAdopted(): boolean {
    return this.rib.pathCount(ADOPTED_SOURCE.name) > 0;
  }

  held(): HeldRoutes[] {
    return this.tallies
      .slice(1)
      .filter(({ routes }) => routes > 0)
      .map((tally) => ({ ...tally }))
      .sort((a, b) => b.routes - a.routes);
  }

  /** Where some paths lead, AIDR aside. The number of a set holds until the engine's next step. */
  targetFor(prefix: Prefix, paths: readonly Path[]): number | undefined {
    if (this.design.exits === "one") return this.selector.select(prefix, paths)?.target;
    const targets = this.selector.selectAll(prefix, paths);
    return targets.length > 0 ? this.fib.targets.of(targets) : undefined;
  }

  hurry(): void {
    this.deliveredAt = -Infinity;
  }

  /** Looks at what has come into the RIB. Returns whether some upstream has just lost all its routes. */
  watch(now: number): boolean {
    const { rib, sources } = this;
    const end = this.waves.watch(now);
    // A wave that was cut short would begin again before the window had ended.
    if (end === "cut short" || (end === "over" && isWorthWholeEdit(rib.changes, this.fib.routes))) this.hurry();
    return !rib.isMidBatch && this.upstreams.review(sources.awaited.length + sources.late.length === 0);
  }

  setPopular(prefixes: readonly Prefix[]): void {
    this.wantedPopular = prefixes;
  }

  /** Has the routes that may take an exit whose health is new chosen again. Returns whether there is such an exit. */
  *setExitHealth(health: readonly ExitHealth[]): Work<boolean> {
    const { selector, design } = this;
    const changed = health.map(({ fault, isLastResort, island, bypassedIn }, exit) => {
      const before: ExitHealth = selector.health[exit] ?? {};
      const hasSameIsland = design.exits === "one" || island === before.island;
      const hasOtherFault = fault !== before.fault || String(bypassedIn) !== String(before.bypassedIn);
      return hasOtherFault || !isLastResort !== !before.isLastResort || !hasSameIsland;
    });
    selector.health = health;
    if (!changed.includes(true)) return false;
    // Under AIDR a route follows its neighbours, whatever its own paths.
    if (design.aidr !== "none") this.rib.touchAll();
    else yield* this.rib.touchWhere((path) => selector.mayTake(path, changed));
    this.hasNewHealth = true;
    this.hurry();
    return true;
  }

  /**
   * Sets aside the paths of the peers that are awaited. While adopted routes stand in for them, it sets aside a late
   * peer's too: half of its table would send the other half's addresses to covering routes. Returns whether that is new.
   */
  setSourcesAside(hasStandIns: boolean): boolean {
    const { selector, sources } = this;
    const setAside = new Set([...sources.awaited, ...(hasStandIns ? sources.late : [])]);
    if ([...setAside].sort().join() === [...selector.setAside].sort().join()) return false;
    selector.setAside = setAside;
    this.rib.touchAll();
    this.hurry();
    return true;
  }

  /** Takes up the routes that these switches' tables imply. */
  *adopt(switches: readonly SwitchId[], connected: ReadonlySet<NodeId>): Work {
    this.discards.adopt(this.rib);
    yield* this.load();
    this.masked = yield* adoptRoutes(this.fib, this.rib, switches, connected, this.design.exits);
    this.unmaskIfDue();
    yield* this.load();
  }

  /** For a new leader, whose FIB holds what the leader before it decided. The next delivery changes only what differs. */
  *resume(standIns: StandIns, lastResorts: ReadonlySet<SwitchId>, now: number): Work {
    const { fib } = this;
    yield* this.dropAdopted();
    this.setSourcesAside(true);
    yield* standIns.takeOver(this.selector.setAside);
    this.setSourcesAside(this.hasAdopted);
    for (const [target, routes] of yield* fib.routesByTarget())
      for (let count = 0; count < routes; count++) this.baseline.note(undefined, target);
    for (const prefix of [...fib.popular].map((node) => fib.trie.prefixOf(node)))
      this.popular.set(formatPrefix(prefix), prefix);
    this.holes.resume(lastResorts, now);
    this.staying.doubt();
  }

  /** A route from a file or the API may well be new, so it stays masked only while the peers are awaited. */
  unmaskIfDue(): void {
    if (this.sources.awaited.length === 0) for (const prefix of this.masked.splice(0)) unmask(this.rib, prefix);
  }

  /** A late peer may need any of them, and adopted routes name only those in use. */
  reviewAdjacencies(now: number, idleAfter: number): void {
    if (!this.hasAdopted && this.sources.late.length === 0) this.resolver.idleness.review(now, idleAfter);
  }

  dropAdopted(): Work {
    return this.rib.removeOlder(ADOPTED_SOURCE.name, this.rib.nextEpoch());
  }

  /** Takes up routes that switches are filled with or already follow. They start no window, and are not churn. */
  load(): Work {
    this.waves.forget();
    this.hasNewHealth = false;
    return this.take(undefined);
  }

  /** Takes up the changed routes, and starts a window. Returns whether a wave or a failed exit has changed much of the table. */
  *deliver(now: number, notices: Notice[]): Work<boolean> {
    const { rib, fib, waves, hasNewHealth } = this;
    const { routes } = fib;
    const updates = rib.changed.countWithin(sum(UPDATE_KINDS)) - rib.changed.countWithin(waves.held);
    this.deliveredAt = this.now = now;
    this.changed = 0;
    this.hasNewHealth = false;
    yield* this.take(notices);
    if (this.hasAdopted && uncoverChangedRoutes(this.fib, this.rib)) yield* this.take(notices);
    if (this.changed > MOST_NOTICES_AT_ONCE)
      notices.push({ type: "routesSkipped", count: this.changed - MOST_NOTICES_AT_ONCE });
    if (waves.held === 0) this.upstreams.noteDelivery();
    // A large write is no wave, and nor are many updates that leave the best paths as they were.
    return (hasNewHealth || isWorthWholeEdit(updates, routes)) && isWorthWholeEdit(fib.changed.length, routes);
  }

  private *take(notices: Notice[] | undefined): Work {
    const { fib, selector } = this;
    const { aidr } = this.design;
    yield* this.waves.releaseRelated(fib);
    // A writer may have begun since the caller looked, if that has yielded.
    while (this.rib.isMidBatch) yield;
    const chooser = aidr !== "none" && fib.routes === 0 ? new ExitChooser() : undefined;
    let taken = 0;
    this.isDelivering = true;
    this.staying.begin();
    if (this.resolver.followRib()) {
      this.rib.touchAll();
      this.upstreams.invalidate();
    }
    for (const route of this.rib.takeChanges(this.waves.held)) {
      const { prefix, paths } = route;
      // A peer may have sent a new next hop since the last yield.
      this.resolver.meetNextHops();
      selector.inheritHealth();
      const classes = fib.classes.all.length;
      const candidates = aidr === "none" ? undefined : selector.candidates(prefix, paths, aidr);
      const target = candidates ? chooseExit(fib, prefix, candidates) : this.targetFor(prefix, paths);
      this.tally(route, target === undefined && !paths.every(isAdjacencyRoute));
      const discarding = target === DISCARD ? selector.select(prefix, paths)?.path : undefined;
      this.discards.note(route, discarding !== undefined && !isConfigured(discarding.source));
      if (chooser && candidates?.length) chooser.add(prefix, candidates);
      else this.set(prefix, target, notices, paths);
      // The first route to an exit has the paths to it worked out, which takes far longer than a route.
      if (++taken % 512 === 0 || fib.classes.all.length > classes) yield;
    }
    if (chooser) yield* chooser.choose((prefix, target) => this.set(prefix, target, notices, this.rib.pathsOf(prefix)));
    if (this.wantedPopular) this.markPopular(this.wantedPopular);
    yield* this.staying.end();
    this.holes.forgetCovered();
    this.isDelivering = false;
  }

  private set(prefix: Prefix, target: number | undefined, notices: Notice[] | undefined, paths: readonly Path[]): void {
    const { fib, staying } = this;
    const alternatives = this.selector.alternatives(prefix, paths, fib.targets.exitsOf(target ?? UNROUTED));
    if (notices) this.holes.noteRoute(prefix, target, this.now);
    staying.hold(prefix, target, alternatives);
    const before = fib.setRoute(prefix, target, alternatives);
    if (before === target) return;
    if (!notices) this.baseline.note(before, target);
    else {
      this.baseline.charge(before, target);
      if (++this.changed <= MOST_NOTICES_AT_ONCE) notices.push(this.noticeOf(prefix, target));
    }
  }

  private noticeOf(prefix: Prefix, target: number | undefined): Notice {
    if (this.design.exits === "one" || target === undefined) return { type: "route", prefix, target };
    const targets = target < 0 ? [target] : this.fib.targets.exitsOf(target);
    return { type: "route", prefix, target: targets[0], targets };
  }

  private markPopular(prefixes: readonly Prefix[]): void {
    const wanted = new Map(prefixes.map((prefix) => [formatPrefix(prefix), prefix]));
    for (const [name, prefix] of this.popular) if (!wanted.has(name)) this.fib.setPopular(prefix, false);
    for (const [name, prefix] of wanted) if (!this.popular.has(name)) this.fib.setPopular(prefix, true);
    this.popular = wanted;
    this.wantedPopular = undefined;
  }

  private tally({ slot, prefix, paths }: Route, isHeld: boolean): void {
    if (slot >= this.tallyAtSlot.length) this.tallyAtSlot = grown(this.tallyAtSlot, 2 * slot);
    this.tallies[this.tallyAtSlot[slot]].routes--;
    this.tallyAtSlot[slot] = isHeld ? this.tallyFor(this.selector.reason(prefix, paths)) : 0;
    this.tallies[this.tallyAtSlot[slot]].routes++;
  }

  private tallyFor(exact: string): number {
    const reason = this.tallyOf.has(exact) || this.tallyOf.size < MOST_REASONS ? exact : OTHER_REASONS;
    return memo(this.tallyOf, reason, () => this.tallies.push({ reason, routes: 0 }) - 1);
  }
}
