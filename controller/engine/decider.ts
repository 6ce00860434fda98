/**
 * Decides what each address is forwarded by: the routes, the hops, the holes' edges, the layout and the fallbacks. It has each decision
 * carried out at once. In a cluster, only the leader's is at work.
 */
import type { Fib } from "../fib/fib.js";
import { hasSameHops, isSameLayout, type Layout, PLAIN_LAYOUT } from "../fib/fitting/layout.js";
import type { Prefix } from "../ip/prefix.js";
import type { Work } from "../support/work.js";
import type { Adjacencies } from "../topology/adjacencies.js";
import type { SwitchId } from "../topology/topology.js";
import type { Upstreams } from "./backups.js";
import type { Fitting } from "./cluster/messages.js";
import { DEFAULT_TIMERS, routingOn } from "./design.js";
import type { EngineSetup } from "./engine.js";
import type { Notice, RoutingEvent } from "./events.js";
import type { EngineParts, Executor, Rerouted } from "./executor.js";
import { fullHealth, type Health, usableNetwork } from "./health.js";
import { Overflow } from "./overflow/overflow.js";
import { RouteFeed } from "./routes/feed.js";
import { StandIns } from "./routes/stand-ins.js";
import { isStuck, type SwitchState } from "./switch.js";

export class Decider {
  /** It is replaced when a member is elected. */
  routes: RouteFeed;
  readonly overflow: Overflow;
  /** What has come in and has yet to be acted on. */
  readonly news = { health: false, sources: false, urgent: [] as (readonly Prefix[])[] };
  private readonly fib: Fib;
  private readonly standIns: StandIns;
  private health: Health;
  private popular: readonly Prefix[] = [];

  constructor(
    private readonly setup: EngineSetup,
    private readonly parts: EngineParts,
    private readonly executor: Executor,
    private readonly adjacencies: Adjacencies,
  ) {
    this.fib = parts.rollout.fib;
    this.health = fullHealth(adjacencies.topology);
    this.routes = new RouteFeed(setup.rib, this.fib, setup.design, adjacencies, setup);
    this.standIns = new StandIns(setup.rib, this.fib);
    this.overflow = new Overflow(parts, this, setup.timers ?? DEFAULT_TIMERS);
  }

  /** Whether the switches in service hold what the sources have sent, as far as that has been delivered. */
  private get hasFollowedRoutes(): boolean {
    const { rollout, switches } = this.parts;
    const areLoaded = switches.every(
      ({ sw, channel, table }) => !table.isOwn || !rollout.inService[sw] || channel.isLoaded,
    );
    return rollout.pending === 0 && areLoaded && !this.routes.hasAdopted;
  }

  note(event: RoutingEvent, now: number): void {
    const { news, routes } = this;
    if (event.type === "hurry") routes.hurry();
    else if (event.type === "urgent") news.urgent.push(event.prefixes);
    else if (event.type === "withdrawn") this.standIns.news.push(event.prefixes);
    else if (event.type === "olderMembers") {
      if (this.overflow.allow(!event.areAny)) this.parts.capacity.request(now);
    } else if (event.type === "traffic") {
      this.parts.capacity.setTraffic(event.traffic, now);
      this.overflow.noteTraffic(now, event.isAwaited);
    } else if (event.type === "popular") {
      this.popular = event.prefixes;
      routes.setPopular(event.prefixes);
    } else if (event.type === "sources") {
      routes.sources = event.sources;
      news.sources = true;
    } else {
      this.health = event.health;
      news.health = true;
    }
  }

  /** A follower decides nothing, and keeps only what it would need if it were elected. */
  standBy(isTick: boolean): Work {
    this.news.urgent.length = 0;
    this.overflow.cancel();
    return this.standIns.passOver(isTick);
  }

  /** Decides what the routes, the holes' edges and the layout are to be. */
  *decide(now: number, isTick: boolean, notices: Notice[]): Work {
    const { news, routes, executor, overflow } = this;
    const { capacity } = this.parts;
    this.standIns.news.length = 0;
    if (this.fib.changed.length > 0) yield* executor.enterChanges("other", now);
    if (news.sources && !routes.rib.isMidBatch) yield* this.followSources(now, notices);
    // The step ends here, so that every member hears of the loss before the long work of following it.
    if (routes.watch(now)) return;
    routes.upstreams.reviewWithdrawn(now, () => this.hasFollowedRoutes);
    if (isTick) routes.reviewAdjacencies(now, this.setup.timers?.adjacency ?? DEFAULT_TIMERS.adjacency);
    const isDelivery = now >= routes.dueAt;
    if (isDelivery) {
      if (routes.hasNewPopular) overflow.reviewSoon();
      const cause = (yield* routes.deliver(now, notices)) ? "wave" : "routes";
      yield* executor.enterChanges((yield* overflow.followRoutes(now)) ? "overflow" : cause, now);
    }
    if (routes.holes.isDue(now)) yield* this.reviewHoles(now);
    if (news.urgent.length > 0 && (isDelivery || !routes.hasDueChanges))
      for (const prefixes of news.urgent.splice(0)) yield* executor.putFirst(prefixes);
    if (now >= capacity.dueAt) yield* this.refit(now, notices);
    if (capacity.isMoving) yield* this.moveVirtualPrefixes(now);
    if (isTick) overflow.watch(now);
    const hasMoved = yield* overflow.advance(now);
    if (hasMoved) yield* executor.enterChanges("overflow", now);
    if (isTick || isDelivery || hasMoved) yield* overflow.count(now);
    const discards = routes.discards.takeNews();
    if (discards) notices.push({ type: "discards", prefixes: discards });
  }

  /** Returns the switches in service once they have all been read. Blank ones wait for the peers that are awaited too. */
  *start(now: number, startedAt: number, notices: Notice[]): Work<SwitchState[] | undefined> {
    const { routes } = this;
    const { capacity } = this.parts;
    const { awaited, late } = routes.sources;
    const serving = this.parts.switches.filter(({ sw }) => this.health.inService[sw]);
    const isRead = serving.length > 0 && serving.every(({ channel }) => channel.readBack);
    const mayAdopt = late.length > 0 && serving.some(({ channel }) => channel.readBack?.size);
    const isReady = isRead && (mayAdopt || awaited.length === 0);
    if (routes.rib.isMidBatch || (!isReady && awaited.length + late.length > 0)) return undefined;
    if (this.news.health) yield* this.reroute(false, now);
    routes.setSourcesAside(mayAdopt || routes.hasAdopted);
    if (routes.hasChanges) yield* routes.load();
    this.fib.changed.clear();
    routes.upstreams.review(false);
    if (!isReady) return undefined;

    for (const { channel } of serving) channel.assumeBusyUntil(startedAt);
    yield* this.parts.adopter.takeReadBacks(serving, now, notices);
    if (mayAdopt && !routes.hasAdopted) yield* this.adoptRoutes();
    yield* this.layOut(now);
    if (!isSameLayout(capacity.layout, this.setup.layout ?? PLAIN_LAYOUT))
      notices.push({ type: "layout", layout: capacity.layout });
    this.news.sources = true;
    return serving;
  }

  /** Fits the first tables, and takes the layout up at once. */
  *layOut(now: number): Work {
    const { capacity } = this.parts;
    const isBlank = this.serving.every((sw) => this.fib.entryCount(sw) === 0);
    yield* this.fit(this.setup.layout ?? (isBlank ? undefined : PLAIN_LAYOUT), now);
    if (!hasSameHops(capacity.layout, PLAIN_LAYOUT)) yield* this.executor.resolveHops();
    yield* capacity.move(true);
    yield* this.routes.holes.renew(this.serving, now);
    if (capacity.fit?.fits === false) yield* this.overflow.resume(this.serving);
    yield* this.overflow.followFit(now);
    this.fib.changed.clear();
  }

  /** Works out the hops for the present health, and has the routes follow the exits. */
  *reroute(isLive: boolean, now: number, isAnew = false): Work<Rerouted> {
    const { health, routes } = this;
    this.news.health = false;
    const rerouted = yield* this.executor.reroute({ health, overdue: [...this.parts.scheduler.overdue] });
    const { graph, exits, lastResorts, setsBefore, hasServiceChanged } = rerouted;
    routes.holes.setLastResorts(lastResorts, now);
    if ((yield* routes.setExitHealth(exits)) || setsBefore || isAnew) this.parts.capacity.request(now);
    if (setsBefore || hasServiceChanged || isAnew) yield* routes.baseline.reroute(graph, health.inService, isLive);
    return rerouted;
  }

  /** A member that has been elected goes on from the FIB that it has, with the routes that it knows itself. */
  *takeTheLead(isLive: boolean, upstreams: Upstreams | undefined, now: number, notices: Notice[]): Work {
    const { fib, executor, routes: before } = this;
    const { design } = this.parts;
    const { health, overdue } = executor.network;
    this.routes = new RouteFeed(before.rib, fib, design, this.adjacencies, {
      idleAdjacencies: before.resolver.idleness.idle,
      upstreams,
    });
    this.routes.setPopular(this.popular);
    const { lastResorts } = usableNetwork(fib.topology, health, new Set(overdue), design.withoutMpls);
    // Before it is live, a late peer's routes are adopted from the switches instead.
    if (isLive) this.routes.sources = before.sources;
    yield* this.routes.resume(this.standIns, lastResorts, now);
    this.routes.sources = before.sources;
    this.news.health = true;
    if (!isLive) return;
    yield* executor.reconcile(yield* this.reroute(true, now, true), now, notices);
    yield* this.routes.deliver(now, notices);
    yield* executor.enterChanges("routes", now);
  }

  /** A peer's table takes the place of adopted routes in one go, so that no address falls between the two. */
  private *followSources(now: number, notices: Notice[]): Work {
    const { routes, fib } = this;
    const hadAdopted = routes.hasAdopted;
    this.news.sources = false;
    routes.unmaskIfDue();
    const hasChanged = routes.setSourcesAside(hadAdopted) || routes.sources.late.length === 0;
    if (!hadAdopted || !hasChanged) return;
    // A leader has not all the tables from which to adopt again, so its adopted routes stay until the last peer is whole.
    if (this.setup.member && routes.sources.late.length > 0) return;
    yield* routes.dropAdopted();
    if (this.setup.member) {
      if (this.parts.capacity.isLimited && this.overflow.mayOverflow) routes.staying.expect();
      return routes.hurry();
    }
    yield* this.overflow.end(now);
    yield* routes.load();
    if (routes.sources.late.length > 0) yield* this.adoptRoutes();
    if (fib.changed.length > 0) notices.push({ type: "routesSkipped", count: fib.changed.length });
    yield* routes.holes.renew(this.serving, now);
    const hasMoved = yield* this.overflow.followTable(this.serving, now);
    yield* this.executor.enterChanges(hasMoved ? "overflow" : "other", now);
  }

  private get serving(): SwitchId[] {
    return this.parts.rollout.inService.flatMap((isInService, sw) => (isInService ? sw : []));
  }

  private adoptRoutes(): Work {
    return this.routes.adopt(this.serving, this.parts.rollout.connected);
  }

  private *reviewHoles(now: number): Work {
    if (yield* this.routes.holes.review(now)) yield* this.executor.enterChanges("holes", now);
  }

  private *refit(now: number, notices: Notice[]): Work {
    const { capacity } = this.parts;
    const before = capacity.layout;
    yield* this.executor.takeLayout(yield* this.fit(before, now), before);
    if (!isSameLayout(capacity.layout, before)) {
      notices.push({ type: "layout", layout: capacity.layout });
      if (this.routes.holes.isDue(now)) yield* this.reviewHoles(now);
    }
    if (yield* this.overflow.followFit(now)) yield* this.executor.enterChanges("overflow", now);
  }

  private fit(inPlace: Layout | undefined, now: number): Work<Fitting> {
    const { overflow, parts } = this;
    const canDeliver = overflow.mayOverflow ? overflow.canDeliver.bind(overflow) : undefined;
    return parts.capacity.refit(routingOn(parts.design, this.executor.graph), inPlace, now, canDeliver);
  }

  /** If a change is stuck for lack of room, all the moves are made at once, since any of them may be what makes it. */
  private *moveVirtualPrefixes(now: number): Work {
    if (yield* this.parts.capacity.move(this.parts.switches.some(isStuck)))
      yield* this.executor.enterChanges("moves", now);
  }
}
