import { parseAddress, parseInterface } from "../ip/text.js";
import { TopologyBuilder } from "./builder.js";
import type { Topology } from "./topology.js";

/**
 * Makes a bare map fit to run: unless it has its own, every switch gets an address, an exit named after it, and a
 * host subnet. The addresses come from the private ranges of RFC 1918, RFC 6598 and RFC 4193.
 */
export function equip(topology: Topology): Topology {
  if (topology.exits.some(({ kind }) => kind !== "implied")) return topology;
  const builder = new TopologyBuilder();
  const numbered = topology.switches.map((own, sw) => ({
    ...own,
    sw,
    octets: `${(sw + 1) >> 8}.${(sw + 1) & 255}`,
    group: (sw + 1).toString(16),
  }));
  for (const { name, dpid, position, octets, group } of numbered) {
    const addresses = [`10.255.${octets}`, `fd00:ff::${group}`].map(parseAddress);
    builder.addSwitch(name, { dpid, position, addresses });
  }
  for (const [from, to] of topology.links) {
    builder.addLink(from.switch, to.switch, { cost: from.cost, reverseCost: to.cost, ports: [from.port, to.port] });
  }
  for (const { name, sw, octets, group } of numbered) {
    const uplink = `100.${64 + ((sw + 1) >> 8)}.${(sw + 1) & 255}`;
    const attach = (gateways: string[]) => {
      const parsed = gateways.map(parseInterface);
      return { switch: sw, gateways: parsed, subnets: parsed.map(({ subnet }) => subnet), nextHops: [] };
    };
    const neighbours = [`${uplink}.2`, `fd00:e:${group}::2`].map(parseAddress);
    builder.addExit({ name, kind: "peer", neighbours, ...attach([`${uplink}.1/30`, `fd00:e:${group}::1/64`]) });
    builder.addExit({
      name: `${name}-hosts`,
      kind: "hosts",
      neighbours: [],
      ...attach([`10.${octets}.1/24`, `fd00:1:${group}::1/64`]),
    });
  }
  return builder.build();
}
