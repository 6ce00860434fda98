/**
 * The routes that discovery makes. They are the least trusted of all.
 *
 * 1. Each host has its own, to its switch.
 * 2. Where hosts may be and no route leads, one leads to a switch that hands packets to the controller, which looks for them.
 * 3. So does the *vicinity* of a private host, its /24 or /64, or a default route would take a silent host's packets.
 */
import { contains, type Prefix, withLength } from "../ip/prefix.js";
import { formatPrefix, parsePrefix } from "../ip/text.js";
import type { Discovery } from "../network/discovery/discovery.js";
import type { Rib } from "../routes/rib.js";
import { plainAttributes, type Source } from "../routes/route.js";

export const DISCOVERED_SOURCE: Source = { name: "discovered", kind: "discovered", routerId: 0 };

const EVERYWHERE = ["0.0.0.0/0", "::/0"].map(parsePrefix);
const PRIVATE = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"].map(parsePrefix);
const VICINITY = { 4: 24, 6: 64 };

export interface SearchPlan {
  /** The exit by which packets for unknown hosts reach the controller. */
  readonly exit: string | undefined;
  readonly subnets: readonly Prefix[] | undefined;
  /** Whether the operator has said what becomes of unrouted addresses, and so does not want them all in the controller. */
  readonly hasUnroutedRule: boolean;
}

interface HostRoute {
  readonly prefix: Prefix;
  readonly exit: string;
  readonly isAttached: boolean;
}

export class HostRoutes {
  private announced = new Map<string, HostRoute>();

  constructor(private readonly rib: Rib) {}

  /** The hosts and their vicinities. */
  attached(): Prefix[] {
    return [...this.announced.values()].flatMap(({ prefix, isAttached }) => (isAttached ? prefix : []));
  }

  /** Returns the prefixes that have changed. */
  renew(discovery: Discovery, plan: SearchPlan): Prefix[] {
    const { rib, announced } = this;
    const wanted = new Map(this.wanted(discovery, plan).map((route) => [formatPrefix(route.prefix), route]));
    const gone = [...announced].flatMap(([key, route]) => (wanted.has(key) ? [] : route));
    const fresh = [...wanted].flatMap(([key, route]) => (announced.get(key)?.exit === route.exit ? [] : route));
    for (const { prefix } of gone) rib.withdraw(prefix, DISCOVERED_SOURCE, 0);
    for (const { prefix, exit } of fresh) rib.announce(prefix, DISCOVERED_SOURCE, 0, plainAttributes(exit));
    this.announced = wanted;
    return [...gone, ...fresh].map(({ prefix }) => prefix);
  }

  private wanted({ map, hosts }: Discovery, { exit, subnets, hasUnroutedRule }: SearchPlan): HostRoute[] {
    const to = (name: string | undefined, prefixes: readonly Prefix[], isAttached: boolean): HostRoute[] =>
      name === undefined ? [] : prefixes.map((prefix) => ({ prefix, exit: name, isAttached }));
    const searched = subnets ?? (hasUnroutedRule ? PRIVATE.filter((own) => !this.isCovered(own, 0)) : EVERYWHERE);
    const vicinities = new Map<string, Prefix>();
    for (const { address } of subnets ? [] : hosts.all()) {
      const vicinity = withLength(address, VICINITY[address.family]);
      if (PRIVATE.some((range) => contains(range, address))) vicinities.set(formatPrefix(vicinity), vicinity);
    }
    return [
      ...to(exit, searched, false),
      ...to(
        exit,
        [...vicinities.values()].filter((own) => !this.isCovered(own, 1)),
        true,
      ),
      ...hosts
        .all()
        .flatMap(({ dpid, address }) => to(map.topology.exits[map.hostsExit(dpid) ?? -1]?.name, [address], true)),
    ];
  }

  /** Whether somebody else has a route of at least some length for all of a prefix. */
  private isCovered(prefix: Prefix, length: number): boolean {
    return [...this.rib.covering(prefix)].some(
      (route) => route.prefix.length >= length && route.paths.some(({ source }) => source.kind !== "discovered"),
    );
  }
}
