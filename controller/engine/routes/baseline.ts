import { isSet, type Targets } from "../../fib/targets.js";
import { memo, range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Graph } from "../../topology/graph.js";
import { nextHops, ONE_SHORTEST } from "../../topology/next-hops.js";
import { MOST_EXITS, type SwitchId } from "../../topology/topology.js";

const NO_ENTRY = -1;
const DROPS = -2;

/**
 * Counts the flow-mods that plain tables would need: one entry for each route, on one shortest hop to its nearest
 * exit. A switch is charged only when its own entry appears, disappears or changes its hop.
 */
export class Baseline {
  readonly flowMods: Float64Array;
  /** By the exits of a target, since the number of a set may be used again. */
  private hops = new WeakMap<readonly number[], number[]>();
  private readonly routesTo = new Map<number, number>();
  private inService: readonly boolean[] = [];
  private charged = new Map<number, number[]>();

  constructor(
    private readonly targets: Targets,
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
    const find = (): number[] => this.differing(this.hopsTo(before), this.hopsTo(after));
    // Pairs of sets are too many to keep.
    const hasSet = isSet(before ?? 0) || isSet(after ?? 0);
    const switches = hasSet ? find() : memo(this.charged, code(before) * (MOST_EXITS + 3) + code(after), find);
    for (let index = 0; index < switches.length; index++) this.flowMods[switches[index]]++;
  }

  /**
   * Moves to a new graph, charging for every entry that must follow if `isCharged`. The routes of a switch that has gone
   * out of service are charged only as they move or go.
   */
  *reroute(graph: Graph, inService: readonly boolean[], isCharged: boolean): Work {
    const { targets } = this;
    const isLost = (target: number): boolean => targets.switchesOf(target).some((sw) => !inService[sw]);
    const sets = [...this.routesTo].flatMap(([target, routes]) => (isSet(target) && routes > 0 ? target : []));
    const before = new Map<number, number[]>();
    for (const target of [...targets.topology.exits.keys(), ...sets])
      if (isLost(target) || (isCharged && this.routesTo.get(target)))
        yield void before.set(target, this.hopsTo(target));
    this.graph = graph;
    this.inService = inService;
    this.hops = new WeakMap();
    for (const [target, hops] of before) if (isLost(target)) this.hops.set(targets.exitsOf(target), hops);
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
    const { graph, targets } = this;
    if (target === undefined || target < 0) return new Array(graph.size).fill(target === undefined ? NO_ENTRY : DROPS);
    const exits = targets.exitsOf(target);
    const known = this.hops.get(exits);
    if (known) return known;
    const ownExit = (sw: SwitchId): number => {
      const exit = exits.find((own) => targets.topology.exits[own].switch === sw);
      return exit === undefined ? NO_ENTRY : graph.size + exit;
    };
    const hops = nextHops(graph, targets.switchesOf(target), ONE_SHORTEST).map(([hop], sw) => hop ?? ownExit(sw));
    this.hops.set(exits, hops);
    return hops;
  }
}
