/**
 * After a change of topology the routes of many exits move at once. Followed lane by lane, that costs a switch many times
 * its table. So a switch *puts off* the bulk lanes in which it has edits to make, until they have all been released to
 * it, and then makes one cheapest edit of its whole table. That is never more than its entries before plus after.
 *
 * 1. A lane that is put off is only taken later, so the order across switches holds. No urgent lane is put off.
 * 2. Passes are free of rings only for the hops that they were planned on, so any change of hops cancels them.
 */
import { ROUTE_ROOTS } from "../fib/trie.js";
import { minBy } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";
import { CheapestEdit, FEWEST_ENTRIES, FEWEST_FLOW_MODS } from "./repair/cheapest-edit.js";
import { Damage } from "./repair/damage.js";
import { wholeEdit } from "./repair/whole-edit.js";
import { BULK, type Lane } from "./rollout/lane.js";
import { type Pass, planPasses, type Task } from "./rollout/passes.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchState } from "./switch.js";
import { surveyTask } from "./task-survey.js";

/** Nothing is put off for a switch that has owed an answer for more seconds than this, or is this many times slower. */
const PATIENCE = { seconds: 2, slower: 4 };

export class Rerouting {
  /** By switch: the passes that it has yet to make. */
  private passes = new Map<SwitchId, Pass[]>();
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

  /** Call it before the hops change. What was worked out for the old ones and has not been sent is taken back. */
  cancel(): void {
    for (const sw of this.passes.keys()) this.giveUp(sw);
    for (const { sw, table } of this.switches) if (table.takeBackUnsent()) this.rollout.retake(sw);
  }

  /** Call it once all that the change brings is in line. */
  *begin(): Work {
    const { rollout, switches } = this;
    const tasks = new Map<SwitchId, Task>();
    for (const { sw, table, channel } of switches) {
      if (!rollout.inService[sw] || !channel.isTrusted || table.isDropping || table.outbox.firstTable) continue;
      const task = yield* surveyTask(rollout, table);
      if (task.edits.size > 0) tasks.set(sw, task);
    }
    this.passes = yield* planPasses(tasks);
    for (const lane of rollout.lanes[BULK]) lane.putOff.to = lane.nodes.length;
    for (const [sw, passes] of this.passes)
      for (const lane of passes.flatMap(({ lanes }) => lanes)) lane.putOff.switches[sw] = 1;
    rollout.ready.addAll();
  }

  /** Wakes the switches whose next pass has been released, and lets go of those that should wait no longer. */
  watch(): void {
    for (const sw of this.passes.keys()) {
      const { table, channel } = this.switches[sw];
      const awaited = this.awaitedBy(sw);
      if (table.isDropping || !channel.isTrusted || awaited.some((lane) => this.isHeldUp(sw, lane))) this.giveUp(sw);
      else if (awaited.length === 0 && channel.isFree && table.outbox.length === 0) this.rollout.ready.add(sw);
    }
  }

  hasPassReleased(sw: SwitchId): boolean {
    return this.passes.has(sw) && this.awaitedBy(sw).length === 0;
  }

  /** The switch's outbox must be empty. */
  *makePass(sw: SwitchId): Work {
    const { table } = this.switches[sw];
    const [{ lanes }, ...later] = this.passes.get(sw) ?? [];
    this.resume(sw, lanes);
    if (later.length > 0) this.passes.set(sw, later);
    else this.passes.delete(sw);
    const entryPrice = table.isCrowded() || table.fib.zones.size > 0 ? FEWEST_ENTRIES : FEWEST_FLOW_MODS;
    // Where entries are dear, a correct part of the table may be worth changing too.
    const damage = entryPrice === FEWEST_FLOW_MODS ? yield* Damage.of(this.rollout, table) : undefined;
    let fits = true;
    for (const root of ROUTE_ROOTS) {
      for (const diff of yield* wholeEdit(this.cheapest, table, root, entryPrice, damage)) {
        // What does not fit is left to the repairs that follow, which can wait for room or shed.
        fits = table.apply(diff) && fits;
        yield;
      }
    }
    // The pass has seen to each lane's run, unless that came later.
    for (const { exempt, putOff } of lanes) if (fits && exempt.to <= putOff.to) exempt.switches[sw] = 1;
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
    const { channel, turn } = this.switches[laggard];
    const isSlow = PATIENCE.slower * channel.profile.rate < this.switches[sw].channel.profile.rate;
    const isStalled = channel.stalled > PATIENCE.seconds + channel.profile.settle;
    return !channel.isTrusted || turn.stuck !== undefined || isStalled || (isSlow && !lane.exempt.switches[laggard]);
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
