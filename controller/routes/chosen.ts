import type { Prefix } from "../ip/prefix.js";
import type { Reading } from "./reading.js";
import { type Attributes, type Source, STATIC_SOURCE } from "./route.js";
import { attributesFor, printedNextHop } from "./text/values.js";

export const NOT_CHOSEN = "left out a route that the router itself does not use";
export const CONDITIONAL = "left out a route that serves only some packets, by their source (from) or their tos";

/** A router's BGP table does not always say which peer a path is from. */
const BGP_TABLE: Source = { name: "BGP table", kind: "bgp", routerId: 0 };

/** Whether a source's path ids say in which order its paths were listed. A running controller adds to a file's names. */
export function isInListedOrder({ kind, name }: Source): boolean {
  return kind !== "bgp" || name.startsWith(BGP_TABLE.name);
}

export interface BgpPath {
  readonly attributes: Attributes;
  readonly weight: number;
  readonly isValid: boolean;
  readonly isBest: boolean;
  readonly isMultipath: boolean;
}

/** Passes on the next hops by which a router forwards a prefix. Where only one may serve, the first with an exit does. */
export function forwardBy(reading: Reading, prefix: Prefix, nextHops: readonly string[]): void {
  if (nextHops.length === 0) reading.note(NOT_CHOSEN);
  [...new Set(nextHops)].forEach((nextHop, pathId) => {
    reading.route({
      time: 0,
      prefix,
      source: STATIC_SOURCE,
      pathId,
      attributes: attributesFor(printedNextHop(nextHop)),
      listed: true,
    });
  });
}

/** Passes on the paths that a router has chosen for a prefix or, if it has marked none, those it could choose. */
export function chooseAmong(reading: Reading, prefix: Prefix, paths: readonly BgpPath[]): void {
  const valid = paths.filter(({ isValid }) => isValid);
  const best = valid.find(({ isBest }) => isBest);
  const heaviest = valid.reduce((most, { weight }) => Math.max(most, weight), 0);
  // The router's choice rests on more than it prints. With equal attributes, the order decides.
  const chosen = best
    ? [best, ...valid.filter((path) => path !== best && (path.isMultipath || path.isBest))].map(
        ({ attributes: { nextHop } }) => ({ ...best.attributes, nextHop }),
      )
    : valid.filter(({ weight }) => weight === heaviest).map(({ attributes }) => attributes);
  if (!best && valid.length > 0) reading.note("no path is marked as the best, so nsfib chooses among the valid ones");
  if (chosen.length < paths.length) reading.note(NOT_CHOSEN, reading.position, paths.length - chosen.length);
  chosen.forEach((attributes, pathId) => {
    reading.route({ time: 0, prefix, source: BGP_TABLE, pathId, attributes, listed: true });
  });
}
