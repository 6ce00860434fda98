import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { configOf } from "../../controller/core/config.js";
import { FixturePlanner } from "../../controller/network/forwarding/fixture-planner.js";
import { purposeOf } from "../../controller/network/pipeline/fixtures.js";
import { asPath, END_OF_RIB, nextHop, nlri, origin, scriptedPeer, update, via } from "../support/bgp.js";
import { EmulatedCluster, useEtcd } from "../support/cluster.js";
import { Emulation } from "../support/emulation.js";
import { route, scriptedZebra } from "../support/fpm.js";
import { describeWith, scratch } from "../support/machine.js";
import { client, eventually, freePort, nsfib, runController } from "../support/processes.js";
import { buildRelease } from "../support/releases.js";
import { edgeYaml, neighbourOf, Paths } from "../support/upstreams.js";

const files = scratch();
const { write } = files;
const A = 0;
const paths = Paths.scattered(400, (index) => (index % 2 ? { a: 1, b: 2 } : { b: 1, a: 2 }));
const PREFIXES = [...paths.keys()];
const OF_A = PREFIXES.filter((_, index) => index % 2);
/** At this rate the tables need 20 s to leave a. */
const SLOW = { rate: 10 };

const fatesOf = (lab, prefixes = OF_A) => [...new Set(prefixes.flatMap((prefix) => lab.fates(prefix)))];

function setCarrier({ switches, network }, exit, isUp) {
  const { switch: sw, port } = network.topology.exits[exit];
  switches[sw].setPort(port, isUp);
}

async function apiOf(lab) {
  const api = await startApi(lab.controller);
  onTestFinished(() => api.close());
  return client(api.url);
}

async function slowDown(lab) {
  await (await apiOf(lab)).call("PATCH", "/v1/settings?wait=30", SLOW);
  await lab.settle();
}

/** Checks that all of a's traffic is on b after fewer changes than the tables need. */
async function expectBypass(lab, fail) {
  const before = lab.changes;
  expect(fatesOf(lab)).toEqual(["a"]);
  fail();
  await eventually(() => expect(fatesOf(lab)).toEqual(["b"]));
  expect(lab.changes - before).toBeLessThan(OF_A.length / 2);
}

const pathIdOf = (exit) => (exit === "a" ? 1 : 2);
const announcements = (own, only = ["a", "b"]) =>
  [...own].flatMap(([prefix, exits]) =>
    only.map((exit) =>
      update({
        attributes: [origin, asPath(...Array(exits[exit]).fill(64512)), nextHop(neighbourOf(exit))],
        announced: [nlri(prefix, pathIdOf(exit))],
      }),
    ),
  );
const withdrawals = (own) => [...own.keys()].map((prefix) => update({ withdrawn: [nlri(prefix, pathIdOf("a"))] }));
const bgpOn = (listen, more = {}) => ({
  as: 65000,
  routerId: "10.0.0.1",
  listen,
  peers: [{ address: "127.0.0.2", ...more }],
});

async function feed(port, ...updates) {
  const peer = await scriptedPeer(port);
  peer.greet({ addPath: true, restart: 60 });
  peer.send(...updates, ...END_OF_RIB);
  return peer;
}

async function fed(own, values) {
  const lab = await Emulation.start({ bgp: bgpOn(await freePort()), ...values });
  const peer = await feed(lab.controller.sources.bgpPort, ...announcements(own));
  await eventually(() => expect(fatesOf(lab)).toEqual(["a"]));
  await lab.settle();
  return { lab, peer };
}

describe.each([1, 2])("on %i switches", (switches) => {
  const values = { topology: write(edgeYaml({ switches })), routes: write(paths.text) };

  it("a lost carrier needs no controller, and the next one neither undoes that nor takes b's MAC for a's", async () => {
    const lab = await Emulation.settled({ ...values, state: files.path() });
    await lab.controller.stop();
    setCarrier(lab, A, false);
    expect(fatesOf(lab, PREFIXES)).toEqual(["b"]);
    await lab.startController();
    await lab.settle();
    expect(fatesOf(lab, PREFIXES)).toEqual(["b"]);
    setCarrier(lab, A, true);
    await eventually(() => expect(fatesOf(lab)).toEqual(["a"]));
    await lab.isSound();
  });

  it.each([{}, { groups: false }])("with %j, a dead neighbour's traffic does not wait for the tables", async (more) => {
    const lab = await Emulation.settled({ ...values, ...more });
    await slowDown(lab);
    await expectBypass(lab, () => lab.network.silentExits.add(A));
  });

  it("nor does that of an upstream that has withdrawn its routes, a static one aside, and it is used again when they return", async () => {
    const { lab, peer } = await fed(paths, { topology: values.topology, routes: write("30.0.0.0/8 a\n") });
    await slowDown(lab);
    await expectBypass(lab, () => peer.send(...withdrawals(paths)));
    peer.send(...announcements(paths, ["a"]));
    await eventually(() => expect(fatesOf(lab)).toEqual(["a"]));
    await lab.isSound();
  });

  it("it stays bypassed while the tables lead to it, though a route returns, the settings change or nsfib restarts", async () => {
    const { lab, peer } = await fed(paths, {
      topology: values.topology,
      state: files.path(),
      timers: { sources: 0.5 },
    });
    await slowDown(lab);
    await expectBypass(lab, () => peer.send(...withdrawals(paths)));
    const { call } = await apiOf(lab);
    for (const disturb of [
      () => peer.send(...announcements([...paths].slice(0, 1), ["a"])),
      () => call("PATCH", "/v1/settings", { slack: 0.1 }),
      () => lab.restart(),
    ]) {
      await disturb();
      await sleep(2000);
      expect(fatesOf(lab)).toEqual(["b"]);
    }
  });

  it("without roles a default route makes a backup, which a restart keeps while the peer is late", async () => {
    const own = new Paths(paths).set("0.0.0.0/0", { a: 1, b: 2 });
    const topology = write(edgeYaml({ switches, roles: {} }));
    const { lab } = await fed(own, { topology, state: files.path(), timers: { sources: 0.5 } });
    await sleep(500);
    await lab.settle();
    const before = lab.changes;
    await lab.restart();
    await lab.alarm("stale");
    await lab.settle();
    expect(lab.changes).toBe(before);
    await lab.controller.stop();
    setCarrier(lab, A, false);
    expect(fatesOf(lab)).toEqual(["b"]);
  });
});

const bestHopOf = (prefix) => neighbourOf(paths.best(prefix)[0]);
const WITHOUT_SECOND_PATHS = {
  async zebra(values) {
    const fpm = { listen: await freePort() };
    const lab = await Emulation.start({ ...values, fpm });
    (await scriptedZebra(fpm.listen)).send(...PREFIXES.map((prefix) => route(prefix, bestHopOf(prefix))));
    return lab;
  },
  async "a peer without ADD-PATH"(values) {
    const lab = await Emulation.start({ ...values, bgp: bgpOn(await freePort()) });
    const peer = await scriptedPeer(lab.controller.sources.bgpPort);
    peer.greet({ restart: 60 });
    peer.send(
      ...PREFIXES.map((own) => update({ attributes: via(bestHopOf(own)), announced: [nlri(own)] })),
      ...END_OF_RIB,
    );
    return lab;
  },
  async adoption(values) {
    const { lab } = await fed(paths, { ...values, timers: { sources: 0.5 } });
    await lab.restart();
    await lab.alarm("stale");
    return lab;
  },
};

it.each(Object.keys(WITHOUT_SECOND_PATHS))("routes from %s stay with a failed exit's backup", async (source) => {
  const lab = await WITHOUT_SECOND_PATHS[source]({ topology: write(edgeYaml()) });
  await eventually(() => expect(fatesOf(lab)).toEqual(["a"]));
  setCarrier(lab, A, false);
  await lab.alarm("exit");
  await lab.settle();
  expect(fatesOf(lab, PREFIXES)).toEqual(["b"]);
});

it("but they fall to a covering route if a switch has no room for the way to that backup", async () => {
  const { setBounds } = FixturePlanner.prototype;
  const spy = vi.spyOn(FixturePlanner.prototype, "setBounds").mockImplementation(function (sw, bounds) {
    setBounds.call(this, sw, { ...bounds, takes: (flow) => purposeOf(flow) !== "backups" });
  });
  onTestFinished(() => spy.mockRestore());
  const values = { topology: write(edgeYaml({ switches: 2 })), routes: write("0.0.0.0/0 b\n") };
  const lab = await WITHOUT_SECOND_PATHS.zebra(values);
  await eventually(() => expect(fatesOf(lab)).toEqual(["a"]));
  expect(lab.status.exitsWithoutBackup).toContainEqual({ name: "a", cause: expect.stringMatching(/lacks flows/) });
  setCarrier(lab, A, false);
  await eventually(() => expect(fatesOf(lab)).toEqual(["b"]));
});

it("status names each exit's backup, and the exits that have none", async () => {
  const lab = await Emulation.settled({ topology: write(edgeYaml()) });
  const { get, url } = await apiOf(lab);
  const backups = (await get("/v1/topology")).exits.map(({ backup }) => backup?.ipv6);
  expect(backups).toEqual(["b", "a", "a", undefined, undefined]);
  expect(lab.status.exitsWithoutBackup).toEqual([{ name: "customer", cause: "it has no role" }]);
  setCarrier(lab, A, false);
  await eventually(async () =>
    expect((await nsfib("status", "--api", url)).stdout).toContain("No backup for exit b: no other exit that works"),
  );
});

it.each([
  [{ protection: false }, "protection is off"],
  [{ pipeline: "flat" }, "its switch has the flat pipeline"],
])("with %j there are no backups, and status says why", async (more, cause) => {
  const lab = await Emulation.settled({ topology: write(edgeYaml()), routes: write(paths.text), ...more });
  expect(lab.status.exitsWithoutBackup).toContainEqual({ name: "a", cause });
  const lacks = lab.status.switches[0].lacks.map(({ feature }) => feature);
  expect(lacks.includes("isolation")).toBe(more.pipeline === "flat");
});

it("a floating route serves only while no other source has its prefix", async () => {
  const floatingRoutes = write(`${OF_A[0]} customer\n`);
  const { lab, peer } = await fed(paths, { topology: write(edgeYaml()), floatingRoutes });
  peer.send(update({ withdrawn: [1, 2].map((id) => nlri(OF_A[0], id)) }));
  await eventually(() => expect(lab.fates(OF_A[0])).toEqual(["customer"]));
  peer.send(...announcements(paths, ["b"]));
  await eventually(() => expect(lab.fates(OF_A[0])).toEqual(["b"]));
});

it("a full table diverts nothing to a floating default route, since its exit has announced nothing", async () => {
  const own = Paths.scattered(400, () => ({ b: 1 }));
  const routes = write([...own.keys()].map((prefix) => `${prefix} b\n`).join(""));
  const values = { topology: write(edgeYaml()), routes, floatingRoutes: write("0.0.0.0/0 a\n"), capacity: 200 };
  const lab = await Emulation.settled(values);
  await lab.alarm("shedding");
  expect(fatesOf(lab, PREFIXES).sort()).toEqual(["b", "dropped"]);
});

it("with minPaths, a table that is said to be whole is not ready until it is", async () => {
  const bgp = bgpOn(await freePort(), { minPaths: 700 });
  const lab = await Emulation.start({ topology: write(edgeYaml()), bgp, timers: { sources: 0.5 } });
  const peer = await feed(bgp.listen, ...announcements([...paths].slice(0, 10)));
  await eventually(async () => expect(await lab.alarm("short-table")).toMatch(/has sent 20 paths of at least 700/));
  await eventually(() => expect(lab.fates(OF_A[0])).toEqual(["a"]));
  expect(lab.status.ready).toBe(false);
  peer.send(...announcements(paths));
  await eventually(() => expect(lab.status).toMatchObject({ ready: true, alarms: [] }));
  expect(fatesOf(lab)).toEqual(["a"]);
});

it("minPaths that comes by a reload takes no readiness away", async () => {
  const { lab } = await fed(paths, { topology: write(edgeYaml()) });
  await lab.controller.reload(
    await configOf({ ...lab.values, openflow: { listen: 0 }, bgp: bgpOn(lab.values.bgp.listen, { minPaths: 5000 }) }),
  );
  await lab.settle();
  expect(lab.status).toMatchObject({ ready: true, alarms: [] });
});

describeWith(["etcd"], "in a cluster", () => {
  const newCluster = useEtcd(files);

  describeWith(["git", "commit d9274bc"], "beside a member of release d9274bc", () => {
    it("the members agree on a topology that has a speaker", async () => {
      const main = await buildRelease(files, "d9274bc");
      const topology = write(edgeYaml({ switches: 3, roles: {}, speakers: [{ name: "border", switch: "s1" }] }));
      const own = new Paths(paths).set("0.0.0.0/0", { a: 1, b: 2 });
      const lab = await EmulatedCluster.settled(
        newCluster(),
        { topology, routes: write(own.text) },
        { running: ["a"] },
      );
      const { cluster, ...values } = lab.valuesOf("b");
      await runController(
        write(JSON.stringify({ ...values, cluster: { ...cluster, listen: await freePort() } })),
        main,
      );
      await eventually(() => expect(lab.status.switches.map(({ owner }) => owner)).toContain("b"));
      await eventually(() => expect(lab.status).toMatchObject({ phase: "settled", pending: 0 }));
      expect(fatesOf(lab)).toEqual(["a"]);
    });
  });

  it("a follower bypasses an upstream of which only the leader knows that it has withdrawn its routes", async () => {
    const topology = write(edgeYaml({ switches: 2 }));
    const lab = await EmulatedCluster.start(newCluster(), { topology, bgp: bgpOn(0) }, { names: ["a", "b"] });
    const peers = {};
    for (const name in lab.members)
      peers[name] = await feed(lab.members[name].controller.sources.bgpPort, ...announcements(paths));
    await lab.balanced();
    await eventually(() => expect(fatesOf(lab)).toEqual(["a"]));
    await lab.leader.call("PATCH", "/v1/settings?wait=30", SLOW);
    await lab.balanced();
    // a is on the first switch and b on the second, so one of them is the follower's.
    const [failing, other, pathId] = lab.ownerOf(0) === lab.leader ? ["b", "a", 2] : ["a", "b", 1];
    const before = lab.changes;
    peers[lab.leader.name].send(...PREFIXES.map((prefix) => update({ withdrawn: [nlri(prefix, pathId)] })));
    await eventually(() => expect(fatesOf(lab, PREFIXES), `${failing} has failed`).toEqual([other]));
    expect(lab.changes - before).toBeLessThan(OF_A.length / 2);
  });
});
