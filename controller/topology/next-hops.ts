/**
 * Which neighbours each switch may use toward a target: one switch, or the nearest of several.
 *
 * 1. The allowed hops of all switches together form an acyclic graph, so any choice among them is loop-free.
 * 2. No path along allowed hops costs more than `maxStretch` times the shortest.
 * 3. Every switch that can reach the target has a shortest hop, and it comes first.
 */

import { range } from "../support/arrays.js";
import { type Arc, atMost, type Graph } from "./graph.js";
import type { SwitchId } from "./topology.js";

export const NEXT_HOP_RULES = ["shortest", "dsc", "lfc"] as const;

export interface HopRules {
  readonly nextHops: (typeof NEXT_HOP_RULES)[number];
  /** End to end; infinite for no bound. */
  readonly maxStretch: number;
  /** Switches that use LFC whatever the rule, and have first claim on its extra hops, the first before all. */
  readonly lfcFirst?: readonly number[];
  /** The NS-FIB paper's D: the most that one hop may add, as a share of the shortest hop's cost. */
  readonly maxHopWeight?: number;
  /** The NS-FIB paper's FixNum. */
  readonly maxHops?: number;
}

export const ALL_SHORTEST: HopRules = { nextHops: "shortest", maxStretch: Infinity };
export const ONE_SHORTEST: HopRules = { ...ALL_SHORTEST, maxHops: 1 };

/** For each switch, the neighbours it may use, cheapest path first. */
export type HopGraph = readonly (readonly number[])[];

export function nextHops(graph: Graph, target: SwitchId | readonly SwitchId[], rules: HopRules): HopGraph {
  return new HopChooser(graph, graph.distancesToNearest([target].flat()), rules).choose();
}

/** The shortest hops toward whichever of the targets is nearest. */
export function hopsToNearest(graph: Graph, targets: readonly number[]): HopGraph {
  return new HopChooser(graph, graph.distancesToAny(targets), ALL_SHORTEST).choose();
}

class HopChooser {
  private readonly allowed: Arc[][];
  /** The switches that can reach the target, nearest first, without the target itself. */
  private readonly outward: number[];

  constructor(
    private readonly graph: Graph,
    private readonly distance: Float64Array,
    private readonly rules: HopRules,
  ) {
    this.allowed = graph.arcs.map(() => []);
    this.outward = range(graph.size)
      .filter((sw) => distance[sw] > 0 && distance[sw] < Infinity)
      .sort((a, b) => distance[a] - distance[b]);
  }

  choose(): HopGraph {
    this.allowDownstream();
    const { nextHops, lfcFirst = [] } = this.rules;
    const favoured = lfcFirst.filter((sw) => this.distance[sw] > 0 && this.distance[sw] < Infinity);
    const served = new Set<number>();
    for (const sw of favoured) {
      served.add(sw);
      this.allowLoopFree(sw, (neighbour) => !served.has(neighbour));
    }
    if (nextHops === "lfc") for (const sw of this.outward) this.allowLoopFree(sw, () => false);
    return this.allowed.map((arcs, sw) => this.cheapestFirst(sw, arcs).map(({ to }) => to));
  }

  private isShortest(from: number, { to, cost }: Arc): boolean {
    return this.distance[to] < this.distance[from] && atMost(cost + this.distance[to], this.distance[from]);
  }

  private cheapestFirst(from: number, arcs: readonly Arc[]): Arc[] {
    const total = (arc: Arc): number => (this.isShortest(from, arc) ? 0 : arc.cost + this.distance[arc.to]);
    return arcs.toSorted((a, b) => total(a) - total(b) || a.to - b.to);
  }

  /** The hops that the filters other than the loop and stretch conditions leave. */
  private candidates(from: number): Arc[] {
    const { distance } = this;
    const arcs = this.cheapestFirst(
      from,
      this.graph.arcs[from].filter(({ to }) => distance[to] < Infinity),
    );
    const slack = (this.rules.maxHopWeight ?? Infinity) * arcs[0].cost;
    return arcs.filter(
      (arc) =>
        this.isShortest(from, arc) || (!arc.lastResort && atMost(arc.cost + distance[arc.to], distance[from] + slack)),
    );
  }

  /** Works outward, so that the worst cost of any allowed path from a neighbour is known when it is needed. */
  private allowDownstream(): void {
    const { distance, rules } = this;
    const worst = new Float64Array(this.graph.size);
    for (const sw of this.outward) {
      const isOptional = ({ to, cost }: Arc): boolean =>
        rules.nextHops !== "shortest" &&
        !atMost(distance[sw], distance[to]) &&
        atMost(cost + worst[to], rules.maxStretch * distance[sw]);
      this.allowed[sw] = this.candidates(sw)
        .filter((arc) => this.isShortest(sw, arc) || isOptional(arc))
        .slice(0, rules.maxHops);
      worst[sw] = Math.max(...this.allowed[sw].map(({ to, cost }) => cost + worst[to]));
    }
  }

  /** Tries each LFC hop in turn, taking away the neighbour's optional hop back if it must yield. */
  private allowLoopFree(sw: SwitchId, mustYield: (neighbour: number) => boolean): void {
    const { allowed, distance } = this;
    const back = this.graph.distancesTo(sw);
    for (const arc of this.candidates(sw)) {
      const { to } = arc;
      if (allowed[sw].length >= (this.rules.maxHops ?? Infinity)) return;
      if (allowed[sw].includes(arc) || atMost(back[to] + distance[sw], distance[to])) continue;
      const theirs = allowed[to];
      if (mustYield(to)) allowed[to] = theirs.filter((other) => other.to !== sw || this.isShortest(to, other));
      allowed[sw].push(arc);
      if (this.leadsTo(to, sw) || !this.keepsStretch()) {
        allowed[sw].pop();
        allowed[to] = theirs;
      }
    }
  }

  private leadsTo(from: number, target: number): boolean {
    const reached = new Set([from]);
    for (const sw of reached) {
      if (sw === target) return true;
      for (const { to } of this.allowed[sw]) reached.add(to);
    }
    return false;
  }

  private keepsStretch(): boolean {
    const { maxStretch } = this.rules;
    if (maxStretch === Infinity) return true;
    const worst = new Float64Array(this.graph.size).fill(-1);
    const worstFrom = (sw: SwitchId): number => {
      if (worst[sw] < 0)
        worst[sw] = this.allowed[sw].reduce((most, { to, cost }) => Math.max(most, cost + worstFrom(to)), 0);
      return worst[sw];
    };
    return this.outward.every((sw) => atMost(worstFrom(sw), maxStretch * this.distance[sw]));
  }
}
