import { InputError, quoted } from "../../support/errors.js";
import { buildMap, type MapEdge, type MapNode } from "../maps/map.js";
import { warnOfUnused } from "../maps/report.js";
import type { TopologyFormat } from "./format.js";
import { type Literal, Mapping, textEntries } from "./syntax/literal.js";

const isNode = (node: Literal): node is Mapping =>
  node instanceof Mapping && node.get("key") !== undefined && node.otherKeys(["key", "attributes"]).length === 0;

/** What graphology's `export` gives, as sigma.js and Gephi Lite use it. */
export const graphology: TopologyFormat = {
  name: "graphology JSON",
  recognises({ json }) {
    const nodes = json instanceof Mapping && json.get("edges") && json.get("nodes");
    return Array.isArray(nodes) && nodes.length > 0 && nodes.every(isNode);
  },
  read(file, options) {
    const top = file.json as Mapping;
    warnOfUnused(file.path, "key", top.otherKeys(["nodes", "edges", "options"], ["attributes"]), options);
    const settings = top.get("options");
    const type = settings instanceof Mapping ? settings.text("type") : undefined;
    if (type && !["directed", "undirected", "mixed"].includes(type)) {
      throw new InputError(`the type must be directed, undirected or mixed, not ${quoted(type)}`);
    }
    const nodes = top
      .list("nodes")
      .filter(isNode)
      .map(
        (node): MapNode => ({
          id: node.text("key"),
          attributes: textEntries(node.get("attributes")),
          where: node.where,
        }),
      );
    const edges = top.list("edges").map((edge): MapEdge => {
      if (!(edge instanceof Mapping))
        throw new InputError('each of "edges" must be an object with a source and a target');
      const isUndirected = type === "undirected" || edge.flag("undirected");
      const others = textEntries(edge, ["key", "source", "target", "undirected", "attributes"]);
      return {
        source: edge.text("source"),
        target: edge.text("target"),
        direction: isUndirected ? "undirected" : type ? "directed" : "unstated",
        attributes: [...textEntries(edge.get("attributes")), ...others],
        where: edge.where,
      };
    });
    return buildMap(file.path, { nodes, edges, unstatedCost: 1, isUnordered: true }, options);
  },
};
