import { InputError, quoted } from "../../support/errors.js";
import { type Entries, NUMBER } from "../maps/attributes.js";
import { buildMap, type MapNode } from "../maps/map.js";
import type { Reading } from "./format.js";
import type { TopologyOptions } from "./options.js";

/** A link of either SNDlib format. Its setup and module costs are money, and have no bearing on routing. */
export interface SndlibLink {
  readonly source: string | undefined;
  readonly target: string | undefined;
  readonly routingCost: string;
  readonly installedCapacity: string;
  readonly moduleCapacities: readonly string[];
  readonly others?: Entries;
  where(): string;
}

function figure(text: string, { where }: SndlibLink): number {
  if (text !== "" && !NUMBER.test(text)) throw new InputError(`${quoted(text)} is not a number`, where());
  return Number(text.replace(",", "."));
}

/** Most networks give a routing cost of zero throughout, and then costs come from the coordinates. */
export function buildSndlib(
  path: string,
  { nodes, links, isPlane }: { nodes: readonly MapNode[]; links: readonly SndlibLink[]; isPlane?: boolean },
  options: TopologyOptions,
): Reading {
  if (links.length === 0) {
    throw new InputError("has no links; if it is one of SNDlib's demand matrices, give the network's own file");
  }
  const free = links.filter((link) => figure(link.routingCost, link) === 0);
  if (free.length > 0 && free.length < links.length) {
    options.warn?.(`${free[0].where()}: did not use the routing costs, since this link and maybe others have none`);
  }
  const edges = links.map((link) => {
    const largest = link.moduleCapacities.reduce((most, own) => Math.max(most, figure(own, link)), 0);
    const capacity = figure(link.installedCapacity, link) || largest;
    const attributes: Entries = [
      ["routing cost", free.length === 0 ? link.routingCost : ""],
      ["capacity", capacity ? String(capacity) : ""],
      ...(link.others ?? []),
    ];
    // Whether links are directed is in a separate model file. The networks that are list each link both ways.
    return { source: link.source, target: link.target, direction: "unstated" as const, attributes, where: link.where };
  });
  return buildMap(path, { nodes, edges, isPlane }, options);
}
