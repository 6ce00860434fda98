/** Whether a switch's wanted table is right: whether it sends a territory to hops that the territory's class allows. */
import { allows, DROP, type Hop, type HopSet } from "../../fib/hops.js";
import { ALL_ROOTS, NO_NODE, NODES_PER_STEP, type NodeId } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import type { Rollout } from "../rollout/rollout.js";
import type { SwitchTable } from "../table/switch-table.js";

/** `hop` is the one in effect at the node. Shed blocks within the territory are no fault. */
export function isCorrect(rollout: Rollout, table: SwitchTable, node: NodeId, allowed: HopSet, hop: Hop): boolean {
  const { trie } = table.fib;
  if (!allows(allowed, hop) && trie.hasOwnSpace(node)) return false;
  for (let side = 0; side < 2; side++) {
    const child = trie.childOf(node, side);
    if (child === NO_NODE || rollout.startsTerritory(child)) continue;
    const own = table.hopAt(child);
    if (own === DROP && table.shed.has(child)) continue;
    if (!isCorrect(rollout, table, child, allowed, own || hop)) return false;
  }
  return true;
}

export function* wrongTerritories(rollout: Rollout, table: SwitchTable): Work<NodeId[]> {
  const { fib, sw } = table;
  const { trie, classes } = fib;
  const wrong: NodeId[] = [];
  const hopAtLength = new Uint16Array(129);
  for (const root of ALL_ROOTS) {
    const nodes = yield* trie.preorder(root);
    for (let index = 0; index < nodes.length; index++) {
      const node = nodes[index];
      const hop = table.hopAt(node) || (node === root ? DROP : hopAtLength[trie.lengthOf(trie.parentOf(node))]);
      hopAtLength[trie.lengthOf(node)] = hop;
      if (index % NODES_PER_STEP === 0) yield;
      if (!rollout.startsTerritory(node)) continue;
      if (!isCorrect(rollout, table, node, classes.sets[fib.classOf(node)][sw], hop) && !table.isShed(node))
        wrong.push(node);
    }
  }
  return wrong;
}

/** A node, and the virtual, popular and withdrawn prefixes that divide its addresses but have no route of their own. */
export function partsOf(rollout: Rollout, top: NodeId): NodeId[] {
  const { fib } = rollout;
  const parts = [top];
  for (const open = fib.trie.childrenOf(top); open.length > 0; ) {
    const node = open.pop() ?? NO_NODE;
    if (fib.targetAt(node) !== undefined) continue;
    if (rollout.startsTerritory(node)) parts.push(node);
    open.push(...fib.trie.childrenOf(node));
  }
  return parts;
}
