import { isDeepStrictEqual } from "node:util";
import type { ExitHealth } from "../engine/routes/selection.js";
import type { Prefix } from "../ip/prefix.js";
import { formatAddress } from "../ip/text.js";
import { type Discovered, Discovery, type DiscoverySetup } from "../network/discovery/discovery.js";
import type { DiscoverySettings } from "../network/discovery/settings.js";
import type { Fabric } from "../network/fabric/fabric.js";
import { switchesIn } from "../planning/design.js";
import { withDefaults } from "../planning/settings.js";
import { seconds } from "../support/clock.js";
import { withoutAdjacencies } from "../topology/adjacencies.js";
import { addressNamed } from "../topology/host-names.js";
import { isForFoundHosts } from "../topology/topology.js";
import type { Controller } from "./controller.js";
import { DISCOVERED_SOURCE, HostRoutes } from "./host-routes.js";

/** All in rounds of `timers.probe`. */
const TICK = 0.1;
/** Changes of wiring come in bursts, which are taken up together once they pause, or have gone on for this long. */
const GATHER = { pause: 0.15, longest: 1 };
/** Each new exit deals a spread table out anew, so hosts are left to finish appearing. */
const SPREAD_PAUSE = 2;
/** How long hosts are kept waiting for the switches to follow a change of wiring. */
const INSTALLING = 5;
/** An engine that is starting is given a round, and a second for so many routes, before it is replaced by the next. */
const ROUTES_A_SECOND = 20_000;

export interface DiscovererHooks {
  /** Makes a new fabric and engine, if `isRewired` still says so when its turn comes. */
  rebuild(): Promise<void>;
  store(discovered: Discovered): Promise<void>;
}

/** Brings what discovery finds into a running controller: as routes, as a new topology, and into the store. */
export class Discoverer implements DiscoverySetup {
  readonly discovery: Discovery;
  private readonly routes: HostRoutes;
  private readonly stale = { wiring: false, hosts: false, store: false };
  /** When the wiring first and last differed from the topology in use, if it does. */
  private rewired: { readonly first: number; last: number } | undefined;
  private builtAt = -Infinity;
  private hostsChangedAt = -Infinity;
  private roundAt = -Infinity;
  private searchExit: string | undefined;
  private hasInstalled = false;
  private storing: Promise<void> | undefined;
  private rebuilding: Promise<void> | undefined;
  private isStopped = false;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly controller: Controller,
    public settings: DiscoverySettings,
    stored: Discovered | undefined,
    private readonly hooks: DiscovererHooks,
  ) {
    this.routes = new HostRoutes(controller.sources.rib);
    this.discovery = new Discovery(this, stored);
  }

  get timers(): DiscoverySetup["timers"] {
    return this.controller.config.timers;
  }

  /** Whether the topology in use is out of date. */
  get isRewired(): boolean {
    return !isDeepStrictEqual(this.discovery.topology(), withoutAdjacencies(this.controller.topology));
  }

  /** The switches and exits that the operator has named, and that have not been found. */
  awaited(): string[] {
    const { switches, exits } = this.controller.topology;
    const { stated } = this.settings;
    const present = new Set([...switches, ...exits].map(({ name }) => name));
    const named = [...stated.switches, ...stated.exits].map(({ name }) => name);
    return [...new Set([...named, ...switchesIn(this.controller.settings)])].filter((name) => !present.has(name));
  }

  attached(): Prefix[] {
    return this.routes.attached();
  }

  /** Whether a next hop is one that discovery may yet find. */
  mayFind(nextHop: string): boolean {
    const address = addressNamed(nextHop);
    const { exits, hosts } = this.settings.stated;
    return address ? this.discovery.map.mayBeHost(address) : [...exits, ...hosts].some(({ name }) => name === nextHop);
  }

  /** Makes exits of the known hosts among some next hops. Returns whether that takes a new topology. */
  promote(nextHops: Iterable<string>): boolean {
    this.discovery.nextHops.promote(this.addressesOf(nextHops));
    return (this.stale.wiring || this.rewired !== undefined) && this.isRewired;
  }

  /** Call it with each new fabric and after each change of settings, before there is an engine for them. */
  follow(fabric: Fabric): void {
    const before = this.discovery.map;
    this.discovery.follow(fabric);
    this.renewRoutes([]);
    if (fabric.topology !== before?.topology) {
      const { switches, links } = fabric.topology;
      const nextHops = this.discovery.nextHops.list().length;
      this.controller.log.info({ switches: switches.length, links: links.length, nextHops }, "discovered so far");
    }
    this.builtAt = seconds();
    this.rewired = undefined;
    this.stale.wiring = true;
    this.hasInstalled = false;
    clearInterval(this.timer);
    if (!this.isStopped) this.timer = setInterval(() => this.tick(seconds()), 1000 * TICK * this.timers.probe);
  }

  async stop(): Promise<void> {
    this.isStopped = true;
    clearInterval(this.timer);
    this.discovery.roster.stop();
    await this.storing;
    if (this.stale.store) await this.hooks.store(this.discovery.stored());
  }

  readonly changed = (what: "wiring" | "hosts"): void => {
    this.stale[what] = this.stale.store = true;
  };

  readonly isInstalled = (): boolean => {
    const { probe } = this.timers;
    this.hasInstalled ||= this.controller.forwarding.isSettled || seconds() - this.builtAt > INSTALLING * probe;
    return this.hasInstalled && !this.rewired && !this.stale.wiring;
  };

  readonly isRouted = (address: Prefix): boolean => {
    const { sources, engine } = this.controller;
    for (const { prefix, paths } of sources.rib.covering(address)) {
      const best = engine.routes.selector.select(prefix, paths);
      if (best) return best.path.source.name !== DISCOVERED_SOURCE.name;
    }
    return false;
  };

  readonly complain = (subject: string, message: string): void =>
    this.controller.switchboard.complain("discovery", subject, message);

  private tick(now: number): void {
    const { stale, discovery } = this;
    if (stale.wiring) this.noteWiring(now);
    discovery.tick(now);
    const isRound = now - this.roundAt >= this.timers.probe;
    if (isRound) this.roundAt = now;
    if (stale.hosts) this.hostsChangedAt = now;
    if (stale.hosts || isRound) {
      stale.hosts = false;
      this.reviewNextHops(now, isRound);
      this.announceHosts();
    }
    if (stale.store && !this.storing) {
      stale.store = false;
      this.storing = this.hooks.store(discovery.stored()).finally(() => {
        this.storing = undefined;
      });
    }
    if (!this.rebuilding && this.isRebuildDue(now)) {
      this.rebuilding = this.hooks.rebuild().finally(() => {
        this.rebuilding = undefined;
        stale.wiring = true;
      });
    }
  }

  private noteWiring(now: number): void {
    this.stale.wiring = false;
    this.rewired = this.isRewired ? { first: this.rewired?.first ?? now, last: now } : undefined;
  }

  private isRebuildDue(now: number): boolean {
    if (!this.rewired) return false;
    const { probe } = this.timers;
    const { engine } = this.controller;
    const isGathered =
      now - this.rewired.last >= GATHER.pause * probe || now - this.rewired.first >= GATHER.longest * probe;
    const isStarting = !engine.isLive && engine.switches.length > 0;
    return isGathered && (!isStarting || now - this.builtAt > probe + engine.fib.routes / ROUTES_A_SECOND);
  }

  private announceHosts(): void {
    const { forwarding, engine } = this.controller;
    const prefixes = this.renewRoutes(engine.routes.selector.health);
    if (prefixes.length === 0) return;
    forwarding.notify({ type: "attached", prefixes: this.attached() });
    forwarding.notify({ type: "hurry" });
    forwarding.notify({ type: "urgent", prefixes });
  }

  /** Searches go by the first switch that most others can reach. Until that is known, they stay where they were. */
  private renewRoutes(health: readonly ExitHealth[]): Prefix[] {
    const { topology, settings } = this.controller;
    const sound = topology.exits.flatMap((own, exit) =>
      isForFoundHosts(own) && !health[exit]?.fault && !health[exit]?.isLastResort ? own.name : [],
    );
    if (health.length > 0 || !sound.includes(this.searchExit ?? "")) this.searchExit = sound.at(0);
    const plan = { exit: this.searchExit, subnets: this.settings.subnets, hasUnroutedRule: Boolean(settings.unrouted) };
    return this.routes.renew(this.discovery, plan);
  }

  private reviewNextHops(now: number, isRound: boolean): void {
    const { controller, settings } = this;
    const { nextHops, hosts } = this.discovery;
    const { probe } = this.timers;
    const { spread, spreadExits } = withDefaults(controller.settings);
    const named = this.addressesOf(controller.sources.rib.nextHops());
    const unplaced = settings.stated.exits.flatMap(({ port, neighbour }) => (port === undefined ? neighbour : []));
    // The next hops of a table that is to be spread are nobody's, and not worth looking for.
    const wanted = [...unplaced, ...(spread === "none" ? named : named.filter((address) => hosts.find(address)))];
    nextHops.promote(wanted);
    const isQuiet = now - this.hostsChangedAt >= SPREAD_PAUSE * probe;
    if (spread !== "none" && settings.stated.exits.length === 0 && isQuiet) nextHops.fillUpTo(spreadExits);
    if (isRound && this.discovery.isSteady) nextHops.review(wanted);
  }

  /** Those that name a host, and nothing that is stated. */
  private addressesOf(nextHops: Iterable<string>): Prefix[] {
    const { switches, exits, hosts } = this.settings.stated;
    const stated = new Set([
      ...[...switches, ...exits, ...hosts].map(({ name }) => name),
      ...exits.flatMap((exit) => [...exit.neighbour, ...exit.nextHops].map(formatAddress)),
    ]);
    return [...nextHops].flatMap((name) => (stated.has(name) ? [] : (addressNamed(name) ?? [])));
  }
}
