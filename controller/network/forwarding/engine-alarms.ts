import type { Engine } from "../../engine/engine.js";
import { formatPrefix } from "../../ip/text.js";
import type { Alarms } from "../alarms.js";

const NAMED_BLOCKS = 5;

/** Raises and clears the alarms that follow from the engine's state. */
export function reportEngine(
  { fib, switches, scheduler, capacity, rollout }: Engine,
  alarms: Alarms,
  overdueAfter: number,
): void {
  alarms.set(
    "capacity",
    "network",
    capacity.fit?.fits === false &&
      "no layout fits the switches' capacities within the bounds; run nsfib plan to see what would",
  );
  for (const { sw, table } of switches) {
    const { name } = fib.topology.switches[sw];
    const blocks = rollout.inService[sw] && table.isDropping ? table.droppedBlocks() : [];
    const named = blocks.slice(0, NAMED_BLOCKS).map((node) => formatPrefix(fib.trie.prefixOf(node)));
    const more = blocks.length > NAMED_BLOCKS ? ` and ${blocks.length - NAMED_BLOCKS} more` : "";
    alarms.set(
      "shedding",
      name,
      blocks.length > 0 && `${name} cannot hold its table and drops ${named.join(", ")}${more}`,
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
