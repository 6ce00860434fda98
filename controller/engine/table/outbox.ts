/**
 * The edits that lie between a switch's wanted table and what it has been sent. They go out in three parts: those that
 * were moved ahead, what is left of the first table, and the rest.
 *
 * 1. After any number of them, every address has a hop that the wanted table gave it at some time, and never an
 *    older one than before. While the first table is being sent, it may also be dropped.
 * 2. Edits in one batch may be carried out in any order, unless the switch applies batches atomically.
 */
import type { Fib } from "../../fib/fib.js";
import { type Action, type Hop, NO_ENTRY } from "../../fib/hops.js";
import { IPV6_ROOT, NO_NODE, type NodeId, type Trie } from "../../fib/trie.js";
import type { Family, Prefix } from "../../ip/prefix.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Edit } from "../events.js";
import { EditQueue, growthOf } from "./edit-queue.js";
import type { FirstTable } from "./first-table.js";

/**
 * These two are classes since V8 takes an object literal whose objects tend to outlive a collection, as a batch's do, to
 * be long-lived. It would then make all the millions of them in the old generation, at three times the cost.
 */
class NodePrefix implements Prefix {
  declare readonly family: Family;
  declare readonly length: number;
  declare readonly w0: number;
  declare readonly w1: number;
  declare readonly w2: number;
  declare readonly w3: number;

  constructor(trie: Trie, node: NodeId) {
    this.family = trie.treeOf(node) === IPV6_ROOT ? 6 : 4;
    this.length = trie.lengthOf(node);
    this.w0 = trie.wordOf(node, 0);
    this.w1 = trie.wordOf(node, 1);
    this.w2 = trie.wordOf(node, 2);
    this.w3 = trie.wordOf(node, 3);
  }
}

class NodeEdit implements Edit {
  declare readonly root: NodeId;
  declare readonly prefix: Prefix;
  declare readonly action: Action | undefined;

  constructor(trie: Trie, node: NodeId, action: Action | undefined) {
    this.root = trie.treeOf(node);
    this.prefix = new NodePrefix(trie, node);
    this.action = action;
  }
}

export class Outbox {
  readonly ahead = new EditQueue();
  firstTable: FirstTable | undefined;
  rest = new EditQueue();

  constructor(
    private readonly fib: Fib,
    private readonly sw: SwitchId,
  ) {}

  get length(): number {
    return this.ahead.length + (this.firstTable?.left ?? 0) + this.rest.length;
  }

  clear(): void {
    this.ahead.clear();
    this.rest.clear();
    this.firstTable = undefined;
  }

  /** The next batch. What was moved ahead goes by itself, so that it is confirmed soon. */
  take(most: number, isAtomic: boolean): Edit[] {
    const { trie, hops } = this.fib;
    const queue = this.ahead.length > 0 ? this.ahead : this.rest;
    const table = queue === this.rest && this.firstTable?.left ? this.firstTable : undefined;
    const count = Math.min(most, table ? table.left : queue.length);
    const independence = isAtomic || count === 1 ? undefined : new Independence(trie);
    const edits: Edit[] = [];
    while (edits.length < count) {
      const node = table ? table.peek() : queue.firstNode;
      const hop = table ? table.unsentHop(node) : queue.firstHop;
      if (independence && !independence.admits(node, hop)) break;
      const action = hop === NO_ENTRY ? undefined : hops.action(this.sw, hop);
      edits.push(new NodeEdit(trie, node, action));
      if (table) table.advance();
      else queue.shift();
    }
    return edits;
  }

  /** The table that the switch has been sent, as it is now. */
  sent(): { hopAt(node: NodeId): Hop; size: number } {
    const { fib, sw, firstTable } = this;
    const before = new Map<NodeId, Hop>();
    let size = fib.tables.size(sw) - (firstTable?.left ?? 0);
    for (const edit of [...this.ahead, ...this.rest]) {
      if (!before.has(edit.node)) before.set(edit.node, edit.before);
      size -= growthOf(edit);
    }
    return {
      size,
      hopAt: (node) => (firstTable?.unsentHop(node) ? NO_ENTRY : (before.get(node) ?? fib.tables.hopAt(node, sw))),
    };
  }

  /** The nodes that must not be freed before their edits are sent. */
  *nodes(): Iterable<NodeId> {
    for (const queue of [this.ahead, this.rest]) for (const { node } of queue) yield node;
  }
}

/** Admits edits for as long as no two overlap, and no add counts on the room that a delete makes. */
class Independence {
  private readonly edited = new Set<NodeId>();
  private readonly above = new Set<NodeId>();
  private hasDeleted = false;

  constructor(private readonly trie: Trie) {}

  admits(node: NodeId, hop: Hop): boolean {
    if (this.above.has(node) || (this.hasDeleted && hop !== NO_ENTRY)) return false;
    const path: NodeId[] = [];
    for (let on = node; on !== NO_NODE && !this.above.has(on); on = this.trie.parentOf(on)) {
      if (this.edited.has(on)) return false;
      if (on !== node) path.push(on);
    }
    for (const on of path) this.above.add(on);
    this.edited.add(node);
    this.hasDeleted ||= hop === NO_ENTRY;
    return true;
  }
}
