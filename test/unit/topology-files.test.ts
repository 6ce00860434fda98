import { describe, expect, it } from "vitest";
import { loadTopology } from "../../controller/topology/files.js";
import { topologyDocument } from "../../controller/topology/formats/yaml.js";
import { Graph } from "../../controller/topology/graph.js";
import { scratch } from "../support/machine.js";

const { write } = scratch();
const load = (content, options?) => loadTopology(write(content, "map"), options);
const linksOf = async (content, options?) =>
  topologyDocument(await load(content, options)).links.map(
    ({ from, to, cost, reverseCost }) => `${from}|${to}|${cost}|${reverseCost}`,
  );

const YAML =
  "switches: [São Paulo, b, c]\nlinks:\n  - { from: São Paulo, to: b, cost: 2.5 }\n  - { from: b, to: c, cost: 1, reverseCost: 3 }\n";
const LIST = "São Paulo\tb\t2.5\nb\tc\t1\nc\tb\t3\n";

describe("a topology as people save it", () => {
  it.each(
    Object.entries({
      YAML,
      "YAML in UTF-16 with CRLF": Buffer.from(`\uFEFF${YAML.replaceAll("\n", "\r\n")}`, "utf16le"),
      "edge list": LIST,
      "edge list with a mark, a title and comments": `\uFEFFOur backbone\n# links\n\n${LIST}`,
      "CSV with a header": `Source,TARGET,Weight\n${LIST.replaceAll("\t", ",")}`,
      "semicolons and decimal commas": LIST.replaceAll("\t", ";").replace("2.5", "2,5"),
    }),
  )("%s", async (_, content) => expect(await linksOf(content)).toEqual(["São Paulo|b|2.5|2.5", "b|c|1|3"]));

  it.each([
    ["a b 1\nb c 0\n", /map:2: .*above zero/],
    ["a b 1\nb c -2\n", /map:2: .*above zero/],
    ["a b 1\na b 2\n", /map:2: .*costs 2 here, but 1 on line 1/],
    ["a;b;1.200\n", /map:1: .*decimal or a thousand/],
    ["a;b;1,000\n", /map:1: .*decimal or a thousand/],
    ["switches: [denver]\nlinks:\n  - { from: denver, to: denvr }", /map:3: .*did you mean "denver"/],
    ["switches: [a]\nlinsk: []", /map:2: .*did you mean "links"/],
    ["switches:\n  - { name: a, dpid: 7 }\n  - { name: b, dpid: 0x7 }", /map:3: datapath id/],
    [
      "switches: [a, b]\nlinks:\n  - { from: a, to: b, ports: [1, 1] }\n  - { from: a, to: b, ports: [1, 2] }",
      /map:4: port 1 of a/,
    ],
    ["graph [ node [ id 1 ]", /cut off/],
    ['<!DOCTYPE a [<!ENTITY x "y">]><graphml/>', /entity/],
  ])("%j is refused", (content, cause) => expect(load(content)).rejects.toThrow(cause));
});

it("keeps a 64-bit datapath id exact", async () => {
  const { switches } = topologyDocument(await load("switches:\n  - { name: a, dpid: 18446744073709551613 }"));
  expect(switches[0].dpid).toBe("0xfffffffffffffffd");
});

it("reads a map with repeated labels, parallel links, a self-loop and a missing position", async () => {
  const gml = `graph [ node [ id 0 label "A" Longitude 0 Latitude 0 ] node [ id 1 label "A" Longitude 1 Latitude 0 ] node [ id 2 label "C" ]
    edge [ source 0 target 1 LinkSpeedRaw 10 ] edge [ source 1 target 0 LinkSpeedRaw 40 ] edge [ source 1 target 1 ] edge [ source 1 target 2 LinkSpeedRaw 20 ] ]`;
  expect(await linksOf(gml)).toEqual(["A~0|A~1|111|111", "A~0|A~1|111|111", "A~1|C|111|111"]);
  expect(await linksOf(gml, { costs: "speed" })).toEqual(["A~0|A~1|1|1", "A~0|A~1|4|4", "A~1|C|2|2"]);
});

it.each([
  ["ring:switches=8", 8, 8],
  ["grid:rows=3,columns=4", 12, 17],
  ["fat-tree:k=4", 20, 32],
  ["waxman:switches=50,links=2", 50, 97],
])("%s is connected and of its stated size", async (spec, switches, links) => {
  const topology = await loadTopology(spec);
  expect([topology.switches.length, topology.links.length, Graph.of(topology).islands().length]).toEqual([
    switches,
    links,
    1,
  ]);
});

it("a generator's seed decides its result", async () => {
  const [first, again, other] = await Promise.all([1, 1, 2].map((seed) => loadTopology(`waxman:seed=${seed}`)));
  expect(again).toEqual(first);
  expect(other).not.toEqual(first);
});
