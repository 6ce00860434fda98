import { readFileSync } from "node:fs";
import { join } from "node:path";
import { ClassicLevel } from "classic-level";
import { describe, expect, it } from "vitest";
import { configSchema, loadConfig } from "../../controller/core/config.js";
import { Store } from "../../controller/core/store.js";
import { editorSchema } from "../../controller/support/schemas.js";
import { topologySchema } from "../../controller/topology/formats/yaml.js";
import { ROOT, scratch } from "../support/machine.js";

const { write, path } = scratch();
const START = "topology: ring:switches=3\n";
const load = (content) => loadConfig(write(content, "nsfib.yaml"));

it("binds every listener to loopback unless told otherwise", async () => {
  const { openflow, api, bgp, fpm } = await load(
    `${START}fpm: true\nbgp: { as: 65000, routerId: 10.0.0.1, peers: [] }`,
  );
  expect([openflow, api, bgp, fpm].map(({ listen }) => listen.host)).toEqual(Array(4).fill("127.0.0.1"));
  expect(fpm.listen.port).toBe(2620);
  expect((await load(`${START}fpm: {}`)).fpm).toEqual(fpm);
});

it("reads a config the same in UTF-16 with CRLF and comments", async () => {
  const text = `${START}capacity: 4096\n`;
  expect(await load(Buffer.from(`\uFEFF# ours\n\n${text}`.replaceAll("\n", "\r\n"), "utf16le"))).toEqual(
    await load(text),
  );
});

it.each([
  ["capacty: 5", /nsfib.yaml:2: capacty: unknown key; did you mean "capacity"/],
  ["api:\n  lisen: 80", /:3: api.lisen: unknown key; did you mean "listen"/],
  ["rate: 0", /:2: rate/],
  ["rate: 1\nrate: 2", /:3: .*unique/],
  ["switches:\n  s9: { rate: 5 }", /:3: switches.s9: no switch is named/],
  ["api: { listen: 0.0.0.0:8080 }", /:2: api.listen: .*needs a token/],
  ["fpm: { listen: 0.0.0.0:2620 }", /:2: fpm.listen: .*needs fpm.peers/],
  ["fpm:\n  lisen: 2620", /:3: fpm.lisen: unknown key/],
  ["fpm:\n  interfaces: { 3: s9 }", /:3: fpm.interfaces.3: no exit is named "s9"/],
  ["fpm:\n  peers: 192.0.2.1\n  interfaces: { eth1: s1 }", /:4: fpm.interfaces.eth1: FPM carries no names/],
  ["fpm:\n  peers: [192.0.2.1, 192.0.2.2]\n  interfaces: { 3: s1 }", /:4: .*one zebra only/],
  ["algorithm: level4a", /:2: algorithm: .*may loop/],
  ["unrouted: any", /:2: unrouted: .*may loop/],
  ["pipeline: flat\nmpls: true", /:3: mpls: cannot be had with the flat pipeline/],
  ["mpls: true\ntableIds: {classifier: 0, ipv4: 1, ipv6: 1, delivery: 2}", /:2: mpls: needs a table for tunnels/],
  ["tableIds: {classifier: 0, ipv4: 2, ipv6: 3, delivery: 1}", /:2: tableIds: must rise/],
  ["tableIds: {classifier: 0, ipv4: 1, ipv6: 1, labels: 2, delivery: 3}", /:2: tableIds: has labels/],
  ["pipeline: flat\nprotection: true", /:3: protection: .*flat pipeline/],
  ["openflow:\n  tls: { cert: a, key: b, ca: c }", /:3: openflow.tls: /],
])("refuses %j", (text, cause) => expect(load(START + text)).rejects.toThrow(cause));

it.each(Object.entries({ config: configSchema, topology: topologySchema }))(
  "schema/%s.json is as `npm run schemas` writes it",
  (name, schema) => {
    expect(JSON.parse(readFileSync(join(ROOT, `schema/${name}.json`), "utf8"))).toEqual(
      JSON.parse(JSON.stringify(editorSchema(schema))),
    );
  },
);

describe("the state folder", () => {
  async function stored(values) {
    const db = new ClassicLevel(path());
    await db.batch(Object.entries(values).map(([key, value]) => ({ type: "put", key, value })));
    await db.close();
    return db.location;
  }

  it("opens whole in format 1", async () => {
    const documents = {
      settings: { capacity: 900 },
      overrides: { costs: { "s1:1--s2:1": [3, 4] }, drainedLinks: [], drainedSwitches: ["s3"] },
      layout: { lfcFirst: [], virtual: [{ prefix: "0.0.0.0/0", points: ["s1"] }] },
      busiest: ["192.0.2.0/24"],
    };
    const texts = Object.entries(documents).map(([key, value]) => [key, JSON.stringify(value)]);
    const store = await Store.open(
      await stored({ format: "1", "route/192.0.2.0/24": "s1", "route/::/0": "s2", ...Object.fromEntries(texts) }),
    );
    const routes = [];
    for await (const route of store.routes()) routes.push(route);
    expect(routes).toEqual([
      { prefix: "192.0.2.0/24", exit: "s1" },
      { prefix: "::/0", exit: "s2" },
    ]);
    for (const [key, value] of Object.entries(documents)) expect(await store.read(key)).toEqual(value);
    await store.close();
  });

  it("is refused in a later format, and while another controller has it", async () => {
    await expect(Store.open(await stored({ format: "2" }))).rejects.toThrow("in format 2");
    const folder = path();
    const first = await Store.open(folder);
    await expect(Store.open(folder)).rejects.toThrow("another controller");
    await first.close();
  });
});
