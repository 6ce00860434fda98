import type { Work } from "../support/work.js";
import { copyEntries, differences, limitShown, loadTables } from "./adoption.js";
import type { Auditor } from "./auditor.js";
import type { CapacityPlanner } from "./capacity.js";
import type { Notice } from "./events.js";
import type { Intake, SetsBefore } from "./intake.js";
import type { Policy } from "./repair/policy.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchState } from "./switch.js";
import { shedAround } from "./table/shedding.js";
import type { Upkeep } from "./upkeep.js";

export interface AdopterParts {
  readonly rollout: Rollout;
  readonly policy: Policy;
  readonly intake: Intake;
  readonly capacity: CapacityPlanner;
  readonly upkeep: Upkeep;
  readonly auditor: Auditor;
}

/** Takes over what switches were found to hold. Every start, reconnect, refusal and audit comes through here. */
export class Adopter {
  /** Only for a follower, which may not add tunnels itself: the exits to which those in its switches lead. */
  strayTunnels: Set<number> | undefined;

  constructor(private readonly parts: AdopterParts) {}

  /**
   * A switch that holds just what it was sent goes on where it was. Returns the others, whose tables have been copied
   * in and must be reconciled.
   */
  *takeReadBacks(switches: readonly SwitchState[], now: number, notices: Notice[]): Work<SwitchState[]> {
    const { capacity, upkeep, rollout } = this.parts;
    const { trie } = rollout.fib;
    const copied: SwitchState[] = [];
    for (const own of switches) {
      const { sw, table, channel } = own;
      const { readBack, refusal } = channel;
      if (!readBack) continue;
      const isTrusted = channel.isKnown && (refusal?.kind ?? "other") === "other";
      const isAsSent = isTrusted && (yield* differences(table, readBack.entries)).count === 0;
      if (!isAsSent) for (const exit of yield* copyEntries(own, readBack)) this.noteTunnels(exit);
      const shown = refusal?.kind === "full" ? { limit: refusal.limit, size: limitShown(table, refusal) } : undefined;
      if (shown) notices.push({ type: "limit", switch: sw, ...shown });
      if (capacity.setLimits(table, readBack.limits, shown && { [shown.limit]: shown.size })) capacity.request(now);
      if (refusal?.kind === "entry") {
        const node = trie.insert(refusal.place.prefix, refusal.place.root);
        shedAround(table, trie.parentOf(node) || node);
        upkeep.noteRefusedEntry(own, now);
      }
      if (isAsSent) this.resume(own, now, notices);
      else copied.push(own);
    }
    return copied;
  }

  /**
   * Puts in line whatever is wrong in the copied tables or has new hops, and fills the blank ones. A switch that returns
   * to service is filled before the new hops are entered: nobody sends through it yet, so it need not wait for anybody.
   */
  *reconcile(
    copied: readonly SwitchState[],
    returning: readonly SwitchState[],
    setsBefore: SetsBefore | undefined,
    now: number,
    notices: Notice[],
  ): Work {
    const { rollout, policy, intake, upkeep } = this.parts;
    const blank = copied.filter(({ sw, channel }) => rollout.fib.tables.size(sw) === 0 && !channel.refusal);
    const [filledFirst, filledLast] = [true, false].map((is) => blank.filter((own) => returning.includes(own) === is));
    yield* intake.changedClasses(now);
    for (const own of copied) if (!blank.includes(own)) yield* intake.adoptedTable(own.table);
    yield* loadTables(rollout, policy, filledFirst);
    if (setsBefore) yield* rollout.enterRerouted(intake.changedHops(setsBefore));
    yield* loadTables(rollout, policy, filledLast);
    for (const own of copied) {
      rollout.rewind(own.sw);
      own.channel.isLoaded = false;
      this.resume(own, now, notices);
    }
    upkeep.request(policy.isEager);
  }

  private noteTunnels(exit: number): void {
    if (this.strayTunnels) this.strayTunnels.add(exit);
    else this.parts.rollout.fib.addTunnels(exit);
  }

  private resume({ sw, channel }: SwitchState, now: number, notices: Notice[]): void {
    this.parts.auditor.noteRead(channel, now);
    channel.adopt();
    this.parts.rollout.ready.add(sw);
    notices.push({ type: "adopted", switch: sw });
  }
}
