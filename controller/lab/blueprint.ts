import { addressBits, contains, makePrefix, type Prefix, samePrefix } from "../ip/prefix.js";
import { formatAddress, formatMac, type InterfaceAddress } from "../ip/text.js";
import { distinctBy, memo } from "../support/arrays.js";
import { hashText } from "../support/random.js";
import { separateNeighbours } from "../topology/adjacencies.js";
import { Graph } from "../topology/graph.js";
import { type Exit, formatDpid, portKey, type SwitchId, statedExit, type Topology } from "../topology/topology.js";

/** Past this many hosts, each is checked against a few others instead of all. */
const ALL_PAIRS_UP_TO = 12;

/** A router on an exit's link that the topology does not list. */
export interface Stranger {
  readonly title: string;
  readonly exit: string;
  readonly addresses: readonly Prefix[];
}

interface Interface {
  readonly family: number;
  readonly address: string;
  readonly length: number;
  /** Its default route, if it has one. */
  readonly gateway?: string;
}

/** A host, a router or a speaker. */
interface Node extends Pick<Exit, "switch" | "port" | "vlan"> {
  readonly letter: "h" | "x" | "b";
  readonly title: string;
  readonly interfaces: readonly Interface[];
}

/**
 * Interface names are short, so the lab numbers its nodes: s for switches, h for hosts, x for exits' neighbours, b for
 * speakers, and p for the plain bridges that stand between a port and its VLANs or its several nodes.
 */
export function bridgeName(at: SwitchId): string {
  return `s${at + 1}`;
}

/** That of the node with this title, if it is behind a plain bridge. */
export function nodeMac(title: string): string {
  return formatMac(0x0a0000000000 + hashText(title, 0));
}

/** The first address of the port's subnet that nobody has. */
function hostAddress({ subnets }: Exit, gateway: InterfaceAddress, taken: readonly Prefix[]): Prefix {
  const subnet = subnets.find((own) => contains(gateway.subnet, own)) ?? gateway.subnet;
  const { family, w0, w1, w2, w3 } = subnet;
  for (let n = subnet.length >= addressBits(family) - 1 ? 0 : 1; ; n++) {
    const address = family === 4 ? makePrefix(4, 32, w0 + n) : makePrefix(6, 128, w0, w1, w2, w3 + n);
    if (!taken.some((other) => samePrefix(other, address))) return address;
  }
}

function interfacesOf(
  addresses: readonly Prefix[],
  gateways: readonly InterfaceAddress[],
  isRouted: boolean,
): Interface[] {
  return distinctBy(addresses, formatAddress).flatMap((own) => {
    const gateway = gateways.find(({ subnet }) => contains(subnet, own));
    const route = gateway && isRouted && { gateway: formatAddress(gateway.address) };
    return gateway ? { family: own.family, address: formatAddress(own), length: gateway.subnet.length, ...route } : [];
  });
}

/** `hasDefaults` is whether routers send all their traffic to us, as hosts do. */
function nodesOf(topology: Topology, strangers: readonly Stranger[], hasDefaults: boolean): Node[] {
  const { exits, speakers = [] } = topology;
  const taken = exits.flatMap((own) => [...own.gateways.map(({ address }) => address), ...own.neighbours]);
  const ofExits = exits.flatMap((own, exit): Node[] => {
    const { gateways } = exits[statedExit(topology, exit)];
    const isHosts = own.kind === "hosts";
    const separate = separateNeighbours(own);
    const addresses = isHosts
      ? gateways.map((gateway) => hostAddress(own, gateway, taken))
      : own.neighbours.filter((address) => !separate.includes(address));
    if (own.kind === "implied" || (separate.length > 0 && addresses.length === 0)) return [];
    const interfaces = interfacesOf(addresses, gateways, isHosts || hasDefaults);
    return [{ ...own, letter: isHosts ? "h" : "x", title: own.name, interfaces }];
  });
  const ofStrangers = strangers.flatMap(({ title, exit, addresses }) =>
    exits
      .filter(({ name }) => name === exit)
      .map(
        (own): Node => ({ ...own, letter: "x", title, interfaces: interfacesOf(addresses, own.gateways, hasDefaults) }),
      ),
  );
  const ofSpeakers = speakers.map((own): Node => {
    const gateways = own.peerings.flatMap(({ exit }) => exits[exit].gateways);
    const interfaces = interfacesOf(
      own.peerings.map(({ local }) => local),
      gateways,
      false,
    );
    return { ...own, letter: "b", title: own.name, interfaces };
  });
  return [...ofExits, ...ofStrangers, ...ofSpeakers];
}

/** Names the nodes, and says what each is plugged into. */
function cable(nodes: readonly Node[]) {
  const byPort = new Map<string, Node[]>();
  for (const node of nodes) memo(byPort, portKey(node), () => []).push(node);
  const shared = [...byPort.values()].filter((own) => own.length > 1 || own[0].vlan);
  const counts = { h: 0, x: 0, b: 0 };
  return {
    panels: shared.map(([first], index) => ({
      name: `p${index + 1}`,
      bridge: bridgeName(first.switch),
      port: first.port,
    })),
    nodes: nodes.map((node) => {
      const { letter, title, switch: at, port, vlan = 0, interfaces } = node;
      const panel = shared.findIndex((own) => own.includes(node));
      const plug =
        panel < 0 ? { bridge: bridgeName(at), port } : { bridge: `p${panel + 1}`, vlan, mac: nodeMac(title) };
      return { name: `${letter}${++counts[letter]}`, title, at, ...plug, interfaces };
    }),
  };
}

/** What topologies/lab.py needs to know to build a topology. With `strangers`, the routers are to run daemons. */
export function blueprintOf(topology: Topology, strangers?: readonly Stranger[]) {
  const { switches, links } = topology;
  const { panels, nodes } = cable(nodesOf(topology, strangers ?? [], !strangers));
  const graph = Graph.of(topology);
  const hosts = nodes.filter(({ name }) => name.startsWith("h"));
  const pairs = hosts.flatMap((from, index) => {
    const steps = hosts.length <= ALL_PAIRS_UP_TO ? [...hosts.keys()] : [1, hosts.length >> 1];
    const neighbours = nodes
      .filter(({ name }) => name.startsWith("x"))
      .filter((_, other) => other % hosts.length === index);
    return [...steps.map((step) => hosts[(index + step) % hosts.length]), ...neighbours]
      .filter((to) => to !== from && graph.distancesTo(to.at)[from.at] + graph.distancesTo(from.at)[to.at] < Infinity)
      .map((to) => [from.name, to.name]);
  });
  return {
    switches: switches.map(({ name, dpid }, at) => ({
      name: bridgeName(at),
      title: name,
      dpid: formatDpid(dpid).slice(2),
    })),
    links: links.map((ends) => ends.map((end) => [bridgeName(end.switch), end.port])),
    panels,
    nodes,
    pairs,
    hasDaemons: strangers !== undefined,
  };
}
