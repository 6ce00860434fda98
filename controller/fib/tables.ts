import { grown, IntList } from "../support/arrays.js";
import { JobError } from "../support/errors.js";
import type { SwitchId } from "../topology/topology.js";
import { DROP, type Hop, NO_ENTRY } from "./hops.js";
import { type Column, IPV4_ROOT, IPV6_ROOT, NO_NODE, type NodeId, type Trie, TUNNEL_ROOT } from "./trie.js";

const ROOTS = TUNNEL_ROOT + 1;
/** The longest typed array that Node 20 has. */
const MOST_CELLS = 2 ** 32;

/**
 * Every switch's table, as hops on the nodes of the shared trie. A node where some switch has an entry owns a row
 * with one cell for each switch. Row 0 is always empty. Each switch's cells lie together, since filling, sending and
 * mending a table all walk one switch's. Those of a switch that is not computed here are never written, and cost nothing.
 */
export class Tables {
  /** By switch, and then by row. */
  private cells: (Uint8Array | Uint16Array)[];
  private readonly rows: Column;
  private entriesInRow = new Uint16Array(64);
  private rowEnd = 1;
  private readonly freeRows = new IntList();
  private readonly counts: Int32Array;

  constructor(
    private readonly trie: Trie,
    readonly switches: number,
  ) {
    this.cells = Array.from({ length: switches }, () => new Uint8Array(this.entriesInRow.length));
    this.rows = trie.addColumn();
    this.counts = new Int32Array(switches * ROOTS);
  }

  hopAt(node: NodeId, sw: SwitchId): Hop {
    return this.cells[sw][this.rows.values[node]];
  }

  /** The hop of the longest entry at or above a node. */
  effectiveHop(node: NodeId, sw: SwitchId): Hop {
    for (let above = node; above !== NO_NODE; above = this.trie.parentOf(above)) {
      const hop = this.hopAt(above, sw);
      if (hop !== NO_ENTRY) return hop;
    }
    return DROP;
  }

  /** `effectiveHop` for all switches at once, which walks up only once. */
  effectiveHops(node: NodeId, hops: Uint16Array): void {
    const { cells, switches } = this;
    hops.fill(NO_ENTRY);
    let open = switches;
    for (let above = node; above !== NO_NODE && open > 0; above = this.trie.parentOf(above)) {
      const row = this.rows.values[above];
      if (row === 0) continue;
      for (let sw = 0; sw < switches; sw++) {
        const hop = hops[sw] === NO_ENTRY ? cells[sw][row] : NO_ENTRY;
        if (hop === NO_ENTRY) continue;
        hops[sw] = hop;
        open--;
      }
    }
    for (let sw = 0; sw < switches && open > 0; sw++) if (hops[sw] === NO_ENTRY) hops[sw] = DROP;
  }

  /** Whether any switch has an entry at a node. */
  hasEntries(node: NodeId): boolean {
    return this.rows.values[node] !== 0;
  }

  /** It holds for as long as some switch has an entry at the node. */
  rowOf(node: NodeId): number {
    return this.rows.values[node];
  }

  /** The first place in a stretch of some rows at which a switch has an entry, or else the stretch's end. */
  firstUsed(sw: SwitchId, rows: Int32Array, from: number, to: number): number {
    const cells = this.cells[sw];
    let place = from;
    while (place < to && cells[rows[place]] === NO_ENTRY) place++;
    return place;
  }

  /** All the entries of a switch, tunnels included. */
  size(sw: SwitchId): number {
    return this.count(sw, IPV4_ROOT) + this.count(sw, IPV6_ROOT) + this.count(sw, TUNNEL_ROOT);
  }

  /** The entries of a switch in the tree with this root. */
  count(sw: SwitchId, root: NodeId): number {
    return this.counts[sw * ROOTS + root];
  }

  set(node: NodeId, sw: SwitchId, hop: Hop): void {
    let row = this.rows.values[node];
    if (row === 0) {
      if (hop === NO_ENTRY) return;
      row = this.rows.values[node] = this.newRow();
    }
    if (hop > 0xff && this.cells[sw] instanceof Uint8Array) this.cells[sw] = Uint16Array.from(this.cells[sw]);
    const cells = this.cells[sw];
    const change = (hop === NO_ENTRY ? 0 : 1) - (cells[row] === NO_ENTRY ? 0 : 1);
    cells[row] = hop;
    this.counts[sw * ROOTS + this.trie.treeOf(node)] += change;
    this.entriesInRow[row] += change;
    if (this.entriesInRow[row] === 0) {
      this.rows.values[node] = 0;
      this.freeRows.push(row);
    }
  }

  /** Makes room for more rows. Memory that is never written costs nothing, while growing later means a long copy. */
  reserve(rows: number): void {
    const capacity = Math.min(2 * (this.rowEnd + rows), Math.floor(MOST_CELLS / this.switches));
    if (this.rowEnd + rows <= this.entriesInRow.length || capacity === this.entriesInRow.length) return;
    // Hundreds of allocations would each set the collector off.
    const block = new Uint8Array(capacity * this.switches);
    this.cells = this.cells.map((own, sw) => {
      const cells =
        own instanceof Uint8Array ? block.subarray(sw * capacity, (sw + 1) * capacity) : new Uint16Array(capacity);
      if (this.size(sw) > 0) cells.set(own.subarray(0, this.rowEnd));
      return cells;
    });
    this.entriesInRow = grown(this.entriesInRow, capacity);
  }

  private newRow(): number {
    if (this.freeRows.length > 0) return this.freeRows.items[--this.freeRows.length];
    this.reserve(1);
    if (this.rowEnd === this.entriesInRow.length)
      throw new JobError(
        `the tables need over ${this.rowEnd} distinct prefixes, the limit for ${this.switches} switches`,
      );
    return this.rowEnd++;
  }
}
