import { memo, range } from "../support/arrays.js";
import type { Id } from "../support/ids.js";
import { LIMITS } from "../support/limits.js";
import type { Graph } from "../topology/graph.js";
import {
  ALL_SHORTEST,
  type HopGraph,
  type HopRules,
  hopsToNearest,
  nextHops,
  ONE_SHORTEST,
} from "../topology/next-hops.js";
import { MOST_EXITS, type SwitchId, type Topology } from "../topology/topology.js";
import { type Action, DROP, type HopSet, type Hops } from "./hops.js";

/** Where a route leads: the number of an exit, or one of these. */
export const UNROUTED = -1;
export const DISCARD = -2;

/** In place of the switch that must drop a hole. */
export const NO_EDGE: SwitchId = -1;

/** Who holds the routes of a stretch of addresses: these aggregation points or, if there are none, every switch. */
export interface Zone {
  readonly id: number;
  /** They change only when a zone that has been released is used again. */
  points: readonly number[];
}

/**
 * Popular addresses are routed by every switch, whatever their zone. So are the busiest, which fitting chooses for their
 * traffic, and those keep to shortest paths. A tunnel's path is routed like a prefix.
 */
export type Treatment = "ordinary" | "popular" | "busiest" | "tunnel";

/** All that decides how a stretch of addresses is forwarded. */
export interface ForwardingClass {
  readonly target: number;
  readonly zone: Zone;
  readonly treatment: Treatment;
  /** For a hole: the switch that must drop it, if the others need not. */
  readonly edge: SwitchId;
}

/** All that decides which hops a class allows. */
export interface Routing {
  readonly graph: Graph;
  readonly rules: HopRules;
  /** What becomes of addresses that no route covers. */
  readonly unrouted: "drop" | "edge" | "any" | { readonly sink: number };
  /** Keep popular addresses on shortest paths. */
  readonly pinPopular: boolean;
}

/** The number of a forwarding class. Variables call it `fec`, for forwarding equivalence class. */
export type ClassId = Id<"class">;

export const NO_CLASS: ClassId = 0;
const TREATMENTS: Treatment[] = ["ordinary", "popular", "busiest", "tunnel"];

function isVirtual(zone: Zone, treatment: Treatment): boolean {
  return zone.points.length > 0 && treatment === "ordinary";
}

function orDrop(set: HopSet): HopSet {
  return set[0] === DROP ? set : [DROP, ...set];
}

/** Numbers the forwarding classes, and turns each into the hops that every switch may use for it. */
export class ForwardingClasses {
  /** By class and then by switch. */
  readonly sets: (readonly HopSet[])[] = [[]];
  /** By class: the neighbours to which each switch may send its packets. */
  readonly graphs: HopGraph[] = [[]];
  readonly all: ForwardingClass[];
  readonly everywhere: Zone;
  private readonly zones = new Map<string, Zone>();
  private readonly releasedZones: Zone[] = [];
  private readonly numbers = new Map<number, number>();
  private paths = new Map<string, { graph: HopGraph; sets: readonly HopSet[] }>();

  constructor(
    private readonly topology: Topology,
    private readonly hops: Hops,
    public routing: Routing,
  ) {
    this.everywhere = this.zone([]);
    this.all = [{ target: UNROUTED, zone: this.everywhere, treatment: "ordinary", edge: NO_EDGE }];
  }

  zone(points: readonly number[]): Zone {
    const sorted = points.toSorted((a, b) => a - b);
    return memo(this.zones, sorted.join(), () => {
      const zone = this.releasedZones.pop();
      if (!zone) return { id: this.zones.size, points: sorted };
      zone.points = sorted;
      this.paths.delete(`zone ${zone.id}`);
      for (let fec = 1; fec < this.all.length; fec++) if (this.all[fec].zone === zone) this.resolve(fec);
      return zone;
    });
  }

  /** Lets the other zones be used again with their classes, so that layouts can follow one another for ever. */
  releaseZonesBut(inUse: ReadonlySet<Zone>): void {
    for (const [key, zone] of this.zones)
      if (zone !== this.everywhere && !inUse.has(zone) && this.zones.delete(key)) this.releasedZones.push(zone);
  }

  of(target: number, zone = this.everywhere, treatment: Treatment = "ordinary", holeEdge = NO_EDGE): ClassId {
    // A point's only way to an edge would be a tunnel, which delivers without a lookup. So it drops its holes itself.
    const edge = target === UNROUTED && !isVirtual(zone, treatment) ? holeEdge : NO_EDGE;
    const destination = (edge === NO_EDGE ? target : MOST_EXITS + edge) - DISCARD;
    const destinations = MOST_EXITS + LIMITS.switches - DISCARD;
    const key = (zone.id * destinations + destination) * TREATMENTS.length + TREATMENTS.indexOf(treatment);
    let fec = this.numbers.get(key);
    if (fec === undefined) {
      fec = this.all.push({ target, zone, treatment, edge }) - 1;
      this.numbers.set(key, fec);
      this.resolve(fec);
    }
    return fec;
  }

  /** Whether a class's packets go by way of an aggregation point. */
  isVirtual(fec: ClassId): boolean {
    const { zone, treatment } = this.all[fec];
    return isVirtual(zone, treatment);
  }

  /** Takes up a new routing. Returns the sets that the classes had before. */
  *reroute(routing: Routing): Generator<void, (readonly HopSet[])[]> {
    const before = [...this.sets];
    this.routing = routing;
    this.paths = new Map();
    for (let fec = 1; fec < this.all.length; fec++) {
      this.resolve(fec);
      yield;
    }
    return before;
  }

  private resolve(fec: ClassId): void {
    const { target, zone, treatment, edge } = this.all[fec];
    const { graph, rules, unrouted, pinPopular } = this.routing;
    const exit = this.topology.exits[target];
    const leave = (sw: SwitchId): HopSet =>
      this.only(sw, { kind: sw === exit.switch ? "exit" : "tunnel", exit: target });
    const follow = (key: string, find: () => HopGraph): HopSet[] => {
      const paths = memo(this.paths, key, () => this.withHops(find()));
      this.graphs[fec] = paths.graph;
      this.sets[fec] = [...paths.sets];
      return this.sets[fec] as HopSet[];
    };

    if (this.isVirtual(fec)) {
      const sets = follow(`zone ${zone.id}`, () => hopsToNearest(graph, zone.points));
      if (!exit) return;
      // A switch that is cut off from the exit may leave the drop to a point, as it does with the holes around.
      graph.distancesTo(exit.switch).forEach((distance, sw) => {
        if (distance === Infinity) sets[sw] = orDrop(sets[sw]);
        else if (zone.points.includes(sw)) sets[sw] = leave(sw);
      });
      if (graph.withoutMpls.size > 0) this.routeWhereTunnelsFail(fec);
    } else if (exit && treatment === "tunnel") {
      const own = { ...ALL_SHORTEST, maxHops: rules.maxHops };
      const sets = follow(`tunnel ${exit.switch}`, () => nextHops(graph.mpls, exit.switch, own));
      if (!graph.withoutMpls.has(exit.switch)) sets[exit.switch] = leave(exit.switch);
    } else if (exit) {
      const isPinned = treatment === "popular" ? pinPopular : treatment !== "ordinary";
      const own = isPinned ? { ...ALL_SHORTEST, maxHops: rules.maxHops } : rules;
      follow(`${isPinned} ${exit.switch}`, () => nextHops(graph, exit.switch, own))[exit.switch] = leave(exit.switch);
    } else if (edge !== NO_EDGE) {
      const sets = follow(`false ${edge}`, () => nextHops(graph, edge, rules));
      this.sets[fec] = sets.map(orDrop);
    } else if (target === UNROUTED && typeof unrouted === "object") {
      follow(`false ${unrouted.sink}`, () => nextHops(graph, unrouted.sink, rules));
    } else {
      follow("nowhere", () => graph.arcs.map(() => []));
      if (target === UNROUTED && unrouted === "any") this.sets[fec] = range(graph.size).map((sw) => this.anyHop(sw));
    }
  }

  /**
   * A point that has no tunnel to an exit sends that exit's share down a shortest path, whose switches hold those routes
   * too. The path ends at the exit or at a point with a tunnel, and everyone else still leads to a point, so nothing loops.
   */
  private routeWhereTunnelsFail(fec: ClassId): void {
    const { target, zone } = this.all[fec];
    const { graph } = this.routing;
    const end = this.topology.exits[target].switch;
    const canTunnel = (sw: SwitchId): boolean => zone.points.includes(sw) && graph.mpls.distancesTo(end)[sw] < Infinity;
    const stranded = zone.points.filter((sw) => !canTunnel(sw) && graph.distancesTo(end)[sw] < Infinity);
    if (stranded.length === 0) return;
    const shortest = memo(this.paths, `one ${end}`, () => this.withHops(nextHops(graph, end, ONE_SHORTEST)));
    const [sets, hopGraph] = [[...this.sets[fec]], [...this.graphs[fec]]];
    for (const point of stranded) {
      for (let sw: SwitchId | undefined = point; sw !== undefined && !canTunnel(sw); sw = shortest.graph[sw].at(0)) {
        sets[sw] = sw === end ? this.only(sw, { kind: "exit", exit: target }) : shortest.sets[sw];
        hopGraph[sw] = shortest.graph[sw];
      }
    }
    this.sets[fec] = sets;
    this.graphs[fec] = hopGraph;
  }

  private only(sw: SwitchId, action: Action): HopSet {
    return this.hops.only(this.hops.of(sw, action));
  }

  private withHops(graph: HopGraph): { graph: HopGraph; sets: HopSet[] } {
    const sets = graph.map((neighbours, sw) =>
      neighbours.length === 0
        ? this.hops.only(DROP)
        : neighbours.map((to) => this.hops.of(sw, { kind: "via", switch: to })),
    );
    return { graph, sets };
  }

  private anyHop(sw: SwitchId): HopSet {
    const neighbours = this.routing.graph.arcs[sw].map(({ to }): Action => ({ kind: "via", switch: to }));
    const exits = this.topology.exits.flatMap((exit, index): Action[] =>
      exit.switch === sw && exit.kind !== "hosts" ? [{ kind: "exit", exit: index }] : [],
    );
    return [DROP, ...[...neighbours, ...exits].map((action) => this.hops.of(sw, action))];
  }
}
