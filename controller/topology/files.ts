import { locating } from "../support/errors.js";
import { readText } from "../support/text.js";
import { parseBrite } from "./formats/brite.js";
import { parseEdgeList } from "./formats/edge-list.js";
import { parseGml } from "./formats/gml.js";
import { parseGraphMl } from "./formats/graphml.js";
import type { TopologyOptions } from "./formats/options.js";
import { parseYamlTopology } from "./formats/yaml.js";
import { generateTopology, isGenerated } from "./generators.js";
import type { Topology } from "./topology.js";

type Parser = (path: string, text: string, options: TopologyOptions) => Topology;

const SIGNATURES: [RegExp, Parser][] = [
  [/^\s*<[?!a-z]/i, parseGraphMl],
  [/^[ \t]*graph\s*\[/im, parseGml],
  [/^[ \t]*Topology:[ \t]*\(/im, parseBrite],
  [/^\s*\{/, parseYamlTopology],
  [/^[ \t]*(\w+:[ \t]*(#.*)?$|(switches|links|exits|hosts):|---[ \t]*$)/m, parseYamlTopology],
];

/** Parses a topology of any supported format, which is told by content. `path` is for messages. */
export function parseTopology(path: string, text: string, options: TopologyOptions = {}): Topology {
  const head = text.slice(0, 16_384);
  const parse = SIGNATURES.find(([signature]) => signature.test(head))?.[1] ?? parseEdgeList;
  return locating(
    () => path,
    () => parse(path, text, options),
  );
}

/** Reads a topology file, or runs a generator such as `ring:switches=8`. */
export async function loadTopology(source: string, options: TopologyOptions = {}): Promise<Topology> {
  return isGenerated(source) ? generateTopology(source) : parseTopology(source, await readText(source), options);
}
