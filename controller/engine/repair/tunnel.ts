import { DROP, NO_ENTRY } from "../../fib/hops.js";
import type { NodeId } from "../../fib/trie.js";
import type { SwitchTable } from "../table/switch-table.js";

/** A tunnel has one entry of its own on each switch. Returns false if that does not fit. */
export function repairTunnel(table: SwitchTable, node: NodeId): boolean {
  const { classes, nodeClass } = table.fib;
  const allowed = classes.sets[nodeClass.values[node]][table.sw];
  if (!allowed || allowed.includes(table.hopAt(node) || DROP)) return true;
  return table.setEntry(node, allowed[0] === DROP ? NO_ENTRY : allowed[0]);
}
