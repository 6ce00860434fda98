import type { Engine } from "../../engine/engine.js";
import type { SwitchTable } from "../../engine/table/switch-table.js";
import type { OverflowSummary } from "../../fib/overflow/loss.js";
import { formatPrefix } from "../../ip/text.js";
import { grouped } from "../../support/format.js";
import { hasRoles } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";

const NAMED_BLOCKS = 5;

/** Finding the first few of a full table's drops takes a while, so they are kept until their number or the summary is new. */
const namedDrops = new WeakMap<SwitchTable, { count: number; summary: OverflowSummary; names: string[] }>();

function describeDrops(table: SwitchTable, summary: OverflowSummary): string {
  const { fib, sw } = table;
  const count = fib.dropCounts[sw];
  const known = namedDrops.get(table);
  if (known?.count !== count || known.summary !== summary) {
    const names: string[] = [];
    for (const prefix of fib.droppedBy(sw)) if (names.push(formatPrefix(prefix)) === NAMED_BLOCKS) break;
    namedDrops.set(table, { count, summary, names });
  }
  const shed = table.shedBlocks().map((node) => formatPrefix(fib.trie.prefixOf(node)));
  const named = [...shed, ...(namedDrops.get(table)?.names ?? [])].slice(0, NAMED_BLOCKS);
  const more = shed.length + count - named.length;
  const hasTransit = fib.topology.exits.some(({ role }) => role === "transit");
  const cure =
    hasTransit && fib.classes.routing.unrouted !== "transit" ? ", though unrouted: transit may make some" : "";
  const cause = count > 0 ? `; no other path of theirs has room${cure}` : "";
  return `${named.join(", ")}${more > 0 ? ` and ${grouped(more)} more` : ""}${cause}`;
}

/** Raises and clears the alarms that follow from the engine's state. */
export function reportEngine(
  { fib, switches, scheduler, capacity, overflow, rollout }: Engine,
  alarms: Alarms,
  overdueAfter: number,
): void {
  // Roles say that the operator expects traffic to be diverted.
  const isAsPlanned = fib.isOverflowing && !fib.isDropping && hasRoles(fib.topology);
  const diverting = overflow.summary.divertedRoutes > 0 ? ", so some routes are diverted to other paths" : "";
  alarms.set(
    "capacity",
    "network",
    capacity.fit?.fits === false &&
      !isAsPlanned &&
      `no layout fits the switches' capacities within the bounds${diverting}; run nsfib plan to see what would`,
  );
  for (const { sw, table } of switches) {
    const { name } = fib.topology.switches[sw];
    alarms.set(
      "shedding",
      name,
      rollout.inService[sw] &&
        table.isDropping &&
        `${name} cannot hold its table and drops ${describeDrops(table, overflow.summary)}`,
    );
    alarms.set(
      "overfull",
      name,
      rollout.inService[sw] &&
        table.isOver &&
        `${name} holds more than its capacity, and will shed unless room is made`,
    );
    alarms.set(
      "overdue",
      name,
      scheduler.overdue.has(sw) &&
        table.isOwn &&
        `${name} has confirmed nothing for ${overdueAfter} s, and is used only where there is no other way`,
    );
  }
}
