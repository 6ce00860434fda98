import { NO_ENTRY } from "../fib/hops.js";
import { ALL_ROOTS, type NodeId } from "../fib/trie.js";
import { forEachOf, type Work } from "../support/work.js";
import type { SwitchId } from "../topology/topology.js";
import type { Output } from "./events.js";
import { CheapestEdit } from "./repair/cheapest-edit.js";
import type { Rerouting } from "./rerouting.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchState } from "./switch.js";
import { removePins } from "./table/overtaking.js";

/** A step hands its batches over after this much work, so that no batch waits long for other switches' turns. */
const EFFORT_A_STEP = 32_768;
const EFFORT_A_SLICE = 512;
/** A batch is kept until it is confirmed, so batches shrink when many switches are being filled at once. */
const IN_FLIGHT = { inAll: 48_000, leastBatch: 1600 };

/** Gives each switch that may have something to do its turn, and then the batch that its rate allows. */
export class Scheduler {
  /** By switch: the flow-mods sent since its first table. */
  readonly flowMods: Float64Array;
  /** The switches that have owed an answer for too long. */
  readonly overdue = new Set<SwitchId>();
  /** When a switch that is waiting for its rate or for a read is next due. */
  wakeAt = Infinity;
  /** The work done in this step, and the switch whose turn has been broken off for a yield. */
  private effort = 0;
  private interrupted: SwitchState | undefined;
  private readonly cheapest: CheapestEdit;
  private readonly sleepers = new Map<SwitchId, number>();

  constructor(
    private readonly rollout: Rollout,
    private readonly switches: readonly SwitchState[],
    private readonly rerouting: Rerouting,
  ) {
    this.flowMods = new Float64Array(switches.length);
    this.cheapest = new CheapestEdit(rollout);
  }

  /** A change that has been waiting for room since `shedBefore` has a block shed. */
  *serve(now: number, shedBefore: number, output: Output): Work {
    const { ready } = this.rollout;
    if (now >= this.wakeAt) this.wakeSleepers(now);
    this.effort = 0;
    while (this.interrupted || (ready.size > 0 && this.effort < EFFORT_A_STEP)) {
      const longWork = this.serveSlice(now, shedBefore, output);
      if (longWork) yield* longWork;
      else if (this.interrupted || ready.size > 0) yield;
    }
    if (this.rerouting.isUnderWay) this.rerouting.watch();
  }

  /** Counts the seconds for which each switch has owed an answer. Returns whether the overdue ones are others now. */
  findOverdue(seconds: number, limit: number): boolean {
    const { rollout, switches, overdue } = this;
    // With no switch in touch, the fault is more likely ours.
    const isAnyInTouch = switches.some(({ channel, table }) => table.report?.isTrusted ?? channel.isTrusted);
    let hasChanged = false;
    for (const { sw, channel, table } of switches) {
      const isOverdue = table.report?.isOverdue ?? channel.stalled > limit + channel.profile.settle;
      if (isOverdue !== overdue.has(sw)) {
        overdue[isOverdue ? "add" : "delete"](sw);
        hasChanged = true;
      }
      const isAway = table.isOwn && (channel.state === "disconnected" || channel.state === "unread");
      if (channel.inFlight > 0 || (isAway && isAnyInTouch && rollout.inService[sw] && rollout.backlog(sw) > 0))
        channel.stalled += seconds;
    }
    return hasChanged;
  }

  /** Gives turns for a short while. It stops early at a switch that has work on its whole table, and returns that. */
  private serveSlice(now: number, shedBefore: number, output: Output): Work | undefined {
    const { ready, isIdle } = this.rollout;
    for (const end = this.effort + EFFORT_A_SLICE; this.effort < end && (this.interrupted || ready.size > 0); ) {
      const own = this.interrupted ?? this.switches[ready.shift()];
      const { sw, channel, table, turn } = own;
      if (!this.interrupted) {
        isIdle[sw] = 0;
        this.effort++;
        if (channel.readAt < Infinity) this.readIfDue(own, now, output);
        if (!channel.isFree) continue;
        turn.begin();
        if (table.outbox.length === 0) this.noteDrained(own);
        if (own.outdated.size > 0 && this.mayResend(own)) return this.resend(own);
        if (table.outbox.length === 0 && this.rerouting.hasPassReleased(sw)) {
          this.effort += EFFORT_A_STEP;
          return this.rerouting.makePass(sw);
        }
        if (table.outbox.length === 0 && turn.rewriting === "due") return turn.rewriteTable(this.cheapest, now);
      }
      const pins = table.pins.size;
      this.interrupted = turn.takeChanges(channel.budget, now, shedBefore) ? undefined : own;
      if (this.interrupted) return undefined;
      // A pin is sent and later deleted.
      if (channel.uncounted > 0) channel.uncounted += 2 * (table.pins.size - pins);
      this.effort += turn.effort;
      if (table.outbox.length > 0) this.send(own, now, output);
      else this.noteIdle(own);
    }
    return undefined;
  }

  private readIfDue({ sw, channel }: SwitchState, now: number, output: Output): void {
    if (channel.beginRead(now)) output.notices.push({ type: "read", switch: sw });
    else if (now < channel.readAt) this.sleep(sw, channel.readAt);
  }

  /** The switch has carried out all that it was given. */
  private noteDrained({ table, turn, channel }: SwitchState): void {
    if (table.outbox.firstTable) {
      table.outbox.firstTable = undefined;
      turn.wantedFirst = [];
      turn.sentFirst.clear();
    }
    if (table.reopening.size > 0) table.reopening.clear();
    if (table.pins.size > 0) removePins(table);
    if (table.outbox.length === 0) channel.uncounted = 0;
  }

  /** The switch has nothing to send. */
  private noteIdle({ sw, channel, turn }: SwitchState): void {
    const { rollout } = this;
    if (!channel.isLoaded && rollout.hasCaughtUp(sw)) channel.isLoaded = true;
    if ((turn.stuck || channel.hasTrouble) && rollout.backlog(sw) === 0) {
      turn.stuck = undefined;
      channel.noteCaughtUp();
    }
    rollout.isIdle[sw] = Number(channel.isLoaded && !turn.stuck && !channel.hasTrouble);
  }

  private send({ sw, table, channel, turn }: SwitchState, now: number, output: Output): void {
    let most = channel.allowance(now);
    if (most === 0) {
      this.sleep(sw, channel.allowedAt(now));
      return;
    }
    if (Math.min(most, table.outbox.length) > IN_FLIGHT.leastBatch) {
      const inFlight = this.switches.reduce((total, own) => total + own.channel.inFlight, 0);
      most = Math.min(most, Math.max(IN_FLIGHT.leastBatch, IN_FLIGHT.inAll - inFlight));
    }
    turn.noteBatch();
    const edits = table.outbox.take(most, channel.isAtomic);
    const uncounted = Math.min(edits.length, channel.uncounted);
    channel.uncounted -= uncounted;
    this.flowMods[sw] += edits.length - uncounted;
    output.batches.push({ switch: sw, sequence: channel.send(edits.length, now), edits });
    this.effort += edits.length;
  }

  /** While a first table is being sent, what has gone out of it goes again at once. Otherwise it waits its turn. */
  private mayResend({ table: { outbox } }: SwitchState): boolean {
    return (outbox.firstTable ? outbox.ahead : outbox).length === 0;
  }

  private *resend({ sw, table, outdated, channel }: SwitchState): Work {
    const { outbox, fib } = table;
    const sent = outbox.sent();
    const queue = outbox.firstTable ? outbox.ahead : outbox.rest;
    const again = (node: NodeId): void => {
      const hop = sent.hopAt(node);
      if (hop === NO_ENTRY || !outdated.has(hop)) return;
      queue.push(node, hop, hop);
      channel.uncounted++;
    };
    for (const root of ALL_ROOTS) yield* forEachOf(yield* fib.trie.preorder(root), again);
    outdated.clear();
    this.rollout.ready.add(sw);
  }

  private sleep(sw: SwitchId, until: number): void {
    this.sleepers.set(sw, until);
    this.wakeAt = Math.min(this.wakeAt, until);
  }

  private wakeSleepers(now: number): void {
    this.wakeAt = Infinity;
    for (const [sw, until] of this.sleepers) {
      if (until > now) this.wakeAt = Math.min(this.wakeAt, until);
      else if (this.sleepers.delete(sw)) this.rollout.ready.add(sw);
    }
  }
}
