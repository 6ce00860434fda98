/**
 * Learns switches, links and hosts from the network itself. It outlives each topology that is made of its findings.
 *
 * 1. Switches, links and next hops are part of the topology, so a change among them means a new engine, which adopts the
 *    switches' tables as at any start. A link or a switch that merely fails stays, and is routed around.
 * 2. Any other host is only a route, to the one exit that each switch has for its hosts.
 */
import type { Connection } from "../../../switch-driver/connection.js";
import type { Prefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { seconds } from "../../support/clock.js";
import { formatDpid, type SwitchId, type Topology } from "../../topology/topology.js";
import type { Fabric } from "../fabric/fabric.js";
import type { Gateway } from "../fabric/gateway.js";
import type { Jack } from "../fabric/links.js";
import type { Explorer } from "../fabric/packet-ins.js";
import type { IpPacket, Resolution } from "../packets/parse.js";
import type { Host } from "../pipeline/wiring.js";
import type { Attachment } from "./attachment.js";
import { type Cable, Cables } from "./cables.js";
import { compose } from "./compose.js";
import { type FoundHost, Hosts, type StoredHost } from "./hosts.js";
import { NextHops, type StoredNextHop } from "./next-hops.js";
import { PortMap } from "./port-map.js";
import { HostProxy, type ProxyParts } from "./proxy.js";
import { type FoundSwitch, Roster, type StoredSwitch } from "./roster.js";
import type { Tuning } from "./settings.js";

/** In rounds: how long a new switch's ports are probed at every tick, and how long it is given to be ready for that. */
const NEWCOMER = { probed: 0.25, awaited: 10 };

export interface Discovered {
  readonly switches: readonly StoredSwitch[];
  readonly cables: readonly Cable[];
  readonly hosts: readonly StoredHost[];
  readonly nextHops: readonly StoredNextHop[];
}

export interface DiscoverySetup extends Tuning {
  /** `wiring` is whatever the topology is made of. */
  changed(what: "wiring" | "hosts"): void;
  /** Whether the switches have followed the latest change of wiring. */
  isInstalled(): boolean;
  isRouted(address: Prefix): boolean;
  complain(subject: string, message: string): void;
}

export class Discovery implements Explorer, ProxyParts {
  readonly roster: Roster;
  readonly cables: Cables;
  readonly hosts: Hosts;
  readonly nextHops: NextHops;
  readonly isRouted: DiscoverySetup["isRouted"];
  readonly complain: DiscoverySetup["complain"];
  map!: PortMap;
  private readonly proxy: HostProxy;
  private fabric!: Fabric;
  /** By a switch's connection: when it first passed probes on. */
  private readonly listeningSince = new WeakMap<object, number>();
  private hasNewcomers = false;

  constructor(
    private readonly setup: DiscoverySetup,
    stored: Discovered | undefined,
  ) {
    const rewired = (): void => setup.changed("wiring");
    this.isRouted = setup.isRouted;
    this.complain = setup.complain;
    this.roster = new Roster(
      setup,
      { changed: rewired, port: (port, state) => this.onPort(port, state) },
      stored?.switches ?? [],
    );
    this.cables = new Cables(setup, rewired, stored?.cables ?? []);
    this.hosts = this.keepHosts(stored?.hosts ?? []);
    this.nextHops = this.keepNextHops(stored?.nextHops ?? []);
    this.proxy = new HostProxy(setup, this);
  }

  get gateway(): Gateway {
    return this.fabric.gateway;
  }

  get isSteady(): boolean {
    return !this.hasNewcomers && this.setup.isInstalled();
  }

  stored(): Discovered {
    const { roster, cables, hosts, nextHops } = this;
    return { switches: roster.stored(), cables: cables.list(), hosts: hosts.stored(), nextHops: nextHops.stored() };
  }

  /** All that is known now. */
  topology(): Topology {
    const switches = [...this.roster.switches.values()];
    return compose(this.setup.settings.stated, {
      switches,
      cables: this.cables.list(),
      nextHops: this.nextHops.list(),
    });
  }

  /** Call it with each new fabric, and when the settings have changed. */
  follow(fabric: Fabric): void {
    const map = new PortMap(fabric.topology, this.setup.settings);
    this.fabric = fabric;
    this.map = map;
    for (const host of this.hosts.all())
      if (!map.mayBeHost(host.address) || !map.mayBeOn(host, host.address)) this.hosts.remove(host);
  }

  /** Returns why a switch is turned away, if it is. */
  admit(connection: Connection): string | undefined {
    if (this.roster.admit(connection)) return undefined;
    return `is over the limit of ${this.setup.settings.maxSwitches} switches in discover.maxSwitches`;
  }

  /** Call it several times a round. */
  tick(now: number): void {
    const { roster, fabric, map } = this;
    const { switches } = this.setup.settings.stated;
    roster.forgetAbsent(now, (dpid) => switches.some(({ name }) => name === map.switchName(dpid)));
    this.hasNewcomers = roster.connected().filter((own) => this.probeIfNew(own, now)).length > 0;
    this.hosts.tick(now, (port) => {
      const jack = map.jackOf(port);
      return !jack || !fabric.connectionOf(jack.switch) ? "no" : fabric.takesPart(jack) ? "yes" : "later";
    });
    this.proxy.tick(now);
  }

  hostsAt(sw: SwitchId): Host[] {
    const dpid = formatDpid(this.map.topology.switches[sw].dpid);
    const exit = this.map.hostsExit(dpid) ?? 0;
    const ports = [...(this.roster.switches.get(dpid)?.macs.keys() ?? [])];
    return ports
      .flatMap((port) => this.hosts.on({ dpid, port }))
      .map(({ address, mac, port, usesOtherMacs }) => ({ exit, address, mac, port, usesOtherMacs }));
  }

  /** Two hosts could pass probes between them and so pose as a link, so a port that has a host is none. */
  heard(from: Jack, to: Jack, now: number): boolean {
    const { map, hosts } = this;
    const ends = [map.attachmentOf(from), map.attachmentOf(to)] as const;
    const isTaken = (end: Attachment): boolean => map.statedUse(end) !== undefined || hosts.on(end).length > 0;
    if (from.switch === to.switch || ends.some(isTaken) || !ends.every((end) => this.roster.has(end))) return false;
    const verdict = this.cables.heard(...ends, now);
    if (verdict === "sighted") this.fabric.probe(to);
    if (verdict === "new") for (const end of ends) this.nextHops.vacate(end);
    return verdict !== "unusable" && !map.hasLink(from, to);
  }

  resolve(jack: Jack, resolution: Resolution, isDone: boolean, now: number): void {
    this.proxy.resolve(this.map.attachmentOf(jack), resolution, isDone, now);
  }

  receive(jack: Jack, packet: IpPacket, isDone: boolean, now: number): void {
    this.proxy.receive(this.map.attachmentOf(jack), packet, isDone, now);
  }

  /** Returns whether a switch may have links that are not known yet. */
  private probeIfNew({ dpid, portsUp, since, outs }: FoundSwitch, now: number): boolean {
    const { fabric, listeningSince } = this;
    const { probe } = this.setup.timers;
    const sw = this.map.jackOf({ dpid, port: 0 })?.switch;
    if (!outs || now - since > NEWCOMER.awaited * probe) return false;
    if (!listeningSince.has(outs) && sw !== undefined && fabric.roundsListening(sw) !== undefined)
      listeningSince.set(outs, now);
    const startedAt = listeningSince.get(outs);
    if (startedAt === undefined || sw === undefined) return true;
    if (now - startedAt > NEWCOMER.probed * probe) return false;
    for (const port of portsUp)
      if (!this.cables.isAlive({ dpid, port }, now) && !this.map.statedUse({ dpid, port }))
        fabric.probe({ switch: sw, port });
    return true;
  }

  private onPort(port: Attachment, state: "up" | "down" | "gone"): void {
    if (state === "up") {
      this.nextHops.lookAgain();
      return;
    }
    this.hosts.vacate(port);
    this.cables.doubt(port);
    if (state === "down") return;
    this.cables.remove(port);
    this.nextHops.vacate(port);
  }

  private keepHosts(stored: readonly StoredHost[]): Hosts {
    const { setup } = this;
    const changed = (host: FoundHost): void => {
      const jack = this.map.jackOf(host);
      if (jack) this.fabric.emit("macs", jack.switch, true);
      setup.changed("hosts");
    };
    return new Hosts(
      setup,
      {
        changed,
        ask: (port, address) => this.proxy.ask(port, address),
        missed: (address) => this.proxy.searches.begin(address, "hosts", seconds()),
        contested: (host, rival) => {
          const [address, first, second] = [formatAddress(host.address), this.map.nameOf(host), this.map.nameOf(rival)];
          setup.complain(address, `${address} is claimed on both ${first} and ${second}; it stays on ${first}`);
        },
        full: (port, limit) => {
          const where = limit === "maxHosts" ? "the network" : this.map.nameOf(port);
          setup.complain(
            where,
            `${where} has the ${setup.settings[limit]} hosts that discover.${limit} allows, so no more are learnt`,
          );
        },
      },
      stored,
    );
  }

  private keepNextHops(stored: readonly StoredNextHop[]): NextHops {
    const { setup } = this;
    return new NextHops(
      this.hosts,
      {
        changed: () => setup.changed("wiring"),
        lookFor: (address) =>
          this.isSteady && this.map.mayBeHost(address) && this.proxy.searches.begin(address, "routes", seconds()),
        crowdedOut: (host, other) => {
          const [address, first] = [host, other].map((own) => formatAddress(own.address));
          setup.complain(
            address,
            `${address} cannot be a next hop, since ${first} on the same port ${this.map.nameOf(host)} is one`,
          );
        },
      },
      stored,
    );
  }
}
