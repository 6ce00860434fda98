/**
 * Aggregation-aware route selection, from Wang et al., "AIDR: Aggregation of BGP Routing Table with AS Path Stretch".
 * Among the exits that policy finds equally good, each route takes the one that aggregates best. Its horizontal step
 * is the packing of sibling prefixes and its vertical step is NS-FIB's, both run on exits in place of hops.
 */
import { bitOf, halfOf, type Prefix, withLength } from "../ip/prefix.js";
import { memo } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import type { Fib } from "./fib.js";
import { type HopSet, NO_ENTRY } from "./hops.js";
import { CellSolver } from "./schemes/cells.js";
import { ROUTE_ROOTS, Trie } from "./trie.js";

/** Chooses for a whole table at once. */
export class ExitChooser {
  private readonly trie = new Trie();
  private readonly setAt = this.trie.addColumn();
  private readonly sets: (HopSet | undefined)[] = [undefined];
  private readonly setNumbers = new Map<string, number>();
  private readonly targets = [Number.NaN];
  private readonly hopOfTarget = new Map<number, number>();

  /** `candidates` has the best path's target first. */
  add(prefix: Prefix, candidates: readonly number[]): void {
    const node = this.trie.insert(prefix);
    this.setAt.values[node] = memo(this.setNumbers, candidates.join(), () => {
      const hops = candidates.map((target) => memo(this.hopOfTarget, target, () => this.targets.push(target) - 1));
      return this.sets.push(hops) - 1;
    });
  }

  *choose(setRoute: (prefix: Prefix, target: number) => void): Work {
    const { trie, setAt, sets, targets } = this;
    const solver = new CellSolver(
      trie,
      (node) => sets[setAt.values[node]],
      () => targets.length,
      true,
    );
    const chosen = new Int32Array(trie.end);
    for (const root of ROUTE_ROOTS) {
      solver.assign(root, NO_ENTRY, (node, hop) => {
        chosen[node] = hop;
      });
      for (const node of yield* trie.preorder(root)) {
        if (setAt.values[node] !== 0) setRoute(trie.prefixOf(node), targets[chosen[node]]);
        if (node % 1024 === 0) yield;
      }
    }
  }
}

/** Chooses for one changed route without moving any other: its own exit, its cover's, its sibling's, or the best. */
export function chooseExit(fib: Fib, prefix: Prefix, candidates: readonly number[]): number | undefined {
  if (candidates.length < 2 || prefix.length === 0) return candidates[0];
  const parent = withLength(prefix, prefix.length - 1);
  const sibling = halfOf(parent, 1 - bitOf(prefix, parent.length));
  const covering = fib.classes.all[fib.classOf(fib.trie.covering(parent))].target;
  const favoured = [fib.targetOf(prefix), covering, fib.targetOf(sibling)];
  return favoured.find((target) => target !== undefined && candidates.includes(target)) ?? candidates[0];
}
