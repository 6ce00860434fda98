import type { Notice } from "../engine/events.js";
import { formatPrefix } from "../ip/text.js";
import type { Alarm } from "../network/alarms.js";
import type { LinkState } from "../network/fabric/links.js";
import type { PeerStatus } from "../routes/live-peer.js";
import { BLACKHOLE } from "../routes/route.js";
import { statedExit, type Topology } from "../topology/topology.js";

/** What a running controller reports as it happens. */
export type ControllerEvent =
  /** A route's exit has changed. `exit` is absent when the prefix is no longer routed; `exits` is as in a route's view. */
  | { readonly type: "route"; readonly prefix: string; readonly exit?: string; readonly exits?: string[] }
  /** So many routes changed at once that these got no event of their own. */
  | { readonly type: "routesSkipped"; readonly count: number }
  | { readonly type: "link"; readonly link: string; readonly state: LinkState }
  | { readonly type: "switch"; readonly switch: string; readonly connected: boolean; readonly reason?: string }
  | { readonly type: "peer"; readonly peer: PeerStatus }
  | { readonly type: "alarm"; readonly alarm: Alarm; readonly active: boolean }
  | { readonly type: "reconfigured" };

/** An adjacency goes by the name of the exit that it is on. */
export function targetName(topology: Topology, target: number): string {
  return topology.exits[statedExit(topology, target)]?.name ?? BLACKHOLE;
}

export function targetNames(topology: Topology, targets: readonly number[]): string[] {
  return [...new Set(targets.map((target) => targetName(topology, target)))];
}

export function routeEvent(
  topology: Topology,
  { prefix, target, targets }: Notice & { type: "route" },
): ControllerEvent {
  return {
    type: "route",
    prefix: formatPrefix(prefix),
    exit: target === undefined ? undefined : targetName(topology, target),
    ...(targets && { exits: targetNames(topology, targets) }),
  };
}
