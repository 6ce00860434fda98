import { isDeepStrictEqual } from "node:util";
import type { Connection } from "../../../switch-driver/connection.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import { type Abilities, isFlat } from "../../engine/abilities.js";
import { NO_UPSTREAMS, type Upstreams } from "../../engine/backups.js";
import type { EngineTimers } from "../../engine/design.js";
import { Engine, type EngineSetup } from "../../engine/engine.js";
import type { EngineEvent, Notice, SourceState } from "../../engine/events.js";
import type { Health } from "../../engine/health.js";
import type { Prefix } from "../../ip/prefix.js";
import { seconds } from "../../support/clock.js";
import type { Work } from "../../support/work.js";
import { Graph } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import type { Fabric, Overrides } from "../fabric/fabric.js";
import { isSurveying } from "../fabric/faults.js";
import { carriesVlans, passesProbes } from "../pipeline/classifier.js";
import type { Dump } from "../pipeline/dump.js";
import { Pipeline } from "../pipeline/pipeline.js";
import { Agent } from "./agent.js";
import { reportEngine } from "./engine-alarms.js";
import { ExitProtection } from "./exit-protection.js";
import { type Bounds, FixturePlanner, NO_BOUNDS } from "./fixture-planner.js";
import { FixtureUpdater } from "./fixture-updater.js";
import { FlowEncoder } from "./flow-encoder.js";
import { adoptNeighbours, indirectExits } from "./known-neighbours.js";
import { Loop } from "./loop.js";
import { MtuAlarms } from "./mtu-alarms.js";
import { Popularity } from "./popularity.js";
import { Shortfalls } from "./shortfalls.js";

export interface ForwardingSetup extends EngineSetup {
  readonly timers: EngineTimers;
  readonly fabric: Fabric;
  readonly pacers: readonly Pacer[];
  readonly alarms: Alarms;
  sources(engine: Engine): SourceState;
  /** Whether some peer has yet to send as many paths as the operator expects. */
  awaitsTable(): boolean;
  /** Given the engine's notices of routes and layouts. */
  onNotice(notice: Notice): void;
  /** Given the routes that the counters show to be the busiest. */
  onBusiest(prefixes: readonly Prefix[]): void;
  onUpstreams(upstreams: Upstreams): void;
  onConfirmed(sw: SwitchId, changes: number): void;
  /** Given what is worth a line in the log, and no alarm. */
  onNews(message: string): void;
  onStep?(): void;
}

/** What a switch can carry for the others, as far as its owner has found out. All members must find the same detours. */
export interface Carriage extends Pick<Bounds, "rooms" | "takesDetours"> {
  readonly abilities: Abilities;
  readonly isBlocked: boolean;
}

/** Alarms and old groups are seen to this often, in seconds. */
const REVIEW_EVERY = 0.05;

/** Drives an engine with the real clock and real switches: it tells it what the network does, and does what it says. */
export class Forwarding {
  readonly engine: Engine;
  readonly pipeline: Pipeline;
  readonly agents: readonly Agent[];
  readonly encoders: readonly FlowEncoder[];
  readonly loop = new Loop(() => this.pass());
  readonly shortfalls: Shortfalls;
  readonly protection: ExitProtection;
  private readonly fixtures: FixtureUpdater;
  private readonly mtuAlarms: MtuAlarms;
  private readonly popularity: Popularity;
  private inbox: EngineEvent[] = [];
  /** The dumps whose MACs have been taken over, and those that the engine has been given. */
  private readonly opened = new WeakSet<Dump>();
  private readonly handedOver = new WeakSet<Dump>();
  /** By switch: what it was last found to carry, by us or by its owner. */
  private readonly carriages: Omit<Carriage, "abilities">[] = [];
  private isHealthNew = true;
  /** As of the latest health: the blocked switches, and what each switch can do for tunnels and detours. */
  private blocked = new Set<SwitchId>();
  private carrying = "";
  private hasNewCarriages = false;
  /** Whether the engine is being told something that it has not acted on yet. */
  private isTelling = false;
  /** From when a peer's table is found too short, until the switches have followed the whole one. */
  private lacksTable = false;
  private isLookingAtRoutes = false;
  private hasOlderMembers = false;
  private sources = "";
  private reviewedAt = -Infinity;
  private readonly unsubscribe: () => void;

  constructor(private readonly setup: ForwardingSetup) {
    const { topology, fabric, design, pacers } = setup;
    this.engine = new Engine(setup);
    const tables = this.engine.switches.map(({ table }) => table);
    this.pipeline = new Pipeline(topology, design);
    this.popularity = new Popularity(this.engine.fib, design.popularFromCounters);
    this.encoders = tables.map(({ sw }) => new FlowEncoder(this.pipeline, sw, fabric));
    const planner = new FixturePlanner(this.pipeline, this.engine.switches, fabric);
    this.agents = design.switches.map((profile, sw) => {
      pacers[sw].perSecond = profile.rate;
      return new Agent(sw, {
        encoder: this.encoders[sw],
        profile,
        pacer: pacers[sw],
        isTight: () => tables[sw].capacity.total < Infinity || planner.hasSmallTables(sw),
        notify: (event) => this.notify(event),
        wake: () => this.loop.wake(),
        onListening: () => fabric.setListening(sw),
        onConfirmed: (changes) => setup.onConfirmed(sw, changes),
      });
    });
    this.fixtures = new FixtureUpdater(planner, this.engine, this.agents, this.encoders);
    this.protection = new ExitProtection(this.pipeline, fabric, this.fixtures, design.protectsExits);
    this.shortfalls = new Shortfalls(this.pipeline, this.agents, planner, setup);
    this.mtuAlarms = new MtuAlarms(this.pipeline, setup.alarms);
    this.protection.setUpstreams(setup.upstreams ?? NO_UPSTREAMS);
    this.unsubscribe = this.subscribe();
  }

  /** Whether every switch in service has confirmed every change so far, fixed flows and groups included. */
  get isSettled(): boolean {
    const { engine } = this;
    const hasNews = this.isHealthNew || this.isTelling || this.fixtures.isDue || this.inbox.length > 0;
    const isIdle = !hasNews && engine.isSettled && engine.ownInService().every(({ sw }) => this.agents[sw].isIdle);
    return isIdle && !this.fixtures.isAdjusting;
  }

  /** Whether every switch in service holds a whole table, and forwards by it. */
  get isReady(): boolean {
    return this.engine.isLoaded && this.engine.inService().length > 0 && this.isForwarding && !this.lacksTable;
  }

  /** Whether each of our own switches forwards by whatever it holds. */
  get isForwarding(): boolean {
    return this.engine.ownInService().every((own) => this.shortfalls.isForwarding(own));
  }

  carriageOf(sw: SwitchId): Carriage {
    const { rooms, takesDetours } = this.carriages[sw] ?? NO_BOUNDS;
    return { abilities: this.pipeline.abilities[sw], rooms, takesDetours, isBlocked: this.isBlocked(sw) };
  }

  /** Takes another member's word for one of its switches. */
  takeCarriage(sw: SwitchId, carriage: Carriage): void {
    if (isDeepStrictEqual(carriage, this.carriageOf(sw))) return;
    const { abilities, rooms, takesDetours } = carriage;
    this.carriages[sw] = carriage;
    this.pipeline.setAbilities(sw, abilities);
    this.fixtures.planner.setBounds(sw, { ...NO_BOUNDS, rooms, takesDetours });
    this.setup.fabric.exits.setCarriesVlans(sw, carriesVlans(abilities));
    this.hasNewCarriages = true;
    this.loop.wake();
  }

  /** The state of the network now, or as it would be with other overrides. A blocked switch is as good as drained. */
  health(overrides?: Overrides): Health {
    const health = this.setup.fabric.health(overrides);
    const drained = health.drained.map((is, sw) => is || this.isBlocked(sw));
    const bypassed = this.hasOlderMembers ? undefined : this.protection.bypassed;
    return { ...health, drained, bypassed, withoutMpls: this.pipeline.withoutMpls };
  }

  notify(event: EngineEvent): void {
    this.inbox.push(event);
    this.loop.wake();
  }

  /** A member of an earlier release follows no diversion, and gives its switches no backups. */
  noteOlderMembers(areAny: boolean): void {
    this.isHealthNew ||= areAny !== this.hasOlderMembers;
    this.hasOlderMembers = areAny;
    this.notify({ type: "olderMembers", areAny });
  }

  /** Call it when the RIB has changed. An upstream that has lost its routes is bypassed even in the middle of a step. */
  noteRoutes(): void {
    this.loop.wake();
    if (this.isLookingAtRoutes) return;
    this.isLookingAtRoutes = true;
    queueMicrotask(() => {
      this.isLookingAtRoutes = false;
      if (this.engine.isLive && !this.loop.isStopped && !this.setup.rib.isMidBatch) this.followUpstreams();
    });
  }

  /** Leaves the switches as they are. Resolves once nothing is in flight. */
  async stop(): Promise<void> {
    this.unsubscribe();
    await Promise.all([this.loop.stop(), ...this.agents.map((agent) => agent.detach())]);
    this.setup.alarms.clearKinds("capacity", "shedding", "refused", "overdue", "table-full", "mtu");
  }

  private isBlocked(sw: SwitchId): boolean {
    return this.engine.switches[sw].table.isOwn
      ? this.shortfalls.isBlocked(sw)
      : this.carriages[sw]?.isBlocked === true;
  }

  private subscribe(): () => void {
    const { fabric, topology } = this.setup;
    const onAttached = (sw: SwitchId, connection: Connection): void => this.agents[sw].attach(connection);
    const onDetached = (sw: SwitchId): void => void this.agents[sw].detach();
    const onMacs = (sw: SwitchId, mayWait = false): void => {
      this.fixtures.noteChange(sw, !mayWait);
      this.loop.wake();
    };
    const onLink = (link: number): void => topology.links[link].forEach((end) => void onMacs(end.switch));
    const onHealth = (): void => {
      this.isHealthNew = true;
      this.loop.wake();
    };
    fabric
      .on("attached", onAttached)
      .on("detached", onDetached)
      .on("released", onDetached)
      .on("macs", onMacs)
      .on("link", onLink)
      .on("health", onHealth);
    for (const { sw } of this.agents) {
      const connection = fabric.connectionOf(sw);
      if (connection) onAttached(sw, connection);
    }
    return () =>
      fabric
        .off("attached", onAttached)
        .off("detached", onDetached)
        .off("released", onDetached)
        .off("macs", onMacs)
        .off("link", onLink)
        .off("health", onHealth);
  }

  /** One step of the engine, with all that goes before and after it. Returns the seconds until the next is due. */
  private *pass(): Work<number> {
    const { engine, agents } = this;
    const events = yield* this.gatherEvents();
    const { batches, notices, wakeAt } = yield* engine.step(seconds(), events);
    this.followAdjacencies();
    // An exit's entries may be about to become indirect, and had better be sent so the first time.
    if (this.followUpstreams()) yield* this.fixtures.catchUp(this.inbox);
    for (const notice of notices) yield this.act(notice);
    for (const batch of batches) yield agents[batch.switch].send(batch);
    this.isTelling = false;
    this.lacksTable = this.setup.awaitsTable() || (this.lacksTable && engine.hasBacklog);
    if (seconds() >= this.reviewedAt + REVIEW_EVERY || batches.length === 0) this.review();
    this.setup.onStep?.();
    return wakeAt - seconds();
  }

  private *gatherEvents(): Work<EngineEvent[]> {
    const { engine, fixtures, setup } = this;
    const { fabric, topology } = setup;
    const read = this.agents.flatMap((agent) =>
      agent.dump && !this.handedOver.has(agent.dump) ? [{ agent, dump: agent.dump }] : [],
    );
    for (const { agent, dump } of read) if (!this.opened.has(dump)) this.open(agent, dump);
    // The switches go on forwarding as they are, so a start can afford to learn first what no longer works.
    const isUnread = ({ sw, dump }: Agent): boolean => fabric.isInService(sw) && !dump;
    const isTooEarly = !engine.isLive && (this.agents.some(isUnread) || isSurveying(fabric));
    if ((read.length > 0 && !isTooEarly) || this.hasNewCarriages) this.noteCarrying();
    const events = this.inbox;
    this.inbox = [];
    this.isTelling = this.isHealthNew || fixtures.isDue || events.some(({ type }) => type !== "confirmed");
    if (this.isHealthNew) {
      this.isHealthNew = false;
      this.blocked = new Set(this.agents.flatMap(({ sw }) => (this.isBlocked(sw) ? sw : [])));
      this.protection.update();
      events.push({ type: "health", health: this.health() });
      yield* fixtures.planner.findDetours(Graph.of(topology, fabric.linkCost, this.pipeline.withoutMpls));
      for (const { sw } of this.agents) yield fixtures.update(sw, events);
    }
    for (const { agent, dump } of isTooEarly ? [] : read) yield this.handOver(agent, dump, events);
    yield* fixtures.catchUp(events);
    // The peer that a first table waits for may be a speaker, which learns nothing until its sessions are carried.
    if (!engine.isLive && topology.speakers)
      for (const agent of this.agents) if (agent.dump?.size === 0 && this.opened.has(agent.dump)) agent.startEarly();
    const sources = setup.sources(engine);
    if (JSON.stringify(sources) !== this.sources) events.push({ type: "sources", sources });
    this.sources = JSON.stringify(sources);
    return events;
  }

  /** Takes up the adjacencies that the engine has added or let go idle, before any entry that names a new one is sent. */
  private followAdjacencies(): void {
    const { fabric, topology } = this.setup;
    const { topology: latest, idleness } = this.engine.routes.resolver;
    const { idle } = idleness;
    const known = topology.exits.length;
    const isSameIdle = idle === fabric.exits.idle || idle.size + fabric.exits.idle.size === 0;
    if (latest.exits.length === known && isSameIdle) return;
    fabric.followAdjacencies(latest, idle);
    for (let exit = known; exit < latest.exits.length; exit++) this.pipeline.addExit(exit);
    // Their flows go ahead of those entries.
    for (const sw of new Set(latest.exits.slice(known).map((exit) => exit.switch)))
      this.fixtures.update(sw, this.inbox);
  }

  /** Returns whether there is news of them. */
  private followUpstreams(): boolean {
    const { upstreams } = this.engine;
    const { bypassed } = this.protection;
    if (!this.protection.setUpstreams(upstreams)) return false;
    this.isHealthNew ||= !isDeepStrictEqual(bypassed, this.protection.bypassed);
    this.setup.onUpstreams(upstreams);
    this.loop.wake();
    return true;
  }

  /** Detours depend on the room that switches with MPLS have for them, and backups on which switches are flat. */
  private noteCarrying(): void {
    const carrying = this.pipeline.abilities
      .map(({ mpls, tables }, sw) => (mpls ? this.fixtures.planner.roomForDetours(sw) : isFlat(tables)))
      .join();
    this.isHealthNew ||= carrying !== this.carrying;
    this.carrying = carrying;
    this.hasNewCarriages = false;
  }

  /** Takes from a dump what is not the engine's: MACs, the room for fixed flows, and the lesson of a refusal. */
  private open(agent: Agent, dump: Dump): void {
    const { sw, examiner } = agent;
    const { fabric } = this.setup;
    const { planner } = this.fixtures;
    this.opened.add(dump);
    adoptNeighbours(this.pipeline, sw, dump, fabric.gateway);
    for (const exit of indirectExits(this.pipeline, sw, dump)) this.fixtures.makeIndirect(exit);
    const mayShare = this.setup.design.switches[sw].selectGroups && !examiner?.setbacks.has("sharing");
    this.pipeline.sharing[sw] = mayShare ? dump.sharing : undefined;
    fabric.exits.setCarriesVlans(sw, carriesVlans(this.pipeline.abilities[sw]));
    fabric.setInService(sw, true);
    if (passesProbes(dump.flows)) fabric.setListening(sw);
    const bounds = examiner?.boundsIn(dump) ?? NO_BOUNDS;
    planner.setBounds(sw, bounds);
    this.carriages[sw] = { ...bounds, isBlocked: false };
    fabric.exits.setRoom(sw, planner.roomForAdjacencies(sw));
    planner.takeHosts(sw);
    this.fixtures.noteChange(sw, false);
    this.shortfalls.noteRead(agent);
  }

  private handOver({ sw, usesBundles, lesson, examiner }: Agent, dump: Dump, events: EngineEvent[]): void {
    this.handedOver.add(dump);
    this.fixtures.update(sw, events);
    events.push({
      type: "readBack",
      switch: sw,
      size: dump.size,
      entries: this.encoders[sw].entriesOf(dump),
      limits: examiner?.limitsIn(dump) ?? {},
      isAtomic: usesBundles,
      isRefusalMended: lesson?.outcome === "mended",
    });
  }

  private act(notice: Notice): void {
    const { setup } = this;
    if (notice.type === "read") void this.agents[notice.switch].read();
    else if (notice.type === "adopted") this.start(this.agents[notice.switch]);
    else if (notice.type === "limit") {
      const { name } = setup.topology.switches[notice.switch];
      const size = `${notice.size} ${notice.limit === "total" ? "slots" : `${notice.limit} entries`}`;
      setup.alarms.set("table-full", name, `${name} answered TABLE_FULL at ${size}, which is now taken as its limit`);
    } else setup.onNotice(notice);
  }

  private start(agent: Agent): void {
    const { dump, sw } = agent;
    // The switch may have gone, or come again, while its dump was being adopted.
    if (!dump || !this.handedOver.has(dump)) return;
    // Only now is it known how much room the entries leave.
    if (dump.size > 0) this.fixtures.planner.noteInstalled(sw, dump.flows);
    this.fixtures.update(sw, this.inbox);
    this.loop.wake();
    agent.start();
    if (this.setup.design.popularFromCounters === 0) return;
    this.popularity.count(sw, dump);
    this.setup.onBusiest(this.popularity.busiest());
  }

  private review(): void {
    const { engine, setup } = this;
    this.reviewedAt = seconds();
    reportEngine(engine, setup.alarms, setup.timers.rollout);
    this.mtuAlarms.report(setup.fabric.mtus, this.fixtures.planner.detours, engine.fib.tunnelled.size > 0);
    if (this.protection.isOutdated || this.agents.some(({ sw }) => this.isBlocked(sw) !== this.blocked.has(sw))) {
      this.isHealthNew = true;
      this.loop.wake();
    }
    for (const { sw, channel, table } of engine.switches) {
      const agent = this.agents[sw];
      setup.fabric.exits.setRoom(sw, this.fixtures.planner.roomForAdjacencies(sw));
      if (!channel.isFree || !agent.isIdle || table.outbox.length > 0 || engine.rollout.backlog(sw) > 0) continue;
      if (this.fixtures.planner.dropLeftovers(sw)) {
        this.fixtures.noteChange(sw, false);
        this.loop.wake();
      } else agent.deleteOldGroups();
      this.shortfalls.noteCaughtUp(agent, table.shed.size > 0);
    }
  }
}
