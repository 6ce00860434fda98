import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { formatPrefix } from "../../controller/ip/text.js";
import { Random } from "../../controller/support/random.js";
import { END_OF_RIB, nlri, scriptedPeer, update, via } from "../support/bgp.js";
import { Emulation, EXITS, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { client, eventually, freePort, nsfibJson } from "../support/processes.js";
import { openStream, protoType } from "../support/stream.js";

const { write, path } = scratch();
const RING = "ring:switches=6";
const PEERS = ["127.0.0.2", "127.0.0.3"];

async function start(values) {
  const lab = await Emulation.settled({ exits: "nearest", ...values });
  const api = await startApi(lab.controller);
  onTestFinished(() => api.close());
  const exits = (address) => lab.switches.map((_, from) => lab.walk(address, from)).join(" ");
  return { lab, exits, url: api.url, ...client(api.url) };
}

it("each switch leaves by its nearest exit, and by another while that is drained or down", async () => {
  const { lab, exits, call, get } = await start({ topology: RING, routes: write("8.0.0.0/8 s4\n8.0.0.0/8 s1\n") });
  expect(exits("8.0.0.1")).toBe("s1 s1 s4 s4 s4 s1");
  expect(await get("/v1/lookup?address=8.0.0.1&from=s3")).toMatchObject({
    route: { exit: "s1", exits: ["s1", "s4"] },
    exit: "s4",
    stretch: 1,
  });
  await call("PATCH", "/v1/switches/s4?wait=20", { drained: true });
  expect(lab.fates("8.0.0.1")).toEqual(["s1"]);
  await call("PATCH", "/v1/switches/s4?wait=20", { drained: false });
  expect(exits("8.0.0.1")).toBe("s1 s1 s4 s4 s4 s1");
  await lab.isSound();
  lab.network.silentExits.add(lab.controller.topology.exits.findIndex(({ name }) => name === "s1"));
  await eventually(() => expect(lab.fates("8.0.0.1")).toEqual(["s4"]));

  for (const [method, url, body] of [
    ["PATCH", "/v1/settings", { exits: "one" }],
    ["POST", "/v1/dry-run", { settings: { exits: "one" } }],
  ])
    expect(await call(method, url, body)).toEqual({
      status: 400,
      body: { error: expect.stringMatching(/8.0.0.0\/8 several exits/) },
    });
});

it("a write may give several exits, which are streamed, kept on disk and replaced together", async () => {
  const { lab, exits, call, url } = await start({ topology: RING, state: path() });
  const streams = await Promise.all(["json", "protobuf"].map((kind) => openStream(url, `nsfib.${kind}`)));
  const prefix = "8.0.0.0/8";
  const announce = (route) => call("POST", "/v1/routes?wait=20", { announce: [{ prefix, ...route }] });
  await announce({ exit: "s4", exits: ["s1"] });
  for (const { hears } of streams) await hears({ type: "route", prefix, exit: "s1", exits: ["s1", "s4"] });
  for (const bad of [
    { exit: "s2", exits: ["nowhere"] },
    { exit: "s2", exits: ["blackhole"] },
  ])
    expect((await announce(bad)).status).toBe(400);
  await announce({ exit: "s2" });
  expect(lab.fates("8.0.0.1")).toEqual(["s2"]);
  const lines = ["s2", "s5"].map((exit, index) => `0,A,9.0.0.0/8,${exit},192.0.2.${index + 1}\n`);
  await nsfibJson("replay", "--api", url, "--updates", write(`time,kind,prefix,exit,peer\n${lines.join("")}`));
  expect(exits("9.0.0.1")).toBe("s2 s2 s2 s5 s5 s5");
  streams[1].socket.send(
    protoType("RouteBatch")
      .encode({ announce: [{ prefix, exit: "s4", exits: ["s4", "s1"] }], id: 7 })
      .finish(),
  );
  await streams[1].hears({ type: "ack", id: 7 });
  await lab.restart();
  await lab.settle();
  expect(exits("8.0.0.1")).toBe("s1 s1 s4 s4 s4 s1");
  await lab.controller.changeSettings(() => ({ exits: "one" }));
  await lab.settle();
  expect(lab.fates("8.0.0.1")).toEqual(["s4"]);
  await lab.route(prefix, undefined);
  expect(lab.fates("8.0.0.1")).toEqual(["dropped"]);
});

it("the setting can be changed while it runs, at the cost that a dry run foretells", async () => {
  const routes = write(
    "8.0.0.0/8 proto static\n\tnexthop via 100.64.1.2 dev eth0\n\tnexthop via 100.64.4.2 dev eth1\n",
  );
  const { lab, exits, call, get } = await start({ topology: RING, routes, exits: "one" });
  expect(lab.fates("8.0.0.1")).toEqual(["s1"]);
  expect((await get("/v1/routes?prefix=8.0.0.0/8")).routes[0]).not.toHaveProperty("exits");
  const [{ body }, before] = [await call("POST", "/v1/dry-run", { settings: { exits: "nearest" } }), lab.changes];
  await call("PATCH", "/v1/settings?wait=20", { exits: "nearest" });
  expect(exits("8.0.0.1")).toBe("s1 s1 s4 s4 s4 s1");
  expect(lab.changes - before).toBe(body.flowMods);
  await call("DELETE", "/v1/settings?wait=20");
  expect(lab.fates("8.0.0.1")).toEqual(["s1"]);
});

it.each([{}, { unrouted: "edge" }, { capacity: 250 }])(
  "with %o, a restart costs no flow-mod while the peers that share the exits come back one by one",
  async (values) => {
    const random = new Random(1);
    const routes = syntheticRoutes(700).filter(({ prefix }) => prefix.family === 4);
    const pathTo = (prefix, exit, pathId) =>
      update({ attributes: via(`100.64.${exit.slice(1)}.2`), announced: [nlri(formatPrefix(prefix), pathId)] });
    const tables = [
      routes.map(({ prefix, exit }) => pathTo(prefix, exit, 1)),
      routes.flatMap(({ prefix }) => [1, 2].map((pathId) => pathTo(prefix, random.pick(EXITS), pathId))),
    ];
    const bgp = {
      as: 65000,
      routerId: "10.0.0.1",
      listen: await freePort(),
      peers: PEERS.map((address) => ({ address })),
    };
    const lab = await Emulation.start({ exits: "nearest", bgp, state: path(), timers: { sources: 0.5 }, ...values });
    const sendTable = async (own) => {
      const peer = await scriptedPeer(lab.controller.sources.bgpPort, PEERS[own]);
      peer.greet({ restart: 60, addPath: true });
      peer.send(...tables[own], ...END_OF_RIB);
      await eventually(() => expect(lab.status.peers[own].isComplete).toBe(true));
      await sleep(200);
      await lab.settle();
    };
    await Promise.all([0, 1].map(sendTable));
    await sleep(500);
    await lab.settle();
    const state = () => ({ changes: lab.changes, fates: routes.map(({ prefix }) => lab.fates(prefix).join()) });
    const before = state();
    expect(before.fates.filter((own) => own.includes(",")).length).toBeGreaterThan(routes.length / 10);
    expect(lab.status.virtualPrefixes > 0).toBe("capacity" in values);
    await lab.restart();
    await lab.settle();
    for (const own of [0, 1]) {
      expect(lab.controller.engine.routes.hasAdopted).toBe(true);
      expect(state()).toEqual(before);
      await sendTable(own);
    }
    await eventually(() => expect(lab.status.alarms).toEqual([]));
    await lab.isSound();
    expect(state()).toEqual(before);
  },
);
