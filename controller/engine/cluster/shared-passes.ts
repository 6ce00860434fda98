/**
 * Passes are free of rings only if they are planned together. So after a change of hops each member surveys its own
 * switches and puts their lanes off, the leader plans the passes of all, and each member then makes its own.
 */
import { memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { BULK, type Lane } from "../rollout/lane.js";
import { type Pass, planPasses, type Task } from "../rollout/passes.js";
import type { Rollout } from "../rollout/rollout.js";
import { keyOf } from "./claims.js";
import type { SharedPasses, SharedTask } from "./messages.js";

/** Turns keys into this member's bulk lanes. It may have none for some, which then play no part. */
function lanesByKey(rollout: Rollout): (keys: readonly string[]) => Lane[] {
  const byKey = new Map<string, Lane[]>();
  for (const lane of rollout.lanes[BULK]) memo(byKey, keyOf(rollout, lane), () => []).push(lane);
  return (keys) => keys.flatMap((key) => byKey.get(key) ?? []);
}

function keysByLane(rollout: Rollout): (lanes: Iterable<Lane>) => string[] {
  const keys = new Map<Lane, string>();
  return (lanes) => [...new Set([...lanes].map((lane) => memo(keys, lane, () => keyOf(rollout, lane))))];
}

export function shareTasks(rollout: Rollout, tasks: ReadonlyMap<SwitchId, Task>): SharedTask[] {
  const keys = keysByLane(rollout);
  return [...tasks].map(([sw, { edits, needsRelease, gains, entries }]) => ({
    switch: sw,
    edits: keys(edits),
    needsRelease: keys(needsRelease),
    gains: keys(gains),
    entries,
  }));
}

export function* planSharedPasses(rollout: Rollout, shared: readonly SharedTask[]): Work<SharedPasses> {
  const [lanes, keys] = [lanesByKey(rollout), keysByLane(rollout)];
  const tasks = new Map<SwitchId, Task>();
  for (const own of shared) {
    const [edits, needsRelease] = [new Set(lanes(own.edits)), new Set(lanes(own.needsRelease))];
    if (edits.size > 0) tasks.set(own.switch, { edits, needsRelease, gains: lanes(own.gains), entries: own.entries });
  }
  const share = (pass: Pass) => ({ lanes: keys(pass.lanes), awaited: keys(pass.awaited) });
  return new Map([...(yield* planPasses(tasks))].map(([sw, passes]) => [sw, passes.map(share)]));
}

export function ownPasses(rollout: Rollout, shared: SharedPasses): Map<SwitchId, Pass[]> {
  const lanes = lanesByKey(rollout);
  return new Map(
    [...shared].map(([sw, passes]) => [
      sw,
      passes.map((pass) => ({ lanes: lanes(pass.lanes), awaited: lanes(pass.awaited) })),
    ]),
  );
}
