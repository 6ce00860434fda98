import { DISCARD } from "../../fib/classes.js";
import { isLinkLocal, type Prefix, samePrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { DISCARD_NAMES, type Source } from "../../routes/route.js";
import { memo } from "../../support/arrays.js";
import { addressOf, isExchange, nextHopOf, scopeIn, separateNeighbours } from "../../topology/adjacencies.js";
import { hostName } from "../../topology/host-names.js";
import { type Peering, statedExit, type Topology } from "../../topology/topology.js";
import { connectedHop } from "./connected.js";

/** The next hops that the topology itself knows. A link-local address may mean several exits, and any other one. */
export class NextHopNames {
  private readonly targets = new Map<string, number[]>();
  private exitsNamed = 0;

  constructor(private readonly topology: Topology) {
    const { switches, exits } = topology;
    const lastFirst = [...exits.entries()].reverse();
    for (const name of DISCARD_NAMES) this.targets.set(name, [DISCARD]);
    for (const [exit, { kind, parent, switch: sw }] of lastFirst)
      if (kind !== "hosts" && parent === undefined) this.targets.set(switches[sw].name, [exit]);
    this.nameNewExits();
    for (const [exit, { neighbours, nextHops }] of topology.isDiscovered ? lastFirst : [])
      for (const address of [...neighbours, ...nextHops]) memo(this.targets, hostName(address), () => [exit]);
  }

  all(): Iterable<string> {
    return this.targets.keys();
  }

  has(nextHop: string): boolean {
    return this.targets.has(nextHop);
  }

  get(nextHop: string | undefined): readonly number[] | undefined {
    return nextHop === undefined ? undefined : this.targets.get(nextHop);
  }

  /** Of several exits, the one that the peer itself is on. */
  sentBy(nextHop: string | undefined, source: Source): number | undefined {
    const meant = this.get(nextHop);
    if (!meant || meant.length === 1) return meant?.[0];
    const ports = (this.get(source.name) ?? []).map((exit) => statedExit(this.topology, exit));
    return meant.find((exit) => ports.includes(statedExit(this.topology, exit)));
  }

  /** The parts of `EXIT/ADDRESS`, where the address is link-local. */
  scopeOf(nextHop: string): { exit: number; address: Prefix } | undefined {
    const [exit, address] = [this.get(scopeIn(nextHop))?.[0] ?? DISCARD, addressOf(nextHop)];
    return exit >= 0 && address && isLinkLocal(address) ? { exit, address } : undefined;
  }

  /** A link-local address on an exit's link is its neighbour's, unless the exit lists another, or others may be there. */
  inScope(nextHop: string): number | undefined {
    const scoped = this.scopeOf(nextHop);
    if (!scoped) return undefined;
    const { address } = scoped;
    const exit = this.topology.exits[scoped.exit];
    const listed = [...exit.neighbours, ...exit.nextHops].filter(
      (own) => own.family === address.family && isLinkLocal(own),
    );
    const hasOthers = address.family === 6 ? isExchange(exit) : separateNeighbours(exit).length > 0;
    const isOnlyRouter = listed.length === 0 && !hasOthers && !this.isBehindSpeaker(scoped.exit);
    return isOnlyRouter || listed.some((own) => samePrefix(own, address)) ? scoped.exit : undefined;
  }

  /** Whether an exit shares its speaker's interface with others. */
  isBehindSpeaker(exit: number): boolean {
    const isIt = (peering: Peering): boolean => peering.exit === exit;
    return (this.topology.speakers ?? []).some(({ peerings }) => peerings.some(isIt) && !peerings.every(isIt));
  }

  /** Takes up the exits that the topology has gained. An adjacency takes its address over from its parent. */
  nameNewExits(): void {
    const { targets, topology } = this;
    for (; this.exitsNamed < topology.exits.length; this.exitsNamed++) {
      const [exit, own] = [this.exitsNamed, topology.exits[this.exitsNamed]];
      targets.set(own.name, [exit]).set(connectedHop(own), [exit]);
      const stated = [...own.neighbours, ...own.nextHops].map(formatAddress);
      for (const address of own.parent === undefined ? stated : [nextHopOf(topology, own)]) {
        const others = (targets.get(address) ?? []).filter((other) => other !== exit && other !== own.parent);
        targets.set(address, [...others, exit]);
      }
    }
  }
}
