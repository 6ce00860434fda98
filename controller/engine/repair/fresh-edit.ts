import { type Hop, NO_ENTRY } from "../../fib/hops.js";
import type { Aggregator } from "../../fib/schemes/scheme.js";
import type { NodeId } from "../../fib/trie.js";
import { forEachOf, type Work } from "../../support/work.js";
import { Diff } from "../table/diff.js";
import type { SwitchTable } from "../table/switch-table.js";

/**
 * The diff that replaces one family of a table by a fresh aggregation, and the entries that it leaves. It may be
 * applied only while no change is pending and nothing is shed.
 */
export function* freshEdit(
  table: SwitchTable,
  root: NodeId,
  aggregate: Aggregator,
): Work<{ diff: Diff; size: number }> {
  const wanted = new Map<NodeId, Hop>();
  yield* aggregate(
    table.sw,
    (node, hop) => wanted.set(node, hop),
    (node) => table.hopAt(node),
  );
  const diff = new Diff();
  yield* forEachOf(yield* table.fib.trie.preorder(root), (node) => {
    const hop = wanted.get(node) ?? NO_ENTRY;
    if (hop !== table.hopAt(node)) diff.push(node, hop);
  });
  return { diff, size: wanted.size };
}
