/** Makes one topology of what has been found and what the operator has stated. What is stated wins. */
import { type Prefix, samePrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import { buildTopology, type TopologyValues } from "../../topology/formats/yaml.js";
import { hostName } from "../../topology/host-names.js";
import type { PartialTopology } from "../../topology/partial.js";
import type { Exit, Topology } from "../../topology/topology.js";
import { type Attachment, byPort, keyOf } from "./attachment.js";
import type { Cable } from "./cables.js";

/** A host that routes lead to. */
export interface NextHop extends Attachment {
  readonly address: Prefix;
  readonly mac: number;
}

export interface Findings {
  /** In the order in which they joined, so that a newcomer never takes another's name. */
  readonly switches: readonly { readonly dpid: string; readonly name: string }[];
  readonly cables: readonly Cable[];
  readonly nextHops: readonly NextHop[];
}

export const NOTHING_FOUND: Topology = { switches: [], links: [], exits: [], isDiscovered: true };

/** Hands out names that nothing else has. */
export function namer(reserved: readonly string[]): (wanted: string) => string {
  const taken = new Set(reserved);
  return (wanted) => {
    let name = wanted;
    for (let count = 2; taken.has(name); count++) name = `${wanted}~${count}`;
    taken.add(name);
    return name;
  };
}

/** A switch that is stated without a datapath id is known by the name that it gives itself. */
function switchesOf(stated: PartialTopology, found: Findings, freeName: (name: string) => string) {
  const byDpid = new Map(stated.switches.flatMap((own) => (own.dpid === undefined ? [] : [[own.dpid, own]])));
  const byName = new Map(stated.switches.flatMap((own) => (own.dpid === undefined ? [[own.name, own]] : [])));
  return found.switches
    .map(({ dpid: text, name }) => {
      const dpid = BigInt(text);
      const own = byDpid.get(dpid) ?? byName.get(name) ?? { name: freeName(name), address: [] };
      byName.delete(own.name);
      return { ...own, dpid };
    })
    .sort((a, b) => (a.dpid < b.dpid ? -1 : 1));
}

/** A link that is stated without ports lends its cost to a cable between those switches, and to further ones. */
function linkOf(
  costs: Map<string, PartialTopology["links"]>,
  names: string[],
  [a, b]: Cable,
): TopologyValues["links"][0] {
  const stated = costs.get(names.toSorted().join("\n")) ?? [];
  const own = (stated.length > 1 ? stated.shift() : stated[0]) ?? { from: names[0], to: names[1], cost: 1 };
  return { ...own, ports: own.from === names[0] ? [a.port, b.port] : [b.port, a.port] };
}

export function compose(stated: PartialTopology, found: Findings): Topology {
  if (found.switches.length === 0) return NOTHING_FOUND;
  const freeName = namer([...stated.switches, ...stated.exits, ...stated.hosts].map(({ name }) => name));
  const switches = switchesOf(stated, found, freeName);
  const names = new Map(switches.map(({ dpid, name }) => [dpid, name]));
  const present = new Set(names.values());
  const nameAt = ({ dpid }: Attachment): string => names.get(BigInt(dpid)) ?? "";
  const taken = statedPorts(stated);
  const isFree = (port: Attachment): boolean =>
    present.has(nameAt(port)) && !taken.has(portName(nameAt(port), port.port));

  const costs = new Map<string, PartialTopology["links"]>();
  for (const link of stated.links)
    if (!link.ports) memo(costs, [link.from, link.to].sort().join("\n"), () => []).push(link);
  const cables = found.cables.filter((ends) => ends.every(isFree));
  const links = [
    ...stated.links.filter(({ from, to, ports }) => ports && present.has(from) && present.has(to)),
    ...cables.map((ends) => linkOf(costs, ends.map(nameAt), ends)),
  ];

  const exits = stated.exits.flatMap(({ switch: sw = "", ...exit }) =>
    exit.port !== undefined && present.has(sw) ? { ...exit, switch: sw } : [],
  );
  const unplaced = new Set(stated.exits.filter(({ port }) => port === undefined));
  const statedNextHops = stated.exits.flatMap((exit) => [...exit.neighbour, ...exit.nextHops]);
  const cabled = new Set(cables.flat().map(keyOf));
  const byAttachment = new Map<string, NextHop[]>();
  for (const hop of found.nextHops.toSorted((a, b) => byPort(a, b) || a.address.family - b.address.family))
    if (isFree(hop) && !cabled.has(keyOf(hop))) memo(byAttachment, keyOf(hop), () => []).push(hop);
  for (const hops of byAttachment.values()) {
    const place = { switch: nameAt(hops[0]), port: hops[0].port };
    const neighbour = hops.map(({ address }) => address);
    const isNeighbour = (address: Prefix): boolean => neighbour.some((own) => samePrefix(own, address));
    const own = [...unplaced].find(
      (exit) => exit.neighbour.some(isNeighbour) && (exit.switch ?? place.switch) === place.switch,
    );
    if (own && unplaced.delete(own)) {
      const others = neighbour.filter((address) => !statedNextHops.some((known) => samePrefix(known, address)));
      exits.push({ ...own, ...place, nextHops: [...own.nextHops, ...others] });
    } else {
      const name = freeName(
        neighbour.map(hostName).find((text, at) => text !== formatAddress(neighbour[at])) ?? hostName(neighbour[0]),
      );
      exits.push({ name, ...place, gateway: [], neighbour, nextHops: [] });
    }
  }

  const hosts = stated.hosts.filter((own) => present.has(own.switch));
  const built = buildTopology({ switches, links, exits, hosts }, () => "the discovered topology");
  const forHosts = built.switches.map(
    ({ name }, sw): Exit => ({
      name: freeName(`${name}-hosts`),
      kind: "hosts",
      switch: sw,
      gateways: [],
      neighbours: [],
      nextHops: [],
      subnets: [],
    }),
  );
  return { ...built, exits: [...built.exits, ...forHosts], isDiscovered: true };
}

export function portName(sw: string, port: number | undefined): string {
  return `${sw}:${port}`;
}

/** By name: the ports whose use is stated. */
export function statedPorts({ links, exits, hosts }: PartialTopology): Map<string, "link" | "exit"> {
  const ends = links.flatMap(({ from, to, ports }) =>
    ports ? [portName(from, ports[0]), portName(to, ports[1])] : [],
  );
  const edges = [...exits, ...hosts].flatMap((own) =>
    own.port === undefined ? [] : portName(own.switch ?? "", own.port),
  );
  return new Map([...ends.map((name) => [name, "link"] as const), ...edges.map((name) => [name, "exit"] as const)]);
}
