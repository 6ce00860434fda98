/**
 * The routes that discovery makes. They are the least trusted of all.
 *
 * 1. Each host has its own, to its switch.
 * 2. What no route covers leads to a switch that hands it to the controller, which looks for the host.
 * 3. So does the rest of a private host's /24 or /64, or a default route would take a silent host's packets.
 */
import { contains, type Prefix, withLength } from "../ip/prefix.js";
import { formatPrefix, parsePrefix } from "../ip/text.js";
import type { Discovery } from "../network/discovery/discovery.js";
import type { Rib } from "../routes/rib.js";
import { plainAttributes, type Source } from "../routes/route.js";
import { formatDpid } from "../topology/topology.js";

export const DISCOVERED_SOURCE: Source = { name: "discovered", kind: "discovered", routerId: 0 };

export const EVERYWHERE = ["0.0.0.0/0", "::/0"].map(parsePrefix);
export const PRIVATE = ["10.0.0.0/8", "172.16.0.0/12", "192.168.0.0/16", "fc00::/7"].map(parsePrefix);
const VICINITY = { 4: 24, 6: 64 };

interface HostRoute {
  readonly prefix: Prefix;
  readonly pathId: number;
  readonly exit: string;
}

function wantedRoutes({ map, hosts }: Discovery, searched: readonly Prefix[], hasVicinities: boolean): HostRoute[] {
  const { switches, exits } = map.topology;
  // With a path for each switch, the next takes over when one fails.
  const by = (dpid: string, prefix: Prefix): HostRoute[] => {
    const exit = exits[map.hostsExit(dpid) ?? -1];
    return exit ? [{ prefix, pathId: exit.switch, exit: exit.name }] : [];
  };
  return [
    ...switches.flatMap(({ dpid }) => searched.flatMap((prefix) => by(formatDpid(dpid), prefix))),
    ...hosts.all().flatMap(({ dpid, address }) => {
      const isPrivate = hasVicinities && PRIVATE.some((range) => contains(range, address));
      return [...by(dpid, address), ...(isPrivate ? by(dpid, withLength(address, VICINITY[address.family])) : [])];
    }),
  ];
}

export class HostRoutes {
  private announced = new Map<string, HostRoute>();

  constructor(private readonly rib: Rib) {}

  /** `searched` is where hosts are looked for. Returns the prefixes that have changed. */
  renew(discovery: Discovery, searched: readonly Prefix[], hasVicinities: boolean): Prefix[] {
    const { rib, announced } = this;
    const keyOf = ({ prefix, pathId }: HostRoute): string => `${formatPrefix(prefix)} ${pathId}`;
    const wanted = new Map(wantedRoutes(discovery, searched, hasVicinities).map((route) => [keyOf(route), route]));
    const gone = [...announced].flatMap(([key, route]) => (wanted.has(key) ? [] : route));
    const fresh = [...wanted].flatMap(([key, route]) => (announced.get(key)?.exit === route.exit ? [] : route));
    for (const { prefix, pathId } of gone) rib.withdraw(prefix, DISCOVERED_SOURCE, pathId);
    for (const { prefix, pathId, exit } of fresh)
      rib.announce(prefix, DISCOVERED_SOURCE, pathId, plainAttributes(exit));
    this.announced = wanted;
    return [...gone, ...fresh].map(({ prefix }) => prefix);
  }
}
