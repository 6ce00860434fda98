import type { Prefix } from "../../ip/prefix.js";
import { minBy } from "../../support/arrays.js";
import type { Zone } from "../classes.js";
import type { Fib } from "../fib.js";
import { NO_NODE, type NodeId } from "../trie.js";
import type { Layout } from "./layout.js";

/** One step toward a layout. Without a zone, the prefix goes back to the one around it. */
export type Move =
  | { readonly prefix: Prefix; readonly zone: Zone | undefined }
  | { readonly prefix: Prefix; readonly isBusiest: boolean };

/** A move that leaves a share with only those of its points that are to keep it. */
interface Narrowing {
  readonly move: Move & { readonly zone: Zone };
  around: Narrowing | undefined;
  /** How many narrowings directly within it have yet to be made. */
  within: number;
}

/** The moves that take the routes to a layout. Whatever makes room goes before what takes it. */
export class Moves {
  /** These two have the last first. */
  private readonly before: Move[];
  private readonly after: Move[];
  private readonly narrowings: Set<Narrowing>;

  constructor(fib: Fib, layout: Layout) {
    const { trie } = fib;
    const wanted = new Set(layout.busiest.map((prefix) => trie.insert(prefix)));
    const moves = (nodes: Iterable<NodeId>, isBusiest: boolean): Move[] =>
      [...nodes].flatMap((node) =>
        wanted.has(node) === fib.busiest.has(node) ? [] : { prefix: trie.prefixOf(node), isBusiest },
      );
    const [leaving, coming] = [moves(fib.busiest, false), moves(wanted, true)];
    const { narrowed, rest } = zoneChanges(fib, layout);
    // While every switch holds every route, a busiest prefix takes no room, and need never make a detour.
    const isFree = fib.zones.size === 0;
    this.before = [...leaving, ...(isFree ? coming : [])].reverse();
    this.narrowings = nested(fib, narrowed);
    this.after = [...rest, ...(isFree ? [] : coming)].reverse();
  }

  get length(): number {
    return this.before.length + this.narrowings.size + this.after.length;
  }

  take(freeSlots: readonly number[]): Move | undefined {
    return this.before.pop() ?? this.takeNarrowing(freeSlots) ?? this.after.pop();
  }

  /**
   * A share that goes virtual grows at its points, since tunnels tell all exits apart, and shrinks everywhere else. So the
   * one whose points have most room goes next, and makes room for the others.
   */
  private takeNarrowing(freeSlots: readonly number[]): Move | undefined {
    const next = minBy(
      [...this.narrowings].filter(({ within }) => within === 0),
      ({ move }) => -Math.min(...move.zone.points.map((sw) => freeSlots[sw])),
    );
    if (!next) return undefined;
    this.narrowings.delete(next);
    if (next.around) next.around.within--;
    return next.move;
  }
}

function nested({ trie }: Fib, narrowed: ReadonlyMap<NodeId, Zone>): Set<Narrowing> {
  const byNode = new Map<NodeId, Narrowing>();
  for (const [node, zone] of narrowed)
    byNode.set(node, { move: { prefix: trie.prefixOf(node), zone }, around: undefined, within: 0 });
  for (const [node, own] of byNode) {
    for (let above = trie.parentOf(node); above !== NO_NODE && !own.around; above = trie.parentOf(above))
      own.around = byNode.get(above);
    if (own.around) own.around.within++;
  }
  return new Set(byNode.values());
}

/**
 * The changes that take the routes from their present zones to a layout's. Points give their shares up
 * first, wherever another point keeps the share, so that there is room for the shares that they are to take.
 */
function zoneChanges(fib: Fib, { virtual }: Layout): { narrowed: Map<NodeId, Zone>; rest: Move[] } {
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
  const rest = [...set, ...removed].map((node) => ({ prefix: trie.prefixOf(node), zone: wanted.get(node) }));
  return { narrowed, rest };
}
