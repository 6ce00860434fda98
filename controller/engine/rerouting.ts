/**
 * After a change of topology the routes of many exits move at once. Followed lane by lane, that costs a switch many times
 * its table. So a switch *puts off* the bulk lanes in which it has edits to make, until they have all been released to
 * it, and then makes one cheapest edit of its whole table. That is never more than its entries before plus after.
 *
 * Putting off only ever delays, so the order across switches holds. Urgent changes are not put off.
 */
import { ROUTE_ROOTS } from "../fib/trie.js";
import { minBy } from "../support/arrays.js";
import type { Work } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";
import { CheapestEdit, FEWEST_ENTRIES, FEWEST_FLOW_MODS } from "./repair/cheapest-edit.js";
import { isCorrect } from "./repair/territories.js";
import { wholeEdit } from "./repair/whole-edit.js";
import { BULK, type Lane } from "./rollout/lane.js";
import { type Pass, planPasses, type Task } from "./rollout/passes.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchState } from "./switch.js";

/** Nothing is put off for a switch that has owed an answer for more seconds than this, or is this many times slower. */
const PATIENCE = { seconds: 2, slower: 4 };

type Need = "release" | "steady hops";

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
      const task = yield* this.taskOf(sw);
      if (task.edits.size > 0) tasks.set(sw, task);
    }
    this.passes = yield* planPasses(tasks);
    for (const lane of rollout.lanes[BULK]) lane.putOff.to = lane.nodes.length;
    for (const [sw, passes] of this.passes)
      for (const lane of passes.flatMap(({ lanes }) => lanes)) lane.putOff.switches[sw] = 1;
  }

  /** Makes the passes that have been released. */
  *run(): Work {
    const { rollout } = this;
    for (const [sw, passes] of this.passes) {
      const { table, channel } = this.switches[sw];
      const awaited = passes[0].awaited.filter((lane) => rollout.released(lane, sw) < lane.putOff.to);
      if (table.isDropping || !channel.isTrusted || awaited.some((lane) => this.isHeldUp(sw, lane))) this.giveUp(sw);
      else if (awaited.length === 0 && channel.isFree && table.outbox.length === 0) yield* this.makePass(sw, passes);
    }
  }

  private *makePass(sw: SwitchId, passes: Pass[]): Work {
    const { table } = this.switches[sw];
    const [{ lanes }] = passes.splice(0, 1);
    this.resume(sw, lanes);
    if (passes.length === 0) this.passes.delete(sw);
    const entryPrice = table.isCrowded() || table.fib.zones.size > 0 ? FEWEST_ENTRIES : FEWEST_FLOW_MODS;
    let fits = true;
    for (const root of ROUTE_ROOTS) {
      for (const diff of yield* wholeEdit(this.cheapest, table, root, entryPrice)) {
        // What does not fit is left to the repairs that follow, which can wait for room or shed.
        fits = table.apply(diff) && fits;
        yield;
      }
    }
    for (const { exempt, putOff } of lanes) if (fits && exempt.to <= putOff.to) exempt.switches[sw] = 1;
  }

  private *taskOf(sw: SwitchId): Work<Task> {
    const { lanes, fib } = this.rollout;
    const [edits, needsRelease] = [new Set<Lane>(), new Set<Lane>()];
    for (const lane of lanes[BULK]) {
      const need = yield* this.needOf(sw, lane);
      if (need) edits.add(lane);
      if (need === "release") needsRelease.add(lane);
    }
    const hasGain = ({ fec, steady }: Lane): boolean => steady[sw]?.length !== fib.classes.sets[fec][sw].length;
    const gains = lanes[BULK].filter((lane) => needsRelease.has(lane) || hasGain(lane));
    return { edits, needsRelease, gains, entries: fib.entryCount(sw) };
  }

  /** What a switch needs to follow a lane. If its table is right already, it need not look again. */
  private *needOf(sw: SwitchId, lane: Lane): Work<Need | undefined> {
    const { rollout } = this;
    const { fib } = rollout;
    const { table } = this.switches[sw];
    const end = lane.nodes.length;
    let need: Need | undefined;
    for (let place = lane.skip(sw, lane.taken[sw], end); place < end; place = lane.skip(sw, place + 1, end)) {
      if (place % 1024 === 0) yield;
      if (!rollout.isLive(lane, place)) continue;
      const node = lane.nodes.items[place];
      const allowed = fib.classes.sets[fib.classOf(node)][sw];
      if (isCorrect(rollout, table, node, allowed, fib.tables.effectiveHop(node, sw))) continue;
      if (!lane.steadyHops(sw, place)) return "release";
      need = "steady hops";
      place = lane.exempt.to - 1;
    }
    if (!need) lane.exempt.switches[sw] = 1;
    return need;
  }

  /** Whether the switch that is furthest behind, downstream of this one, is not worth waiting for. */
  private isHeldUp(sw: SwitchId, lane: Lane): boolean {
    let last = sw;
    while (last === sw || this.rollout.released(lane, last) <= lane.confirmed[last]) {
      const next = minBy(lane.downstreamOf(last), (other) => lane.confirmed[other]);
      if (next === undefined) break;
      last = next;
    }
    const { channel, turn } = this.switches[last];
    const isSlow = PATIENCE.slower * channel.profile.rate < this.switches[sw].channel.profile.rate;
    const isStalled = channel.stalled > PATIENCE.seconds + channel.profile.settle;
    return !channel.isTrusted || turn.stuck !== undefined || isStalled || (isSlow && !lane.exempt.switches[last]);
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
