import type { Fib } from "../../fib/fib.js";
import type { Hop } from "../../fib/hops.js";
import { NO_ENTRY } from "../../fib/hops.js";
import type { NodeId } from "../../fib/trie.js";
import { NO_NODE, ROUTE_ROOTS, TUNNEL_ROOT } from "../../fib/trie.js";
import { Diff } from "../../fib/updates/diff.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";

export interface Edit {
  readonly node: NodeId;
  readonly hop: Hop;
}

/** Every node at which any switch has an entry, in an order that is safe for filling an empty table. */
export function* loadOrder(fib: Fib): Work<Int32Array> {
  const { trie, tables } = fib;
  const TUNNELS_FIRST = 129;
  const rank = (node: NodeId): number => (trie.root[node] === TUNNEL_ROOT ? TUNNELS_FIRST : trie.length[node]);
  const byRank = Array.from({ length: TUNNELS_FIRST + 1 }, (): number[] => []);
  for (const root of [TUNNEL_ROOT, ...ROUTE_ROOTS]) {
    for (const node of yield* trie.preorder(root)) if (tables.rows.values[node] !== 0) byRank[rank(node)].push(node);
    yield;
  }
  const order = new Int32Array(byRank.reduce((total, nodes) => total + nodes.length, 0));
  byRank.reduceRight((sw, nodes) => {
    order.set(nodes, sw);
    return sw + nodes.length;
  }, 0);
  return order;
}

/** The edits that are in a switch's table here but have not been sent to it, in order. */
export class Outbox {
  private edits = new Diff();
  private next = 0;
  /** A whole table is not copied: it is read from the shared tables, which do not change while it is being sent. */
  private listed:
    | { readonly nodes: Int32Array; readonly wanted: (hop: Hop) => boolean; next: number; left: number }
    | undefined;

  constructor(
    private readonly fib: Fib,
    private readonly sw: SwitchId,
  ) {}

  get waiting(): number {
    return this.edits.length - this.next + (this.listed?.left ?? 0);
  }

  push(node: NodeId, hop: Hop): void {
    this.edits.push(node, hop);
  }

  pushDiff({ nodes, hops, length }: Diff): void {
    for (let edit = 0; edit < length; edit++) this.push(nodes.items[edit], hops.items[edit]);
  }

  /** Sends all the switch's entries among some nodes, or only those with certain hops. */
  pushEntries(nodes: Int32Array, only?: ReadonlySet<number>): void {
    const { tables } = this.fib;
    const wanted = (hop: Hop): boolean => hop !== NO_ENTRY && (!only || only.has(hop));
    const left = only
      ? nodes.reduce((count, node) => count + Number(wanted(tables.hopAt(node, this.sw))), 0)
      : this.fib.entryCount(this.sw) + tables.count(this.sw, TUNNEL_ROOT);
    this.listed = left > 0 ? { nodes, wanted, next: 0, left } : undefined;
  }

  clear(): void {
    this.edits = new Diff();
    this.next = 0;
    this.listed = undefined;
  }

  /** The nodes that must not be freed before their edits are sent. */
  nodes(): Int32Array {
    return this.edits.nodes.view();
  }

  /** The next edits. Unless the switch applies them atomically, it may reorder them, so they must be independent. */
  take(most: number, atomic: boolean): Edit[] {
    const batch: Edit[] = [];
    const independence = atomic ? undefined : new Independence(this.fib);
    for (
      let edit = this.peek();
      edit && batch.length < most && (independence?.admits(edit) ?? true);
      edit = this.peek()
    ) {
      batch.push(edit);
      if (!this.listed) this.next++;
      else if (--this.listed.left > 0) this.listed.next++;
      else this.listed = undefined;
    }
    if (this.waiting === 0) this.clear();
    return batch;
  }

  private peek(): Edit | undefined {
    const { listed, edits, next } = this;
    if (!listed)
      return next < edits.length ? { node: edits.nodes.items[next], hop: edits.hops.items[next] } : undefined;
    for (; ; listed.next++) {
      const node = listed.nodes[listed.next];
      const hop = this.fib.tables.hopAt(node, this.sw);
      if (listed.wanted(hop)) return { node, hop };
    }
  }
}

/** Admits edits for as long as no two overlap, and no add counts on the room that a delete makes. */
class Independence {
  private readonly edited = new Set<number>();
  private readonly above = new Set<number>();
  private hasDeleted = false;

  constructor(private readonly fib: Fib) {}

  admits({ node, hop }: Edit): boolean {
    if (this.above.has(node) || (this.hasDeleted && hop !== NO_ENTRY)) return false;
    const path: number[] = [];
    for (let on = node; on !== NO_NODE && !this.above.has(on); on = this.fib.trie.parent[on]) {
      if (this.edited.has(on)) return false;
      if (on !== node) path.push(on);
    }
    for (const on of path) this.above.add(on);
    this.edited.add(node);
    this.hasDeleted ||= hop === NO_ENTRY;
    return true;
  }
}
