/**
 * Orders changes across switches. What waits in line is a changed *node*, not its flow-mods: those are worked out only
 * when a switch's turn comes, from the table it has then. So changes merge while they wait, a route that flaps and
 * returns costs nothing, and no line is longer than the table.
 *
 * 1. A switch takes a change only once all the neighbours that it may use for the new label have confirmed it. They
 *    did the same, so everything downstream has.
 * 2. Until then it keeps that territory on exactly the hops it had.
 * 3. So along any packet's path the versions never decrease, and within one version the hops are acyclic: no loop.
 */

import type { Fib } from "../../fib/fib.js";
import type { HopSet } from "../../fib/hops.js";
import { NO_LABEL, UNROUTED } from "../../fib/labels.js";
import { ALL_ROOTS, type Column, NO_NODE, NODES_PER_STEP } from "../../fib/trie.js";
import type { Keeper } from "../../fib/updates/keeper.js";
import { BULK } from "../../fib/updates/policy.js";
import type { Scope } from "../../fib/updates/scope.js";

import { memo } from "../../support/arrays.js";
import { forEachOf, type Work } from "../../support/work.js";
import { Lane } from "./lane.js";

export interface RolloutTimers {
  /** Seconds for which a switch that is free to take a change may hold up others. Zero turns the ordering off. */
  readonly rollout: number;
  /** Seconds for which a change that does not fit may wait for room, before its block is shed. */
  readonly shed: number;
}

/** A territory of more nodes is entered in parts, so that no single repair takes long. */
const LARGEST_PART = 8192;

export class Rollout {
  private readonly fib: Fib;
  private readonly scope: Scope;
  private readonly place: Column;
  private readonly lanes = new Map<number, Lane>();
  private readonly tunnelLanes = new Set<Lane>();
  /** By switch: the first change that has not fitted, and since when. */
  private readonly stuck = new Map<number, { readonly node: number; readonly since: number }>();
  private turn = 0;
  /** While a new layout is making room, a change that does not fit waits as long as a slow switch would be waited for. */
  isRefitting = false;

  constructor(
    private readonly keeper: Keeper,
    private readonly timers: RolloutTimers,
  ) {
    this.fib = keeper.fib;
    this.scope = keeper.editor.scope;
    this.place = this.fib.trie.addColumn();

    this.scope.isReleased = (node, at) => this.place.values[node] < this.gate(this.laneOf(node), at);
  }

  /** Whether some change is waiting for room. */
  get isStuck(): boolean {
    return this.stuck.size > 0;
  }

  /** Lets the changes now in line pass those that do not fit, for which they may be what makes room. */
  allowOvertaking(): void {
    for (const lane of this.lanes.values()) lane.overtakenUpTo = lane.nodes.length;
  }

  /** About how many changes a switch has yet to look at. */
  backlog(at: number): number {
    let waiting = 0;
    for (const { nodes, taken, live } of this.lanes.values()) waiting += Math.min(live, nodes.length - taken[at]);
    return waiting;
  }

  /** Puts a node whose label has changed in line. */
  enter(top: number): void {
    const { trie, label } = this.fib;
    const parts: number[] = [];
    const size = (node: number): number => {
      if (node === NO_NODE || (node !== top && label.values[node] !== NO_LABEL)) return Number(node !== NO_NODE);
      // A withdrawn route beneath has this node's label now, so this newer change stands for it too.
      this.leave(node);
      const nodes = 1 + size(trie.children[2 * node]) + size(trie.children[2 * node + 1]);
      return nodes < LARGEST_PART || node === top ? nodes : Math.sign(parts.push(node));
    };
    size(top);
    const lane = this.laneFor(this.fib.effectiveLabel(top));
    for (const node of [top, ...parts.reverse()]) {
      this.scope.pending.values[node] = lane.label;
      this.place.values[node] = lane.nodes.length;
      this.scope.pendingCount++;
      lane.nodes.push(node);
      lane.live++;
    }
  }

  /** Puts in line every node whose label's hops differ from what they were. */
  *reenter(setsBefore: readonly (readonly HopSet[])[]): Work {
    const { trie, labels } = this.fib;
    const keepsAll: boolean[][] = [];
    const hasChanged: boolean[] = [];
    for (const [label, before] of setsBefore.entries()) {
      const now = labels.sets[label];
      keepsAll.push(before.map((set, at) => set.every((hop) => now[at].includes(hop))));
      hasChanged.push(keepsAll[label].some((all, at) => !all || before[at].length !== now[at].length));
      yield;
    }
    const settled = new Map<number, number[]>();
    for (const root of ALL_ROOTS) {
      const nodes = yield* trie.preorder(root);
      for (let index = 0; index < nodes.length; index++) {
        const node = nodes[index];
        if (index % NODES_PER_STEP === 0) yield;
        const label = this.scope.startsTerritory(node) ? this.fib.effectiveLabel(node) : NO_LABEL;
        if (!hasChanged[label]) continue;
        if (labels.isVirtual(label) || this.scope.isUnsettled(node)) this.enter(node);
        else memo(settled, label, () => []).push(node);
      }
    }
    for (const [label, nodes] of settled) {
      const lane = this.laneFor(label);
      const from = lane.nodes.length;
      yield* forEachOf(nodes, (node) => this.enter(node));
      lane.exempt = { from, to: lane.nodes.length, switches: keepsAll[label] };
    }
  }

  /** Has a switch take the changes that it may, for as long as `hasRoom` says so. Returns whether it took any. */
  *advance(at: number, now: number, hasRoom: () => boolean): Work<boolean> {
    const { keeper, stuck, scope } = this;
    const lanes = [...this.lanes.values()];
    const { shed, rollout } = this.timers;
    const maySwitchShed = now - (stuck.get(at)?.since ?? Infinity) >= shed + (this.isRefitting ? rollout : 0);
    let moved = false;
    // A different lane goes first each time, so that a long one cannot starve the rest.
    for (const lane of [...lanes.splice(this.turn++ % lanes.length), ...lanes]) {
      const gate = this.gate(lane, at);
      const { taken, exempt } = lane;
      while (taken[at] < gate && hasRoom()) {
        const place = taken[at];
        const made = keeper.editor.flowMods[at];
        const node = lane.nodes.items[place];
        const isExempt = exempt?.switches[at] && place >= exempt.from && place < exempt.to;
        if (!isExempt && this.isLive(lane, place)) {
          if (keeper.repair(node, at, scope.pendingCount >= BULK && scope.hasPendingNeighbour(node))) {
            if (stuck.get(at)?.node === node) stuck.delete(at);
          } else {
            memo(stuck, at, () => ({ node, since: now }));
            if (maySwitchShed) yield* keeper.shedFor(node, at);
            else if (place < lane.overtakenUpTo) this.enter(node);
            else break;
          }
        }
        taken[at] = isExempt ? Math.min(gate, exempt.to) : place + 1;
        moved = true;
        if (place % 64 === 63 || keeper.editor.flowMods[at] > made) yield;
      }
    }
    return moved;
  }

  /** Records that a switch has carried out all that it took. */
  confirm(at: number): void {
    for (const { taken, confirmed, passed } of this.lanes.values()) {
      confirmed[at] = taken[at];
      passed[at] = Math.max(passed[at], taken[at]);
    }
  }

  /** Lets a switch that is out of service skip everything. It is checked in full when it returns. */
  excuse(at: number): void {
    for (const { nodes, taken } of this.lanes.values()) taken[at] = nodes.length;
    this.confirm(at);
  }

  /** Stops others waiting for the switches that are overdue, and returns those. */
  passOverdue(now: number): Set<number> {
    const overdue = new Set<number>();
    for (const lane of this.lanes.values()) {
      const { confirmed, passed, offered, offeredAt } = lane;
      for (let at = 0; at < confirmed.length; at++) {
        if (confirmed[at] >= offered[at]) [offered[at], offeredAt[at]] = [this.gate(lane, at), now];
        if (confirmed[at] >= offered[at] || now - offeredAt[at] < this.timers.rollout) continue;
        passed[at] = Math.max(passed[at], this.gate(lane, at));
        overdue.add(at);
      }
    }
    return overdue;
  }

  /** Forgets the changes that every switch has confirmed. */
  *retire(): Work {
    for (const [at, { node }] of this.stuck)
      if (this.scope.pending.values[node] === 0 || this.backlog(at) === 0) this.stuck.delete(at);
    for (const lane of this.lanes.values()) {
      for (
        const done = lane.confirmed.reduce((least, own) => Math.min(least, own));
        lane.retired < done;
        lane.retired++
      ) {
        if (this.isLive(lane, lane.retired)) this.leave(lane.nodes.items[lane.retired]);
        if (lane.retired % NODES_PER_STEP === NODES_PER_STEP - 1) yield;
      }
      if (lane.live === 0) {
        this.lanes.delete(lane.label);
        this.tunnelLanes.delete(lane);
      } else if (lane.nodes.length > 2 * lane.live + 1024) {
        lane.compact(
          (place) => this.isLive(lane, place),
          (node, place) => {
            this.place.values[node] = place;
          },
        );
      }
    }
  }

  /** The place up to which a switch may take a lane's changes. */
  private gate(lane: Lane, at: number): number {
    const { labels } = this.fib;
    let gate = lane.nodes.length;
    if (this.timers.rollout === 0) return gate;
    for (const neighbour of labels.graphs[lane.label][at]) gate = Math.min(gate, lane.passed[neighbour]);
    if (labels.isVirtual(lane.label)) {
      // An aggregation point must not use a tunnel that is still being built.
      for (const { confirmed, nodes } of this.tunnelLanes)
        if (confirmed[at] < nodes.length) return Math.min(gate, lane.taken[at]);
    }
    return gate;
  }

  /** All of a zone's routes go the same way, to its aggregation points, and so share a lane. */
  private laneFor(label: number): Lane {
    const { labels } = this.fib;
    const { zone, treatment } = labels.meanings[label];
    const key = labels.isVirtual(label) ? labels.of(UNROUTED, zone) : label;
    const lane = memo(this.lanes, key, () => new Lane(key, this.fib.switches));
    if (treatment === "tunnel") this.tunnelLanes.add(lane);
    return lane;
  }

  private laneOf(node: number): Lane {
    return this.lanes.get(this.scope.pending.values[node]) as Lane;
  }

  private isLive(lane: Lane, place: number): boolean {
    const node = lane.nodes.items[place];
    return this.scope.pending.values[node] === lane.label && this.place.values[node] === place;
  }

  private leave(node: number): void {
    if (this.scope.pending.values[node] === 0) return;
    this.laneOf(node).live--;
    this.scope.pendingCount--;
    this.scope.pending.values[node] = this.place.values[node] = 0;
  }
}
