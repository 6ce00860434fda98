/** The steps of an adoption: comparing a table with what was read back, copying that in, and filling a blank one. */
import { slotsUsed } from "../fib/capacity.js";
import { DISCARD } from "../fib/classes.js";
import { tunnelOf } from "../fib/fib.js";
import { NO_ENTRY } from "../fib/hops.js";
import { IPV4_ROOT, IPV6_ROOT, NO_NODE, NODES_PER_STEP, type NodeId, TUNNEL_ROOT } from "../fib/trie.js";
import { finish, forEachOf, type Work } from "../support/work.js";
import type { InstalledEntry, ReadBack, RefusalCause } from "./events.js";
import type { Policy } from "./repair/policy.js";
import { repairTunnel } from "./repair/tunnel.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchState } from "./switch.js";
import { FirstTable, loadOrder } from "./table/first-table.js";
import { keepIntactBlocks, shedToFit, sparedIn } from "./table/shedding.js";
import type { SwitchTable } from "./table/switch-table.js";

/** A first table of more batches than this has its urgent parts sent first. */
const BATCHES_WORTH_OVERTAKING = 5;

/** How what a switch holds differs from what it has been sent. */
export function* differences(
  table: SwitchTable,
  entries: Iterable<InstalledEntry>,
): Work<{ count: number; example: InstalledEntry | undefined }> {
  const { trie, hops } = table.fib;
  const sent = table.outbox.sent();
  let example: InstalledEntry | undefined;
  let [matching, others] = [0, 0];
  yield* forEachOf(entries, (entry) => {
    const hop = sent.hopAt(trie.find(entry.prefix, entry.root));
    if (hop !== NO_ENTRY) matching++;
    if (hop === hops.of(table.sw, entry.action) && !entry.isAltered) return;
    others++;
    example ??= entry;
  });
  return { count: others + sent.size - matching, example };
}

/**
 * Makes the wanted table say what the switch holds, and queues again the entries whose flows were altered. Returns the
 * exits whose tunnels it carries or uses.
 */
export function* copyEntries(
  { sw, table, turn, channel }: SwitchState,
  { entries, size }: ReadBack,
): Work<Set<number>> {
  const { fib } = table;
  const { trie, tables, hops } = fib;
  table.outbox.clear();
  table.reopening.clear();
  turn.reset();
  channel.uncounted = 0;
  if (size > 0 && table.entries === 0) tables.reserve(Math.max(size, trie.size));
  const present: NodeId[] = [];
  const tunnelled = new Set<number>();
  yield* forEachOf(entries, ({ root, prefix, action, isAltered }) => {
    if (root === TUNNEL_ROOT) tunnelled.add(tunnelOf(prefix.w0).exit);
    if (action.kind === "tunnel") tunnelled.add(action.exit);
    const node = trie.insert(prefix, root);
    tables.set(node, sw, hops.of(sw, action));
    present.push(node);
    if (isAltered) table.resend(node);
  });
  if (tables.size(sw) > present.length) {
    const isPresent = new Uint8Array(trie.end);
    for (const node of present) isPresent[node] = 1;
    for (let node = 1; node < trie.end; node++) {
      if (!isPresent[node]) tables.set(node, sw, NO_ENTRY);
      if (node % NODES_PER_STEP === 0) yield;
    }
  }
  keepIntactBlocks(table);
  return tunnelled;
}

/** The limit that a switch showed by running out of room. Its table must have been read back since. */
export function limitShown(table: SwitchTable, { limit, accepted }: RefusalCause & { kind: "full" }): number {
  const { trie } = table.fib;
  const usage = { ...table.usage() };
  const isPresent = new Map(
    accepted.map(({ prefix, root, action }) => [trie.insert(prefix, root), action !== undefined]),
  );
  for (const [node, is] of isPresent) {
    const growth = Number(is) - Number(table.hopAt(node) !== NO_ENTRY);
    if (trie.treeOf(node) === IPV4_ROOT) usage.ipv4 += growth;
    if (trie.treeOf(node) === IPV6_ROOT) usage.ipv6 += growth;
  }
  return limit === "total" ? slotsUsed(table.capacity, usage) : usage[limit];
}

/** Works out the tables of switches that hold nothing. Where a change is pending they drop, and take it in their turn. */
export function* fillTables(rollout: Rollout, policy: Policy, tables: readonly SwitchTable[]): Work {
  const { trie, classes, nodeClass } = rollout.fib;
  const hidden = new Map<NodeId, number>();
  for (let node = NO_NODE; hidden.size < rollout.pending; node++) {
    if (!rollout.isPending(node)) continue;
    hidden.set(node, nodeClass.values[node]);
    nodeClass.values[node] = classes.of(DISCARD);
  }
  for (const table of tables) {
    table.isDraft = true;
    table.shed.clear();
  }
  yield* policy.fill(tables);
  const tunnels = finish(trie.preorder(TUNNEL_ROOT));
  for (const table of tables) {
    for (const node of tunnels) repairTunnel(table, node);
    table.isDraft = false;
    policy.noteTable(table, true);
  }
  for (const [node, fec] of hidden) nodeClass.values[node] = fec;
}

/** Fills the tables of switches that hold nothing, sheds what does not fit, and queues them. */
export function* loadTables(rollout: Rollout, policy: Policy, switches: readonly SwitchState[]): Work {
  if (switches.length === 0) return;
  const { fib, connected } = rollout;
  yield* fillTables(
    rollout,
    policy,
    switches.map(({ table }) => table),
  );
  for (const { table } of switches.filter((own) => own.table.isOver)) {
    table.isDraft = true;
    yield* shedToFit(table, sparedIn(table, connected));
    table.isDraft = false;
  }
  const order = yield* loadOrder(fib);
  for (const { sw, table, channel, turn } of switches) {
    table.outbox.firstTable = new FirstTable(fib, sw, order);
    channel.uncounted = table.outbox.length;
    if (table.outbox.length <= BATCHES_WORTH_OVERTAKING * channel.budget) continue;
    const routed = (nodes: Iterable<NodeId>): NodeId[] => [...nodes].filter((node) => !table.isShed(node));
    turn.wantedFirst = [[...routed(connected), TUNNEL_ROOT], routed([...fib.popular, ...fib.busiest])];
  }
}
