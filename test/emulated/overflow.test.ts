import { createSocket } from "node:dgram";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { stringify } from "yaml";
import { startApi } from "../../controller/api/server.js";
import { range } from "../../controller/support/arrays.js";
import { EmulatedCluster, useEtcd } from "../support/cluster.js";
import { Emulation } from "../support/emulation.js";
import { ipFrame } from "../support/frames.js";
import { describeWith, scratch } from "../support/machine.js";
import { client, daemon, eventually, freePort, MAIN, nsfib, runController } from "../support/processes.js";
import { buildRelease } from "../support/releases.js";
import { datagram, flowSample } from "../support/sflow.js";
import { edgeYaml, Paths } from "../support/upstreams.js";

const files = scratch();
const { write } = files;
const paths = Paths.scattered(1000, (index) => (index % 2 ? { peer: 1 } : { b: 1, a: 2 })).set("0.0.0.0/0", { a: 1 });
const PREFIXES = [...paths.keys()].slice(0, -1);
const DIVERTING = { topology: write(edgeYaml()), routes: write(paths.text), capacity: 200, unrouted: "transit" };
const addressOf = (prefix) => prefix.replace("0/24", "1");
const strays = (lab, own = paths) =>
  PREFIXES.filter((prefix) => lab.fates(prefix).some((exit) => !own.able(prefix).includes(exit)));

async function apiOf(lab) {
  const api = await startApi(lab.controller);
  onTestFinished(() => api.close());
  return client(api.url);
}

async function restartSendsNothing(lab) {
  await lab.settle();
  const [before, { divertedRoutes, droppedRoutes }] = [lab.changes, lab.status];
  await lab.restart();
  await lab.settle();
  await sleep(1500);
  expect([lab.changes, lab.status]).toMatchObject([before, { divertedRoutes, droppedRoutes }]);
}

it("diverting is no alarm with roles, and status, lookup, the metrics, the dry run and verify all know of it", async () => {
  const lab = await Emulation.settled(DIVERTING);
  const { get, call, url } = await apiOf(lab);
  const diverted = PREFIXES.filter((prefix) => !paths.best(prefix).includes(lab.walk(prefix, 0)));
  // The nine connected subnets and the default route have their best exits too.
  const bestExitShare = expect.closeTo(1 - diverted.length / 1010, 9);
  expect([strays(lab), diverted.length > 500]).toEqual([[], true]);
  expect(await get("/v1/status")).toMatchObject({
    ready: true,
    alarms: [],
    divertedRoutes: diverted.length,
    bestExitShare,
  });
  expect((await nsfib("status", "--api", url)).stdout).toMatch(
    /OVERFLOW: \d+\.\d% of the traffic leaves by its best exit/,
  );
  expect(await (await fetch(`${url}/metrics`)).text()).toContain(`nsfib_diverted_routes ${diverted.length}\n`);

  const [ofPeer, ofB] = ["peer", "b"].map((exit) => diverted.find((prefix) => paths.best(prefix)[0] === exit));
  expect(await get(`/v1/lookup?address=${addressOf(ofB)}`)).toMatchObject({
    exit: "a",
    route: { exit: "b", divertedTo: "a" },
    overflow: { cause: "path" },
  });
  expect((await nsfib("lookup", addressOf(ofPeer), "--api", url)).stdout).toContain(
    "not to peer but to a, a transit that announces 0.0.0.0/0",
  );
  expect((await call("POST", "/v1/verify")).body).toMatchObject({ ok: true, diverted: diverted.length });

  const larger = { capacity: 600 };
  const { body } = await call("POST", "/v1/dry-run", { settings: larger });
  const before = lab.changes;
  await call("PATCH", "/v1/settings?wait=30", larger);
  await eventually(() => expect(lab.status.bestExitShare).toBeGreaterThan(0.4));
  await lab.settle();
  expect(body).toMatchObject({
    bestExitShareBefore: bestExitShare,
    bestExitShare: lab.status.bestExitShare,
    droppedShare: 0,
  });
  expect(body.flowMods + body.laterFlowMods).toBe(lab.changes - before);
});

it("a drop raises an alarm, fails verify and a write that waits, and is explained", async () => {
  const single = Paths.scattered(1000, (index) => (index % 2 ? { a: 1 } : { b: 1 }));
  const lab = await Emulation.settled({
    topology: write(edgeYaml({ roles: {} })),
    routes: write(single.text),
    capacity: 300,
  });
  const { get, call } = await apiOf(lab);
  const dropped = PREFIXES.filter((prefix) => lab.walk(prefix, 0) === "dropped");
  expect(await lab.alarm("shedding")).toMatch(
    /s1 cannot hold its table and drops 20\..* more; no other path of theirs has room/,
  );
  expect(lab.status).toMatchObject({
    ready: true,
    droppedRoutes: dropped.length,
    switches: [{ shedBlocks: dropped.length }],
  });
  expect(await get(`/v1/lookup?address=${addressOf(dropped[0])}`)).toMatchObject({
    outcome: "dropped",
    overflow: { cause: "dropped" },
  });
  expect((await call("POST", "/v1/verify")).body).toMatchObject({ ok: false, faults: dropped.length });
  expect(
    (await call("POST", "/v1/routes?wait=10", { announce: [{ prefix: dropped[0], exit: "a" }] })).body,
  ).toMatchObject({ confirmed: false });
  await call("POST", "/v1/routes?wait=10", { withdraw: [dropped[0]] });
  await restartSendsNothing(lab);
});

it.each([1, 3])("a restart sends nothing to %i switches after churn, with no state", async (switches) => {
  const lab = await Emulation.settled({ ...DIVERTING, topology: write(edgeYaml({ switches })), maxStretch: 1.25 });
  const later = new Paths(paths);
  for (const prefix of PREFIXES.filter((_, index) => index % 25 === 0)) later.set(prefix, { peer: 1 });
  lab.values.routes = write(later.text);
  await lab.restart();
  await lab.settle();
  expect(strays(lab, later)).toEqual([]);
  await restartSendsNothing(lab);
});

it("sFlow gives a busy prefix its best exit, which a restart does not take away", async () => {
  const lab = await Emulation.settled({ ...DIVERTING, quiet: 1, sflow: { listen: 0, interval: 0.2 } });
  const busy = PREFIXES.findLast((prefix) => paths.best(prefix)[0] === "peer" && lab.walk(prefix, 0) === "a");
  const socket = createSocket("udp4");
  onTestFinished(() => void socket.close());
  socket.send(
    datagram(...range(200).fill(flowSample(ipFrame({ to: addressOf(busy) })))),
    lab.status.sflow.port,
    "127.0.0.1",
  );
  await eventually(() => expect([lab.walk(busy, 0), lab.status.bestExitShare]).toEqual(["peer", 1]));
  await restartSendsNothing(lab);
});

it("nsfib demo --edge overflows without a drop", async () => {
  const running = daemon(process.execPath, [MAIN, "demo", "--edge", "--listen", 0]);
  const { get, call } = client((await running.says(/Dashboard: (\S+)/))[1]);
  await running.says(/routes, \d+\.\d% by their best exits; largest table [\d,]+; \d/);
  const switches = [{ occupancy: expect.toSatisfy((share) => share > 0.8 && share <= 1) }];
  expect(await get("/v1/status")).toMatchObject({ ready: true, alarms: [], droppedRoutes: 0, switches });
  expect((await call("POST", "/v1/verify")).body).toMatchObject({ examples: [] });
});

describeWith(["etcd"], "a cluster that overflows", () => {
  const newCluster = useEtcd(files);
  const values = { ...DIVERTING, topology: write(edgeYaml({ switches: 3 })), maxStretch: 1.25 };

  it("shows the same on every member, and a new leader sends nothing", async () => {
    const lab = await EmulatedCluster.settled(newCluster(), values);
    const { divertedRoutes } = lab.status;
    const diverted = PREFIXES.find((prefix) => lab.walk(prefix, 0) !== paths.best(prefix)[0]);
    expect([strays(lab), divertedRoutes > 300]).toEqual([[], true]);
    for (const { get, call } of lab.followers) {
      await eventually(async () => expect(await get("/v1/status")).toMatchObject({ divertedRoutes, alarms: [] }));
      expect((await get(`/v1/lookup?address=${addressOf(diverted)}`)).overflow.reason).toMatch(/lack of room/);
      expect((await call("POST", "/v1/verify")).body).toMatchObject({ ok: true });
    }
    const before = lab.changes;
    await lab.leave(lab.leader.name);
    await lab.balanced();
    await sleep(1000);
    expect([lab.changes, lab.status.divertedRoutes]).toEqual([before, divertedRoutes]);
  });

  describeWith(["git", "commit d9274bc"], "beside a member of release d9274bc", () => {
    it("diverts nothing until that has left", async () => {
      const main = await buildRelease(files, "d9274bc");
      const both = new Paths(
        range(1000).map((index) => [
          `20.${index >> 8}.${index & 255}.0/24`,
          index % 2 ? { a: 1, b: 2 } : { a: 2, b: 1 },
        ]),
      );
      const own = {
        topology: write(edgeYaml({ switches: 3, roles: {} })),
        routes: write(both.text),
        capacity: 200,
        maxStretch: 1.25,
      };
      const lab = await EmulatedCluster.settled(newCluster(), own, { running: ["a"] });
      expect(lab.status.divertedRoutes).toBeGreaterThan(100);
      const config = { ...lab.valuesOf("b"), cluster: { ...lab.valuesOf("b").cluster, listen: await freePort() } };
      const older = await runController(write(stringify(config)), main);
      await eventually(() => expect(lab.status.switches.map(({ owner }) => owner)).toContain("b"));
      await eventually(() => expect(lab.status).toMatchObject({ divertedRoutes: 0, pending: 0 }));
      const fates = () =>
        new Set(
          [...both.keys()].flatMap((prefix) =>
            lab.fates(prefix).map((exit) => (exit === both.best(prefix)[0] ? "best" : exit)),
          ),
        );
      expect(fates()).toEqual(new Set(["best", "dropped"]));
      await older.kill("SIGTERM");
      await eventually(() => expect(fates()).not.toContain("dropped"), 60);
      expect(lab.status.divertedRoutes).toBeGreaterThan(100);
    });
  });
});
