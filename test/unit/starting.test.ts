import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { connect as connectTls } from "node:tls";
import { describe, expect, it, onTestFinished } from "vitest";
import { parse } from "yaml";
import { configSchema, loadConfig } from "../../controller/core/config.js";
import { listen } from "../../switch-driver/listener.js";
import { certificate } from "../support/lab.js";
import { describeWith, ROOT, scratch } from "../support/machine.js";
import { client, daemon, eventually, execute, MAIN } from "../support/processes.js";

const files = scratch();
const ABILENE = join(ROOT, "topologies/abilene.yaml");

function inNewFolder() {
  const cwd = files.path();
  mkdirSync(cwd);
  return { cwd, nsfib: (...args) => execute(process.execPath, [MAIN, ...args], { cwd }) };
}

it("init writes a config that is valid as it is and with every setting switched on, and never over another", async () => {
  const { cwd, nsfib } = inNewFolder();
  await nsfib("init");
  const text = readFileSync(join(cwd, "nsfib.yaml"), "utf8");
  expect((await loadConfig(join(cwd, "nsfib.yaml"))).discover.maxSwitches).toBe(512);
  const everything = parse(text.replace(/^#(?=\w| {2})/gm, ""));
  expect([Object.keys(everything).length, configSchema.safeParse(everything).error]).toEqual([12, undefined]);
  expect(await nsfib("init", "--topology", ABILENE)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching("is there already"),
  });
  expect(readFileSync(join(cwd, "nsfib.yaml"), "utf8")).toBe(text);

  mkdirSync(join(cwd, "etc"));
  writeFileSync(join(cwd, "my: map"), "a b\nb c\n");
  await nsfib("init", "etc/own.yaml", "--topology", "my: map");
  const { discover, topology } = await loadConfig(join(cwd, "etc/own.yaml"));
  expect([discover, topology.switches.length]).toEqual([undefined, 3]);
});

it("run lays its flags over the config, also at a reload, and keeps its state beside it", async () => {
  const { cwd } = inNewFolder();
  const config = files.write("topology: ring:switches=3\nrate: 7\ncapacity: 900\nroutes: absent.txt\n", "etc/own.yaml");
  writeFileSync(join(cwd, "routes.txt"), "192.0.2.0/24 denver\n");
  const flags = [
    "--topology",
    ABILENE,
    "--routes",
    "routes.txt",
    "--rate",
    55,
    "--openflow-listen",
    0,
    "--api-listen",
    0,
  ];
  const running = daemon(process.execPath, [MAIN, "run", "--config", config, ...flags], { cwd });
  const api = client((await running.says(/"url":"([^"]+)"/))[1]);
  running.child.kill("SIGHUP");
  await running.says(/reloaded the config/);
  const { switches } = await api.get("/v1/status");
  expect([switches.length, switches[0].rate, switches[0].capacity.total]).toEqual([11, 55, 900]);
  expect((await api.get("/v1/lookup?address=192.0.2.1")).route.exit).toBe("denver");
  expect(existsSync(files.path("etc/own.state"))).toBe(true);
  const written = await execute(process.execPath, [MAIN, "topology", "--api", api.url, "--yaml"]);
  expect(parse(written.stdout).links.length).toBe(parse(readFileSync(ABILENE, "utf8")).links.length);
});

it.each([
  [["run"], /give --discover, --topology FILE or --config FILE/],
  [
    ["check", "--discover", "--openflow-listen", "0.0.0.0:6653"],
    /^error: openflow.listen: .*openflow.tls.*--trust-network/,
  ],
  [["check", "--topology", ABILENE, "--lfc", "denvre"], /^error: lfc: no switch is named "denvre"/],
])("%j is refused", async (args, cause) => {
  const { status, stderr } = await inNewFolder().nsfib(...args);
  expect([status, stderr]).toEqual([2, expect.stringMatching(cause)]);
});

describe("a config", () => {
  const load = (text) => loadConfig(files.write(text));

  it.each([
    ["our own format", readFileSync(ABILENE, "utf8")],
    ["JSON", '{"switches": ["a", "b"], "links": [{"from": "a", "to": "b"}]}'],
    ["switches alone", "switches:\n  # two\n  - a\n  - b\n"],
    ["a list of links", "a b 1\nb c 2\n"],
    ["GML", 'graph [ node [ id 0 label "a" ] node [ id 1 label "b" ] edge [ source 0 target 1 ] ]'],
  ])("is not a topology in %s", (_, text) => expect(load(text)).rejects.toThrow("this is a topology, not a config"));

  it.each([
    ["capacity: 5\nrate: 7\nwindow: 3\n", /topology: is required, unless discover is on/],
    ["capacty: 5\nrate: 7\nwindow: 3\n", /capacty: unknown key/],
    ["discover: true\napi:\n  hosts: [a]\n  lisen: 1\n", /:4: api.lisen: unknown key/],
    ["discover:\n  maxHost: 5\n", /:2: discover.maxHost: unknown key; did you mean "maxHosts"/],
    ["discover: true\nopenflow:\n  listen: '[::]:6653'\n", /:3: openflow.listen: discovery admits whoever connects/],
    [`topology: ${files.write("topology: ring:switches=3\nrate: 5\n")}`, /is a config, which .*; give it as --config/],
    [
      `discover: true\ntopology: ${files.write("exits:\n  - { name: up }\n")}`,
      /:2: up needs a switch and a port, or a/,
    ],
    [`discover: true\ntopology: ${files.write("links:\n  - { from: a, to: a }\n")}`, /:2: a link joins a to itself/],
  ])("%j is refused for what it is", (text, cause) => expect(load(text)).rejects.toThrow(cause));

  it("may opt in to discovery off loopback", async () => {
    const { openflow } = await load("discover: { trustNetwork: true }\nopenflow: { listen: 0.0.0.0:6653 }\n");
    expect(openflow.listen.host).toBe("0.0.0.0");
  });
});

describeWith(["openssl"], "a listener", () => {
  it.each([
    ["plain", (port) => connectTls({ port, host: "127.0.0.1" }), /it speaks TLS, and this listener does not/],
    ["TLS", (port) => connect(port, "127.0.0.1").end(Buffer.of(4, 0, 0, 8, 0, 0, 0, 1)), /it does not speak TLS/],
  ])("that is %s names a switch of the other kind, and nobody who just hangs up", async (kind, call, cause) => {
    const own = await certificate(files, "controller");
    const [cert, key] = [own.cert, own.key].map((path) => readFileSync(path));
    const rejected = [];
    const listener = await listen({
      host: "127.0.0.1",
      port: 0,
      tls: kind === "TLS" ? { cert, key, ca: cert } : undefined,
      onSwitch() {},
      onRejected: (_, reason) => rejected.push(reason),
    });
    onTestFinished(() => listener.close());
    await new Promise((resolve) => connect(listener.port, "127.0.0.1").resume().end().on("close", resolve));
    call(listener.port).on("error", () => {});
    await eventually(() => expect(rejected).toEqual([expect.stringMatching(cause)]), 5);
  });
});
