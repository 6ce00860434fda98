/**
 * The last resort of a switch that cannot hold its table: it drops a whole block of addresses with one entry. Traffic
 * is lost, but openly, and none is looped or sent the wrong way by a covering entry.
 */
import type { Work } from "../../support/work.js";
import { excess } from "../capacity.js";
import { DROP, NO_ENTRY } from "../hops.js";
import { NO_NODE, ROUTE_ROOTS } from "../trie.js";
import { Diff } from "./diff.js";
import type { Editor } from "./editor.js";
import { FEWEST_ENTRIES } from "./mender.js";

function entriesUnder({ fib }: Editor, top: number, at: number): number[] {
  const entries: number[] = [];
  const visit = (node: number): void => {
    if (node === NO_NODE) return;
    if (fib.tables.hopAt(node, at) !== NO_ENTRY) entries.push(node);
    visit(fib.trie.children[2 * node]);
    visit(fib.trie.children[2 * node + 1]);
  };
  visit(top);
  return entries;
}

function shedBlock(editor: Editor, top: number, at: number): void {
  const { trie, tables } = editor.fib;
  const shed = editor.scope.shed[at];
  const diff = new Diff();
  // The block gets its own entry even under another drop, so that no change above it can reopen it.
  const own = trie.parent[top] === NO_NODE ? NO_ENTRY : DROP;
  if (tables.hopAt(top, at) !== own) diff.push(top, own);
  for (const node of entriesUnder(editor, top, at)) {
    if (node === top) continue;
    diff.push(node, NO_ENTRY);
    shed.delete(node);
  }
  editor.commit(at, diff, true);
  shed.add(top);
}

/** Sheds the smallest block around a node that frees an entry, so that the table does not grow. */
export function shedAround(editor: Editor, node: number, at: number): void {
  const { parent } = editor.fib.trie;
  let top = node;
  while (parent[top] !== NO_NODE && entriesUnder(editor, top, at).length === 0) top = parent[top];
  shedBlock(editor, top, at);
}

/** Sheds the blocks that have the most entries for their size until the table fits. */
export function* shedToFit(editor: Editor, at: number): Work {
  const { trie } = editor.fib;
  const isOver = (): boolean => {
    const usage = editor.usage(at);
    return usage.ipv4 + usage.ipv6 > 0 && excess(editor.capacities[at], usage) >= 0;
  };
  for (let size = 16; isOver(); size *= 4) {
    const blocks: { top: number; entries: number }[] = [];
    for (const root of ROUTE_ROOTS) {
      const { ipv4, ipv6, total } = editor.capacities[at];
      const family = ROUTE_ROOTS.indexOf(root);
      if (total === Infinity && editor.fib.tables.count(at, root) < [ipv4, ipv6][family]) continue;
      for (const top of yield* trie.regions(root, size)) {
        const entries = entriesUnder(editor, top, at).length;
        if (entries > (top === root ? 0 : 1)) blocks.push({ top, entries });
        yield;
      }
    }
    for (const { top } of blocks.sort((a, b) => b.entries - a.entries)) {
      if (!isOver()) return;
      shedBlock(editor, top, at);
      yield;
    }
  }
}

/** Routes again those shed blocks that fit now. */
export function* restoreShed(editor: Editor, at: number): Work {
  const shed = editor.scope.shed[at];
  for (const top of [...shed]) {
    shed.delete(top);
    if (!editor.mend(top, at, { entryPrice: FEWEST_ENTRIES, deep: true })) shed.add(top);
    yield;
  }
}
