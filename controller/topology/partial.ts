import { z } from "zod";
import { InputError } from "../support/errors.js";
import { normalName } from "../support/fields.js";
import { nameSchema } from "../support/schemas.js";
import { nameOf } from "../support/streams.js";
import { readText } from "../support/text.js";
import { parseYaml } from "../support/yaml.js";
import { isOwnFormat, parseTopology } from "./files.js";
import type { TopologyOptions } from "./formats/options.js";
import { buildTopology, topologySchema } from "./formats/yaml.js";
import { generateTopology, isGenerated } from "./generators.js";
import type { Topology } from "./topology.js";

const partialSchema = topologySchema.extend({
  switches: topologySchema.shape.switches.default([]),
  exits: z.array(topologySchema.shape.exits.unwrap().element.extend({ switch: nameSchema.optional() })).default([]),
});

/** What the operator adds to discovery. Datapath ids and ports that it leaves out are found, not numbered. */
export type PartialTopology = z.output<typeof partialSchema>;

export const NOTHING_STATED: PartialTopology = { switches: [], links: [], exits: [], hosts: [] };

/** Stands for the switch of an exit that has yet to be found, while the rest is checked. */
const SOME_SWITCH = "(any switch)";

function parsePartial(path: string, text: string): PartialTopology {
  const { value, where } = parseYaml(nameOf(path), text, partialSchema);
  if (value.speakers?.length)
    throw new InputError(
      "speakers need the whole topology, not discovery; nsfib topology --api URL --yaml writes one to add them to",
      where(["speakers"]),
    );
  const links = value.links.map((link) => ({ ...link, from: normalName(link.from), to: normalName(link.to) }));
  const normal = <T extends { name: string; switch?: string }>(own: T): T => ({
    ...own,
    name: normalName(own.name),
    ...(own.switch !== undefined && { switch: normalName(own.switch) }),
  });
  const [listed, exits, hosts] = [value.switches.map(normal), value.exits.map(normal), value.hosts.map(normal)];
  for (const [index, { name, port }] of hosts.entries())
    if (port === undefined)
      throw new InputError(`${name} needs a port, since discovery numbers none`, where(["hosts", index]));
  for (const [index, exit] of exits.entries())
    if (exit.port === undefined ? exit.neighbour.length === 0 : exit.switch === undefined)
      throw new InputError(
        `${exit.name} needs a switch and a port, or a neighbour to look for`,
        where(["exits", index]),
      );

  const mentioned = [
    ...links.flatMap(({ from, to }) => [from, to]),
    ...[...exits, ...hosts].flatMap((own) => own.switch ?? []),
  ];
  const unlisted = [...new Set(mentioned)].filter((name) => !listed.some((own) => own.name === name));
  const switches = [...listed, ...unlisted.map((name) => ({ name, address: [] }))];
  buildTopology(
    {
      switches: [...switches, { name: SOME_SWITCH, address: [] }],
      links,
      exits: exits.map((exit) => ({ switch: SOME_SWITCH, ...exit })),
      hosts,
    },
    where,
  );
  return { switches, links, exits, hosts };
}

/** A map has no datapath ids or ports of its own, so it gives only costs and positions, by the switches' names. */
function partialOf({ switches, links }: Topology): PartialTopology {
  return {
    ...NOTHING_STATED,
    switches: switches.map(({ name, position }) => ({ name, address: [], position: position && [...position] })),
    links: links.map(([from, to]) => ({
      from: switches[from.switch].name,
      to: switches[to.switch].name,
      cost: from.cost,
      reverseCost: to.cost,
    })),
  };
}

export async function loadPartialTopology(source: string, options: TopologyOptions): Promise<PartialTopology> {
  if (isGenerated(source)) return partialOf(generateTopology(source));
  const text = await readText(source);
  return isOwnFormat(source, text) ? parsePartial(source, text) : partialOf(parseTopology(source, text, options));
}
