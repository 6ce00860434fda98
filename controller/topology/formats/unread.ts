import { InputError } from "../../support/errors.js";
import { isFiller } from "../../support/fields.js";
import type { TopologyFile, TopologyFormat } from "./format.js";
import { Mapping } from "./syntax/literal.js";
import { parseXml, rootTag } from "./syntax/xml.js";
import { isNumber } from "./table/layout.js";

/** Formats that we know but do not read. Some would otherwise pass for edge lists. */

type Test = (file: TopologyFile) => boolean;

function unread(name: string, recognises: Test, advice: string): TopologyFormat {
  return {
    name,
    recognises,
    read(file) {
      // A damaged file is better reported as damaged.
      if (rootTag(file) !== undefined && !/html/i.test(`${rootTag(file)}`)) parseXml(file);
      throw new InputError(`is ${name}, which nsfib does not read as a topology; ${advice}`);
    },
  };
}

const starts =
  (pattern: RegExp): Test =>
  ({ head }) =>
    pattern.test(head);
const rooted =
  (pattern: RegExp): Test =>
  (file) =>
    pattern.test(rootTag(file) ?? "");
const keyed =
  (...keys: string[]): Test =>
  ({ json }) =>
    json instanceof Mapping && keys.every((key) => json.get(key) !== undefined);
const yamlWith =
  (pattern: RegExp): Test =>
  ({ text }) =>
    /^nodes:/m.test(text) && pattern.test(text) && !/^switches:/m.test(text);

const command = (line: string): string => `convert it with: ${line}`;
const networkx = (graph: string): string =>
  command(
    `python3 -c 'import json, sys, networkx as nx; print(json.dumps(nx.node_link_data(${graph})))' FILE > map.json`,
  );
const BY_HAND = 'write its links as rows of "from to cost"';
const FIRST_LINES = 20;
const INTERACTION = "(pp|pd|interacts with)";
const NAMED_SIF = new RegExp(`^(\\S+[ \\t]|[^\\t\\n]+\\t)${INTERACTION}[ \\t]\\D`);
const NUMBERED_SIF = new RegExp(`^\\d+( ${INTERACTION}( \\d+)+)?$`);

function firstRows({ head }: TopologyFile): string[][] {
  const lines = head.split("\n", FIRST_LINES).filter((line) => !isFiller(line));
  return lines.map((line) => line.split(/[\s,;]+/).filter(Boolean));
}

function everyRow(test: (row: string[]) => boolean): Test {
  return (file) => firstRows(file).length > 0 && firstRows(file).every(test);
}

/** Each node as `# name`, and below it each neighbour with any weight. */
function isLgl(file: TopologyFile): boolean {
  const isNeighbour = ([name, weight = "1", more]: string[]): boolean => !isNumber(name) && isNumber(weight) && !more;
  return /^# \S+\n[^#]+\n# \S+\n/.test(file.text.slice(0, 4096)) && everyRow(isNeighbour)(file);
}

/** A square of numbers with zeros down its diagonal, or one with the same names along its top and its side. */
function isMatrix(file: TopologyFile): boolean {
  const [top = [], ...rows] = firstRows(file);
  if (rows.length < 2 || rows[0].length < 3) return false;
  const names = top.slice(1 - rows[0].length);
  const isNamed = rows.slice(0, 3).every((row, at) => row[0] === names[at] && row.slice(1).every(isNumber));
  if (isNamed && !names.some(isNumber)) return true;
  // pandas numbers the top and the side, as it does for a list of links.
  const isSquare = top.length === rows[0].length - 1 && rows.length === Math.min(top.length, FIRST_LINES - 1);
  if (isNamed && isSquare && rows.every((row, at) => Number(row[at + 1]) === 0)) return true;
  const square = [top, ...rows].slice(0, 3);
  return square.every((row, at) => row.length === top.length && row.every(isNumber) && Number(row[at]) === 0);
}

/** Rows of a node, a kind of interaction and more nodes. `a pp 5` is rather a link to a switch called pp. */
function isSif(file: TopologyFile): boolean {
  const rows = firstRows(file);
  const isNumbered = rows.some((row) => row.length > 1) && rows.every((row) => NUMBERED_SIF.test(row.join(" ")));
  return isNumbered || NAMED_SIF.test(file.head);
}

/** Nodes numbered from 1, each with any label, then a line with only a #. */
function isTgf({ text }: TopologyFile): boolean {
  const end = text.search(/^#[ \t]*\n\d+ \d+/m);
  const nodes = text.slice(0, Math.max(0, end)).trim().split("\n", 200);
  return nodes.length > 1 && nodes.every((line, at) => /^\d+(?= \D|\s*$)/.exec(line)?.[0] === String(at + 1));
}

/** These have sure signs, and are looked for before the formats that they resemble. */
export const UNREAD_FORMATS: readonly TopologyFormat[] = [
  unread(
    "Graphviz DOT",
    starts(/^\s*(\/\*[\s\S]*?\*\/\s*)?(strict\s+)?(di)?graph\b[^\n[{]*\n?\{/i),
    command("gv2gml FILE > map.gml"),
  ),
  unread(
    "a config",
    ({ head, json }) =>
      (json ? /^\s*\{\s*"(topology": *"|discover")/ : /^(topology:[ \t]+[^\s#{]|discover:)/m).test(head),
    "give it as --config",
  ),
  unread("GEXF", rooted(/^gexf$/), networkx("nx.read_gexf(sys.argv[1])")),
  unread("XGMML", rooted(/^graph$/), "export it from Cytoscape as GraphML"),
  unread("a draw.io diagram", rooted(/^mx(file|GraphModel)$/), BY_HAND),
  unread("an EVE-NG lab", rooted(/^lab$/), BY_HAND),
  unread("a web page", rooted(/^html$/i), "download the raw file instead"),
  unread("Markdown", starts(/^```/), "remove the lines of backticks"),
  unread("a Git LFS pointer", starts(/^version https:\/\/git-lfs/), "fetch the file itself with: git lfs pull"),
  unread("Pajek", starts(/^(%.*\n)*\*(network|vertices)\b/i), networkx("nx.read_pajek(sys.argv[1])")),
  unread("LEDA", starts(/^LEDA\.GRAPH/), networkx("nx.read_leda(sys.argv[1])")),
  unread("graph6", starts(/^>>graph6<</), networkx("nx.read_graph6(sys.argv[1])")),
  unread("Matrix Market", starts(/^%%MatrixMarket/i), command("grep -v '^%' FILE | tail -n +2 > links.txt")),
  unread(
    "DIMACS",
    starts(/^(c\b.*\n|\n)*p [a-z]+ +\d+ +\d+/),
    command(`awk '$1 == "a" || $1 == "e" { print $2, $3, $4 }' FILE > links.txt`),
  ),
  unread("Trivial Graph Format", isTgf, "save it from yEd as GraphML"),
  unread("Cytoscape SIF", isSif, "export it from Cytoscape as GraphML"),
  unread(
    "a networkx multiline adjacency list",
    ({ text }) => /^#.*\n# GMT .*\n#.*\n\S+ \d+\n\S+ \{/.test(text),
    networkx("nx.read_multiline_adjlist(sys.argv[1])"),
  ),
  unread(
    "a networkx adjacency list",
    ({ text }) => /^#.*\n# GMT .*\n#/.test(text),
    networkx("nx.read_adjlist(sys.argv[1])"),
  ),
  unread(
    "networkx adjacency JSON",
    keyed("nodes", "adjacency"),
    networkx("nx.adjacency_graph(json.load(open(sys.argv[1])))"),
  ),
  unread("an adjacency matrix", isMatrix, BY_HAND),
  unread("LGL", isLgl, command(`awk '$1 == "#" { from = $2; next } { print from, $0 }' FILE > links.txt`)),
  unread(
    "a list of arrows",
    everyRow((row) => row.length > 2 && /^(-|--|->|<->)$/.test(row[1])),
    command("sed -E 's/ +(-|--|->|<->) +/ /' FILE > links.txt"),
  ),
  unread(
    "a route file",
    everyRow((row) => row.length === 2 && /^[\da-f]*[.:][\da-f.:]+\/\d+$/i.test(row[0])),
    "give it as --routes",
  ),
  unread("a Rocketfuel router map", starts(/^-?\d+ +@\S+ .*->/), "give the weights.intra file of the same network"),
  unread(
    "CAIDA's AS relationships",
    starts(/^\d+\|\d+\|(-1|0)(\|\w+)?$/m),
    command("cut -d'|' -f1,2 FILE > links.txt"),
  ),
  unread("a Repetita demand file", starts(/^DEMANDS\b.*\nlabel\s/), "give the .graph file of the same network"),
  unread(
    "a GNS3 project",
    keyed("project_id", "topology"),
    command(
      `jq -r '.topology | (.nodes | map({(.node_id): .name}) | add) as $n | .links[] | [$n[.nodes[].node_id]] | @tsv' FILE > links.txt`,
    ),
  ),
  unread(
    "a MiniEdit file",
    keyed("application", "switches"),
    command("jq -r '.links[] | [.src, .dest] | @tsv' FILE > links.txt"),
  ),
  unread("containerlab's topology-data.json", keyed("clab", "nodes"), "give the lab's .clab.yml"),
  unread(
    "a netlab topology",
    yamlWith(/^(provider|module|defaults(\.[\w.]+)?):/m),
    "give the clab.yml that this writes: netlab create -p clab FILE",
  ),
  unread("a Cisco Modeling Labs file", yamlWith(/^lab:/m), BY_HAND),
  unread("a Mininet script", starts(/^(from|import) mininet\b/m), 'convert what its "links" command prints instead'),
  unread(
    `the output of Mininet's "links"`,
    starts(/^\S{1,200}-eth\d+<->\S+-eth\d+/m),
    command("sed -nE 's/-eth[0-9]+<->(.*)-eth[0-9]+.*/ \\1/p' FILE > links.txt"),
  ),
];

/** What is left of XML, JSON and YAML once their formats have been tried. */
export const UNREAD_SYNTAXES: readonly TopologyFormat[] = [
  unread(
    "XML other than GraphML or an SNDlib network",
    (file) => rootTag(file) !== undefined,
    `export it as GraphML, or ${BY_HAND}`,
  ),
  unread(
    'JSON without "switches", "elements", or "nodes" and "links"',
    ({ json }) => json !== undefined,
    `${BY_HAND}, for example with: jq -r '.[] | [.source, .target, .cost] | @tsv' FILE > links.txt`,
  ),
  unread(
    'a list of "name: values" lines',
    everyRow(([first]) => /^[^:]+:$/.test(first)),
    BY_HAND,
  ),
];
