import type { Work } from "../../support/work.js";
import { NO_CLASS, UNROUTED } from "../classes.js";
import type { Fib } from "../fib.js";
import { DROP } from "../hops.js";
import { Optimiser } from "../optimal.js";
import { Shape } from "../shape.js";
import { commonestSets, isSet } from "../targets.js";
import { NO_NODE, NODES_PER_STEP, type NodeId } from "../trie.js";

/** The entries that an aggregation point would need for a whole family, at the nodes where they would stand. */
export interface Weights {
  readonly nodes: Int32Array;
  readonly atNode: Uint8Array;
  readonly total: number;
}

/** A virtual prefix by its node, and the entries that an aggregation point needs for it. */
export interface Share {
  readonly node: NodeId;
  readonly weight: number;
}

/** An aggregation point has one tunnel for each exit, so it can merge only what has the same exit. */
export function* weigh(fib: Fib, root: NodeId): Work<Weights> {
  const common = commonestSets(yield* fib.routesByTarget());
  const standIn = (target: number): number =>
    isSet(target) && !common.has(target) ? fib.targets.exitsOf(target)[0] : target;
  const numberOf = (target: number): number => DROP + Math.max(standIn(target), UNROUTED) - UNROUTED;
  const shape = yield* Shape.of(fib.trie, root, DROP, (node) => {
    const target = fib.targetAt(node);
    return target === undefined ? NO_CLASS : numberOf(target);
  });
  const optimiser = new Optimiser(shape);
  const total = optimiser.solve((number: number) => [number]);
  yield;
  const entries: number[] = [];
  yield* optimiser.place((node) => entries.push(node));
  const atNode = new Uint8Array(fib.trie.end);
  for (const node of entries) atNode[node] = 1;
  return { nodes: yield* fib.trie.preorder(root), atNode, total };
}

/**
 * Cuts a family into virtual prefixes that weigh between half of `heaviest` and all of it, working upward. One may lie
 * inside another, and the root takes what is left. Earlier cuts stay, and are split only once they are far too heavy.
 */
export function* carve(
  fib: Fib,
  { nodes, atNode }: Weights,
  heaviest: number,
  earlier: ReadonlySet<number>,
): Work<Share[]> {
  const { trie } = fib;
  const threshold = earlier.has(nodes[0]) ? heaviest * 1.5 : heaviest / 2;
  const gathered = new Int32Array(atNode.length);
  const shares: Share[] = [];
  for (let index = nodes.length - 1; index >= 0; index--) {
    const node = nodes[index];
    const weight = gathered[node] + atNode[node];
    const isCut = weight >= threshold || earlier.has(node) || trie.parentOf(node) === NO_NODE;
    // A share needs an entry at its own top, and the one around it needs an entry to leave it out.
    if (isCut) shares.push({ node, weight: weight + 1 });
    gathered[trie.parentOf(node)] += isCut ? 1 : weight;
    if (index % NODES_PER_STEP === 0) yield;
  }
  return shares.reverse();
}
