import { contains, isLinkLocal, isUnicast, type Prefix, samePrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { withoutAdjacencies } from "../../topology/adjacencies.js";
import { type Exit, formatDpid, isForFoundHosts, type SwitchId, type Topology } from "../../topology/topology.js";
import type { Jack } from "../fabric/links.js";
import { macOf } from "../pipeline/numbering.js";
import { ownAddresses } from "../pipeline/wiring.js";
import type { Attachment } from "./attachment.js";
import { portName, statedPorts } from "./compose.js";
import type { DiscoverySettings } from "./settings.js";

/** What the topology in use, and the operator, say of ports and addresses. */
export class PortMap {
  private readonly dpids: string[];
  private readonly ids: Map<string, SwitchId>;
  private readonly macs: Set<number>;
  private readonly stated: Map<string, "link" | "exit">;
  private readonly statedExits: Map<string, Exit>;
  private readonly farEnds = new Map<string, Jack>();
  private readonly own: Set<string>;
  private readonly hostsExits: Map<SwitchId, number>;

  constructor(
    readonly topology: Topology,
    private readonly settings: DiscoverySettings,
  ) {
    const { switches, links, exits } = topology;
    this.dpids = switches.map(({ dpid }) => formatDpid(dpid));
    this.ids = new Map(this.dpids.map((dpid, sw) => [dpid, sw]));
    this.macs = new Set(switches.map(macOf));
    this.stated = statedPorts(settings.stated);
    const byPort = withoutAdjacencies(topology).exits.map(
      (exit) => [portName(switches[exit.switch].name, exit.port), exit] as const,
    );
    this.statedExits = new Map(byPort.filter(([name]) => this.stated.has(name)));
    for (const ends of links)
      for (const [side, end] of ends.entries()) this.farEnds.set(this.nameOf(this.attachmentOf(end)), ends[1 - side]);
    this.own = new Set(switches.flatMap((_, sw) => ownAddresses(topology, sw).map(formatAddress)));
    this.hostsExits = new Map(exits.flatMap((own, exit) => (isForFoundHosts(own) ? [[own.switch, exit]] : [])));
  }

  attachmentOf({ switch: sw, port }: Jack): Attachment {
    return { dpid: this.dpids[sw], port };
  }

  /** Nothing for a switch that has yet to join the topology. */
  jackOf({ dpid, port }: Attachment): Jack | undefined {
    const sw = this.ids.get(dpid);
    return sw === undefined ? undefined : { switch: sw, port };
  }

  switchName(dpid: string): string {
    return this.topology.switches[this.ids.get(dpid) ?? -1]?.name ?? dpid;
  }

  nameOf({ dpid, port }: Attachment): string {
    return portName(this.switchName(dpid), port);
  }

  macAt({ dpid }: Attachment): number {
    return macOf({ dpid: BigInt(dpid) });
  }

  isSwitchMac(mac: number): boolean {
    return this.macs.has(mac);
  }

  /** The exit by which a switch reaches its discovered hosts. */
  hostsExit(dpid: string): number | undefined {
    return this.hostsExits.get(this.ids.get(dpid) ?? -1);
  }

  hasLink(from: Jack, to: Jack): boolean {
    const far = this.farEnds.get(this.nameOf(this.attachmentOf(from)));
    return far?.switch === to.switch && far.port === to.port;
  }

  statedUse(port: Attachment): "link" | "exit" | undefined {
    return this.stated.size > 0 ? this.stated.get(this.nameOf(port)) : undefined;
  }

  statedExit(port: Attachment): Exit | undefined {
    return this.statedExits.get(this.nameOf(port));
  }

  /** What the operator has given an address to, if it is not left to discovery. */
  ownerOf(address: Prefix): Exit | "a switch" | undefined {
    if (this.own.has(formatAddress(address))) return "a switch";
    for (const exit of this.statedExits.values())
      if (exit.kind === "hosts" && exit.subnets.some((subnet) => contains(subnet, address))) return exit;
    return undefined;
  }

  /** Whether a host with this address is one for discovery to find. */
  mayBeHost(address: Prefix): boolean {
    const isInside = this.settings.subnets?.some((subnet) => contains(subnet, address)) ?? true;
    return isInside && isUnicast(address) && !isLinkLocal(address) && !this.ownerOf(address);
  }

  /** A stated exit's neighbour can be on that port alone, and no other host can. */
  mayBeOn(port: Attachment, address: Prefix): boolean {
    if (this.stated.size === 0) return true;
    const isNeighbour = ({ neighbours }: Exit): boolean => neighbours.some((own) => samePrefix(own, address));
    const exit = this.statedExit(port);
    return exit ? isNeighbour(exit) : !this.statedUse(port) && ![...this.statedExits.values()].some(isNeighbour);
  }
}
