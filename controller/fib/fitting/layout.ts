import type { Prefix } from "../../ip/prefix.js";
import { type Capacity, excess, type Usage } from "../capacity.js";
import type { Routing, Zone } from "../classes.js";
import type { Fib } from "../fib.js";
import type { Traffic } from "../traffic.js";
import { NO_NODE, type NodeId } from "../trie.js";

export interface VirtualPrefix {
  readonly prefix: Prefix;
  /** The switches that hold its routes. */
  readonly points: readonly number[];
}

/** What has been done to make the tables fit. */
export interface Layout {
  /** Whether holes are dropped at the edge for lack of room. */
  readonly edge: boolean;
  /** The switches that have first claim on LFC hops for lack of room. */
  readonly lfcFirst: readonly number[];
  readonly virtual: readonly VirtualPrefix[];
  /** The prefixes that every switch routes, on shortest paths, because of their traffic. */
  readonly busiest: readonly Prefix[];
}

export const PLAIN_LAYOUT: Layout = { edge: false, lfcFirst: [], virtual: [], busiest: [] };

/** What a layout has to keep to. */
export interface Constraints {
  /** With the headroom already taken off. */
  readonly capacities: readonly Capacity[];
  /** Looser limits, within which a layout that is already in place may stay. */
  readonly tolerated: readonly Capacity[];
  readonly fixedSlots: readonly number[];
  /** The longest detour that virtual aggregation may cause; absent if it is not allowed at all. */
  readonly maxDetour: number | undefined;
  /** Whether the operator has left it open what becomes of holes. */
  readonly mayDropAtEdge: boolean;
  /** Empty if it is not known. */
  readonly traffic: Traffic;
  /** Whether a layout that still fits should give way to one that suits the traffic much better. */
  readonly hasTrafficShifted: boolean;
}

export interface Fit {
  readonly layout: Layout;
  readonly fits: boolean;
  readonly usage: readonly Usage[];
  /** The longest detour by way of an aggregation point. */
  readonly worstDetour: number;
  /** If it does not fit, and the layout in place has left some switch with no point: that one, with points added. */
  readonly stopgap?: Fit;
}

export function isSameLayout(a: Layout, b: Layout): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

export function isWithin(capacities: readonly Capacity[], usage: readonly Usage[]): boolean {
  return usage.every((own, sw) => excess(capacities[sw], own) <= 0);
}

export function routingWith(routing: Routing, { edge, lfcFirst }: Layout): Routing {
  const { rules } = routing;
  return {
    ...routing,
    rules: lfcFirst.length > 0 ? { ...rules, lfcFirst: [...new Set([...lfcFirst, ...(rules.lfcFirst ?? [])])] } : rules,
    unrouted: edge ? "edge" : routing.unrouted,
  };
}

/** Whether two layouts give every class the same hops. */
export function hasSameHops(a: Layout, b: Layout): boolean {
  return a.edge === b.edge && a.lfcFirst.join() === b.lfcFirst.join();
}

/** One step toward a layout. Without a zone, the prefix goes back to the one around it. */
export type Move =
  | { readonly prefix: Prefix; readonly zone: Zone | undefined }
  | { readonly prefix: Prefix; readonly isBusiest: boolean };

/** The moves that take the routes to a layout. Whatever makes room goes before what takes it. */
export function movesTo(fib: Fib, layout: Layout): Move[] {
  const { trie } = fib;
  const wanted = new Set(layout.busiest.map((prefix) => trie.insert(prefix)));
  const moves = (nodes: Iterable<NodeId>, isBusiest: boolean): Move[] =>
    [...nodes].flatMap((node) =>
      wanted.has(node) === fib.busiest.has(node) ? [] : { prefix: trie.prefixOf(node), isBusiest },
    );
  const [leaving, coming] = [moves(fib.busiest, false), moves(wanted, true)];
  // While every switch holds every route, a busiest prefix takes no room, and need never make a detour.
  if (fib.zones.size === 0) return [...leaving, ...coming, ...zoneChanges(fib, layout)];
  return [...leaving, ...zoneChanges(fib, layout), ...coming];
}

/**
 * The changes that take the routes from their present zones to a layout's. Points give their shares up
 * first, wherever another point keeps the share, so that there is room for the shares that they are to take.
 */
function zoneChanges(fib: Fib, { virtual }: Layout): Move[] {
  const { trie, classes, zones } = fib;
  const wanted = new Map(virtual.map(({ prefix, points }) => [trie.insert(prefix), classes.zone(points)]));
  const pointsAt = (node: NodeId, among: ReadonlyMap<number, Zone>): readonly number[] =>
    node === NO_NODE ? [] : (among.get(node)?.points ?? pointsAt(trie.parentOf(node), among));
  // Inner ones are set first and outer ones are removed first, so that no route changes its zone needlessly.
  const innerFirst = [...new Set([...wanted.keys(), ...zones.keys()])].sort(
    (a, b) => trie.lengthOf(b) - trie.lengthOf(a),
  );
  const narrowed = new Map<number, Zone>();
  for (const node of innerFirst) {
    const [now, then] = [pointsAt(node, zones), pointsAt(node, wanted)];
    const staying = now.length === 0 ? then : now.filter((sw) => then.includes(sw));
    if (staying.length > 0 && classes.zone(staying) !== zones.get(node)) narrowed.set(node, classes.zone(staying));
  }
  const set = innerFirst.filter(
    (node) => wanted.has(node) && wanted.get(node) !== (narrowed.get(node) ?? zones.get(node)),
  );
  const removed = innerFirst.filter((node) => !wanted.has(node)).reverse();
  return [...narrowed, ...[...set, ...removed].map((node) => [node, wanted.get(node)] as const)].map(
    ([node, zone]) => ({ prefix: trie.prefixOf(node), zone }),
  );
}
