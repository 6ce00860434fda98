import { describe, expect, it } from "vitest";
import { range } from "../../controller/support/arrays.js";
import { loadTopology, parseDescribed } from "../../controller/topology/files.js";
import { topologyDocument } from "../../controller/topology/formats/yaml.js";
import { scratch } from "../support/machine.js";
import { MAPS } from "../support/maps.js";
import { nsfib } from "../support/processes.js";

const { write } = scratch();

/** Links as `from to cost`, with `/reverse` where that differs. */
function read(text, costs?) {
  const warnings = [];
  const { topology, format, taken } = parseDescribed("map", text, { costs, warn: (line) => warnings.push(line) });
  const document = topologyDocument(topology);
  const links = document.links.map(
    ({ from, to, cost, reverseCost }) => `${from} ${to} ${cost}${reverseCost === cost ? "" : `/${reverseCost}`}`,
  );
  return { document, format, taken, links: links.join(", "), warnings };
}

/** Checks a file's links, and that it gives just the stated warnings. */
function check(text, links, ...warnings) {
  expect(read(text)).toMatchObject({ links, warnings: warnings.map((pattern) => expect.stringMatching(pattern)) });
}

const cases = (rows) =>
  it.each(rows.map((row) => [row[0], row]))("%j", (_, [text, links, ...warnings]) => check(text, links, ...warnings));
const sample = (name) => MAPS[name][1];
const BOTH = "west east 10, east south 20";
const gml = (edges, top = "") =>
  `graph [ ${top} ${["a", "b", "c"].map((name, id) => `node [ id ${id} label "${name}" ]`).join(" ")}\n${edges.map((edge) => `edge [ ${edge} ]`).join("\n")} ]`;
const graphMl = (edges, edgedefault = "directed", keys = "") =>
  `<graphml>${keys}<graph edgedefault="${edgedefault}"><node id="a"/><node id="b"/><node id="c"/>\n${edges}</graph></graphml>`;

it.each(Object.entries(MAPS))("%s gives the same network", (name, [format, text]) => {
  expect(read(text)).toMatchObject({ format, links: BOTH, warnings: { length: name === "counted" ? 1 : 0 } });
});

describe("headers and counts", () =>
  cases([
    ["Node A,Node B\nams,fra", "ams fra 1"],
    ["Router 1;Router 2;Kosten\nams;fra;1,5", "ams fra 1.5"],
    ["Node A  Node B  OSPF cost\nams fra 3", "ams fra 3"],
    ["u v\n0 1\n1 2", "0 1 1, 1 2 1"],
    ["node1,node2,cost\nnode1,node2,5", "node1 node2 5"],
    ["| to | from | cost |\n|---|---|---|\n| a | b | 3 |", "b a 3"],
    ['"from" "to" "weight"\n"1" "a" "b" 10', "a b 10"],
    ["# src dst bw cost\na b 100 2", "a b 2"],
    ["from,to\na,b\nfrom,to\nb,c", "a b 1, b c 1"],
    ["Link,from,to\n#N/A,a,b", "a b 1"],
    ["from,to,cost,notes\na,b,3,{}", "a b 3"],
    ["Our net\nfrom,to\na,b", "a b 1", /^map:1: .*title/],
    ["Ici,Là\nams,fra\nfra,par", "ams fra 1, fra par 1", /^map:1: .*header/],
    ["ici la poids\nams fra 4", "ams fra 4", /^map:1: .*header/],
    ["ici la\nams fra\nfra par", "ici la 1, ams fra 1, fra par 1", /^map:1: .*if it is a header/],
    ["node1 node2\nnode2 node3", "node1 node2 1, node2 node3 1"],
    ["src dst 5\ndst x 3", "src dst 5, dst x 3"],
    ["3 2\n0 1\n1 2", "0 1 1, 1 2 1", /^map:1: .*count/],
    ["3 2\na b\nb c", "a b 1, b c 1", /^map:1: .*count/],
    ["3\n2\na b 4\nb c 5", "a b 4, b c 5", /^map:1: .*count/, /^map:2: .*count/],
    ["nodes 2\na b\n(1 rows)", "a b 1", /^map:1: .*count/, /^map:3: .*count/],
    ["3 2\n3 0\n2 0", "3 2 1, 3 0 1, 2 0 1", /^map:1: .*if it holds counts/],
    ["left right\nams fra", "ams fra 1", /^map:1: .*header/],
    ["The map of ours\nBoston\tNew York\t2", "Boston New York 2", /title/],
    ["1 2\n2 3\n3 1", "1 2 1, 2 3 1, 3 1 1"],
    ["3 3 2\n1 2 5\n2 3 6", "1 2 5, 2 3 6", /^map:1: .*count/],
    ["3 3 2\n1 2\n2 3", "1 2 1, 2 3 1", /^map:1: .*count/],
    ["1 1 2\n1 2 5\n2 3 6", "1 2 5, 2 3 6", /^map:1: .*to itself/],
    [",0,1\n0,5,6\n1,6,7", "5 6 1, 6 7 1"],
    [",0,1,2\n0,a,b,9", "a b 9", /took "2" for the cost/],
    ["0,1\na,b", "a b 1", /^map:1: .*header/],
    ["0,1\n1,2", "0 1 1, 1 2 1"],
    ["a pp 2\nb pp 3", "a pp 2, b pp 3"],
    ["a b 1\na b 1", "a b 1", /^map:2: .*already given/],
    ["a,b,1\nb c 2\nc,d,3", "a b 1, b c 2, c d 3", /^map:2: .*not separated by commas/],
  ]));

describe("a mark that makes a table wins over spaces", () =>
  cases([
    ...[..."\t,;|"].map((mark) => [`Pod 1${mark}Rack 1\nPod 1${mark}Rack 2`, "Pod 1 Rack 1 1, Pod 1 Rack 2 1"]),
    ["hub\tRack 1\nhub\tRack 2", "hub Rack 1 1, hub Rack 2 1", /part of a name/],
    ["Top Rack 1\t101", "Top Rack 1 101 1"],
    ["Our lab\nPod 1,Pod 2\nPod 2,Pod 3", "Pod 1 Pod 2 1, Pod 2 Pod 3 1", /title/],
    ["a b 1,5\na c 2,5", "a b 1.5, a c 2.5"],
    ["a b\t5\na c\t6", "a b 5, a c 6"],
    ["a\tb 5\nb\tc 6", "a b 5, b c 6"],
    ["Oslo1 Rome,+Italy2 5\nOslo1 Bern,+Swiss3 6", "Oslo1 Rome,+Italy2 5, Oslo1 Bern,+Swiss3 6"],
    ["Rome,IT Oslo,NO 5", "Rome,IT Oslo,NO 5"],
  ]));

describe("a header in a comment", () => {
  cases([
    ["# from to capacity\na b 10", "a b 1", /--costs speed/],
    ["#from,to,bandwidth\na,b,10", "a b 1", /--costs speed/],
    ["# Columns: u, v, bw\n# a c 5\na b 10", "a b 1", /--costs speed/],
    ["# from to capacity in Mbps\na b 10", "a b 1", /--costs speed/],
    ["% from to capacity\na b 10", "a b 1", /title/, /--costs speed/],
    ["# from to vlan\na b 10", "a b 1", /column "vlan"/],
    ["# cost from to\n5 1 2", "1 2 5"],
    ["# from to\n3 2\n0 1\n1 2", "3 2 1, 0 1 1, 1 2 1"],
  ]);
  it.each([
    "router to router",
    "weights from neighbours",
    "distance to source",
    "from Rocketfuel, with link bandwidth",
  ])("is not %j", (prose) => check(`# ${prose}\nRome,+Italy1 Oslo,+Norway2 7`, "Rome,+Italy1 Oslo,+Norway2 7"));
});

describe("edge labels", () => {
  const yEd = (...edges) =>
    graphMl(
      edges
        .map((labels) => labels.map((label) => `<y:EdgeLabel>${label}</y:EdgeLabel>`).join(""))
        .map((labels, at) => `<edge source="a" target="${"bc"[at]}"><data key="g">${labels}</data></edge>`)
        .join("\n"),
      "undirected",
      '<key id="g" for="edge" yfiles.type="edgegraphics"/>',
    );
  cases([
    [yEd([".1", ".2"], [".5", ".6"]), "a b 1, a c 1"],
    [yEd([".1", "10", ".2"], ["Gi0/1", "20"]), "a b 10, a c 20"],
    [yEd(["1", "2", "cost 10"], ["Gi0/1, metric=20"]), "a b 10, a c 20"],
    [yEd(["cost 10"], []), "a b 10, a c 10", /median/],
    [yEd(["1", "2", "100"], ["7"]), "a b 1, a c 1", /^map:2: .*labels of 2 links, as not each is one number/],
    [yEd(["cost 10/20"]), "a b 1", /not each is one number/],
    [yEd([], ["10"]), "a b 1, a c 1", /^map:3: .*other links have none/],
    [
      `Creator "yFiles"\n${gml(['source 0 target 1 label "e1" LabelGraphics [ text "e1" ] LabelGraphics [ text "8" ]'])}`,
      "a b 8",
    ],
    [gml(['source 0 target 1 label "10"']), "a b 1", /may be names.*"cost 10"/],
    [gml(['source 0 target 1 label "10" weight 3']), "a b 3"],
    ["source,target,Label\na,b,10", "a b 1", /head the column "cost"/],
  ]);
});

describe("costs", () => {
  cases([
    ["Link\tSource\tDestination\tOSPF\tCapacity\n0\ta\tb\t10\t1000", "a b 10"],
    ["from,to,km,Admin Weight\na,b,500,3", "a b 3"],
    ["from,to,Monthly cost,igpMetric\na,b,900,3", "a b 3", /column "Monthly cost"/],
    ["from,to,cost,metric\na,b,2,3", "a b 2", /column "metric"/],
    ["from,to,cost,reverse cost\na,b,1,2\nb,c,3,\nc,d,4,none", "a b 1/2, b c 3, c d 4/none"],
    ["from,to,length\na,b,2 km\nb,c,500 m", "a b 2, b c 0.5"],
    ["from,to,Latency (ms)\na,b,2.5", "a b 2.5"],
    ["from,to,vlan,effort\na,b,100,7", "a b 7", /took "effort" for the cost/, /column "vlan"/],
    ["from,to\na,b,7", "a b 7", /took "column 3" for the cost/],
    ["from,to,bandwidth\na,b,7", "a b 1", /--costs speed/],
    ["a b {'weight': 5}\nb c {}", "a b 5, b c 1", /gave 1 link the usual cost/],
    ["a b {'weight': 5}\na b {'weight': 6}", "a b 5, a b 6"],
    ["(0, 0) (0, 1) {}", "(0, 0) (0, 1) 1"],
    ["New York,Boston,{'cost': 2, 'via': ['x', None]}", "New York Boston 2", /attribute "via"/],
    [gml(["source 0 target 1 dist 0", "source 1 target 2 dist 0.5"]), "a b 0.5, b c 0.5"],
    [gml(["source 0 target 1 effort 5"]), "a b 1", /edge attribute "effort"/],
    [gml(["source 0 target 1 weight 5 weight 6"]), "a b 5", /"weight \(repeated\)"/],
    [gml(["source 0 target 1 weight 5", "source 1 target 2 weight NaN"]), "a b 5, b c 5", /median/],
    [gml(["source 0 target 1"], "edge_default [ weight 4 ]"), "a b 4"],
    [
      graphMl('<edge source="a" target="b"/>', "undirected", '<key id="weight" for="node"><default>9</default></key>'),
      "a b 1",
      /node attribute "weight"/,
    ],
    [
      graphMl(
        '<edge source="a" target="b"/>',
        "undirected",
        '<key id="weight" for="all"><default>9</default></key><key id="country"><default>NO</default></key>',
      ),
      "a b 9",
    ],
    [sample("sndlibNative").replace(" 20.00 ", " 0.00 "), "west east 71, east south 71", /^map:14: .*routing costs/],
    // A degree of longitude at 50° north is 71 km.
    [sample("topoHubGml").replace(/dist \d+/g, ""), "west east 71, east south 71"],
    [sample("topoHubGml").replace("dist 20", ""), "west east 10, east south 71", /took the coordinates for 1 link/],
  ]);

  it.each([
    ["from,to,bw\na,b,1 Gbps\nb,c,100M", "speed", "a b 1, b c 10"],
    ["from,to,x1,x2\na,b,3,4", "hops", "a b 1"],
    [sample("repetita").replaceAll("20 1000", "20 250"), "speed", "west east 1, east south 4"],
    [sample("sndlibNative"), "distance", "west east 71, east south 71"],
    [sample("networkx"), "hops", "west east 1, east south 1"],
  ])("%j by %s", (text, costs, links) => expect(read(text, costs).links).toBe(links));

  it("a table's own costs stand under --costs, with a warning", () => {
    expect(read("a b 5", "hops")).toMatchObject({ links: "a b 5", warnings: [expect.stringMatching(/its own costs/)] });
  });
});

describe("directions", () =>
  cases([
    [gml(["source 1 target 0 weight 9", "source 0 target 1 weight 1"], "directed 1"), "a b 1/9"],
    [gml(["source 1 target 0 weight 9", "source 0 target 1 weight 1"]), "a b 1, a b 9"],
    [gml(["source 2 target 0"], "directed 1"), "c a 1/none", /^map:2: made 1 one-way link/],
    [
      gml(["source 0 target 1 cost 1", "source 0 target 1 cost 2", "source 1 target 0 cost 3"], "directed 1"),
      "a b 1/3, a b 2/none",
      /one-way/,
    ],
    [
      graphMl('<edge source="a" target="b"/><edge source="b" target="c" directed="false"/>'),
      "a b 1/none, b c 1",
      /one-way/,
    ],
    [graphMl('<edge source="b" target="a" directed="true"/>', "undirected"), "b a 1/none", /one-way/],
    [sample("yEd").replaceAll('target="none"', 'target="standard"'), BOTH, /2 directed edges to go both ways/],
    [sample("cytoscapeGraphMl").replace("undirected", "directed"), BOTH, /both ways/],
    [
      sample("nodeLink").replace('"directed": false', '"directed": true'),
      "west east 10/none, east south 20/none",
      /^map:3: .*one-way/,
    ],
    [sample("repetita").replace("r1 2 1 20", "r1 2 1 7"), "west east 10, east south 20/7"],
    [sample("repetita").replace("EDGES 4", "EDGES 2"), BOTH],
    [sample("graphology").replace('"undirected": true, ', ""), "west east 10/none, east south 20", /one-way/],
    ["# Directed graph\na b", "a b 1", /^map:2: .*both ways/],
    ["Source,Target,Type,Weight\na,b,Directed,2\nb,c,Undirected,3", "a b 2/none, b c 3", /^map:2: .*one-way/],
    ["a b {'weight': 1}\nb a {'weight': 2}\nb c {'weight': 3}", "a b 1/2, b c 3", /^map:3: .*both ways/],
  ]));

describe("names", () =>
  cases([
    ["a south\nSOUTH a", "a south 1, SOUTH a 1", /^map:2: "SOUTH" and "south"/],
    ["a,são paulo\nsao-paulo,a", "a são paulo 1, sao-paulo a 1", /^map:2: .*almost alike/],
    ["a b\nb\u200b a", "a b 1, b\u200b a 1", /"b\\u200b" and "b"/],
    ["a core\nc\u043ere a", "a core 1, c\u043ere a 1", /almost alike/],
    ["a south\nsouth c\nsouthh a", "a south 1, south c 1, southh a 1", /^map:3: "southh" and "south"/],
    ["r1 r11\nr11 r1-1\n10.1.11.1 10.11.1.1", "r1 r11 1, r11 r1-1 1, 10.1.11.1 10.11.1.1 1"],
    ["switches: [a, A]", "", /almost alike/],
    ['graph [ node [ id 0 label "La Paz" lon 0 lat 0 ] node [ id 1 label "LaPaz" lon 9 lat 9 ] ]', ""],
    ['{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}', "a b 1"],
    [
      '{"nodes": [{"id": "a", "name": "Ay"}, {"id": "b"}], "links": [{"source": "a", "target": "b"}]}',
      "a b 1",
      /"name"/,
    ],
  ]));

describe("what is not understood is reported", () =>
  cases([
    [sample("nodeLink").replace('"graph"', '"hosts": [], "graph"'), BOTH, /key "hosts"/],
    [sample("topoHubGml").replace("stats", "link"), BOTH, /list "link"/],
    [sample("topoHubGml").replace("lat 50", 'lat "north"'), BOTH, /^map:5: .*coordinates/],
    [`${sample("topoHubGml")}graph [ ]`, BOTH, /^map:11: left out 1 graph/],
    [sample("keyDefaults").replace("</graph>", "<link/></graph><graph/>"), BOTH, /left out 1 graph/, /element "link"/],
    [sample("keyDefaults").replace("<edge ", '<edge state="down" '), BOTH, /attribute "state"/],
    [`${sample("sndlibNative")}EXTRA (\n)`, BOTH, /section "EXTRA"/],
    [sample("sndlibXml").replace("<source>", "<state>down</state><source>"), BOTH, /attribute "state"/],
    [
      `${sample("containerlab")}    - endpoints: [west:eth9, host:out]\n    - { type: dummy, endpoint: {} }\nlnks: []`,
      BOTH,
      /key "lnks"/,
      /^map:18: left out 2 links/,
    ],
    [
      "Topology: ( 2 Nodes, 1 Edges )\nstray\nNodes: (2)\n0 1 1\n1 2 2\nEdges: (1):\n0 0 1 5 1 10",
      "0 1 5",
      /^map:2: left out/,
    ],
  ]));

it("containerlab's interfaces give the ports, where they can", () => {
  expect(read(sample("containerlab")).document.links.map(({ ports }) => ports)).toEqual([
    [3, 7],
    [2, 1],
  ]);
});

it.each([
  ["from,to,x1,x2\na,b,3,4", /which of "x1", "x2" is the cost/],
  ["from,to,OSPF\na,b,3\nb,c,", /^map:3: .*no cost/],
  ["from,to,bw,km\na,b,1,3 km\nb,c,1,4", /^map:3: .*have a unit/],
  ["from,to\na,b\n#REF!,c", /^map:3: .*not two switches/],
  ["Link,Site Z,OSPF,Capacity\n1,east,10,1", /name the columns/],
  ["from to link speed cost\na b 100 5", /^map:2: no row has a cost/],
  ["Pod 1,Pod 2\nPod 2\nPod 3,Pod 1", /^map:2: "Pod 2" is not two switches$/],
  ["Pod 1,hub,Gi 1", /"Gi 1" is not a cost/],
  ["from,to,cost", /no links/],
  ["a b x\nb c 1", /^map:1: "x" is not a cost/],
  ["New York,Boston,10,1000", /name the columns/],
  ["3 5\na b 1\nb c 1", /^map:1: .*3 switches and 2 links follow/],
  ["New York Boston {}", /^map:1: .*delimiter/],
  [gml(['source 0 target 1 weight "heavy"']), /^map:2: "heavy" is not a cost/],
  [graphMl("<hyperedge/>"), /^map:2: a hyperedge/],
  [sample("nodeLink").replace('"target": "south"', '"target": "soth"'), /^map:4: .*did you mean "south"/],
  [sample("nodeLink").slice(0, -9), /^map:4: is cut off/],
  [sample("repetita").replace(/r1.*\n/, ""), /^map:7: EDGES says 4, but 3 follow/],
  [sample("sndlibNative").replace(/\)\nDEMANDS[\s\S]*/, ""), /^map:12: .*never closed/],
  [sample("sndlibNative").replace(/ {2}L\d.*\n/g, ""), /demand matrices/],
  [sample("sndlibNative").replace("type: network", "type: model"), /SNDlib model/],
  [sample("containerlab").replace("e1-2", "e1-7"), /^map:12: "east:e1-7" has two links/],
  ["topology:\n  nodes:\n{{- range $i := seq 1 3 }}", /^map:3: .*template/],
])("%j is refused", (text, cause) => expect(() => read(text)).toThrow(cause));

it.each([
  ["graph g {\n graph [rankdir=LR]\n a -- b\n}", /Graphviz DOT.*gv2gml/],
  ['<?xml version="1.0"?><!-- <graphml> --><gexf/>', /GEXF.*read_gexf/],
  ["<!DOCTYPE html><html><br>", /web page.*raw file/],
  ["<topology/>", /XML other than.*export/],
  ["*Vertices 2\n1 a\n2 b\n*Edges\n1 2", /Pajek.*read_pajek/],
  ["%%MatrixMarket matrix coordinate real symmetric\n2 2 1\n2 1 5", /Matrix Market.*tail/],
  ["c roads\np sp 2 1\na 1 2 5", /DIMACS.*awk/],
  ["1 a\n2 b\n#\n1 2", /Trivial Graph Format.*GraphML/],
  ["# a\nb 10\n# b\nc 20", /LGL.*awk/],
  ["#x.py\n# GMT Mon\n# \na b\nb c", /adjacency list.*read_adjlist/],
  [",a,b\na,0,1\nb,1,0", /adjacency matrix.*rows/],
  ["0 1 1\n1 0 1\n1 1 0", /adjacency matrix/],
  [",0,1,2\n0,0,1,1\n1,1,0,1\n2,1,1,0", /adjacency matrix/],
  ["1\tpp\t2\n2\tpd\t3\t4\n5", /SIF.*GraphML/],
  ["Pod 1\tpp\tPod 2", /SIF/],
  ["a -> b", /arrows.*sed/],
  ["a: b\nb: c", /name: values/],
  ["1|2|-1", /CAIDA.*cut/],
  ["10.0.0.0/8 a", /route file.*--routes/],
  ['[{"source": "a", "target": "b"}]', /JSON without.*jq/],
  ["provider: clab\nnodes: [a, b]\nlinks: [a-b]", /netlab.*netlab create/],
  ["h1-eth0<->s1-eth1 (OK OK)", /Mininet.*sed/],
])("%j is refused by name, with a way to convert it", (text, cause) => expect(() => read(text)).toThrow(cause));

const many = (count, write) => range(count).map(write).join("\n");

it.each([
  ["networkx", () => many(5001, (at) => `s${at} s0 {}`), /5000 switches/],
  ["node-link", () => JSON.stringify({ nodes: range(5001), links: [] }), /5000 switches/],
  ["Repetita", () => `NODES\nlabel x y\n${many(5001, (at) => `s${at} 0 0`)}\nEDGES 0`, /5000 switches/],
  ["SNDlib", () => `NODES (\n${many(5001, (at) => `s${at}`)}\n)\nLINKS (\nL ( s0 s1 ) 0 0 0 0 ( )\n)`, /5000 switches/],
  ["deep JSON", () => `{"nodes": ${"[".repeat(1e5)}`, /nests over 32/],
  ["a deep dictionary", () => `a b {'x': ${"f(".repeat(1e4)}`, /nests over 32/],
  ["a long line", () => `a b 1\n${"a".repeat(1e5)} b 1`, /^map:2: .*longer than 65536/],
  ["large containerlab", () => `topology:\n${"#\n".repeat(2.2e6)}`, /limit of 4 MiB/],
  ["SNDlib with entities", () => '<!DOCTYPE a [<!ENTITY x "y">]><network><networkStructure/></network>', /entity/],
])("%s is held to the limits", (_, text, cause) => expect(() => read(text())).toThrow(cause));

it.each([
  ["a b 1\na b x", /^standard input:2: /],
  ["switches: [a]\nlinks: 5", /^standard input:2: /],
  ["*Vertices 2", /^standard input: /],
])("%j from - is refused as standard input", (text, place) => expect(() => parseDescribed("-", text)).toThrow(place));

describe("an XML declaration's encoding", () => {
  const saved = (declared, name, encoding, padding = 0) => {
    const start = `<?xml version="1.0" encoding="${declared}"?><graphml><graph>`;
    return write(
      Buffer.from(`${start}${'<node id="'.padStart(padding - start.length)}${name}"/></graph></graphml>`, encoding),
    );
  };
  it.each([
    ["ISO-8859-1", "Zürich", "latin1", "Zürich"],
    ["windows-1252", "\x8aibenik", "latin1", "Šibenik"],
    ["US-ASCII", "Z&#252;rich", "latin1", "Zürich"],
    ["ISO-8859-1", "Zürich", "utf8", "Zürich"],
    // The accent is the last byte of the first chunk.
    ["ISO-8859-1", "Évry", "latin1", "Évry", 65_535],
  ])("%s: %j saved as %s", async (declared, name, encoding, expected, padding?) => {
    expect((await loadTopology(saved(declared, name, encoding, padding))).switches[0].name).toBe(expected);
  });
  it.each(["UTF-8", "US-ASCII"])("%s does not cover a Latin-1 accent", (declared) =>
    expect(loadTopology(saved(declared, "Zürich", "latin1"))).rejects.toThrow(/:1: is neither UTF-8/),
  );
});

it("the command says what it took, and keeps that out of a converted file", async () => {
  const file = write(sample("table"));
  const [shown, converted] = await Promise.all([nsfib("topology", file), nsfib("topology", file, "--yaml")]);
  const account = /Read as an edge list: .*"Site A" and "Site Z"; costs from "IS-IS metric"; .*"Capacity"/;
  expect(shown.stdout).toMatch(account);
  expect(converted.stderr).toMatch(account);
  expect(read(converted.stdout)).toMatchObject({ format: "an nsfib topology file", links: BOTH });
});
