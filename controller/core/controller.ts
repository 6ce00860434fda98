import { EventEmitter } from "node:events";
import { isDeepStrictEqual } from "node:util";
import { type Logger, pino } from "pino";
import { type Listener, listen } from "../../switch-driver/listener.js";
import { Fib } from "../fib/fib.js";
import { formatPrefix, parsePrefix } from "../ip/text.js";
import { Alarms } from "../network/alarms.js";
import { Fabric, NO_OVERRIDES, type Overrides, type PacketCounts } from "../network/fabric/fabric.js";
import { Forwarding } from "../network/forwarding/forwarding.js";
import { cautionsOf, designOf } from "../planning/design.js";
import { announceConnected } from "../planning/exits.js";
import { type Settings, withDefaults } from "../planning/settings.js";
import { sum } from "../support/arrays.js";
import { InputError, JobError, messageOf } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import { Graph } from "../topology/graph.js";
import type { SwitchId } from "../topology/topology.js";
import { linkName, type Topology } from "../topology/topology.js";
import { type Config, checkRunnable } from "./config.js";
import type { ControllerEvent } from "./events.js";
import { restoredLayout, storedLayout } from "./layouts.js";
import { RouteSources, stageRoutes } from "./sources.js";
import { type RouteChange, Store, type StoredLayout } from "./store.js";
import { LiveSupply } from "./supply.js";
import { Switchboard } from "./switchboard.js";

/** Connections beyond one for each switch: for reconnects, and for strangers until they are turned away. */
const SPARE_CONNECTIONS = 256;

export function portError(error: unknown, what: string): unknown {
  const { code, address, port } = error as NodeJS.ErrnoException & { address?: string; port?: number };
  return code
    ? new JobError(
        `cannot listen for ${what} on ${address}:${port}: ${code === "EADDRINUSE" ? "the port is in use" : code}`,
      )
    : error;
}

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
  supply!: LiveSupply;
  /** The settings given through the API, which prevail over the config's. */
  ownSettings: Settings = {};
  /** What a viewer should know about where the routes come from. */
  notice: string | undefined;
  private listener: Listener | undefined;
  private layout: StoredLayout | undefined;
  private busiest: string[] = [];
  private earlierChurn = { flowMods: 0, unaggregatedFlowMods: 0 };
  private writes: Promise<unknown> = Promise.resolve();

  private constructor(
    public config: Config,
    private readonly store: Store,
    readonly log: Logger,
  ) {
    super();
    this.setMaxListeners(0);
    this.sources = new RouteSources(store);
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
    return this.config.topology;
  }

  get settings(): Settings {
    return { ...this.config.settings, ...this.ownSettings };
  }

  get openflowPort(): number {
    return this.listener?.port ?? 0;
  }

  /** The flow-mods made since the first tables, and what plain tables would have needed for the same changes. */
  get churn(): { flowMods: number; unaggregatedFlowMods: number } {
    return {
      flowMods: this.earlierChurn.flowMods + sum(this.forwarding.keeper.editor.flowMods),
      unaggregatedFlowMods: this.earlierChurn.unaggregatedFlowMods + sum(this.supply.baseline.flowMods),
    };
  }

  /** Applies a batch whole or not at all. It is on disk when this resolves. */
  changeRoutes(changes: readonly RouteChange[]): Promise<void> {
    return this.inTurn(() => {
      this.checkRoutes(changes);
      return this.sources.change(changes);
    });
  }

  checkRoutes(changes: readonly RouteChange[]): void {
    if (this.sources.rib.prefixes + changes.filter(({ exit }) => exit !== undefined).length > LIMITS.prefixes)
      throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
    for (const { prefix, exit } of changes) {
      const doubt = exit !== undefined && this.supply.feed.selector.doubt(exit);
      if (doubt) throw new InputError(doubt, formatPrefix(prefix));
    }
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
      checkRunnable(this.topology, { ...this.config.settings, ...own });
      await this.store.write("settings", own);
      this.ownSettings = own;
      if (!isDeepStrictEqual(withDefaults(before), withDefaults(this.settings))) await this.rebuild(false);
    });
  }

  /** Takes up a new config, or throws and keeps the old. Listeners and the state folder change only with a restart. */
  reload(next: Config): Promise<void> {
    return this.inTurn(async () => {
      const before = this.config;
      checkRunnable(next.topology, { ...next.settings, ...this.ownSettings });
      const staged = await stageRoutes(next.routes, (message) => this.log.warn(message));
      const differs = (...keys: (keyof Config)[]): boolean =>
        keys.some((key) => !isDeepStrictEqual(before[key], next[key]));
      await this.startBgp(next).catch(async (error) => {
        await this.startBgp(before);
        throw error;
      });
      const isFabricNew = differs("topology");
      const mustRestart =
        differs("api", "state") ||
        !isDeepStrictEqual({ ...before.openflow, packetInRate: 0 }, { ...next.openflow, packetInRate: 0 });
      this.alarms.set(
        "config",
        "restart",
        mustRestart && "changes to api, state, openflow.listen and openflow.tls take effect at the next restart",
      );
      const isRebuilt = isFabricNew || differs("settings", "popular", "timers");
      if (isRebuilt) await this.forwarding.stop();
      await this.sources.setFileRoutes(staged);
      this.config = {
        ...next,
        api: before.api,
        state: before.state,
        openflow: { ...before.openflow, packetInRate: next.openflow.packetInRate },
      };
      this.log.level = next.log;
      this.fabric.retune(next.timers, next.openflow.packetInRate);
      if (isRebuilt) await this.rebuild(isFabricNew);
    });
  }

  /** Resolves with whether the switches confirmed some route changes, or else everything, in time. */
  async confirmation(timeoutMs: number, changes?: readonly RouteChange[]): Promise<boolean> {
    const deadline = performance.now() + timeoutMs;
    for (let forwarding: Forwarding | undefined; forwarding !== this.forwarding; await this.writes) {
      forwarding = this.forwarding;
      forwarding.hurry();
      const isConfirmed = changes ? this.watcherOf(changes) : (): boolean => this.forwarding.isSettled;
      if (await forwarding.loop.until(isConfirmed, deadline - performance.now())) return true;
    }
    return false;
  }

  /** Leaves the switches forwarding as they are. */
  async stop(): Promise<void> {
    await this.writes;
    this.switchboard.stop();
    this.fabric?.stop();
    await Promise.all([this.forwarding?.stop(), this.listener?.close()]);
    this.sources.stop();
    await this.store.close();
  }

  private watcherOf(changes: readonly RouteChange[]): () => boolean {
    const { forwarding, sources } = this;
    const { fib, editor } = forwarding.keeper;
    let next = 0;
    return () => {
      if (!forwarding.isLoaded) return false;
      while (
        next < changes.length &&
        !sources.rib.isChanging(changes[next].prefix) &&
        !editor.scope.isUnsettled(fib.trie.covering(changes[next].prefix))
      )
        next++;
      return next === changes.length;
    };
  }

  /** Writes take their turn, so that the order on disk is the order in memory. */
  private inTurn<T>(write: () => Promise<T>): Promise<T> {
    const result = this.writes.then(write);
    this.writes = result.catch(() => {});
    return result;
  }

  private async begin(): Promise<void> {
    const { config, store, sources, switchboard, log } = this;
    this.ownSettings = (await store.read("settings")) ?? {};
    this.layout = await store.read("layout");
    this.busiest = (await store.read("busiest")) ?? [];
    try {
      checkRunnable(this.topology, this.settings);
    } catch (error) {
      this.alarms.set(
        "config",
        "settings",
        `the settings given through the API no longer suit the config, and are set aside: ${messageOf(error)}`,
      );
      this.ownSettings = {};
    }
    for (const caution of cautionsOf(this.settings)) log.warn(caution);
    await sources.setFileRoutes(await stageRoutes(config.routes, (message) => log.warn(message)));
    await sources.restore();
    await this.startBgp(config);
    this.buildFabric((await store.read("overrides")) ?? NO_OVERRIDES);
    this.buildForwarding();
    this.listener = await listen({
      ...config.openflow.listen,
      tls: config.openflow.tls,
      maxConnections: LIMITS.switches + SPARE_CONNECTIONS,
      timers: { idleMs: 5000, replyMs: 1000 * config.timers.reply },
      onSwitch: (connection) => void switchboard.admit(connection),
      onRejected: (remote, reason) => switchboard.rejected(remote, reason),
    }).catch((error) => Promise.reject(portError(error, "OpenFlow")));
    log.info(
      { port: this.openflowPort, switches: this.topology.switches.length, prefixes: sources.rib.prefixes },
      "waiting for switches",
    );
  }

  private startBgp({ bgp, timers }: Config): Promise<void> {
    return this.sources
      .setBgp(
        bgp,
        timers.sources,
        (peer) => {
          const isLost = peer.state !== "established" && peer.lastError !== undefined;
          this.log.info(peer, "BGP peer");
          this.alarms.set("peer", peer.address, isLost && `BGP peer ${peer.address} is down: ${peer.lastError}`);
          this.emit("event", { type: "peer", peer });
          this.forwarding?.hurry();
        },
        (address) => this.log.debug({ address }, "turned away a BGP connection from an address that is not a peer"),
      )
      .then(() => {
        for (const { kind, subject } of this.alarms.list())
          if (kind === "peer" && !bgp?.peers.some(({ address }) => address === subject))
            this.alarms.set(kind, subject, undefined);
      })
      .catch((error) => Promise.reject(portError(error, "BGP")));
  }

  private async rebuild(withFabric: boolean): Promise<void> {
    await this.forwarding.stop();
    this.earlierChurn = this.churn;
    if (withFabric) {
      this.fabric.stop();
      this.buildFabric(this.fabric.overrides);
    }
    this.buildForwarding();
    this.emit("event", { type: "reconfigured" });
  }

  private buildFabric(overrides: Overrides): void {
    const { topology, timers, openflow } = this.config;
    const report = (sw: SwitchId, connected: boolean, reason?: string): void => {
      this.log.info(
        { switch: topology.switches[sw].name, reason },
        connected ? "switch connected" : "switch disconnected",
      );
      this.emit("event", { type: "switch", switch: topology.switches[sw].name, connected, reason });
    };
    announceConnected(topology, this.sources.rib);
    this.fabric = new Fabric(topology, timers, openflow.packetInRate, this.alarms, this.packets)
      .on("attached", (sw) => report(sw, true))
      .on("detached", (sw, reason) => report(sw, false, reason))
      .on("link", (link, state) =>
        this.emit("event", { type: "link", link: linkName(topology, topology.links[link]), state }),
      );
    this.fabric.setOverrides(overrides);
    this.switchboard.setFabric(this.fabric);
  }

  private buildForwarding(): void {
    const { topology, fabric, sources, alarms, confirmed } = this;
    const design = designOf(topology, this.settings);
    const fib = new Fib(topology, design.routing(Graph.of(topology, fabric.linkCost)));
    const remember = (write: Promise<void>): void =>
      void write.catch((error) => alarms.set("store", "write", `the state could not be written: ${messageOf(error)}`));
    this.supply = new LiveSupply({
      sources,
      fib,
      fabric,
      settings: withDefaults(this.settings),
      popular: this.config.popular,
      busiest: design.popularFromCounters > 0 ? this.busiest.map(parsePrefix) : [],
      isLive: () => this.forwarding.isLive,
      emit: (event) => this.emit("event", event),
      onBusiest: (prefixes) => {
        this.busiest = prefixes.map(formatPrefix);
        remember(this.store.write("busiest", this.busiest));
      },
    });
    this.forwarding = new Forwarding({
      fib,
      fabric,
      design,
      alarms,
      routes: this.supply,
      pacers: topology.switches.map(({ dpid }) => this.switchboard.pacerOf(dpid)),
      timers: this.config.timers,
      layout: this.layout && restoredLayout(topology, this.layout),
      onLayout: (layout) => {
        this.layout = storedLayout(topology, layout);
        remember(this.store.write("layout", this.layout));
      },
      onConfirmed: (sw, changes) =>
        confirmed.set(topology.switches[sw].name, (confirmed.get(topology.switches[sw].name) ?? 0) + changes),
    });
    sources.rib.onChange = () => this.forwarding.loop.wake();
  }
}
