/**
 * The last resort of a switch that cannot hold its table: it drops a whole block of addresses with one entry. Traffic
 * is lost, but openly, and none is looped or sent the wrong way by a covering entry.
 */
import { DROP, type Hop, NO_ENTRY } from "../../fib/hops.js";
import { NO_NODE, type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import { Diff } from "./diff.js";
import type { SwitchTable } from "./switch-table.js";

export function entriesUnder(table: SwitchTable, top: NodeId): NodeId[] {
  const { trie } = table.fib;
  const entries: NodeId[] = [];
  const visit = (node: NodeId): void => {
    if (node === NO_NODE) return;
    if (table.hopAt(node) !== NO_ENTRY) entries.push(node);
    visit(trie.childOf(node, 0));
    visit(trie.childOf(node, 1));
  };
  visit(top);
  return entries;
}

/** The entry that a shed block has. A whole family needs none, since a table miss drops. */
function dropEntryFor(table: SwitchTable, top: NodeId): Hop {
  return table.fib.trie.parentOf(top) === NO_NODE ? NO_ENTRY : DROP;
}

export function shedBlock(table: SwitchTable, top: NodeId): void {
  const { trie } = table.fib;
  const edit = (nodes: readonly NodeId[], hop: Hop): void => {
    const diff = new Diff();
    for (const node of nodes) if (node !== NO_NODE && table.hopAt(node) !== hop) diff.push(node, hop);
    table.force(diff);
  };
  const beneath = entriesUnder(table, top).filter((node) => node !== top);
  let cover = top;
  while (cover !== NO_NODE && table.hopAt(cover) === NO_ENTRY) cover = trie.parentOf(cover);
  if (cover !== top && table.freeSlots(trie.treeOf(top)) < 1) {
    // With no slot for the drop entry, the entry above drops in its place until the deletes have made one.
    const hop = table.hopAt(cover);
    if (hop !== NO_ENTRY && hop !== DROP) table.reopening.add(cover);
    edit([cover], DROP);
    edit(beneath, NO_ENTRY);
    edit([top], dropEntryFor(table, top));
    edit([cover], hop);
  } else {
    // The block gets its own entry even under another drop, so that no change above it can reopen it.
    edit([top], dropEntryFor(table, top));
    edit(beneath, NO_ENTRY);
  }
  for (const node of beneath) table.shed.delete(node);
  table.shed.add(top);
}

/** The smallest block around a node that frees an entry, so that the table does not grow when it is shed. */
function blockAround(table: SwitchTable, node: NodeId): NodeId {
  const { trie } = table.fib;
  let top = node;
  while (trie.parentOf(top) !== NO_NODE && entriesUnder(table, top).length === 0) top = trie.parentOf(top);
  return top;
}

export function shedAround(table: SwitchTable, node: NodeId): void {
  if (!table.isShed(node)) shedBlock(table, blockAround(table, node));
}

/** Whether shedding around a node would take any of some others with it. */
export function wouldShed(table: SwitchTable, node: NodeId, others: Iterable<NodeId>): boolean {
  const { trie } = table.fib;
  const top = blockAround(table, node);
  for (const other of others)
    for (let above = other; above !== NO_NODE; above = trie.parentOf(above)) if (above === top) return true;
  return false;
}

/** Sheds the blocks that have the most entries for their size, until some slots are free. The spared ones go last. */
export function* shedToFit(table: SwitchTable, spared: Iterable<NodeId>, slots = 1): Work {
  const { trie, tables } = table.fib;
  const aboveSpared = new Set<NodeId>();
  for (const node of spared)
    for (let above = node; above !== NO_NODE; above = trie.parentOf(above)) aboveSpared.add(above);
  const isShort = (root: NodeId): boolean => tables.count(table.sw, root) > 0 && table.freeSlots(root) < slots;
  for (const maySpare of [true, false]) {
    for (let size = 4; ROUTE_ROOTS.some(isShort) && size < 4 * trie.size; size *= 4) {
      const blocks: { top: NodeId; entries: number }[] = [];
      for (const root of ROUTE_ROOTS.filter(isShort)) {
        for (const top of yield* trie.regions(root, size, maySpare ? aboveSpared : undefined)) {
          const entries = entriesUnder(table, top).length;
          if (entries > (top === root ? 0 : 1)) blocks.push({ top, entries });
          yield;
        }
      }
      for (const { top } of blocks.sort((a, b) => b.entries - a.entries)) {
        if (isShort(trie.treeOf(top))) shedBlock(table, top);
        yield;
      }
    }
  }
}

/** Forgets the shed blocks that a table which has just been read back does not drop whole. */
export function keepIntactBlocks(table: SwitchTable): void {
  for (const top of table.shed) {
    const isIntact =
      table.hopAt(top) === dropEntryFor(table, top) && entriesUnder(table, top).every((node) => node === top);
    if (!isIntact) table.shed.delete(top);
  }
}
