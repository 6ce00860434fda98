import { InputError } from "../../support/errors.js";
import { buildMap, type MapEdge, type MapNode } from "../maps/map.js";
import { warnOfUnused } from "../maps/report.js";
import type { TopologyFormat } from "./format.js";
import { Mapping, textEntries, textOf } from "./syntax/literal.js";

const ENDS = [
  ["source", "target"],
  ["from", "to"],
  ["src", "dst"],
];
const DESCRIPTIONS = ["multigraph", "graph", "name", "label", "description", "version"];

/** networkx's `node_link_data`, which is also TopoHub's and D3's form. */
export const nodeLink: TopologyFormat = {
  name: "node-link JSON",
  recognises: ({ json }) =>
    json instanceof Mapping &&
    Array.isArray(json.get("nodes")) &&
    !json.get("switches") &&
    !!(json.get("links") ?? json.get("edges")),
  read(file, options) {
    const top = file.json as Mapping;
    const edgesKey =
      ["links", "edges"].find((key) => top.list(key).length > 0) ?? (top.get("links") ? "links" : "edges");
    warnOfUnused(file.path, "key", top.otherKeys(["nodes", edgesKey, "directed"], DESCRIPTIONS), options);

    const listed = top.list("nodes").map((node, at): MapNode => {
      if (!(node instanceof Mapping)) return { id: textOf(node), attributes: [], where: top.where };
      const id = node.text("id") ?? node.text("name") ?? String(at);
      return { id, attributes: textEntries(node, node.get("id") === undefined ? ["name"] : ["id"]), where: node.where };
    });
    const isDirected = top.flag("directed");
    const edges = top.list(edgesKey).map((edge): MapEdge => {
      if (!(edge instanceof Mapping))
        throw new InputError(`each of "${edgesKey}" must be an object with a source and a target`);
      const ends = ENDS.find(([source]) => edge.get(source) !== undefined) ?? ENDS[0];
      return {
        source: edge.text(ends[0]),
        target: edge.text(ends[1]),
        direction: isDirected === undefined ? "unstated" : isDirected ? "directed" : "undirected",
        attributes: textEntries(edge, ends),
        where: edge.where,
      };
    });

    // D3 and networkx 1 give an edge's ends as places in the list of nodes. In the latter, "graph" was a list.
    const graph = top.get("graph");
    const isWhole = (text = ""): boolean => /^\d+$/.test(text);
    const byPlace =
      edges.every(({ source, target }) => isWhole(source) && isWhole(target)) &&
      (Array.isArray(graph) || !listed.some(({ id }) => isWhole(id)));
    const idAt = (place?: string): string | undefined => (byPlace ? (listed[Number(place)]?.id ?? place) : place);
    const defaults = (key: string) => textEntries(graph instanceof Mapping ? graph.get(key) : undefined);
    const map = {
      nodes: listed,
      edges: edges.map((edge) => ({ ...edge, source: idAt(edge.source), target: idAt(edge.target) })),
      nodeDefaults: defaults("node_default"),
      edgeDefaults: defaults("edge_default"),
      unstatedCost: 1,
      isUnordered: true,
    };
    return buildMap(file.path, map, options);
  },
};
