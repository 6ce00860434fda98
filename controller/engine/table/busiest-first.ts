/**
 * Orders the edit of a whole table for a slow switch: what moves the most traffic for its flow-mods goes first, and the
 * families take turns. Every address still has its old hop or its new one throughout, since
 *
 * 1. an edit waits for the new entries directly beneath it, which shield their addresses from it, and
 * 2. a delete also waits for the edit directly above it, whose hop its addresses are to inherit.
 */
import { excess } from "../../fib/capacity.js";
import { DROP, type Hop, NO_ENTRY } from "../../fib/hops.js";
import { totalVolume } from "../../fib/traffic.js";
import { IPV4_ROOT, NO_NODE, type NodeId, ROUTE_ROOTS } from "../../fib/trie.js";
import { memo } from "../../support/arrays.js";
import { forEachOf, type Work } from "../../support/work.js";
import { growthOf, type QueuedEdit } from "./edit-queue.js";
import type { SwitchTable } from "./switch-table.js";

/** The rest carry next to nothing. */
const MOST_DEMANDS = 20_000;
/** Beside known traffic, all routes together count for this share of it. */
const IDLE_SHARE = 1e-3;
/** An address that is dropped has more to gain than one that may only be on a worse exit. */
const DROPPED_WEIGHT = 1000;

interface Step extends QueuedEdit {
  hop: Hop;
  /** The edits that must go first. */
  readonly needs: Step[];
  /** The traffic that it moves, for each flow-mod that this takes. */
  gain: number;
}

/** The outbox must hold nothing but one edit of the whole table. It is left as it is if no better order has room. */
export function* putBusiestFirst(table: SwitchTable, batchSize: number): Work {
  const { outbox, fib } = table;
  if (table.isShedding) return;
  const queued = [...outbox.rest];
  const steps = yield* stepsOf(table, queued);
  const ofFamily = <Edit extends QueuedEdit>(edits: readonly Edit[]): Edit[][] =>
    ROUTE_ROOTS.map((root) => edits.filter(({ node }) => fib.trie.treeOf(node) === root));
  // Within a batch the usual order holds, in which a switch without bundles needs the fewest barriers.
  const rank = ({ node, hop }: Step): number =>
    hop === NO_ENTRY ? fib.trie.lengthOf(node) + 1 : -fib.trie.lengthOf(node);
  const batches = inTurns(ofFamily(byGain(steps)), batchSize).map((own) => own.sort((a, b) => rank(a) - rank(b)));
  yield;
  const asQueued = inTurns(ofFamily(queued), batchSize).flat();
  const order = withinRoom(table, batches.flat()) ?? withinRoom(table, asQueued);
  if (!order) return;
  outbox.rest.clear();
  for (const { node, before, hop } of order) outbox.rest.push(node, before, hop);
}

/** One for each node whose entry ends up another. */
function* stepsOf(table: SwitchTable, queued: readonly QueuedEdit[]): Work<Step[]> {
  const { trie, tables } = table.fib;
  const steps = new Map<NodeId, Step>();
  for (const edit of queued) memo(steps, edit.node, () => ({ ...edit, needs: [], gain: 0 })).hop = edit.hop;
  for (const [node, { before, hop }] of steps) if (before === hop) steps.delete(node);
  const isBoundary = (node: NodeId): boolean => table.hopAt(node) !== NO_ENTRY || steps.has(node);
  const sentHop = (node: NodeId): Hop =>
    node === NO_NODE ? DROP : (steps.get(node)?.before ?? table.hopAt(node)) || sentHop(trie.parentOf(node));
  const worthOf = worthIn(table);
  const worthUnder = (node: NodeId): number =>
    trie.childrenOf(node).reduce((total, child) => total + (isBoundary(child) ? 0 : worthUnder(child)), worthOf(node));

  for (const step of steps.values()) {
    let above = trie.parentOf(step.node);
    while (above !== NO_NODE && !isBoundary(above)) above = trie.parentOf(above);
    const parent = steps.get(above);
    if (parent && step.before === NO_ENTRY) parent.needs.push(step);
    if (parent && step.hop === NO_ENTRY) step.needs.push(parent);
    const [before, after] = [sentHop(step.node), tables.effectiveHop(step.node, table.sw)];
    if (before !== after && after !== DROP) step.gain = worthUnder(step.node) * (before === DROP ? DROPPED_WEIGHT : 1);
    yield;
  }
  // The edit above a delete serves many, and so is not counted against it.
  const costOf = ({ needs, node }: Step): number =>
    needs.reduce((total, own) => total + (trie.lengthOf(own.node) > trie.lengthOf(node) ? costOf(own) : 0), 1);
  yield* forEachOf(steps.values(), (step) => {
    step.gain /= costOf(step);
  });
  return [...steps.values()];
}

/** A node's share of the traffic. Without any, all routes count alike. */
function worthIn({ fib }: SwitchTable): (node: NodeId) => number {
  const demands = fib.volumes.traffic.slice(0, MOST_DEMANDS);
  const total = totalVolume(demands);
  const shares = new Map<NodeId, number>();
  for (const { prefix, volume } of total > 0 ? demands : []) {
    const node = fib.trie.covering(prefix);
    shares.set(node, (shares.get(node) ?? 0) + volume / total);
  }
  const ofRoute = (total > 0 ? IDLE_SHARE : 1) / Math.max(1, fib.routes);
  return (node) => (shares.get(node) ?? 0) + (fib.targetAt(node) === undefined ? 0 : ofRoute);
}

function byGain(steps: readonly Step[]): Step[] {
  const order = new Set<Step>();
  const add = (step: Step): void => {
    if (order.has(step)) return;
    step.needs.forEach(add);
    order.add(step);
  };
  steps.toSorted((a, b) => b.gain - a.gain).forEach(add);
  return [...order];
}

/** Cuts some lists into batches, and takes one of each in turn. */
function inTurns<Edit>(lists: readonly Edit[][], size: number): Edit[][] {
  const batches: Edit[][] = [];
  for (let first = 0; lists.some(({ length }) => length > first); first += size)
    for (const list of lists) batches.push(list.slice(first, first + size));
  return batches;
}

/** The same order, with later deletes brought forward where an entry has no slot. Nothing if that is not enough. */
function withinRoom(table: SwitchTable, edits: readonly (QueuedEdit & Partial<Step>)[]): QueuedEdit[] | undefined {
  const familyOf = ({ node }: QueuedEdit): "ipv4" | "ipv6" =>
    table.fib.trie.treeOf(node) === IPV4_ROOT ? "ipv4" : "ipv6";
  const usage = { ...table.usage() };
  for (const edit of edits) usage[familyOf(edit)] -= growthOf(edit);
  const tolerated = Math.max(0, excess(table.capacity, usage));
  const order = new Set<QueuedEdit>();
  const add = (edit: QueuedEdit): void => {
    usage[familyOf(edit)] += growthOf(edit);
    order.add(edit);
  };
  const deletes = edits.filter(({ hop, needs }) => hop === NO_ENTRY && needs);
  let next = 0;
  for (const edit of edits) {
    if (order.has(edit)) continue;
    const fits = (): boolean =>
      excess(table.capacity, { ...usage, [familyOf(edit)]: usage[familyOf(edit)] + 1 }) <= tolerated;
    while (growthOf(edit) > 0 && !fits()) {
      const other = deletes[next++];
      if (!other) return undefined;
      if (!order.has(other) && other.needs?.every((own) => order.has(own))) add(other);
    }
    add(edit);
  }
  return [...order];
}
