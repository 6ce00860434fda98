/** What discovery has found, as the API shows it. */
import { z } from "zod";
import { formatAddress, formatMac } from "../ip/text.js";
import { byPort, keyOf } from "../network/discovery/attachment.js";
import { namer } from "../network/discovery/compose.js";
import type { FoundHost } from "../network/discovery/hosts.js";
import { memo } from "../support/arrays.js";
import { withoutAdjacencies } from "../topology/adjacencies.js";
import { hostName } from "../topology/host-names.js";
import { type Exit, isForFoundHosts, type Topology } from "../topology/topology.js";
import type { Controller } from "./controller.js";

export const discoveryView = z.object({
  hosts: z.array(
    z.object({
      name: z.string().describe("It serves as a route's next hop, as the address does."),
      address: z.string(),
      mac: z.string(),
      switch: z.string(),
      port: z.number(),
    }),
  ),
});

export type DiscoveryView = z.output<typeof discoveryView>;

function foundHosts({ discoverer }: Controller): FoundHost[] {
  return (discoverer?.discovery.hosts.all() ?? []).sort((a, b) => byPort(a, b) || a.address.family - b.address.family);
}

export function discoveryStatus(controller: Controller): DiscoveryView | undefined {
  const { discoverer } = controller;
  if (!discoverer) return undefined;
  const hosts = foundHosts(controller).map(({ address, mac, dpid, port }) => ({
    name: hostName(address),
    address: formatAddress(address),
    mac: formatMac(mac),
    switch: discoverer.discovery.map.switchName(dpid),
    port,
  }));
  return { hosts };
}

/** The topology with its hosts pinned to their ports, so that it serves without discovery. */
export function pinnedTopology(controller: Controller): Topology {
  const { switches, links, exits, speakers } = withoutAdjacencies(controller.topology);
  const pinned = exits.filter((exit) => !isForFoundHosts(exit));
  const freeName = namer([...switches, ...pinned].map(({ name }) => name));
  const byAttachment = new Map<string, FoundHost[]>();
  for (const host of foundHosts(controller)) memo(byAttachment, keyOf(host), () => []).push(host);
  for (const hosts of byAttachment.values()) {
    const jack = controller.discoverer?.discovery.map.jackOf(hosts[0]);
    const isHere = (end: Pick<Exit, "switch" | "port">): boolean =>
      end.switch === jack?.switch && end.port === jack.port;
    if (!jack || links.flat().some(isHere)) continue;
    const subnets = hosts.map(({ address }) => address);
    const at = pinned.findIndex(isHere);
    if (at < 0)
      pinned.push({
        name: freeName(hostName(subnets[0])),
        kind: "hosts",
        ...jack,
        gateways: [],
        neighbours: [],
        nextHops: [],
        subnets,
      });
    else if (pinned[at].subnets.length === 0) pinned[at] = { ...pinned[at], subnets };
  }
  return { switches, links, exits: pinned, speakers };
}
