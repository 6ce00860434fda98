import { NO_CLASS, UNROUTED } from "../fib/classes.js";
import type { NodeId } from "../fib/trie.js";
import { contains, type Prefix } from "../ip/prefix.js";
import type { SwitchId } from "../topology/topology.js";
import type { Engine } from "./engine.js";

export type Confirmation = "confirmed" | "pending" | { readonly shedBy: SwitchId; readonly block: Prefix };

/** Whether every switch in service forwards a prefix's own addresses as the routes say. */
export function confirmationOf(engine: Engine, prefix: Prefix): Confirmation {
  const { fib, rollout, routes } = engine;
  const { trie, classes, nodeClass } = fib;
  if (!engine.isLive || routes.rib.isChanging(prefix)) return "pending";
  const node = trie.covering(prefix);
  const isOwnNode = trie.length[node] === prefix.length;
  const fec = fib.classOf(node);
  if (isOwnNode ? rollout.isUnsettled(node) : rollout.isPending(rollout.territoryOf(node))) return "pending";
  if (classes.isVirtual(fec) && rollout.hasPendingTunnels) return "pending";

  const isInTerritory = (block: NodeId): boolean =>
    block === node || (nodeClass.values[block] === NO_CLASS && isInTerritory(trie.parent[block]));
  const overlaps = (block: NodeId): boolean => {
    const own = trie.prefixOf(block);
    return contains(own, prefix) || (contains(prefix, own) && isInTerritory(block));
  };
  for (const { sw, table, channel, turn } of engine.inService()) {
    if (!channel.isTrusted || (table.outbox.firstTable && !turn.sentFirst.has(node))) return "pending";
    const isRouted = classes.all[fec].target > UNROUTED;
    const block =
      isRouted && table.shed.size + table.reopening.size > 0 ? table.droppedBlocks().find(overlaps) : undefined;
    if (block !== undefined) return { shedBy: sw, block: trie.prefixOf(block) };
  }
  return "confirmed";
}
