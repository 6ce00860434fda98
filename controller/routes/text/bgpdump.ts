import { parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { DEFAULT_LOCAL_PREF, type RouteSink, type Source } from "../route.js";
import type { LineParser } from "./columns.js";
import { normalNextHop, parseQuantity } from "./values.js";

const ORIGINS = ["IGP", "EGP", "INCOMPLETE"];
const ESTABLISHED = "6";
/** What bgpdump prints for a route that has no next hop. */
const NO_NEXT_HOP = "255.255.255.255";

/** A parser for the output of `bgpdump -m`, if this line is such output. */
export function bgpdumpParser(firstLine: string, sink: RouteSink): LineParser | undefined {
  if (!/^(TABLE_DUMP|BGP4MP)\w*\|/.test(firstLine)) return undefined;
  return (line) => {
    const fields = line.split("|");
    const [type, seconds, kind, peer] = fields;
    const pathIds = Number(type.endsWith("_AP"));
    const needed = { A: 11 + pathIds, B: 11 + pathIds, W: 6 + pathIds, STATE: 7 }[kind];
    if (typeof needed !== "number" || fields.length < needed) {
      throw new InputError(`${quoted(line)} is not a whole line of bgpdump -m`);
    }
    const time = parseQuantity(seconds, "a time in seconds");
    const source: Source = { name: normalNextHop(peer), kind: "bgp", routerId: 0 };
    if (kind === "STATE") {
      if (fields[5] === ESTABLISHED && fields[6] !== ESTABLISHED) sink.sourceDown?.(source, time);
      return undefined;
    }
    const route = {
      time,
      prefix: parsePrefix(fields[5]),
      source,
      pathId: pathIds && parseQuantity(fields[6], "a path id"),
    };
    if (kind === "W") return { ...route, attributes: undefined };
    const [asPath, origin, nextHop, localPref, med] = fields.slice(6 + pathIds);
    // Confederation segments, in round or square brackets, do not count.
    const hops = asPath
      .replace(/[([][^()[\]]*[)\]]/g, "")
      .split(" ")
      .filter(Boolean);
    const attributes = {
      nextHop: nextHop === NO_NEXT_HOP ? "" : normalNextHop(nextHop),
      localPref: parseQuantity(localPref, "a local preference") || DEFAULT_LOCAL_PREF,
      asPathLength: hops.length,
      origin: Math.max(0, ORIGINS.indexOf(origin)),
      med: parseQuantity(med, "a MED"),
      neighbourAs: Number(hops[0]) || 0,
      originatorId: 0,
      clusterListLength: 0,
    };
    return { ...route, attributes };
  };
}
