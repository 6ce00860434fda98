import { type ClassId, NO_CLASS } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { DROP, type Hop, NO_ENTRY } from "../../fib/hops.js";
import type { NodeId } from "../../fib/trie.js";
import { HELD, type Rollout } from "../rollout/rollout.js";
import { Diff } from "../table/diff.js";
import type { SwitchTable } from "../table/switch-table.js";

export interface PlainOptions {
  /** Give every route an entry, even one whose hop is the same as that of the entry above it. */
  readonly everyRoute: boolean;
  /** Rewrite the more-specific routes too, instead of only keeping them on their hops. */
  readonly deep: boolean;
  /** A territory beneath the top that is rewritten in any case. */
  readonly including?: NodeId;
}

/** Whether routes cover all of a node's addresses. */
export function isCovered(fib: Fib, node: NodeId): boolean {
  const { trie } = fib;
  if (fib.targetAt(node) !== undefined) return true;
  return !trie.hasOwnSpace(node) && trie.childrenOf(node).every((child) => isCovered(fib, child));
}

const diff = new Diff();

/**
 * Rewrites a subtree of a table without aggregating: entries stand at routes, and no prefix is made up. The diff holds
 * until the next call.
 */
export function plainEdit(rollout: Rollout, table: SwitchTable, top: NodeId, options: PlainOptions): Diff {
  const { everyRoute, deep, including } = options;
  const { fib, sw } = table;
  const { trie } = fib;

  function visit(node: NodeId, fec: ClassId, inheritedBefore: Hop, inherited: Hop): void {
    if (table.shed.has(node)) return;
    const installed = table.hopAt(node);
    const before = installed || inheritedBefore;
    const isBoundary =
      !deep &&
      node !== top &&
      !(including && trie.encloses(node, including)) &&
      (rollout.startsTerritory(node) || (installed !== NO_ENTRY && isCovered(fib, node)));
    let entry = before === inherited && !(everyRoute && installed) ? NO_ENTRY : before;
    if (!isBoundary && fec !== HELD) {
      const allowed = fib.classes.sets[fec][sw];
      const isRoute = fib.nodeClass.values[node] !== NO_CLASS;
      const needsEntry =
        (isRoute && everyRoute && (allowed[0] !== DROP || inherited !== DROP)) || !allowed.includes(inherited);
      entry = needsEntry ? (allowed.includes(before) ? before : allowed[0]) : NO_ENTRY;
    }
    if (entry !== installed) diff.push(node, entry);
    if (isBoundary) return;
    for (const child of trie.childrenOf(node))
      visit(child, rollout.classAt(child, sw, fec), before, entry || inherited);
  }

  const inherited = fib.tables.effectiveHop(trie.parentOf(top), sw);
  diff.cleared();
  if (!table.isShed(top)) visit(top, rollout.governing(top, sw), inherited, inherited);
  return diff;
}
