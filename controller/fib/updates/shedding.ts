/**
 * The last resort of a switch that cannot hold its table: it drops a whole block of addresses with one entry. Traffic
 * is lost, but openly, and none is looped or sent the wrong way by a covering entry.
 */

import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Hop } from "../hops.js";
import { DROP, NO_ENTRY } from "../hops.js";
import type { NodeId } from "../trie.js";
import { NO_NODE, ROUTE_ROOTS } from "../trie.js";
import { Diff } from "./diff.js";
import type { Editor } from "./editor.js";
import { FEWEST_ENTRIES } from "./mender.js";

function entriesUnder({ fib }: Editor, top: NodeId, sw: SwitchId): number[] {
  const entries: number[] = [];
  const visit = (node: NodeId): void => {
    if (node === NO_NODE) return;
    if (fib.tables.hopAt(node, sw) !== NO_ENTRY) entries.push(node);
    visit(fib.trie.children[2 * node]);
    visit(fib.trie.children[2 * node + 1]);
  };
  visit(top);
  return entries;
}

function shedBlock(editor: Editor, top: NodeId, sw: SwitchId): void {
  const { trie, tables } = editor.fib;
  const shed = editor.scope.shed[sw];
  const edit = (nodes: readonly number[], hop: Hop): void => {
    const diff = new Diff();
    for (const node of nodes) if (tables.hopAt(node, sw) !== hop) diff.push(node, hop);
    editor.commit(sw, diff, true);
  };
  const beneath = entriesUnder(editor, top, sw).filter((node) => node !== top);
  let cover = top;
  while (cover !== NO_NODE && tables.hopAt(cover, sw) === NO_ENTRY) cover = trie.parent[cover];
  // With no slot for the drop entry, the entry above drops in its place until the deletes have made one.
  if (cover !== top && editor.freeSlots(sw, trie.root[top]) < 1) {
    const hop = tables.hopAt(cover, sw);
    if (cover !== NO_NODE) edit([cover], DROP);
    edit(beneath, NO_ENTRY);
    if (trie.parent[top] !== NO_NODE) edit([top], DROP);
    if (cover !== NO_NODE) edit([cover], hop);
  } else {
    // The block gets its own entry even under another drop, so that no change above it can reopen it.
    edit([top], trie.parent[top] === NO_NODE ? NO_ENTRY : DROP);
    edit(beneath, NO_ENTRY);
  }
  for (const node of beneath) shed.delete(node);
  shed.add(top);
}

/** Sheds the smallest block around a node that frees an entry, so that the table does not grow. */
export function shedAround(editor: Editor, node: NodeId, sw: SwitchId): void {
  const { parent } = editor.fib.trie;
  let top = node;
  while (parent[top] !== NO_NODE && entriesUnder(editor, top, sw).length === 0) top = parent[top];
  shedBlock(editor, top, sw);
}

/** Sheds the blocks that have the most entries for their size until the table fits. */
export function* shedToFit(editor: Editor, sw: SwitchId): Work {
  const { trie, tables } = editor.fib;
  const isOver = (root: NodeId): boolean => tables.count(sw, root) > 0 && editor.freeSlots(sw, root) < 1;
  for (let size = 16; ROUTE_ROOTS.some(isOver); size *= 4) {
    const blocks: { top: NodeId; entries: number }[] = [];
    for (const root of ROUTE_ROOTS.filter(isOver)) {
      for (const top of yield* trie.regions(root, size)) {
        const entries = entriesUnder(editor, top, sw).length;
        if (entries > (top === root ? 0 : 1)) blocks.push({ top, entries });
        yield;
      }
    }
    for (const { top } of blocks.sort((a, b) => b.entries - a.entries)) {
      if (isOver(trie.root[top])) shedBlock(editor, top, sw);
      yield;
    }
  }
}

/** Routes again those shed blocks that fit now. */
export function* restoreShed(editor: Editor, sw: SwitchId): Work {
  const shed = editor.scope.shed[sw];
  for (const top of [...shed]) {
    shed.delete(top);
    if (!editor.mend(top, sw, { entryPrice: FEWEST_ENTRIES, deep: true })) shed.add(top);
    yield;
  }
}
