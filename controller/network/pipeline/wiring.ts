import type { Family, Prefix } from "../../ip/prefix.js";
import { memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Graph, LinkCost } from "../../topology/graph.js";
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
}

/** What the flows and groups depend on besides the routes. */
export interface Surroundings {
  readonly linkCost: LinkCost;
  neighbourMac(exit: number, family: Family): number | undefined;
  hostsAt(sw: SwitchId): readonly Host[];
}

/** Those of some parallel links that are up, the one to use first. */
export function usableWires(wires: readonly Wire[] = [], linkCost: LinkCost): Wire[] {
  return wires
    .map((wire) => ({ wire, ...linkCost(wire.link, wire.side) }))
    .filter(({ cost }) => cost < Infinity)
    .sort((a, b) => Number(a.drained) - Number(b.drained) || a.cost - b.cost)
    .map(({ wire }) => wire);
}

/** For each switch, the detours that start at it, pass through it or end at it. */
export function* findDetours(wires: Wires, graph: Graph, linkCost: LinkCost): Work<Detour[][]> {
  const touching = wires.map((): Detour[] => []);
  for (const [from, neighbours] of wires.entries()) {
    for (const to of neighbours.keys()) {
      const path = graph.detour(from, to) ?? [];
      const steps = path.flatMap((next, index) =>
        usableWires(wires[path[index - 1] ?? from].get(next), linkCost).slice(0, 1),
      );
      if (steps.length > 0 && steps.length === path.length)
        for (const sw of [from, ...path]) touching[sw].push({ from, to, steps });
      yield;
    }
  }
  return touching;
}
