/** Finds what a change of topology asks of one switch. */
import type { Work } from "../support/work.js";
import { isCorrect } from "./repair/territories.js";
import { BULK, type Lane } from "./rollout/lane.js";
import type { Task } from "./rollout/passes.js";
import type { Rollout } from "./rollout/rollout.js";
import type { SwitchTable } from "./table/switch-table.js";

/** It also exempts the switch from the lanes for which its table is right already. */
export function* surveyTask(rollout: Rollout, table: SwitchTable): Work<Task> {
  const { lanes, fib } = rollout;
  const { sw } = table;
  const [edits, needsRelease] = [new Set<Lane>(), new Set<Lane>()];
  for (const lane of lanes[BULK]) {
    const wrong = yield* firstWrongPlace(rollout, table, lane, lane.taken[sw]);
    if (wrong === undefined) {
      lane.exempt.switches[sw] = 1;
      continue;
    }
    edits.add(lane);
    const isSteady =
      lane.steadyHops(sw, wrong) && (yield* firstWrongPlace(rollout, table, lane, lane.exempt.to)) === undefined;
    if (!isSteady) needsRelease.add(lane);
  }
  const hasGain = ({ fec, steady }: Lane): boolean => steady[sw]?.length !== fib.classes.sets[fec][sw].length;
  const gains = lanes[BULK].filter((lane) => needsRelease.has(lane) || hasGain(lane));
  return { edits, needsRelease, gains, entries: fib.entryCount(sw) };
}

/** The first change in a lane, from some place on, that a table does not follow. */
function* firstWrongPlace(rollout: Rollout, table: SwitchTable, lane: Lane, from: number): Work<number | undefined> {
  const { fib } = rollout;
  const { sw } = table;
  const end = lane.nodes.length;
  for (let place = lane.skip(sw, from, end); place < end; place = lane.skip(sw, place + 1, end)) {
    if (place % 1024 === 0) yield;
    if (!rollout.isLive(lane, place)) continue;
    const node = lane.nodes.items[place];
    const allowed = fib.classes.sets[fib.classOf(node)][sw];
    if (!isCorrect(rollout, table, node, allowed, fib.tables.effectiveHop(node, sw))) return place;
  }
  return undefined;
}
