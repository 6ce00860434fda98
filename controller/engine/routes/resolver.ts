/**
 * Finds the exit that a next hop means. The first of these that knows it decides:
 *
 * 1. The topology, which has it as a name, a neighbour or one of an exit's `nextHops`.
 * 2. The seed of `spread`, if there is one.
 * 3. A connected subnet, in which it becomes an adjacency, unless its link-local half is a neighbour of that exit.
 * 4. The static routes that cover it, whose own next hops are found in the same way.
 * 5. Its link-local half alone. That comes last since the same address may be on any link.
 */
import { DISCARD, UNROUTED } from "../../fib/classes.js";
import type { Prefix } from "../../ip/prefix.js";
import { formatAddress, formatPrefix, tryAddress } from "../../ip/text.js";
import type { Rib, Route } from "../../routes/rib.js";
import { isInterior, type Path } from "../../routes/route.js";
import { minBy } from "../../support/arrays.js";
import { quoted } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import { hashText, Random, scramble } from "../../support/random.js";
import { didYouMean } from "../../support/suggest.js";
import { type Adjacencies, nextHopOf } from "../../topology/adjacencies.js";
import { Graph } from "../../topology/graph.js";
import { addressNamed } from "../../topology/host-names.js";
import { statedExit, type Topology } from "../../topology/topology.js";
import type { AdjacencyList } from "../cluster/messages.js";
import { ADOPTED_SOURCE } from "./adopted.js";
import { announceSubnets, withdrawSubnets } from "./connected.js";
import { Idleness } from "./idleness.js";
import { NextHopNames } from "./names.js";
import { Recursion } from "./recursion.js";

export interface SpreadSettings {
  /** The seed with which unknown next hops are spread. */
  readonly spread: number | "none";
  /** Over how many exits at most. */
  readonly spreadExits: number;
}

const MOST_CACHED = 65_536;

function exitsToSpreadOver(topology: Topology, seed: number): number[] {
  const { exits } = topology;
  const mainland = new Set(Graph.of(topology).islands()[0]);
  const kind = topology.isDiscovered || exits.some((exit) => exit.kind === "peer") ? "peer" : "implied";
  const eligible = [...exits.entries()].filter(
    ([, own]) => own.kind === kind && own.parent === undefined && (kind === "peer" || mainland.has(own.switch)),
  );
  const byName = eligible.sort(([, a], [, b]) => (a.name < b.name ? -1 : 1)).map(([exit]) => exit);
  return new Random(seed).shuffled(byName);
}

export class NextHopResolver {
  readonly topology: Topology;
  readonly idleness: Idleness;
  private readonly names: NextHopNames;
  private readonly recursion: Recursion;
  /** The exit on whose link each next hop lies, as far as that has been asked. */
  private readonly links = new Map<string, number | undefined>();
  private readonly spreadOver: number[] = [];

  constructor(
    private readonly adjacencies: Adjacencies,
    private readonly rib: Rib,
    private readonly settings: SpreadSettings,
    idle?: ReadonlySet<number>,
  ) {
    this.topology = adjacencies.topology;
    this.idleness = new Idleness(this.topology, rib, idle);
    this.names = new NextHopNames(this.topology);
    this.recursion = new Recursion(rib, this.names);
    this.announceAdjacencies(0);
    if (settings.spread !== "none")
      this.spreadOver = exitsToSpreadOver(this.topology, settings.spread).slice(0, settings.spreadExits);
  }

  /** Gives the RIB's new next hops their adjacencies. */
  meetNextHops(): void {
    if (!this.rib.hasNewNextHops) return;
    const known = this.topology.exits.length;
    for (const { nextHop, linkLocal } of this.rib.takeNewNextHops()) {
      for (const exit of this.names.get(nextHop) ?? []) this.idleness.noteUse(exit, nextHop);
      const isKnown = this.names.has(nextHop) || this.neighbourOnLink(nextHop, linkLocal) !== undefined;
      if (!isKnown && this.settings.spread === "none" && this.names.inScope(nextHop) === undefined)
        this.adjacencies.admit(nextHop);
    }
    this.names.nameNewExits();
    this.announceAdjacencies(known);
  }

  adjacencyList(): AdjacencyList {
    const { topology } = this;
    const nextHops = topology.exits.flatMap((own) => (own.parent === undefined ? [] : nextHopOf(topology, own)));
    return { nextHops, idle: [...this.idleness.idle] };
  }

  /** For a follower, whose adjacencies must have the numbers that the leader's have. */
  followAdjacencies({ nextHops, idle }: AdjacencyList): void {
    for (const nextHop of nextHops) this.adjacencies.admit(nextHop);
    this.names.nameNewExits();
    this.idleness.idle = new Set(idle);
    for (const exit of idle) withdrawSubnets(this.topology.exits[exit], this.rib);
    this.announceAdjacencies(0);
  }

  /** Takes up the RIB's new next hops and static routes. Returns whether some next hop now leads elsewhere. */
  followRib(): boolean {
    this.meetNextHops();
    return this.recursion.follow();
  }

  /** The target of a path. Where static routes offer several, it is the first of those with the least `cost`. */
  resolve(
    { attributes: { nextHop, linkLocal, blackhole, fault }, source }: Path,
    prefix: Prefix,
    cost: (target: number) => number,
  ): number | undefined {
    if (blackhole) return DISCARD;
    if (fault) return this.names.sentBy(linkLocal, source);
    const neighbour = this.neighbourOnLink(nextHop, linkLocal);
    if (neighbour !== undefined) return neighbour;
    const meant = this.names.get(nextHop);
    if (meant) return meant.length === 1 ? meant[0] : this.names.sentBy(nextHop, source);
    if (source === ADOPTED_SOURCE) return nextHop === "" ? UNROUTED : undefined;
    const { spread } = this.settings;
    if (spread === "none" || (source.kind === "fpm" && nextHop.includes("/"))) {
      const targets = this.recursion.targetsOf(nextHop);
      const target = targets.length > 1 ? minBy(targets, cost) : targets.at(0);
      // On a link, the link-local half has had its say.
      return (
        target ?? (linkLocal && this.linkOf(nextHop) === undefined ? this.names.sentBy(linkLocal, source) : undefined)
      );
    }
    const hash = nextHop
      ? hashText(nextHop, spread)
      : scramble(prefix.w0 ^ scramble(prefix.w1 ^ scramble(prefix.length + 129 * spread))) >>> 0;
    return this.spreadOver[hash % this.spreadOver.length];
  }

  isSpread({ attributes: { nextHop, linkLocal } }: Path): boolean {
    if (this.settings.spread === "none" || this.names.has(nextHop)) return false;
    return this.neighbourOnLink(nextHop, linkLocal) === undefined;
  }

  /** Why a path has no target. */
  reason({ attributes: { nextHop, fault }, source }: Path): string {
    if (fault) return fault;
    if (this.topology.isDiscovered && this.settings.spread !== "none")
      return "no host has been found to spread them over; have some hosts ping each other";
    if (this.isOnLink(nextHop) && this.adjacencies.isFull)
      return `next hop ${nextHop} is past the limit of ${LIMITS.adjacencies} adjacencies`;
    if (this.topology.isDiscovered && !this.names.has(nextHop) && addressNamed(nextHop))
      return `host ${nextHop} has not been found`;
    if (nextHop === "") return "no next hop is given";
    if (this.names.has(nextHop)) return `next hop ${nextHop} is the neighbour of several exits`;
    const [scoped, address] = [this.names.scopeOf(nextHop), tryAddress(nextHop)];
    if (address && this.adjacencies.isOwn(address))
      return `next hop ${quoted(nextHop)} is our own address; a peer must leave next hops unchanged`;
    const isStatic = ({ prefix, paths }: Route): boolean =>
      prefix.length > 0 && paths.some((path) => isInterior(path.source));
    const cover = address && [...this.rib.covering(address)].find(isStatic);
    if (cover) return `next hop ${quoted(nextHop)} is under ${formatPrefix(cover.prefix)}, which leads to no router`;
    if (scoped && this.names.isBehindSpeaker(scoped.exit))
      return `next hop ${formatAddress(scoped.address)} is on a speaker's interface, which has several exits; set ipv6 next-hop prefer-global`;
    if (scoped)
      return `next hop ${formatAddress(scoped.address)} is not a neighbour of exit ${this.topology.exits[scoped.exit].name}`;
    // Its own IPv6 address is not known from a session over IPv4.
    const mayBeOwn = source.isLive && (nextHop === source.name || nextHop.includes(":"));
    const hint = mayBeOwn ? "; if it is the peer's own, as FRR sends for unnumbered upstreams, feed by FPM" : "";
    return `next hop ${quoted(nextHop)} is not in the topology${hint}`;
  }

  /** A hint for a next hop that would lead nowhere; nothing for any other. `coming` are static routes on their way in. */
  doubt(nextHop: string, coming: (address: Prefix) => boolean = () => false): string | undefined {
    if (this.names.has(nextHop) || this.settings.spread !== "none" || this.isOnLink(nextHop)) return undefined;
    const address = tryAddress(nextHop);
    if (address && (this.recursion.search(nextHop).length > 0 || coming(address))) return undefined;
    return `no exit, switch or neighbour is named ${quoted(nextHop)}${didYouMean(nextHop, this.names.all())}`;
  }

  private isOnLink(nextHop: string): boolean {
    return this.linkOf(nextHop) !== undefined;
  }

  private linkOf(nextHop: string): number | undefined {
    const { links } = this;
    if (!links.has(nextHop)) {
      const address = tryAddress(nextHop);
      if (links.size >= MOST_CACHED) links.clear();
      links.set(nextHop, address && this.adjacencies.linkOf(address));
    }
    return links.get(nextHop);
  }

  /** The exit on a next hop's link that lists its link-local half. */
  private neighbourOnLink(nextHop: string, linkLocal: string | undefined): number | undefined {
    const listing = this.names.get(linkLocal);
    return listing?.find((exit) => statedExit(this.topology, exit) === this.linkOf(nextHop));
  }

  private announceAdjacencies(from: number): void {
    for (const [index, own] of this.topology.exits.slice(from).entries())
      if (own.parent !== undefined && !this.idleness.idle.has(from + index)) announceSubnets(own, this.rib);
  }
}
