import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { type Logger, pino } from "pino";
import type { Listener } from "../../switch-driver/listener.js";
import type { Design } from "../engine/design.js";
import type { Engine } from "../engine/engine.js";
import type { Notice, SourceState } from "../engine/events.js";
import { announceConnected } from "../engine/routes/connected.js";
import type { Traffic } from "../fib/traffic.js";
import type { Prefix } from "../ip/prefix.js";
import { formatPrefix, parsePrefix } from "../ip/text.js";
import { Alarms } from "../network/alarms.js";
import type { Discovered } from "../network/discovery/discovery.js";
import type { DiscoverySettings } from "../network/discovery/settings.js";
import { Fabric, NO_OVERRIDES, type Overrides } from "../network/fabric/fabric.js";
import { type Faults, faultsOf, recallFaults } from "../network/fabric/faults.js";
import type { PacketCounts } from "../network/fabric/packet-ins.js";
import { Forwarding } from "../network/forwarding/forwarding.js";
import type { Collector } from "../network/sflow/collector.js";
import { cautionsOf, designOf } from "../planning/design.js";
import { isSameSettings, type Settings, withOverrides } from "../planning/settings.js";
import type { PeerStatus } from "../routes/live-peer.js";
import { seconds } from "../support/clock.js";
import { InputError, messageOf } from "../support/errors.js";
import { inSlices } from "../support/slices.js";
import { Turns } from "../support/turns.js";
import { finish } from "../support/work.js";
import type { Topology } from "../topology/topology.js";
import { type Churn, ChurnCounter } from "./churn.js";
import { openCluster } from "./cluster/joining.js";
import type { Member } from "./cluster/member.js";
import { type Config, checkRunnable } from "./config.js";
import { Discoverer } from "./discoverer.js";
import { type ControllerEvent, routeEvent } from "./events.js";
import { adjacenciesToKeep, keepStored, withAdjacencies } from "./fabric-memory.js";
import { restoredLayout, storedLayout } from "./layouts.js";
import { listenForSflow, listenForSwitches } from "./listeners.js";
import { Memory } from "./memory.js";
import { logFault, reportLatePeers, reportPeers, reportShortTables } from "./peer-alarms.js";
import { Reporter } from "./reporter.js";
import { checkRoutes } from "./route-checks.js";
import { RouteSources, stageRoutes } from "./sources.js";
import { type Documents, exitsOf, type RouteChange, type Storage, Store } from "./store.js";
import { Switchboard } from "./switchboard.js";
import { confirmedHere } from "./waiting.js";

/** A write of at most this many routes goes ahead of bulk work, whether it waits or not. */
const SINGLE_CHANGES = 8;

/** A running controller. The API, the dashboard and the commands are all thin layers over this one object. */
export class Controller extends EventEmitter<{ event: [ControllerEvent] }> {
  readonly alarms = new Alarms();
  readonly packets: PacketCounts = { handled: 0, malformed: 0, rateLimited: 0, foreignLldp: 0 };
  /** Writes take their turn, so that the order on disk is the order in memory. */
  readonly writes = new Turns();
  readonly startedAt = new Date();
  readonly sources: RouteSources;
  readonly switchboard: Switchboard;
  /** By switch name: the flow-mods and group-mods that it has confirmed. */
  readonly confirmed = new Map<string, number>();
  fabric!: Fabric;
  forwarding!: Forwarding;
  /** The settings given through the API, which prevail over the config's. */
  ownSettings: Settings = {};
  /** What a viewer should know about where the routes come from. */
  notice: string | undefined;
  collector: Collector | undefined;
  discoverer: Discoverer | undefined;
  cluster: Member | undefined;
  /** Those with which the engine was made. A follower has the leader's. */
  engineSettings: Settings = {};
  private listener: Listener | undefined;
  private store!: Storage;
  private memory!: Memory;
  private awaitsSflow = false;
  private readonly churnCounter = new ChurnCounter();
  private readonly reporter = new Reporter(this);
  private isStopping = false;

  private constructor(
    public config: Config,
    readonly log: Logger,
  ) {
    super();
    this.setMaxListeners(0);
    this.sources = new RouteSources({
      onChange: () => this.forwarding?.noteRoutes(),
      onStatus: (peer) => this.onPeer(peer),
      onFault: (report) => logFault(log, report),
      onStranger: (address) => log.debug({ address }, "turned away a connection from an address that is not a peer"),
    });
    this.switchboard = new Switchboard(this.alarms, log);
  }

  static async start(config: Config, log: Logger = pino({ level: config.log }, process.stderr)): Promise<Controller> {
    const controller = new Controller(config, log);
    try {
      await controller.begin();
    } catch (error) {
      await controller.stop();
      throw error;
    }
    return controller;
  }

  get topology(): Topology {
    return this.fabric?.topology ?? this.config.topology;
  }

  get settings(): Settings {
    return withOverrides(this.config.settings, this.ownSettings);
  }

  get engine(): Engine {
    return this.forwarding.engine;
  }

  /** The config's file stands until sFlow has shown what the traffic is, unless a stored layout may know better. */
  get traffic(): Traffic {
    return this.collector?.traffic ?? (this.awaitsSflow ? [] : this.config.traffic);
  }

  get isTrafficAwaited(): boolean {
    return this.config.sflow !== undefined && !this.collector?.traffic;
  }

  get openflowPort(): number {
    return this.listener?.port ?? 0;
  }

  /** Whether every switch in service has confirmed every change so far, whoever owns it. */
  get isSettled(): boolean {
    return this.forwarding.isSettled && this.cluster?.overview.areOthersIdle !== false;
  }

  get isReady(): boolean {
    return this.cluster?.overview.isReady ?? this.forwarding.isReady;
  }

  get churn(): Churn {
    return this.churnCounter.total;
  }

  /** Applies a batch whole or not at all. It is on disk when this resolves. */
  changeRoutes(changes: readonly RouteChange[]): Promise<void> {
    return this.writes.take(async () => {
      await inSlices(checkRoutes(this, changes));
      if (this.discoverer?.promote(new Set(changes.flatMap(exitsOf)))) await this.rebuild(true);
      await this.store.writeRoutes(changes);
      // A cluster's store hands every write to every member, this one too.
      if (this.cluster) return;
      await this.sources.apply(changes);
      this.putFewFirst(changes);
    });
  }

  checkRoutes(changes: readonly RouteChange[]): void {
    finish(checkRoutes(this, changes));
  }

  changeOverrides(change: (overrides: Overrides) => Overrides): Promise<void> {
    return this.writes.take(async () => {
      let { overrides } = this.fabric;
      await this.store.update("overrides", (stored = this.fabric.overrides) => {
        overrides = change(stored);
        return overrides;
      });
      if (!this.cluster) this.fabric.setOverrides(overrides);
    });
  }

  changeSettings(change: (own: Settings) => Settings): Promise<void> {
    return this.writes.take(async () => {
      let own = this.ownSettings;
      await this.store.update("settings", (stored = this.ownSettings) => {
        own = change(stored);
        this.checkSettings(own);
        return own;
      });
      if (!this.cluster) this.setOwnSettings(own);
      await this.followSettings();
    });
  }

  /** Takes up a new config, or throws and keeps the old. Listeners and the state folder change only with a restart. */
  reload(next: Config): Promise<void> {
    return this.writes.take(async () => {
      const before = this.config;
      if (!before.discover !== !next.discover) throw new InputError("discover is turned on or off only by a restart");
      const settings = withOverrides(next.settings, this.ownSettings);
      checkRunnable(next.topology, settings);
      const staged = await stageRoutes(next.routes, (message) => this.log.warn(message), settings, next.floatingRoutes);
      const differs = (...keys: (keyof Config)[]): boolean =>
        keys.some((key) => !isDeepStrictEqual(before[key], next[key]));
      const isFabricNew = differs("topology", "discover");
      const isRebuilt = isFabricNew || differs("settings", "popular", "timers");
      if (isRebuilt && this.cluster?.etcdFault)
        throw new InputError("a member can join again with a new config only while it reaches etcd");
      await this.sources.checkRoom(staged);
      // This is the last step that can fail, and it changes nothing if it does.
      await this.setPeers(next);
      const mustRestart =
        differs("api", "state", "cluster", "sflow") ||
        !isDeepStrictEqual({ ...before.openflow, packetInRate: 0 }, { ...next.openflow, packetInRate: 0 });
      this.alarms.set(
        "config",
        "restart",
        mustRestart &&
          "changes to api, state, cluster, sflow, openflow.listen and openflow.tls take effect at the next restart",
      );
      if (isRebuilt) await this.stopForwarding();
      await this.sources.setFileRoutes(staged);
      this.config = {
        ...next,
        api: before.api,
        state: before.state,
        cluster: before.cluster,
        sflow: before.sflow,
        openflow: { ...before.openflow, packetInRate: next.openflow.packetInRate },
      };
      this.log.level = next.log;
      if (this.discoverer && next.discover) this.discoverer.settings = next.discover;
      this.fabric.retune(next.timers, next.openflow.packetInRate, next.mtu);
      if (isRebuilt) await this.rebuild(isFabricNew);
      else this.tellTraffic();
    });
  }

  /** Resolves with whether the switches confirmed some route changes, or else everything, in time. */
  confirmation(timeoutMs: number, changes?: readonly RouteChange[]): Promise<boolean> {
    const prefixes = changes?.map(({ prefix }) => prefix);
    return this.cluster?.inquiries.confirmation(timeoutMs, prefixes) ?? confirmedHere(this, timeoutMs, prefixes);
  }

  putFewFirst(changes: readonly RouteChange[]): void {
    if (changes.length <= SINGLE_CHANGES)
      this.forwarding?.notify({ type: "urgent", prefixes: changes.map(({ prefix }) => prefix) });
  }

  /** Takes up what any member of a cluster has stored. */
  takeDocuments({ overrides = NO_OVERRIDES, settings = {} }: Partial<Documents>): void {
    if (!this.fabric) return;
    if (!isDeepStrictEqual(overrides, this.fabric.overrides)) this.fabric.setOverrides(overrides);
    if (!isDeepStrictEqual(settings, this.ownSettings)) {
      this.setOwnSettings(settings);
      void this.writes.take(() => this.followSettings());
    }
    if (!this.cluster?.isLeader) void this.memory.recall();
  }

  /** Gives a member an engine with some settings and, if they are given, with these adjacencies and no others. */
  conformTo(settings: Settings, adjacencies?: readonly string[]): Promise<void> {
    this.cluster?.pause();
    return this.writes.take(() => this.rebuild(adjacencies !== undefined, settings, adjacencies));
  }

  /** The prefixes that every switch routes itself under a design. */
  popular({ popularFromCounters }: Design): Prefix[] {
    return [...this.config.popular, ...(popularFromCounters > 0 ? this.memory.busiest.map(parsePrefix) : [])];
  }

  sourceState({ isLive, isDeciding, routes } = this.engine): SourceState {
    return this.sources.state(this.config.timers, isLive && isDeciding, isDeciding && routes.hasAdopted);
  }

  /** Leaves the switches forwarding as they are. */
  async stop(): Promise<void> {
    await this.discoverer?.stop();
    this.isStopping = true;
    await this.writes.done;
    await this.cluster?.stop();
    this.switchboard.stop();
    this.collector?.stop();
    this.collector = undefined;
    this.fabric?.stop();
    await Promise.all([this.forwarding?.stop(), this.listener?.close()]);
    this.sources.stop();
    await this.memory?.written;
    await this.store?.close();
  }

  /** Takes up the settings given through the API, unless they do not suit the config. */
  private setOwnSettings(own: Settings): void {
    try {
      this.checkSettings(own);
      this.ownSettings = own;
      this.alarms.set("config", "settings", undefined);
    } catch (error) {
      const message = `the settings given through the API no longer suit the config, and are set aside: ${messageOf(error)}`;
      this.alarms.set("config", "settings", message);
      this.ownSettings = {};
    }
  }

  private checkSettings(own: Settings): void {
    checkRunnable(this.topology, withOverrides(this.config.settings, own));
    this.sources.checkFiles(withOverrides(this.config.settings, own));
  }

  /** A follower gets its new engine when the leader has one. */
  private async followSettings(): Promise<void> {
    if (this.cluster?.isLeader !== false && !isSameSettings(this.engineSettings, this.settings))
      await this.rebuild(false);
  }

  private async begin(): Promise<void> {
    const { config, sources, log } = this;
    if (config.cluster) this.cluster = await openCluster(this, config.cluster);
    const store = this.cluster?.store ?? (await Store.open(config.state));
    this.store = store;
    this.memory = new Memory(store, this.alarms);
    this.memory.housekeeping = this.cluster?.housekeeping;
    if (this.cluster) this.switchboard.seater = (sw, connection) => this.cluster?.mastership?.seat(sw, connection);
    await this.cluster?.store.sync();
    this.ownSettings = (await store.read("settings")) ?? {};
    await this.memory.recall();
    this.awaitsSflow = Boolean(config.sflow && this.memory.layout?.busiest?.length);
    const readUnder = config.settings.exits === "nearest" ? config.settings : this.settings;
    const staged = await stageRoutes(config.routes, (message) => log.warn(message), readUnder, config.floatingRoutes);
    await sources.setFileRoutes(staged);
    this.setOwnSettings(this.ownSettings);
    for (const caution of cautionsOf(this.settings)) log.warn(caution);
    if (store instanceof Store) await sources.restore(store);
    await this.setPeers(config);
    if (config.discover) this.startDiscovery(config.discover, await store.read("discovered"));
    this.buildFabric(
      (await store.read("overrides")) ?? NO_OVERRIDES,
      await store.read("faults"),
      (await store.read("adjacencies")) ?? [],
    );
    this.buildForwarding(this.settings);
    this.churnCounter.follow(this.forwarding, false);
    this.collector = await listenForSflow(this);
    this.listener = await listenForSwitches(this);
    await this.cluster?.start();
    log.info(
      { port: this.openflowPort, switches: this.topology.switches.length, prefixes: sources.rib.prefixes },
      "waiting for switches",
    );
  }

  private startDiscovery(settings: DiscoverySettings, stored: Discovered | undefined): void {
    const discoverer: Discoverer = new Discoverer(this, settings, stored, {
      rebuild: () => this.writes.take(async () => (discoverer.isRewired ? this.rebuild(true) : undefined)),
      store: (discovered) => this.memory.keep("discovered", discovered),
    });
    this.discoverer = discoverer;
    this.switchboard.discovery = discoverer.discovery;
  }

  private async setPeers(config: Config): Promise<void> {
    await this.sources.setPeers(config);
    reportPeers(this.alarms, this.sources.statuses());
  }

  private onPeer(peer: PeerStatus): void {
    if (this.cluster?.isLeader === false) this.sources.doubtLostPeers();
    this.log.info(peer, peer.fpm ? "FPM peer" : "BGP peer");
    reportPeers(this.alarms, this.sources.statuses());
    this.reporter.report({ type: "peer", peer });
    this.forwarding?.notify({ type: "hurry" });
  }

  private stopForwarding(): Promise<void> {
    this.cluster?.pause();
    return this.forwarding.stop();
  }

  private async rebuild(withFabric: boolean, settings = this.settings, adjacencies?: readonly string[]): Promise<void> {
    if (this.isStopping && this.cluster) return;
    await this.stopForwarding();
    if (withFabric) {
      const [before, absences] = [this.fabric, this.fabric.absences()];
      before.stop();
      this.buildFabric(before.overrides, faultsOf(before), [...(adjacencies ?? adjacenciesToKeep(before))]);
      this.fabric.recallAbsences(absences);
    } else this.discoverer?.follow(this.fabric);
    this.buildForwarding(settings, !withFabric && !this.cluster && this.engine.isLoaded);
    this.churnCounter.follow(this.forwarding, withFabric && this.discoverer !== undefined);
    this.reporter.report({ type: "reconfigured" });
  }

  private buildFabric(overrides: Overrides, faults: Faults | undefined, adjacencies: string[]): void {
    const { timers, openflow, mtu } = this.config;
    const discovery = this.discoverer?.discovery;
    const topology = withAdjacencies(discovery?.topology() ?? this.config.topology, adjacencies);
    announceConnected(topology, this.sources.rib);
    this.fabric = new Fabric(topology, timers, openflow.packetInRate, mtu, this.alarms, this.packets, discovery);
    this.reporter.follow(this.fabric);
    this.fabric.setOverrides(overrides);
    if (faults) recallFaults(this.fabric, faults);
    keepStored(this.fabric, { faults, adjacencies }, (key, value) => void this.memory.keep(key, value));
    this.discoverer?.follow(this.fabric);
    this.switchboard.setFabric(this.fabric);
  }

  private buildForwarding(settings: Settings, wereLoaded = false): void {
    const { topology, fabric, sources, alarms, confirmed, memory, cluster } = this;
    const design = designOf(topology, settings);
    this.engineSettings = settings;
    this.forwarding = new Forwarding({
      topology,
      design,
      rib: sources.rib,
      timers: this.config.timers,
      layout: memory.layout && restoredLayout(topology, memory.layout),
      member: cluster?.id,
      wereLoaded,
      idleAdjacencies: fabric.exits.idle,
      discards: memory.discards.map(parsePrefix),
      upstreams: memory.upstreamsIn(topology),
      fabric,
      alarms,
      pacers: topology.switches.map(({ dpid }) => this.switchboard.pacerOf(dpid)),
      sources: (engine) => {
        const state = this.sourceState(engine);
        reportLatePeers(
          alarms,
          engine.isDeciding && engine.routes.hasAdopted ? state.late : [],
          this.config.timers.stale,
        );
        reportShortTables(alarms, engine.isDeciding ? sources.expected.review(seconds()) : []);
        return state;
      },
      awaitsTable: () => sources.expected.review(seconds()).length > 0,
      onNotice: (notice) => this.onNotice(notice),
      onUpstreams: (upstreams) => memory.keepUpstreams(this.engine.fib.topology, upstreams),
      onStep: () => cluster?.afterStep(),
      onNews: (message) => this.log.info(message),
      onBusiest: (prefixes) => this.onBusiest(prefixes),
      onConfirmed: (sw, changes) =>
        confirmed.set(topology.switches[sw].name, (confirmed.get(topology.switches[sw].name) ?? 0) + changes),
    });
    this.forwarding.notify({ type: "popular", prefixes: this.popular(design) });
    this.forwarding.notify({ type: "attached", prefixes: this.discoverer?.attached() ?? [] });
    this.tellTraffic();
    cluster?.resume();
  }

  private tellTraffic(): void {
    this.forwarding.notify({ type: "traffic", traffic: this.traffic, isAwaited: this.isTrafficAwaited });
  }

  private onNotice(notice: Notice): void {
    const { topology } = this.engine.fib;
    if (notice.type === "routesSkipped") this.reporter.report(notice);
    else if (notice.type === "route") this.reporter.report(routeEvent(topology, notice));
    else if (notice.type === "discards") {
      const discards = notice.prefixes.map(formatPrefix);
      if (discards.length + this.memory.discards.length > 0) void this.memory.keep("discards", discards);
    } else if (notice.type === "layout") void this.memory.keep("layout", storedLayout(topology, notice.layout));
    else this.cluster?.act(notice);
  }

  private onBusiest(prefixes: readonly Prefix[]): void {
    // Counters that are all zero, as after a switch's restart, are no reason to forget what was popular.
    if (prefixes.length === 0) return;
    void this.memory.keep("busiest", prefixes.map(formatPrefix));
    this.forwarding.notify({ type: "popular", prefixes: this.popular(this.engine.design) });
  }
}
