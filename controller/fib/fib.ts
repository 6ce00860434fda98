import { FAMILIES, type Family, makePrefix, type Prefix } from "../ip/prefix.js";
import { IntList } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import type { SwitchId, Topology } from "../topology/topology.js";
import {
  type ClassId,
  DISCARD,
  ForwardingClasses,
  NO_CLASS,
  NO_EDGE,
  type Routing,
  UNROUTED,
  type Zone,
} from "./classes.js";
import { type Action, Hops, NO_ENTRY } from "./hops.js";
import { type Journal, MARK, type Mark, type MarkValue, valueOfTarget } from "./journal.js";
import { type Fallback, Fallbacks } from "./overflow/fallbacks.js";
import { type Alternatives, NO_ALTERNATIVES } from "./overflow/ladders.js";
import { Volumes } from "./overflow/volumes.js";
import { Shape } from "./shape.js";
import { Tables } from "./tables.js";
import { type Edge, isSet, Targets } from "./targets.js";
import {
  ALL_ROOTS,
  type Column,
  IPV4_ROOT,
  IPV6_ROOT,
  NO_NODE,
  NODES_PER_STEP,
  type NodeId,
  ROUTE_ROOTS,
  Trie,
  TUNNEL_ROOT,
} from "./trie.js";

/** Targets are stored with this added, so that zero can mean no route. */
const TARGET_OFFSET = 1 - DISCARD;

export function tunnelNumber(exit: number, family: Family): number {
  return 2 * exit + FAMILIES.indexOf(family);
}

export function tunnelOf(number: number): { exit: number; family: Family } {
  return { exit: number >> 1, family: FAMILIES[number & 1] };
}

export interface Entry {
  readonly node: NodeId;
  readonly prefix: Prefix;
  readonly action: Action;
}

/** What a layout, the holes' edges and an overflow add to the routes. */
export interface Marks {
  /** The nodes at which a virtual prefix starts. */
  readonly zones: ReadonlyMap<NodeId, Zone>;
  /** The nodes that every switch routes for their traffic, with all that lies beneath them. */
  readonly busiest: ReadonlySet<NodeId>;
  /** The edge of the holes under a node, if it changes there. */
  edgeAt(node: NodeId): Edge;
  /** What the addresses under a node make do with, down to the next route or fallback, if that changes there. */
  fallbackAt(node: NodeId): Fallback | undefined;
}

/** The nodes whose class has changed since the list was last cleared, each with the class that it had. */
class ClassChanges {
  nodes = new IntList();
  previous = new IntList();
  /** Only in a cluster: the version of each change. */
  versions: number[] | undefined;

  get length(): number {
    return this.nodes.length;
  }

  push(node: NodeId, previous: ClassId, version: number): void {
    this.versions?.push(version);
    this.nodes.push(node);
    this.previous.push(previous);
  }

  clear(): void {
    if (this.length > 1024) [this.nodes, this.previous] = [new IntList(), new IntList()];
    this.nodes.length = this.previous.length = 0;
    this.versions &&= [];
  }
}

/**
 * The routes and the tables made from them. A classified node says how its *territory* is forwarded: the addresses
 * under it that lie under no classified node further down. A table is correct when it sends every territory to a hop
 * that its class allows.
 */
export class Fib implements Marks {
  readonly trie = new Trie();
  readonly hops: Hops;
  readonly targets: Targets;
  readonly classes: ForwardingClasses;
  readonly tables: Tables;
  readonly nodeClass: Column = this.trie.addColumn();
  readonly zones = new Map<NodeId, Zone>();
  readonly busiest = new Set<NodeId>();
  /** The popular nodes. A more-specific route is not popular with them. */
  readonly popular = new Set<NodeId>();
  readonly volumes = new Volumes(this);
  readonly fallbacks = new Fallbacks();
  /** How many nodes have an edge, and how many a fallback. */
  edgeCount = 0;
  fallbackCount = 0;
  /** By switch: how many of those fallbacks let it drop. */
  readonly dropCounts: Int32Array;
  /** The exits to which tunnels lead. */
  readonly tunnelled = new Set<number>();
  routes = 0;
  readonly changed = new ClassChanges();
  /** It rises with every change of a route or a mark, which a leader writes in the journal. */
  version = 0;
  journal: Journal | undefined;
  private readonly route: Column = this.trie.addColumn();
  private readonly edge: Column = this.trie.addColumn();
  private readonly fallback: Column = this.trie.addColumn();
  /** Only the one who decides needs these, so they are not written in the journal. */
  private readonly alternatives = new Map<NodeId, Alternatives>();

  constructor(
    readonly topology: Topology,
    routing: Routing,
  ) {
    this.hops = new Hops(topology.switches.length);
    this.dropCounts = new Int32Array(topology.switches.length);
    this.targets = new Targets(topology);
    this.classes = new ForwardingClasses(this.targets, this.hops, routing);
    this.tables = new Tables(this.trie, topology.switches.length);
    for (const root of ALL_ROOTS)
      this.nodeClass.values[root] = this.classes.of(root === TUNNEL_ROOT ? DISCARD : UNROUTED);
  }

  get switches(): number {
    return this.tables.switches;
  }

  /** Where a node's own route leads, if it has one. */
  targetAt(node: NodeId): number | undefined {
    const stored = this.route.values[node];
    return stored === 0 ? undefined : stored - TARGET_OFFSET;
  }

  targetOf(prefix: Prefix): number | undefined {
    return this.targetAt(this.trie.find(prefix));
  }

  /** The exits by which a prefix's own route may leave; none if it has no route, or one that leads nowhere. */
  exitsOf(prefix: Prefix): readonly number[] {
    return this.targets.exitsOf(this.targetOf(prefix) ?? UNROUTED);
  }

  /** How many routes lead to each target. */
  *routesByTarget(): Work<Map<number, number>> {
    const counts = new Map<number, number>();
    for (let node = 1; node < this.trie.end; node++) {
      const target = this.targetAt(node);
      if (target !== undefined) counts.set(target, (counts.get(target) ?? 0) + 1);
      if (node % NODES_PER_STEP === 0) yield;
    }
    return counts;
  }

  /** Releases the sets of exits that no route or hole has, nor any of these classes. No change may be listed. */
  *releaseSets(held: Iterable<ClassId>): Work {
    const inUse = new Set((yield* this.routesByTarget()).keys());
    for (const fec of held) inUse.add(this.classes.all[fec].target).add(this.classes.all[fec].edge);
    for (let node = 1; node < this.trie.end && this.edgeCount > 0; node++) {
      if (isSet(this.edgeAt(node))) inUse.add(this.edgeAt(node));
      if (node % NODES_PER_STEP === 0) yield;
    }
    this.targets.releaseBut(inUse);
    this.classes.forgetSharedPaths();
  }

  /** The longest route at or above a node, or NO_NODE. */
  routeOf(node: NodeId): NodeId {
    let above = node;
    while (above !== NO_NODE && this.route.values[above] === 0) above = this.trie.parentOf(above);
    return above;
  }

  edgeAt(node: NodeId): Edge {
    return this.edgeCount === 0 ? NO_EDGE : this.edge.values[node] + NO_EDGE;
  }

  fallbackAt(node: NodeId): Fallback | undefined {
    return this.fallbackCount === 0 ? undefined : this.fallbacks.byId[this.fallback.values[node]];
  }

  /** The node whose fallback holds for a node's own addresses, or NO_NODE. */
  fallbackNodeOf(node: NodeId): NodeId {
    let above = node;
    while (above !== NO_NODE && (this.route.values[above] | this.fallback.values[above]) === 0)
      above = this.trie.parentOf(above);
    return this.fallback.values[above] === 0 ? NO_NODE : above;
  }

  /** The prefixes that a switch may drop for lack of room, in no order. */
  *droppedBy(sw: SwitchId): Generator<Prefix> {
    for (let node = 1, left = this.dropCounts[sw]; left > 0; node++) {
      if (!this.fallbackAt(node)?.droppedBy.includes(sw)) continue;
      left--;
      yield this.trie.prefixOf(node);
    }
  }

  alternativesAt(node: NodeId): Alternatives {
    return (this.alternatives.size > 0 && this.alternatives.get(node)) || NO_ALTERNATIVES;
  }

  /** Whether some addresses lack their best exit for lack of room, and whether some switch may drop any. */
  get isOverflowing(): boolean {
    return this.fallbackCount > 0;
  }

  get isDropping(): boolean {
    return this.dropCounts.some((count) => count > 0);
  }

  /** Whether anything but routes gives nodes their classes. */
  get hasMarks(): boolean {
    return this.zones.size + this.popular.size + this.busiest.size + this.edgeCount + this.fallbackCount > 0;
  }

  /** The class of the territory in which a node lies. */
  classOf(node: NodeId): ClassId {
    const { values } = this.nodeClass;
    let above = node;
    while (above !== NO_NODE && values[above] === NO_CLASS) above = this.trie.parentOf(above);
    return values[above];
  }

  /** A subtree as the optimiser takes it. */
  shapeOf(top: NodeId): Work<Shape> {
    return Shape.of(this.trie, top, this.classOf(top), (node) => this.nodeClass.values[node]);
  }

  /** Adds, changes or, without a target, removes a route. Returns the target that it had. */
  setRoute(prefix: Prefix, target: number | undefined, alternatives = NO_ALTERNATIVES): number | undefined {
    const node = target === undefined ? this.trie.find(prefix) : this.trie.insert(prefix);
    if (alternatives !== NO_ALTERNATIVES) this.alternatives.set(node, alternatives);
    else if (this.alternatives.size > 0) this.alternatives.delete(node);
    const before = this.targetAt(node);
    if (before === target) return before;
    this.record(MARK.route, node, this.journal && valueOfTarget(this, target));
    this.routes += Number(target !== undefined) - Number(before !== undefined);
    this.route.values[node] = target === undefined ? 0 : target + TARGET_OFFSET;
    this.reclassify(node, false);
    return before;
  }

  setZone(prefix: Prefix, zone: Zone | undefined): void {
    const node = this.trie.insert(prefix);
    this.record(MARK.zone, node, zone?.points);
    if (zone) this.zones.set(node, zone);
    else this.zones.delete(node);
    this.reclassify(node, true);
  }

  setPopular(prefix: Prefix, isPopular: boolean): void {
    const node = this.trie.insert(prefix);
    this.record(MARK.popular, node, isPopular ? 1 : undefined);
    this.popular[isPopular ? "add" : "delete"](node);
    this.reclassify(node, false);
  }

  setBusiest(prefix: Prefix, isBusiest: boolean): void {
    const node = this.trie.insert(prefix);
    this.record(MARK.busiest, node, isBusiest ? 1 : undefined);
    this.busiest[isBusiest ? "add" : "delete"](node);
    this.reclassify(node, true);
  }

  /** An edge does nothing while a route covers its node. */
  setEdge(node: NodeId, edge: Edge): void {
    const before = this.edgeAt(node);
    if (edge === before) return;
    this.record(MARK.edge, node, edge === NO_EDGE ? undefined : valueOfTarget(this, edge));
    this.edgeCount += Number(edge !== NO_EDGE) - Number(before !== NO_EDGE);
    this.edge.values[node] = edge - NO_EDGE;
    this.reclassify(node, false);
  }

  setFallback(node: NodeId, fallback: Fallback | undefined): void {
    const before = this.fallbackAt(node);
    if (fallback === before) return;
    this.record(MARK.fallback, node, fallback?.numbers);
    this.fallbackCount += Number(fallback !== undefined) - Number(before !== undefined);
    if (before) for (const sw of before.droppedBy) this.dropCounts[sw]--;
    if (fallback) for (const sw of fallback.droppedBy) this.dropCounts[sw]++;
    this.fallback.values[node] = fallback?.id ?? 0;
    this.reclassify(node, false);
  }

  /** Has every switch carry the tunnels to an exit, one for each family. */
  addTunnels(exit: number): void {
    if (this.tunnelled.has(exit)) return;
    this.record(MARK.tunnels, IPV4_ROOT, exit);
    this.buildTunnels(exit);
  }

  /** For tunnels that a new leader does not know of. Their entries stay as they are. */
  forgetTunnels(exit: number): void {
    this.tunnelled.delete(exit);
    for (const family of FAMILIES) this.setClass(this.tunnelNode(tunnelNumber(exit, family)), NO_CLASS);
  }

  tunnelNode(number: number): NodeId {
    return this.trie.insert(makePrefix(4, 32, number), TUNNEL_ROOT);
  }

  /** The class that a node takes under an inherited one. Other marks and classes may stand in, to try a layout out. */
  classUnder(node: NodeId, inherited: number, marks: Marks = this, classes = this.classes): ClassId {
    const { zones, busiest } = marks;
    const above = classes.all[inherited];
    const fallback = marks.fallbackAt(node);
    const target = fallback ? (fallback.exit ?? this.targetAt(this.routeOf(node)) ?? UNROUTED) : this.targetAt(node);
    const zone = zones.size > 0 ? zones.get(node) : undefined;
    const isPopular = this.popular.size > 0 && this.popular.has(node);
    const isBusiest = busiest.size > 0 && busiest.has(node);
    const edge = (target ?? above.target) === UNROUTED ? marks.edgeAt(node) : NO_EDGE;
    const isMarked = zone !== undefined || isPopular || isBusiest || edge !== NO_EDGE;
    if (target === undefined && !isMarked && inherited !== NO_CLASS) return NO_CLASS;
    const treatment = isBusiest || above.treatment === "busiest" ? "busiest" : isPopular ? "popular" : "ordinary";
    const fec = classes.of(target ?? above.target, zone ?? above.zone, treatment, edge === NO_EDGE ? above.edge : edge);
    if (fallback) return classes.droppableBy(fallback.droppedBy, fec);
    return target === undefined ? classes.droppableBy(above.droppedBy, fec) : fec;
  }

  /** The entries of one switch for both families. */
  entryCount(sw: SwitchId): number {
    return this.tables.count(sw, IPV4_ROOT) + this.tables.count(sw, IPV6_ROOT);
  }

  /** A switch's entries among some nodes. */
  *entries(sw: SwitchId, nodes: Iterable<number>): Generator<Entry> {
    for (const node of nodes) {
      const hop = this.tables.hopAt(node, sw);
      if (hop !== NO_ENTRY) yield { node, prefix: this.trie.prefixOf(node), action: this.hops.action(sw, hop) };
    }
  }

  /** The nodes of both families at which any switch has an entry, in address order, and perhaps those of the tunnels. */
  *occupiedNodes(withTunnels = false): Work<NodeId[]> {
    const occupied: number[] = [];
    for (const root of withTunnels ? ALL_ROOTS : ROUTE_ROOTS) {
      for (const node of yield* this.trie.preorder(root)) if (this.tables.hasEntries(node)) occupied.push(node);
    }
    return occupied;
  }

  /** A zone or a busiest prefix reaches through the routes below it. A route reaches only the marks in its own territory. */
  private reclassify(top: NodeId, throughRoutes: boolean): void {
    const { hasMarks } = this;
    const visit = (node: NodeId, inherited: number): void => {
      if (node !== top && !throughRoutes && (this.targetAt(node) ?? UNROUTED) !== UNROUTED) return;
      const fec = this.classUnder(node, inherited);
      this.setClass(node, fec);
      if (!hasMarks && !throughRoutes) return;
      for (let side = 0; side < 2; side++) {
        const child = this.trie.childOf(node, side);
        if (child !== NO_NODE) visit(child, fec || inherited);
      }
    };
    visit(top, this.classOf(this.trie.parentOf(top)));
  }

  private record(mark: Mark, node: NodeId, value: MarkValue): void {
    this.version++;
    this.journal?.write(mark, value, this.trie.prefixOf(node));
  }

  private buildTunnels(exit: number): void {
    if (this.tunnelled.has(exit)) return;
    this.tunnelled.add(exit);
    const fec = this.classes.of(exit, this.classes.everywhere, "tunnel");
    for (const family of FAMILIES) this.setClass(this.tunnelNode(tunnelNumber(exit, family)), fec);
  }

  private setClass(node: NodeId, fec: ClassId): void {
    const previous = this.nodeClass.values[node];
    if (fec === previous) return;
    if (this.classes.isVirtual(fec)) for (const exit of this.classes.all[fec].exits) this.buildTunnels(exit);
    this.nodeClass.values[node] = fec;
    this.changed.push(node, previous, this.version);
  }
}
