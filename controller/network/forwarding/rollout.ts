/**
 * Orders changes across switches. What waits in line is a changed *node*, not its flow-mods: those are worked out only
 * when a switch's turn comes, from the table it has then. So changes merge while they wait, a route that flaps and
 * returns costs nothing, and no line is longer than the table.
 *
 * 1. A switch takes a change only once all the neighbours that it may use for the new class have confirmed it. They
 *    did the same, so everything downstream has.
 * 2. Until then it keeps that territory on exactly the hops it had.
 * 3. So along any packet's path the versions never decrease, and within one version the hops are acyclic: no loop.
 */

import type { ClassId } from "../../fib/classes.js";
import { NO_CLASS, UNROUTED } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import type { HopSet } from "../../fib/hops.js";
import type { NodeId } from "../../fib/trie.js";
import { ALL_ROOTS, type Column, NO_NODE, NODES_PER_STEP } from "../../fib/trie.js";
import type { Keeper } from "../../fib/updates/keeper.js";
import { BULK } from "../../fib/updates/policy.js";
import type { Scope } from "../../fib/updates/scope.js";
import { memo } from "../../support/arrays.js";
import { forEachOf, type Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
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
  private readonly stuck = new Map<number, { readonly node: NodeId; readonly since: number }>();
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

    this.scope.isReleased = (node, sw) => this.place.values[node] < this.gate(this.laneOf(node), sw);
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
  backlog(sw: SwitchId): number {
    let waiting = 0;
    for (const { nodes, taken, live } of this.lanes.values()) waiting += Math.min(live, nodes.length - taken[sw]);
    return waiting;
  }

  /** Puts a node whose class has changed in line. */
  enter(top: NodeId): void {
    const { trie, nodeClass } = this.fib;
    const parts: number[] = [];
    const size = (node: NodeId): number => {
      if (node === NO_NODE || (node !== top && nodeClass.values[node] !== NO_CLASS)) return Number(node !== NO_NODE);
      // A withdrawn route beneath has this node's class now, so this newer change stands for it too.
      this.leave(node);
      const nodes = 1 + size(trie.children[2 * node]) + size(trie.children[2 * node + 1]);
      return nodes < LARGEST_PART || node === top ? nodes : Math.sign(parts.push(node));
    };
    size(top);
    const lane = this.laneFor(this.fib.classOf(top));
    for (const node of [top, ...parts.reverse()]) {
      this.scope.pending.values[node] = lane.fec;
      this.place.values[node] = lane.nodes.length;
      this.scope.pendingCount++;
      lane.nodes.push(node);
      lane.live++;
    }
  }

  /** Puts in line every node whose class's hops differ from what they were. */
  *reenter(setsBefore: readonly (readonly HopSet[])[]): Work {
    const { trie, classes } = this.fib;
    const keepsAll: boolean[][] = [];
    const hasChanged: boolean[] = [];
    for (const [fec, before] of setsBefore.entries()) {
      const now = classes.sets[fec];
      keepsAll.push(before.map((set, sw) => set.every((hop) => now[sw].includes(hop))));
      hasChanged.push(keepsAll[fec].some((all, sw) => !all || before[sw].length !== now[sw].length));
      yield;
    }
    const settled = new Map<number, number[]>();
    for (const root of ALL_ROOTS) {
      const nodes = yield* trie.preorder(root);
      for (let index = 0; index < nodes.length; index++) {
        const node = nodes[index];
        if (index % NODES_PER_STEP === 0) yield;
        const fec = this.scope.startsTerritory(node) ? this.fib.classOf(node) : NO_CLASS;
        if (!hasChanged[fec]) continue;
        if (classes.isVirtual(fec) || this.scope.isUnsettled(node)) this.enter(node);
        else memo(settled, fec, () => []).push(node);
      }
    }
    for (const [fec, nodes] of settled) {
      const lane = this.laneFor(fec);
      const from = lane.nodes.length;
      yield* forEachOf(nodes, (node) => this.enter(node));
      lane.exempt = { from, to: lane.nodes.length, switches: keepsAll[fec] };
    }
  }

  /** Has a switch take the changes that it may, for as long as `hasRoom` says so. Returns whether it took any. */
  *advance(sw: SwitchId, now: number, hasRoom: () => boolean): Work<boolean> {
    const { keeper, stuck, scope } = this;
    const lanes = [...this.lanes.values()];
    const { shed, rollout } = this.timers;
    const maySwitchShed = now - (stuck.get(sw)?.since ?? Infinity) >= shed + (this.isRefitting ? rollout : 0);
    let moved = false;
    // A different lane goes first each time, so that a long one cannot starve the rest.
    for (const lane of [...lanes.splice(this.turn++ % lanes.length), ...lanes]) {
      const gate = this.gate(lane, sw);
      const { taken, exempt } = lane;
      while (taken[sw] < gate && hasRoom()) {
        const place = taken[sw];
        const made = keeper.editor.flowMods[sw];
        const node = lane.nodes.items[place];
        const isExempt = exempt?.switches[sw] && place >= exempt.from && place < exempt.to;
        if (!isExempt && this.isLive(lane, place)) {
          if (keeper.repair(node, sw, scope.pendingCount >= BULK && scope.hasPendingNeighbour(node))) {
            if (stuck.get(sw)?.node === node) stuck.delete(sw);
          } else {
            memo(stuck, sw, () => ({ node, since: now }));
            if (maySwitchShed) yield* keeper.shedFor(node, sw);
            else if (place < lane.overtakenUpTo) this.enter(node);
            else break;
          }
        }
        taken[sw] = isExempt ? Math.min(gate, exempt.to) : place + 1;
        moved = true;
        if (place % 64 === 63 || keeper.editor.flowMods[sw] > made) yield;
      }
    }
    return moved;
  }

  /** Records that a switch has carried out all that it took. */
  confirm(sw: SwitchId): void {
    for (const { taken, confirmed, passed } of this.lanes.values()) {
      confirmed[sw] = taken[sw];
      passed[sw] = Math.max(passed[sw], taken[sw]);
    }
  }

  /** Lets a switch that is out of service skip everything. It is checked in full when it returns. */
  excuse(sw: SwitchId): void {
    for (const { nodes, taken } of this.lanes.values()) taken[sw] = nodes.length;
    this.confirm(sw);
  }

  /** Stops others waiting for the switches that are overdue, and returns those. */
  passOverdue(now: number): Set<number> {
    const overdue = new Set<number>();
    for (const lane of this.lanes.values()) {
      const { confirmed, passed, offered, offeredAt } = lane;
      for (let sw = 0; sw < confirmed.length; sw++) {
        if (confirmed[sw] >= offered[sw]) [offered[sw], offeredAt[sw]] = [this.gate(lane, sw), now];
        if (confirmed[sw] >= offered[sw] || now - offeredAt[sw] < this.timers.rollout) continue;
        passed[sw] = Math.max(passed[sw], this.gate(lane, sw));
        overdue.add(sw);
      }
    }
    return overdue;
  }

  /** Forgets the changes that every switch has confirmed. */
  *retire(): Work {
    for (const [sw, { node }] of this.stuck)
      if (this.scope.pending.values[node] === 0 || this.backlog(sw) === 0) this.stuck.delete(sw);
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
        this.lanes.delete(lane.fec);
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
  private gate(lane: Lane, sw: SwitchId): number {
    const { classes } = this.fib;
    let gate = lane.nodes.length;
    if (this.timers.rollout === 0) return gate;
    for (const neighbour of classes.graphs[lane.fec][sw]) gate = Math.min(gate, lane.passed[neighbour]);
    if (classes.isVirtual(lane.fec)) {
      // An aggregation point must not use a tunnel that is still being built.
      for (const { confirmed, nodes } of this.tunnelLanes)
        if (confirmed[sw] < nodes.length) return Math.min(gate, lane.taken[sw]);
    }
    return gate;
  }

  /** All of a zone's routes go the same way, to its aggregation points, and so share a lane. */
  private laneFor(fec: ClassId): Lane {
    const { classes } = this.fib;
    const { zone, treatment } = classes.all[fec];
    const key = classes.isVirtual(fec) ? classes.of(UNROUTED, zone) : fec;
    const lane = memo(this.lanes, key, () => new Lane(key, this.fib.switches));
    if (treatment === "tunnel") this.tunnelLanes.add(lane);
    return lane;
  }

  private laneOf(node: NodeId): Lane {
    return this.lanes.get(this.scope.pending.values[node]) as Lane;
  }

  private isLive(lane: Lane, place: number): boolean {
    const node = lane.nodes.items[place];
    return this.scope.pending.values[node] === lane.fec && this.place.values[node] === place;
  }

  private leave(node: NodeId): void {
    if (this.scope.pending.values[node] === 0) return;
    this.laneOf(node).live--;
    this.scope.pendingCount--;
    this.scope.pending.values[node] = this.place.values[node] = 0;
  }
}
