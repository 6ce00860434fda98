/**
 * The levels of Zhao et al., "On the Aggregatability of Router Forwarding Tables". Each level makes up prefixes in its
 * own way, and then leaves out every prefix that has the same hop as the one above it, which alone is level 1.
 */

import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { NO_CLASS, UNROUTED } from "../classes.js";
import type { Fib } from "../fib.js";
import { DROP, type Hop, NO_ENTRY } from "../hops.js";
import type { Emit } from "../optimal.js";
import { IPV4_ROOT, NO_NODE, type NodeId } from "../trie.js";
import type { Aggregator } from "./scheme.js";

export const LEVELS = ["none", "level1", "level2", "level3", "level4a", "level4b"] as const;
export type Level = (typeof LEVELS)[number];

/** No prefix shorter than this is made up over unrouted space. The paper gives /15, and nothing for IPv6. */
const SHORTEST_OVER_HOLES = { ipv4: 15, ipv6: 30 };

export function* levelAggregator(level: Level, fib: Fib, root: NodeId): Work<Aggregator> {
  const table = new LevelTable(fib, yield* fib.trie.preorder(root));
  const rank = LEVELS.indexOf(level);
  const shortest = root === IPV4_ROOT ? SHORTEST_OVER_HOLES.ipv4 : SHORTEST_OVER_HOLES.ipv6;
  const regions = rank > LEVELS.indexOf("level2") ? holeyRegions(fib, root, shortest) : [];
  return function* (sw, emit) {
    yield table.loadRoutes(sw);
    if (rank >= LEVELS.indexOf("level2")) table.joinSiblings();
    for (const top of regions) {
      if (level === "level3") table.joinAcrossHoles(top);
      else if (level === "level4a") table.coverNearest(top);
      else table.coverAll(top);
    }
    table.emit(emit, level === "none");
  };
}

/** One switch's real and made-up prefixes. */
class LevelTable {
  private readonly hopOf: Uint16Array;
  /** For each vacant node, the favourite hop of all the prefixes beneath it. */
  private readonly favourite: Uint16Array;
  private readonly inEffect: Uint16Array;

  constructor(
    private readonly fib: Fib,
    private readonly nodes: Int32Array,
  ) {
    this.hopOf = new Uint16Array(fib.trie.end);
    this.favourite = new Uint16Array(fib.trie.end);
    this.inEffect = new Uint16Array(fib.trie.end);
    this.inEffect[NO_NODE] = DROP;
  }

  loadRoutes(sw: SwitchId): void {
    const { hopOf, nodes, fib } = this;
    const hopOfClass = fib.classes.sets.map((sets) => sets[sw]?.[0] ?? NO_ENTRY);
    for (let index = 0; index < nodes.length; index++)
      hopOf[nodes[index]] = hopOfClass[fib.nodeClass.values[nodes[index]]];
  }

  /** Level 2. */
  joinSiblings(): void {
    const { hopOf, nodes } = this;
    const { trie } = this.fib;
    for (let index = nodes.length - 1; index >= 0; index--) {
      const node = nodes[index];
      const hop = hopOf[trie.childOf(node, 0)];
      if (hopOf[node] === NO_ENTRY && hop === hopOf[trie.childOf(node, 1)] && !trie.hasOwnSpace(node))
        hopOf[node] = hop;
    }
  }

  /** Level 3. Like the next, it returns the hops of the topmost prefixes under a node. */
  joinAcrossHoles(node: NodeId): number[] {
    if (this.hopOf[node] !== NO_ENTRY) return [this.hopOf[node]];
    const hops = this.fib.trie.childrenOf(node).flatMap((child) => this.joinAcrossHoles(child));
    return this.cover(node, hops.length === 2 ? mostPopular(hops) : NO_ENTRY, hops);
  }

  /** Level 4A. */
  coverNearest(node: NodeId): number[] {
    if (this.hopOf[node] !== NO_ENTRY) return [this.hopOf[node]];
    const hops = this.fib.trie.childrenOf(node).flatMap((child) => this.coverNearest(child));
    return this.cover(node, mostPopular(hops), hops);
  }

  /** Level 4B. */
  coverAll(top: NodeId): void {
    this.findFavourites(top);
    this.placeFavourites(top, DROP);
  }

  emit(emit: Emit, everyRoute: boolean): void {
    const { hopOf, nodes, inEffect } = this;
    for (let index = 0; index < nodes.length; index++) {
      const node = nodes[index];
      const hop = hopOf[node];
      const inherited = inEffect[this.fib.trie.parentOf(node)];
      inEffect[node] = hop || inherited;
      if (hop !== NO_ENTRY && (hop !== inherited || (everyRoute && hop !== DROP))) emit(node, hop);
    }
  }

  private cover(node: NodeId, hop: Hop, beneath: number[]): number[] {
    this.hopOf[node] = hop;
    return hop === NO_ENTRY ? beneath : [hop];
  }

  /** Returns the hops of all prefixes at and under a node. */
  private findFavourites(node: NodeId): number[] {
    const hops = this.fib.trie.childrenOf(node).flatMap((child) => this.findFavourites(child));
    if (this.hopOf[node] !== NO_ENTRY) return [this.hopOf[node], ...hops];
    this.favourite[node] = mostPopular(hops);
    return hops;
  }

  /** Returns the hops of the topmost prefixes under a node. A made-up prefix that saves nothing is taken out again. */
  private placeFavourites(node: NodeId, inherited: number): number[] {
    if (this.hopOf[node] !== NO_ENTRY) return [this.hopOf[node]];
    const hop = this.favourite[node] === inherited ? NO_ENTRY : this.favourite[node];
    const hops = this.fib.trie.childrenOf(node).flatMap((child) => this.placeFavourites(child, hop || inherited));
    const under = (covering: number): number => hops.filter((other) => other === covering).length;
    return this.cover(node, under(hop) - under(inherited) > 1 ? hop : NO_ENTRY, hops);
  }
}

/** The highest nodes of at least the given length that no route covers. */
function holeyRegions(fib: Fib, node: NodeId, shortest: number): number[] {
  const fec = fib.nodeClass.values[node];
  if (fec !== NO_CLASS && fib.classes.all[fec].target !== UNROUTED) return [];
  if (fib.trie.lengthOf(node) >= shortest) return [node];
  return fib.trie.childrenOf(node).flatMap((child) => holeyRegions(fib, child, shortest));
}

/** The commonest hop if it occurs twice or more. The paper breaks ties at random; here the first to get there wins. */
function mostPopular(hops: readonly number[]): number {
  const votes: number[] = [];
  let [best, most] = [NO_ENTRY, 1];
  for (const hop of hops) {
    votes[hop] = (votes[hop] ?? 0) + 1;
    if (votes[hop] > most) [best, most] = [hop, votes[hop]];
  }
  return best;
}
