import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { type Logger, pino } from "pino";
import type { Connection } from "../../switch-driver/connection.js";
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
import { InputError, messageOf } from "../support/errors.js";
import { inSlices } from "../support/slices.js";
import { finish } from "../support/work.js";
import { linkName, type SwitchId, type Topology } from "../topology/topology.js";
import { type Churn, ChurnCounter } from "./churn.js";
import { type Config, checkRunnable } from "./config.js";
import { Discoverer } from "./discoverer.js";
import { type ControllerEvent, routeEvent } from "./events.js";
import { adjacenciesToKeep, keepStored, withAdjacencies } from "./fabric-memory.js";
import { restoredLayout, storedLayout } from "./layouts.js";
import { listenForSflow, listenForSwitches } from "./listeners.js";
import { logFault, reportLatePeers, reportPeers } from "./peer-alarms.js";
import { checkRoutes } from "./route-checks.js";
import { RouteSources, stageRoutes } from "./sources.js";
import { exitsOf, type RouteChange, Store, type StoredLayout } from "./store.js";
import { Switchboard } from "./switchboard.js";
import { shedReason, watcherOf } from "./waiting.js";

/** A write of at most this many routes goes ahead of bulk work, whether it waits or not. */
const SINGLE_CHANGES = 8;

/** A running controller. The API, the dashboard and the commands are all thin layers over this one object. */
export class Controller extends EventEmitter<{ event: [ControllerEvent] }> {
  readonly alarms = new Alarms();
  readonly packets: PacketCounts = { handled: 0, malformed: 0, rateLimited: 0, foreignLldp: 0 };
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
  private listener: Listener | undefined;
  private layout: StoredLayout | undefined;
  private awaitsSflow = false;
  private busiest: string[] = [];
  private discards: string[] = [];
  private readonly churnCounter = new ChurnCounter();
  private writes: Promise<unknown> = Promise.resolve();
  /** A new fabric takes the same connections over, which is no news. */
  private readonly reported = new WeakSet<Connection>();
  private remembering = Promise.resolve();

  private constructor(
    public config: Config,
    private readonly store: Store,
    readonly log: Logger,
  ) {
    super();
    this.setMaxListeners(0);
    this.sources = new RouteSources(store, {
      onChange: () => this.forwarding?.loop.wake(),
      onStatus: (peer) => this.onPeer(peer),
      onFault: (report) => logFault(log, report),
      onStranger: (address) => log.debug({ address }, "turned away a connection from an address that is not a peer"),
    });
    this.switchboard = new Switchboard(this.alarms, log);
    this.alarms.on("raised", (alarm) => {
      log.warn({ kind: alarm.kind, subject: alarm.subject }, alarm.message);
      this.emit("event", { type: "alarm", alarm, active: true });
    });
    this.alarms.on("cleared", (alarm) => {
      log.info({ kind: alarm.kind, subject: alarm.subject }, "alarm cleared");
      this.emit("event", { type: "alarm", alarm, active: false });
    });
  }

  static async start(config: Config, log: Logger = pino({ level: config.log }, process.stderr)): Promise<Controller> {
    const controller = new Controller(config, await Store.open(config.state), log);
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

  get openflowPort(): number {
    return this.listener?.port ?? 0;
  }

  get churn(): Churn {
    return this.churnCounter.total;
  }

  /** Applies a batch whole or not at all. It is on disk when this resolves. */
  changeRoutes(changes: readonly RouteChange[]): Promise<void> {
    return this.inTurn(async () => {
      await inSlices(checkRoutes(this, changes));
      if (this.discoverer?.promote(new Set(changes.flatMap(exitsOf)))) await this.rebuild(true);
      await this.sources.change(changes);
      if (changes.length <= SINGLE_CHANGES) this.putFirst(changes);
    });
  }

  checkRoutes(changes: readonly RouteChange[]): void {
    finish(checkRoutes(this, changes));
  }

  changeOverrides(change: (overrides: Overrides) => Overrides): Promise<void> {
    return this.inTurn(async () => {
      const overrides = change(this.fabric.overrides);
      await this.store.write("overrides", overrides);
      this.fabric.setOverrides(overrides);
    });
  }

  changeSettings(change: (own: Settings) => Settings): Promise<void> {
    return this.inTurn(async () => {
      const [before, own] = [this.settings, change(this.ownSettings)];
      checkRunnable(this.topology, withOverrides(this.config.settings, own));
      this.sources.checkFiles(withOverrides(this.config.settings, own));
      await this.store.write("settings", own);
      this.ownSettings = own;
      if (!isSameSettings(before, this.settings)) await this.rebuild(false);
    });
  }

  /** Takes up a new config, or throws and keeps the old. Listeners and the state folder change only with a restart. */
  reload(next: Config): Promise<void> {
    return this.inTurn(async () => {
      const before = this.config;
      if (!before.discover !== !next.discover) throw new InputError("discover is turned on or off only by a restart");
      const settings = withOverrides(next.settings, this.ownSettings);
      checkRunnable(next.topology, settings);
      const staged = await stageRoutes(next.routes, (message) => this.log.warn(message), settings);
      const differs = (...keys: (keyof Config)[]): boolean =>
        keys.some((key) => !isDeepStrictEqual(before[key], next[key]));
      await this.sources.checkRoom(staged);
      // This is the last step that can fail, and it changes nothing if it does.
      await this.setPeers(next);
      const isFabricNew = differs("topology", "discover");
      const mustRestart =
        differs("api", "state", "sflow") ||
        !isDeepStrictEqual({ ...before.openflow, packetInRate: 0 }, { ...next.openflow, packetInRate: 0 });
      this.alarms.set(
        "config",
        "restart",
        mustRestart && "changes to api, state, sflow, openflow.listen and openflow.tls take effect at the next restart",
      );
      const isRebuilt = isFabricNew || differs("settings", "popular", "timers");
      if (isRebuilt) await this.forwarding.stop();
      await this.sources.setFileRoutes(staged);
      this.config = {
        ...next,
        api: before.api,
        state: before.state,
        sflow: before.sflow,
        openflow: { ...before.openflow, packetInRate: next.openflow.packetInRate },
      };
      this.log.level = next.log;
      if (this.discoverer && next.discover) this.discoverer.settings = next.discover;
      this.fabric.retune(next.timers, next.openflow.packetInRate, next.mtu);
      if (isRebuilt) await this.rebuild(isFabricNew);
      else this.forwarding.notify({ type: "traffic", traffic: this.traffic });
    });
  }

  /** Resolves with whether the switches confirmed some route changes, or else everything, in time. */
  async confirmation(timeoutMs: number, changes?: readonly RouteChange[]): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    for (let forwarding: Forwarding | undefined; forwarding !== this.forwarding; await this.writes) {
      forwarding = this.forwarding;
      forwarding.notify({ type: "hurry" });
      if (changes) this.putFirst(changes);
      const isConfirmed = changes
        ? watcherOf(this.engine, changes, () => this.forwarding.loop.wake())
        : (): boolean => this.forwarding.isSettled && this.sourceState().awaited.length === 0;
      if (await forwarding.loop.until(isConfirmed, deadline - performance.now()))
        return !changes || !shedReason(this.engine, changes);
    }
    return false;
  }

  /** The prefixes that every switch routes itself under a design. */
  popular({ popularFromCounters }: Design): Prefix[] {
    return [...this.config.popular, ...(popularFromCounters > 0 ? this.busiest.map(parsePrefix) : [])];
  }

  sourceState({ isLive, routes } = this.engine): SourceState {
    return this.sources.state(this.config.timers, isLive, routes.hasAdopted);
  }

  /** Leaves the switches forwarding as they are. */
  async stop(): Promise<void> {
    await this.discoverer?.stop();
    await this.writes;
    this.switchboard.stop();
    this.collector?.stop();
    this.collector = undefined;
    this.fabric?.stop();
    await Promise.all([this.forwarding?.stop(), this.listener?.close()]);
    this.sources.stop();
    await this.remembering;
    await this.store.close();
  }

  private putFirst(changes: readonly RouteChange[]): void {
    this.forwarding.notify({ type: "urgent", prefixes: changes.map(({ prefix }) => prefix) });
  }

  /** Stores what nobody waits for, in the order in which it came. */
  private remember(write: () => Promise<void>): void {
    this.remembering = this.remembering
      .then(write)
      .catch((error) => this.alarms.set("store", "write", `the state could not be written: ${messageOf(error)}`));
  }

  /** Writes take their turn, so that the order on disk is the order in memory. */
  private inTurn<T>(write: () => Promise<T>): Promise<T> {
    const result = this.writes.then(write);
    this.writes = result.catch(() => {});
    return result;
  }

  private async begin(): Promise<void> {
    const { config, store, sources, log } = this;
    this.ownSettings = (await store.read("settings")) ?? {};
    this.layout = await store.read("layout");
    this.awaitsSflow = Boolean(config.sflow && this.layout?.busiest?.length);
    this.busiest = (await store.read("busiest")) ?? [];
    this.discards = (await store.read("discards")) ?? [];
    const readUnder = config.settings.exits === "nearest" ? config.settings : this.settings;
    await sources.setFileRoutes(await stageRoutes(config.routes, (message) => log.warn(message), readUnder));
    try {
      checkRunnable(this.topology, this.settings);
      sources.checkFiles(this.settings);
    } catch (error) {
      this.alarms.set(
        "config",
        "settings",
        `the settings given through the API no longer suit the config, and are set aside: ${messageOf(error)}`,
      );
      this.ownSettings = {};
    }
    for (const caution of cautionsOf(this.settings)) log.warn(caution);
    await sources.restore();
    await this.setPeers(config);
    if (config.discover) this.startDiscovery(config.discover, await store.read("discovered"));
    this.buildFabric(
      (await store.read("overrides")) ?? NO_OVERRIDES,
      await store.read("faults"),
      (await store.read("adjacencies")) ?? [],
    );
    this.buildForwarding();
    this.churnCounter.follow(this.forwarding, false);
    this.collector = await listenForSflow(this);
    this.listener = await listenForSwitches(this);
    log.info(
      { port: this.openflowPort, switches: this.topology.switches.length, prefixes: sources.rib.prefixes },
      "waiting for switches",
    );
  }

  private startDiscovery(settings: DiscoverySettings, stored: Discovered | undefined): void {
    const discoverer: Discoverer = new Discoverer(this, settings, stored, {
      rebuild: () => this.inTurn(async () => (discoverer.isRewired ? this.rebuild(true) : undefined)),
      store: (discovered) => {
        this.remember(() => this.store.write("discovered", discovered));
        return this.remembering;
      },
    });
    this.discoverer = discoverer;
    this.switchboard.discovery = discoverer.discovery;
  }

  private async setPeers(config: Config): Promise<void> {
    await this.sources.setPeers(config);
    reportPeers(this.alarms, this.sources.statuses());
  }

  private onPeer(peer: PeerStatus): void {
    this.log.info(peer, peer.fpm ? "FPM peer" : "BGP peer");
    reportPeers(this.alarms, this.sources.statuses());
    this.emit("event", { type: "peer", peer });
    this.forwarding?.notify({ type: "hurry" });
  }

  private async rebuild(withFabric: boolean): Promise<void> {
    await this.forwarding.stop();
    if (withFabric) {
      const [before, absences] = [this.fabric, this.fabric.absences()];
      before.stop();
      this.buildFabric(before.overrides, faultsOf(before), adjacenciesToKeep(before));
      this.fabric.recallAbsences(absences);
    } else this.discoverer?.follow(this.fabric);
    this.buildForwarding(!withFabric && this.engine.isLoaded);
    this.churnCounter.follow(this.forwarding, withFabric && this.discoverer !== undefined);
    this.emit("event", { type: "reconfigured" });
  }

  private buildFabric(overrides: Overrides, faults: Faults | undefined, adjacencies: string[]): void {
    const { timers, openflow, mtu } = this.config;
    const discovery = this.discoverer?.discovery;
    const topology = withAdjacencies(discovery?.topology() ?? this.config.topology, adjacencies);
    const report = (sw: SwitchId, connected: boolean, reason?: string): void => {
      this.log.info(
        { switch: topology.switches[sw].name, reason },
        connected ? "switch connected" : "switch disconnected",
      );
      this.emit("event", { type: "switch", switch: topology.switches[sw].name, connected, reason });
    };
    announceConnected(topology, this.sources.rib);
    this.fabric = new Fabric(topology, timers, openflow.packetInRate, mtu, this.alarms, this.packets, discovery)
      .on("attached", (sw, connection) => {
        if (!this.reported.has(connection)) report(sw, true);
        this.reported.add(connection);
      })
      .on("detached", (sw, reason) => report(sw, false, reason))
      .on("link", (link, state) =>
        this.emit("event", { type: "link", link: linkName(topology, topology.links[link]), state }),
      );
    this.fabric.setOverrides(overrides);
    if (faults) recallFaults(this.fabric, faults);
    keepStored(this.fabric, { faults, adjacencies }, (key, value) => this.remember(() => this.store.write(key, value)));
    this.discoverer?.follow(this.fabric);
    this.switchboard.setFabric(this.fabric);
  }

  private buildForwarding(wereLoaded = false): void {
    const { topology, fabric, sources, alarms, confirmed } = this;
    const design = designOf(topology, this.settings);
    this.forwarding = new Forwarding({
      topology,
      design,
      rib: sources.rib,
      timers: this.config.timers,
      layout: this.layout && restoredLayout(topology, this.layout),
      wereLoaded,
      idleAdjacencies: fabric.exits.idle,
      discards: this.discards.map(parsePrefix),
      fabric,
      alarms,
      pacers: topology.switches.map(({ dpid }) => this.switchboard.pacerOf(dpid)),
      sources: (engine) => {
        const state = this.sourceState(engine);
        reportLatePeers(alarms, engine.routes.hasAdopted ? state.late : [], this.config.timers.stale);
        return state;
      },
      onNotice: (notice) => this.onNotice(notice),
      onNews: (message) => this.log.info(message),
      onBusiest: (prefixes) => this.onBusiest(prefixes),
      onConfirmed: (sw, changes) =>
        confirmed.set(topology.switches[sw].name, (confirmed.get(topology.switches[sw].name) ?? 0) + changes),
    });
    this.forwarding.notify({ type: "popular", prefixes: this.popular(design) });
    this.forwarding.notify({ type: "attached", prefixes: this.discoverer?.attached() ?? [] });
    this.forwarding.notify({ type: "traffic", traffic: this.traffic });
  }

  private onNotice(notice: Notice): void {
    const { topology } = this.engine.fib;
    if (notice.type === "routesSkipped") this.emit("event", notice);
    else if (notice.type === "route") this.emit("event", routeEvent(topology, notice));
    else if (notice.type === "discards") {
      const discards = notice.prefixes.map(formatPrefix);
      if (discards.length + this.discards.length > 0) this.remember(() => this.store.write("discards", discards));
      this.discards = discards;
    } else if (notice.type === "layout") {
      const layout = storedLayout(topology, notice.layout);
      this.layout = layout;
      this.remember(() => this.store.write("layout", layout));
    }
  }

  private onBusiest(prefixes: readonly Prefix[]): void {
    // Counters that are all zero, as after a switch's restart, are no reason to forget what was popular.
    if (prefixes.length === 0) return;
    const busiest = prefixes.map(formatPrefix);
    this.busiest = busiest;
    this.remember(() => this.store.write("busiest", busiest));
    this.forwarding.notify({ type: "popular", prefixes: this.popular(this.engine.design) });
  }
}
