import { UNROUTED } from "../fib/classes.js";
import type { NodeId } from "../fib/trie.js";
import { contains, type Prefix } from "../ip/prefix.js";
import type { SwitchId } from "../topology/topology.js";
import type { Engine } from "./engine.js";
import { partsOf } from "./repair/territories.js";

export type Confirmation = "confirmed" | "pending" | { readonly shedBy: SwitchId; readonly block: Prefix };

/** Whether every switch in service forwards a prefix's own addresses as the routes say. */
export function confirmationOf(engine: Engine, prefix: Prefix): Confirmation {
  const { fib, rollout, routes } = engine;
  const { trie, classes } = fib;
  if (!engine.isLive || routes.rib.isChanging(prefix)) return "pending";
  const node = trie.covering(prefix);
  const parts = trie.lengthOf(node) === prefix.length ? partsOf(rollout, node) : [node];
  const usesTunnels = parts.some((part) => classes.isVirtual(fib.classOf(part)));
  if (parts.some((part) => rollout.isPending(rollout.territoryOf(part)))) return "pending";
  if (usesTunnels && rollout.hasPendingTunnels) return "pending";

  const isRouted = classes.all[fib.classOf(node)].target > UNROUTED;
  const isOwn = (block: NodeId): boolean =>
    block === node || (fib.targetAt(block) === undefined && isOwn(trie.parentOf(block)));
  const overlaps = (block: NodeId): boolean => {
    const own = trie.prefixOf(block);
    return contains(own, prefix) || (contains(prefix, own) && isOwn(block));
  };
  const hasAddresses = (part: NodeId): boolean =>
    trie.hasOwnSpace(part) ||
    trie.childrenOf(part).some((child) => !rollout.startsTerritory(child) && hasAddresses(child));
  for (const { sw, table, channel, turn } of engine.inService()) {
    const isUnsent = table.outbox.firstTable && (!turn.sentFirst.has(node) || (usesTunnels && turn.lacksTunnels));
    const isSure = table.report ? table.report.isTrusted && !table.report.isLoading : channel.isTrusted && !isUnsent;
    if (!isSure) return "pending";
    if (!isRouted || !table.isDropping) continue;
    const dropped = parts.find((part) => classes.all[fib.classOf(part)].droppedBy.includes(sw) && hasAddresses(part));
    const block = table.shedBlocks().find(overlaps) ?? dropped;
    if (block !== undefined) return { shedBy: sw, block: trie.prefixOf(block) };
  }
  return "confirmed";
}
