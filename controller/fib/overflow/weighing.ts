import type { Family } from "../../ip/prefix.js";
import type { Work } from "../../support/work.js";
import { NO_NODE, NODES_PER_STEP, rootOf, type Trie } from "../trie.js";
import { PricedTable } from "./priced-table.js";
import { type Densities, SIZES } from "./volumes.js";

const JOIN = -1;

/** Lays one family out as a full binary tree. Each leaf has the kind of the node that it lies in, and its share of the weight. */
export function* pricedTableOf(trie: Trie, family: Family, kinds: Int32Array, densities: Densities): Work<PricedTable> {
  const table = new PricedTable(family);
  // What is left to do, in threes: the highest node within a prefix, that prefix's length, and the node around it.
  const stack = [rootOf(family), 0, NO_NODE];
  for (let steps = 1; stack.length > 0; steps++) {
    const around = stack.pop() ?? NO_NODE;
    const length = stack.pop() ?? 0;
    const node = stack.pop() ?? NO_NODE;
    if (node === JOIN) table.join();
    else if (node === NO_NODE) table.addLeaf(kinds[around], densities[around] * SIZES[length]);
    else if (length < trie.lengthOf(node)) {
      const isUpper = trie.bit(node, length) === 1;
      stack.push(
        JOIN,
        0,
        0,
        isUpper ? node : NO_NODE,
        length + 1,
        around,
        isUpper ? NO_NODE : node,
        length + 1,
        around,
      );
    } else if (trie.isLeaf(node)) stack.push(NO_NODE, length, node);
    else stack.push(JOIN, 0, 0, trie.childOf(node, 1), length + 1, node, trie.childOf(node, 0), length + 1, node);
    if (steps % (4 * NODES_PER_STEP) === 0) yield;
  }
  return table;
}
