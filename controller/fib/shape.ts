import type { Work } from "../support/work.js";
import { type ClassId, NO_CLASS } from "./classes.js";
import { NO_NODE, NODES_PER_STEP, type NodeId, type Trie } from "./trie.js";

/** The class that a node takes under an inherited one, or NO_CLASS. */
export type Classifier = (node: NodeId, inherited: number) => number;

/**
 * A subtree as a full binary tree whose leaves are classes, laid out flat so that it can be scanned in order. It is
 * made once for all switches. Whatever has one class throughout is a single leaf.
 *
 * A *part* is a leaf, numbered below `classes.length`, or a fork, numbered from there on with children first.
 */
export class Shape {
  /** The class of each leaf. */
  readonly classes: ClassId[] = [];
  /** The lower and upper part of each fork. */
  halves = new Int32Array(0);
  forks = 0;
  whole = 0;
  /** For each fork: its length, a trie node at or under it, and the nodes of its halves, once they exist. */
  private lengths = new Uint8Array(0);
  private anchors = new Int32Array(0);
  private halfNodes = new Int32Array(0);
  private readonly leafOfClass: number[] = [];

  private constructor(
    private readonly trie: Trie,
    readonly top: NodeId,
  ) {}

  static *of(trie: Trie, top: NodeId, inherited: number, classify: Classifier): Work<Shape> {
    const shape = new Shape(trie, top);
    const nodes = yield* trie.preorder(top);
    const leaves = yield* shape.findLeaves(nodes, inherited, classify);
    yield* shape.join(nodes, leaves);
    return shape;
  }

  /** The trie node of a fork's half, which is 2 * fork or one more. It is added if the trie lacks it. */
  nodeOfHalf(half: number): number {
    this.halfNodes[half] ||= this.trie.insertHalf(this.anchors[half >> 1], this.lengths[half >> 1], half & 1);
    return this.halfNodes[half];
  }

  /** For each node, the leaf of the territory that it lies in. */
  private *findLeaves(nodes: Int32Array, inherited: number, classify: Classifier): Work<Int32Array> {
    const leaves = new Int32Array(nodes.length);
    const classAtLength = new Array<number>(129).fill(NO_CLASS);
    for (let start = 0; start < nodes.length; start += NODES_PER_STEP) {
      const { trie } = this;
      for (let index = start, end = Math.min(nodes.length, start + NODES_PER_STEP); index < end; index++) {
        const node = nodes[index];
        const above = index === 0 ? inherited : classAtLength[trie.lengthOf(trie.parentOf(node))];
        const fec = classify(node, above) || above;
        classAtLength[trie.lengthOf(node)] = fec;
        this.leafOfClass[fec] ??= this.classes.push(fec) - 1;
        leaves[index] = this.leafOfClass[fec];
      }
      yield;
    }
    return leaves;
  }

  private *join(nodes: Int32Array, leaves: Int32Array): Work {
    const most = 3 * nodes.length;
    this.halves = new Int32Array(2 * most);
    this.halfNodes = new Int32Array(2 * most);
    this.anchors = new Int32Array(most);
    this.lengths = new Uint8Array(most);
    const finished: number[] = [];
    for (let end = nodes.length; end > 0; end -= NODES_PER_STEP) {
      const { trie } = this;
      for (let index = end - 1, start = Math.max(0, end - NODES_PER_STEP); index >= start; index--) {
        const node = nodes[index];
        const low = trie.childOf(node, 0);
        const high = trie.childOf(node, 1);
        const lower =
          low === NO_NODE
            ? leaves[index]
            : this.raise(finished.pop() ?? 0, low, trie.lengthOf(node) + 1, leaves[index]);
        const upper =
          high === NO_NODE
            ? leaves[index]
            : this.raise(finished.pop() ?? 0, high, trie.lengthOf(node) + 1, leaves[index]);
        finished.push(this.fork(node, trie.lengthOf(node), lower, upper));
      }
      yield;
    }
    this.whole = finished[0];
  }

  /**
   * Carries a part up a compressed path, beside which everything is the surrounding leaf. Two forks stand for any
   * number: after the second, merging with the same leaf changes nothing and no entry is ever needed in between.
   */
  private raise(part: number, node: NodeId, toLength: number, around: number): number {
    const length = this.trie.lengthOf(node);
    if (length === toLength) return part;
    const nearest = this.forkBeside(part, node, length - 1, around);
    return length - 1 === toLength ? nearest : this.forkBeside(nearest, node, toLength, around);
  }

  private forkBeside(part: number, node: NodeId, length: number, around: number): number {
    return this.trie.bit(node, length) ? this.fork(node, length, around, part) : this.fork(node, length, part, around);
  }

  private fork(anchor: number, length: number, lower: number, upper: number): number {
    if (lower === upper) return lower;
    const { trie } = this;
    const fork = this.forks++;
    this.halves[2 * fork] = lower;
    this.halves[2 * fork + 1] = upper;
    this.anchors[fork] = anchor;
    this.lengths[fork] = length;
    if (trie.lengthOf(anchor) === length) {
      for (let side = 0; side < 2; side++) {
        const child = trie.childOf(anchor, side);
        if (trie.lengthOf(child) === length + 1) this.halfNodes[2 * fork + side] = child;
      }
    } else if (trie.lengthOf(anchor) === length + 1) this.halfNodes[2 * fork + trie.bit(anchor, length)] = anchor;
    return this.classes.length + fork;
  }
}
