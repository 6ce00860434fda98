import { InputError, locating, quoted } from "../../support/errors.js";
import type { Separator } from "../../support/fields.js";
import { LIMITS } from "../../support/limits.js";
import { didYouMean } from "../../support/suggest.js";
import { TopologyBuilder } from "../builder.js";
import type { Reading } from "../formats/format.js";
import type { TopologyOptions } from "../formats/options.js";
import type { Entries } from "./attributes.js";
import { Costs } from "./costs.js";
import { type Joined, linksOf, sorted } from "./directions.js";
import { withLabelCosts } from "./labels.js";
import { addSwitches } from "./nodes.js";
import { warnOfAll, warnOfUnused } from "./report.js";
import { warnOfSimilarNames } from "./similar-names.js";

export interface MapNode {
  readonly id: string | undefined;
  readonly attributes: Entries;
  /** Whether the file has it just once, in a link. */
  readonly isUnconfirmed?: boolean;
  where(): string;
}

export interface MapEdge {
  readonly source: string | undefined;
  readonly target: string | undefined;
  /**
   * An undirected edge is a whole link. Otherwise an opposite edge is the same link's other direction; with none,
   * a directed edge is one-way and an `unstated` one costs the same both ways.
   */
  readonly direction: "undirected" | "directed" | "unstated";
  readonly attributes: Entries;
  readonly ports?: readonly [number, number];
  where(): string;
}

/** Another program's graph. Its format hands over every attribute, and what they mean is decided here for all alike. */
export interface NetworkMap {
  readonly nodes: readonly MapNode[];
  readonly edges: readonly MapEdge[];
  readonly nodeDefaults?: Entries;
  readonly edgeDefaults?: Entries;
  /** Set for a table, whose attributes are columns. */
  readonly separator?: Separator;
  /** The cost that the format gives an edge that states none, when others do. */
  readonly unstatedCost?: number;
  /** Made in an editor, such as yEd or Cytoscape, that makes up the ids and calls every graph directed. */
  readonly isDrawing?: boolean;
  /** The coordinates are not degrees. */
  readonly isPlane?: boolean;
  /** Programs write edges in any order. Sorting them gives a graph the same ports whichever program saved it. */
  readonly isUnordered?: boolean;
}

/** Refuses a map that is too large, before more is spent on it. A link may be two edges. */
export function checkSize({ nodes, edges }: Pick<NetworkMap, "nodes" | "edges">): void {
  const [node, edge] = [nodes[LIMITS.switches], edges[2 * LIMITS.links]];
  if (node) throw new InputError(`over the limit of ${LIMITS.switches} switches`, node.where());
  if (edge) throw new InputError(`over the limit of ${LIMITS.links} links`, edge.where());
}

/** The nodes of a file that has only edges. */
export function nodesOf(edges: readonly MapEdge[]): MapNode[] {
  const nodes = new Map<string | undefined, MapNode>();
  for (const { source, target, where } of edges) {
    for (const id of [source, target]) {
      const earlier = nodes.get(id);
      if (!earlier) nodes.set(id, { id, attributes: [], isUnconfirmed: true, where });
      else if (earlier.isUnconfirmed) nodes.set(id, { ...earlier, isUnconfirmed: false });
    }
    if (nodes.size > LIMITS.switches) break;
  }
  return [...nodes.values()];
}

function join(edge: MapEdge, ids: ReadonlyMap<string | undefined, number>): Joined {
  const [from, to] = [edge.source, edge.target].map((id) => {
    if (id === undefined) throw new InputError("an edge lacks its source or its target", edge.where());
    const at = ids.get(id);
    if (at !== undefined) return at;
    const hint = /^[\d-]*$/.test(id) ? "" : didYouMean(id, [...ids.keys()].map(String));
    throw new InputError(`an edge names the unknown node ${quoted(id)}${hint}`, edge.where());
  });
  return { edge, from, to };
}

/** Turns a map into a topology, and reports whatever in it was not understood. */
export function buildMap(path: string, map: NetworkMap, options: TopologyOptions): Reading {
  checkSize(map);
  const builder = new TopologyBuilder();
  const switches = addSwitches(builder, map, options);

  const joined = withLabelCosts(map, options).map((edge) => join(edge, switches.ids));
  const loops = joined.flatMap(({ edge, from, to }) => (from === to ? [edge] : []));
  warnOfAll(loops, "link", (some) => `left out ${some} from a switch to itself`, options);
  const edges = joined.filter(({ from, to }) => from !== to);

  const costs = new Costs(path, map, edges, switches.places, options);
  const costed = edges.map((edge, at) => ({ ...edge, cost: costs.forward[at], reverseCost: costs.backward[at] }));
  const links = linksOf(costed, map, options);
  for (const { edge, from, to, cost, reverseCost } of map.isUnordered ? sorted(links) : links) {
    locating(edge.where, () => builder.addLink(from, to, { cost, reverseCost, ports: edge.ports }));
  }

  warnOfUnused(path, "node attribute", switches.unused, options);
  warnOfUnused(path, map.separator ? "column" : "edge attribute", costs.unused, options);
  warnOfSimilarNames(
    map.nodes.map((node, at) => ({ ...node, name: switches.names[at], position: switches.places.positions[at] })),
    options,
  );
  return { topology: builder.build(), taken: [...switches.taken, ...costs.taken] };
}
