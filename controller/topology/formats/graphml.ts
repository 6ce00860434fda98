import { InputError, locating, quoted } from "../../support/errors.js";
import type { Entries } from "../maps/attributes.js";
import { buildMap, type MapEdge, type MapNode } from "../maps/map.js";
import { warnOfAll, warnOfUnused } from "../maps/report.js";
import { linkRole, nodeRole } from "../maps/roles.js";
import { looksUndirected, withLabels } from "./drawing.js";
import type { TopologyFile, TopologyFormat } from "./format.js";
import { parseFlag } from "./syntax/literal.js";
import {
  attribute,
  children,
  descendants,
  type Element,
  otherAttributes,
  otherTags,
  parseXml,
  placeOf,
  rootTag,
  textIn,
} from "./syntax/xml.js";

const nameOf = (key: Element): string => attribute(key, "attr.name") ?? attribute(key, "id") ?? "";

/** Whether a key holds yEd's shapes and labels. */
const isGraphics = (key: Element): boolean => !!(attribute(key, "yfiles.type") ?? attribute(key, "attr.uri"));

/** The texts that yEd or yEd Live shows on a node or an edge. */
function drawnLabels(data: readonly Element[]): string[] {
  return ["NodeLabel", "EdgeLabel", "Label"]
    .flatMap((tag) => data.flatMap((datum) => descendants(datum, tag)))
    .map((label) => textIn(label) || attribute(label, "Text") || textIn(children(label, "Label.Text")[0]))
    .filter(Boolean);
}

/** Whether a key's default applies. Of a key for all, a weight is meant for edges, and a longitude for nodes. */
function isFor(kind: "node" | "edge", key: Element): boolean {
  const domain = attribute(key, "for") ?? "all";
  if (domain !== "all") return domain === kind;
  const isKnown = {
    node: nodeRole(nameOf(key)) !== "unknown",
    edge: !["unknown", "other"].includes(linkRole(nameOf(key))),
  };
  return isKnown[kind] || !(isKnown.node || isKnown.edge);
}

/** A graph, and those nested in its nodes and edges. */
function graphsFrom(graph: Element): Element[] {
  const items = [...children(graph, "node"), ...children(graph, "edge")];
  return [graph, ...items.flatMap((item) => children(item, "graph")).flatMap(graphsFrom)];
}

class Document {
  private readonly keys: Map<string | undefined, Element>;
  readonly isDrawing: boolean;

  constructor(
    private readonly file: TopologyFile,
    root: Element,
  ) {
    const keys = children(root, "key");
    this.keys = new Map(keys.map((key) => [attribute(key, "id"), key]));
    this.isDrawing = keys.some((key) => isGraphics(key) || /^(suid|shared.name|canonicalname)$/i.test(nameOf(key)));
  }

  defaults(kind: "node" | "edge"): Entries {
    return [...this.keys.values()]
      .filter((key) => isFor(kind, key) && !isGraphics(key))
      .flatMap((key) => children(key, "default").map((value) => [nameOf(key), textIn(value)] as const));
  }

  node(node: Element): MapNode {
    const attributes = this.attributesOf("node", node, ["id", "yfiles.foldertype"]);
    return { id: attribute(node, "id"), attributes, where: placeOf(this.file, node) };
  }

  edge(edge: Element, graph: Element): MapEdge {
    const where = placeOf(this.file, edge);
    const usual = attribute(graph, "edgedefault")?.toLowerCase() ?? "undirected";
    if (usual !== "directed" && usual !== "undirected") {
      throw new InputError(
        `edgedefault must be directed or undirected, not ${quoted(usual)}`,
        placeOf(this.file, graph)(),
      );
    }
    const stated = attribute(edge, "directed");
    const isDirected = stated ? locating(where, () => parseFlag("directed", stated)) : usual === "directed";
    const [arrows] = descendants(edge, "Arrows");
    const isPlainLine = arrows && looksUndirected(attribute(arrows, "source"), attribute(arrows, "target"));
    // The ports of a drawing are points on a shape.
    const used = ["id", "source", "target", "directed", ...(this.isDrawing ? ["sourceport", "targetport"] : [])];
    return {
      source: attribute(edge, "source"),
      target: attribute(edge, "target"),
      direction: isDirected && !isPlainLine ? "directed" : "undirected",
      attributes: this.attributesOf("edge", edge, used),
      where,
    };
  }

  private attributesOf(kind: "node" | "edge", item: Element, used: readonly string[]): Entries {
    const data = children(item, "data");
    const attributes = [
      ...data.flatMap((datum): Entries => {
        const id = attribute(datum, "key");
        const key = this.keys.get(id) ?? { "@id": id };
        return isGraphics(key) ? [] : [[nameOf(key), textIn(datum) || otherTags(datum).join(" ")]];
      }),
      ...otherAttributes(item, used),
      ...otherTags(item, ["data", "desc", "graph", "port"]).map(
        (tag) => [tag, textIn(children(item, tag)[0]) || tag] as const,
      ),
    ];
    return withLabels(kind, attributes, drawnLabels(data));
  }
}

/** GraphML, as Topology Zoo, networkx, igraph, Gephi, yEd and Cytoscape write it. */
export const graphMl: TopologyFormat = {
  name: "GraphML",
  recognises: (file) => rootTag(file) === "graphml",
  read(file, options) {
    const root = parseXml(file);
    const [first, ...further] = children(root, "graph");
    if (!first) throw new InputError("this XML holds no GraphML graph");
    const places = further.map((graph) => ({ where: placeOf(file, graph) }));
    warnOfAll(places, "graph", (some) => `left out ${some} after the first`, options);
    const graphs = graphsFrom(first);
    const [hyperedge] = graphs.flatMap((graph) => children(graph, "hyperedge"));
    if (hyperedge) {
      throw new InputError(
        "a hyperedge is not read; make it a node with an edge to each end",
        placeOf(file, hyperedge)(),
      );
    }
    const strays = [
      ...otherTags(root, ["key", "graph", "data", "desc"]),
      ...graphs.flatMap((graph) => otherTags(graph, ["node", "edge", "data", "desc"])),
    ];
    warnOfUnused(file.path, "element", strays, options);

    const document = new Document(file, root);
    const edges = graphs.flatMap((graph) => children(graph, "edge").map((edge) => document.edge(edge, graph)));
    const ends = new Set(edges.flatMap(({ source, target }) => [source, target]));
    // A node that holds a graph is a box drawn around switches, unless an edge ends at it.
    const nodes = graphs
      .flatMap((graph) => children(graph, "node"))
      .filter((node) => children(node, "graph").length === 0 || ends.has(attribute(node, "id")));
    const map = {
      nodes: nodes.map((node) => document.node(node)),
      edges,
      nodeDefaults: document.defaults("node"),
      edgeDefaults: document.defaults("edge"),
      isDrawing: document.isDrawing,
      isUnordered: true,
    };
    return buildMap(file.path, map, options);
  },
};
