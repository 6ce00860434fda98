/**
 * Groups the lanes in which each switch has edits to make into *passes*. In one pass a switch follows all of those lanes
 * by one edit of its whole table, so it never takes an entry apart for one exit only to join it again for the next.
 *
 * 1. A switch has one pass, unless switches would then wait for one another in a ring.
 * 2. A ring is broken by the switch that it harms least, which takes what has been released to it in a pass of its own.
 * 3. Every pass waits only for passes that were planned before it, so all of them come to be released.
 */
import { memo, minBy, sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Lane } from "./lane.js";

/** A switch that would need more follows its lanes one by one instead, as they are released. */
const MOST_PASSES = 4;
/** What a second pass has to join again counts for more than what is left to tidying, which can wait. */
const SECOND_PASS = 2;

/** What a change of topology asks of one switch. */
export interface Task {
  /** The lanes in which it has edits to make, and those of them for which it has no steady hops. */
  readonly edits: Set<Lane>;
  readonly needsRelease: ReadonlySet<Lane>;
  /** The lanes that give it other hops than steady ones, and so may make its table smaller once they are released. */
  readonly gains: readonly Lane[];
  readonly entries: number;
}

export interface Pass {
  readonly lanes: readonly Lane[];
  /** The lanes that must have been released first. */
  readonly awaited: readonly Lane[];
}

/** The tasks are used up. */
export function* planPasses(tasks: Map<SwitchId, Task>): Work<Map<SwitchId, Pass[]>> {
  const passes = new Map<SwitchId, Pass[]>();
  const laneByLane = new Set<SwitchId>();
  const changes = (lanes: readonly Lane[]): number => sum(lanes.map(({ live }) => live));
  while (tasks.size > 0) {
    const waiting = new Map<Lane, Set<SwitchId>>();
    const options = [...tasks].flatMap(([sw, { edits, needsRelease, gains, entries }]) => {
      const isHeld = (lane: Lane): boolean => memo(waiting, lane, () => upstreamOfEdits(lane, tasks)).has(sw);
      const lanes = [...edits].filter((lane) => !needsRelease.has(lane) || !isHeld(lane));
      // Parting two lanes costs about as many entries as the lesser has changes.
      const parted = laneByLane.has(sw) ? 0 : Math.min(changes(lanes), changes(gains.filter(isHeld)));
      const harm = ((lanes.length < edits.size ? SECOND_PASS : 1) * parted) / (entries + 1);
      return lanes.length > 0 ? { sw, edits, lanes, awaited: gains.filter((lane) => !isHeld(lane)), harm } : [];
    });
    const harmless = options.filter(({ harm }) => harm === 0);
    const chosen = harmless.length > 0 ? harmless : [minBy(options, ({ harm }) => harm) ?? options[0]];
    for (const { sw, edits, lanes, awaited } of chosen) {
      const count = memo(passes, sw, () => []).push({ lanes, awaited });
      for (const lane of lanes) edits.delete(lane);
      if (edits.size === 0) tasks.delete(sw);
      else if (count === MOST_PASSES) laneByLane.add(sw);
    }
    yield;
  }
  return new Map([...passes].filter(([sw]) => !laneByLane.has(sw)));
}

/** The switches that must wait in a lane for one that still has edits to make in it. */
function upstreamOfEdits(lane: Lane, tasks: ReadonlyMap<SwitchId, Task>): Set<SwitchId> {
  const found = new Set([...tasks].flatMap(([sw, { edits }]) => (edits.has(lane) ? [...lane.upstreamOf(sw)] : [])));
  for (const sw of found) for (const other of lane.upstreamOf(sw)) found.add(other);
  return found;
}
