import type { Prefix } from "../ip/prefix.js";
import { formatPrefix } from "../ip/text.js";
import { sum } from "../support/arrays.js";
import type { Fib } from "./fib.js";
import { NO_NODE, type NodeId } from "./trie.js";

/** A volume, in any one unit, for the addresses of a prefix that no more-specific route takes. */
export interface Demand {
  readonly prefix: Prefix;
  readonly volume: number;
}

/** The largest demand first. It is taken to enter at all switches alike. */
export type Traffic = readonly Demand[];

export function largestFirst(demands: Iterable<Demand>): Traffic {
  return [...demands].sort((a, b) => b.volume - a.volume);
}

/** Roughly, which is enough to make finding their nodes several times quicker. */
export function* inAddressOrder(traffic: Traffic): Generator<Demand> {
  const keys = new Float64Array(traffic.length);
  for (const [index, { prefix }] of traffic.entries())
    keys[index] = ((prefix.w0 >>> 6) + (prefix.family === 6 ? 2 ** 26 : 0)) * traffic.length + index;
  for (const key of keys.sort()) yield traffic[key % traffic.length];
}

export function totalVolume(traffic: Traffic): number {
  return sum(traffic.map(({ volume }) => volume));
}

/** How much more of the present traffic its own busiest prefixes carry than as many earlier ones do, as a share. */
export function shiftSince(earlier: Traffic, traffic: Traffic, count: number): number {
  const wereBusiest = new Set(earlier.slice(0, count).map(({ prefix }) => formatPrefix(prefix)));
  // Whatever has fallen far down the list carries next to nothing.
  const stillBusy = traffic.slice(0, 8 * count).filter(({ prefix }) => wereBusiest.has(formatPrefix(prefix)));
  return (totalVolume(traffic.slice(0, count)) - totalVolume(stillBusy)) / (totalVolume(traffic) || 1);
}

/** A node at or under this one that has addresses of its own which no more-specific route takes, if there is one. */
function ownSpaceUnder(fib: Fib, node: NodeId): NodeId {
  if (fib.trie.hasOwnSpace(node)) return node;
  for (const child of fib.trie.childrenOf(node)) {
    const found = fib.targetAt(child) === undefined ? ownSpaceUnder(fib, child) : NO_NODE;
    if (found !== NO_NODE) return found;
  }
  return NO_NODE;
}

/** A node whose own addresses stand for a prefix. If more-specific routes take all of it, the first of those does. */
export function standIn(fib: Fib, top: NodeId): NodeId {
  return ownSpaceUnder(fib, top) || standIn(fib, fib.trie.childOf(top, 0));
}
