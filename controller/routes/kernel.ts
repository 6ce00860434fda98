import { type Family, makePrefix } from "../ip/prefix.js";
import { looksLikeAddress, parsePrefix } from "../ip/text.js";
import { InputError, quoted } from "../support/errors.js";
import { CONDITIONAL } from "./chosen.js";
import type { Reading } from "./reading.js";
import { BLACKHOLE, STATIC_SOURCE } from "./route.js";
import { attributesFor, printedNextHop, wordsOf } from "./text/values.js";

/** In the order of their numbers, which `ip -Numeric` prints. */
export const ROUTE_TYPES =
  "none unicast local broadcast anycast multicast blackhole unreachable prohibit throw nat xresolve".split(" ");
const DISCARDING = ["blackhole", "unreachable", "prohibit", "throw"];
const TO_THE_HOST = ["local", "broadcast", "anycast", "multicast"];
const PREFERENCES = ["high", "medium", "low"];
const IPV6_METRIC = 1024;
const MOST_UNDECIDED = 1000;
/** That of the entry with which the kernel answers when IPv6 has no route. */
export const NULL_METRICS = [-1, 2 ** 32 - 1];
/** These do not change where a packet goes. Unless it is also `dead`, the kernel uses a next hop that is `linkdown`. */
export const HARMLESS_FLAGS = new Set(
  wordsOf("onlink pervasive offload trap notify linkdown unresolved rt_offload rt_trap rt_offload_failed"),
);
export const ENCAPSULATED = "a route's encapsulation is not kept, only its next hop";

export interface KernelHop {
  gateway?: string;
  /** Whether the gateway is of the other family than the route, as in `via inet6`. */
  isForeign?: boolean;
  device?: string;
  isDead?: boolean;
}

/** One route as iproute2 describes it, in text or in JSON. */
export interface KernelRoute {
  readonly position: number;
  readonly destination: string;
  readonly hops: KernelHop[];
  type?: string;
  table?: string;
  metric?: number;
  from?: string;
  tos?: string;
  nhid?: string;
  source?: string;
  scope?: string;
  preference?: string;
}

const familyOf = (address: string): Family => (address.includes(":") ? 6 : 4);

/** The family of a route, if the route itself tells it. */
function ownFamily({ destination, hops, from, source, scope, preference, metric }: KernelRoute): Family | undefined {
  if (destination !== "default") return familyOf(destination);
  if (preference) return 6;
  const hop = hops.find(({ gateway }) => gateway);
  if (hop?.isForeign) return familyOf(hop.gateway ?? "") === 6 ? 4 : 6;
  const address = [hop?.gateway, source, from].find((text) => text && looksLikeAddress(text.split("/")[0]));
  if (address) return familyOf(address);
  // Every IPv6 route has a metric, and none has a narrower scope.
  return metric === undefined || (scope && !/^(global|0)$/.test(scope)) ? 4 : undefined;
}

/** Takes a Linux routing table as the kernel uses it. Of a prefix's routes the lowest metric wins, then the first. */
export class KernelTable {
  private ordinal = 0;
  private lastFamily: Family | undefined;
  /** Where IPv6 routes show a router preference, a route without one is IPv4. BusyBox shows none. */
  private showsPreference = false;
  /** Default routes at the top of a listing, whose family only the routes below can tell. */
  private readonly undecided: KernelRoute[] = [];

  constructor(private readonly reading: Reading) {}

  add(route: KernelRoute): void {
    this.showsPreference ||= route.preference !== undefined;
    const family = ownFamily(route) ?? this.familyByContext(route);
    if (!family) {
      if (this.undecided.push(route) > MOST_UNDECIDED) this.flush();
      return;
    }
    for (const earlier of this.undecided.splice(0)) this.take(earlier, this.showsPreference ? 4 : family);
    this.lastFamily = family;
    this.take(route, family);
  }

  flush(): void {
    for (const route of this.undecided.splice(0)) this.take(route, this.guess(route));
  }

  private familyByContext(route: KernelRoute): Family | undefined {
    if (this.showsPreference) return 4;
    // IPv4 lists its default routes first, so one with IPv6's usual metric further down starts a listing of IPv6.
    return this.lastFamily === 4 && route.metric === IPV6_METRIC ? this.guess(route) : this.lastFamily;
  }

  private guess({ metric, position }: KernelRoute): Family {
    const family = metric === IPV6_METRIC ? 6 : 4;
    const other = family === 4 ? "::/0" : "0.0.0.0/0";
    this.reading.note(`took "default" for IPv${family} by its metric; if it is not, write ${other}`, position);
    return family;
  }

  private take(route: KernelRoute, family: Family): void {
    const { reading } = this;
    const { destination, table, from, tos, metric = 0, preference } = route;
    const type = ROUTE_TYPES[Number(route.type)] ?? route.type ?? "unicast";
    const listed = reading.table;
    reading.at(route.position, () => {
      const prefix = destination === "default" ? makePrefix(family, 0, 0) : parsePrefix(destination);
      if (table === "local" || table === "255") return reading.note("left out a route of table local");
      if (TO_THE_HOST.includes(type) || (type === "unreachable" && NULL_METRICS.includes(metric))) return;
      if ((from && !/^all$|\/0$/.test(from)) || (tos && Number(tos) !== 0)) return reading.note(CONDITIONAL);
      if (table) reading.table = table === "main" || table === "254" ? undefined : `table ${quoted(table)}`;
      // Between equal metrics the kernel goes by router preference, as best-path selection goes by this.
      const clusterListLength = Math.max(0, PREFERENCES.indexOf(preference ?? ""));
      for (const nextHop of this.nextHopsOf(route, type)) {
        const attributes = { ...attributesFor(nextHop), med: metric, clusterListLength };
        reading.route({ time: 0, prefix, source: STATIC_SOURCE, pathId: this.ordinal++, attributes });
      }
    });
    reading.table = listed;
  }

  private nextHopsOf({ hops, nhid }: KernelRoute, type: string): string[] {
    const { reading } = this;
    if (type === "throw") reading.note("took a throw route for a blackhole, as no other table is read");
    if (DISCARDING.includes(type)) return [BLACKHOLE];
    if (type !== "unicast") throw new InputError(`${quoted(type)} is not a type of route that nsfib knows`);
    const hasDead = hops.some(({ isDead }) => isDead);
    if (hasDead) reading.note("left out a dead next hop");
    const named = hops.filter(({ gateway, device }) => gateway || device);
    if (named.length > 0 || hasDead)
      return named.flatMap(({ gateway, device = "", isDead }) => (isDead ? [] : printedNextHop(gateway ?? device)));
    reading.note(
      nhid
        ? "a route gives only the number of its next hop, and goes to nhid:NUMBER; with net.ipv4.nexthop_compat_mode=1, ip prints the address"
        : "a route has no next hop; BusyBox prints none for a multipath route, but iproute2 does",
    );
    return [nhid ? `nhid:${nhid}` : ""];
  }
}
