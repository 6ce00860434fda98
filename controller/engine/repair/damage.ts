import { DROP, type Hop } from "../../fib/hops.js";
import { NO_NODE, type NodeId } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import type { Rollout } from "../rollout/rollout.js";
import type { SwitchTable } from "../table/switch-table.js";
import { isCorrect } from "./territories.js";

/** The hops in effect along the latest path through an unchanging table. The nodes of a lane lie near one another. */
class RecentPath {
  private readonly nodeAtLength = new Int32Array(129);
  private readonly hopAtLength = new Uint16Array(129);

  constructor(private readonly table: SwitchTable) {}

  hopAt(node: NodeId): Hop {
    if (node === NO_NODE) return DROP;
    const { trie } = this.table.fib;
    const length = trie.lengthOf(node);
    if (this.nodeAtLength[length] !== node) {
      this.hopAtLength[length] = this.table.hopAt(node) || this.hopAt(trie.parentOf(node));
      this.nodeAtLength[length] = node;
    }
    return this.hopAtLength[length];
  }
}

/**
 * The territories in which a table must change now, with the nodes above them. Only a change that the switch has yet to
 * take, and is not exempt from, can be such a one. So finding them takes no look at the rest of the table.
 */
export class Damage {
  /** A bit for each node. Any that an edit adds meanwhile may lie in the damage, and so counts as part of it. */
  private readonly bits: Int32Array;
  private readonly end: number;

  private constructor(private readonly rollout: Rollout) {
    const { trie } = rollout.fib;
    this.end = trie.end;
    this.bits = new Int32Array((trie.end >> 5) + 1);
    for (const node of trie.freeNodes) this.mark(node);
  }

  /** Held changes count if they have steady hops, as in an early edit. */
  static *of(rollout: Rollout, table: SwitchTable): Work<Damage> {
    const damage = new Damage(rollout);
    const { sw, fib } = table;
    const path = new RecentPath(table);
    for (const lane of rollout.lanes.flat()) {
      const end = lane.nodes.length;
      const released = rollout.gate(lane, sw);
      for (let place = lane.skip(sw, lane.taken[sw], end); place < end; place = lane.skip(sw, place + 1, end)) {
        if (place % 1024 === 0) yield;
        if (!rollout.isLive(lane, place)) continue;
        const node = lane.nodes.items[place];
        const allowed = place < released ? fib.classes.sets[fib.classOf(node)][sw] : lane.steadyHops(sw, place);
        if (allowed && !isCorrect(rollout, table, node, allowed, path.hopAt(node))) damage.add(node);
      }
    }
    return damage;
  }

  has(node: NodeId): boolean {
    return node >= this.end || (this.bits[node >> 5] & (1 << node)) !== 0;
  }

  private add(top: NodeId): void {
    const { trie } = this.rollout.fib;
    this.markTerritory(top);
    for (let node = trie.parentOf(top); node !== NO_NODE && !this.has(node); node = trie.parentOf(node))
      this.mark(node);
  }

  private markTerritory(node: NodeId): void {
    const { rollout } = this;
    this.mark(node);
    for (let side = 0; side < 2; side++) {
      const child = rollout.fib.trie.childOf(node, side);
      if (child !== NO_NODE && !rollout.startsTerritory(child)) this.markTerritory(child);
    }
  }

  private mark(node: NodeId): void {
    this.bits[node >> 5] |= 1 << node;
  }
}
