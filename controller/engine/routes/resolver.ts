/**
 * Finds the exit that a next hop means. The first of these that knows it decides:
 *
 * 1. The topology, which has it as a name, a neighbour or one of an exit's `nextHops`.
 * 2. The seed of `spread`, if there is one.
 * 3. A connected subnet, in which it becomes an adjacency, unless its link-local half is a neighbour of that exit.
 * 4. The static routes that cover it, longest first, whose own next hops are found in the same way. A default route
 *    resolves nothing, or no next hop would ever be unreachable. A route that discards ends the search, and counts only
 *    if it is for that one address and nothing comes before it: a next hop under an aggregate's is just unreachable.
 * 5. Its link-local half alone. That comes last since the same address may be on any link.
 */
import { DISCARD, UNROUTED } from "../../fib/classes.js";
import { isLinkLocal, type Prefix, samePrefix } from "../../ip/prefix.js";
import { formatAddress, formatPrefix, tryAddress } from "../../ip/text.js";
import type { Rib, Route } from "../../routes/rib.js";
import { BLACKHOLE, isInterior, type Path, SOURCE_KINDS, type Source, splitHalves } from "../../routes/route.js";
import { memo, minBy } from "../../support/arrays.js";
import { quoted } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import { hashText, Random, scramble } from "../../support/random.js";
import { didYouMean } from "../../support/suggest.js";
import { type Adjacencies, addressOf, isExchange, nextHopOf, separateNeighbours } from "../../topology/adjacencies.js";
import { Graph } from "../../topology/graph.js";
import { addressNamed, hostName } from "../../topology/host-names.js";
import { type Peering, statedExit, type Topology } from "../../topology/topology.js";
import { ADOPTED_SOURCE } from "./adopted.js";
import { announceSubnets, connectedHop } from "./connected.js";
import { Idleness } from "./idleness.js";

export interface SpreadSettings {
  /** The seed with which unknown next hops are spread. */
  readonly spread: number | "none";
  /** Over how many exits at most. */
  readonly spreadExits: number;
}

/** How many static routes may lie between a next hop and its exit. */
const DEEPEST = 16;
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
  private readonly named = new Map<string, number[]>();
  /** The targets of the next hops that only routes can resolve, the best first. */
  private readonly recursive = new Map<string, number[]>();
  /** The exit on whose link each next hop lies, as far as that has been asked. */
  private readonly links = new Map<string, number | undefined>();
  private readonly spreadOver: number[] = [];
  /** How far it has followed the topology's exits and the RIB. */
  private exitsNamed = 0;
  private interiorChanges = 0;
  /** Next hops that no path has any more are forgotten when there are this many. */
  private pruneAt = 0;

  constructor(
    private readonly adjacencies: Adjacencies,
    private readonly rib: Rib,
    private readonly settings: SpreadSettings,
    idle?: ReadonlySet<number>,
  ) {
    this.topology = adjacencies.topology;
    this.idleness = new Idleness(this.topology, rib, idle);
    const { switches, exits } = this.topology;
    this.named.set(BLACKHOLE, [DISCARD]).set("drop", [DISCARD]);
    for (const [exit, { kind, parent, switch: sw }] of [...exits.entries()].reverse())
      if (kind !== "hosts" && parent === undefined) this.named.set(switches[sw].name, [exit]);
    this.nameNewExits();
    for (const [exit, { neighbours, nextHops }] of [...(this.topology.isDiscovered ? exits.entries() : [])].reverse())
      for (const address of [...neighbours, ...nextHops]) memo(this.named, hostName(address), () => [exit]);
    if (settings.spread !== "none")
      this.spreadOver = exitsToSpreadOver(this.topology, settings.spread).slice(0, settings.spreadExits);
  }

  /** Gives the RIB's new next hops their adjacencies. */
  meetNextHops(): void {
    if (!this.rib.hasNewNextHops) return;
    for (const { nextHop, linkLocal } of this.rib.takeNewNextHops().map(splitHalves)) {
      for (const exit of this.named.get(nextHop) ?? []) this.idleness.noteUse(exit, nextHop);
      const isKnown = this.named.has(nextHop) || this.neighbourOnLink(nextHop, linkLocal) !== undefined;
      if (!isKnown && this.settings.spread === "none" && this.targetsInScope(nextHop).length === 0)
        this.adjacencies.admit(nextHop);
    }
    this.nameNewExits();
  }

  /** Takes up the RIB's new next hops and static routes. Returns whether some next hop now leads elsewhere. */
  followRib(): boolean {
    const { rib, recursive } = this;
    this.meetNextHops();
    if (this.interiorChanges === rib.interiorChanges && recursive.size < this.pruneAt) return false;
    this.interiorChanges = rib.interiorChanges;
    let hasMoved = false;
    for (const [nextHop, before] of recursive) {
      const targets = this.targetsBehind(nextHop);
      hasMoved ||= rib.hasNextHop(nextHop) && targets.join() !== before.join();
      if (rib.hasNextHop(nextHop) && !this.named.has(nextHop)) recursive.set(nextHop, targets);
      else recursive.delete(nextHop);
    }
    this.pruneAt = 2 * recursive.size + 1024;
    return hasMoved;
  }

  /** The target of a path. Where static routes offer several, it is the first of those with the least `cost`. */
  resolve(
    { attributes: { nextHop, linkLocal, blackhole, fault }, source }: Path,
    prefix: Prefix,
    cost: (target: number) => number,
  ): number | undefined {
    if (blackhole) return DISCARD;
    if (fault) return this.exitNamed(linkLocal, source);
    const neighbour = this.neighbourOnLink(nextHop, linkLocal);
    if (neighbour !== undefined) return neighbour;
    const meant = this.named.get(nextHop);
    if (meant) return meant.length === 1 ? meant[0] : this.exitNamed(nextHop, source);
    if (source === ADOPTED_SOURCE) return nextHop === "" ? UNROUTED : undefined;
    const { spread } = this.settings;
    if (spread === "none" || (source.kind === "fpm" && nextHop.includes("/"))) {
      const targets = this.recursive.get(nextHop) ?? memo(this.recursive, nextHop, () => this.targetsBehind(nextHop));
      const target = targets.length > 1 ? minBy(targets, cost) : targets.at(0);
      // On a link, the link-local half has had its say.
      return (
        target ?? (linkLocal && this.linkOf(nextHop) === undefined ? this.exitNamed(linkLocal, source) : undefined)
      );
    }
    const hash = nextHop
      ? hashText(nextHop, spread)
      : scramble(prefix.w0 ^ scramble(prefix.w1 ^ scramble(prefix.length + 129 * spread))) >>> 0;
    return this.spreadOver[hash % this.spreadOver.length];
  }

  isSpread({ attributes: { nextHop, linkLocal } }: Path): boolean {
    if (this.settings.spread === "none" || this.named.has(nextHop)) return false;
    return this.neighbourOnLink(nextHop, linkLocal) === undefined;
  }

  /** Why a path has no target. */
  reason({ attributes: { nextHop, fault }, source }: Path): string {
    if (fault) return fault;
    if (this.topology.isDiscovered && this.settings.spread !== "none")
      return "no host has been found to spread them over; have some hosts ping each other";
    if (this.isOnLink(nextHop) && this.adjacencies.isFull)
      return `next hop ${nextHop} is past the limit of ${LIMITS.adjacencies} adjacencies`;
    if (this.topology.isDiscovered && !this.named.has(nextHop) && addressNamed(nextHop))
      return `host ${nextHop} has not been found`;
    if (nextHop === "") return "no next hop is given";
    if (this.named.has(nextHop)) return `next hop ${nextHop} is the neighbour of several exits`;
    const [scoped, address] = [this.scopeOf(nextHop), tryAddress(nextHop)];
    if (address && this.adjacencies.isOwn(address))
      return `next hop ${quoted(nextHop)} is our own address; a peer must leave next hops unchanged`;
    const isStatic = ({ prefix, paths }: Route): boolean =>
      prefix.length > 0 && paths.some((path) => isInterior(path.source));
    const cover = address && [...this.rib.covering(address)].find(isStatic);
    if (cover) return `next hop ${quoted(nextHop)} is under ${formatPrefix(cover.prefix)}, which leads to no router`;
    if (scoped && this.isBehindSpeaker(scoped.exit))
      return `next hop ${formatAddress(scoped.address)} is on a speaker's interface, which has several exits; set ipv6 next-hop prefer-global`;
    if (scoped) return `next hop ${formatAddress(scoped.address)} is not a neighbour of exit ${scoped.name}`;
    // Its own IPv6 address is not known from a session over IPv4.
    const mayBeOwn = source.isLive && (nextHop === source.name || nextHop.includes(":"));
    const hint = mayBeOwn ? "; if it is the peer's own, as FRR sends for unnumbered upstreams, feed by FPM" : "";
    return `next hop ${quoted(nextHop)} is not in the topology${hint}`;
  }

  /** A hint for a next hop that would lead nowhere; nothing for any other. `coming` are static routes on their way in. */
  doubt(nextHop: string, coming: (address: Prefix) => boolean = () => false): string | undefined {
    if (this.named.has(nextHop) || this.settings.spread !== "none" || this.isOnLink(nextHop)) return undefined;
    const address = tryAddress(nextHop);
    if (address && (this.targetsBehind(nextHop).length > 0 || coming(address))) return undefined;
    return `no exit, switch or neighbour is named ${quoted(nextHop)}${didYouMean(nextHop, this.named.keys())}`;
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
    const listing = linkLocal === undefined ? undefined : this.named.get(linkLocal);
    return listing?.find((exit) => statedExit(this.topology, exit) === this.linkOf(nextHop));
  }

  /** A link-local address may be the same on several ports. The peer that sent it tells which is meant. */
  private exitNamed(name: string | undefined, source: Source): number | undefined {
    const meant = name === undefined ? undefined : this.named.get(name);
    if (!meant || meant.length === 1) return meant?.[0];
    const ports = (this.named.get(source.name) ?? []).map((exit) => statedExit(this.topology, exit));
    return meant.find((exit) => ports.includes(statedExit(this.topology, exit)));
  }

  /** The parts of `EXIT/ADDRESS`, where the address is link-local. */
  private scopeOf(nextHop: string): { name: string; exit: number; address: Prefix } | undefined {
    const name = nextHop.slice(0, Math.max(0, nextHop.lastIndexOf("/")));
    const [exit, address] = [this.named.get(name)?.[0] ?? DISCARD, addressOf(nextHop)];
    return exit >= 0 && address && isLinkLocal(address) ? { name, exit, address } : undefined;
  }

  /** A link-local address on an exit's link is its neighbour's, unless the exit lists another, or has several routers. */
  private targetsInScope(nextHop: string): number[] {
    const scoped = this.scopeOf(nextHop);
    if (!scoped) return [];
    const exit = this.topology.exits[scoped.exit];
    const listed = [...exit.neighbours, ...exit.nextHops].filter(
      (own) => own.family === scoped.address.family && isLinkLocal(own),
    );
    const hasOthers = scoped.address.family === 6 ? isExchange(exit) : separateNeighbours(exit).length > 0;
    const isOnlyRouter = listed.length === 0 && !hasOthers && !this.isBehindSpeaker(scoped.exit);
    return isOnlyRouter || listed.some((own) => samePrefix(own, scoped.address)) ? [scoped.exit] : [];
  }

  /** Whether an exit shares its speaker's interface with others. */
  private isBehindSpeaker(exit: number): boolean {
    const isIt = (peering: Peering): boolean => peering.exit === exit;
    return (this.topology.speakers ?? []).some(({ peerings }) => peerings.some(isIt) && !peerings.every(isIt));
  }

  private nameNewExits(): void {
    const { named, topology } = this;
    for (; this.exitsNamed < topology.exits.length; this.exitsNamed++) {
      const [exit, own] = [this.exitsNamed, topology.exits[this.exitsNamed]];
      named.set(own.name, [exit]).set(connectedHop(own), [exit]);
      // An adjacency takes its address over from its parent.
      const stated = [...own.neighbours, ...own.nextHops].map(formatAddress);
      for (const address of own.parent === undefined ? stated : [nextHopOf(topology, own)])
        named.set(address, [
          ...(named.get(address) ?? []).filter((other) => other !== exit && other !== own.parent),
          exit,
        ]);
      if (own.parent !== undefined && !this.idleness.idle.has(exit)) announceSubnets(own, this.rib);
    }
  }

  /** `seen` keeps routes that resolve through one another from going round for ever. */
  private targetsBehind(nextHop: string, depth = 0, seen = new Set<string>()): number[] {
    const meant = this.named.get(nextHop);
    if (meant) return meant.length === 1 ? meant : [];
    const address = tryAddress(nextHop);
    if (!address) return this.targetsInScope(nextHop);
    if (seen.has(nextHop) || depth >= DEEPEST) return [];
    seen.add(nextHop);
    const targets: number[] = [];
    for (const { prefix, paths } of this.rib.covering(address)) {
      // An address on a link that is no adjacency is our own, or nobody's.
      if (prefix.length === 0 || paths.some(({ source }) => source.kind === "connected")) break;
      const trust = ({ source }: Path): number => SOURCE_KINDS.indexOf(source.kind);
      const statics = paths
        .filter(({ source }) => isInterior(source))
        .sort((a, b) => trust(a) - trust(b) || a.pathId - b.pathId);
      for (const target of statics.flatMap(({ attributes }) =>
        this.targetsBehind(attributes.nextHop, depth + 1, seen),
      )) {
        if (target !== DISCARD) targets.push(target);
        else return targets.length === 0 && prefix.length === address.length ? [DISCARD] : [...new Set(targets)];
      }
    }
    return [...new Set(targets)];
  }
}
