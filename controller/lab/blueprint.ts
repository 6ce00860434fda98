import { addressBits, contains, makePrefix, type Prefix, samePrefix } from "../ip/prefix.js";
import { formatAddress, type InterfaceAddress } from "../ip/text.js";
import { Graph } from "../topology/graph.js";
import { type Exit, formatDpid, type Topology } from "../topology/topology.js";

/** Past this many hosts, each is checked against a few others instead of all. */
const ALL_PAIRS_UP_TO = 12;

/** Interface names are short, so the lab numbers its nodes: s for switches, h for hosts, x for exits' neighbours. */
export function bridgeName(at: number): string {
  return `s${at + 1}`;
}

function nodeName({ exits }: Topology, exit: number): string {
  const { kind } = exits[exit];
  return `${kind === "hosts" ? "h" : "x"}${exits.slice(0, exit + 1).filter((other) => other.kind === kind).length}`;
}

/** The first address of the port's subnet that is not the gateway's. */
function hostAddress({ subnets }: Exit, gateway: InterfaceAddress): Prefix {
  const subnet = subnets.find((own) => contains(gateway.subnet, own)) ?? gateway.subnet;
  const { family, w0, w1, w2, w3 } = subnet;
  const nth = (n: number): Prefix =>
    family === 4 ? makePrefix(4, 32, w0 + n) : makePrefix(6, 128, w0, w1, w2, w3 + n);
  const first = subnet.length >= addressBits(family) - 1 ? 0 : 1;
  return samePrefix(nth(first), gateway.address) ? nth(first + 1) : nth(first);
}

/** What topologies/lab.py needs to know to build a topology. */
export function blueprintOf(topology: Topology) {
  const { switches, links, exits } = topology;
  const nodes = exits.flatMap((exit, index) => {
    if (exit.kind === "implied") return [];
    const interfaces = exit.gateways.flatMap((gateway) => {
      const address =
        exit.kind === "hosts"
          ? hostAddress(exit, gateway)
          : exit.neighbours.find((own) => contains(gateway.subnet, own));
      return address
        ? {
            family: address.family,
            address: formatAddress(address),
            length: gateway.subnet.length,
            gateway: formatAddress(gateway.address),
          }
        : [];
    });
    return {
      name: nodeName(topology, index),
      title: exit.name,
      at: exit.switch,
      bridge: bridgeName(exit.switch),
      port: exit.port,
      interfaces,
    };
  });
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
    nodes,
    pairs,
  };
}
