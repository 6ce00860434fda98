/** How the lines of a table's file go into a RIB, where a prefix may stand once, or once for each of its exits. */
import { formatPrefix } from "../ip/text.js";
import { InputError } from "../support/errors.js";
import { hold } from "./reading.js";
import type { Rib } from "./rib.js";
import { type Attributes, DISCARD_NAMES, type RouteEvent, STATIC_SOURCE } from "./route.js";

/** Whether a prefix has one exit for the whole network, or keeps all that are equally good. */
export const EXIT_RULES = ["one", "nearest"] as const;
export type ExitRule = (typeof EXIT_RULES)[number];

/** The path ids of a prefix's further lines start here, above those that any reader gives. */
const FIRST_REPEAT = 2 ** 30;

const isExit = (nextHop: string): boolean => nextHop !== "" && !DISCARD_NAMES.includes(nextHop);

/** A plain update among the routes stands for all the lines above it. */
export function dropRepeats(rib: Rib, update: RouteEvent): void {
  if (update.source !== STATIC_SOURCE || update.pathId !== 0) return;
  for (const { pathId } of rib.pathsFrom(update.prefix, update.source))
    if (pathId >= FIRST_REPEAT) rib.withdraw(update.prefix, update.source, pathId);
}

export function addListed(rib: Rib, line: RouteEvent, attributes: Attributes, rule: ExitRule): void {
  const { prefix, source, pathId } = line;
  const before = rib.announce(prefix, source, pathId, attributes);
  if (!before || before.nextHop === attributes.nextHop) return;
  const conflict = `${formatPrefix(prefix)} goes to ${attributes.nextHop} here, but to ${before.nextHop} above`;
  if (!isExit(before.nextHop) || !isExit(attributes.nextHop)) throw new InputError(conflict);
  if (rule === "one") throw new InputError(`${conflict}; to use both, give --exits nearest or set exits: nearest`);
  rib.announce(prefix, source, pathId, before);
  const nextHops = rib.pathsFrom(prefix, source).map((path) => path.attributes.nextHop);
  if (nextHops.includes(attributes.nextHop)) return;
  hold(nextHops, attributes.nextHop);
  rib.announce(prefix, source, FIRST_REPEAT + nextHops.length, attributes);
  rib.repeated ??= prefix;
}
