import type { Rib } from "./rib.js";
import { type RouteEvent, STATIC_SOURCE } from "./route.js";

/** Plays a recorded update. A plain route is a choice already made, so it replaces a peer's paths, and a peer's news replaces it. */
export function applyUpdate(rib: Rib, event: RouteEvent, paths = rib.pathsOf(event.prefix)): void {
  for (const { source, pathId } of paths) {
    const isRecorded = source.kind === "static" || source.kind === "bgp";
    if (isRecorded && [event.source, source].includes(STATIC_SOURCE)) rib.withdraw(event.prefix, source, pathId);
  }
  rib.apply(event);
}
