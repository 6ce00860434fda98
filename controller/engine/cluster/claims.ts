/**
 * Carries the rollout's rule across members. A member *claims* that its switches have confirmed all changes up to a
 * version but for some arrears, and the others move those switches' cursors in their own lanes to match.
 *
 * 1. A claim speaks of the classes as they were at its version, so it is heard only by a member that has come that far.
 * 2. A place is confirmed if the claim is no older than its span, and no arrears of the same hop graph meet that span.
 *    Its addresses then have the same class for both members, and had their latest change within both spans.
 * 3. Arrears hold up only their own hop graph, which has no ring. So members never wait for one another for good.
 */
import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Lane } from "../rollout/lane.js";
import type { Rollout } from "../rollout/rollout.js";
import type { Arrears, Owners, Progress } from "./messages.js";

/** The same on every member for the lanes that hold one class's changes. */
export function keyOf(rollout: Rollout, lane: Lane): string {
  const { target, exits, ends, zone, treatment } = rollout.fib.classes.all[rollout.laneClassOf(lane.fec)];
  return `${target < 0 ? target : exits} ${ends} ${zone.points} ${treatment}`;
}

export function arrearsOf(rollout: Rollout, switches: readonly SwitchId[]): Arrears[] {
  return rollout.lanes.flat().flatMap((lane) => {
    const { confirmed, retired, nodes, spans } = lane;
    spans.seal();
    const since = switches.map((sw) => {
      const place = Math.max(confirmed[sw], retired);
      return place < nodes.length ? spans.sinceAt(place) : Infinity;
    });
    return since.some(Number.isFinite) ? { key: keyOf(rollout, lane), since, until: spans.until } : [];
  });
}

/** Moves the cursors of the switches that each claim's member still owns. */
export function followClaims(rollout: Rollout, claims: Iterable<Progress>, owners: Owners): void {
  const lanes = rollout.lanes.flat().map((lane) => ({ lane, key: keyOf(rollout, lane) }));
  for (const { member, version, switches, arrears } of lanes.length > 0 ? claims : []) {
    const byKey = new Map<string, Arrears[]>();
    for (const own of arrears) memo(byKey, own.key, () => []).push(own);
    for (const { lane, key } of lanes) {
      const [known, owed] = [lane.spans.placesUpTo(version), byKey.get(key) ?? []];
      for (const [index, sw] of switches.entries()) {
        const from = Math.max(lane.confirmed[sw], lane.retired);
        if (lane.confirmed[sw] >= known || owners[sw]?.member !== member) continue;
        let place = known;
        for (const { since, until } of owed)
          if (since[index] < Infinity) place = Math.min(place, lane.spans.firstMeeting(from, since[index], until));
        if (place > lane.confirmed[sw]) rollout.confirmUpTo(lane, sw, place);
      }
    }
  }
}
