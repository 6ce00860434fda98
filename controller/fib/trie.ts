import { bitOf, type Family, halfOf, makePrefix, type Prefix, withLength, wordOf } from "../ip/prefix.js";
import { grown, IntList, nextSize } from "../support/arrays.js";
import type { Id } from "../support/ids.js";
import type { Work } from "../support/work.js";

export type NodeId = Id<"node">;

export const NO_NODE: NodeId = 0;
/** The trees that share the pool of nodes, named by their roots. Tunnels are keyed by number, like host routes. */
export const IPV4_ROOT = 1;
export const IPV6_ROOT = 2;
export const TUNNEL_ROOT = 3;
export const ROUTE_ROOTS: readonly number[] = [IPV4_ROOT, IPV6_ROOT];
export const ALL_ROOTS: readonly number[] = [...ROUTE_ROOTS, TUNNEL_ROOT];
export const NODES_PER_STEP = 16_384;

export function rootOf(family: Family): number {
  return family === 4 ? IPV4_ROOT : IPV6_ROOT;
}

export type NodeSet = Pick<ReadonlySet<NodeId>, "has">;

/** One number for each node, zero at first. The array is replaced when the trie grows. */
export interface Column {
  values: Int32Array;
}

/**
 * Path-compressed binary tries in typed arrays. The trie knows only shapes: what nodes mean is kept in columns.
 *
 * 1. A node's prefix contains those of its children, which lie in different halves of it.
 * 2. A node keeps its number and its prefix until `sweep` frees it. Inserting may give it another parent.
 */
export class Trie {
  /** A node's children are at 2 * node and 2 * node + 1. */
  private children = new Int32Array(2 * 1024);
  private parent = new Int32Array(1024);
  private length = new Uint8Array(1024);
  private root = new Uint8Array(1024);
  /** One past the highest node in use. */
  end = TUNNEL_ROOT + 1;
  private keys = new Int32Array(4 * 1024);
  private readonly columns: Column[] = [];
  private readonly free = new IntList();
  private lastInserted = IPV4_ROOT;

  constructor() {
    for (const root of ALL_ROOTS) this.root[root] = root;
  }

  get size(): number {
    return this.end - this.free.length;
  }

  /** The numbers below `end` that new nodes may take. */
  get freeNodes(): Iterable<NodeId> {
    return this.free.view();
  }

  addColumn(): Column {
    const column = { values: new Int32Array(this.parent.length) };
    this.columns.push(column);
    return column;
  }

  prefixOf(node: NodeId): Prefix {
    const { keys } = this;
    const index = 4 * node;
    return makePrefix(
      this.root[node] === IPV6_ROOT ? 6 : 4,
      this.length[node],
      keys[index],
      keys[index + 1],
      keys[index + 2],
      keys[index + 3],
    );
  }

  /** One of the four words of a node's prefix. */
  wordOf(node: NodeId, index: number): number {
    return this.keys[4 * node + index];
  }

  /** NO_NODE for a root. */
  parentOf(node: NodeId): NodeId {
    return this.parent[node];
  }

  /** The highest node in a node's lower (0) or upper (1) half, or NO_NODE. */
  childOf(node: NodeId, side: number): NodeId {
    return this.children[2 * node + side];
  }

  lengthOf(node: NodeId): number {
    return this.length[node];
  }

  /** The root of the tree that a node is in. */
  treeOf(node: NodeId): NodeId {
    return this.root[node];
  }

  childrenOf(node: NodeId): number[] {
    return [this.children[2 * node], this.children[2 * node + 1]].filter((child) => child !== NO_NODE);
  }

  /** Whether a node has been freed, and its number not used again yet. */
  isFree(node: NodeId): boolean {
    return this.root[node] === NO_NODE;
  }

  isLeaf(node: NodeId): boolean {
    return (this.children[2 * node] | this.children[2 * node + 1]) === NO_NODE;
  }

  /** Whether some of a node's addresses lie under neither child. */
  hasOwnSpace(node: NodeId): boolean {
    const { children, length } = this;
    return length[children[2 * node]] !== length[node] + 1 || length[children[2 * node + 1]] !== length[node] + 1;
  }

  bit(node: NodeId, position: number): number {
    return (this.keys[4 * node + (position >> 5)] >>> (31 - (position & 31))) & 1;
  }

  encloses(outer: number, inner: number): boolean {
    let node = inner;
    while (this.length[node] > this.length[outer]) node = this.parent[node];
    return node === outer;
  }

  /** The longest node that contains a prefix. */
  covering(prefix: Prefix, root = rootOf(prefix.family)): NodeId {
    return this.descend(root, prefix);
  }

  find(prefix: Prefix, root = rootOf(prefix.family)): NodeId {
    const node = this.covering(prefix, root);
    return this.length[node] === prefix.length ? node : NO_NODE;
  }

  /** The node of a prefix, added if need be. */
  insert(prefix: Prefix, root = rootOf(prefix.family)): NodeId {
    // Tables come roughly in order, so the last node is a better place to start from than the root.
    this.lastInserted = this.insertNear(this.root[this.lastInserted] === root ? this.lastInserted : root, prefix);
    return this.lastInserted;
  }

  /** The node of one half of the prefix that `below` has when cut to a length. */
  insertHalf(below: number, length: number, side: number): NodeId {
    return this.insertNear(below, halfOf(withLength(this.prefixOf(below), length), side));
  }

  /** A subtree's nodes, each before its children and in address order. */
  *preorder(top: NodeId): Work<Int32Array> {
    const nodes = new IntList();
    for (const stack = [top]; stack.length > 0; ) {
      const node = stack.pop() ?? NO_NODE;
      nodes.push(node);
      if (this.children[2 * node + 1]) stack.push(this.children[2 * node + 1]);
      if (this.children[2 * node]) stack.push(this.children[2 * node]);
      if (nodes.length % NODES_PER_STEP === 0) yield;
    }
    return nodes.view();
  }

  /** Calls `visit` for each node of a subtree in preorder, with what it returned for the node's parent. */
  *walk<T>(top: NodeId, start: T, visit: (node: NodeId, above: T) => T): Work {
    const atLength: T[] = [];
    const nodes = yield* this.preorder(top);
    for (let first = 0; first < nodes.length; first += NODES_PER_STEP / 8) {
      for (let index = first, end = Math.min(nodes.length, first + NODES_PER_STEP / 8); index < end; index++) {
        const node = nodes[index];
        atLength[this.length[node]] = visit(node, index === 0 ? start : atLength[this.length[this.parent[node]]]);
      }
      if (first > 0) yield;
    }
  }

  /** The number of nodes in a subtree, or in its upper part; counting stops once it is past the limit. */
  countUpTo(top: NodeId, limit: number, within?: NodeSet): number {
    if (top === NO_NODE || limit < 0 || (within && !within.has(top))) return 0;
    const left = 1 + this.countUpTo(this.children[2 * top], limit - 1, within);
    return left + this.countUpTo(this.children[2 * top + 1], limit - left, within);
  }

  /** The highest node above this one whose subtree has at most so many nodes, or else the node itself. */
  regionAround(node: NodeId, limit: number): NodeId {
    let top = node;
    for (let size = this.countUpTo(node, limit); this.parent[top] !== NO_NODE; top = this.parent[top]) {
      const above = this.parent[top];
      const sibling = this.children[2 * above] ^ this.children[2 * above + 1] ^ top;
      size += 1 + this.countUpTo(sibling, limit - size);
      if (size > limit) break;
    }
    return top;
  }

  /** Cuts a subtree into the largest subtrees that have at most so many nodes and whose tops are not `avoided`. */
  *regions(top: NodeId, limit: number, avoided?: NodeSet, within?: NodeSet): Work<number[]> {
    const tops: number[] = [];
    for (const stack = [top]; stack.length > 0; yield) {
      const node = stack.pop() ?? NO_NODE;
      if (!avoided?.has(node) && this.countUpTo(node, limit, within) <= limit) tops.push(node);
      else stack.push(...this.childrenOf(node).reverse());
    }
    return tops;
  }

  /** Frees the nodes that neither branch, nor have a value in any column, nor are held. */
  *sweep(isHeld: (node: NodeId) => boolean): Work {
    for (const root of ROUTE_ROOTS) {
      const nodes = yield* this.preorder(root);
      for (let index = nodes.length - 1; index > 0; index--) {
        const node = nodes[index];
        const branches = this.children[2 * node] && this.children[2 * node + 1];
        if (!branches && !this.columns.some(({ values }) => values[node] !== 0) && !isHeld(node)) this.remove(node);
        if (index % NODES_PER_STEP === 0) yield;
      }
    }
  }

  private remove(node: NodeId): void {
    const { children, parent } = this;
    const child = children[2 * node] | children[2 * node + 1];
    children[2 * parent[node] + this.bit(node, this.length[parent[node]])] = child;
    if (child) parent[child] = parent[node];
    children[2 * node] = children[2 * node + 1] = this.root[node] = 0;
    this.free.push(node);
  }

  /** How many leading bits a node and a prefix share, within both their lengths. */
  private sharedBits(node: NodeId, prefix: Prefix): number {
    const most = Math.min(this.length[node], prefix.length);
    for (let word = 0; word * 32 < most; word++) {
      const difference = this.keys[4 * node + word] ^ wordOf(prefix, word);
      if (difference !== 0) return Math.min(most, word * 32 + Math.clz32(difference));
    }
    return most;
  }

  private descend(from: number, prefix: Prefix): number {
    const { children, length } = this;
    let node = from;
    while (length[node] < prefix.length) {
      const child = children[2 * node + bitOf(prefix, length[node])];
      if (child === NO_NODE || this.sharedBits(child, prefix) < length[child]) break;
      node = child;
    }
    return node;
  }

  private insertNear(near: number, prefix: Prefix): number {
    let above = near;
    for (const shared = this.sharedBits(near, prefix); this.length[above] > shared; ) above = this.parent[above];
    above = this.descend(above, prefix);
    if (this.length[above] === prefix.length) return above;
    const displaced = this.children[2 * above + bitOf(prefix, this.length[above])];
    const shared = displaced ? this.sharedBits(displaced, prefix) : prefix.length;
    const branch = this.create(shared === prefix.length ? prefix : withLength(prefix, shared), above);
    if (displaced) this.attach(displaced, branch);
    return shared === prefix.length ? branch : this.create(prefix, branch);
  }

  private create(prefix: Prefix, parent: number): number {
    const node = this.free.length > 0 ? this.free.items[--this.free.length] : this.end++;
    if (node === this.parent.length) this.grow(nextSize(node));
    const { keys } = this;
    keys[4 * node] = prefix.w0;
    keys[4 * node + 1] = prefix.w1;
    keys[4 * node + 2] = prefix.w2;
    keys[4 * node + 3] = prefix.w3;
    this.length[node] = prefix.length;
    this.root[node] = this.root[parent];
    this.attach(node, parent);
    return node;
  }

  private attach(node: NodeId, parent: number): void {
    this.parent[node] = parent;
    this.children[2 * parent + this.bit(node, this.length[parent])] = node;
  }

  private grow(capacity: number): void {
    this.children = grown(this.children, 2 * capacity);
    this.parent = grown(this.parent, capacity);
    this.length = grown(this.length, capacity);
    this.root = grown(this.root, capacity);
    this.keys = grown(this.keys, 4 * capacity);
    for (const column of this.columns) column.values = grown(column.values, capacity);
  }
}
