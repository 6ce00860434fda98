import type { SwitchId } from "../../topology/topology.js";
import { NO_CLASS } from "../classes.js";
import type { Fib } from "../fib.js";
import type { Hop } from "../hops.js";
import { DROP, type HopSet, NO_ENTRY } from "../hops.js";
import type { NodeId } from "../trie.js";
import { type Column, NO_NODE } from "../trie.js";

/** In place of a class: the territory has changed, but this switch may not follow yet. */
export const HELD = -1;

/** What each switch may change at present. */
export class Scope {
  /** Not zero at a node whose change some switch has yet to confirm. Such a node has a territory of its own. */
  readonly pending: Column;
  pendingCount = 0;
  /** For each switch, the subtrees that it drops whole because it could not hold them. */
  readonly shed: Set<number>[];
  /** Whether a switch may follow a pending change. */
  isReleased: (node: NodeId, sw: SwitchId) => boolean = () => true;

  constructor(private readonly fib: Fib) {
    this.pending = fib.trie.addColumn();
    this.shed = Array.from({ length: fib.switches }, () => new Set());
  }

  startsTerritory(node: NodeId): boolean {
    return (this.fib.nodeClass.values[node] | this.pending.values[node]) !== 0;
  }

  /** The class that governs a node for a switch, or HELD, given the same of its parent. */
  classAt(node: NodeId, sw: SwitchId, inherited: number): number {
    if (this.pending.values[node] !== 0) return this.isReleased(node, sw) ? this.fib.classOf(node) : HELD;
    return this.fib.nodeClass.values[node] || inherited;
  }

  /** `labelAt` for a node whose parent's is not at hand. */
  governing(node: NodeId, sw: SwitchId): number {
    let above = node;
    while (!this.startsTerritory(above)) above = this.fib.trie.parent[above];
    return this.classAt(above, sw, NO_CLASS);
  }

  /** Whether a change to any part of a node's territory is pending. */
  isUnsettled(node: NodeId): boolean {
    const { trie, nodeClass } = this.fib;
    const within = (child: NodeId): boolean =>
      child !== NO_NODE && nodeClass.values[child] === NO_CLASS && this.isUnsettled(child);
    return this.pending.values[node] !== 0 || within(trie.children[2 * node]) || within(trie.children[2 * node + 1]);
  }

  /** Whether another change is pending within a few steps of a node. */
  hasPendingNeighbour(node: NodeId): boolean {
    const { children, parent } = this.fib.trie;
    const isNear = (other: number, steps: number): boolean =>
      other !== NO_NODE &&
      ((other !== node && this.pending.values[other] !== 0) ||
        (steps > 0 && (isNear(children[2 * other], steps - 1) || isNear(children[2 * other + 1], steps - 1))));
    return isNear(parent[parent[node]] || node, 3);
  }

  isShed(node: NodeId, sw: SwitchId): boolean {
    const shed = this.shed[sw];
    if (shed.size === 0) return false;
    for (let above = node; above !== NO_NODE; above = this.fib.trie.parent[above]) if (shed.has(above)) return true;
    return false;
  }

  /** Whether a switch sends all of a node's territory to hops that its class allows. */
  isCorrect(node: NodeId, sw: SwitchId): boolean {
    const { classes, tables } = this.fib;
    return this.follows(node, sw, classes.sets[this.fib.classOf(node)][sw], tables.effectiveHop(node, sw));
  }

  /** The same, given the allowed hops and the hop in effect at the node. */
  follows(node: NodeId, sw: SwitchId, allowed: HopSet, hop: Hop): boolean {
    const { trie, tables } = this.fib;
    if (!allowed.includes(hop) && trie.hasOwnSpace(node)) return false;
    for (let side = 0; side < 2; side++) {
      const child = trie.children[2 * node + side];
      if (child === NO_NODE || this.startsTerritory(child)) continue;
      const own = tables.hopAt(child, sw);
      if (own === DROP && this.shed[sw].has(child)) continue;
      if (!this.follows(child, sw, allowed, own === NO_ENTRY ? hop : own)) return false;
    }
    return true;
  }
}
