import { InputError } from "../../support/errors.js";
import { buildMap, type MapEdge, type MapNode } from "../maps/map.js";
import { warnOfUnused } from "../maps/report.js";
import type { TopologyFormat } from "./format.js";
import { type Literal, Mapping, textEntries } from "./syntax/literal.js";

const FILE_NOTES = ["format_version", "generated_by", "target_cytoscapejs_version", "data", "multigraph"];
const VIEW = ["style", "layout", "zoom", "pan", "position", "selected", "selectable", "locked", "grabbable", "classes"];

/** The `.cyjs` files of Cytoscape, and networkx's `cytoscape_data`. */
export const cytoscape: TopologyFormat = {
  name: "Cytoscape JSON",
  recognises: ({ json }) => json instanceof Mapping && !!json.get("elements") && !json.get("switches"),
  read(file, options) {
    const top = file.json as Mapping;
    const groups = top.get("elements");
    const elements: Literal[] =
      groups instanceof Mapping ? [...groups.list("nodes"), ...groups.list("edges")] : top.list("elements");
    const strays = [
      top.otherKeys(["elements", "directed"], [...FILE_NOTES, ...VIEW]),
      groups instanceof Mapping ? groups.otherKeys(["nodes", "edges"]) : [],
    ];
    const isDirected = top.flag("directed");
    const nodes: MapNode[] = [];
    const edges: MapEdge[] = [];
    for (const element of elements) {
      const data = element instanceof Mapping ? element.get("data") : undefined;
      if (!(element instanceof Mapping && data instanceof Mapping)) {
        throw new InputError('an element has no "data"', element instanceof Mapping ? element.where() : undefined);
      }
      strays.push(element.otherKeys(["data"], ["group", ...VIEW]));
      const { where } = data;
      const [source, target] = [data.text("source"), data.text("target")];
      const attributes = textEntries(data, ["id", "source", "target"]);
      const direction = isDirected === undefined ? "unstated" : isDirected ? "directed" : "undirected";
      if (source === undefined && target === undefined) nodes.push({ id: data.text("id"), attributes, where });
      else edges.push({ source, target, direction, attributes, where });
    }
    warnOfUnused(file.path, "key", strays.flat(), options);
    return buildMap(file.path, { nodes, edges, isUnordered: true }, options);
  },
};
