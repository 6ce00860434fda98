import type { Family, Prefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { distinctBy, memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { type Graph, type LinkCost, plannedCosts } from "../../topology/graph.js";
import type { SwitchId, Topology } from "../../topology/topology.js";

/** A link as seen from one of its switches. */
export interface Wire {
  readonly link: number;
  readonly port: number;
  readonly to: number;
  readonly toPort: number;
  /** Which of the link's ends is the near one. */
  readonly side: number;
}

/** For each switch, its links by neighbour, in port order. */
export type Wires = readonly ReadonlyMap<number, readonly Wire[]>[];

export function wiresOf({ switches, links }: Topology): Wires {
  const wires = switches.map(() => new Map<number, Wire[]>());
  links.forEach((ends, link) => {
    ends.forEach(({ switch: sw, port }, side) => {
      const far = ends[1 - side];
      const own = memo(wires[sw], far.switch, () => []);
      own.push({ link, side, port, to: far.switch, toPort: far.port });
      own.sort((a, b) => a.port - b.port);
    });
  });
  return wires;
}

/** The way round to a neighbour when the links to it have failed. */
export interface Detour {
  readonly from: number;
  readonly to: number;
  readonly steps: readonly Wire[];
}

export interface Host {
  readonly exit: number;
  readonly address: Prefix;
  readonly mac: number;
  /** For a discovered host, whose exit has no port. */
  readonly port?: number;
  /** Whether it addresses packets to MACs other than its switch's, as one with static ARP entries does. */
  readonly usesOtherMacs?: boolean;
}

/** What the flows and groups depend on besides the routes. */
export interface Surroundings {
  readonly linkCost: LinkCost;
  neighbourMac(exit: number, family: Family): number | undefined;
  /** False for an adjacency that is to have no flows. */
  isServing?(exit: number): boolean;
  exitFault?(exit: number): string | undefined;
  speakerMac?(speaker: number): number | undefined;
  hostsAt(sw: SwitchId): readonly Host[];
}

/** Every link up, and no MAC known. */
export function plannedSurroundings(topology: Topology): Surroundings {
  return { linkCost: plannedCosts(topology), neighbourMac: () => undefined, hostsAt: () => [] };
}

export function ownAddresses({ switches, exits }: Topology, sw: SwitchId): Prefix[] {
  const gateways = exits.flatMap((exit) => (exit.switch === sw ? exit.gateways : []));
  return distinctBy([...switches[sw].addresses, ...gateways.map(({ address }) => address)], formatAddress);
}

/** Those of some parallel links that are up, the one to use first. */
export function usableWires(wires: readonly Wire[] = [], linkCost: LinkCost): Wire[] {
  return wires
    .map((wire) => ({ wire, ...linkCost(wire.link, wire.side) }))
    .filter(({ cost }) => cost < Infinity)
    .sort((a, b) => Number(a.drained) - Number(b.drained) || a.cost - b.cost)
    .map(({ wire }) => wire);
}

/**
 * For each switch, the detours that start at it, pass through it or end at it, and how many more its lack of room has
 * ruled out. `rooms` has how many each can pass on or end. A detour can go round a full switch, but not round its own end.
 */
export function* findDetours(
  wires: Wires,
  graph: Graph,
  linkCost: LinkCost,
  rooms: readonly number[],
): Work<{ touching: Detour[][]; crowdedOut: number[] }> {
  const touching = wires.map((): Detour[] => []);
  const crowdedOut = wires.map(() => 0);
  const forEnds = rooms.map((room, sw) => Math.min(room, wires[sw].size));
  const forPassing = rooms.map((room, sw) => room - forEnds[sw]);
  for (const [from, neighbours] of wires.entries()) {
    for (const to of neighbours.keys()) {
      const shortest = graph.detour(from, to) ?? [];
      const full = shortest.filter((sw) => (sw === to ? forEnds : forPassing)[sw] < 1);
      const path =
        full.length === 0
          ? shortest
          : full.includes(to)
            ? []
            : (graph.detour(from, to, (sw) => forPassing[sw] >= 1) ?? []);
      const steps = path.flatMap((next, index) =>
        usableWires(wires[path[index - 1] ?? from].get(next), linkCost).slice(0, 1),
      );
      if (steps.length > 0 && steps.length === path.length) {
        for (const sw of [from, ...path]) touching[sw].push({ from, to, steps });
        for (const sw of path) (sw === to ? forEnds : forPassing)[sw]--;
      } else for (const sw of full) crowdedOut[sw]++;
      yield;
    }
  }
  return { touching, crowdedOut };
}
