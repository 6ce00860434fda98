import type { Fib } from "../../fib/fib.js";
import { type Hop, NO_ENTRY } from "../../fib/hops.js";
import { type NodeId, ROUTE_ROOTS, TUNNEL_ROOT } from "../../fib/trie.js";
import { forEachOf, type Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";

/** Every node at which any switch has an entry, in an order that is safe for filling an empty table. */
export interface LoadOrder {
  readonly nodes: Int32Array;
  /** Their rows in the tables at first. An entry that has not changed since is still there. */
  readonly rows: Int32Array;
  /** By node: one more than its position, or zero. */
  readonly positions: Int32Array;
}

/** Tunnels come first, and then the longest prefixes, so that an address is dropped until it has its own hop. */
export function* loadOrder({ trie, tables }: Fib): Work<LoadOrder> {
  const TUNNELS_FIRST = 129;
  const byRank = Array.from({ length: TUNNELS_FIRST + 1 }, (): NodeId[] => []);
  for (const root of [TUNNEL_ROOT, ...ROUTE_ROOTS]) {
    yield* forEachOf(yield* trie.preorder(root), (node) => {
      if (tables.hasEntries(node)) byRank[root === TUNNEL_ROOT ? TUNNELS_FIRST : trie.lengthOf(node)].push(node);
    });
  }
  const nodes = new Int32Array(byRank.reduce((total, own) => total + own.length, 0));
  const rows = new Int32Array(nodes.length);
  const positions = new Int32Array(trie.end);
  let count = 0;
  for (const own of byRank.reverse()) {
    yield* forEachOf(own, (node) => {
      rows[count] = tables.rowOf(node);
      nodes[count++] = node;
      positions[node] = count;
    });
  }
  return { nodes, rows, positions };
}

const POSITIONS_A_RUN = 64;

/** What is still unsent of a switch's first table. It is not copied, but read from the shared tables as it goes. */
export class FirstTable {
  left: number;
  private position = 0;
  /** What to send for the nodes whose wanted entries have changed since. */
  private readonly instead = new Map<NodeId, Hop>();
  /** For each run of positions, whether any of its nodes is among those. Most are not, and need no lookup. */
  private readonly hasInstead: Uint8Array;

  constructor(
    private readonly fib: Fib,
    private readonly sw: SwitchId,
    private readonly order: LoadOrder,
  ) {
    this.left = fib.tables.size(sw);
    this.hasInstead = new Uint8Array(Math.ceil(order.nodes.length / POSITIONS_A_RUN));
  }

  /** Whether a tunnel is still to be sent. */
  get hasTunnels(): boolean {
    return this.left > 0 && this.fib.trie.treeOf(this.peek()) === TUNNEL_ROOT;
  }

  /** The entry that is still to be sent for a node, if any. */
  unsentHop(node: NodeId): Hop {
    const position = this.order.positions[node] - 1;
    return position >= this.position ? this.hopAt(position) : NO_ENTRY;
  }

  /** Call it before a node's wanted entry changes. */
  preserve(node: NodeId): void {
    this.sendInstead(node, this.unsentHop(node));
  }

  /** Takes out an unsent entry that is being sent some other way. */
  remove(node: NodeId): void {
    this.sendInstead(node, NO_ENTRY);
    this.left--;
  }

  /** The next node to send. Some must be left. */
  peek(): NodeId {
    const { nodes, rows } = this.order;
    for (;;) {
      const run = (this.position / POSITIONS_A_RUN) | 0;
      const end = Math.min(nodes.length, (run + 1) * POSITIONS_A_RUN);
      if (!this.hasInstead[run]) this.position = this.fib.tables.firstUsed(this.sw, rows, this.position, end);
      if (this.position === end) continue;
      if (this.hopAt(this.position) !== NO_ENTRY) return nodes[this.position];
      this.position++;
    }
  }

  advance(): void {
    this.position++;
    this.left--;
  }

  private hopAt(position: number): Hop {
    const node = this.order.nodes[position];
    const instead = this.hasInstead[(position / POSITIONS_A_RUN) | 0] ? this.instead.get(node) : undefined;
    return instead ?? this.fib.tables.hopAt(node, this.sw);
  }

  private sendInstead(node: NodeId, hop: Hop): void {
    const position = this.order.positions[node] - 1;
    if (!(position >= this.position)) return;
    this.instead.set(node, hop);
    this.hasInstead[(position / POSITIONS_A_RUN) | 0] = 1;
  }
}
