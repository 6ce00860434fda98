import type { SwitchId } from "../../topology/topology.js";
import type { ClassId } from "../classes.js";
import { NO_CLASS } from "../classes.js";
import type { Fib } from "../fib.js";
import { DROP, NO_ENTRY } from "../hops.js";
import type { NodeId } from "../trie.js";
import type { Diff } from "./diff.js";
import { HELD, type Scope } from "./scope.js";

export interface PlainOptions {
  /** Give every route an entry, even one whose hop is the same as that of the entry above it. */
  readonly everyRoute: boolean;
  /** Rewrite the more-specific routes too, instead of only keeping them on their hops. */
  readonly deep: boolean;
  /** A territory beneath the top that is rewritten in any case. */
  readonly including?: number;
}

/** Whether routes cover all of a node's addresses. */
export function isCovered(fib: Fib, node: NodeId): boolean {
  const { trie } = fib;
  if (fib.targetAt(node) !== undefined) return true;
  return !trie.hasOwnSpace(node) && trie.childrenOf(node).every((child) => isCovered(fib, child));
}

/** Rewrites a subtree of one switch's table without aggregating: entries stand at routes, and no prefix is made up. */
export function rewritePlainly(
  fib: Fib,
  scope: Scope,
  top: NodeId,
  sw: SwitchId,
  { everyRoute, deep, including }: PlainOptions,
  diff: Diff,
): Diff {
  const { trie, tables } = fib;

  function visit(node: NodeId, fec: ClassId, inheritedBefore: number, inherited: number): void {
    const installed = tables.hopAt(node, sw);
    const before = installed || inheritedBefore;
    const isBoundary =
      !deep &&
      node !== top &&
      node !== including &&
      (scope.startsTerritory(node) || (installed !== NO_ENTRY && isCovered(fib, node)));
    const isClosed = isBoundary || scope.shed[sw].has(node);
    let entry = before === inherited && !(everyRoute && installed) ? NO_ENTRY : before;
    if (!isClosed && fec !== HELD) {
      const allowed = fib.classes.sets[fec][sw];
      const isRoute = fib.nodeClass.values[node] !== NO_CLASS;
      const needsEntry =
        (isRoute && everyRoute && (allowed[0] !== DROP || inherited !== DROP)) || !allowed.includes(inherited);
      entry = needsEntry ? (allowed.includes(before) ? before : allowed[0]) : NO_ENTRY;
    }
    if (entry !== installed) diff.push(node, entry);
    if (isClosed) return;
    for (const child of trie.childrenOf(node)) visit(child, scope.classAt(child, sw, fec), before, entry || inherited);
  }

  const inherited = tables.effectiveHop(trie.parent[top], sw);
  visit(top, scope.governing(top, sw), inherited, inherited);
  return diff;
}
