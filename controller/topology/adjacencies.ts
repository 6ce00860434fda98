/**
 * Where a port has several routers, as an exchange has, each next hop is an exit of its own: an *adjacency* of the exit
 * or host subnet that it lies in. They are not in the topology's file, but are added as routes name them.
 */
import { addressBits, contains, isLinkLocal, isUnicast, type Prefix, samePrefix } from "../ip/prefix.js";
import { formatAddress, tryAddress } from "../ip/text.js";
import { minBy } from "../support/arrays.js";
import { LIMITS } from "../support/limits.js";
import type { Exit, Topology } from "./topology.js";

/** All of an exit's neighbours if they cannot be one router's addresses, since two have the same family and scope. */
export function separateNeighbours({ neighbours }: Exit): readonly Prefix[] {
  const kinds = new Set(neighbours.map((address) => `${address.family} ${isLinkLocal(address)}`));
  return kinds.size < new Set(neighbours.map(formatAddress)).size ? neighbours : [];
}

/** Whether an adjacency is a neighbour in the topology's file. */
export function isListed({ exits }: Topology, { parent, neighbours }: Exit): boolean {
  return parent !== undefined && exits[parent].neighbours.some((own) => samePrefix(own, neighbours[0]));
}

/** Whether an exit's link is made for more routers than a pair at either end. */
export function isExchange(exit: Exit): boolean {
  const isLarge = ({ family, length }: Prefix): boolean => family === 4 && length < 29;
  return exit.kind === "peer" && (separateNeighbours(exit).length > 0 || exit.subnets.some(isLarge));
}

/** How routes name an adjacency: by its address, unless that could be on any link. */
export function nextHopOf(topology: Topology, adjacency: Exit): string {
  const [address] = adjacency.neighbours;
  return address.family === 6 && isLinkLocal(address) && !isListed(topology, adjacency)
    ? adjacency.name
    : formatAddress(address);
}

/** The address of a next hop, which may be given by its adjacency's name. */
export function addressOf(nextHop: string): Prefix | undefined {
  return tryAddress(nextHop.slice(nextHop.lastIndexOf("/") + 1));
}

/** The exit's name in such a next hop, or nothing. */
export function scopeIn(nextHop: string): string {
  return nextHop.slice(0, Math.max(0, nextHop.lastIndexOf("/")));
}

/** A subnet's first and last IPv4 addresses are nobody's, unless it has only two (RFC 3021). */
export function isHostOf(subnet: Prefix, address: Prefix): boolean {
  if (!contains(subnet, address)) return false;
  const hosts = 2 ** (addressBits(subnet.family) - subnet.length);
  return subnet.family === 6 || hosts <= 2 || ![0, hosts - 1].includes((address.w0 - subnet.w0) >>> 0);
}

export function withoutAdjacencies(topology: Topology): Topology {
  return { ...topology, exits: topology.exits.filter(({ parent }) => parent === undefined) };
}

/** A topology to which adjacencies can be added. An exit keeps its number, and none goes. */
export class Adjacencies {
  readonly topology: Topology;
  private readonly exits: Exit[];
  private readonly names: Set<string>;
  private readonly subnets: { readonly exit: number; readonly subnet: Prefix }[];
  /** The addresses that the topology gives to switches, and to neighbours. */
  private readonly own: Set<string>;
  private readonly stated: Set<string>;
  private count: number;

  constructor(given: Topology) {
    this.exits = [...given.exits];
    this.topology = { ...given, exits: this.exits };
    this.names = new Set(given.exits.map(({ name }) => name));
    const parents = [...given.exits.entries()].filter(([, { parent }]) => parent === undefined);
    this.count = given.exits.length - parents.length;
    this.subnets = parents.flatMap(([exit, { subnets }]) => subnets.map((subnet) => ({ exit, subnet })));
    const gateways = parents.flatMap(([, own]) => own.gateways.map(({ address }) => address));
    this.own = new Set([...given.switches.flatMap(({ addresses }) => addresses), ...gateways].map(formatAddress));
    this.stated = new Set(parents.flatMap(([, own]) => [...own.neighbours, ...own.nextHops].map(formatAddress)));
    for (const [exit, own] of parents) for (const address of separateNeighbours(own)) this.add(exit, address);
  }

  get isFull(): boolean {
    return this.count >= LIMITS.adjacencies;
  }

  isOwn(address: Prefix): boolean {
    return this.own.has(formatAddress(address));
  }

  /** The exit or host subnet on whose link an address lies, if the topology says nothing else of it. */
  linkOf(address: Prefix): number | undefined {
    if (!isUnicast(address) || this.isOwn(address) || this.stated.has(formatAddress(address))) return undefined;
    const holders = this.subnets.filter(({ subnet }) => isHostOf(subnet, address));
    return minBy(holders, ({ subnet }) => -subnet.length)?.exit;
  }

  /** Gives a next hop its adjacency, if it is on a link and there is room. A link-local one is `EXIT/ADDRESS`. */
  admit(nextHop: string): void {
    const address = addressOf(nextHop);
    if (!address) return;
    const scope = scopeIn(nextHop);
    const isScoped = address.family === 6 && isLinkLocal(address) && scope !== "";
    const parent = isScoped
      ? this.exits.findIndex((own) => own.name === scope && isExchange(own))
      : this.linkOf(address);
    if (parent !== undefined && parent >= 0) this.add(parent, address);
  }

  private add(parent: number, address: Prefix): void {
    const { name: parentName, kind, role, switch: sw, port, vlan, subnets } = this.exits[parent];
    const name = `${parentName}/${formatAddress(address)}`;
    if (this.names.has(name) || this.isFull) return;
    // What is addressed to the router itself must reach it too. Among hosts it does so already.
    const isRouted = subnets.some((subnet) => contains(subnet, address));
    const hostRoutes = kind === "peer" && isRouted ? [address] : [];
    const own = { gateways: [], neighbours: [address], nextHops: [], subnets: [], hostRoutes };
    this.exits.push({ name, kind: "peer", switch: sw, port, vlan, parent, ...own, ...(role && { role }) });
    this.names.add(name);
    this.count++;
  }
}
