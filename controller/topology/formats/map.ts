import { InputError, locating, quoted } from "../../support/errors.js";
import { normalName } from "../../support/fields.js";
import { TopologyBuilder } from "../builder.js";
import type { Topology } from "../topology.js";
import type { TopologyOptions } from "./options.js";

/** A node or edge of a GML or GraphML file. Its keys are in lower case. */
export interface MapItem {
  readonly values: Readonly<Record<string, string | undefined>>;
  where(): string;
}

const EARTH_RADIUS_KM = 6371;

function finite(text: string | undefined): number | undefined {
  return text?.trim() && Number.isFinite(Number(text)) ? Number(text) : undefined;
}

function positionOf({ values }: MapItem): [number, number] | undefined {
  const [longitude, latitude] = [finite(values.longitude), finite(values.latitude)];
  return longitude === undefined || latitude === undefined ? undefined : [longitude, latitude];
}

function kilometres(from?: [number, number], to?: [number, number]): number | undefined {
  if (!from || !to) return undefined;
  const [x1, y1, x2, y2] = [...from, ...to].map((degrees) => (degrees * Math.PI) / 180);
  const chord = Math.sin((y2 - y1) / 2) ** 2 + Math.cos(y1) * Math.cos(y2) * Math.sin((x2 - x1) / 2) ** 2;
  return Math.max(1, Math.round(2 * EARTH_RADIUS_KM * Math.asin(Math.sqrt(Math.min(1, chord)))));
}

/** Turns a Topology Zoo style map into a topology. Both file formats give the same one. */
export function buildMap(
  path: string,
  nodes: readonly MapItem[],
  edges: readonly MapItem[],
  { costs, warn }: TopologyOptions,
): Topology {
  const builder = new TopologyBuilder();
  const labelOf = ({ values }: MapItem): string => normalName(values.label ?? "") || `${values.id}`;
  const uses = new Map<string, number>();
  for (const node of nodes) uses.set(labelOf(node), (uses.get(labelOf(node)) ?? 0) + 1);
  const ids = new Map<string | undefined, number>();
  for (const node of nodes) {
    locating(node.where, () => {
      const { id } = node.values;
      if (id === undefined || ids.has(id)) throw new InputError("a node has no id of its own");
      const name = uses.get(labelOf(node)) === 1 ? labelOf(node) : `${labelOf(node)}~${id}`;
      ids.set(id, builder.addSwitch(name, { position: positionOf(node) }));
    });
  }

  const joined = edges.map((edge) => {
    const [from, to] = [edge.values.source, edge.values.target]
      .map((id) => {
        const at = ids.get(id);
        if (at === undefined) throw new InputError(`an edge names the unknown node ${quoted(`${id}`)}`, edge.where());
        return at;
      })
      .sort((a, b) => a - b);
    return { edge, from, to };
  });
  const links = joined.filter(({ from, to }) => from !== to);
  if (links.length < joined.length)
    warn?.(`${path}: left out ${joined.length - links.length} links from a switch to itself`);

  const speedOf = ({ values }: MapItem): number => finite(values.linkspeedraw) ?? 0;
  const fastest = links.reduce((most, { edge }) => Math.max(most, speedOf(edge)), 0);
  const measured = links.map(({ edge, from, to }) => {
    if (costs === "hops") return 1;
    if (costs === "speed") return speedOf(edge) > 0 ? Math.round(fastest / speedOf(edge)) : undefined;
    const stated = costs ? undefined : finite(edge.values.cost ?? edge.values.weight);
    return stated ?? kilometres(positionOf(nodes[from]), positionOf(nodes[to]));
  });
  const known = measured.filter((cost) => cost !== undefined).sort((a, b) => a - b);
  const median = known[known.length >> 1] ?? 1;
  if (known.length < links.length) {
    const lacking = costs === "speed" ? "a speed" : "coordinates";
    warn?.(`${path}: ${links.length - known.length} links lack ${lacking} and get the median cost, ${median}`);
  }
  links
    .map((link, index) => ({ ...link, cost: measured[index] ?? median }))
    .sort((a, b) => a.from - b.from || a.to - b.to || a.cost - b.cost)
    .forEach(({ edge, from, to, cost }) => {
      locating(edge.where, () => builder.addLink(from, to, { cost }));
    });
  return builder.build();
}
