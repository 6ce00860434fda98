/**
 * Moves the unsent edits of some subtrees to the front of an outbox, so that an urgent route waits for no bulk work.
 *
 * 1. Each subtree goes straight from what was sent to what is wanted: adds and changes longest first, then deletes
 *    shortest first. So each of its addresses has its sent hop or its wanted one.
 * 2. A subtree that inherits its hop from an unsent entry gets a *pin*: an entry of its own with that hop. It shields
 *    the subtree from the edits that stay behind, and those are safe for all other addresses as they were.
 * 3. Nothing is moved unless it fits at the fullest moment that the outbox will pass through.
 */
import { excess, isLimited } from "../../fib/capacity.js";
import { type Hop, NO_ENTRY } from "../../fib/hops.js";
import { IPV4_ROOT, IPV6_ROOT, NO_NODE, type NodeId, type Trie } from "../../fib/trie.js";
import { finish } from "../../support/work.js";
import { type EditQueue, growthOf, type QueuedEdit } from "./edit-queue.js";
import type { SwitchTable } from "./switch-table.js";

/** No top is shorter than `shortest`. */
function isUnder(trie: Trie, node: NodeId, isTop: (node: NodeId) => boolean, shortest = 0): boolean {
  for (let above = node; above !== NO_NODE && trie.lengthOf(above) >= shortest; above = trie.parentOf(above))
    if (isTop(above)) return true;
  return false;
}

/** Returns false, and changes nothing, if there is no room. Nothing may be ahead already. */
export function overtake(table: SwitchTable, subtrees: readonly NodeId[]): boolean {
  const { fib, sw, outbox } = table;
  const { trie, tables } = fib;
  const { firstTable } = outbox;
  const given = new Set(subtrees);
  const isGiven = (node: NodeId): boolean => given.has(node);
  const tops = [...given].filter((top) => !isUnder(trie, trie.parentOf(top), isGiven));

  // The outbox may hold a whole table's edits, of which few lie under the subtrees or above them.
  const shortest = [0, 128, 128, 128];
  const above = new Set<NodeId>();
  for (const top of tops) {
    shortest[trie.treeOf(top)] = Math.min(shortest[trie.treeOf(top)], trie.lengthOf(top));
    for (let node = trie.parentOf(top); node !== NO_NODE && !above.has(node); node = trie.parentOf(node))
      above.add(node);
  }
  const sent = new Map<NodeId, Hop>();
  const resent = new Set<NodeId>();
  const stayingAbove = new Set<NodeId>();
  outbox.rest.forEach((node, before, hop) => {
    if (isUnder(trie, node, isGiven, shortest[trie.treeOf(node)])) {
      if (!sent.has(node)) sent.set(node, before);
      if (before === hop) resent.add(node);
    } else if (above.has(node)) stayingAbove.add(node);
  });
  const staying = sent.size === 0 ? outbox.rest : outbox.rest.without(sent);
  const beneath = firstTable ? tops.flatMap((top) => [...finish(trie.preorder(top))]) : [];
  const unloaded = beneath.filter((node) => firstTable?.unsentHop(node));
  for (const node of unloaded) sent.set(node, NO_ENTRY);

  const isUnsent = (node: NodeId): boolean => stayingAbove.has(node) || Boolean(firstTable?.unsentHop(node));
  const pins = new Set(
    tops.filter((top) => table.hopAt(top) === NO_ENTRY && isUnder(trie, trie.parentOf(top), isUnsent)),
  );
  for (const pin of pins) if (!sent.has(pin)) sent.set(pin, NO_ENTRY);
  const edits = [...sent]
    .map(([node, before]) => ({
      node,
      before,
      hop: pins.has(node) ? tables.effectiveHop(node, sw) : table.hopAt(node),
    }))
    .filter(({ node, before, hop }) => hop !== before || (hop !== NO_ENTRY && resent.has(node)));
  if (sent.size > 0 && isLimited(table.capacity) && !fitsAhead(table, edits, staying, pins)) return false;

  for (const node of unloaded) firstTable?.remove(node);
  const rank = ({ node, hop }: QueuedEdit): number =>
    hop === NO_ENTRY ? trie.lengthOf(node) + 1 : -trie.lengthOf(node);
  for (const { node, before, hop } of edits.sort((a, b) => rank(a) - rank(b))) outbox.ahead.push(node, before, hop);
  for (const pin of pins) {
    firstTable?.preserve(pin);
    tables.set(pin, sw, tables.effectiveHop(pin, sw));
    table.pins.add(pin);
  }
  outbox.rest = staying;
  return true;
}

function fitsAhead(table: SwitchTable, ahead: QueuedEdit[], staying: EditQueue, pins: ReadonlySet<NodeId>): boolean {
  const { trie } = table.fib;
  const peakOf = (root: NodeId): number => {
    const isOwn = ({ node }: QueuedEdit): boolean => trie.treeOf(node) === root;
    // Working back from the wanted table, the deletes that come last are what the table held more before them.
    let size = table.fib.tables.count(table.sw, root) + [...pins].filter((pin) => trie.treeOf(pin) === root).length;
    let peak = size;
    for (const edit of [...staying].filter(isOwn).reverse()) {
      size -= growthOf(edit);
      peak = Math.max(peak, size);
    }
    return Math.max(peak, size + ahead.filter((edit) => isOwn(edit) && edit.hop === NO_ENTRY).length);
  };
  const over = excess(table.capacity, { ...table.usage(), ipv4: peakOf(IPV4_ROOT), ipv6: peakOf(IPV6_ROOT) });
  // A pin stays for a while, and so may not take the slots that a table needs for its changes.
  return pins.size > 0 ? over < 0 : over <= 0;
}

/** Takes out the pins that still only repeat the hop above them. Call it once nothing else is unsent. */
export function removePins(table: SwitchTable): void {
  const { trie, tables } = table.fib;
  for (const pin of table.pins) {
    const isRedundant = table.hopAt(pin) === tables.effectiveHop(trie.parentOf(pin), table.sw);
    if (isRedundant && !table.shed.has(pin)) table.setEntry(pin, NO_ENTRY);
  }
  table.pins.clear();
}
