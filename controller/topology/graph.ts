import { memo, range } from "../support/arrays.js";
import type { Topology } from "./topology.js";

/** The cheapest usable link to a neighbour. */
export interface Arc {
  readonly to: number;
  readonly cost: number;
  /** Drained: to be used only where no other path exists. */
  readonly lastResort: boolean;
}

/** What sending over a link from one of its ends costs at present: infinite if it is down. */
export type LinkCost = (link: number, side: number) => { cost: number; drained: boolean };

export function plannedCosts({ links }: Topology): LinkCost {
  return (link, side) => ({ cost: links[link][side].cost, drained: false });
}

/** Whether `a` is at most `b`, allowing for rounding in sums of costs. */
export function atMost(a: number, b: number): boolean {
  return a <= b * (1 + 1e-12);
}

/** The switches and the links between them that can carry traffic. It never changes; a change makes a new one. */
export class Graph {
  readonly size: number;
  private readonly incoming: Arc[][];
  private readonly distances = new Map<number, Float64Array>();

  private labelled: Graph | undefined;

  constructor(
    readonly arcs: readonly (readonly Arc[])[],
    /** The switches that cannot carry MPLS labels. */
    readonly withoutMpls: ReadonlySet<number> = new Set(),
  ) {
    this.size = arcs.length;
    this.incoming = arcs.map(() => []);
    arcs.forEach((own, from) => {
      for (const arc of own) this.incoming[arc.to].push({ ...arc, to: from });
    });
  }

  static of(topology: Topology, costOf = plannedCosts(topology), withoutMpls: Iterable<number> = []): Graph {
    const { switches, links } = topology;
    const directed = links.flatMap((ends, link) =>
      ends.map((end, side) => ({ from: end.switch, to: ends[1 - side].switch, ...costOf(link, side) })),
    );
    const usable = directed.filter(({ cost }) => cost < Infinity);
    const longerThanAnyPath = usable.reduce((total, { cost }) => total + cost, 0);
    const cheapest = switches.map(() => new Map<number, Arc>());
    for (const { from, to, cost, drained } of usable) {
      const arc = { to, cost: drained ? cost + longerThanAnyPath : cost, lastResort: drained };
      if (arc.cost < (cheapest[from].get(to)?.cost ?? Infinity)) cheapest[from].set(to, arc);
    }
    return new Graph(
      cheapest.map((own) => [...own.values()].sort((a, b) => a.to - b.to)),
      new Set(withoutMpls),
    );
  }

  /** The part that tunnels and detours can use. */
  get mpls(): Graph {
    const { arcs, withoutMpls } = this;
    if (withoutMpls.size === 0) return this;
    this.labelled ??= new Graph(
      arcs.map((own, sw) => own.filter(({ to }) => !withoutMpls.has(sw) && !withoutMpls.has(to))),
    );
    return this.labelled;
  }

  isSameAs(other: Graph): boolean {
    const text = ({ arcs, withoutMpls }: Graph): string => JSON.stringify([arcs, [...withoutMpls].sort()]);
    return text(this) === text(other);
  }

  cost(from: number, to: number): number {
    return this.arcs[from].find((arc) => arc.to === to)?.cost ?? Infinity;
  }

  /** Each switch's distance to a target. */
  distancesTo(target: number): Float64Array {
    return memo(this.distances, target, () => this.distancesToAny([target]));
  }

  /** Each switch's distance to the nearest of a few targets, from the distances that are kept for each. */
  distancesToNearest(targets: readonly number[]): Float64Array {
    if (targets.length === 1) return this.distancesTo(targets[0]);
    const nearest = new Float64Array(this.size).fill(Infinity);
    for (const target of targets) {
      const own = this.distancesTo(target);
      for (let sw = 0; sw < own.length; sw++) if (own[sw] < nearest[sw]) nearest[sw] = own[sw];
    }
    return nearest;
  }

  /** Each switch's distance to the nearest of the targets, by Dijkstra's algorithm. */
  distancesToAny(targets: readonly number[], avoid?: (from: number, to: number) => boolean): Float64Array {
    const distance = new Float64Array(this.size).fill(Infinity);
    const frontier = [...targets];
    for (const target of targets) distance[target] = 0;
    while (frontier.length > 0) {
      let nearest = 0;
      for (let index = 1; index < frontier.length; index++)
        if (distance[frontier[index]] < distance[frontier[nearest]]) nearest = index;
      const settled = frontier[nearest];
      frontier[nearest] = frontier[frontier.length - 1];
      frontier.pop();
      for (const { to: from, cost } of this.incoming[settled]) {
        if (avoid?.(from, settled)) continue;
        if (distance[from] === Infinity) frontier.push(from);
        distance[from] = Math.min(distance[from], distance[settled] + cost);
      }
    }
    return distance;
  }

  /** The switches after `from` on a shortest path to `to` that does not take the direct link, if there is one. */
  detour(from: number, to: number, mayPass: (sw: number) => boolean = () => true): number[] | undefined {
    const isBarred = (a: number, b: number): boolean => (b === to ? a === from : !mayPass(b));
    const distance = this.distancesToAny([to], isBarred);
    const path: number[] = [];
    for (let sw = from; sw !== to; path.push(sw)) {
      const here = sw;
      const next = this.arcs[sw].find(
        (arc) =>
          !isBarred(here, arc.to) &&
          distance[arc.to] < distance[here] &&
          atMost(arc.cost + distance[arc.to], distance[here]),
      );
      if (!next) return undefined;
      sw = next.to;
    }
    return path;
  }

  /** The groups of switches that links join, largest first. */
  islands(): number[][] {
    const unseen = new Set(range(this.size));
    const islands: number[][] = [];
    for (const first of unseen) {
      const island = [first];
      unseen.delete(first);
      for (const sw of island) {
        for (const { to } of [...this.arcs[sw], ...this.incoming[sw]]) if (unseen.delete(to)) island.push(to);
      }
      islands.push(island.sort((a, b) => a - b));
    }
    return islands.sort((a, b) => b.length - a.length);
  }
}
