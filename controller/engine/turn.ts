/**
 * What one switch does when it has no batch in flight: it confirms what it has carried out, and takes the changes that
 * have been released to it, the most urgent first.
 *
 * 1. The edits at the back of its outbox are all of one priority, and so are those ahead. A change is confirmed only
 *    when the part that holds its edits has been.
 * 2. A more urgent change overtakes the back. One that is no more urgent waits until the outbox is empty, and so is
 *    worked out as late as possible.
 */

import { type NodeId, TUNNEL_ROOT } from "../fib/trie.js";
import { finish, type Work } from "../support/work.js";
import type { CheapestEdit } from "./repair/cheapest-edit.js";
import type { Policy } from "./repair/policy.js";
import { rewrite } from "./repair/rewrite.js";
import { repairTunnel } from "./repair/tunnel.js";
import { BULK, type Lane, PREFERRED, PRIORITIES, type Priority, URGENT } from "./rollout/lane.js";
import type { Rollout } from "./rollout/rollout.js";
import { overtake } from "./table/overtaking.js";
import { isCheapToShed, LEAST_SHED, shedAround, shedToFit, sparedIn } from "./table/shedding.js";
import type { SwitchTable } from "./table/switch-table.js";

/** The work of one slice and of one turn, counted in looks at a change. A repair counts for several. */
const EFFORT = { slice: 256, turn: 8192, repair: 32 };
/** After this many batches of more urgent work in a row, bulk work gets one. */
const LONGEST_STREAK = 3;
/** A change that so many rewrites have made no room for is not waited for any longer. */
const MOST_REWRITES = 8;

export class Turn {
  /** The first change that has not fitted, and since when. A rewrite of the table starts that time again. */
  stuck: { readonly node: NodeId; readonly since: number; readonly rewrites: number } | undefined;
  /** While it is short of room: whether its table is to be rewritten whole, or that has been tried and made none. */
  rewriting: "due" | "failed" | undefined;
  /** By priority: the subtrees of a first table that are still to be moved ahead, the last first. */
  wantedFirst: NodeId[][] = [];
  /** The changes that have overtaken the first table. */
  readonly sentFirst = new Set<NodeId>();
  /** Whether the switch has yet to confirm some tunnel of its first table. */
  lacksTunnels = true;
  /** The work done in this turn. */
  effort = 0;
  private backPriority: Priority = BULK;
  private aheadPriority: Priority | undefined;
  private streak = 0;
  private nextLane = 0;
  /** How many priorities it is through with in this turn, and whether it has broken off in the next. */
  private tried = 0;
  private isOpen = false;
  /** While it takes changes: the outbox's length before, and what it has taken if that was not empty. */
  private lengthBefore = 0;
  private overtakers: NodeId[] = [];

  constructor(
    private readonly table: SwitchTable,
    private readonly rollout: Rollout,
    private readonly policy: Policy,
  ) {}

  /** Forgets what was under way, for when the outbox has been cleared. */
  reset(): void {
    this.stuck = this.aheadPriority = this.rewriting = undefined;
    this.backPriority = BULK;
    this.wantedFirst = [];
    this.sentFirst.clear();
    this.lacksTunnels = true;
  }

  /**
   * Returns whether the switch is short of room, and so needs a turn. Its table is then rewritten, once a new layout is
   * no longer being waited for, or there is no more time to wait.
   */
  remindOfRoom(isFitting: boolean, shedBefore: number): boolean {
    const { stuck, table } = this;
    const isShort = stuck !== undefined || (table.isOwn && table.isOver);
    const isDue = !isFitting || (stuck !== undefined && stuck.since <= shedBefore);
    this.rewriting = isShort && isDue && this.policy.isOptimising ? "due" : undefined;
    return isShort;
  }

  /** Whether all has been tried that could make room without shedding. */
  get hasTriedAll(): boolean {
    return this.rewriting === "failed" || !this.policy.isOptimising;
  }

  /** The outbox must be empty. */
  *rewriteTable(cheapest: CheapestEdit, now: number): Work {
    const { table, rollout, stuck } = this;
    yield* rewrite(cheapest, table);
    const hasEdits = table.outbox.length > 0;
    this.rewriting = hasEdits && stuck?.rewrites !== MOST_REWRITES ? undefined : "failed";
    if (stuck && hasEdits && stuck.rewrites < MOST_REWRITES)
      this.stuck = { ...stuck, since: now, rewrites: stuck.rewrites + 1 };
    // Other switches may be waiting for the changes behind one that does not fit, and may hold up those that make room here.
    if (stuck && table.fib.isOverflowing) rollout.allowPassing();
    rollout.ready.add(table.sw);
  }

  /** Passes on what the switch has carried out. */
  begin(): void {
    const { table, rollout } = this;
    const { outbox, sw } = table;
    this.effort = 0;
    if (outbox.firstTable && outbox.ahead.length === 0) this.lacksTunnels = outbox.firstTable.hasTunnels;
    if (outbox.length === 0) {
      rollout.confirm(sw, URGENT);
      rollout.confirm(sw, PREFERRED);
      rollout.confirm(sw, BULK);
      this.backPriority = BULK;
      this.aheadPriority = undefined;
    } else if (outbox.ahead.length === 0 && this.aheadPriority !== undefined) {
      rollout.confirm(sw, this.aheadPriority);
      this.aheadPriority = undefined;
    }
    this.tried = 0;
    this.isOpen = false;
  }

  /**
   * Takes released changes of one priority, until it has `budget` edits. Returns false if it has broken off to let the
   * caller yield. A change that has been waiting for room since `shedBefore` has a block shed.
   */
  takeChanges(budget: number, now: number, shedBefore: number): boolean {
    const { outbox } = this.table;
    const isBulksTurn = this.streak >= LONGEST_STREAK;
    if (!this.isOpen && (outbox.ahead.length > 0 || (isBulksTurn && outbox.length > 0))) return true;
    for (; this.tried < PRIORITIES.length; this.tried++) {
      const priority = (isBulksTurn ? BULK - this.tried : this.tried) as Priority;
      if (!this.isOpen) {
        this.lengthBefore = outbox.length;
        if (
          this.lengthBefore === 0 ? !this.rollout.hasReleased(this.table.sw, priority) : priority >= this.backPriority
        )
          continue;
      }
      this.isOpen = this.takeSlice(priority, budget, now, shedBefore);
      if (this.isOpen) return false;
      if (this.place(priority, budget)) break;
    }
    // Bulk work has been offered its batch, whether it had one or not.
    if (isBulksTurn && this.tried > 0) this.streak = 0;
    return true;
  }

  /** Call it just before a batch is taken from the outbox. */
  noteBatch(): void {
    const isAhead = this.table.outbox.ahead.length > 0;
    const isBulk = (isAhead ? this.aheadPriority : this.backPriority) === BULK;
    this.streak = isBulk ? 0 : this.streak + 1;
  }

  /** Returns whether there are more to take. */
  private takeSlice(priority: Priority, budget: number, now: number, shedBefore: number): boolean {
    const { rollout, table } = this;
    const { sw, outbox } = table;
    const lanes = rollout.lanes[priority];
    const sliceEnd = this.effort + EFFORT.slice;
    for (let count = 0; count < lanes.length; count++) {
      const index = (this.nextLane + count) % lanes.length;
      const lane = lanes[index];
      for (const gate = rollout.gate(lane, sw); lane.taken[sw] < gate; ) {
        const isFull = outbox.length - this.lengthBefore >= budget || this.overtakers.length >= budget;
        if (isFull || this.effort >= EFFORT.turn) {
          // The next lane goes first next time, so that a long one cannot starve the rest.
          this.nextLane = index + 1;
          rollout.ready.add(sw);
          return false;
        }
        if (this.effort >= sliceEnd) return true;
        if (!this.takeNext(lane, gate, now, shedBefore)) break;
      }
    }
    return false;
  }

  /** Puts what it has taken in its place in the outbox. Returns whether that has given it edits to send. */
  private place(priority: Priority, budget: number): boolean {
    const { table, rollout } = this;
    const { outbox } = table;
    if (this.lengthBefore > 0) {
      const taken = this.overtakers.splice(0);
      if (taken.length > 0 && !overtake(table, taken)) {
        this.backPriority = URGENT;
        return true;
      }
      if (outbox.ahead.length === 0) this.overtakeFirstTable(priority, budget);
      if (outbox.ahead.length > 0) this.aheadPriority = priority;
    } else if (outbox.length > 0) this.backPriority = priority;
    const hasEdits = this.lengthBefore > 0 ? outbox.ahead.length > 0 : outbox.length > 0;
    if (!hasEdits) rollout.confirm(table.sw, priority);
    return hasEdits;
  }

  private overtakeFirstTable(priority: Priority, budget: number): void {
    const { table } = this;
    const wanted = this.wantedFirst[priority];
    // Pins take room, which a switch that is short of it needs for its routes.
    while (wanted?.length > 0 && table.outbox.ahead.length === 0)
      if (table.isCrowded(0.25) || !overtake(table, wanted.splice(-budget))) wanted.length = 0;
  }

  /** Returns false if the change must wait for room. */
  private takeNext(lane: Lane, gate: number, now: number, shedBefore: number): boolean {
    const { rollout, table } = this;
    const { sw, outbox } = table;
    const { taken } = lane;
    const place = taken[sw];
    // An exemption speaks of the table once the outbox is empty, so a change that overtakes has none.
    if (this.lengthBefore === 0) taken[sw] = lane.skip(sw, place, gate);
    if (taken[sw] > place) return true;
    if (rollout.isLive(lane, place)) {
      const node = lane.nodes.items[place];
      const queued = outbox.rest.length;
      if (this.repair(node)) {
        if (this.stuck?.node === node) this.stuck = undefined;
      } else {
        this.stuck ??= { node, since: now, rewrites: 0 };
        if (this.stuck.since <= shedBefore && this.hasTriedAll) this.shedFor(node);
        else if (place < lane.passableUpTo) rollout.enter(node);
        else return false;
        this.effort += EFFORT.repair;
      }
      if (outbox.rest.length > queued + 1) this.effort += EFFORT.repair;
      if (this.lengthBefore > 0) this.noteOvertaker(node);
    }
    this.effort++;
    taken[sw] = place + 1;
    return true;
  }

  private noteOvertaker(node: NodeId): void {
    const { table } = this;
    const { trie } = table.fib;
    let top = node;
    while (table.isShed(trie.parentOf(top))) top = trie.parentOf(top);
    this.overtakers.push(top);
    if (table.outbox.firstTable) this.sentFirst.add(node);
  }

  private repair(node: NodeId): boolean {
    const { table } = this;
    return table.fib.trie.treeOf(node) === TUNNEL_ROOT ? repairTunnel(table, node) : this.policy.repair(table, node);
  }

  /** A change gives way itself only if little is lost with it. Otherwise the least valuable blocks make room for it. */
  private shedFor(node: NodeId): void {
    const { table } = this;
    const { trie } = table.fib;
    const isTunnel = trie.treeOf(node) === TUNNEL_ROOT;
    const spared = sparedIn(table, this.rollout.connected);
    for (let slots = LEAST_SHED; isTunnel || !isCheapToShed(table, node, spared); slots *= 2) {
      finish(shedToFit(table, spared, slots));
      if (this.repair(node) || isTunnel) return;
      if (slots > trie.size) break;
    }
    shedAround(table, node);
  }
}
