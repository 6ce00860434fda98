import { makePrefix } from "../../ip/prefix.js";
import { parsePrefix } from "../../ip/text.js";
import { InputError } from "../../support/errors.js";
import { BLACKHOLE, plainAttributes, type RouteEvent, STATIC_SOURCE } from "../route.js";
import type { LineParser } from "./columns.js";
import { normalNextHop, parseQuantity } from "./values.js";

const REJECTING = ["blackhole", "unreachable", "prohibit"];
const NOT_FORWARDED = ["local", "broadcast", "multicast", "anycast", "throw", "cache"];

/** One route as iproute2 describes it. */
export interface KernelRoute {
  readonly type?: string;
  readonly destination: string;
  readonly gateway?: string;
  readonly device?: string;
  readonly metric: number;
}

/** Of a prefix's several routes the lowest metric wins, and then the first. */
export function kernelRouteEvent(
  { type, destination, gateway, device, metric }: KernelRoute,
  ordinal: number,
): RouteEvent | undefined {
  if (type && NOT_FORWARDED.includes(type)) return undefined;
  const nextHop = type && REJECTING.includes(type) ? BLACKHOLE : normalNextHop(gateway ?? device ?? "");
  const prefix =
    destination === "default" ? makePrefix(gateway?.includes(":") ? 6 : 4, 0, 0) : parsePrefix(destination);
  return {
    time: 0,
    prefix,
    source: STATIC_SOURCE,
    pathId: ordinal,
    attributes: { ...plainAttributes(nextHop), med: metric },
  };
}

/** A parser for the output of `ip route` and `ip -6 route`, if this line is such output. */
export function ipRouteParser(firstLine: string): LineParser | undefined {
  const address = String.raw`(default|[\da-f]*[.:][\da-f.:/]+)`;
  const pattern = new RegExp(
    `^(${address} +(via|dev|proto|metric|nhid|from) |(${REJECTING.join("|")}) ${address}|default *$)`,
    "i",
  );
  if (!pattern.test(firstLine.replace(/\s/g, " "))) return undefined;
  let ordinal = 0;
  let multipath: KernelRoute | undefined;
  return (line) => {
    const words = line.trim().split(/\s+/);
    const after = (keyword: string): string | undefined => {
      const at = words.indexOf(keyword);
      return at < 0 ? undefined : words[at + (/^inet6?$/.test(words[at + 1]) ? 2 : 1)];
    };
    const hop = { gateway: after("via"), device: after("dev") };
    if (words[0] === "nexthop") {
      if (!multipath) throw new InputError("a nexthop line has no route above it");
      return kernelRouteEvent({ ...multipath, ...hop }, ordinal++);
    }
    const type = [...REJECTING, ...NOT_FORWARDED, "unicast"].includes(words[0]) ? words[0] : undefined;
    const named = words[type ? 1 : 0] ?? "";
    // Only IPv6 routes carry a router preference.
    const destination = named === "default" && words.includes("pref") ? "::/0" : named;
    multipath = { type, destination, metric: parseQuantity(after("metric") ?? "0", "a metric"), ...hop };
    if (type || hop.gateway || hop.device) return kernelRouteEvent(multipath, ordinal++);
    if (destination !== "default") parsePrefix(destination);
    return undefined;
  };
}
