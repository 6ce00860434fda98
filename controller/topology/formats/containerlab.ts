import { z } from "zod";
import { memo } from "../../support/arrays.js";
import { InputError, quoted } from "../../support/errors.js";
import { nameSchema } from "../../support/schemas.js";
import { parseYaml } from "../../support/yaml.js";
import type { Entries } from "../maps/attributes.js";
import { buildMap, type MapEdge } from "../maps/map.js";
import { warnOfAll, warnOfUnused } from "../maps/report.js";
import type { TopologyFormat } from "./format.js";

const anyKeys = z.record(z.string(), z.unknown()).nullish();
const endpointSchema = z.union([
  z
    .string()
    .regex(/^[^:]+:./, 'must be "node:interface"')
    .transform((text) => ({
      node: text.slice(0, text.indexOf(":")).trim(),
      interface: text.slice(text.indexOf(":") + 1).trim(),
    })),
  z.looseObject({ node: nameSchema, interface: nameSchema }),
]);
const labSchema = z.looseObject({
  topology: z.looseObject({
    nodes: z.record(z.string(), z.unknown()),
    links: z
      .array(
        z.looseObject({
          type: z.string().optional(),
          endpoints: z.array(endpointSchema).length(2, "a link has two endpoints").optional(),
          vars: anyKeys,
          labels: anyKeys,
        }),
      )
      .nullish(),
  }),
});

type Endpoint = z.infer<typeof endpointSchema>;

/** These keys, like all that is said of a node, set up containers and have no bearing on who is linked to whom. */
const SETUP = /^(name|prefix|mgmt|settings|debug|kinds|defaults|groups|x-.*)$/;
const ADDRESSING = ["mac", "ipv4", "ipv6"];
/** Names that stand for the world outside the lab, in place of a node. */
const OUTSIDE = ["host", "mgmt-net", "macvlan"];
const LAST_PORT = 65_279;

function entriesOf(values: object | null | undefined, known: readonly string[] = []): Entries {
  return Object.entries(values ?? {})
    .filter(([key]) => !known.includes(key))
    .map(([key, value]) => [key, typeof value === "object" ? "{...}" : String(value)]);
}

/** A mapping with those that YAML's `<<` merges into it. */
function merged({ "<<": others, ...own }: Record<string, unknown>): Record<string, unknown> {
  return Object.assign({}, ...[others].flat().filter((other) => typeof other === "object"), own);
}

/** Each endpoint's port: the number that its interface ends in, if those of its node are all fit to be ports. */
function portsOf(endpoints: readonly { end: Endpoint; where(): string }[]): Map<Endpoint, number> {
  const byNode = new Map<string, Map<string, Endpoint>>();
  for (const { end, where } of endpoints) {
    const interfaces = memo(byNode, end.node, () => new Map());
    if (interfaces.has(end.interface))
      throw new InputError(`${quoted(`${end.node}:${end.interface}`)} has two links`, where());
    interfaces.set(end.interface, end);
  }
  return new Map(
    [...byNode.values()].flatMap((interfaces) => {
      const numbers = [...interfaces.keys()].map((name) => Number(/(?<!\d)\d+$/.exec(name)?.[0]));
      const fit = new Set(numbers.filter((port) => port >= 1 && port <= LAST_PORT)).size === numbers.length;
      return [...interfaces.values()].map((end, at) => [end, fit ? numbers[at] : at + 1] as const);
    }),
  );
}

/** A containerlab `.clab.yml`. Every node is a switch, since a `linux` node is as often a router as a host. */
export const containerlab: TopologyFormat = {
  name: "containerlab",
  recognises: ({ text, head }) =>
    (/^topology:[ \t]*(#|\{|$)/m.test(text) || /^\s*\{[\s\S]*"topology"[\s\S]*"endpoints"/.test(head)) &&
    !/^switches:/m.test(text),
  read(file, options) {
    const template = file.text.search(/^[ \t-]*\{\{|^[^#\n]*\{\{-? *(range|if) /m);
    if (template >= 0) {
      throw new InputError("is a containerlab template; give the plain file that it renders to", file.at(template));
    }
    const { value, where } = parseYaml(file.path, file.text, labSchema);
    const { topology, ...lab } = value;
    const { nodes: written, links, ...rest } = topology;
    const nodes = merged(written);
    const strays = Object.keys({ ...lab, ...rest }).filter((key) => !SETUP.test(key));
    warnOfUnused(file.path, "key", strays, options);

    const all = (links ?? []).map((link, at) => ({
      link,
      ends: link.endpoints ?? [],
      where: () => where(["topology", "links", at]),
    }));
    const bare = all.find(({ link, ends }) => ends.length === 0 && !link.endpoint);
    if (bare) throw new InputError("a link has no endpoints", bare.where());
    const isOutside = ({ node }: Endpoint): boolean => OUTSIDE.includes(node) && !Object.hasOwn(nodes, node);
    const leaves = ({ ends }: (typeof all)[number]): boolean => ends.length === 0 || ends.some(isOutside);
    warnOfAll(all.filter(leaves), "link", (some) => `left out ${some} with one end outside the lab`, options);

    const inside = all.filter((own) => !leaves(own));
    const ports = portsOf(inside.flatMap(({ ends, where }) => ends.map((end) => ({ end, where }))));
    const edges = inside.map(
      ({ link, ends: [from, to], where }): MapEdge => ({
        source: from.node,
        target: to.node,
        direction: "undirected",
        ports: [ports.get(from) as number, ports.get(to) as number],
        attributes: [
          ...entriesOf(link.vars),
          ...entriesOf(link.labels),
          ...entriesOf(link, ["type", "endpoints", "vars", "labels", ...ADDRESSING]),
          ...[from, to].flatMap((end) =>
            entriesOf(end, ["node", "interface", ...ADDRESSING]).map(([key]) => [`endpoint ${key}`, key] as const),
          ),
        ],
        where,
      }),
    );
    const switches = Object.keys(nodes).map((id) => ({
      id,
      attributes: [],
      where: () => where(["topology", "nodes", id]),
    }));
    const reading = buildMap(file.path, { nodes: switches, edges, unstatedCost: 1 }, options);
    return { ...reading, taken: ["a switch for each node", "ports from the interfaces", ...reading.taken] };
  },
};
