import { ClassicLevel } from "classic-level";
import { expect, it, onTestFinished, vi } from "vitest";
import { stringify } from "yaml";
import { Etcd } from "../../controller/core/cluster/etcd.js";
import { SharedStore } from "../../controller/core/cluster/shared-store.js";
import { configOf } from "../../controller/core/config.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { LocalEtcd } from "../../controller/lab/etcd.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range, sum } from "../../controller/support/arrays.js";
import { EmulatedCluster, etcdClient, useEtcd } from "../support/cluster.js";
import { Emulation, EXITS, syntheticRoutes } from "../support/emulation.js";
import { certificate } from "../support/lab.js";
import { describeWith, scratch } from "../support/machine.js";
import { eventually, nsfib } from "../support/processes.js";

const files = scratch();
const TOPOLOGY = "grid:rows=2,columns=3,maxCost=3";
const route = (prefix, exit?) => ({ prefix: parsePrefix(prefix), exit });

/** A store whose routes are in a map, by prefix. */
async function openStore(cluster) {
  const routes = new Map();
  const etcd = await Etcd.open((await configOf({ topology: TOPOLOGY, cluster })).cluster);
  onTestFinished(() => etcd.close());
  const store = await SharedStore.open(etcd, {
    async takeRoutes(changes, isWhole) {
      if (isWhole) routes.clear();
      applyTo(routes, changes);
    },
    takeDocuments() {},
    listRoutes: async () => [...routes].map(([prefix, exit]) => route(prefix, exit)),
  });
  return { store, routes, etcd };
}

function applyTo(routes, changes) {
  for (const { prefix, exit } of changes) routes[exit ? "set" : "delete"](formatPrefix(prefix), exit);
  return routes;
}

async function contentsOf(folder) {
  const db = new ClassicLevel(folder);
  return Object.fromEntries(
    await db
      .iterator()
      .all()
      .finally(() => db.close()),
  );
}

describeWith(["etcd", "openssl"], "a cluster's state", () => {
  const newCluster = useEtcd(files);

  it("takes a batch larger than any request whole, and a member that has missed a folding catches up", async () => {
    const cluster = newCluster();
    const [writer, sleeper] = [await openStore(cluster), await openStore(cluster)];
    await writer.store.writeRoutes([route("8.0.0.0/8", "gone")]);
    await sleeper.store.sync();
    const large = syntheticRoutes(60_000).filter(({ prefix }) => formatPrefix(prefix) !== "8.0.0.0/8");
    await writer.store.writeRoutes([...large, route("8.0.0.0/8")]);
    await writer.store.fold();
    await writer.store.writeRoutes([route("7.0.0.0/8", "s1")]);
    await sleeper.store.sync();
    expect(sleeper.routes).toEqual(applyTo(new Map(), [...large, route("7.0.0.0/8", "s1")]));
  });

  it("stores a write once if its answer is lost, and nothing of one whose writer stops halfway", async () => {
    const cluster = newCluster();
    const { store, etcd, routes } = await openStore(cluster);
    const transact = etcd.transact.bind(etcd);
    const spy = vi.spyOn(etcd, "transact").mockImplementation(async (...request) => {
      await transact(...request);
      return transact(...request);
    });
    await store.update("busiest", (stored = []) => [...stored, "8.0.0.0/8"]);
    expect([store.sequence, store.documents.busiest]).toEqual([1, ["8.0.0.0/8"]]);
    spy.mockImplementation((conditions, operations) =>
      conditions.length > 0 ? Promise.reject(new Error("killed")) : transact(conditions, operations),
    );
    await expect(store.writeRoutes(syntheticRoutes(3000))).rejects.toThrow("killed");
    spy.mockRestore();
    const parts = () => etcdClient(cluster).getAll().prefix(`${cluster.prefix}parts/`).keys();
    expect([routes.size, (await parts()).length]).toEqual([0, 1]);
    for (const _ of range(2)) await store.fold();
    expect(await parts()).toEqual([]);
  });

  it("does not say that nothing was changed of a write whose answer is lost, and which is then folded", async () => {
    const cluster = newCluster();
    const [writer, leader] = [await openStore(cluster), await openStore(cluster)];
    const transact = writer.etcd.transact.bind(writer.etcd);
    vi.spyOn(writer.etcd, "transact").mockImplementation(async (conditions, operations) => {
      const outcome = await transact(conditions, operations);
      if (conditions.length === 0) return outcome;
      await leader.store.sync();
      await leader.store.fold();
      return { ...(await transact(conditions, operations)), isRepeat: true };
    });
    await expect(writer.store.writeRoutes([route("8.0.0.0/8", "s1")])).rejects.toThrow(
      /may or may not have been stored/,
    );
    expect(writer.store.sequence).toBe(1);
  });

  it("is read twice at most for any number of requests that come together", async () => {
    const { store, etcd } = await openStore(newCluster());
    const spy = vi.spyOn(etcd, "transact");
    await Promise.all(range(50).map(() => store.sync()));
    expect(spy.mock.calls.length).toBeLessThanOrEqual(2);
  });

  it("is followed back to a backup under running members, who withdraw nothing that it has and go on programming", async () => {
    const cluster = newCluster();
    const lab = await EmulatedCluster.settled(cluster, {}, { running: ["a", "b"] });
    const admin = etcdClient(cluster);
    for (const prefix of ["8.0.0.0/8", "9.0.0.0/8"]) await lab.route(prefix, "s3");
    const backup = await admin.getAll().prefix(cluster.prefix).buffers();
    await lab.route("7.0.0.0/8", "s3");
    await lab.join("c");
    await lab.balanced();
    const withdrawn = [];
    for (const { controller } of Object.values(lab.members))
      controller.on("event", ({ type, prefix, exit }) => type === "route" && !exit && withdrawn.push(prefix));
    const kept = Object.entries(backup).filter(([key]) => !/live\/(members|leader)/.test(key));
    const restoring = admin.if("any", "Version", "==", 0);
    const later = (await admin.getAll().prefix(cluster.prefix).keys()).filter(
      (key) => !kept.some(([own]) => own === key),
    );
    await restoring
      .then(...later.map((key) => admin.delete().key(key)), ...kept.map(([key, value]) => admin.put(key).value(value)))
      .commit();
    await eventually(() => expect(lab.fates("7.0.0.0/8")).toEqual(["dropped"]));
    await lab.balanced(3);
    expect(await lab.route("6.0.0.0/8", "s1")).toBe(true);
    expect([new Set(withdrawn), lab.fates("9.0.0.0/8")]).toEqual([new Set(["7.0.0.0/8"]), ["s3"]]);
    await lab.isSound();
  });

  it("stays small under churn, in its keys and in its history", async () => {
    const cluster = newCluster();
    const lab = await EmulatedCluster.settled(cluster, { window: 5 }, { names: ["a", "b"] });
    const table = new SyntheticTable(500, EXITS, 1);
    const expected = new Map();
    const reader = etcdClient(cluster);
    const firstRevision = (await reader.get("any").exec()).header.revision;
    for (const round of range(100)) {
      const changes = range(800).map(() => table.nextChange());
      applyTo(expected, changes);
      await lab.members["ab"[round % 2]].controller.changeRoutes(changes);
    }
    // That was over 2 MB.
    await eventually(async () => {
      const stored = Object.values(await reader.getAll().prefix(cluster.prefix).buffers());
      expect(sum(stored.map(({ length }) => length))).toBeLessThan(400_000);
    });
    await expect(reader.get("any").revision(firstRevision).exec()).rejects.toThrow(/compacted/);
    const { store, routes } = await openStore(cluster);
    await store.sync();
    expect(routes).toEqual(expected);
  });

  it("moves from a folder into a cluster and back whole, and the switches follow with no flow-mod", async () => {
    const [state, back, cluster] = [files.path(), files.path(), newCluster()];
    const alone = await Emulation.settled({ state, exits: "nearest" });
    await alone.controller.changeRoutes([...syntheticRoutes(1500), { ...route("7.0.0.0/8", "s1"), further: ["s6"] }]);
    await alone.controller.changeOverrides((own) => ({ ...own, drainedSwitches: ["s2"] }));
    await alone.controller.changeSettings(() => ({ maxStretch: 2, unrouted: "edge" }));
    await alone.settle();
    const config = files.write(stringify({ topology: TOPOLOGY, cluster }));
    const transfer = (...words) => nsfib("cluster", ...words, "--config", config);
    const refusal = (status, cause) => ({ status, stdout: "", stderr: expect.stringMatching(cause) });
    expect(await transfer("import", state)).toEqual(refusal(1, /another controller is using/));
    await alone.controller.stop();
    expect(await transfer("import", files.folder)).toEqual(refusal(2, /no state folder/));
    expect((await transfer("import", state)).stdout).toMatch(/1,501 routes, the API's settings, costs and drains/);
    expect(await transfer("import", state)).toEqual(refusal(1, /--replace/));
    expect((await transfer("export", back)).status).toBe(0);
    expect(await contentsOf(back)).toEqual(await contentsOf(state));
    expect(await transfer("export", back)).toEqual(refusal(1, /holds a state already/));

    const { changes } = alone;
    const lab = await EmulatedCluster.start(cluster, { exits: "nearest" }, { network: alone.network });
    await lab.balanced();
    expect(await transfer("import", state, "--replace")).toEqual(refusal(1, /stop the members first: a, b, c/));
    for (const name of Object.keys(lab.members)) await lab.leave(name);
    alone.values.state = back;
    await alone.startController();
    alone.network.start(alone.controller.openflowPort);
    await alone.settle();
    expect([alone.changes, alone.status.switches[1].drained]).toEqual([changes, true]);
  });

  it("is not taken for empty when etcd has lost it, nor opened in a later format", async () => {
    const cluster = newCluster();
    const lab = await EmulatedCluster.settled(cluster, {}, { names: ["a"] });
    await lab.route("8.0.0.0/8", "s3");
    await etcdClient(cluster).delete().prefix(cluster.prefix);
    expect(await lab.alarm("etcd")).toMatch(/no longer holds this cluster's state/);
    expect((await lab.leader.call("POST", "/v1/routes", { withdraw: ["8.0.0.0/8"] })).status).toBe(503);
    expect(lab.fates("8.0.0.0/8")).toEqual(["s3"]);
    await etcdClient(cluster).put(`${cluster.prefix}format`).value("2");
    await expect(openStore(cluster)).rejects.toThrow(/is in format 2, and this version of nsfib reads format 1/);
  });

  it("is reached over TLS with a certificate and a password, and not without either", async () => {
    const ca = await certificate(files, "authority");
    const [server, own] = [await certificate(files, "etcd", ca), await certificate(files, "member", ca)];
    const flags = [
      "--cert-file",
      server.cert,
      "--key-file",
      server.key,
      "--trusted-ca-file",
      ca.cert,
      "--client-cert-auth",
    ];
    const etcd = await LocalEtcd.start(files.path(), 1, [...flags, "--bcrypt-cost", "4"]);
    onTestFinished(() => etcd.stop());
    const tls = { ca: ca.cert, ...own };
    const secure = { etcd: etcd.urls, tls };
    const pem = (await configOf({ topology: TOPOLOGY, cluster: secure })).cluster.tls;
    await openStore(secure);
    const admin = etcdClient(secure, {
      credentials: { rootCertificate: pem.ca, certChain: pem.cert, privateKey: pem.key },
    });
    await (await admin.role("nsfib").create()).grant({
      permission: "Readwrite",
      range: admin.range({ prefix: "/nsfib/" }),
    });
    for (const name of ["root", "nsfib"]) await (await admin.user(name).create("open sesame")).addRole(name);
    await admin.auth.authEnable();

    const user = (password) => ({ ...secure, user: "nsfib", passwordFile: files.write(`${password}\n`) });
    const lab = await EmulatedCluster.settled(user("open sesame"), {}, { names: ["a", "b"] });
    expect(await lab.route("8.0.0.0/8", "s3")).toBe(true);
    await Promise.all([
      expect(openStore(user("open barley"))).rejects.toThrow(/refuses: authentication failed/),
      expect(openStore(secure)).rejects.toThrow(/refuses: permission denied/),
      expect(openStore({ ...user("open sesame"), tls: { ca: ca.cert } })).rejects.toThrow(/cannot be reached/),
      expect(openStore({ ...user("open sesame"), tls: { ...tls, ca: own.cert } })).rejects.toThrow(/certificate/),
    ]);
  });
});

it.each([
  [{ etcd: "10.0.0.1:2379" }, /cluster.etcd.*must be a URL with a port/],
  [{ etcd: [] }, /at least one URL/],
  [{ etcd: ["http://a:1", "https://b:1"] }, /all be http, or all https/],
  [{ etcd: "http://a:1", name: "a/b" }, /cluster.name/],
  [{ etcd: "http://a:1", lease: 1 }, /cluster.lease/],
  [{ etcd: "http://a:1", user: "u" }, /needs a password/],
  [{ etcd: "http://a:1", tls: { ca: "ca.pem" } }, /needs https/],
  [{ etcd: "http://a:1", advertise: "a:1" }, /needs cluster.listen/],
])("the config refuses cluster: %j", async (cluster, cause) => {
  await expect(configOf({ topology: TOPOLOGY, cluster })).rejects.toThrow(cause);
});
