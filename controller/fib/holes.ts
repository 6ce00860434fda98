/**
 * Dropping at the edge. A *hole* is a stretch of addresses that no route covers. Its packets need only be dropped before
 * they leave, so each hole is given an *edge*: the switch of an exit. That switch must drop them. Any other may drop them
 * too, or send them as it sends that exit's routes. Under `unrouted: transit` the edge may hand them to a transit instead.
 * Among routes with several exits, an edge may be all the switches of those.
 *
 * 1. Those hops are acyclic and end in a drop or at a transit, so no packet loops, whichever edge a hole has.
 * 2. Every set still holds the drop, so no table is larger than one that drops at once.
 * 3. The choice of edges is therefore a matter of size alone. It is made by ORTC over the exits' switches, with holes as
 *    wildcards, so that a hole falls in with the routes around it.
 */

import { memo, range } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";
import { NO_CLASS, NO_EDGE, UNROUTED } from "./classes.js";
import type { Fib } from "./fib.js";
import { allows, DROP, type HopSet, NO_ENTRY } from "./hops.js";
import { Optimiser } from "./optimal.js";
import { Shape } from "./shape.js";
import { commonestSets, type Edge, isSet } from "./targets.js";
import { type NodeId, ROUTE_ROOTS } from "./trie.js";

/** The nodes at which the edge changes. An edge holds for all the holes beneath, down to the next such node. */
export type Edges = ReadonlyMap<NodeId, Edge>;

/** The optimiser takes an edge for a hop, and no edge for the drop. */
const hopOf = (edge: Edge): number => DROP + edge - NO_EDGE;
const edgeOf = (hop: number): Edge => hop - DROP + NO_EDGE;

/**
 * The fewest marks that give each hole the edge that `choose` names. `follow` carries whatever that needs down the trie.
 */
function* mark<T>(
  fib: Fib,
  start: T,
  follow: (node: NodeId, above: T) => T,
  choose: (node: NodeId, followed: T, inherited: Edge) => Edge,
): Work<Edges> {
  const edges = new Map<NodeId, Edge>();
  for (const root of ROUTE_ROOTS) {
    yield* fib.trie.walk(root, { followed: start, isHole: true, edge: NO_EDGE }, (node, above) => {
      const followed = follow(node, above.followed);
      const isHole = (fib.targetAt(node) ?? (above.isHole ? UNROUTED : 0)) === UNROUTED;
      const inherited = isHole ? above.edge : NO_EDGE;
      const chosen = isHole && fib.trie.hasOwnSpace(node) ? choose(node, followed, inherited) : NO_EDGE;
      if (chosen !== NO_EDGE && chosen !== inherited) edges.set(node, chosen);
      return { followed, isHole, edge: chosen === NO_EDGE ? inherited : chosen };
    });
  }
  return edges;
}

/**
 * The leaves of the optimiser's problem. A route's allows the hop of its exit's switch. A hole's allows that of its edge
 * and the drop or, if it is free, any.
 */
const FREE_HOLE = 1;
const routeLeaf = (edge: Edge): number => 2 * hopOf(edge);
const holeLeaf = (edge: Edge): number => 2 * hopOf(edge) + 1;
const isHoleLeaf = (leaf: number): boolean => leaf % 2 === 1;
const hopOfLeaf = (leaf: number): number => leaf >> 1;

/** The edges among which holes choose: those of the routes, with a rare set's first switch standing in for it. */
interface Choices {
  readonly edges: readonly Edge[];
  standIn(edge: Edge): Edge;
}

/** How many routes leave at each edge. */
function* routesByEdge(fib: Fib): Work<Map<Edge, number>> {
  const counts = new Map<Edge, number>();
  for (const [target, routes] of yield* fib.routesByTarget()) {
    const edge = fib.targets.edgeOf(target);
    if (edge !== undefined) counts.set(edge, (counts.get(edge) ?? 0) + routes);
  }
  return counts;
}

/** Switches go by number, and sets by their switches: their own numbers only say which came first. */
function inEdgeOrder({ targets }: Fib, routes: ReadonlyMap<Edge, number>): Map<Edge, number> {
  const nameOf = (set: Edge): string => targets.switchesOf(set).join();
  return new Map([...routes].sort(([a], [b]) => (isSet(a) && isSet(b) ? (nameOf(a) < nameOf(b) ? -1 : 1) : a - b)));
}

function* choicesIn(fib: Fib): Work<Choices> {
  const routes = inEdgeOrder(fib, yield* routesByEdge(fib));
  const common = commonestSets(routes);
  const standIn = (edge: Edge): Edge => (isSet(edge) && !common.has(edge) ? fib.targets.switchesOf(edge)[0] : edge);
  return { edges: [...new Set([...routes.keys()].map(standIn))], standIn };
}

/**
 * Solves one family for a switch that has a hop of its own toward each exit's switch. `given` names the edge of the holes
 * in a node's territory. Holes that are given none are `free` to take these hops or, without any, are dropped.
 */
function* solve(
  fib: Fib,
  root: NodeId,
  { standIn }: Choices,
  given: (node: NodeId) => Edge,
  free: HopSet = [DROP],
): Work<{ optimiser: Optimiser; entries: number }> {
  const shape = yield* Shape.of(fib.trie, root, FREE_HOLE, (node, inherited) => {
    const target = fib.targetAt(node);
    if (target !== undefined && target !== UNROUTED) return routeLeaf(standIn(fib.targets.edgeOf(target) ?? NO_EDGE));
    if (target === undefined && !isHoleLeaf(inherited)) return NO_CLASS;
    if (given(node) !== NO_EDGE) return holeLeaf(standIn(given(node)));
    return isHoleLeaf(inherited) ? NO_CLASS : FREE_HOLE;
  });
  const optimiser = new Optimiser(shape);
  const entries = optimiser.solve((leaf) => {
    if (leaf === FREE_HOLE) return free;
    return isHoleLeaf(leaf) ? [hopOfLeaf(leaf), DROP] : [hopOfLeaf(leaf)];
  });
  return { optimiser, entries };
}

/** What the present edges cost, in the same measure as `chooseEdges` gives. */
export function* costOfEdges(fib: Fib): Work<number> {
  const choices = yield* choicesIn(fib);
  let cost = 0;
  for (const root of ROUTE_ROOTS) cost += (yield* solve(fib, root, choices, (node) => fib.edgeAt(node))).entries;
  return cost;
}

/**
 * Gives each hole the edge of some routes. The nodes that are `kept` keep theirs, and so do others where it
 * makes no difference.
 */
export function* chooseEdges(
  fib: Fib,
  isKept: (node: NodeId) => boolean = () => false,
): Work<{ edges: Edges; cost: number }> {
  const choices = yield* choicesIn(fib);
  const kept = (node: NodeId): Edge => (isKept(node) ? fib.edgeAt(node) : NO_EDGE);
  const placed = new Map<NodeId, Edge>();
  let cost = 0;
  for (const root of ROUTE_ROOTS) {
    const { optimiser, entries } = yield* solve(fib, root, choices, kept, [...choices.edges.map(hopOf), DROP]);
    cost += entries;
    yield* optimiser.place(
      (node, hop) => placed.set(node, edgeOf(hop)),
      (node) => (fib.edgeAt(node) === NO_EDGE ? NO_ENTRY : hopOf(fib.edgeAt(node))),
    );
  }
  const edges = yield* mark(
    fib,
    NO_EDGE,
    (node, above) => (isKept(node) ? fib.edgeAt(node) : (placed.get(node) ?? above)),
    (_, edge) => edge,
  );
  return { edges, cost };
}

/**
 * The edges that some switches' tables imply, so that taking those over costs no flow-mod. A hole keeps its present edge
 * if the tables agree with it, and otherwise takes the one that the fewest of them contradict. A switch that
 * is `avoided` is an edge only if it has routes.
 */
export function* edgesIn(fib: Fib, switches: readonly SwitchId[], avoided: ReadonlySet<SwitchId>): Work<Edges> {
  const { classes, tables, trie } = fib;
  const routes = inEdgeOrder(fib, yield* routesByEdge(fib));
  const singles = [...new Set(fib.topology.exits.map((exit) => exit.switch))];
  const candidates = [
    ...singles.filter((sw) => !avoided.has(sw) || routes.has(sw)),
    ...[...routes.keys()].filter(isSet),
  ];
  const buffers = range(129).map(() => new Uint16Array(fib.switches));
  const follow = (node: NodeId, above: Uint16Array): Uint16Array => {
    if (!tables.hasEntries(node)) return above;
    const hops = buffers[trie.lengthOf(node)];
    for (const sw of switches) hops[sw] = tables.hopAt(node, sw) || above[sw];
    return hops;
  };
  const setsByEdge = new Map<Edge, readonly HopSet[]>();
  const contradictions = (edge: Edge, hops: Uint16Array, most: number): number => {
    const sets = memo(setsByEdge, edge, () => classes.sets[classes.of(UNROUTED, classes.everywhere, "ordinary", edge)]);
    let count = 0;
    for (let index = 0; index < switches.length && count < most; index++)
      if (!allows(sets[switches[index]], hops[switches[index]])) count++;
    return count;
  };
  return yield* mark(fib, new Uint16Array(fib.switches).fill(DROP), follow, (node, hops, inherited) => {
    const fec = fib.classOf(node);
    if (classes.isVirtual(fec)) return fib.edgeAt(node);
    let best = classes.all[fec].edge;
    let fewest = contradictions(best, hops, Infinity);
    for (const edge of fewest === 0 ? [] : [inherited, ...candidates]) {
      const count = edge === NO_EDGE ? Infinity : contradictions(edge, hops, fewest);
      if (count < fewest) [best, fewest] = [edge, count];
      if (fewest === 0) break;
    }
    return best;
  });
}
