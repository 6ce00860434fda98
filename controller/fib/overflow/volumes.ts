/** How much traffic the addresses of a FIB carry, and so what it costs to divert or drop them. */
import { forEachOf, type Work } from "../../support/work.js";
import type { Fib } from "../fib.js";
import { inAddressOrder, type Traffic, totalVolume } from "../traffic.js";
import { type Column, NO_NODE, NODES_PER_STEP, type NodeId, ROUTE_ROOTS, type Trie } from "../trie.js";

/** By length: a prefix's share of its family's addresses. */
export const SIZES = Float64Array.from({ length: 129 }, (_, length) => 2 ** -length);
/** All routes together count for this share of the traffic besides, so that an idle one is still worth a free slot. */
const IDLE_SHARE = 1e-3;

/** By node: the share of the traffic that its own addresses would carry if they were a whole family. */
export type Densities = Float64Array;

/** The share of a family's addresses that lie under a node and under neither child. */
export function ownSize(trie: Trie, node: NodeId): number {
  let size = SIZES[trie.lengthOf(node)];
  for (let side = 0; side < 2; side++) {
    const child = trie.childOf(node, side);
    if (child !== NO_NODE) size -= SIZES[trie.lengthOf(child)];
  }
  return size;
}

export class Volumes {
  traffic: Traffic = [];
  /** The traffic whose prefixes have been given nodes, which takes a while, and each such node's place in `shares`. */
  private placed: Traffic = this.traffic;
  private places: Column | undefined;
  /** New places are written here, so that the old ones hold meanwhile. */
  private spare: Column | undefined;
  private shares: number[] = [0];

  constructor(private readonly fib: Fib) {}

  /** What a route at this node is worth, without the traffic that is listed for longer prefixes within it. */
  worthOf(node: NodeId): number {
    const { popular, routes } = this.fib;
    return this.shareAt(node) + Number(popular.has(node)) + this.idleShare / Math.max(1, routes);
  }

  /** Takes up new traffic. The routes may change at any yield. */
  *place(): Work {
    const { traffic } = this;
    const { trie } = this.fib;
    if (traffic === this.placed) return;
    this.spare ??= trie.addColumn();
    const places = this.spare;
    const [total, shares] = [totalVolume(traffic), [0]];
    places.values.fill(0);
    yield* forEachOf(inAddressOrder(total > 0 ? traffic : []), ({ prefix, volume }) => {
      const node = trie.insert(prefix);
      places.values[node] ||= shares.push(0) - 1;
      shares[places.values[node]] += volume / total;
    });
    [this.places, this.spare, this.shares, this.placed] = [places, this.places, shares, traffic];
  }

  /** Where the traffic goes. Without any, all routes count alike. */
  *ofTraffic(): Work<Densities> {
    yield* this.place();
    return yield* this.spread(this.shares.length > 1 ? 0 : 1, 0);
  }

  /** What addresses are worth: their traffic, a little for every route, and for a popular prefix as much as all the traffic. */
  *ofWorth(): Work<Densities> {
    yield* this.place();
    return yield* this.spread(this.idleShare, 1);
  }

  private get idleShare(): number {
    return this.shares.length > 1 ? IDLE_SHARE : 1;
  }

  private shareAt(node: NodeId): number {
    return this.shares[this.places?.values[node] ?? 0];
  }

  /** Spreads what each prefix has evenly over those of its addresses that no more-specific route takes. */
  private *spread(ofAllRoutes: number, ofPopular: number): Work<Densities> {
    const { fib } = this;
    const { trie } = fib;
    const [amounts, sizes] = [new Float64Array(trie.end), new Float64Array(trie.end)];
    const ofRoute = ofAllRoutes / Math.max(1, fib.routes);
    for (const node of fib.popular) amounts[node] = ofPopular;
    for (const root of ROUTE_ROOTS) {
      const nodes = yield* trie.preorder(root);
      for (let index = nodes.length - 1; index >= 0; index--) {
        const node = nodes[index];
        const isRoute = fib.targetAt(node) !== undefined;
        sizes[node] += ownSize(trie, node);
        amounts[node] += this.shareAt(node);
        if (!isRoute) sizes[trie.parentOf(node)] += sizes[node];
        // If more-specific routes take all of a prefix, the first of them gets what it has.
        let heir = node;
        while (sizes[heir] === 0) heir = trie.childOf(heir, 0);
        if (heir !== node) amounts[heir] += amounts[node];
        else if (isRoute) amounts[node] += ofRoute;
        if (index % NODES_PER_STEP === 0) yield;
      }
      // Each amount gives way to a density, which the node's children then read.
      for (const node of nodes) {
        const inherited = fib.targetAt(node) === undefined ? amounts[trie.parentOf(node)] : 0;
        amounts[node] = inherited + (sizes[node] > 0 ? amounts[node] / sizes[node] : 0);
      }
    }
    return amounts;
  }
}
