/**
 * A switch's last resort: it drops a whole block of addresses with one entry. Traffic is lost, but openly, and none is
 * looped or sent the wrong way by a covering entry. Routes that do not fit get fallbacks instead, so it is needed only
 * where the switch refuses an entry, has no free slot to change its table with, or follows a published scheme.
 */
import { DROP, type Hop, NO_ENTRY } from "../../fib/hops.js";
import { NO_NODE, type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import { Diff } from "./diff.js";
import type { SwitchTable } from "./switch-table.js";

/** The slots that are freed at first, where some must be to make room. */
export const LEAST_SHED = 4;
/** In trie nodes. */
const SMALL_BLOCK = 64;

function entriesUnder(table: SwitchTable, top: NodeId): NodeId[] {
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

function shedBlock(table: SwitchTable, top: NodeId): void {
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

/** The nodes that are shed last: first the connected ones with the popular and the busiest, then the connected ones alone. */
export type Spared = readonly ReadonlySet<NodeId>[];

/** Each set has the nodes above its own too, since shedding one of those would take them along. */
export function sparedIn({ fib, entries }: SwitchTable, connected: Iterable<NodeId>): Spared {
  const { trie, popular, volumes } = fib;
  const busiest = volumes.traffic.slice(0, entries / 2).map(({ prefix }) => trie.covering(prefix));
  return [[...connected, ...popular, ...busiest], connected].map((nodes) => {
    const spared = new Set<NodeId>();
    for (const node of nodes)
      for (let above = node; above !== NO_NODE && !spared.has(above); above = trie.parentOf(above)) spared.add(above);
    return spared;
  });
}

/** Whether the block around a node is small, and holds nothing that is spared. */
export function isCheapToShed(table: SwitchTable, node: NodeId, [spared]: Spared): boolean {
  const { trie } = table.fib;
  const top = blockAround(table, node);
  return !spared.has(top) && trie.parentOf(top) !== NO_NODE && trie.countUpTo(top, SMALL_BLOCK) <= SMALL_BLOCK;
}

/** Sheds the blocks that have the most entries for their size, until some slots are free. */
export function* shedToFit(table: SwitchTable, spared: Spared, slots = 1): Work {
  const { trie, tables } = table.fib;
  const isShort = (root: NodeId): boolean => tables.count(table.sw, root) > 0 && table.freeSlots(root) < slots;
  for (const avoided of [...spared, undefined]) {
    for (let size = 4; ROUTE_ROOTS.some(isShort) && size < 4 * trie.size; size *= 4) {
      const blocks: { top: NodeId; entries: number }[] = [];
      for (const root of ROUTE_ROOTS.filter(isShort)) {
        for (const top of yield* trie.regions(root, size, avoided)) {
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
