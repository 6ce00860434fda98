import { contains, makePrefix, type Prefix, samePrefix, wordMask } from "../ip/prefix.js";
import type { InterfaceAddress } from "../ip/text.js";
import { InputError, quoted } from "../support/errors.js";
import { normalName } from "../support/fields.js";
import type { Id } from "../support/ids.js";
import { LIMITS } from "../support/limits.js";
import { didYouMean } from "../support/suggest.js";

/** A switch's position in its topology. */
export type SwitchId = Id<"switch">;

export interface Switch {
  readonly name: string;
  readonly dpid: bigint;
  /** Its own addresses, from which it sends ICMP errors. */
  readonly addresses: readonly Prefix[];
  /** Longitude and latitude, or any plane coordinates; only for drawing. */
  readonly position?: readonly [x: number, y: number];
}

export interface LinkEnd {
  readonly switch: SwitchId;
  readonly port: number;
  /** The cost of sending from this end; infinite against a one-way link. */
  readonly cost: number;
}

export type Link = readonly [LinkEnd, LinkEnd];

/** A transit delivers to all of the Internet, and a peer to its own customers. Our own customers have no role. */
export const ROLES = ["transit", "peer"] as const;
export type Role = (typeof ROLES)[number];

/**
 * Where traffic leaves: toward a neighbouring router (`peer`), onto a subnet (`hosts`), or, for planning on a bare
 * map, at a switch with no port named (`implied`).
 */
export interface Exit {
  readonly name: string;
  readonly kind: "peer" | "hosts" | "implied";
  readonly role?: Role;
  readonly switch: SwitchId;
  readonly port?: number;
  /** The tag that its frames have on that port. */
  readonly vlan?: number;
  /** Only for an adjacency: the exit or host subnet on whose link its neighbour is. */
  readonly parent?: number;
  /** The switch's addresses on that port. */
  readonly gateways: readonly InterfaceAddress[];
  /** The neighbouring router's addresses. */
  readonly neighbours: readonly Prefix[];
  /** Further BGP next hops that mean this exit, such as the neighbour's loopback address. */
  readonly nextHops: readonly Prefix[];
  /** The prefixes that are directly attached to the port. */
  readonly subnets: readonly Prefix[];
  /** Those of its neighbours that lie in another exit's subnet, and so need routes of their own. */
  readonly hostRoutes?: readonly Prefix[];
}

/** Where the operator's own BGP daemon sits, which peers with the exits' neighbours through the switches. */
export interface EdgeSpeaker {
  readonly name: string;
  readonly switch: SwitchId;
  readonly port: number;
  readonly vlan?: number;
  readonly peerings: readonly Peering[];
  /** Whether what comes from a neighbour's BGP port may reach only the speaker's ephemeral ports. */
  readonly guard: boolean;
  /** Whether its sessions are ended when their exits fail. */
  readonly fastFailover: boolean;
}

/** A speaker's address on an exit's link, which is one of that exit's gateways, and the neighbour that it peers with. */
export interface Peering {
  readonly exit: number;
  readonly local: Prefix;
  readonly neighbour: Prefix;
}

/** Above every exit's number, with implied exits and the adjacencies that are added while an engine runs. */
export const MOST_EXITS = LIMITS.exits + LIMITS.switches + LIMITS.adjacencies;

/** Switches, links and exits refer to one another by their position in these lists. */
export interface Topology {
  readonly switches: readonly Switch[];
  readonly links: readonly Link[];
  readonly exits: readonly Exit[];
  readonly speakers?: readonly EdgeSpeaker[];
  /** Whether it is what discovery has found so far. Each switch then has an exit with no port, for its hosts. */
  readonly isDiscovered?: boolean;
}

/** Whether an exit is the one by which a switch reaches the hosts that discovery has found on any of its ports. */
export function isForFoundHosts({ kind, port }: Exit): boolean {
  return kind === "hosts" && port === undefined;
}

/** The exit that the topology's file has: itself, or an adjacency's parent. */
export function statedExit({ exits }: Topology, exit: number): number {
  return exits[exit]?.parent ?? exit;
}

export function hasRoles({ exits }: Topology): boolean {
  return exits.some(({ role }) => role);
}

export function portKey({ switch: sw, port }: Pick<Exit, "switch" | "port">): string {
  return `${sw} ${port}`;
}

/** What tells one port, and one VLAN on it, from all others. */
export function segmentKey({ switch: sw, port, vlan }: Pick<Exit, "switch" | "port" | "vlan">): string {
  return `${sw} ${port} ${vlan}`;
}

/** Whether the hosts on a port take those on other ports to be on their own link, as Mininet's do. */
export function sharesSubnet({ gateways, subnets }: Exit): boolean {
  const isPart = (subnet: Prefix): boolean => !gateways.some((gateway) => samePrefix(gateway.subnet, subnet));
  return subnets.some(
    (subnet) => isPart(subnet) && (gateways.length === 0 || gateways.some((own) => contains(own.subnet, subnet))),
  );
}

/** Those of its gateways' IPv4 subnets. A subnet of two addresses has none (RFC 3021). */
export function broadcastAddresses({ gateways }: Exit): Prefix[] {
  return gateways.flatMap(({ subnet: { family, length, w0 } }) =>
    family === 4 && length < 31 ? makePrefix(4, 32, w0 | ~wordMask(length)) : [],
  );
}

/** Datapath ids take 64 bits, so outside the program they are always text. */
export function formatDpid(dpid: bigint): string {
  return `0x${dpid.toString(16).padStart(16, "0")}`;
}

/** A link's name, unique even among parallel links. */
export function linkName({ switches }: Topology, link: Link): string {
  return link.map((end) => `${switches[end.switch].name}:${end.port}`).join("--");
}

export function exitNamed({ exits }: Topology, name: string): number {
  const names = exits.map((own) => own.name);
  const exit = names.indexOf(normalName(name));
  if (exit < 0) throw new InputError(`no exit is named ${quoted(name)}${didYouMean(name, names)}`);
  return exit;
}

export function switchNamed({ switches }: Topology, name: string): SwitchId {
  const names = switches.map((own) => own.name);
  const sw = names.indexOf(normalName(name));
  if (sw < 0) throw new InputError(`no switch is named ${quoted(name)}${didYouMean(name, names)}`);
  return sw;
}
