/**
 * Locality-aware aggregation, from Sarrar et al., "Leveraging Locality for FIB Aggregation". Routes shorter than
 * alpha, the ground, are never aggregated. Each subtree at that length, a STICK, is aggregated once it has been
 * quiet for beta seconds, and goes back to one entry a route when it changes. A STICK's holes stay holes.
 */
import { type ClassId, NO_CLASS } from "../../fib/classes.js";
import { DROP, NO_ENTRY } from "../../fib/hops.js";
import { IPV4_ROOT, NO_NODE, type NodeId, ROUTE_ROOTS, TUNNEL_ROOT } from "../../fib/trie.js";
import { withLength } from "../../ip/prefix.js";
import type { Work } from "../../support/work.js";
import type { SwitchTable } from "../table/switch-table.js";
import { CheapestEdit, TIGHTLY } from "./cheapest-edit.js";
import { isCovered, plainEdit } from "./plain.js";
import { Policy } from "./policy.js";

export class LocalityPolicy extends Policy {
  private readonly cheapest = new CheapestEdit(this.rollout);
  /** For each switch, the STICKs that are not aggregated, in the order of their last repair. */
  private readonly opened = this.tables.map(() => new Set<NodeId>());
  private readonly changedAt = new Map<NodeId, number>();

  /** The ground as it is, and every STICK aggregated. */
  override *fill(tables: readonly SwitchTable[]): Work {
    const { fib } = this;
    for (const table of tables) {
      for (const ground = [...ROUTE_ROOTS]; ground.length > 0; yield) {
        const node = ground.pop() ?? NO_NODE;
        if (fib.trie.lengthOf(node) >= this.alphaOf(node)) {
          this.aggregate(table, node);
          continue;
        }
        if (fib.nodeClass.values[node] !== NO_CLASS) {
          const [hop] = fib.classes.sets[fib.nodeClass.values[node]][table.sw];
          if (hop !== DROP || fib.tables.effectiveHop(node, table.sw) !== DROP) table.setEntry(node, hop);
        }
        ground.push(...fib.trie.childrenOf(node));
      }
    }
  }

  noteChange(node: NodeId, _previous: ClassId, now: number): void {
    if (this.fib.trie.treeOf(node) !== TUNNEL_ROOT) this.changedAt.set(this.stickOf(node), now);
  }

  noteTable({ sw }: SwitchTable, isFresh: boolean): void {
    if (isFresh) this.opened[sw].clear();
  }

  repair(table: SwitchTable, node: NodeId): boolean {
    if (table.isShed(node)) return true;
    const opened = this.opened[table.sw];
    const stick = this.stickOf(node);
    const reverts = stick !== NO_NODE && !opened.delete(stick);
    const options = { everyRoute: true, deep: reverts, including: node };
    const fits = table.apply(plainEdit(this.rollout, table, reverts ? stick : node, options));
    if (stick !== NO_NODE && (fits || !reverts)) opened.add(stick);
    return fits;
  }

  *tidy(table: SwitchTable, now: number): Work<boolean> {
    const [stick] = this.opened[table.sw];
    if (stick === undefined || now - (this.changedAt.get(stick) ?? -Infinity) < this.settings.beta) return false;
    this.opened[table.sw].delete(stick);
    yield this.aggregate(table, stick);
    return true;
  }

  override *heldNodes(): Iterable<NodeId> {
    for (const opened of this.opened) yield* opened;
  }

  forgetFreed(): void {
    for (const stick of this.changedAt.keys()) if (this.fib.trie.isFree(stick)) this.changedAt.delete(stick);
  }

  /** IPv6 prefixes in use are about twice as long as IPv4 ones. */
  private alphaOf(node: NodeId): number {
    return this.settings.alpha * (this.fib.trie.treeOf(node) === IPV4_ROOT ? 1 : 2);
  }

  private stickOf(node: NodeId): NodeId {
    const { trie } = this.fib;
    const alpha = this.alphaOf(node);
    return trie.lengthOf(node) < alpha ? NO_NODE : trie.insert(withLength(trie.prefixOf(node), alpha));
  }

  /** No entry may cover a hole, so each wholly routed subtree is aggregated by itself. */
  private aggregate(table: SwitchTable, node: NodeId): void {
    if (isCovered(this.fib, node) || this.rollout.startsTerritory(node))
      table.apply(this.cheapest.of(table, node, { ...TIGHTLY, inheriting: NO_ENTRY }));
    else for (const child of this.fib.trie.childrenOf(node)) this.aggregate(table, child);
  }
}
