/** The flows of the last table, and the groups through which they send. */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import type { Flow, Group } from "../../../switch-driver/openflow/flows.js";
import type { Match } from "../../../switch-driver/openflow/match.js";
import { apply, bucket, fixedFlow } from "./actions.js";
import type { Site } from "./pipeline.js";

/** A fixed flow, with the groups through which it sends, if any. */
export interface Fixture extends Flow {
  readonly groups?: readonly Group[];
}

/** One way out, which works for as long as its port is up. */
export interface Way {
  readonly port: number;
  readonly actions: Action[];
}

export function deliveryFlow({ abilities }: Site, priority: number, match: Match, actions: Action[] = []): Flow {
  return fixedFlow(abilities.tables.delivery, priority, match, ...(actions.length > 0 ? [apply(...actions)] : []));
}

/** Without a way it drops. An indirect group must have one bucket even then. */
export function groupOver(id: number, ways: readonly Way[], failsOver: boolean): Group {
  return failsOver
    ? { id, kind: "fastFailover", buckets: ways.map(({ actions, port }) => bucket(actions, port)) }
    : { id, kind: "indirect", buckets: [bucket(ways[0]?.actions ?? [])] };
}

export function sendingFlow(
  site: Site,
  priority: number,
  match: Match,
  id: number,
  ways: Way[],
  failsOver: boolean,
): Fixture {
  if (!site.abilities.groups) return deliveryFlow(site, priority, match, ways[0]?.actions);
  return { ...deliveryFlow(site, priority, match, [{ type: "group", id }]), groups: [groupOver(id, ways, failsOver)] };
}
