import { NO_ENTRY } from "../../fib/hops.js";
import { forEachOf, type Work } from "../../support/work.js";
import type { Notice } from "../events.js";
import type { EngineParts } from "../executor.js";
import type { SwitchState } from "../switch.js";
import type { Owners } from "./messages.js";

/** Which switches this member computes. One that it gains is read back and adopted, like one that has reconnected. */
export class Ownership {
  owners: Owners = [];
  own: readonly SwitchState[] = [];

  constructor(
    private readonly member: string,
    private readonly parts: EngineParts,
  ) {
    for (const { table } of parts.switches) table.isOwn = false;
  }

  *set(owners: Owners, now: number, notices: Notice[]): Work {
    const { switches, rerouting, rollout } = this.parts;
    const before = this.owners;
    const isKept = ({ sw }: SwitchState): boolean => owners[sw]?.generation === before[sw]?.generation;
    // The passes were planned for switches that would go on where they were.
    if (!switches.every(isKept)) rerouting.giveUpAll();
    // Under a new generation a switch may have had another owner meanwhile, even if it is ours again.
    yield* this.release(
      this.own.filter((own) => !isKept(own)),
      now,
    );
    for (const own of switches.filter((other) => !isKept(other))) {
      const { sw, table, channel } = own;
      table.isOwn = owners[sw]?.member === this.member;
      // Until its new owner has spoken, only its size is known.
      const doubts = { isTrusted: false, isAtRest: false, isHeldUp: true };
      table.report = table.isOwn ? undefined : table.report && { ...table.report, ...doubts };
      if (!table.isOwn) continue;
      table.shed.clear();
      channel.awaitsRate = true;
      rollout.isIdle[sw] = 0;
    }
    this.owners = owners;
    this.own = switches.filter(({ table }) => table.isOwn);
    notices.push({ type: "owners", owners });
  }

  private *release(lost: readonly SwitchState[], now: number): Work {
    const { rollout, scheduler, policy } = this.parts;
    const { fib } = rollout;
    for (const { sw, table, channel, turn, outdated } of lost) {
      channel.disconnect(now);
      channel.forget();
      channel.isPaused = false;
      turn.reset();
      for (const own of [table.outbox, table.shed, table.reopening, table.pins, outdated]) own.clear();
      scheduler.overdue.delete(sw);
      rollout.disown(sw);
    }
    if (lost.every(({ sw }) => fib.tables.size(sw) === 0)) return;
    yield* forEachOf(yield* fib.occupiedNodes(true), (node) => {
      for (const { sw } of lost) fib.tables.set(node, sw, NO_ENTRY);
    });
    for (const { table } of lost) policy.noteTable(table, false);
  }
}
