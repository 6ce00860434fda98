/**
 * The one object that decides every edit of every table. It does no I/O, reads no clock and holds no callback: events
 * and the time go into `step`, and batches of edits come out. The running controller, `replay`, the dry run and the
 * simulator only carry those to and fro, so a figure from one of them is true of all.
 *
 * It starts from whatever the switches hold, so a restart and a change of settings are the same thing: a new engine.
 */
import { Fib } from "../fib/fib.js";
import { hasSameHops, isSameLayout, type Layout, PLAIN_LAYOUT } from "../fib/fitting/layout.js";
import type { NodeId } from "../fib/trie.js";
import type { Prefix } from "../ip/prefix.js";
import type { Rib } from "../routes/rib.js";
import type { Work } from "../support/work.js";
import { Adjacencies } from "../topology/adjacencies.js";
import { Graph, plannedCosts } from "../topology/graph.js";
import type { SwitchId, Topology } from "../topology/topology.js";
import { Adopter } from "./adopter.js";
import { fillTables } from "./adoption.js";
import { Auditor } from "./auditor.js";
import { CapacityPlanner } from "./capacity.js";
import { Channel } from "./channel.js";
import { Membership } from "./cluster/membership.js";
import { DEFAULT_TIMERS, type Design, type EngineTimers, routingOn } from "./design.js";
import type { EngineEvent, Notice, Output } from "./events.js";
import { Executor, type Rerouted } from "./executor.js";
import { fullHealth, type Health, usableNetwork } from "./health.js";
import { Intake } from "./intake.js";
import { createPolicy } from "./repair/policies.js";
import type { Policy } from "./repair/policy.js";
import { Rerouting } from "./rerouting.js";
import { Rollout } from "./rollout/rollout.js";
import { connectedPrefixes } from "./routes/connected.js";
import { type EarlierRoutes, RouteFeed } from "./routes/feed.js";
import { StandIns } from "./routes/stand-ins.js";
import { Scheduler } from "./scheduler.js";
import { holdsWholeTable, isAtRest, isStuck, noteEvent, type SwitchState } from "./switch.js";
import { SwitchTable } from "./table/switch-table.js";
import { Turn } from "./turn.js";
import { Upkeep } from "./upkeep.js";

export interface EngineSetup extends EarlierRoutes {
  readonly topology: Topology;
  readonly design: Design;
  readonly rib: Rib;
  readonly timers?: EngineTimers;
  /** The layout that was in use before, if any. */
  readonly layout?: Layout;
  /** Whether an earlier engine has just left every switch with a whole table. */
  readonly wereLoaded?: boolean;
  /** Its name in a cluster. It then computes no switch until it is given some. */
  readonly member?: string;
}

function connectedNodes({ topology, trie }: Fib, attached: readonly Prefix[] = []): Set<NodeId> {
  return new Set([...connectedPrefixes(topology), ...attached].map((prefix) => trie.insert(prefix)));
}

export class Engine {
  readonly design: Design;
  /** Its topology is the engine's own, and gains an exit for each adjacency. */
  readonly fib: Fib;
  routes: RouteFeed;
  readonly rollout: Rollout;
  readonly policy: Policy;
  readonly capacity: CapacityPlanner;
  readonly scheduler: Scheduler;
  readonly rerouting: Rerouting;
  readonly switches: readonly SwitchState[];
  /** Whether it has begun to program the switches. */
  isLive = false;
  readonly cluster: Membership | undefined;
  private readonly timers: EngineTimers;
  private readonly adjacencies: Adjacencies;
  private readonly executor: Executor;
  private readonly standIns: StandIns;
  private readonly adopter: Adopter;
  private readonly upkeep: Upkeep;
  private readonly auditor: Auditor;
  private health: Health;
  private popular: readonly Prefix[] = [];
  /** What has come in and has yet to be acted on. */
  private readonly news = { health: false, sources: false, readBacks: false, urgent: [] as (readonly Prefix[])[] };
  /** Whether a step is halfway through taking up what has changed. */
  private isFollowing = false;
  /** The seconds between two looks at whatever depends on time alone. */
  private readonly tick: number;
  private tickedAt = -Infinity;
  private startedAt: number | undefined;

  constructor(private readonly setup: EngineSetup) {
    const { design, rib, timers = DEFAULT_TIMERS } = setup;
    const adjacencies = new Adjacencies(setup.topology);
    const { topology } = adjacencies;
    this.design = design;
    this.timers = timers;
    this.tick = Math.min(1, timers.shed / 5, timers.rollout / 5, timers.audit / topology.switches.length);
    this.health = fullHealth(topology);
    this.adjacencies = adjacencies;
    const fib = new Fib(topology, routingOn(design, Graph.of(topology, plannedCosts(topology), design.withoutMpls)));
    const rollout = new Rollout(fib, connectedNodes(fib));
    const tables = topology.switches.map((_, sw) => new SwitchTable(fib, sw, design.headroom));
    const channels = design.switches.map((profile) => new Channel(profile, setup.wereLoaded));
    const policy = createPolicy(rollout, tables, design);
    this.fib = fib;
    this.rollout = rollout;
    this.policy = policy;
    this.routes = new RouteFeed(rib, fib, design, adjacencies, setup);
    this.switches = tables.map((table, sw) => ({
      sw,
      table,
      channel: channels[sw],
      turn: new Turn(table, rollout, policy),
      outdated: new Set(),
    }));
    this.standIns = new StandIns(rib, fib);
    this.capacity = new CapacityPlanner(rollout, tables, policy, design, timers.shed / 10);
    this.rerouting = new Rerouting(rollout, this.switches);
    this.scheduler = new Scheduler(rollout, this.switches, this.rerouting);
    this.upkeep = new Upkeep(rollout, this.switches, policy, timers.shed);
    this.auditor = new Auditor(channels, timers.audit);
    const { capacity, upkeep, auditor, switches, rerouting, scheduler } = this;
    const shared = { rollout, policy, capacity, upkeep, auditor };
    const intake = new Intake(rollout, policy, tables, design.protection);
    this.adopter = new Adopter({ ...shared, intake });
    const parts = { ...shared, intake, design, switches, rerouting, scheduler, adopter: this.adopter };
    this.executor = new Executor(parts);
    this.cluster = setup.member === undefined ? undefined : new Membership(setup.member, parts, this.executor, this);
  }

  /** One step must have ended before the next begins. It yields often, so that a driver can do other things. */
  *step(now: number, events: readonly EngineEvent[]): Work<Output> {
    const { news, cluster, rollout, capacity, scheduler, rerouting, upkeep } = this;
    const output: Output = { batches: [], notices: [], wakeAt: now };
    const { notices } = output;
    this.startedAt ??= now;
    for (let index = 0; index < events.length; index++) this.note(events[index], now);
    const isTick = now >= this.tickedAt + this.tick;
    if (isTick) this.keepTime(now);

    // 1. Take up what has changed. All of it ends as pending nodes in the rollout.
    this.isFollowing = true;
    let { routing } = this.fib.classes;
    if (cluster && (yield* cluster.follow(now, notices))) yield* this.takeTheLead(now, notices);
    if (!this.isLive && this.isDeciding) {
      yield* this.start(now, notices);
      ({ routing } = this.fib.classes);
    }
    if (this.isLive) {
      cluster?.hear(now);
      if (news.health || news.readBacks) yield* this.followNetwork(now, notices);
      if (this.isDeciding) yield* this.decide(now, isTick, notices);
      if (this.fib.classes.routing !== routing && this.policy.isOptimising)
        yield* cluster ? cluster.beginPasses() : rerouting.begin();
      if (cluster) yield* cluster.planPasses(now, notices);
    }
    if (!this.isDeciding) yield* this.standIns.passOver(isTick);
    this.isFollowing = false;

    // 2. Have each switch take what has been released to it, and send it what its rate allows.
    const { pending } = rollout;
    yield* scheduler.serve(now, now - this.patience, output);
    while (rollout.retire()) yield;

    // 3. Spend what is left on keeping the tables small.
    if (this.isLive) {
      const isOwed = this.policy.isEager && pending > 0 && rollout.pending === 0;
      if (isTick || isOwed) upkeep.request(isOwed);
      if (upkeep.isDue) yield* upkeep.run(now, capacity.isBusy || rollout.pending > 0, this.isProvisional);
      if (isTick) yield* upkeep.freeNodes();
      if (isTick && this.isDeciding) capacity.watch(now, !upkeep.isWorking, this.switches.some(isStuck));
    }
    if (isTick) yield* upkeep.freeSets();
    if (cluster) yield* cluster.speak(isTick, notices);

    const mayMoveMore = capacity.isMoving && (rollout.pending < pending || rollout.pending === 0);
    if (rollout.ready.size === 0 && !mayMoveMore) output.wakeAt = this.nextDeadline();
    return output;
  }

  /** Starts from switches that already hold freshly planned tables, whether those fit or not. It is for `plan`. */
  *preload(): Work {
    const tables = this.switches.map(({ table }) => table);
    yield* this.layOut(0);
    yield* fillTables(this.rollout, this.policy, tables);
    for (const { channel } of this.switches) channel.assumeLoaded();
    this.isLive = true;
  }

  /** The links that it routes over. */
  get graph(): Graph {
    return this.executor.graph;
  }

  /** Whether it chooses routes, hops and layouts itself, as all but a cluster's followers do. */
  get isDeciding(): boolean {
    return this.cluster?.isLeader ?? true;
  }

  inService(): SwitchState[] {
    return this.switches.filter(({ sw }) => this.rollout.inService[sw]);
  }

  /** Those of them that it computes itself. */
  ownInService(): SwitchState[] {
    return this.inService().filter(({ table }) => table.isOwn);
  }

  /** Whether every switch in service holds a whole table. */
  get isLoaded(): boolean {
    return this.isLive && this.inService().every(holdsWholeTable);
  }

  /** Whether every switch in service has confirmed all that the engine has been told of, and none is being tidied. */
  get isSettled(): boolean {
    const { routes, rollout, capacity, upkeep } = this;
    const hasNews = this.isFollowing || (this.isDeciding && routes.hasChanges) || this.cluster?.isAgreed === false;
    const hasWork = hasNews || rollout.pending > 0 || capacity.isBusy || upkeep.isWorking;
    return !hasWork && this.isLoaded && this.inService().every(isAtRest);
  }

  private get serving(): SwitchId[] {
    return this.inService().map(({ sw }) => sw);
  }

  /** Whether the routes are not the real ones yet. */
  private get isProvisional(): boolean {
    return this.isDeciding ? this.routes.hasAdopted : this.cluster?.outlook.isProvisional === true;
  }

  /** The seconds that a change waits for room. A new layout is given longer, unless waiting would prolong a loss. */
  private get patience(): number {
    const isTooLate = ({ sw, table }: SwitchState): boolean =>
      this.rollout.inService[sw] && (table.isOver || table.shed.size > 0);
    return this.timers.shed + (this.capacity.isBusy && !this.switches.some(isTooLate) ? this.timers.rollout : 0);
  }

  private note(event: EngineEvent, now: number): void {
    const { news, routes } = this;
    if ("switch" in event) {
      if (!this.switches[event.switch].table.isOwn) return;
      noteEvent(this.switches[event.switch], event, now);
      news.readBacks ||= event.type === "readBack";
      this.rollout.ready.add(event.switch);
    } else if (event.type === "hurry") routes.hurry();
    else if (event.type === "cluster") this.cluster?.note(event.event);
    else if (event.type === "urgent") news.urgent.push(...(this.isDeciding ? [event.prefixes] : []));
    else if (event.type === "withdrawn") this.standIns.news.push(...(this.isDeciding ? [] : [event.prefixes]));
    else if (event.type === "popular") {
      this.popular = event.prefixes;
      routes.setPopular(event.prefixes);
    } else if (event.type === "attached") this.rollout.connected = connectedNodes(this.fib, event.prefixes);
    else if (event.type === "traffic") this.capacity.setTraffic(event.traffic, now);
    else if (event.type === "sources") {
      routes.sources = event.sources;
      news.sources = true;
    } else {
      this.health = event.health;
      news.health = true;
    }
  }

  /** A long step of our own is not held against a switch, so its time is counted in ticks. */
  private keepTime(now: number): void {
    const { ready } = this.rollout;
    this.tickedAt = now;
    if (!this.isLive) return;
    if (this.scheduler.findOverdue(this.tick, this.timers.rollout)) this.news.health = true;
    this.rerouting.keepTime(this.tick, this.timers.rollout);
    const audited = this.auditor.tick(now);
    if (audited !== undefined) ready.add(audited);
    for (const { sw, turn } of this.switches) if (turn.stuck) ready.add(sw);
  }

  private nextDeadline(): number {
    const next = Math.min(this.tickedAt + this.tick, this.scheduler.wakeAt);
    const toDecide = this.isDeciding ? Math.min(this.routes.dueAt, this.capacity.dueAt) : Infinity;
    return this.isLive ? Math.min(next, toDecide, this.upkeep.wakeAt) : next;
  }

  /** Decides what the routes, the holes' edges and the layout are to be. */
  private *decide(now: number, isTick: boolean, notices: Notice[]): Work {
    const { news, routes, capacity, executor } = this;
    if (this.fib.changed.length > 0) yield* executor.enterChanges("other", now);
    if (news.sources && !routes.rib.isMidBatch) yield* this.followSources(now, notices);
    if (isTick) routes.reviewAdjacencies(now, this.timers.adjacency ?? DEFAULT_TIMERS.adjacency);
    const isDelivery = now >= routes.dueAt;
    if (isDelivery) {
      yield* routes.deliver(now, notices);
      yield* executor.enterChanges("routes", now);
    }
    if (routes.holes.isDue(now)) yield* this.reviewHoles(now);
    if (news.urgent.length > 0 && (isDelivery || !routes.hasChanges))
      for (const prefixes of news.urgent.splice(0)) yield* executor.putFirst(prefixes);
    if (now >= capacity.dueAt) yield* this.refit(now, notices);
    if (capacity.isMoving) yield* this.moveVirtualPrefixes(now);
    const discards = routes.discards.takeNews();
    if (discards) notices.push({ type: "discards", prefixes: discards });
  }

  /** Goes live once every switch in service has been read. Blank switches wait for the peers that are awaited too. */
  private *start(now: number, notices: Notice[]): Work {
    const { routes, capacity } = this;
    const { awaited, late } = routes.sources;
    const serving = this.switches.filter(({ sw }) => this.health.inService[sw]);
    const isRead = serving.length > 0 && serving.every(({ channel }) => channel.readBack);
    const mayAdopt = late.length > 0 && serving.some(({ channel }) => channel.readBack?.size);
    const isReady = isRead && (mayAdopt || awaited.length === 0);
    if (routes.rib.isMidBatch || (!isReady && awaited.length + late.length > 0)) return;
    if (this.news.health) yield* this.reroute(now);
    routes.setSourcesAside(mayAdopt || routes.hasAdopted);
    if (routes.hasChanges) yield* routes.load();
    this.fib.changed.clear();
    if (!isReady) return;

    for (const { channel } of serving) channel.assumeBusyUntil(this.startedAt ?? now);
    yield* this.adopter.takeReadBacks(serving, now, notices);
    if (mayAdopt && !routes.hasAdopted) yield* this.adoptRoutes();
    yield* this.layOut(now);
    if (!isSameLayout(capacity.layout, this.setup.layout ?? PLAIN_LAYOUT))
      notices.push({ type: "layout", layout: capacity.layout });
    this.isLive = this.news.sources = true;
    const areBlank = serving.every(({ sw }) => this.fib.tables.size(sw) === 0);
    if (!this.cluster || !areBlank) yield* this.adopter.reconcile(serving, [], undefined, now, notices);
    if (this.cluster) yield* this.cluster.goLive(areBlank, now, notices);
  }

  /** Fits the first tables, and takes the layout up at once. */
  private *layOut(now: number): Work {
    const { capacity } = this;
    yield* capacity.refit(routingOn(this.design, this.graph), this.setup.layout, now);
    if (!hasSameHops(capacity.layout, PLAIN_LAYOUT)) yield* this.executor.resolveHops();
    yield* capacity.move(true);
    yield* this.routes.holes.renew(this.serving, now);
    this.fib.changed.clear();
  }

  /** Takes up the health of links, exits and switches, and what has been read back. */
  private *followNetwork(now: number, notices: Notice[]): Work {
    const rerouted = this.news.health && this.isDeciding ? yield* this.reroute(now) : undefined;
    this.news.readBacks = this.news.health = false;
    yield* this.executor.reconcile(rerouted, now, notices);
  }

  /** Works out the hops for the present health, and has the routes follow the exits. */
  private *reroute(now: number, isAnew = false): Work<Rerouted> {
    const { health, routes } = this;
    this.news.health = false;
    const rerouted = yield* this.executor.reroute({ health, overdue: [...this.scheduler.overdue] });
    const { graph, exits, lastResorts, setsBefore, hasServiceChanged } = rerouted;
    routes.holes.setLastResorts(lastResorts, now);
    if ((yield* routes.setExitHealth(exits)) || setsBefore || isAnew) this.capacity.request(now);
    if (setsBefore || hasServiceChanged || isAnew) yield* routes.baseline.reroute(graph, health.inService, this.isLive);
    return rerouted;
  }

  /** A member that has been elected goes on from the FIB that it has, with the routes that it knows itself. */
  private *takeTheLead(now: number, notices: Notice[]): Work {
    const { fib, design, executor, routes: before } = this;
    const { health, overdue } = executor.network;
    this.routes = new RouteFeed(before.rib, fib, design, this.adjacencies, {
      idleAdjacencies: before.resolver.idleness.idle,
    });
    this.routes.setPopular(this.popular);
    const { lastResorts } = usableNetwork(fib.topology, health, new Set(overdue), design.withoutMpls);
    // Before it is live, a late peer's routes are adopted from the switches instead.
    if (this.isLive) this.routes.sources = before.sources;
    yield* this.routes.resume(this.standIns, lastResorts, now);
    this.routes.sources = before.sources;
    this.news.health = true;
    if (!this.isLive) return;
    yield* executor.reconcile(yield* this.reroute(now, true), now, notices);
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
    if (this.cluster && routes.sources.late.length > 0) return;
    yield* routes.dropAdopted();
    if (this.cluster) return routes.hurry();
    yield* routes.load();
    if (routes.sources.late.length > 0) yield* this.adoptRoutes();
    if (fib.changed.length > 0) notices.push({ type: "routesSkipped", count: fib.changed.length });
    yield* routes.holes.renew(this.serving, now);
    yield* this.executor.enterChanges("other", now);
  }

  private adoptRoutes(): Work {
    return this.routes.adopt(this.serving, this.rollout.connected);
  }

  private *reviewHoles(now: number): Work {
    if (yield* this.routes.holes.review(now)) yield* this.executor.enterChanges("holes", now);
  }

  private *refit(now: number, notices: Notice[]): Work {
    const { capacity } = this;
    const before = capacity.layout;
    yield* this.executor.takeLayout(yield* capacity.refit(routingOn(this.design, this.graph), before, now), before);
    if (isSameLayout(capacity.layout, before)) return;
    notices.push({ type: "layout", layout: capacity.layout });
    if (this.routes.holes.isDue(now)) yield* this.reviewHoles(now);
  }

  /** If a change is stuck for lack of room, all the moves are made at once, since any of them may be what makes it. */
  private *moveVirtualPrefixes(now: number): Work {
    if (yield* this.capacity.move(this.switches.some(isStuck))) yield* this.executor.enterChanges("moves", now);
  }
}
