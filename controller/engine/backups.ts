/**
 * An upstream's *backup* is the exit that takes its traffic from the moment it fails until the tables have followed. That is
 * prefix-independent convergence (Bashandy, Filsfils and Mohapatra, "BGP Prefix Independent Convergence").
 *
 * 1. A backup is a transit, or announces a default route. Sending it an address that it lacks is no worse than a dead port.
 * 2. A customer has none, since a transit would send its traffic straight back.
 * 3. A packet is handed to the backup's neighbour with no further lookup or failover, so it cannot loop.
 */
import { FAMILIES, type Family } from "../ip/prefix.js";
import { minBy } from "../support/arrays.js";
import type { Graph } from "../topology/graph.js";
import { portKey, type Topology } from "../topology/topology.js";

export type ExitsByFamily = Readonly<Record<Family, readonly number[]>>;

export function byFamily(exitsIn: (family: Family) => readonly number[]): ExitsByFamily {
  const sorted = (family: Family): number[] => [...new Set(exitsIn(family))].sort((a, b) => a - b);
  return { 4: sorted(4), 6: sorted(6) };
}

/** What the routes say of the exits. */
export interface Upstreams {
  /** In a topology without roles: those that have announced a default route, for as long as they have any route. */
  readonly withoutRole: readonly number[];
  /** Those that announce a default route, and the transits that announce anything. */
  readonly offering: ExitsByFamily;
  /** Those that have lost all their routes, until the switches have followed that. Some routes may be back meanwhile. */
  readonly withdrawn: ExitsByFamily;
}

export const NO_UPSTREAMS: Upstreams = { withoutRole: [], offering: { 4: [], 6: [] }, withdrawn: { 4: [], 6: [] } };

/** By family and then by exit. */
export type Backups = Readonly<Record<Family, ReadonlyMap<number, number>>>;

export function isUpstream({ exits }: Topology, { withoutRole }: Upstreams, exit: number): boolean {
  return exits[exit].role !== undefined || withoutRole.includes(exit);
}

/** It prefers one on another port, then one that offers routes, and then the nearest. */
export function chooseBackups(
  topology: Topology,
  upstreams: Upstreams,
  graph: Graph,
  isUsable: (exit: number) => boolean,
): Backups {
  const { exits } = topology;
  const { offering, withdrawn } = upstreams;
  const failing = [...exits.keys()].filter((exit) => isUpstream(topology, upstreams, exit));
  const [ipv4, ipv6] = FAMILIES.map((family) => {
    const isOffering = (exit: number): boolean => offering[family].includes(exit);
    const isBack = (exit: number): boolean => isOffering(exit) && withdrawn[family].includes(exit);
    const hasFamily = (exit: number): boolean => exits[exit].neighbours.some((own) => own.family === family);
    const candidates = [...exits.keys()]
      .filter((exit) => isOffering(exit) || (exits[exit].role === "transit" && hasFamily(exit)))
      .filter((exit) => isUsable(exit) && (!withdrawn[family].includes(exit) || isBack(exit)))
      .sort((a, b) => (exits[a].name < exits[b].name ? -1 : 1));
    const backupOf = (exit: number): number | undefined => {
      const distanceTo = (other: number): number => graph.distancesTo(exits[other].switch)[exits[exit].switch];
      let best = candidates.filter((other) => other !== exit && distanceTo(other) < Infinity);
      // Two that are both back would only swap their traffic.
      if (isBack(exit) && isUsable(exit)) best = best.filter((other) => !isBack(other));
      for (const isBetter of [
        (other: number) => portKey(exits[other]) !== portKey(exits[exit]),
        isOffering,
        (other: number) => !isBack(other),
      ])
        if (best.some(isBetter)) best = best.filter(isBetter);
      return minBy(best, distanceTo);
    };
    const pairs = failing.map((exit) => [exit, backupOf(exit)]);
    return new Map(pairs.filter((pair): pair is [number, number] => pair[1] !== undefined));
  });
  return { 4: ipv4, 6: ipv6 };
}
