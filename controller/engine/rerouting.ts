/**
 * After a change of topology or a wave, the routes of many exits move at once. Followed lane by lane, that costs a switch many times
 * its table. So a switch *puts off* the bulk lanes in which it has edits to make, until they have all been released to
 * it, and then makes one cheapest edit of its whole table. That is never more than its entries before plus after.
 *
 * 1. A lane that is put off is only taken later, so the order across switches holds. No urgent lane is put off.
 * 2. Passes are free of rings only for the hops that they were planned on, so any change of hops cancels them.
 */
import { isLimited } from "../fib/capacity.js";
import { ROUTE_ROOTS } from "../fib/trie.js";
import { minBy } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";
import { CheapestEdit, FEWEST_ENTRIES, FEWEST_FLOW_MODS } from "./repair/cheapest-edit.js";
import { Damage } from "./repair/damage.js";
import { rewrite } from "./repair/rewrite.js";
import { wholeEdit } from "./repair/whole-edit.js";
import { BULK, type Lane } from "./rollout/lane.js";
import { type Pass, planPasses, type Task } from "./rollout/passes.js";
import type { Rollout } from "./rollout/rollout.js";
import { isHeldUp, type SwitchState } from "./switch.js";
import { putBusiestFirst } from "./table/busiest-first.js";
import type { SwitchTable } from "./table/switch-table.js";
import { surveyTask } from "./task-survey.js";

/** Nothing is put off for a switch that is this many times slower. */
const SLOWER = 4;

export class Rerouting {
  /** By switch: the passes that it has yet to make. */
  private passes = new Map<SwitchId, Pass[]>();
  /** While the passes are only stand-ins for those that the leader will plan: for how many seconds they have been. */
  private unplannedFor: number | undefined;
  private readonly cheapest: CheapestEdit;

  constructor(
    private readonly rollout: Rollout,
    private readonly switches: readonly SwitchState[],
  ) {
    this.cheapest = new CheapestEdit(rollout);
  }

  get isUnderWay(): boolean {
    return this.passes.size > 0;
  }

  /** Call it before the hops or most routes change. What was worked out for the old ones and has not been sent is taken back. */
  cancel(): void {
    this.giveUpAll();
    for (const { sw, table } of this.switches) if (table.takeBackUnsent()) this.rollout.retake(sw);
  }

  /** Call it once all that the change brings is in line. */
  *begin(): Work {
    this.putOff(yield* planPasses(yield* this.survey()));
  }

  /** Finds what the change asks of each switch that could put it off. */
  *survey(): Work<Map<SwitchId, Task>> {
    const { rollout, switches } = this;
    const tasks = new Map<SwitchId, Task>();
    for (const { sw, table, channel } of switches) {
      if (!rollout.inService[sw] || !channel.isTrusted || table.isShedding || table.outbox.firstTable) continue;
      const task = yield* surveyTask(rollout, table);
      if (task.edits.size > 0) tasks.set(sw, task);
    }
    return tasks;
  }

  /** In a cluster: puts the tasks off until the leader has planned the passes. */
  awaitPlan(tasks: ReadonlyMap<SwitchId, Task>): void {
    this.putOff(new Map([...tasks].map(([sw, { edits }]) => [sw, [{ lanes: [...edits], awaited: [] }]])));
    this.unplannedFor = 0;
  }

  takePlan(plan: ReadonlyMap<SwitchId, readonly Pass[]>): void {
    if (this.unplannedFor === undefined) return;
    this.unplannedFor = undefined;
    for (const [sw, [{ lanes: putOff }]] of this.passes) {
      const passes = (plan.get(sw) ?? []).map(({ lanes, awaited }) => ({
        lanes: lanes.filter((lane) => putOff.includes(lane)),
        awaited,
      }));
      const planned = new Set(passes.flatMap(({ lanes }) => lanes));
      this.resume(
        sw,
        putOff.filter((lane) => !planned.has(lane)),
      );
      if (planned.size > 0) this.passes.set(sw, passes);
      else this.passes.delete(sw);
    }
  }

  /** Counts the seconds for which the plan has been awaited, and does without it past a limit. */
  keepTime(seconds: number, limit: number): void {
    if (this.unplannedFor === undefined) return;
    this.unplannedFor += seconds;
    if (this.unplannedFor > limit) this.giveUpAll();
  }

  giveUpAll(): void {
    for (const sw of this.passes.keys()) this.giveUp(sw);
    this.unplannedFor = undefined;
  }

  /** Wakes the switches whose next pass has been released, and lets go of those that should wait no longer. */
  watch(): void {
    for (const sw of this.passes.keys()) {
      const { table, channel } = this.switches[sw];
      const awaited = this.awaitedBy(sw);
      if (table.isShedding || !channel.isTrusted || awaited.some((lane) => this.isHeldUp(sw, lane))) this.giveUp(sw);
      else if (this.hasPassReleased(sw) && channel.isFree && table.outbox.length === 0) this.rollout.ready.add(sw);
    }
  }

  hasPassReleased(sw: SwitchId): boolean {
    return this.passes.has(sw) && this.unplannedFor === undefined && this.awaitedBy(sw).length === 0;
  }

  /** The switch's outbox must be empty. */
  *makePass(sw: SwitchId): Work {
    const { table, channel } = this.switches[sw];
    const [{ lanes }, ...later] = this.passes.get(sw) ?? [];
    this.resume(sw, lanes);
    if (later.length > 0) this.passes.set(sw, later);
    else this.passes.delete(sw);
    // What does not fit is left to the repairs that follow, which can wait for room.
    const isShort = table.isCrowded() || (isLimited(table.capacity) && table.fib.isOverflowing);
    const fits = yield* isShort ? rewrite(this.cheapest, table) : this.editWhole(table);
    if (table.outbox.length > channel.budget && channel.profile.rate < Infinity)
      yield* putBusiestFirst(table, channel.budget);
    // The pass has seen to each lane's run, unless that came later.
    for (const { exempt, putOff } of lanes) if (fits && exempt.to <= putOff.to) exempt.switches[sw] = 1;
  }

  /** Returns whether all of the edit has fitted. */
  private *editWhole(table: SwitchTable): Work<boolean> {
    const entryPrice = table.fib.zones.size > 0 ? FEWEST_ENTRIES : FEWEST_FLOW_MODS;
    // Where entries are dear, a correct part of the table may be worth changing too.
    const damage = entryPrice === FEWEST_FLOW_MODS ? yield* Damage.of(this.rollout, table) : undefined;
    let fits = true;
    for (const root of ROUTE_ROOTS) {
      for (const diff of yield* wholeEdit(this.cheapest, table, root, entryPrice, damage)) {
        fits = table.apply(diff) && fits;
        yield;
      }
    }
    return fits;
  }

  private putOff(all: Map<SwitchId, Pass[]>): void {
    const { rollout } = this;
    this.passes = all;
    for (const lane of rollout.lanes[BULK]) lane.putOff.to = lane.nodes.length;
    for (const [sw, passes] of all)
      for (const lane of passes.flatMap(({ lanes }) => lanes)) lane.putOff.switches[sw] = 1;
    rollout.ready.addAll();
  }

  private awaitedBy(sw: SwitchId): Lane[] {
    const [{ awaited }] = this.passes.get(sw) ?? [];
    return awaited.filter((lane) => this.rollout.released(lane, sw) < lane.putOff.to);
  }

  /** The switch downstream of this one that is furthest behind in a lane, and does not itself wait for another. */
  private laggardOf(sw: SwitchId, lane: Lane): SwitchId {
    const next = minBy(lane.downstreamOf(sw), (other) => lane.confirmed[other]);
    if (next === undefined) return sw;
    return this.rollout.released(lane, next) > lane.confirmed[next] ? next : this.laggardOf(next, lane);
  }

  private isHeldUp(sw: SwitchId, lane: Lane): boolean {
    const laggard = this.laggardOf(sw, lane);
    const isSlow = SLOWER * this.switches[laggard].channel.profile.rate < this.switches[sw].channel.profile.rate;
    return isHeldUp(this.switches[laggard]) || (isSlow && !lane.exempt.switches[laggard]);
  }

  private giveUp(sw: SwitchId): void {
    this.resume(sw, this.passes.get(sw)?.flatMap(({ lanes }) => lanes) ?? []);
    this.passes.delete(sw);
  }

  private resume(sw: SwitchId, lanes: readonly Lane[]): void {
    for (const lane of lanes) lane.putOff.switches[sw] = 0;
    this.rollout.ready.add(sw);
  }
}
