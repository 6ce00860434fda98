import { once } from "node:events";
import { request } from "node:http";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { range } from "../../controller/support/arrays.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { certificate } from "../support/lab.js";
import { describeWith, scratch } from "../support/machine.js";
import { client, eventually, execute, MAIN, nsfib, nsfibJson } from "../support/processes.js";
import { openStream, protoType } from "../support/stream.js";

const files = scratch();
const routes = files.write(routeText(syntheticRoutes(500)));
const TOKEN = "a token of some length";
const ROUTE = { prefix: "8.0.0.0/8", exit: "s6" };

async function start(values = {}, optionsOf?) {
  const lab = await Emulation.settled({ routes, ...values }, optionsOf);
  const api = await startApi(lab.controller);
  onTestFinished(() => api.close());
  return { lab, ...client(api.url) };
}

async function allPages(get, path, key) {
  const items = [];
  for (let after = 0; after !== undefined; ) {
    const page = await get(`${path}?limit=77&after=${after}`);
    items.push(...page[key]);
    after = page.next;
  }
  return items;
}

it("adds, looks up, lists and withdraws routes", async () => {
  const { lab, call, get } = await start();
  expect(await call("POST", "/v1/routes?wait=20", { announce: [ROUTE] })).toEqual({
    status: 200,
    body: { confirmed: true },
  });
  expect(lab.fates("8.1.2.3")).toEqual(["s6"]);
  const found = await get("/v1/lookup?address=8.1.2.3&from=s1");
  expect(found).toMatchObject({
    route: ROUTE,
    outcome: "delivered",
    exit: "s6",
    stretch: found.cost / found.shortestCost,
  });
  expect([found.hops[0].switch, found.hops.at(-1).action]).toEqual(["s1", "exit:s6"]);
  for (const { action, allowed } of found.hops) expect(allowed).toContain(action);
  expect(new Set((await allPages(get, "/v1/routes", "routes")).map(({ prefix }) => prefix)).size).toBe(
    lab.status.routes,
  );
  expect(await allPages(get, "/v1/switches/s2/table", "entries")).toHaveLength((await get("/v1/switches/s2")).entries);
  expect((await get("/v1/routes?source=api")).routes).toMatchObject([ROUTE]);
  expect((await call("DELETE", "/v1/routes?prefix=8.0.0.0/8&wait=20")).status).toBe(200);
  expect(lab.fates("8.1.2.3")).toEqual(["dropped"]);
  expect((await call("DELETE", "/v1/routes?prefix=8.0.0.0/8")).status).toBe(404);
});

it.each([
  [{ prefix: "9.0.0.1/8", exit: "s1" }, /announce.1: .*host bits/],
  [{ prefix: "9.0.0.0/8", exit: "s11" }, /did you mean "s1"/],
  [{ prefix: "9.0.0.0/8" }, /exit/],
])("refuses a batch whole for %o", async (bad, cause) => {
  const { call, get } = await start();
  expect(await call("POST", "/v1/routes", { announce: [ROUTE, bad] })).toEqual({
    status: 400,
    body: { error: expect.stringMatching(cause) },
  });
  expect((await get("/v1/routes?source=api")).routes).toEqual([]);
});

it("names only the first fault of a long batch", async () => {
  const { body } = await (await start()).call("POST", "/v1/routes", {
    announce: [ROUTE, ...range(200_000).fill({ prefix: "9.0.0.0/8" })],
  });
  expect(body.error.match(/announce\/\d+/g)).toEqual(["announce/1"]);
});

it("gathers changes within the window, unless a write waits for them", async () => {
  const { lab, call } = await start({ window: 600 });
  await call("POST", "/v1/routes?wait=20", { announce: [ROUTE] });
  await call("POST", "/v1/routes", { announce: [{ ...ROUTE, exit: "s1" }] });
  await sleep(500);
  expect(lab.fates("8.0.0.1")).toEqual(["s6"]);
  await call("POST", "/v1/routes?wait=20", { announce: [{ ...ROUTE, exit: "s3" }] });
  expect(lab.fates("8.0.0.1")).toEqual(["s3"]);
});

it("says so when the switches have not confirmed in time", async () => {
  const { lab, call } = await start();
  lab.switches[0].intercept = () => "ignore";
  expect(await call("POST", "/v1/routes?wait=0.3", { announce: [ROUTE] })).toEqual({
    status: 202,
    body: { confirmed: false },
  });
});

it("speaks protobuf", async () => {
  const { url } = await start();
  const post = (body) =>
    fetch(`${url}/v1/routes`, { method: "POST", headers: { "content-type": "application/x-protobuf" }, body });
  expect(
    (
      await post(
        protoType("RouteBatch")
          .encode({ announce: [ROUTE] })
          .finish(),
      )
    ).status,
  ).toBe(200);
  expect((await post(Buffer.of(10, 200))).status).toBe(400);
  const page = await fetch(`${url}/v1/routes?source=api`, { headers: { accept: "application/x-protobuf" } });
  expect(
    protoType("RoutePage")
      .decode(Buffer.from(await page.arrayBuffer()))
      .toJSON(),
  ).toEqual({ routes: [ROUTE] });
});

it("drains links and switches, and keeps that, costs and settings over a restart", async () => {
  const { lab, call, get } = await start({ topology: "ring:switches=6", state: files.path() });
  const path = async () => (await get("/v1/lookup?address=100.64.3.2&from=s1")).hops.map((hop) => hop.switch).join(" ");
  const patch = async (where, body) => expect((await call("PATCH", `/v1/${where}?wait=20`, body)).status).toBe(200);
  const link = `links/${encodeURIComponent((await get("/v1/topology")).links[0].name)}`;
  expect(await path()).toBe("s1 s2 s3");
  for (const [where, change, undo] of [
    [link, { drained: true }, { drained: false }],
    [link, { cost: 50 }, { cost: null }],
    ["switches/s2", { drained: true }, { drained: false }],
  ]) {
    await patch(where, change);
    expect(await path()).toBe("s1 s6 s5 s4 s3");
    await patch(where, undo);
    expect(await path()).toBe("s1 s2 s3");
  }
  await patch(link, { cost: 50 });
  await patch("settings", { maxStretch: 2 });
  expect((await call("PATCH", "/v1/settings", { algorithm: "level3" })).status).toBe(400);
  const { overrides } = lab.controller.fabric;
  await lab.restart();
  expect([lab.controller.fabric.overrides, lab.controller.settings.maxStretch]).toEqual([overrides, 2]);
});

it("a dry run changes nothing, and foretells the cost", async () => {
  const { lab, call } = await start();
  const before = lab.changes;
  const { body: foretold } = await call("POST", "/v1/dry-run", { announce: [ROUTE] });
  expect((await call("POST", "/v1/dry-run", { switches: { s2: { drained: true } } })).body.flowMods).toBeGreaterThan(0);
  expect(lab.changes).toBe(before);
  await call("POST", "/v1/routes?wait=20", { announce: [ROUTE] });
  expect(foretold).toMatchObject({ flowMods: lab.changes - before, entriesAfter: lab.status.entries });
});

it("a dry run foretells the failure and the repair of a link, which only an emulated network carries out", async () => {
  const { lab, call, get } = await start({ topology: "ring:switches=6" });
  const demoApi = await startApi(lab.controller, lab.network);
  onTestFinished(() => demoApi.close());
  const demo = client(demoApi.url);
  const [link] = (await get("/v1/topology")).links;
  const path = `/v1/links/${encodeURIComponent(link.name)}?wait=20`;
  expect(link).not.toHaveProperty("failed");
  expect((await call("PATCH", path, { failed: true, drained: true })).status).toBe(400);
  expect((await client(demo.url, { origin: "null" }).call("PATCH", path, { failed: true })).status).toBe(403);
  for (const failed of [true, false]) {
    const { body: foretold } = await call("POST", "/v1/dry-run", { links: { [link.name]: { failed } } });
    expect((await demo.get("/v1/topology")).links[0]).toMatchObject({ failed: !failed, drained: false });
    const before = lab.status.flowMods;
    expect(await demo.call("PATCH", path, { failed })).toEqual({ status: 200, body: { confirmed: true } });
    expect((await get("/v1/topology")).links[0].state).toBe(failed ? "down" : "up");
    expect(Math.abs((lab.status.flowMods - before) / foretold.flowMods - 1)).toBeLessThan(0.15);
  }
  await call("PATCH", "/v1/settings?wait=20", { algorithm: "none" });
  const { body: restored } = await call("POST", "/v1/dry-run", { restoreSettings: true });
  expect(restored.laterEntries).toBeLessThan(restored.entriesBefore / 2);
});

it("serves its health, readiness, metrics and description", async () => {
  const { lab, call, get, url } = await start();
  expect(await call("GET", "/v1/ready")).toEqual({ status: 200, body: { ready: true } });
  expect(await (await fetch(`${url}/metrics`)).text()).toContain(
    `nsfib_switch_entries{switch="s2"} ${lab.status.switches[1].entries}\n`,
  );
  const { schema } = (await get("/v1/openapi.json")).paths["/v1/routes"].post.requestBody.content["application/json"];
  expect(schema.properties.announce.items.required).toEqual(["prefix", "exit"]);
  lab.network.stop();
  await lab.controller.changeSettings(() => ({ maxStretch: 2 }));
  expect([(await call("GET", "/v1/ready")).status, (await call("GET", "/v1/health")).status]).toEqual([503, 200]);
});

it("status, lookup, replay and verify are its clients", async () => {
  const { lab, url } = await start();
  const updates = files.write("0 A 8.0.0.0/8 s1\n10 A 8.0.0.0/8 s6\n");
  const replayed = await nsfibJson("replay", "--api", url, "--updates", updates, "--speed", 20);
  expect(replayed).toMatchObject({ updates: 2, confirmed: true, flowMods: lab.status.flowMods });
  expect(replayed.timings.replayMs).toBeGreaterThan(450);
  expect((await nsfib("lookup", "8.1.1.1", "--from", "s1", "--api", url)).stdout).toContain("It leaves at s6");
  expect((await nsfib("status", "--api", url)).stdout).toMatch(/s6 +synced/);
  expect((await nsfib("verify", "--api", url)).status).toBe(0);
  lab.switches[0].datapath.clear();
  expect((await nsfib("verify", "--api", url)).status).toBe(1);
});

describe("the stream", () => {
  it.each([
    ["nsfib.json", JSON.stringify],
    ["nsfib.protobuf", (batch) => protoType("RouteBatch").encode(batch).finish()],
  ])("takes routes and gives events as %s", async (protocol, encode) => {
    const { socket, hears } = await openStream((await start()).url, protocol);
    socket.send(encode({ id: 1, announce: [ROUTE] }));
    socket.send(encode({ id: 2, withdraw: ["x"] }));
    await hears({ type: "ack", id: 1 });
    await hears({ type: "ack", id: 2, error: expect.stringContaining("not an IP address") });
    await hears({ type: "route", ...ROUTE });
    await hears({ type: "status", status: expect.objectContaining({ ready: true }) });
  });

  it("cuts off a client that does not read, and goes on serving others", async () => {
    const { lab, url } = await start();
    const [slow, quick] = [await openStream(url), await openStream(url)];
    slow.socket.pause();
    for (const count of range(300)) {
      lab.controller.emit("event", { type: "routesSkipped", count, padding: "x".repeat(100_000) });
      await once(quick.socket, "message");
    }
    await quick.hears({ count: 299 });
    slow.socket.resume();
    await eventually(() => expect(slow.socket.readyState).toBe(slow.socket.CLOSED));
  });
});

describe("the guard", () => {
  const statusOf = async (url, headers, method = "GET") => {
    const sent = request(url, { headers, method }).end();
    const [response] = await once(sent, "response");
    sent.on("error", () => {}).destroy();
    return response.statusCode;
  };

  it("turns away other hosts, other pages, plain text and huge bodies", async () => {
    const { url } = await start();
    const tries = [
      { origin: url },
      { host: "elsewhere.example" },
      { origin: "http://elsewhere.example" },
      { origin: "null" },
    ];
    expect(await Promise.all(tries.map((headers) => statusOf(`${url}/v1/status`, headers)))).toEqual([
      200, 403, 403, 403,
    ]);
    await expect(openStream(url, "nsfib.json", { origin: "http://elsewhere.example" })).rejects.toThrow("403");
    expect(await statusOf(`${url}/v1/routes`, { "content-type": "text/plain" }, "POST")).toBe(415);
    expect(
      await statusOf(`${url}/v1/routes`, { "content-type": "application/json", "content-length": 2 ** 27 }, "POST"),
    ).toBe(413);
  });

  it("asks for the token everywhere but on health", async () => {
    const { url, call } = await start({ api: { listen: 0, tokenFile: files.write(`${TOKEN}\n`) } });
    const paths = ["/v1/status", "/metrics", "/v1/health"];
    expect(await Promise.all(paths.map(async (path) => (await call("GET", path)).status))).toEqual([401, 401, 200]);
    expect(
      await Promise.all(
        [TOKEN, "wrong"].map((token) => statusOf(`${url}/v1/status`, { authorization: `Bearer ${token}` })),
      ),
    ).toEqual([200, 401]);
    await expect(openStream(url)).rejects.toThrow("401");
  });

  it("limits the rate", async () => {
    const { call } = await start({ api: { listen: 0, requestRate: 3 } });
    expect((await Promise.all(range(20).map(() => call("GET", "/v1/health")))).map(({ status }) => status)).toContain(
      429,
    );
  });
});

describeWith(["openssl"], "with TLS", () => {
  it("a client that trusts the certificate is served, and no other", async () => {
    const tls = await certificate(files, "nsfib");
    const { url } = await start({ api: { listen: 0, tls } });
    const status = (env) => execute(process.execPath, [MAIN, "status", "--api", url], { env });
    expect([(await status({ NODE_EXTRA_CA_CERTS: tls.cert })).status, (await status({})).status]).toEqual([0, 1]);
  });
});
