import type { Family, Prefix } from "../../ip/prefix.js";
import { memo } from "../../support/arrays.js";
import { forEachOf, type Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { UNROUTED } from "../classes.js";
import type { Fib } from "../fib.js";
import { standIn, type Traffic } from "../traffic.js";
import { NO_NODE, type NodeId } from "../trie.js";

/** A prefix that is among the busiest already counts for this much more, so that two of about equal volume do not trade places. */
const INCUMBENCY = 2;
/** A prefix with more trie nodes than this is never worth routing on every switch. */
const MOST_NODES = 4096;

/** A demand as the routes see it. */
export interface Candidate {
  readonly prefix: Prefix;
  readonly node: NodeId;
  readonly exitSwitches: readonly SwitchId[];
  volume: number;
  /** What it may cost each switch to route it. */
  readonly entries: number;
}

/** An entry for a node, and one for each route beneath it that leads elsewhere than the route above. */
function entriesFor(fib: Fib, top: NodeId, target: number): number {
  const { trie } = fib;
  const beneath = (node: NodeId, above: number): number => {
    if (node === NO_NODE) return 0;
    const own = fib.targetAt(node) ?? above;
    return Number(own !== above) + beneath(trie.childOf(node, 0), own) + beneath(trie.childOf(node, 1), own);
  };
  return trie.countUpTo(top, MOST_NODES) > MOST_NODES ? Infinity : 1 + beneath(top, target);
}

/** The demands that some route delivers. One within a route that takes a single entry is joined into that route. */
export function* candidatesOf(fib: Fib, traffic: Traffic): Work<Candidate[]> {
  const { trie, targets } = fib;
  const candidates = new Map<NodeId, Candidate>();
  const entriesOfRoute = new Map<NodeId, number>();
  yield* forEachOf(traffic, ({ prefix, volume }) => {
    const own = trie.insert(prefix);
    const route = fib.routeOf(standIn(fib, own));
    const target = fib.targetAt(route) ?? UNROUTED;
    if (target < 0 || volume === 0) return;
    const isWithin = trie.lengthOf(route) < prefix.length;
    const node = isWithin && memo(entriesOfRoute, route, () => entriesFor(fib, route, target)) === 1 ? route : own;
    const create = (): Candidate => ({
      prefix: trie.prefixOf(node),
      node,
      exitSwitches: targets.switchesOf(target),
      volume: 0,
      entries: entriesFor(fib, node, target),
    });
    memo(candidates, node, create).volume += volume;
  });
  return [...candidates.values()];
}

/** Puts first the candidates that carry the most for their entries. */
export function* rank(candidates: readonly Candidate[], incumbents: ReadonlySet<NodeId>): Work<Candidate[]> {
  const worth = ({ node, volume, entries }: Candidate): number =>
    (volume / entries) * (incumbents.has(node) ? INCUMBENCY : 1);
  // Sorting all at once would stall the controller, so they are first put in bands.
  const bands = new Map<number, { candidate: Candidate; worth: number }[]>();
  yield* forEachOf(candidates, (candidate) => {
    const own = worth(candidate);
    if (own > 0) memo(bands, Math.floor(16 * Math.log2(own)), () => []).push({ candidate, worth: own });
  });
  const ranked: Candidate[] = [];
  for (const [, band] of [...bands].sort((a, b) => b[0] - a[0])) {
    for (const { candidate } of band.sort((a, b) => b.worth - a.worth)) ranked.push(candidate);
    yield;
  }
  return ranked;
}

/** The first of some ranked candidates that together take no more than a share of the room for their families. */
export function busiestWithin(ranked: readonly Candidate[], share: number, room: Record<Family, number>): Candidate[] {
  const chosen: Candidate[] = [];
  let left = share;
  for (const candidate of ranked) {
    const { entries, prefix } = candidate;
    const cost = entries / room[prefix.family];
    if (cost > left && entries === 1) break;
    if (cost > left) continue;
    chosen.push(candidate);
    left -= cost;
  }
  return chosen;
}
