import { type Hop, NO_ENTRY } from "../../fib/hops.js";
import type { NodeId, NodeSet } from "../../fib/trie.js";
import { IntList } from "../../support/arrays.js";

export interface QueuedEdit {
  readonly node: NodeId;
  /** The entry that it replaces and the one that it makes. Either may be NO_ENTRY. */
  readonly before: Hop;
  readonly hop: Hop;
}

export function growthOf({ before, hop }: QueuedEdit): number {
  return Number(hop !== NO_ENTRY) - Number(before !== NO_ENTRY);
}

/** Edits in the order in which they are to be sent, packed three numbers each. */
export class EditQueue {
  length = 0;
  private list = new IntList();
  private head = 0;

  get firstNode(): NodeId {
    return this.list.items[this.head];
  }

  get firstHop(): Hop {
    return this.list.items[this.head + 2];
  }

  push(node: NodeId, before: Hop, hop: Hop): void {
    this.list.push(node);
    this.list.push(before);
    this.list.push(hop);
    this.length++;
  }

  shift(): void {
    this.head += 3;
    if (--this.length === 0) this.clear();
  }

  clear(): void {
    if (this.list.length > 1024) this.list = new IntList();
    this.length = this.head = this.list.length = 0;
  }

  forEach(visit: (node: NodeId, before: Hop, hop: Hop) => void): void {
    const { items, length } = this.list;
    for (let index = this.head; index < length; index += 3) visit(items[index], items[index + 1], items[index + 2]);
  }

  /** A copy that lacks the edits of some nodes. */
  without(nodes: NodeSet): EditQueue {
    const copy = new EditQueue();
    this.forEach((node, before, hop) => {
      if (!nodes.has(node)) copy.push(node, before, hop);
    });
    return copy;
  }

  *[Symbol.iterator](): Generator<QueuedEdit> {
    const { items, length } = this.list;
    for (let index = this.head; index < length; index += 3)
      yield { node: items[index], before: items[index + 1], hop: items[index + 2] };
  }
}
