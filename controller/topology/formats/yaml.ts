import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { contains, isLinkLocal, type Prefix } from "../../ip/prefix.js";
import { formatAddress, formatPrefix, type InterfaceAddress } from "../../ip/text.js";
import { distinctBy } from "../../support/arrays.js";
import { InputError, locating } from "../../support/errors.js";
import { addressSchema, interfaceSchema, nameSchema, oneOrMore, prefixSchema } from "../../support/schemas.js";
import { type KeyPath, parseYaml } from "../../support/yaml.js";
import { withoutAdjacencies } from "../adjacencies.js";
import { TopologyBuilder } from "../builder.js";
import { type Exit, formatDpid, ROLES, type Topology } from "../topology.js";

const port = z.int().min(1).max(0xffffff00);
const place = {
  name: nameSchema,
  switch: nameSchema,
  port: port.optional(),
  vlan: z.int().min(1).max(4094).optional(),
};
const cost = z.number().positive("a link's cost must be above zero");
const dpid = z
  .union([
    z.int().min(0),
    z.string().regex(/^(0x[\da-f]{1,16}|[1-9]\d{0,19})$/i, "must be a number, in decimal or with 0x"),
  ])
  .transform((value) => BigInt(value))
  .refine((value) => value < 2n ** 64n, "must fit in 64 bits");

export const topologySchema = z.strictObject({
  switches: z.array(
    z.preprocess(
      (item) => (typeof item === "object" ? item : { name: item }),
      z.strictObject({
        name: nameSchema,
        dpid: dpid.optional(),
        address: oneOrMore(addressSchema).default([]),
        position: z.tuple([z.number(), z.number()]).optional(),
      }),
    ),
  ),
  links: z
    .array(
      z.strictObject({
        from: nameSchema,
        to: nameSchema,
        ports: z.tuple([port, port]).optional(),
        cost: cost.default(1),
        reverseCost: z.union([cost, z.literal("none").transform(() => Infinity)]).optional(),
      }),
    )
    .default([]),
  exits: z
    .array(
      z.strictObject({
        ...place,
        gateway: oneOrMore(interfaceSchema).default([]),
        neighbour: oneOrMore(addressSchema).default([]),
        nextHops: oneOrMore(addressSchema).default([]),
        role: z.enum(ROLES, "must be transit or peer; a customer has no role").optional(),
        subnet: oneOrMore(prefixSchema).optional(),
      }),
    )
    .default([]),
  hosts: z
    .array(
      z.strictObject({
        ...place,
        gateway: oneOrMore(interfaceSchema).default([]),
        subnet: oneOrMore(prefixSchema).optional(),
      }),
    )
    .default([]),
  speakers: z
    .array(
      z.strictObject({
        ...place,
        exits: oneOrMore(nameSchema).optional(),
        address: oneOrMore(addressSchema).default([]),
        guard: z.boolean().default(true),
        fastFailover: z.boolean().default(true),
      }),
    )
    .optional(),
});

export type TopologyValues = z.output<typeof topologySchema>;

function subnetsOf(gateways: readonly InterfaceAddress[]): Prefix[] {
  const subnets = gateways.map(({ subnet }) => subnet).filter((subnet) => !isLinkLocal(subnet));
  return distinctBy(subnets, formatPrefix);
}

export function parseYamlTopology(path: string, text: string): Topology {
  const { value, where } = parseYaml(path, text, topologySchema);
  return buildTopology(value, where);
}

/** `where` says on which line a value stood. */
export function buildTopology(value: TopologyValues, where: (keys: KeyPath) => string): Topology {
  const builder = new TopologyBuilder();
  const each = <T>(key: string, items: T[], add: (item: T) => void): void => {
    for (const [index, item] of items.entries())
      locating(
        () => where([key, index] satisfies KeyPath),
        () => add(item),
      );
  };

  each("switches", value.switches, ({ name, dpid, address, position }) =>
    builder.addSwitch(name, { dpid, addresses: address, position }),
  );
  each("links", value.links, (link) => builder.addLink(builder.find(link.from), builder.find(link.to), link));
  each("exits", value.exits, ({ name, port, vlan, gateway: gateways, neighbour: neighbours, nextHops, ...exit }) => {
    const stray = neighbours.find(
      (address) => !isLinkLocal(address) && !gateways.some(({ subnet }) => contains(subnet, address)),
    );
    if (stray && gateways.length > 0)
      throw new InputError(
        `neighbour ${formatAddress(stray)} is in no gateway's subnet; write a gateway with its length, as in 192.0.2.1/30`,
      );
    builder.addExit({
      name,
      kind: "peer",
      ...(exit.role && { role: exit.role }),
      switch: builder.find(exit.switch),
      port,
      ...(vlan && { vlan }),
      gateways,
      neighbours,
      nextHops,
      subnets: exit.subnet ?? subnetsOf(gateways),
    });
  });
  each("hosts", value.hosts, ({ name, port, vlan, gateway: gateways, subnet, ...hosts }) => {
    const subnets = subnet ?? subnetsOf(gateways);
    if (gateways.length + subnets.length === 0) throw new InputError(`${name} needs a gateway, a subnet or both`);
    builder.addExit({
      name,
      kind: "hosts",
      switch: builder.find(hosts.switch),
      port,
      ...(vlan && { vlan }),
      gateways,
      neighbours: [],
      nextHops: [],
      subnets,
    });
  });
  each("speakers", value.speakers ?? [], ({ address, ...speaker }) =>
    builder.addSpeaker({ ...speaker, switch: builder.find(speaker.switch), addresses: address }),
  );
  return builder.build();
}

/** A topology as plain data in the form of the YAML file, with every default filled in. */
export function topologyDocument(topology: Topology) {
  const { switches, links, exits, speakers } = withoutAdjacencies(topology);
  const attachment = (exit: Exit) => ({
    name: exit.name,
    switch: switches[exit.switch].name,
    port: exit.port,
    ...(exit.vlan && { vlan: exit.vlan }),
    gateway: exit.gateways.map(({ address, subnet }) => `${formatAddress(address)}/${subnet.length}`),
  });
  return {
    switches: switches.map(({ name, dpid, addresses, position }) => ({
      name,
      dpid: formatDpid(dpid),
      address: addresses.map(formatAddress),
      position,
    })),
    links: links.map(([from, to]) => ({
      from: switches[from.switch].name,
      to: switches[to.switch].name,
      ports: [from.port, to.port],
      cost: from.cost,
      reverseCost: to.cost === Infinity ? ("none" as const) : to.cost,
    })),
    exits: exits
      .filter(({ kind }) => kind === "peer")
      .map((exit) => ({
        ...attachment(exit),
        neighbour: exit.neighbours.map(formatAddress),
        nextHops: exit.nextHops.map(formatAddress),
        ...(exit.role && { role: exit.role }),
        ...(!isDeepStrictEqual(exit.subnets, subnetsOf(exit.gateways)) && { subnet: exit.subnets.map(formatPrefix) }),
      })),
    hosts: exits
      .filter(({ kind }) => kind === "hosts")
      .map((exit) => ({ ...attachment(exit), subnet: exit.subnets.map(formatPrefix) })),
    ...(speakers && {
      speakers: speakers.map(({ peerings, ...speaker }) => ({
        ...speaker,
        switch: switches[speaker.switch].name,
        exits: [...new Set(peerings.map(({ exit }) => exits[exit].name))],
        address: [...new Set(peerings.map(({ local }) => formatAddress(local)))],
      })),
    }),
  };
}
