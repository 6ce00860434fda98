/** What a member says of its own switches, and what it makes of the others' word. */
import type { Fib } from "../../fib/fib.js";
import type { Prefix } from "../../ip/prefix.js";
import type { SwitchId } from "../../topology/topology.js";
import type { CapacityPlanner } from "../capacity.js";
import { holdsWholeTable, isAtRest, isHeldUp, type SwitchState } from "../switch.js";
import type { SwitchReport } from "./messages.js";

export class Reports {
  /** By switch: what was last said of it, in short. */
  private said: { urgent: string; entries: number }[] = [];

  constructor(
    private readonly fib: Fib,
    private readonly capacity: CapacityPlanner,
    private readonly overdue: ReadonlySet<SwitchId>,
  ) {}

  /** Has all be said again, for a member that has heard nothing yet. */
  forgetSaid(): void {
    this.said = [];
  }

  /** A table's size alone is news only at a tick, unless the leader is waiting for room. */
  news(switches: readonly SwitchState[], isTick: boolean): SwitchReport[] {
    const { said, capacity } = this;
    return switches.flatMap((own) => {
      const { sw, table, channel, turn } = own;
      const blocks = table.isShedding ? table.shedBlocks() : [];
      const flags = {
        isAtomic: channel.isAtomic,
        isTrusted: channel.isTrusted,
        isLoading: table.outbox.firstTable !== undefined,
        isWhole: holdsWholeTable(own),
        isAtRest: isAtRest(own),
        isStuck: turn.stuck !== undefined,
        isHeldUp: isHeldUp(own),
        isOverdue: this.overdue.has(sw),
      };
      const { total, ipv4, ipv6 } = table.capacity;
      const urgent = `${Object.values(flags).map(Number)} ${table.fixedSlots} ${total} ${ipv4} ${ipv6} ${blocks}`;
      const isSizeNews = (isTick || capacity.isBusy || flags.isAtRest) && table.entries !== said[sw]?.entries;
      if (urgent === said[sw]?.urgent && !isSizeNews) return [];
      said[sw] = { urgent, entries: table.entries };
      const usage = table.usage();
      return {
        switch: sw,
        ipv4: usage.ipv4,
        ipv6: usage.ipv6,
        fixedSlots: table.fixedSlots,
        capacity: table.capacity,
        limits: capacity.reported[sw],
        dropped: blocks.map((node): Prefix => this.fib.trie.prefixOf(node)),
        ...flags,
      };
    });
  }

  take({ table }: SwitchState, report: SwitchReport, now: number): void {
    table.report = report;
    table.fixedSlots = report.fixedSlots;
    table.shed.clear();
    for (const block of report.dropped) table.shed.add(this.fib.trie.insert(block));
    // What a switch has shown its owner is kept for the next owner.
    if (report.isTrusted && this.capacity.setLimits(table, report.limits, report.capacity)) this.capacity.request(now);
  }
}
