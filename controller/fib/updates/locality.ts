/**
 * Locality-aware aggregation, from Sarrar et al., "Leveraging Locality for FIB Aggregation". Routes shorter than
 * alpha, the ground, are never aggregated. Each subtree at that length, a STICK, is aggregated once it has been
 * quiet for beta seconds, and goes back to one entry a route when it changes. A STICK's holes stay holes.
 */

import { withLength } from "../../ip/prefix.js";
import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { NO_CLASS } from "../classes.js";
import { DROP } from "../hops.js";
import type { NodeId } from "../trie.js";
import { IPV4_ROOT, NO_NODE, ROUTE_ROOTS } from "../trie.js";
import type { Editor } from "./editor.js";
import { TIGHTLY } from "./lazy.js";
import { isCovered } from "./plain.js";
import { type Policy, type PolicySettings, repairEach } from "./policy.js";

export class LocalityPolicy implements Policy {
  /** For each switch, the STICKs that are not aggregated, in the order of their last repair. */
  private readonly opened: Set<number>[];
  private readonly changedAt = new Map<number, number>();

  constructor(
    private readonly editor: Editor,
    private readonly settings: PolicySettings,
  ) {
    this.opened = range(editor.fib.switches).map(() => new Set());
  }

  /** Fills an empty table: the ground as it is, and every STICK aggregated. */
  *load(sw: SwitchId): Work {
    const { fib } = this.editor;
    for (const ground = [...ROUTE_ROOTS]; ground.length > 0; yield) {
      const node = ground.pop() ?? NO_NODE;
      if (fib.trie.length[node] >= this.alphaOf(node)) {
        this.aggregate(node, sw);
        continue;
      }
      if (fib.nodeClass.values[node] !== NO_CLASS) {
        const [hop] = fib.classes.sets[fib.nodeClass.values[node]][sw];
        if (hop !== DROP || fib.tables.effectiveHop(node, sw) !== DROP) this.editor.setEntry(node, sw, hop);
      }
      ground.push(...fib.trie.childrenOf(node));
    }
  }

  noteChange(node: NodeId, now: number): void {
    this.changedAt.set(this.stickOf(node), now);
  }

  noteTable(sw: SwitchId): void {
    this.opened[sw].clear();
  }

  repair(node: NodeId, sw: SwitchId): boolean {
    const { editor } = this;
    if (editor.scope.isShed(node, sw)) return true;
    const stick = this.stickOf(node);
    const reverts = stick !== NO_NODE && !this.opened[sw].delete(stick);
    const fits = editor.rewrite(reverts ? stick : node, sw, { everyRoute: true, deep: reverts });
    if (stick !== NO_NODE && (fits || !reverts)) this.opened[sw].add(stick);
    return fits;
  }

  follow(node: NodeId): readonly number[] {
    return repairEach(this, node, this.editor.fib.switches);
  }

  *tidy(sw: SwitchId, now: number): Work<boolean> {
    const [stick] = this.opened[sw];
    if (stick === undefined || now - (this.changedAt.get(stick) ?? -Infinity) < this.settings.beta) return false;
    this.opened[sw].delete(stick);
    if (!this.editor.scope.isShed(stick, sw)) this.aggregate(stick, sw);
    yield;
    return true;
  }

  *remembered(): Iterable<number> {
    for (const opened of this.opened) yield* opened;
  }

  /** IPv6 prefixes in use are about twice as long as IPv4 ones. */
  private alphaOf(node: NodeId): number {
    return this.settings.alpha * (this.editor.fib.trie.root[node] === IPV4_ROOT ? 1 : 2);
  }

  private stickOf(node: NodeId): number {
    const { trie } = this.editor.fib;
    const alpha = this.alphaOf(node);
    return trie.length[node] < alpha ? NO_NODE : trie.insert(withLength(trie.prefixOf(node), alpha));
  }

  /** No entry may cover a hole, so each wholly routed subtree is aggregated by itself. */
  private aggregate(node: NodeId, sw: SwitchId): void {
    const { fib } = this.editor;
    if (isCovered(fib, node)) this.editor.mend(node, sw, { ...TIGHTLY, standalone: true });
    else for (const child of fib.trie.childrenOf(node)) this.aggregate(child, sw);
  }
}
