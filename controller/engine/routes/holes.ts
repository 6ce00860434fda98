/**
 * Decides when holes get other edges. Moving one may cost flow-mods on every switch, so it is done seldom:
 *
 * 1. A withdrawn route keeps its exit's switch as its edge for some time, so that its withdrawal and its return edit
 *    that switch alone.
 * 2. Edges are reviewed after many route changes, or some time after a few. They move only if they cost over `slack` more
 *    than fresh ones, or have been left behind in great numbers.
 * 3. When a switch fails, is cut off, drained or overdue, its holes go at once wherever its routes have gone.
 * 4. While a table overflows, the edges are chosen together with the routes' fallbacks, and are not reviewed here.
 */

import { hasEdges, NO_EDGE, UNROUTED } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { chooseEdges, costOfEdges, type Edges, edgesIn } from "../../fib/holes.js";
import type { Edge } from "../../fib/targets.js";
import { NODES_PER_STEP, type NodeId } from "../../fib/trie.js";
import type { Prefix } from "../../ip/prefix.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { MEASURE_REST, TOLERATED_DRIFT } from "../repair/lazy.js";
import type { PolicySettings } from "../repair/policy.js";

/** A review looks at the whole table, so even with no `quiet` there are this many seconds between two. */
const LEAST_KEEP = 10;

export class Holes {
  /** When the next review is due. */
  dueAt = Infinity;
  /** Whether the holes have edges. */
  private isOn = false;
  lastResorts: ReadonlySet<SwitchId> = new Set();
  /** Whether the next review must move the holes, whatever that gains. */
  private mustMove = false;
  private changes = 0;
  /** The withdrawn routes that keep their edges, and until when. */
  private readonly keptUntil = new Map<NodeId, number>();
  private readonly keep: number;

  constructor(
    private readonly fib: Fib,
    private readonly settings: PolicySettings,
  ) {
    this.keep = Math.max(LEAST_KEEP, MEASURE_REST * settings.quiet);
  }

  /** Whether `review` has anything to do. */
  isDue(now: number): boolean {
    const isDue = this.isOn && !this.fib.isOverflowing && (this.mustMove || now >= this.dueAt);
    return this.isWanted !== this.isOn || isDue;
  }

  /** Takes up the edges that were chosen for an overflow or, without any, has the next review choose afresh. */
  *take(edges: Edges | undefined): Work {
    this.keptUntil.clear();
    [this.isOn, this.mustMove, this.dueAt] = [this.isWanted, !edges, Infinity];
    if (edges) yield* this.move(edges);
  }

  /** The switches that are used only for the routes that have no other exit. */
  setLastResorts(switches: ReadonlySet<SwitchId>, now: number): void {
    if ([...switches].join() === [...this.lastResorts].join()) return;
    this.mustMove ||= [...switches].some((sw) => !this.lastResorts.has(sw));
    this.lastResorts = switches;
    this.reviewBy(now);
  }

  /** For a new leader: the holes keep the edges that they have, until a review finds better ones. */
  resume(lastResorts: ReadonlySet<SwitchId>, now: number): void {
    [this.isOn, this.lastResorts] = [this.isWanted, lastResorts];
    this.reviewBy(now + this.keep);
  }

  /** Call it just before a route changes. */
  noteRoute(prefix: Prefix, target: number | undefined, now: number): void {
    const { fib } = this;
    if (!this.isOn) return;
    const node = fib.trie.find(prefix);
    const before = fib.targetAt(node);
    if (before === target) return;
    const isMany = ++this.changes > this.settings.slack * fib.routes + TOLERATED_DRIFT;
    this.reviewBy(isMany ? now : now + this.keep);
    const edge = before === undefined ? undefined : fib.targets.edgeOf(fib.classes.all[fib.classOf(node)].target);
    if (target !== undefined || edge === undefined || this.isLastResort(edge)) return;
    fib.setEdge(node, edge);
    this.keptUntil.set(node, now + this.keep);
  }

  /** Call it after a delivery. Until then, a route's cover may yet be withdrawn too. */
  forgetCovered(): void {
    const { fib } = this;
    for (let index = 0; this.isOn && index < fib.changed.length; index++) {
      const node = fib.changed.nodes.items[index];
      if (fib.edgeAt(node) === NO_EDGE || fib.classes.all[fib.classOf(node)].target === UNROUTED) continue;
      fib.setEdge(node, NO_EDGE);
      this.keptUntil.delete(node);
    }
  }

  /** Returns whether holes have moved. That shows in the FIB's changes. */
  *review(now: number): Work<boolean> {
    const { fib, keptUntil } = this;
    const mustMove = this.mustMove || !this.isOn;
    this.isOn = this.isWanted;
    this.mustMove = false;
    this.changes = 0;
    this.dueAt = Infinity;
    for (const [node, until] of keptUntil)
      if (!this.isOn || until <= now || this.isLastResort(fib.edgeAt(node))) keptUntil.delete(node);
    if (keptUntil.size > 0) this.reviewBy(now + this.keep);
    if (!this.isOn) return yield* this.move(new Map());

    const { edges, cost } = yield* chooseEdges(fib, (node) => keptUntil.has(node));
    const isCluttered = fib.edgeCount > 2 * (edges.size + keptUntil.size) + TOLERATED_DRIFT;
    const isDue = mustMove || isCluttered || (yield* costOfEdges(fib)) > cost * (1 + this.settings.slack);
    return isDue && (yield* this.move(edges));
  }

  /** For routes that were loaded whole: chooses edges afresh, and then as these switches' tables imply. */
  *renew(switches: readonly SwitchId[], now: number): Work {
    const { fib } = this;
    this.keptUntil.clear();
    this.mustMove = true;
    if (this.isDue(now)) yield* this.review(now);
    if (!this.isOn || switches.every((sw) => fib.entryCount(sw) === 0)) return;
    const implied = yield* edgesIn(fib, switches, this.lastResorts);
    // They may be those of other settings, and cost far more than fresh ones.
    if (yield* this.move(implied)) this.reviewBy(now + this.keep);
  }

  private get isWanted(): boolean {
    return hasEdges(this.fib.classes.routing);
  }

  private isLastResort(edge: Edge): boolean {
    return this.fib.targets.switchesOfEdge(edge).some((sw) => this.lastResorts.has(sw));
  }

  private reviewBy(time: number): void {
    if (this.isOn && !this.fib.isOverflowing) this.dueAt = Math.min(this.dueAt, time);
  }

  private *move(edges: Edges): Work<boolean> {
    const { fib } = this;
    const before = fib.changed.length;
    for (let node = 1; node < fib.trie.end; node++) {
      const edge = edges.get(node) ?? NO_EDGE;
      if (!this.keptUntil.has(node)) fib.setEdge(node, edge);
      if (node % (NODES_PER_STEP / 8) === 0) yield;
    }
    return fib.changed.length > before;
  }
}
