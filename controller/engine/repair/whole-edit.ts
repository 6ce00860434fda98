import type { Hop } from "../../fib/hops.js";
import type { NodeId } from "../../fib/trie.js";
import type { Work } from "../../support/work.js";
import { Diff } from "../table/diff.js";
import type { SwitchTable } from "../table/switch-table.js";
import type { CheapestEdit } from "./cheapest-edit.js";
import type { Damage } from "./damage.js";

const REGION_NODES = 8192;

/**
 * The cheapest edit of a whole family, worked out in steps: each region is priced under every hop that it might
 * inherit, and then the nodes above the regions choose. Returns diffs that may be applied in any order.
 * Given the table's damage, it looks at no more than that.
 */
export function* wholeEdit(
  cheapest: CheapestEdit,
  table: SwitchTable,
  root: NodeId,
  entryPrice: number,
  damage?: Damage,
  regionNodes = REGION_NODES,
): Work<Diff[]> {
  const { trie, tables } = table.fib;
  if (damage && !damage.has(root)) return [];
  const options = { entryPrice, deep: true, isEarly: true, within: damage };
  const priced = new Map<NodeId, Float64Array>();
  const asInherited = new Map<NodeId, Diff>();
  for (const top of yield* trie.regions(root, regionNodes, undefined, damage)) {
    asInherited.set(top, new Diff().append(cheapest.of(table, top, options)));
    priced.set(top, cheapest.costs());
    yield;
  }

  const { nodes, hops, length } = new Diff().append(cheapest.of(table, root, { ...options, priced }));
  const independent: Diff[] = [];
  const joint = new Diff();
  for (let edit = 0; edit < length; edit++) {
    const node = nodes.items[edit];
    const hop: Hop = hops.items[edit];
    const own = asInherited.get(node);
    if (!own) joint.push(node, hop);
    else if (hop === tables.effectiveHop(trie.parentOf(node), table.sw)) independent.push(own);
    else yield void joint.append(cheapest.of(table, node, { ...options, inheriting: hop }));
  }
  return [...independent, joint];
}
