import { InputError, quoted } from "../../support/errors.js";
import { normalName } from "../../support/fields.js";
import { loneEdges } from "../maps/directions.js";
import { buildMap, type MapEdge, nodesOf } from "../maps/map.js";
import { counted } from "../maps/report.js";
import type { Line, TopologyFormat } from "./format.js";
import { parseLiteral, textEntries } from "./syntax/literal.js";
import { knownHeader } from "./table/header.js";

/** Where a dictionary starts: its brace comes after the delimiter. */
const DICTIONARY = /[ \t,;|]\{\s*(u?['"]|\})/;

function edgeOf({ text, where }: Line, delimiter: string): MapEdge {
  const brace = text.search(DICTIONARY);
  const before = (brace < 0 ? text.replace(/\s#.*/, "") : text.slice(0, brace)).trim();
  // A tuple, such as a node of a grid, holds commas and spaces of its own.
  const name = new RegExp(`\\([^()]*\\)|[^${delimiter === " " ? "\\s" : delimiter}]+`, "g");
  const ends = (before.match(name) ?? []).map(normalName);
  if (ends.length !== 2) {
    const advice = ends.length > 2 ? '; if names hold spaces, write the list with delimiter="\\t"' : "";
    throw new InputError(`${quoted(text)} is not two switches and a dictionary${advice}`, where());
  }
  const dictionary = brace < 0 ? "{}" : text.slice(brace + 1).replace(/\}\s*#[^'"}]*$/, "}");
  const attributes = textEntries(parseLiteral(dictionary, where));
  return { source: ends[0], target: ends[1], direction: "unstated", attributes, where };
}

/** What networkx's `write_edgelist` writes by default: `a b {'weight': 10}`. */
export const networkxEdgeList: TopologyFormat = {
  name: "a networkx edge list",
  recognises(file) {
    if (!file.head.split("\n", 10).some((line) => DICTIONARY.test(line.split("#")[0]))) return false;
    // A table with a header may hold dictionaries too.
    const lines = file.lines();
    return DICTIONARY.test(lines[0]?.text) || !knownHeader(lines);
  },
  read(file, options) {
    const lines = file.lines();
    const first = lines.map(({ text }) => text).find((text) => DICTIONARY.test(text)) ?? "";
    const mark = first.charAt(first.search(DICTIONARY));
    const delimiter = mark === " " ? (/([,;|]) +\{/.exec(first)?.[1] ?? " ") : mark;
    const edges = lines.map((line) => edgeOf(line, delimiter));

    // The file does not say whether its graph was directed, but only a directed one lists a link both ways.
    const links = edges.filter(({ source, target }) => source !== target);
    const lone = loneEdges(links);
    if (lone.length > 0 && lone.length < links.length) {
      const took = `took ${counted(lone.length, "link")} listed in one direction to go both ways`;
      options.warn?.(`${lone[0].where()}: ${took}; to keep a graph directed, save it with write_graphml`);
    }
    return buildMap(file.path, { nodes: nodesOf(edges), edges, unstatedCost: 1 }, options);
  },
};
