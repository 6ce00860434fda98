/** One network in each format: west - east costs 10, and east - south costs 20 where the format can say so. */

const graphMl = (keys, body, edgedefault = "undirected") => `<?xml version="1.0" encoding="UTF-8"?>
<graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="http://www.yworks.com/xml/graphml">
${keys}
<graph edgedefault="${edgedefault}">
${body}
</graph>
</graphml>
`;
const NAMES = ["west", "east", "south"];
const eachNode = (write) => NAMES.map(write).join("\n");
const eachEdge = (write) => [write(0, 1, 10), write(1, 2, 20)].join("\n");

export const MAPS = {
  table: ["an edge list", "Link,Site A,Site Z,IS-IS metric,Capacity\n1,west,east,10,1G\n2,east,south,20,10G\n"],
  counted: ["an edge list", "3 2\nwest east 10\neast south 20\n"],
  networkx: [
    "a networkx edge list",
    "west east {'weight': 10, 'color': \"it's\"}\neast south {'weight': np.float64(20.0)}\n",
  ],
  graphology: [
    "graphology JSON",
    `{"options": {"type": "mixed", "multi": false}, "attributes": {"name": "lab"},
"nodes": [{"key": "0", "attributes": {"label": "west"}}, {"key": "east"}, {"key": "south"}],
"edges": [{"key": "e0", "source": "0", "target": "east", "undirected": true, "attributes": {"weight": 10}},
{"source": "east", "target": "south", "undirected": true, "attributes": {"weight": 20}}]}`,
  ],
  nodeLink: [
    "node-link JSON",
    `{"directed": false, "multigraph": false, "graph": {},
"nodes": [{"id": "west"}, {"id": "east"}, {"id": "south"}],
"edges": [{"weight": 10, "source": "west", "target": "east"},
{"weight": 2e1, "source": "east", "target": "south"}]}`,
  ],
  topoHubJson: [
    "node-link JSON",
    JSON.stringify({
      directed: false,
      graph: { name: "three", stats: { nodes: 3 } },
      nodes: NAMES.map((name, id) => ({ name, pos: [id, 50], id })),
      links: [10, 20].map((dist, source) => ({ dist, ecmp_fwd: { uni: 1 }, source, target: source + 1 })),
    }),
  ],
  topoHubGml: [
    "GML",
    `graph [\nname "three"\ndirected 0\nstats [ nodes 3 ]
${eachNode((name, id) => `node [ id ${id} label "${name}" lon ${id} lat 50 ]`)}
${eachEdge((from, to, cost) => `edge [ source ${from} target ${to} dist ${cost} ]`)}\n]\n`,
  ],
  yEdGml: [
    "GML",
    `Creator "yFiles"\ngraph\n[\nhierarchic 1\ndirected 1\nnode [ id 9 label "Europe" isGroup 1 ]
${eachNode((name, id) => `node [ id ${id} label "" graphics [ x 1 y 2 ] LabelGraphics [ text "${name}" ] gid 9 ]`)}
${eachEdge((from, to, cost) => `edge [ source ${from} target ${to} label "${cost}" graphics [ fill "#000000" ] ]`)}\n]\n`,
  ],
  keyDefaults: [
    "GraphML",
    graphMl(
      '<key id="d0" for="edge" attr.name="weight"><default>20</default></key>',
      `${eachNode((name) => `<node id="${name}"/>`)}
<edge source="west" target="east"><data key="d0">10</data></edge>\n<edge source="east" target="south"/>`,
    ),
  ],
  yEd: [
    "GraphML",
    graphMl(
      '<key for="node" id="d6" yfiles.type="nodegraphics"/><key for="edge" id="d9" yfiles.type="edgegraphics"/>',
      `<node id="g" yfiles.foldertype="group"><data key="d6"><y:GroupNode><y:NodeLabel>Europe</y:NodeLabel></y:GroupNode></data>
<graph edgedefault="directed">
${eachNode((name, id) => `<node id="g::n${id}"><data key="d6"><y:SVGNode><y:NodeLabel hasText="false"/><y:NodeLabel>${name}<y:LabelModel/></y:NodeLabel></y:SVGNode></data></node>`)}
</graph></node>
${eachEdge((from, to, cost) => `<edge source="g::n${from}" target="g::n${to}"><data key="d9"><y:PolyLineEdge><y:Arrows source="none" target="none"/><y:EdgeLabel>${cost}</y:EdgeLabel></y:PolyLineEdge></data></edge>`)}`,
      "directed",
    ),
  ],
  cytoscapeGraphMl: [
    "GraphML",
    graphMl(
      ["SUID", "shared name", "name", "metric"].map((name) => `<key id="${name}" attr.name="${name}"/>`).join(""),
      `${eachNode((name, id) => `<node id="7${id}"><data key="SUID">7${id}</data><data key="shared name">old</data><data key="name">${name}</data></node>`)}
${eachEdge((from, to, cost) => `<edge source="7${from}" target="7${to}"><data key="metric">${cost}</data></edge>`)}`,
    ),
  ],
  cytoscapeJson: [
    "Cytoscape JSON",
    JSON.stringify({
      format_version: "1.0",
      elements: {
        nodes: NAMES.map((name, id) => ({ data: { id: `7${id}`, shared_name: name, name }, position: { x: 1, y: 2 } })),
        edges: [10, 20].map((cost, at) => ({ data: { id: `8${at}`, source: `7${at}`, target: `7${at + 1}`, cost } })),
      },
    }),
  ],
  repetita: [
    "Repetita",
    `NODES 3\nlabel x y\n${eachNode((name) => `${name} 0.0 0.0`)}\n\nEDGES 4\nlabel src dest weight bw delay
${eachEdge((from, to, cost) => `e${from} ${from} ${to} ${cost} 1000 5\nr${from} ${to} ${from} ${cost} 1000 5`)}\n`,
  ],
  sndlibNative: [
    "SNDlib native",
    `?SNDlib native format; type: network; version: 1.0\n# network three\n\nMETA (\n  origin = 1) by hand\n)
NODES (\n${eachNode((name, at) => `  ${name} ( ${at}.00 50.00 )`)}\n)
LINKS (\n${eachEdge((from, to, cost) => `  L${from} ( ${NAMES[from]} ${NAMES[to]} ) 0.00 0.00 ${cost}.00 9.00 ( 40.00 3.00 )`)}\n)
DEMANDS (\n  D1 ( west south ) 1 5.00 UNLIMITED\n)\nADMISSIBLE_PATHS (\n  D1 (\n    P_0 ( L0 L1 )\n  )\n)\n`,
  ],
  sndlibXml: [
    "SNDlib XML",
    `<?xml version="1.0" encoding="ISO-8859-1"?>\n<network xmlns="http://sndlib.zib.de/network" version="1.0">
<networkStructure><nodes coordinatesType="pixel">
${eachNode((name, at) => `<node id="${name}"><coordinates><x>${[0, 6, 18][at]}</x><y>${[0, 8, 24][at]}</y></coordinates></node>`)}
</nodes><links>
${eachEdge((from, to) => `<link id="L${from}"><source>${NAMES[from]}</source><target>${NAMES[to]}</target><additionalModules><addModule><capacity>40.0</capacity><cost>3.0</cost></addModule></additionalModules></link>`)}
</links></networkStructure><demands/>\n</network>\n`,
  ],
  containerlab: [
    "containerlab",
    `name: three
topology:
  kinds:
    linux: { image: frr }
  nodes:
    west: { kind: linux }
    east:
    south:
  links:
    - endpoints: ["west:eth3", "east:e1-7"]
      vars: { cost: 10 }
    - type: veth
      mtu: 9000
      endpoints:
        - { node: east, interface: e1-2 }
        - { node: south, interface: eth0 }
      labels: { cost: "20" }
`,
  ],
};
