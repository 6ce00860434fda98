import { setTimeout as sleep } from "node:timers/promises";
import { ClassicLevel } from "classic-level";
import { afterEach, describe, expect, it, onTestFinished, vi } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { configOf } from "../../controller/core/config.js";
import { makePrefix } from "../../controller/ip/prefix.js";
import { formatPrefix } from "../../controller/ip/text.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { Emulation, EXITS, routeText, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { client, eventually } from "../support/processes.js";
import { openStream } from "../support/stream.js";

const { write, path } = scratch();
const ROUTES = syntheticRoutes(2000);
const routes = write(routeText(ROUTES));
const ROUTE = { prefix: "8.0.0.0/8", exit: "s6" };

async function start(values = {}) {
  const lab = await Emulation.settled(values);
  const api = await startApi(lab.controller);
  onTestFinished(() => api.close());
  return { lab, ...client(api.url) };
}

describe("a write is answered only once the disk has it:", () => {
  afterEach(() => void vi.restoreAllMocks());

  /** Holds every write to the database up, and notes whether each asked to be synced. */
  function slowDisk() {
    const disk = { synced: [] };
    const promise = new Promise((finish) => Object.assign(disk, { finish }));
    const held = (target, real) =>
      async function (...args) {
        disk.synced.push(args.at(-1)?.sync);
        await promise;
        return real.apply(target ?? this, args);
      };
    const { put, batch } = ClassicLevel.prototype;
    vi.spyOn(ClassicLevel.prototype, "put").mockImplementation(held(undefined, put));
    vi.spyOn(ClassicLevel.prototype, "batch").mockImplementation(function () {
      const own = batch.call(this);
      return Object.assign(own, { write: held(own, own.write) });
    });
    return disk;
  }

  it.each([
    ["routes", ({ call }) => call("POST", "/v1/routes", { announce: [ROUTE] })],
    ["settings", ({ call }) => call("PATCH", "/v1/settings", { slack: 0.2 })],
    ["a drain", ({ call }) => call("PATCH", "/v1/switches/s2", { drained: true })],
    [
      "routes on the stream",
      async ({ url }) => {
        const { socket, hears } = await openStream(url);
        socket.send(JSON.stringify({ id: 1, announce: [ROUTE] }));
        await hears({ type: "ack", id: 1 });
      },
    ],
  ])("%s", async (_, send) => {
    const api = await start({ state: path() });
    const disk = slowDisk();
    const before = api.lab.changes;
    const answered = send(api).then(() => "answered");
    try {
      await eventually(() => expect(disk.synced).toEqual([true]));
      expect([await Promise.race([answered, sleep(400, "waiting")]), api.lab.changes]).toEqual(["waiting", before]);
    } finally {
      disk.finish();
    }
    expect(await answered).toBe("answered");
  });
});

describe("no switch is sent the effect of half a batch", () => {
  const filler = (count, exit) => range(count).map((index) => ({ prefix: makePrefix(4, 32, (9 << 24) + index), exit }));
  const isFor = (message, prefix) => {
    const { flow } = message.type === "bundleAdd" ? message.message : message;
    return flow?.match.ipDst !== undefined && formatPrefix(flow.match.ipDst) === prefix;
  };
  const route = (exit) => ({ prefix: makePrefix(4, 8, 8 << 24), exit });

  it("that takes many turns of the event loop to write", async () => {
    const lab = await Emulation.settled({ routes: write("9.0.0.0/8 s1") });
    const seen = [];
    for (const own of lab.switches)
      own.intercept = (message) => void (isFor(message, "8.0.0.0/8") && seen.push(message));
    await lab.controller.changeRoutes([route("s6"), ...filler(300_000, "s1"), route(undefined)]);
    await lab.settle();
    expect([seen, lab.status.routes > 300_000]).toEqual([[], true]);
  });

  it("that begins while the one before it is being taken", async () => {
    const lab = await Emulation.settled({ routes: write("9.0.0.0/8 s1") });
    const { rib } = lab.controller.sources;
    const seen = [];
    for (const own of lab.switches)
      own.intercept = (message) => void (isFor(message, "8.0.0.0/8") && seen.push(message));
    await lab.controller.changeRoutes([...filler(200_000, "s1"), route("s6"), route(undefined)]);
    while (!rib.isBeingTaken) await sleep(1);
    await lab.controller.changeRoutes([
      route("s6"),
      ...range(8).flatMap(() => filler(200_000, "s1")),
      route(undefined),
    ]);
    await lab.settle();
    expect(seen).toEqual([]);
  });
});

it("settings for one switch leave the others', and its own other keys, as they were", async () => {
  const { lab, call, get } = await start({
    state: path(),
    switches: { s1: { rate: 700, capacity: 5000 }, s2: { rate: 800 } },
  });
  await call("PATCH", "/v1/settings", { switches: { s3: { rate: 900 } } });
  await call("PATCH", "/v1/settings", { switches: { s1: { rate: 600 } } });
  const limits = () => lab.status.switches.slice(0, 4).map(({ rate, capacity }) => [rate, capacity.total]);
  const expected = [
    [600, 5000],
    [800, undefined],
    [900, undefined],
    [undefined, undefined],
  ];
  expect(limits()).toEqual(expected);
  expect((await get("/v1/settings")).overrides).toEqual({ switches: { s3: { rate: 900 }, s1: { rate: 600 } } });
  await lab.restart();
  expect(limits()).toEqual(expected);
});

it("a capacity below the tables is foretold to shed, raises an alarm, and holds nothing up for longer than timers.shed", async () => {
  const { lab, call } = await start({ routes, timers: { shed: 2, rollout: 600 } });
  const settings = { capacity: Math.round(0.7 * Math.min(...lab.status.switches.map(({ entries }) => entries))) };
  const { body } = await call("POST", "/v1/dry-run", { settings });
  expect(body.switches.filter(({ sheds, overCapacity }) => sheds && !overCapacity)).not.toEqual([]);
  await call("PATCH", "/v1/settings", settings);
  await eventually(() => expect(lab.status.alarms.map(({ kind }) => kind)).toContain("overfull"));
  await eventually(() => expect(lab.status).toMatchObject({ phase: "settled", alarms: [] }));
  await lab.isSound();
});

it("the network is ready, and passes the check, while new settings are rolled out over whole tables", async () => {
  const { lab, call } = await start({ routes });
  await call("PATCH", "/v1/settings", { algorithm: "none", rate: 20 });
  await eventually(() => expect(lab.status).toMatchObject({ phase: "updating", ready: true }), 10);
  expect((await call("POST", "/v1/verify")).body).toMatchObject({ ok: true, examples: [] });
});

it("a write that waits is not called confirmed if a switch has shed it, and says why", async () => {
  const { lab, call } = await start({ routes, maxStretch: 1, switches: { s2: { capacity: 300 } } });
  const [shed, kept] = [true, false].map((isShed) =>
    ROUTES.find(({ prefix }) => prefix.length === 24 && (lab.walk(prefix, 1) === "dropped") === isShed),
  );
  const announce = ({ prefix, exit }) =>
    call("POST", "/v1/routes?wait=20", { announce: [{ prefix: formatPrefix(prefix), exit }] });
  expect(await announce(shed)).toEqual({
    status: 202,
    body: { confirmed: false, reason: expect.stringContaining("s2 has shed") },
  });
  expect(await announce(kept)).toEqual({ status: 200, body: { confirmed: true } });
});

it("verify finds no fault in a healthy network that never comes to rest, and still finds a lost flow", async () => {
  const { lab, call } = await start({ routes, rate: 1000 });
  const table = new SyntheticTable(2000, EXITS, 1);
  const churn = setInterval(() => void lab.controller.changeRoutes(range(30).map(() => table.nextChange())), 10);
  onTestFinished(() => clearInterval(churn));
  await sleep(200);
  expect((await call("POST", "/v1/verify")).body).toMatchObject({
    ok: true,
    examples: [],
    pending: expect.toSatisfy((own) => own > 0),
  });
  const { datapath } = lab.switches[2];
  for (const flow of [...datapath.flows()].filter(({ table }) => table === 2))
    datapath.apply({ type: "flowMod", command: "deleteStrict", flow });
  expect((await call("POST", "/v1/verify")).body).toMatchObject({
    ok: false,
    examples: [expect.stringMatching(/^s3 has \d+ entries that are missing/)],
  });
  clearInterval(churn);
});

it("a reload asks for a restart only if it needs one", async () => {
  const { lab } = await start();
  const alarmsAfter = async (values) => {
    await lab.controller.reload(await configOf({ ...lab.values, openflow: { listen: 0 }, ...values }));
    return lab.status.alarms.map(({ kind, subject }) => `${kind} ${subject}`);
  };
  expect(await alarmsAfter({})).toEqual([]);
  expect(await alarmsAfter({ api: { listen: 0, requestRate: 5 } })).toEqual(["config restart"]);
  expect(await alarmsAfter({ slack: 0.1 })).toEqual([]);
});
