import { InputError, quoted } from "../../support/errors.js";
import { LIMITS } from "../../support/limits.js";
import type { Entries } from "../maps/attributes.js";
import { buildMap, type MapEdge, type MapNode } from "../maps/map.js";
import { warnOfAll, warnOfUnused } from "../maps/report.js";
import { looksUndirected, withLabels } from "./drawing.js";
import type { TopologyFile, TopologyFormat } from "./format.js";
import { Mapping, MOST_VALUES, textEntries, textOf } from "./syntax/literal.js";

const ENTITIES: Record<string, string> = { amp: "&", quot: '"', lt: "<", gt: ">", apos: "'" };
/** The lists that a graph is known to have. Its plain values, but for `directed`, only describe it. */
const GRAPH_LISTS = /^(node|edge)(_default)?$|^(stats|demands|graphics|labelgraphics)$/i;

function unescaped(text: string): string {
  return text.replace(/&(#x?)?(\w{1,8});/g, (whole, numeric, name) => {
    const code = Number.parseInt(name, numeric === "#x" ? 16 : 10);
    if (numeric) return code <= 0x10ffff ? String.fromCodePoint(code) : whole;
    return Object.hasOwn(ENTITIES, name) ? ENTITIES[name] : whole;
  });
}

/** The file as nested lists, with keys in lower case. */
function parse(file: TopologyFile): Mapping {
  const open = [new Mapping(() => file.path)];
  let key: string | undefined;
  let values = 0;
  for (const { 0: token, index } of file.text.matchAll(/"[^"]*"?|#.*|[[\]]|[^\s[\]"]+/g)) {
    if (token.startsWith("#")) continue;
    if (key === undefined) {
      if (token === "]" && open.length > 1) open.pop();
      else if (/^[a-z_][\w.-]*$/i.test(token)) key = token.toLowerCase();
      else throw new InputError(`expected a key, not ${quoted(token)}`, file.at(index));
      continue;
    }
    if (token === "]") throw new InputError(`${key} has no value`, file.at(index));
    if (++values > MOST_VALUES) throw new InputError(`over the limit of ${MOST_VALUES} values`, file.at(index));
    const list = token === "[" ? new Mapping(() => file.at(index)) : undefined;
    open[open.length - 1].entries.push([key, list ?? (token.startsWith('"') ? unescaped(token.slice(1, -1)) : token)]);
    if (list && open.push(list) > LIMITS.nesting)
      throw new InputError(`nests over ${LIMITS.nesting} deep`, list.where());
    key = undefined;
  }
  if (open.length > 1 || key) {
    throw new InputError("the file is cut off: a [ is never closed", file.at(file.text.length));
  }
  return open[0];
}

function listsIn(parent: Mapping | undefined, key: string): Mapping[] {
  return parent?.entries.flatMap(([own, value]) => (own === key && value instanceof Mapping ? [value] : [])) ?? [];
}

function attributesOf(kind: "node" | "edge", item: Mapping, used: readonly string[]): Entries {
  const attributes = textEntries(item, [...used, "pos"]);
  // networkx writes a pair of coordinates as the same key twice.
  const pos = item.entries.flatMap(([key, value]) => (key === "pos" ? [textOf(value)] : []));
  if (pos.length > 0) attributes.push(["pos", pos.join(" ")]);
  const drawn = listsIn(item, "labelgraphics").flatMap((label) => label.text("text") || []);
  // Each label has a list of its own, so the key is repeated.
  return withLabels(
    kind,
    attributes.filter(([key]) => key !== "labelgraphics"),
    drawn,
  );
}

/** GML, as Topology Zoo, TopoHub, networkx, igraph, yEd and Cytoscape write it. */
export const gml: TopologyFormat = {
  name: "GML",
  recognises: ({ head }) => /(^|")[ \t]*graph\s*\[/im.test(head),
  read(file, options) {
    const top = parse(file);
    const [graph, ...further] = listsIn(top, "graph");
    if (!graph) throw new InputError("holds no graph");
    warnOfAll(further, "graph", (some) => `left out ${some} after the first`, options);
    const listKeys = ({ entries }: Mapping) => entries.flatMap(([key, value]) => (value instanceof Mapping ? key : []));
    const strays = [
      ...listKeys(top).filter((key) => key !== "graph"),
      ...listKeys(graph).filter((key) => !GRAPH_LISTS.test(key)),
    ];
    warnOfUnused(file.path, "list", strays, options);

    const isDrawing = /yfiles|yed|cytoscape/i.test(top.text("creator") ?? "");
    const isDirected = graph.flag("directed");
    const edges = listsIn(graph, "edge").map((edge): MapEdge => {
      const [graphics] = listsIn(edge, "graphics");
      const isPlainLine =
        isDrawing && graphics && looksUndirected(graphics.text("sourcearrow"), graphics.text("targetarrow"));
      return {
        source: edge.text("source"),
        target: edge.text("target"),
        direction: (edge.flag("directed") ?? (isDirected && !isPlainLine)) ? "directed" : "undirected",
        attributes: attributesOf("edge", edge, ["source", "target", "directed"]),
        where: edge.where,
      };
    });
    const ends = new Set(edges.flatMap(({ source, target }) => [source, target]));
    const nodes = listsIn(graph, "node")
      .filter((node) => !node.flag("isgroup") || ends.has(node.text("id")))
      .map(
        (node): MapNode => ({
          id: node.text("id"),
          attributes: attributesOf("node", node, ["id", "isgroup"]),
          where: node.where,
        }),
      );
    const map = {
      nodes,
      edges,
      nodeDefaults: textEntries(graph.get("node_default")),
      edgeDefaults: textEntries(graph.get("edge_default")),
      isDrawing,
      isUnordered: true,
    };
    return buildMap(file.path, map, options);
  },
};
