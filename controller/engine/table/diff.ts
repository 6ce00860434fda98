import type { Fib } from "../../fib/fib.js";
import { type Hop, NO_ENTRY } from "../../fib/hops.js";
import { NO_NODE, type NodeId } from "../../fib/trie.js";
import { IntList } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";

/** Edits to one family of one switch's table. NO_ENTRY deletes. An edit is pushed before those beneath it. */
export class Diff {
  readonly nodes = new IntList();
  readonly hops = new IntList();

  get length(): number {
    return this.nodes.length;
  }

  push(node: NodeId, hop: Hop): void {
    this.nodes.push(node);
    this.hops.push(hop);
  }

  append({ nodes, hops, length }: Diff): this {
    for (let edit = 0; edit < length; edit++) this.push(nodes.items[edit], hops.items[edit]);
    return this;
  }

  cleared(): this {
    this.nodes.length = this.hops.length = 0;
    return this;
  }
}

/** Edits that depend on one another, by their place in the diff. */
interface Cluster {
  readonly edits: number[];
  adds: number;
  deletes: number;
}

/**
 * Puts a diff that has not been applied yet into the order in which a switch must carry it out, and returns by how
 * many entries the table grows at the worst moment and in the end.
 *
 * Adds and changes go longest prefix first, then deletes shortest first, so that every address always has its old
 * hop or its new one. Only edits between which the inherited hop changes need that order. Such clusters go one by
 * one, those that shrink the table first, which keeps the peak low.
 */
export function orderSafely(diff: Diff, sw: SwitchId, fib: Fib): { peak: number; growth: number } {
  const nodes = diff.nodes.view().slice();
  const hops = diff.hops.view().slice();
  const { trie } = fib;
  const rank = (edit: number): number =>
    hops[edit] === NO_ENTRY ? trie.lengthOf(nodes[edit]) + 1 : -trie.lengthOf(nodes[edit]);
  const growth = ({ adds, deletes }: Cluster): number => adds - deletes;
  // Of those that shrink the table, the cheapest to start goes first; of the others, the one that falls back most.
  const priority = (cluster: Cluster): number =>
    growth(cluster) < 0 ? cluster.adds - 2 * nodes.length - 1 : -cluster.deletes;
  let grown = 0;
  let peak = 0;
  diff.cleared();
  for (const cluster of clustersOf(nodes, hops, sw, fib).sort((a, b) => priority(a) - priority(b))) {
    peak = Math.max(peak, grown + cluster.adds);
    grown += growth(cluster);
    for (const edit of cluster.edits.sort((a, b) => rank(a) - rank(b))) diff.push(nodes[edit], hops[edit]);
  }
  return { peak, growth: grown };
}

function clustersOf(nodes: Int32Array, hops: Int32Array, sw: SwitchId, { trie, tables }: Fib): Cluster[] {
  const clusters: Cluster[] = [];
  const open: { node: NodeId; before: number; after: number; cluster: Cluster }[] = [];
  nodes.forEach((node, edit) => {
    while (open.length > 0 && !trie.encloses(open[open.length - 1].node, node)) open.pop();
    const enclosing = open.at(-1);
    let source = trie.parentOf(node);
    while (source !== NO_NODE && source !== enclosing?.node && tables.hopAt(source, sw) === NO_ENTRY)
      source = trie.parentOf(source);
    const above = source === enclosing?.node ? enclosing : undefined;
    const inheritedBefore = above?.before ?? tables.effectiveHop(source, sw);
    const inheritedAfter = above?.after ?? inheritedBefore;

    let cluster = inheritedBefore === inheritedAfter ? undefined : above?.cluster;
    if (!cluster) {
      cluster = { edits: [], adds: 0, deletes: 0 };
      clusters.push(cluster);
    }
    const installed = tables.hopAt(node, sw);
    cluster.edits.push(edit);
    if (installed === NO_ENTRY) cluster.adds++;
    if (hops[edit] === NO_ENTRY) cluster.deletes++;
    open.push({ node, before: installed || inheritedBefore, after: hops[edit] || inheritedAfter, cluster });
  });
  return clusters;
}
