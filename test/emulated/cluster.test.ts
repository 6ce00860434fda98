import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { connect } from "node:tls";
import { expect, it, onTestFinished, vi } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { callLeader } from "../../controller/core/cluster/channel.js";
import { formatAddress } from "../../controller/ip/text.js";
import { freePorts } from "../../controller/lab/etcd.js";
import { range } from "../../controller/support/arrays.js";
import { EmulatedSwitch } from "../../switch-driver/index.js";
import { END_OF_RIB, nlri, scriptedPeer, update, via } from "../support/bgp.js";
import { EmulatedCluster, useEtcd } from "../support/cluster.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { describeWith, scratch } from "../support/machine.js";
import { client, eventually, nsfib } from "../support/processes.js";
import { openStream } from "../support/stream.js";

const files = scratch();
const ROUTES = syntheticRoutes(1500);
const SAMPLE = ROUTES.filter((_, index) => index % 15 === 0);
const routes = files.write(routeText(ROUTES));
const announce = (prefix, exit) => ({ announce: [{ prefix, exit }] });
const CONFIRMED = { status: 200, body: { confirmed: true } };

describeWith(["etcd"], "a cluster", () => {
  const newCluster = useEtcd(files);

  it("makes the tables that a lone controller does, and any member answers for the whole network", async () => {
    const alone = await Emulation.settled({ routes });
    const lab = await EmulatedCluster.settled(newCluster(), { routes });
    const flowsOf = ({ switches }) => switches.map(({ datapath }) => [...datapath.flows()].length);
    expect(flowsOf(lab)).toEqual(flowsOf(alone));
    for (const { controller } of Object.values(lab.members)) {
      const { fib, switches } = controller.engine;
      expect(switches.filter(({ sw }) => fib.tables.size(sw) > 0)).toHaveLength(2);
    }
    const api = await startApi(alone.controller);
    const lone = client(api.url);
    const drain = { switches: { s2: { drained: true } } };
    const paths = [
      `/v1/lookup?address=${formatAddress(SAMPLE[3].prefix)}&from=s2`,
      "/v1/routes?limit=5",
      "/v1/settings",
    ];
    for (const member of Object.values(lab.members)) {
      for (const path of paths) expect(await member.get(path)).toEqual(await lone.get(path));
      for (const { name, entries } of alone.status.switches)
        expect((await member.get(`/v1/switches/${name}/table?limit=10000`)).entries).toHaveLength(entries);
      await eventually(async () =>
        expect(await member.get("/v1/status")).toMatchObject({
          ready: true,
          phase: "settled",
          entries: alone.status.entries,
          alarms: [],
          switches: range(6).map(() => ({ state: "synced" })),
          cluster: { member: member.name, leader: lab.leader.name, etcd: true },
        }),
      );
    }
    const [first, second] = lab.followers;
    expect(await first.call("POST", "/v1/dry-run", drain)).toEqual(await lone.call("POST", "/v1/dry-run", drain));
    await api.close();
    const nested = {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: `${'{"a":'.repeat(2400)}1${"}".repeat(2400)}`,
    };
    expect((await fetch(`${first.url}/v1/dry-run`, nested)).status).toBe(400);

    const stream = await openStream(second.url);
    expect(await first.call("POST", "/v1/routes?wait=20", announce("8.0.0.0/8", "s6"))).toEqual(CONFIRMED);
    expect(lab.fates("8.0.0.0/8")).toEqual(["s6"]);
    await stream.hears({ type: "route", prefix: "8.0.0.0/8", exit: "s6" });
    const metrics = await (await fetch(`${second.url}/metrics`)).text();
    expect(metrics).toContain(`nsfib_cluster_member_leader{member="${lab.leader.name}"} 1`);
    expect(metrics).toContain(`nsfib_cluster_member_switches{member="${first.name}"} 2`);
    expect((await nsfib("status", "--api", second.url)).stdout).toMatch(RegExp(`${second.name} \\(asked\\) +follower`));

    const { datapath } = lab.switches[first.controller.engine.ownInService()[0].sw];
    const flow = [...datapath.flows()].find(({ table }) => table === 1);
    datapath.apply({ type: "flowMod", command: "deleteStrict", flow });
    expect((await second.call("POST", "/v1/verify")).body.examples).toEqual([expect.stringMatching(/has 1 entries/)]);
  });

  it.each([{ unrouted: "edge" }, { capacity: 330 }, { pipeline: "flat", exits: "nearest" }])(
    "sends no flow-mod when members join and leave, though a link is down and a neighbour silent, under %j",
    async (settings) => {
      const lab = await EmulatedCluster.settled(newCluster(), { routes, ...settings }, { running: ["a", "b"] });
      lab.network.setLink(0, false);
      lab.network.silentExits.add(lab.controller.topology.exits.findIndex(({ name }) => name === "s4"));
      await Promise.all([lab.alarm("link"), lab.alarm("exit")]);
      let changes;
      do {
        changes = lab.changes;
        await sleep(1000);
        await lab.settle();
      } while (changes !== lab.changes);
      expect(lab.status.virtualPrefixes > 0).toBe("capacity" in settings);
      await lab.join("c");
      await lab.balanced();
      for (const _ of range(2)) {
        await lab.leave(lab.leader.name);
        await lab.balanced();
      }
      await lab.isSound();
      expect([lab.changes - changes, lab.status.alarms.map(({ kind }) => kind).sort()]).toEqual([0, ["exit", "link"]]);
    },
  );

  it("finds a silent link between two members' switches, and blames no link for a member that has gone quiet", async () => {
    const lab = await EmulatedCluster.settled(newCluster(), { routes });
    const events = [];
    lab.controller.on("event", (event) => event.type === "link" && events.push(event));
    const { cluster } = lab.followers[0].controller;
    const quiet = vi.spyOn(cluster.role, "broadcast").mockReturnValue();
    await sleep(1200);
    // A channel may be late, but loses nothing while it stands.
    const late = [...quiet.mock.calls];
    quiet.mockRestore();
    for (const [message] of late) cluster.role.broadcast(message);
    expect(events).toEqual([]);
    const ends = lab.controller.topology.links.find(([a, b]) => lab.ownerOf(a.switch) !== lab.ownerOf(b.switch));
    lab.network.cables[ends[0].switch].delete(ends[0].port);
    expect(await lab.alarm("link")).toMatch(/passes no probes/);
    await lab.settle();
    lab.expectDelivery(SAMPLE);
  });

  it("moves a lost leader's switches only once, though the new leader's snapshot is slow to come", async () => {
    const lab = await EmulatedCluster.settled(newCluster(), { routes });
    const sharings = [];
    for (const { controller } of lab.followers) {
      const tell = controller.cluster.tellEngine.bind(controller.cluster);
      controller.cluster.tellEngine = (event) => {
        if (event.type === "owners") sharings.push(event.owners);
        if (event.type === "snapshotWanted") setTimeout(tell, 1500, event);
        else tell(event);
      };
    }
    await lab.leave(lab.leader.name);
    await lab.balanced();
    expect(sharings).toHaveLength(1);
  });

  it("keeps a switch within its rate while it changes hands with a backlog", async () => {
    const rate = 100;
    const lab = await EmulatedCluster.settled(newCluster(), { rate }, { names: ["a", "b"] });
    const counts = [];
    const timer = setInterval(() => counts.push([performance.now(), lab.switches.map(({ changes }) => changes)]), 20);
    await lab.controller.changeRoutes(ROUTES.slice(0, 1200));
    await sleep(1200);
    await lab.leave(lab.followers[0].name);
    await lab.balanced();
    clearInterval(timer);
    const bursts = counts.flatMap(([time, before]) => {
      const [, after] = counts.findLast(([other]) => other < time + 990);
      return after.map((count, sw) => count - before[sw]);
    });
    expect(Math.max(...bursts)).toBeLessThanOrEqual(rate);
    expect(Math.max(...bursts)).toBeGreaterThan(rate / 2);
    lab.expectDelivery(SAMPLE.slice(0, 80));
  });

  it("takes drains and settings through any member at once, and loses none", async () => {
    const lab = await EmulatedCluster.settled(newCluster(), { routes });
    const members = Object.values(lab.members);
    const names = (await lab.leader.get("/v1/topology")).links.slice(0, 3).map(({ name }) => name);
    await Promise.all(
      members.map((member, index) =>
        member.call("PATCH", `/v1/links/${encodeURIComponent(names[index])}`, { cost: 9 }),
      ),
    );
    const entries = lab.status.entries;
    expect(await lab.followers[0].call("PATCH", "/v1/settings?wait=60", { algorithm: "none" })).toEqual(CONFIRMED);
    await lab.balanced();
    for (const member of members) {
      expect((await member.get("/v1/topology")).links.slice(0, 3).map(({ cost }) => cost)).toEqual([9, 9, 9]);
      expect(member.controller.engine.design.scheme.name).toBe("none");
    }
    expect(lab.status.entries).toBeGreaterThan(2 * entries);
    await lab.isSound();
  });

  it("numbers adjacencies alike, and sends to each at its own MAC whoever owns its switch", async () => {
    const topology = files.write(`switches: [s1, s2, s3]
links: [{ from: s1, to: s2 }, { from: s2, to: s3 }]
exits:
  - { name: x1, switch: s1, port: 10, gateway: 192.0.2.1/24, neighbour: 192.0.2.2 }
  - { name: x3, switch: s3, port: 10, gateway: 203.0.113.1/24, neighbour: 203.0.113.2 }`);
    const lab = await EmulatedCluster.settled(newCluster(), { topology }, { running: ["a", "b"] });
    const hops = { "8.0.0.0/8": "203.0.113.9", "9.0.0.0/8": "192.0.2.7" };
    for (const [prefix, hop] of Object.entries(hops))
      await lab.followers[0].call("POST", "/v1/routes", announce(prefix, hop));
    const areDelivered = () => expect(Object.keys(hops).map((prefix) => lab.fates(prefix))).toEqual([["x3"], ["x1"]]);
    await eventually(areDelivered);
    await lab.join("c");
    await lab.balanced();
    const { changes } = lab;
    await lab.leave(lab.leader.name);
    await lab.balanced();
    expect(lab.changes).toBe(changes);
    lab.network.silentAddresses.add("192.0.2.7");
    await eventually(() => expect(lab.status.adjacencies).toEqual({ all: 2, usable: 1 }));
    await eventually(() => expect(lab.fates("9.0.0.0/8")).toEqual(["dropped"]));
  });

  it("is led by the member that a lone BGP peer feeds, and keeps that peer's routes when the member goes", async () => {
    const ports = Object.fromEntries((await freePorts(3)).map((port, index) => ["abc"[index], port]));
    const bgpOf = (name) => ({
      as: 65000,
      routerId: "10.0.0.1",
      listen: ports[name],
      peers: [{ address: "127.0.0.2" }],
    });
    const lab = await EmulatedCluster.start(newCluster(), (name) => ({ bgp: bgpOf(name), window: 2 }));
    const feed = async (name, ...prefixes) => {
      const peer = await scriptedPeer(ports[name]);
      peer.greet();
      peer.send(update({ attributes: via("100.64.3.2"), announced: prefixes.map((own) => nlri(own)) }), ...END_OF_RIB);
      return peer;
    };
    const [fed] = lab.followers;
    await feed(fed.name, "8.0.0.0/8", "9.0.0.0/8");
    await eventually(() => expect(lab.fates("8.0.0.0/8")).toEqual(["s3"]));
    await lab.balanced();
    expect(lab.leader).toBe(fed);
    // The others have had the table too, and lost it with their sessions.
    for (const { name, controller } of lab.followers) {
      const peer = await feed(name, "8.0.0.0/8", "9.0.0.0/8");
      await eventually(() => expect(controller.sources.statuses()).toMatchObject([{ isComplete: true }]));
      peer.socket.destroy();
      await eventually(() => expect(controller.sources.statuses()).toMatchObject([{ paths: 0 }]));
    }
    await lab.followers[0].call("POST", "/v1/routes?wait=20", announce("7.0.0.0/8", "s1"));
    // The leader's window holds the withdrawal back, so only the store has it.
    await lab.followers[0].call("DELETE", "/v1/routes?prefix=7.0.0.0/8");
    await lab.followers[1].get("/v1/routes");
    await lab.leave(fed.name);
    await lab.balanced();
    const fates = () => ["7.0.0.0/8", "8.0.0.0/8", "9.0.0.0/8"].flatMap((prefix) => lab.fates(prefix));
    expect(fates()).toEqual(["dropped", "s3", "s3"]);
    await lab.alarm("stale");
    await feed(lab.leader.name, "9.0.0.0/8");
    await eventually(() => expect(fates()).toEqual(["dropped", "dropped", "s3"]));
  });

  it("gives no switch to a member with another topology, and lets nobody in who lacks the key", async () => {
    const lab = await EmulatedCluster.settled(newCluster(), {}, { running: ["a", "b"] });
    const stranger = await lab.join("c", { topology: "grid:rows=2,columns=3,maxCost=9" });
    expect(await lab.alarm("cluster")).toMatch(/^c cannot follow the leader/);
    expect(stranger.status()).toMatchObject({ ready: false, alarms: [{ message: expect.stringMatching(/topology/) }] });
    expect(lab.status.cluster.members.find(({ name }) => name === "c")).toMatchObject({
      role: "out of touch",
      switches: [],
    });
    const { address } = lab.controller.cluster.registry.card;
    await expect(callLeader(address, Buffer.from("a guess"))).rejects.toThrow();
    await expect(once(connect({ ...address, rejectUnauthorized: false }), "secureConnect")).rejects.toThrow();
    (await callLeader(address, lab.controller.cluster.store.secret)).close("it has shown that the key is enough");
  });

  it("starts though the first leader reaches no switch", async () => {
    const lab = await EmulatedCluster.start(newCluster(), { routes }, { names: ["a", "b"] });
    lab.network.start(lab.followers[0].controller.openflowPort);
    await lab.balanced(1);
    lab.expectDelivery(SAMPLE);
  });

  it("does not let a member that has lost the leader take a restarted switch back", async () => {
    const lab = await EmulatedCluster.settled(newCluster(), { routes }, { names: ["a", "b"] });
    const { controller } = lab.followers[0];
    const [{ sw }] = controller.engine.ownInService();
    vi.spyOn(controller.cluster.role, "call").mockResolvedValue();
    controller.cluster.role.channel.close("a test");
    await lab.balanced(1);
    const restarted = new EmulatedSwitch(lab.switches[sw].options);
    onTestFinished(() => restarted.stop());
    lab.switches[sw].stop();
    restarted.start(controller.openflowPort);
    await eventually(() =>
      expect(
        controller.alarms
          .list()
          .map(({ message }) => message)
          .join(),
      ).toMatch(/has forgotten its master/),
    );
    expect(restarted.changes).toBe(0);
  });

  it("names a switch that has no roles, and sends it nothing", async () => {
    const lab = await EmulatedCluster.start(newCluster(), {}, { names: ["a"] });
    lab.switches[2].intercept = ({ type }) => (type === "roleRequest" ? "badType" : undefined);
    expect(await lab.alarm("role")).toMatch(/^s3 refuses the master role/);
    await lab.alarm("switch");
    await lab.settle();
    expect(lab.switches.map(({ changes }) => changes > 0)).toEqual([true, true, false, true, true, true]);
  });
});
