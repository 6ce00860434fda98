import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { formatPrefix } from "../../controller/ip/text.js";
import { END_OF_RIB, nlri, scriptedPeer, update, via } from "../support/bgp.js";
import { Emulation, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { eventually, freePort } from "../support/processes.js";

const { write, path } = scratch();
const ROUTES = syntheticRoutes(1200).filter(({ prefix }) => prefix.family === 4);
const SAMPLE = ROUTES.filter((_, index) => index % 10 === 0);
const PEERS = ["127.0.0.2", "127.0.0.3"];

const updatesFor = (routes) =>
  routes.map(({ prefix, exit }) =>
    update({ attributes: via(`100.64.${exit.slice(1)}.2`), announced: [nlri(formatPrefix(prefix))] }),
  );

async function connect(lab, address = PEERS[0], options = { restart: 60 }) {
  const peer = await scriptedPeer(lab.controller.sources.bgpPort, address);
  peer.greet(options);
  return peer;
}

/** A network that has its routes from BGP, shared out among some peers. */
async function fed(values = {}, peers = 1) {
  const bgp = {
    as: 65000,
    routerId: "10.0.0.1",
    listen: await freePort(),
    peers: PEERS.slice(0, peers).map((address) => ({ address })),
  };
  const lab = await Emulation.start({ bgp, state: path(), ...values, timers: { sources: 0.5, ...values.timers } });
  const shares = PEERS.slice(0, peers).map((_, own) => ROUTES.filter((_, index) => index % peers === own));
  const sessions = [];
  for (const [own, share] of shares.entries()) {
    sessions.push(await connect(lab, PEERS[own]));
    sessions[own].send(...updatesFor(share), ...END_OF_RIB);
  }
  await eventually(() => expect(lab.status.peers.every(({ isComplete }) => isComplete)).toBe(true));
  await lab.settle();
  await sleep(500);
  await lab.settle();
  const fates = () => SAMPLE.map(({ prefix }) => lab.fates(prefix).join());
  const before = { changes: lab.changes, fates: fates() };
  expect(before.fates).not.toContain("dropped");
  return {
    lab,
    bgp,
    shares,
    sessions,
    fates,
    before,
    isUntouched: () => expect({ changes: lab.changes, fates: fates() }).toEqual(before),
  };
}

const alarmsOf = (lab) => lab.status.alarms.map(({ kind, subject }) => `${kind} ${subject}`).sort();

describe("after a restart", () => {
  it.each([
    {},
    { routes: write("0.0.0.0/0 s2") },
    { capacity: 450 },
    { unrouted: "edge" },
    { unrouted: { sink: "s2" } },
    { pipeline: "flat" },
  ])(
    "with %o, nothing is sent while a peer is late, or sends across the deadline, or once it is done",
    async (values) => {
      const { lab, isUntouched } = await fed(values);
      await lab.restart();
      await lab.settle();
      expect(alarmsOf(lab)).toEqual(["peer 127.0.0.2", "stale routes"]);
      isUntouched();
      const peer = await connect(lab);
      const shortestFirst = ROUTES.toSorted((a, b) => a.prefix.length - b.prefix.length);
      peer.send(...updatesFor(shortestFirst.slice(0, 300)));
      await sleep(700);
      isUntouched();
      peer.send(...updatesFor(shortestFirst.slice(300)), ...END_OF_RIB);
      await eventually(() => expect(alarmsOf(lab)).toEqual([]));
      await lab.isSound();
      isUntouched();
    },
  );

  it("links are protected and routed round, and writes are served, while a peer is still awaited", async () => {
    const { lab, fates, before } = await fed({ timers: { sources: 600 } });
    await lab.restart();
    await eventually(() => expect(lab.status).toMatchObject({ ready: true, phase: "waiting for routes" }));
    expect([await lab.route("8.0.0.0/8", "s5"), lab.fates("8.0.0.1")]).toEqual([true, ["s5"]]);
    // The second failure is on the first one's detour, so only new tables get round it.
    const [first, second] = [0, 1].map((sw) =>
      lab.network.topology.links.findIndex(([a, b]) => a.switch === sw && b.switch === sw + 1),
    );
    for (const link of [first, second]) {
      const { flowMods } = lab.status;
      lab.network.setLink(link, false);
      await eventually(() => expect(lab.status.flowMods > flowMods && lab.status.pending === 0).toBe(true));
      await eventually(() => expect(fates()).toEqual(before.fates));
    }
  });

  it("the routes of a peer that is back count, while those of one that is not stay", async () => {
    const { lab, shares, fates, before } = await fed({}, 2);
    await lab.restart();
    const peer = await connect(lab);
    peer.send(...updatesFor(shares[0]), ...END_OF_RIB);
    await lab.settle();
    expect(fates()).toEqual(before.fates);
    peer.send(update({ attributes: via("100.64.5.2"), announced: [nlri("8.0.0.0/8")] }));
    await eventually(() => expect(lab.fates("8.0.0.1")).toEqual(["s5"]));
    expect(alarmsOf(lab)).toEqual(["peer 127.0.0.3", "stale routes"]);
  });

  it("a route of the operator's that the peer's routes hid stays hidden while the peer is awaited, or until it changes", async () => {
    const { lab, sessions } = await fed({ policy: "exact", timers: { sources: 4 } });
    const covers = ["8.1.0.0/16", "8.2.0.0/16"];
    const halves = ["8.1.0.0/17", "8.1.128.0/17", "8.2.0.0/17", "8.2.128.0/17"];
    sessions[0].send(update({ attributes: via("100.64.2.2"), announced: halves.map((half) => nlri(half)) }));
    const fates = () => ["8.1.0.1", "8.2.0.1"].flatMap((address) => lab.fates(address));
    await eventually(() => expect(fates()).toEqual(["s2", "s2"]));
    for (const cover of covers) await lab.route(cover, "s5");
    const { changes } = lab;
    await lab.restart();
    await eventually(() => expect(lab.status).toMatchObject({ ready: true, phase: "waiting for routes", pending: 0 }));
    expect([lab.changes, ...fates()]).toEqual([changes, "s2", "s2"]);
    await lab.route(covers[0], "s4");
    expect(fates()).toEqual(["s4", "s2"]);
    await eventually(() => expect(fates()).toEqual(["s4", "s5"]));
  });

  it("the better paths of a late peer stay in use when another has sent worse ones", async () => {
    const { lab, shares, isUntouched } = await fed({}, 2);
    await lab.restart();
    const worse = shares[1].map(({ prefix, exit }) => ({ prefix, exit: exit === "s1" ? "s2" : "s1" }));
    (await connect(lab)).send(...updatesFor([...shares[0], ...worse]), ...END_OF_RIB);
    await eventually(() => expect(lab.status.peers[0].isComplete).toBe(true));
    await sleep(1000);
    await lab.settle();
    isUntouched();
  });

  it("what the peer no longer has goes once its table is whole", async () => {
    const { lab, fates } = await fed();
    await lab.restart();
    await lab.settle();
    (await connect(lab)).send(...END_OF_RIB);
    await eventually(() => expect(new Set(fates())).toEqual(new Set(["dropped"])));
  });

  it("the routes go when the stated time is up, but not while the peer is sending", async () => {
    const { lab, fates, isUntouched } = await fed({ timers: { stale: 2 } });
    await lab.restart();
    expect(await lab.alarm("stale")).toContain("for 2 s at most");
    const peer = await connect(lab);
    peer.send(...updatesFor(ROUTES.slice(0, 10)));
    await sleep(3000);
    isUntouched();
    peer.socket.end(Buffer.alloc(19));
    await eventually(() => expect(new Set(fates())).toEqual(new Set(["dropped"])));
    expect(alarmsOf(lab)).toEqual(["peer 127.0.0.2"]);
  });

  it("a peer without End-of-RIB that has come back and sent nothing yet costs no route", async () => {
    const { lab, isUntouched } = await fed();
    await lab.restart();
    await connect(lab, PEERS[0], {});
    await eventually(() => expect(lab.status.peers[0].isComplete).toBe(true));
    await sleep(1000);
    isUntouched();
  });
});

describe("a reload", () => {
  it.each([
    [
      "an address that is not ours, on the same port",
      ({ listen }) => ({ listen: `192.0.2.100:${listen}` }),
      {},
      /EADDRNOTAVAIL/,
    ],
    ["a route file that is missing", () => ({ holdTime: 30 }), { routes: "/nonexistent" }, /nonexistent/],
  ])("that is refused for %s changes nothing", async (_, change, more, cause) => {
    const { lab, bgp, isUntouched } = await fed();
    const next = { ...lab.values, ...more, maxStretch: 1, bgp: { ...bgp, ...change(bgp), peers: [] } };
    await expect(lab.controller.reload(await configOf(next))).rejects.toThrow(cause);
    await sleep(500);
    isUntouched();
    expect(lab.status.peers).toMatchObject([{ state: "established", paths: ROUTES.length }]);
    // It still listens where it did.
    await scriptedPeer(bgp.listen, "127.0.0.9");
  });

  it.each([
    ["a peer's settings", { peers: [{ address: PEERS[0], prefixLimit: 99_999 }] }],
    ["the hold time", { holdTime: 30 }],
  ])("that changes %s keeps the routes until they have been sent again", async (_, change) => {
    const { lab, bgp, sessions, isUntouched } = await fed();
    await lab.controller.reload(await configOf({ ...lab.values, bgp: { ...bgp, ...change } }));
    expect(await sessions[0].notification()).toEqual([6, 6]);
    await sleep(700);
    const peer = await connect(lab);
    peer.send(...updatesFor(ROUTES.slice(0, 10)));
    await sleep(500);
    isUntouched();
    peer.send(...END_OF_RIB);
    await eventually(() => expect(lab.status.peers[0].paths).toBe(10));
  });

  it("that moves the listener keeps the sessions", async () => {
    const { lab, bgp, isUntouched } = await fed();
    await lab.controller.reload(await configOf({ ...lab.values, bgp: { ...bgp, listen: await freePort() } }));
    await sleep(300);
    isUntouched();
    expect(lab.status.peers[0].state).toBe("established");
  });
});
