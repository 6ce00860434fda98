import type { Keeper } from "../../fib/updates/keeper.js";
import { restoreShed, shedToFit } from "../../fib/updates/shedding.js";
import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { loadOrder, Outbox } from "./outbox.js";
import { Rollout, type RolloutTimers } from "./rollout.js";

/** What the scheduler needs to know of a switch's channel. */
export interface Channel {
  /** Whether the switch has confirmed all that was in its outbox. */
  readonly isIdle: boolean;
  /** How many flow-mods it could be sent now, and how many of those it can spare for tidying. */
  readonly budget: { readonly repairs: number; readonly spare: number };
  /** Its outbox has gained edits. */
  wake(): void;
}

const TIDY_STEPS_AT_ONCE = 64;
const LONGEST_RESTORE_WAIT = 60;

/** Decides what each switch is sent next: repairs in rollout order, then tidying on what is left of its rate. */
export class Scheduler {
  readonly rollout: Rollout;
  readonly outboxes: Outbox[];
  /** While a new layout may still make room, a table that is over its capacity is given time. */
  isAwaitingRoom = false;
  private readonly restore: { sw: SwitchId; wait: number }[];
  private nodesAfterSweep = 0;

  constructor(
    private readonly keeper: Keeper,
    private readonly timers: RolloutTimers,
  ) {
    const switches = range(keeper.fib.switches);
    this.rollout = new Rollout(keeper, timers);
    this.outboxes = switches.map((sw) => new Outbox(keeper.fib, sw));
    this.restore = switches.map(() => ({ sw: 0, wait: timers.shed }));
    keeper.editor.onDiff = (sw, diff) => this.outboxes[sw].pushDiff(diff);
  }

  /** Aggregates for switches that hold no entries, and queues their whole tables. */
  *load(switches: readonly number[]): Work {
    const { keeper } = this;
    if (switches.length === 0) return;
    yield* keeper.load(switches);
    for (const sw of switches) if (keeper.isOver(sw)) yield* keeper.shedUnsent(sw);
    const order = yield* loadOrder(keeper.fib);
    for (const sw of switches) this.outboxes[sw].pushEntries(order);
  }

  /** Sets when a switch next tries to route its shed blocks again. */
  restoreAt(sw: SwitchId, time: number): void {
    this.restore[sw] = { sw: time, wait: this.timers.shed };
  }

  /** Fills the outboxes of the idle switches. `channels` has none for a switch that is out of service. */
  *repair(channels: readonly (Channel | undefined)[], now: number): Work {
    const { rollout, outboxes } = this;
    const isFree = (sw: SwitchId): boolean => channels[sw]?.isIdle === true && outboxes[sw].waiting === 0;
    for (let moved = true; moved; ) {
      moved = false;
      // All confirmations count before any switch looks at what it may take.
      for (const [sw, channel] of channels.entries()) {
        if (!channel) rollout.excuse(sw);
        else if (isFree(sw)) rollout.confirm(sw);
      }
      for (const [sw, channel] of channels.entries()) {
        if (!channel || !isFree(sw)) continue;
        const { repairs } = channel.budget;
        if (this.keeper.isOver(sw) && !this.isAwaitingRoom) yield* shedToFit(this.keeper.editor, sw);
        const took = yield* rollout.advance(sw, now, () => outboxes[sw].waiting < repairs);
        if (outboxes[sw].waiting > 0) channel.wake();
        else if (took) {
          rollout.confirm(sw);
          moved = true;
        }
      }
      yield;
    }
    yield* rollout.retire();
  }

  /** Does a little re-aggregation on the switches that have nothing else to do. Returns whether more may be due. */
  *tidy(channels: readonly (Channel | undefined)[], now: number): Work<boolean> {
    const { editor, policy } = this.keeper;
    let isUnfinished = false;
    for (const [sw, channel] of channels.entries()) {
      const outbox = this.outboxes[sw];
      if (!channel?.isIdle || outbox.waiting > 0) continue;
      const { spare } = channel.budget;
      // A switch that waits for room may tidy ahead of its repairs, since that is how it gets some.
      if (spare === 0 || (this.rollout.backlog(sw) > 0 && !editor.isCrowded(sw))) continue;
      const restore = this.restore[sw];
      if (editor.scope.shed[sw].size > 0 && now >= restore.sw) {
        const before = editor.scope.shed[sw].size;
        yield* restoreShed(editor, sw);
        restore.wait =
          editor.scope.shed[sw].size < before ? this.timers.shed : Math.min(LONGEST_RESTORE_WAIT, 2 * restore.wait);
        restore.sw = now + restore.wait;
      }
      let steps = 0;
      while (steps < TIDY_STEPS_AT_ONCE && outbox.waiting < spare && (yield* policy.tidy(sw, now))) yield void steps++;
      isUnfinished ||= steps > 0;
      if (outbox.waiting > 0) channel.wake();
    }
    yield* this.collectGarbage();
    return isUnfinished;
  }

  /** Withdrawn routes and deleted entries leave their nodes behind. */
  private *collectGarbage(): Work {
    const { fib, policy, editor } = this.keeper;
    this.nodesAfterSweep ||= fib.trie.size;
    if (fib.trie.size < 1.25 * this.nodesAfterSweep + 4096) return;
    const held = new Set(policy.remembered());
    for (const nodes of [...this.outboxes.map((outbox) => outbox.nodes()), ...editor.scope.shed])
      for (const node of nodes) held.add(node);
    yield* fib.trie.sweep((node) => held.has(node));
    this.nodesAfterSweep = fib.trie.size;
  }
}
