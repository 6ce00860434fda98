/** Carries tables from one member's FIB into a copy of another's, for a verification or a dry run. */
import type { Fib } from "../../fib/fib.js";
import { NO_ENTRY } from "../../fib/hops.js";
import { IPV6_ROOT } from "../../fib/trie.js";
import { makePrefix } from "../../ip/prefix.js";
import { range } from "../../support/arrays.js";
import { forEachOf, type Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { TableCopy } from "./messages.js";

const PLACE = 6;
const NODES_A_PIECE = 8192;

/** There is at least one piece. */
export function* copyTables(fib: Fib, switches: readonly SwitchId[]): Work<TableCopy[]> {
  const { trie, tables } = fib;
  const occupied = yield* fib.occupiedNodes(true);
  const actions = switches.map((sw) => range(fib.hops.count(sw)).map((hop) => fib.hops.action(sw, hop)));
  const pieces: TableCopy[] = [];
  for (let first = 0; first <= occupied.length; first += NODES_A_PIECE) {
    const nodes = occupied.slice(first, first + NODES_A_PIECE);
    const [places, hops] = [new Int32Array(PLACE * nodes.length), new Uint16Array(switches.length * nodes.length)];
    yield* forEachOf(nodes.entries(), ([row, node]) => {
      const { length, w0, w1, w2, w3 } = trie.prefixOf(node);
      places.set([trie.treeOf(node), length, w0, w1, w2, w3], PLACE * row);
      for (let index = 0; index < switches.length; index++)
        hops[row * switches.length + index] = tables.hopAt(node, switches[index]);
    });
    pieces.push({ switches, actions, places, hops });
  }
  return pieces;
}

export function* pasteTables(fib: Fib, { switches, actions, places, hops }: TableCopy): Work {
  const hopsHere = switches.map((sw, index) => actions[index].map((action) => fib.hops.of(sw, action)));
  yield* forEachOf(range(places.length / PLACE), (row) => {
    const [root, length, w0, w1, w2, w3] = places.subarray(PLACE * row, PLACE * (row + 1));
    const node = fib.trie.insert(makePrefix(root === IPV6_ROOT ? 6 : 4, length, w0, w1, w2, w3), root);
    for (let index = 0; index < switches.length; index++) {
      const hop = hops[row * switches.length + index];
      if (hop !== NO_ENTRY) fib.tables.set(node, switches[index], hopsHere[index][hop]);
    }
  });
}
