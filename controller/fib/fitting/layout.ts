import type { Prefix } from "../../ip/prefix.js";
import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { type Capacity, excess, type Usage } from "../capacity.js";
import { ForwardingClasses, NO_CLASS, type Routing, type Zone } from "../classes.js";
import type { Fib } from "../fib.js";
import { Hops } from "../hops.js";
import { Optimiser } from "../optimal.js";
import { Shape } from "../shape.js";
import { NO_NODE, type NodeId, ROUTE_ROOTS } from "../trie.js";

export interface VirtualPrefix {
  readonly prefix: Prefix;
  /** The switches that hold its routes. */
  readonly points: readonly number[];
}

/** What has been done to make the tables fit. */
export interface Layout {
  /** The switches that have first claim on LFC hops for lack of room. */
  readonly lfcFirst: readonly number[];
  readonly virtual: readonly VirtualPrefix[];
}

export const PLAIN_LAYOUT: Layout = { lfcFirst: [], virtual: [] };

/** What a layout has to keep to. */
export interface Constraints {
  /** With the headroom already taken off. */
  readonly capacities: readonly Capacity[];
  /** Looser limits, within which a layout that is already in place may stay. */
  readonly tolerated: readonly Capacity[];
  readonly fixedSlots: readonly number[];
  /** The longest detour that virtual aggregation may cause; absent if it is not allowed at all. */
  readonly maxDetour: number | undefined;
}

export interface Fit {
  readonly layout: Layout;
  readonly fits: boolean;
  readonly usage: readonly Usage[];
  /** The longest detour by way of an aggregation point. */
  readonly worstDetour: number;
}

export function isSameLayout(a: Layout, b: Layout): boolean {
  return a === b || JSON.stringify(a) === JSON.stringify(b);
}

export function isWithin(capacities: readonly Capacity[], usage: readonly Usage[]): boolean {
  return usage.every((own, sw) => excess(capacities[sw], own) <= 0);
}

export function routingWith(routing: Routing, { lfcFirst }: Layout): Routing {
  if (lfcFirst.length === 0) return routing;
  return {
    ...routing,
    rules: { ...routing.rules, lfcFirst: [...new Set([...lfcFirst, ...(routing.rules.lfcFirst ?? [])])] },
  };
}

/** What each switch would hold under a layout. The tables are not touched. */
export function* tryLayout(fib: Fib, routing: Routing, layout: Layout, fixedSlots: readonly number[]): Work<Usage[]> {
  const classes = new ForwardingClasses(fib.topology, new Hops(fib.switches), routingWith(routing, layout));
  const zones = new Map(layout.virtual.map(({ prefix, points }) => [fib.trie.insert(prefix), classes.zone(points)]));
  const counts: number[][] = [];
  for (const root of ROUTE_ROOTS) {
    const shape = yield* Shape.of(fib.trie, root, NO_CLASS, (node, inherited) =>
      fib.classUnder(node, inherited, zones, classes),
    );
    const optimiser = new Optimiser(shape);
    const sizes: number[] = [];
    for (let sw = 0; sw < fib.switches; sw++) {
      sizes.push(optimiser.solve((fec) => classes.sets[fec][sw]));
      yield;
    }
    counts.push(sizes);
  }
  const tunnelled = new Set(fib.tunnelled);
  classes.all.forEach(({ target }, fec) => {
    if (target >= 0 && classes.isVirtual(fec)) tunnelled.add(target);
  });
  return range(fib.switches).map((sw) => ({
    ipv4: counts[0][sw],
    ipv6: counts[1][sw],
    other: fixedSlots[sw] + 2 * tunnelled.size,
  }));
}

/** Without a zone, the prefix goes back to the one around it. */
export interface ZoneChange {
  readonly prefix: Prefix;
  readonly zone: Zone | undefined;
}

/**
 * The changes that take the routes from their present zones to a layout's. Points give their shares up
 * first, wherever another point keeps the share, so that there is room for the shares that they are to take.
 */
export function zoneChanges(fib: Fib, { virtual }: Layout): ZoneChange[] {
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
