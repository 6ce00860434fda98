import { memo, range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Graph } from "../../topology/graph.js";
import { nextHops, ONE_SHORTEST } from "../../topology/next-hops.js";
import { MOST_EXITS, type Topology } from "../../topology/topology.js";

const NO_ENTRY = -1;
const DROPS = -2;

/**
 * Counts the flow-mods that plain tables would need: one entry for each route, on one shortest hop. A switch is
 * charged only when its own entry appears, disappears or changes its hop.
 */
export class Baseline {
  readonly flowMods: Float64Array;
  private hops = new Map<number | undefined, number[]>();
  private readonly routesTo = new Map<number, number>();
  private inService: readonly boolean[] = [];
  private charged = new Map<number, number[]>();

  constructor(
    private readonly topology: Topology,
    private graph: Graph,
  ) {
    this.flowMods = new Float64Array(graph.size);
  }

  /** Notes a route's change without charging for it, as for the first table. */
  note(before: number | undefined, after: number | undefined): void {
    if (before !== undefined) this.routesTo.set(before, (this.routesTo.get(before) ?? 0) - 1);
    if (after !== undefined) this.routesTo.set(after, (this.routesTo.get(after) ?? 0) + 1);
  }

  charge(before: number | undefined, after: number | undefined): void {
    this.note(before, after);
    const code = (target: number | undefined): number => (target ?? -3) + 3;
    const switches = memo(this.charged, code(before) * (MOST_EXITS + 3) + code(after), () =>
      this.differing(this.hopsTo(before), this.hopsTo(after)),
    );
    for (let index = 0; index < switches.length; index++) this.flowMods[switches[index]]++;
  }

  /**
   * Moves to a new graph, charging for every entry that must follow if `isCharged`. The routes of a switch that has gone
   * out of service are charged only as they move or go.
   */
  *reroute(graph: Graph, inService: readonly boolean[], isCharged: boolean): Work {
    const { exits } = this.topology;
    const isLost = (target: number): boolean => target >= 0 && !inService[exits[target].switch];
    const before = new Map<number, number[]>();
    for (const target of exits.keys())
      if (isLost(target) || (isCharged && this.routesTo.get(target)))
        yield void before.set(target, this.hopsTo(target));
    this.graph = graph;
    this.inService = inService;
    this.hops = new Map([...before].filter(([target]) => isLost(target)));
    this.charged = new Map();
    for (const [target, hops] of isCharged ? before : []) {
      for (const sw of this.differing(hops, this.hopsTo(target))) this.flowMods[sw] += this.routesTo.get(target) ?? 0;
      yield;
    }
  }

  /** A switch that is out of service is sent nothing. */
  private differing(a: readonly number[], b: readonly number[]): number[] {
    return range(a.length).filter((sw) => a[sw] !== b[sw] && this.inService[sw] !== false);
  }

  private hopsTo(target: number | undefined): number[] {
    return memo(this.hops, target, () => {
      const { graph } = this;
      const exit = this.topology.exits[target ?? -1];
      if (target === undefined || !exit) return range(graph.size).map(() => (target === undefined ? NO_ENTRY : DROPS));
      return nextHops(graph, exit.switch, ONE_SHORTEST).map(([hop], sw) =>
        sw === exit.switch ? graph.size + target : (hop ?? NO_ENTRY),
      );
    });
  }
}
