import { locating } from "../support/errors.js";
import { nameOf } from "../support/streams.js";
import { readText } from "../support/text.js";
import { brite } from "./formats/brite.js";
import { containerlab } from "./formats/containerlab.js";
import { cytoscape } from "./formats/cytoscape.js";
import { edgeList } from "./formats/edge-list.js";
import { type Reading, TopologyFile, type TopologyFormat } from "./formats/format.js";
import { gml } from "./formats/gml.js";
import { graphMl } from "./formats/graphml.js";
import { graphology } from "./formats/graphology.js";
import { networkxEdgeList } from "./formats/networkx.js";
import { nodeLink } from "./formats/node-link.js";
import type { TopologyOptions } from "./formats/options.js";
import { repetita } from "./formats/repetita.js";
import { sndlibNative } from "./formats/sndlib-native.js";
import { sndlibXml } from "./formats/sndlib-xml.js";
import { Mapping } from "./formats/syntax/literal.js";
import { rootTag } from "./formats/syntax/xml.js";
import { UNREAD_FORMATS, UNREAD_SYNTAXES } from "./formats/unread.js";
import { parseYamlTopology } from "./formats/yaml.js";
import { generateTopology, isGenerated } from "./generators.js";
import { warnOfSimilarNames } from "./maps/similar-names.js";
import type { Topology } from "./topology.js";

export interface DescribedTopology extends Reading {
  readonly format: string;
}

const OWN_KEYS = ["switches", "links", "exits", "hosts", "speakers"];
const YAML_SIGNS = [
  /^\s*\{/,
  /^[ \t]*((switches|links|exits|hosts|speakers):|---[ \t]*$|\w+:[ \t]*\[)/m,
  // A key with a block below it, which a title such as "Links:" has not.
  /^[ \t]*\w+:[ \t]*(#.*)?\n\s*([-#]|[\w-]+:(\s|$))/m,
];

const ownFormat: TopologyFormat = {
  name: "an nsfib topology file",
  recognises(file) {
    const { json, head } = file;
    if (json !== undefined) return json instanceof Mapping && OWN_KEYS.some((key) => json.get(key) !== undefined);
    return YAML_SIGNS.some((sign) => sign.test(head)) && rootTag(file) === undefined;
  },
  read({ path, text }, options) {
    const topology = parseYamlTopology(path, text);
    const switches = topology.switches.map(({ name, position }) => ({ name, position, where: () => path }));
    warnOfSimilarNames(switches, options);
    return { topology, taken: [] };
  },
};

/** From the surest signs to the weakest. The last takes any file. */
const FORMATS: readonly TopologyFormat[] = [
  ...UNREAD_FORMATS,
  graphMl,
  sndlibXml,
  graphology,
  nodeLink,
  cytoscape,
  gml,
  brite,
  repetita,
  sndlibNative,
  containerlab,
  ownFormat,
  ...UNREAD_SYNTAXES,
  networkxEdgeList,
  edgeList,
];

function formatOf(file: TopologyFile): TopologyFormat {
  return FORMATS.find((own) => own.recognises(file)) as TopologyFormat;
}

export function isOwnFormat(path: string, text: string): boolean {
  return formatOf(new TopologyFile(nameOf(path), text)) === ownFormat;
}

/** Parses a topology of any supported format, which is told by content. `path` is for messages. */
export function parseDescribed(path: string, text: string, options: TopologyOptions = {}): DescribedTopology {
  const file = new TopologyFile(nameOf(path), text);
  const format = formatOf(file);
  const reading = locating(
    () => file.path,
    () => format.read(file, options),
  );
  return { format: format.name, ...reading };
}

/** Reads a topology file, or runs a generator such as `ring:switches=8`, and says how the source was understood. */
export async function loadDescribed(source: string, options: TopologyOptions = {}): Promise<DescribedTopology> {
  if (isGenerated(source)) return { format: "a generator", topology: generateTopology(source), taken: [] };
  return parseDescribed(source, await readText(source), options);
}

export function parseTopology(path: string, text: string, options: TopologyOptions = {}): Topology {
  return parseDescribed(path, text, options).topology;
}

export async function loadTopology(source: string, options: TopologyOptions = {}): Promise<Topology> {
  return (await loadDescribed(source, options)).topology;
}
