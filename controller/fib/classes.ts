import { memo, range } from "../support/arrays.js";
import type { Id } from "../support/ids.js";
import { LIMITS } from "../support/limits.js";
import { atMost, type Graph } from "../topology/graph.js";
import {
  ALL_SHORTEST,
  type HopGraph,
  type HopRules,
  hopsToNearest,
  nextHops,
  ONE_SHORTEST,
} from "../topology/next-hops.js";
import { MOST_EXITS, type Role, type SwitchId, type Topology } from "../topology/topology.js";
import { type Action, DROP, type HopSet, type Hops } from "./hops.js";
import { type Edge, isSet, type Targets } from "./targets.js";

/** Where a route leads: the number of an exit or of a set of exits, or one of these. */
export const UNROUTED = -1;
export const DISCARD = -2;

/** In place of the switch that must drop a hole. */
export const NO_EDGE: Edge = -1;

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
  /** For a hole: who must drop it, if the others need not. */
  readonly edge: Edge;
  /** What the target and the edge stand for: the exits, and the switches at which packets leave or must be dropped. */
  readonly exits: readonly number[];
  readonly ends: readonly SwitchId[];
  /** The switches that may drop its packets for lack of room. */
  readonly droppedBy: readonly SwitchId[];
}

/** All that decides which hops a class allows. */
export interface Routing {
  readonly graph: Graph;
  readonly rules: HopRules;
  /** What becomes of addresses that no route covers. */
  readonly unrouted: "drop" | "edge" | "transit" | "any" | { readonly sink: number };
  /** Keep popular addresses on shortest paths. */
  readonly pinPopular: boolean;
  /** By exit: roles to try in place of the topology's. */
  readonly roles?: readonly (Role | undefined)[];
}

/** Whether holes travel to an edge. */
export function hasEdges({ unrouted }: Routing): boolean {
  return unrouted === "edge" || unrouted === "transit";
}

/** The number of a forwarding class. Variables call it `fec`, for forwarding equivalence class. */
export type ClassId = Id<"class">;

export const NO_CLASS: ClassId = 0;
const TREATMENTS: Treatment[] = ["ordinary", "popular", "busiest", "tunnel"];

/** Above the number of any set. */
const MOST_TARGETS = MOST_EXITS + 4 * LIMITS.prefixes;

/** A number that is the same for equal classes, and for no others. It is small, and so quick, unless a set is involved. */
function classKey(target: number, zone: Zone, treatment: Treatment, edge: Edge): number {
  const treated = (place: number): number => place * TREATMENTS.length + TREATMENTS.indexOf(treatment);
  if (isSet(target)) return -treated(2 * (zone.id * MOST_TARGETS + target));
  if (isSet(edge)) return -treated(2 * (zone.id * MOST_TARGETS + edge) + 1);
  const destination = (edge === NO_EDGE ? target : MOST_EXITS + edge) - DISCARD;
  return treated(zone.id * (MOST_EXITS + LIMITS.switches - DISCARD) + destination);
}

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
  private readonly topology: Topology;
  private readonly zones = new Map<string, Zone>();
  private readonly releasedZones: Zone[] = [];
  private readonly numbers = new Map<number, number>();
  private readonly droppable = new Map<string, ClassId>();
  private paths = new Map<string, { graph: HopGraph; sets: readonly HopSet[] }>();
  private knownExits = 0;

  constructor(
    private readonly targets: Targets,
    private readonly hops: Hops,
    public routing: Routing,
  ) {
    this.topology = targets.topology;
    this.everywhere = this.zone([]);
    const nowhere = { target: UNROUTED, edge: NO_EDGE, exits: [], ends: [], droppedBy: [] };
    this.all = [{ ...nowhere, zone: this.everywhere, treatment: "ordinary" }];
  }

  roleOf(exit: number): Role | undefined {
    return this.routing.roles ? this.routing.roles[exit] : this.topology.exits[exit].role;
  }

  /** Whether all of these are transits or peers, and so none is a customer. */
  areUpstreams(exits: readonly number[]): boolean {
    return exits.every((exit) => this.roleOf(exit));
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

  /** Call it when sets have been released. Paths to several switches are kept only to be shared by new classes. */
  forgetSharedPaths(): void {
    for (const key of this.paths.keys()) if (key.includes(",")) this.paths.delete(key);
  }

  of(target: number, zone = this.everywhere, treatment: Treatment = "ordinary", holeEdge = NO_EDGE): ClassId {
    // A point's only way to an edge would be a tunnel, which delivers without a lookup. So it drops its holes itself.
    const edge = target === UNROUTED && !isVirtual(zone, treatment) ? holeEdge : NO_EDGE;
    const key = classKey(target, zone, treatment, edge);
    const known = this.numbers.get(key);
    if (known !== undefined && key >= 0) return known;
    const ends = edge === NO_EDGE ? this.targets.switchesOf(target) : this.targets.switchesOfEdge(edge);
    // When the number of a set is used again, so are its classes.
    if (known !== undefined && this.all[known].ends === ends) return known;
    const fec = known ?? this.all.length;
    this.all[fec] = { target, zone, treatment, edge, exits: this.targets.exitsOf(target), ends, droppedBy: [] };
    this.numbers.set(key, fec);
    this.resolve(fec);
    if (this.knownExits < this.topology.exits.length) this.admitNewTransits();
    return fec;
  }

  /** The class that is like another, except that some switches may drop its packets. */
  droppableBy(switches: readonly SwitchId[], base: ClassId): ClassId {
    if (switches.length === 0) return base;
    const fec = memo(this.droppable, `${base} ${switches}`, () => this.all.length);
    // When the number of a set is used again, so are its classes.
    if (this.all[fec]?.ends !== this.all[base].ends) {
      this.all[fec] = { ...this.all[base], droppedBy: switches };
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

  /** Holes may go to a transit's new adjacency too. That takes no hop away from anybody, so no table need follow. */
  private admitNewTransits(): void {
    this.knownExits = this.topology.exits.length;
    if (this.routing.unrouted !== "transit") return;
    for (let fec = 1; fec < this.all.length; fec++) if (this.all[fec].edge !== NO_EDGE) this.resolve(fec);
  }

  private resolve(fec: ClassId): void {
    this.findHops(fec);
    const { droppedBy } = this.all[fec];
    if (droppedBy.length === 0) return;
    // The drop comes last, so that a switch which has to spend an entry anyway delivers.
    this.sets[fec] = this.sets[fec].map((set, sw) =>
      droppedBy.includes(sw) && !set.includes(DROP) ? [...set, DROP] : set,
    );
  }

  private findHops(fec: ClassId): void {
    const { target, zone, treatment, edge, exits, ends } = this.all[fec];
    const { graph, rules, unrouted, pinPopular } = this.routing;
    const follow = (key: string, find: () => HopGraph): HopSet[] => {
      const paths = memo(this.paths, key, () => this.withHops(find()));
      this.graphs[fec] = paths.graph;
      this.sets[fec] = [...paths.sets];
      return this.sets[fec] as HopSet[];
    };

    if (this.isVirtual(fec)) {
      const sets = follow(`zone ${zone.id}`, () => hopsToNearest(graph, zone.points));
      if (exits.length === 0) return;
      // A switch that is cut off from the exits may leave the drop to a point, as it does with the holes around.
      graph.distancesToNearest(ends).forEach((distance, sw) => {
        if (distance === Infinity) sets[sw] = orDrop(sets[sw]);
        else if (zone.points.includes(sw)) sets[sw] = this.leaving(sw, this.nearestFrom(sw, exits));
      });
      if (graph.withoutMpls.size > 0) this.routeWhereTunnelsFail(fec);
    } else if (exits.length > 0 && treatment === "tunnel") {
      const [end] = ends;
      const own = { ...ALL_SHORTEST, maxHops: rules.maxHops };
      const sets = follow(`tunnel ${end}`, () => nextHops(graph.mpls, end, own));
      if (!graph.withoutMpls.has(end)) sets[end] = this.leaving(end, exits);
    } else if (exits.length > 0) {
      const isPinned = treatment === "popular" ? pinPopular : treatment !== "ordinary";
      const own = isPinned ? { ...ALL_SHORTEST, maxHops: rules.maxHops } : rules;
      const sets = follow(`${isPinned} ${ends}`, () => nextHops(graph, ends, own));
      for (const end of ends) sets[end] = this.leaving(end, this.nearestFrom(end, exits));
    } else if (edge !== NO_EDGE) {
      const sets = follow(`false ${ends}`, () => nextHops(graph, ends, rules));
      for (const end of unrouted === "transit" ? ends : []) sets[end] = this.leaving(end, this.transitsOn(end));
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
    const { exits, ends, zone } = this.all[fec];
    const { graph } = this.routing;
    const distance = graph.distancesToNearest(ends);
    const canTunnel = (sw: SwitchId): boolean =>
      zone.points.includes(sw) && this.hasTunnel(sw, this.nearestFrom(sw, exits)[0]);
    const stranded = zone.points.filter((sw) => !canTunnel(sw) && distance[sw] < Infinity);
    if (stranded.length === 0) return;
    const shortest = memo(this.paths, `one ${ends}`, () => this.withHops(nextHops(graph, ends, ONE_SHORTEST)));
    const [sets, hopGraph] = [[...this.sets[fec]], [...this.graphs[fec]]];
    for (const point of stranded) {
      for (let sw: SwitchId | undefined = point; sw !== undefined && !canTunnel(sw); sw = shortest.graph[sw].at(0)) {
        sets[sw] = ends.includes(sw) ? this.leaving(sw, this.nearestFrom(sw, exits)) : shortest.sets[sw];
        hopGraph[sw] = shortest.graph[sw];
      }
    }
    this.sets[fec] = sets;
    this.graphs[fec] = hopGraph;
  }

  private transitsOn(sw: SwitchId): number[] {
    return this.topology.exits.flatMap((own, exit) =>
      own.switch === sw && this.roleOf(exit) === "transit" ? exit : [],
    );
  }

  private hasTunnel(from: SwitchId, exit: number): boolean {
    return this.routing.graph.mpls.distancesTo(this.topology.exits[exit].switch)[from] < Infinity;
  }

  /** Of some exits, those that a switch has itself or else reaches at the least cost, by a tunnel where there is one. */
  private nearestFrom(sw: SwitchId, exits: readonly number[]): readonly number[] {
    if (exits.length === 1) return exits;
    const { graph } = this.routing;
    const costs = exits.map(
      (exit) => (this.hasTunnel(sw, exit) ? graph.mpls : graph).distancesTo(this.topology.exits[exit].switch)[sw],
    );
    const least = Math.min(...costs);
    const nearest = exits.filter((_, index) => atMost(costs[index], least));
    const tunnelled = nearest.filter((exit) => this.hasTunnel(sw, exit));
    return (tunnelled.length > 0 ? tunnelled : nearest).slice(0, this.routing.rules.maxHops);
  }

  /** The hops by which a switch hands packets to any of some exits, with no further lookup. */
  private leaving(sw: SwitchId, exits: readonly number[]): HopSet {
    const actionFor = (exit: number): Action => ({
      kind: this.topology.exits[exit].switch === sw ? "exit" : "tunnel",
      exit,
    });
    return exits.length === 1
      ? this.only(sw, actionFor(exits[0]))
      : exits.map((exit) => this.hops.of(sw, actionFor(exit)));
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
