import { readFileSync } from "node:fs";
import { describe, expect, it } from "vitest";
import { adjacenciesToKeep, withAdjacencies } from "../../controller/core/fabric-memory.js";
import { formatAddress } from "../../controller/ip/text.js";
import { Pipeline } from "../../controller/network/pipeline/pipeline.js";
import { designOf } from "../../controller/planning/design.js";
import { range } from "../../controller/support/arrays.js";
import { parseTopology } from "../../controller/topology/files.js";
import { topologyDocument } from "../../controller/topology/formats/yaml.js";
import { loadPartialTopology } from "../../controller/topology/partial.js";
import { scratch } from "../support/machine.js";
import { nsfib, nsfibJson } from "../support/processes.js";

const { write, path } = scratch();
const A = `{ name: a, switch: s, port: 1, gateway: [192.0.2.1/29, "2001:db8::1/64"], neighbour: [192.0.2.2, "2001:db8::2", "fe80::2"] }`;
const file = (exits, rest = "") =>
  `switches: [s, t]\nlinks: [{ from: s, to: t, ports: [9, 9] }]\nexits:\n${exits.map((own) => `  - ${own}\n`).join("")}${rest}`;
const speaker = (keys = "") => `speakers:\n  - { name: border, switch: t, port: 5${keys && `, ${keys}`} }\n`;
const parse = (text) => parseTopology("net.yaml", text);

describe("a speaker", () => {
  const peerings = (text) =>
    parse(text).speakers[0].peerings.map(({ local, neighbour }) => [local, neighbour].map(formatAddress).join(" "));

  it("peers from the gateways, or from addresses of its own, which become gateways", () => {
    expect(peerings(file([A], speaker()))).toEqual(["192.0.2.1 192.0.2.2", "2001:db8::1 2001:db8::2"]);
    const own = file([A], speaker(`address: [192.0.2.3, "fe80::3"]`));
    expect(peerings(own)).toEqual(["192.0.2.3 192.0.2.2", "fe80::3 fe80::2"]);
    expect(topologyDocument(parse(own)).exits[0].gateway).toEqual([
      "192.0.2.1/29",
      "2001:db8::1/64",
      "192.0.2.3/29",
      "fe80::3/64",
    ]);
  });

  it.each([
    [file([A], speaker("exits: b")), /yaml:6: no exit is named "b"/],
    [file([A], speaker("address: 198.51.100.1")), /yaml:6: border would peer with nobody from 198.51.100.1/],
    [file([A], speaker("address: 192.0.2.2")), /yaml:6: 192.0.2.2 is a neighbour of a/],
    [file(["{ name: a, switch: s, neighbour: 192.0.2.2 }"], speaker()), /yaml:6: border has nobody to peer with/],
    [file([A, "{ name: b, switch: s }"], speaker("exits: [a, b]")), /yaml:7: border has no address .* of b/],
    [
      file([A], `${speaker()}  - { name: other, switch: t, port: 6 }`),
      /yaml:7: the peering of 192.0.2.1 with 192.0.2.2 .* belongs to border/,
    ],
    [file([A], speaker().replace("t, port: 5", "s, port: 1")), /yaml:6: the link on port 1 of s already belongs to a/],
    [file([A], speaker().replace("5", "9")), /yaml:6: port 9 of t already belongs to another link/],
    [
      file(
        [1, 2].map(
          (port) => `{ name: e${port}, switch: s, port: ${port}, gateway: "fe80::1/64", neighbour: "fe80::2" }`,
        ),
        speaker(),
      ),
      /yaml:7: border cannot tell neighbour fe80::2 of e1 from that of e2/,
    ],
  ])("case %# is refused with its line and cause", (text, cause) => expect(() => parse(text)).toThrow(cause));

  it("is refused under discovery", () =>
    expect(loadPartialTopology(write(file([A], speaker())), {})).rejects.toThrow(/speakers need the whole topology/));
});

describe("a shared port", () => {
  it.each([
    [
      file([A, "{ name: b, switch: s, port: 1, neighbour: 192.0.2.2 }"]),
      /yaml:5: neighbour 192.0.2.2 on port 1 of s already belongs to a/,
    ],
    [
      file([A, "{ name: b, switch: s, port: 1, vlan: 7, gateway: 192.0.2.1/29 }"]),
      /yaml:5: subnet 192.0.2.0\/29 already belongs to a/,
    ],
    [file(["{ name: b, switch: s, port: 9, vlan: 7 }"]), /yaml:4: port 9 of s already belongs to another link/],
    [file(["{ name: b, switch: s, vlan: 4095 }"]), /yaml:4: .*vlan/],
  ])("case %# is refused with its line and cause", (text, cause) => expect(() => parse(text)).toThrow(cause));

  it("is written out as a file that reads the same", () => {
    const exits = [
      A,
      "{ name: b, switch: s, port: 1, gateway: 192.0.2.1/29, neighbour: 192.0.2.4 }",
      "{ name: c, switch: s, port: 1, vlan: 7 }",
    ];
    const topology = parse(
      file(
        exits,
        `hosts: [{ name: lan, switch: s, port: 1, vlan: 8, gateway: 10.0.0.1/24 }]\n${speaker("vlan: 9, guard: false")}`,
      ),
    );
    expect(parse(JSON.stringify(topologyDocument(topology)))).toEqual(topology);
  });
});

describe("a next hop", () => {
  const topology = write(
    file(
      [
        "{ name: ix, switch: s, port: 1, gateway: 192.0.2.1/24, neighbour: 192.0.2.254 }",
        "{ name: pair, switch: s, port: 2, gateway: 198.51.100.1/29, neighbour: [198.51.100.2, 198.51.100.3] }",
      ],
      "hosts: [{ name: lan, switch: s, port: 3, gateway: 10.0.0.1/24 }]",
    ),
  );
  const ROUTES = {
    "20.0.0.0/8 192.0.2.254": "exit:ix",
    "22.0.0.0/8 192.0.2.7": "exit:ix/192.0.2.7",
    "24.0.0.0/8 198.51.100.3": "exit:pair/198.51.100.3",
    "26.0.0.0/8 pair": "exit:pair",
    "28.0.0.0/8 10.0.0.9": "exit:lan/10.0.0.9",
    "30.0.0.0/8 22.1.1.1": "exit:ix/192.0.2.7",
    "32.0.0.0/8 30.1.1.1": "exit:ix/192.0.2.7",
    "34.0.0.0/8 36.0.0.66": "drop",
    "36.0.0.66/32 blackhole": "drop",
    // Through itself, and so through the route round it.
    "24.1.0.0/16 24.1.1.1": undefined,
    "0.0.0.0/0 198.51.100.2": "exit:pair/198.51.100.2",
  };
  const HELD = [
    "40.0.0.0/8 42.1.1.1",
    "42.0.0.0/8 40.1.1.1",
    "44.0.0.0/8 99.1.1.1",
    "46.0.0.0/8 192.0.2.1",
    "48.0.0.0/8 192.0.2.255",
  ];

  it("resolves through connected and static routes, but not through a default, a loop or our own address", async () => {
    const [routes, tables] = [write([...Object.keys(ROUTES), ...HELD].join("\n")), path()];
    const { held } = await nsfibJson(
      "plan",
      "--topology",
      topology,
      "--routes",
      routes,
      "--algorithm",
      "none",
      "--tables",
      tables,
    );
    expect(held.map(({ reason }) => /"(.*)"/.exec(reason)[1]).sort()).toEqual(
      HELD.map((line) => line.split(" ")[1]).sort(),
    );
    const entries = readFileSync(tables, "utf8").split("\n");
    for (const [route, action = "exit:pair/198.51.100.3"] of Object.entries(ROUTES))
      expect(entries).toContain(`s\t${route.split(" ")[0]}\t${action}`);
    expect(entries).toContain("s\t192.0.2.7/32\texit:ix/192.0.2.7");
    expect(await nsfib("verify", "--topology", topology, "--routes", routes, "--tables", tables)).toMatchObject({
      status: 0,
    });
  });

  it.each([["check"], ["compare"], ["plan", "--capacity", "60", "--traffic", write("22.0.0.0/8 5\n24.0.0.0/8 1")]])(
    "that is an adjacency does not upset %s",
    async (...words) => {
      const { status, stderr } = await nsfib(
        ...words,
        "--topology",
        topology,
        "--routes",
        write(Object.keys(ROUTES).join("\n")),
      );
      expect([status, stderr]).toEqual([0, expect.not.stringContaining("held")]);
    },
  );

  it("follows its static route through a replay", async () => {
    const updates = write(
      "1 A 20.0.0.0/8 30.1.1.1\n2 A 30.0.0.0/8 192.0.2.8\n3 A 30.1.0.0/16 192.0.2.9\n4 A 22.0.0.0/8 30.1.1.1\n5 W 30.1.0.0/16\n",
    );
    const tables = path();
    await nsfibJson(
      "replay",
      "--topology",
      topology,
      "--routes",
      write("[]"),
      "--updates",
      updates,
      "--window",
      "0",
      "--algorithm",
      "none",
      "--tables",
      tables,
    );
    expect(readFileSync(tables, "utf8").match(/^s\t[23]\d\.\S+\t.*/gm)).toEqual(
      [20, 22, 30].map((octet) => `s\t${octet}.0.0.0/8\texit:ix/192.0.2.8`),
    );
  });
});

it("an adjacency keeps its labels whatever exits are added, and whichever idle ones are forgotten", () => {
  const addresses = range(3000).map((index) => `100.65.${index >> 7}.${2 + (index & 127)}`);
  const ix = "{ name: ix, switch: s, port: 1, gateway: 100.65.0.1/19 }";
  function labelsOf(exits, kept) {
    const topology = withAdjacencies(parse(file(exits)), kept);
    const pipeline = new Pipeline(topology, designOf(topology, {}));
    const labels = topology.exits.map(({ name }, exit) => [
      name,
      [4, 6].map((family) => pipeline.tunnelLabel(exit, family)),
    ]);
    expect(new Set(labels.flatMap(([, own]) => own)).size).toBe(2 * labels.length);
    return { topology, labels: Object.fromEntries(labels.filter(([name]) => name.startsWith("ix/"))) };
  }
  const before = labelsOf([ix], addresses);
  const kept = adjacenciesToKeep({ topology: before.topology, exits: { idle: new Set(range(1500)) } });
  expect(kept.length).toBeLessThan(1600);
  const more = range(1000).map((index) => `{ name: e${index}, switch: t }`);
  expect(before.labels).toMatchObject(labelsOf([ix, ...more], kept).labels);
});

it("a replay holds an adjacency's routes while its switch is down", async () => {
  const topology = write(file(["{ name: ix, switch: t, port: 1, gateway: 192.0.2.1/24 }"]));
  const updates = write("1 switch down t\n2 A 22.0.0.0/8 192.0.2.8\n");
  const { held } = await nsfibJson(
    "replay",
    "--topology",
    topology,
    "--routes",
    write("20.0.0.0/8 192.0.2.7"),
    "--updates",
    updates,
  );
  for (const host of [7, 8])
    expect(held).toContainEqual({ reason: `exit ix/192.0.2.${host} is on a switch that is down`, routes: 1 });
});

it("check refuses a VLAN in the flat pipeline, and warns of a broadcast address for a neighbour", async () => {
  const topology = write(file(["{ name: up, switch: s, vlan: 7, gateway: 192.0.2.1/30, neighbour: 192.0.2.3 }"]));
  expect(await nsfib("check", "--topology", topology, "--pipeline", "flat")).toMatchObject({
    status: 2,
    stderr: expect.stringContaining("rules out VLANs, and up is on one"),
  });
  expect((await nsfib("check", "--topology", topology)).stderr).toContain(
    "192.0.2.3, the neighbour of exit up, is the first or last",
  );
});
