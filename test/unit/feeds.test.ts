import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { stageRoutes } from "../../controller/core/sources.js";
import { routeStatus } from "../../controller/core/status.js";
import { NextHopResolver } from "../../controller/engine/routes/resolver.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { Adjacencies } from "../../controller/topology/adjacencies.js";
import * as bgp from "../support/bgp.js";
import { Emulation, syntheticRoutes } from "../support/emulation.js";
import { group, object, route, rtattr, scriptedZebra } from "../support/fpm.js";
import { scratch } from "../support/machine.js";
import { eventually, freePort, nsfib } from "../support/processes.js";

/** What routes from BGP and FPM come to in a running controller. */

const { write, path } = scratch();
const TOPOLOGY = write(
  `switches: [{name: west, dpid: 1}]
exits:
  - {name: a, switch: west, port: 1, gateway: [198.51.100.1/29, "2001:db8:a::1/64"], neighbour: [198.51.100.2, "fe80::1"]}
  - {name: b, switch: west, port: 2, gateway: [203.0.113.1/29, "2001:db8:b::1/64"], neighbour: [203.0.113.2, "fe80::1"]}
  - {name: c, switch: west, port: 3, gateway: [192.0.2.1/29, "2001:db8:c::1/64"], neighbour: [192.0.2.2, "fe80::c"]}
`,
  "network.yaml",
);
const SPEAKER = { as: 65000, routerId: "10.0.0.1", listen: 0, peers: [{ address: "127.0.0.2" }] };

const start = (values) => Emulation.settled({ topology: TOPOLOGY, ...values, timers: { sources: 0.1 } });
const reload = async (lab, values) => lab.controller.reload(await configOf({ ...lab.values, ...values }));

function viewOf({ controller }, text) {
  const prefix = parsePrefix(text);
  return routeStatus(controller, { prefix, paths: controller.sources.rib.pathsOf(prefix) });
}

/** Waits until the switch sends each prefix out of an exit or drops it, or until it is held for a reason. */
function leadsTo(lab, expected) {
  const fateOf = (prefix) => viewOf(lab, prefix).held ?? lab.fates(prefix).join();
  const fates = () => Object.fromEntries(Object.keys(expected).map((prefix) => [prefix, fateOf(prefix)]));
  return eventually(() => expect(fates()).toEqual(expected), 10);
}

async function greeted(lab, options?) {
  const peer = await bgp.scriptedPeer(lab.controller.sources.bgpPort);
  peer.greet(options);
  return peer;
}

const reaching = (prefix, ...halves) =>
  bgp.update({
    attributes: [bgp.origin, bgp.asPath(1), bgp.reach(bgp.bytes(halves.map(bgp.address)), bgp.nlri(prefix))],
  });

describe("black holes", () => {
  const TAGGED = bgp.attribute(0xc0, 8, bgp.bytes(bgp.u32(0xfde80001), bgp.u32(0xffff029a)));
  const localPref = (value) => bgp.attribute(0x40, 5, bgp.u32(value));
  const announce = (prefix, pathId, nextHop, ...more) =>
    bgp.update({ attributes: [...bgp.via(nextHop), ...more], announced: [bgp.nlri(prefix, pathId)] });
  const ON = { ...SPEAKER, blackholeCommunity: true, discardNextHops: ["10.66.66.66", "100::/64"] };

  it("beat better paths, make no adjacency, and follow a reload with the session up", async () => {
    const lab = await start({ bgp: ON });
    const peer = await greeted(lab, { addPath: true });
    peer.send(
      announce("20.0.0.0/24", 1, "198.51.100.2"),
      announce("20.0.0.1/32", 1, "198.51.100.2", TAGGED, localPref(50)),
      announce("20.0.0.1/32", 2, "203.0.113.2", localPref(200)),
      announce("20.0.0.2/32", 1, "10.66.66.66"),
      announce("20.0.0.3/32", 1, "198.51.100.2", bgp.attribute(0xc0, 8, bgp.u32(0xfde8029a))),
      reaching("2a00::1/128", "100::7"),
      reaching("2a00::2/128", "::ffff:10.66.66.66"),
    );
    const spared = { "20.0.0.0/24": "a", "20.0.0.3/32": "a" };
    const dropped = ["20.0.0.1/32", "20.0.0.2/32", "2a00::1/128", "2a00::2/128"].map((prefix) => [prefix, "dropped"]);
    await leadsTo(lab, { ...spared, ...Object.fromEntries(dropped) });
    await reload(lab, { bgp: SPEAKER });
    await leadsTo(lab, { ...spared, "20.0.0.1/32": "b", "20.0.0.2/32": expect.stringContaining("not in the") });
    await reload(lab, { bgp: ON });
    peer.send(announce("20.0.0.4/32", 1, "198.51.100.5", TAGGED));
    await leadsTo(lab, { ...spared, ...Object.fromEntries(dropped), "20.0.0.4/32": "dropped" });
    expect([peer.socket.closed, lab.controller.topology.exits.length]).toEqual([false, 3]);
  });

  it("that a reload turns on do not outlive a restart in which the peer gave them up", async () => {
    const lab = await start({ bgp: SPEAKER });
    const [options, paths] = [{ addPath: true, restart: 60 }, () => lab.status.peers[0].paths];
    const [kept, gone] = ["20.0.0.1/32", "20.0.0.2/32"].map((prefix) => announce(prefix, 1, "198.51.100.2", TAGGED));
    const first = await greeted(lab, options);
    first.send(kept, gone, ...bgp.END_OF_RIB);
    await eventually(() => expect(paths()).toBe(2));
    first.socket.destroy();
    await eventually(() => expect(lab.status.peers[0].state).toBe("restarting"));
    const second = await greeted(lab, options);
    second.send(kept);
    await eventually(() => expect(lab.status.peers[0].updates).toBe(5));
    await reload(lab, { bgp: ON });
    second.send(...bgp.END_OF_RIB);
    await leadsTo(lab, { "20.0.0.1/32": "dropped" });
    expect(paths()).toBe(1);
  });
});

describe("the link-local half of a next hop", () => {
  const UPDATES = [
    reaching("2a00:1::/32", "2001:db8:a::2", "fe80::1"),
    reaching("2a00:2::/32", "2001:db8:b::2", "fe80::1"),
    reaching("2a00:3::/32", "2001:db8:ff::2", "fe80::c"),
  ];

  it("decides where its exit lists it, and only there", async () => {
    const lab = await start({ bgp: SPEAKER });
    const peer = await greeted(lab);
    peer.send(...UPDATES, reaching("2a00:4::/32", "2001:db8:ff::2", "fe80::1"));
    const fates = { "2a00:1::/32": "a", "2a00:2::/32": "b", "2a00:3::/32": "c" };
    await leadsTo(lab, { ...fates, "2a00:4::/32": expect.stringMatching(/not in the topology.*FPM/) });
    expect(viewOf(lab, "2a00:1::/32").paths[0].nextHop).toBe("2001:db8:a::2");
  });

  it("spares an adjacency only where it decides, also when a new engine meets it again", async () => {
    const updates = [...UPDATES, reaching("2a00:5::/32", "2001:db8:a::9", "fe80::c")];
    const rib = await stageRoutes([write(bgp.bytes(updates.map((body) => bgp.recorded("192.0.2.9", body))))]);
    const { topology } = await configOf({ topology: TOPOLOGY });
    for (const _ of ["first", "again"]) {
      const resolver = new NextHopResolver(new Adjacencies(topology), rib, { spread: "none", spreadExits: 1 });
      resolver.meetNextHops();
      expect(resolver.topology.exits.map(({ name }) => name)).toEqual(["a", "b", "c", "a/2001:db8:a::9"]);
      rib.touchAll();
    }
  });

  it("serves in MRT too, which still lists the global half", async () => {
    const file = write(bgp.bytes(UPDATES.map((body) => bgp.recorded("192.0.2.9", body))));
    await leadsTo(await start({ routes: file }), { "2a00:1::/32": "a", "2a00:2::/32": "b", "2a00:3::/32": "c" });
    expect((await nsfib("routes", file, "--events")).stdout).toMatch(/^A 2a00:1::\/32 2001:db8:a::2\n/);
  });
});

describe("FPM", () => {
  const dial = (lab) => scriptedZebra(lab.controller.sources.fpmPort);
  const unmapped = (index) => expect.stringMatching(`interface ${index}, for which fpm.interfaces names no exit`);

  it("tells link-local next hops apart by their interfaces, or says why not", async () => {
    const lab = await start({ fpm: { listen: 0 } });
    const table = [
      route("2a00:1::/32", "fe80::1%7"),
      route("2a00:2::/32", "fe80::1%8"),
      route("2a00:3::/32", "fe80::c%9"),
      route("21.0.0.0/8", "169.254.0.1%8"),
      route("22.0.0.0/8", "%7"),
      route("23.0.0.0/8", "198.51.100.2", { more: [rtattr(22, Buffer.alloc(8))] }),
    ];
    const zebra = await dial(lab);
    zebra.send(...table);
    await leadsTo(lab, { "2a00:1::/32": unmapped(7), "2a00:3::/32": "c", "21.0.0.0/8": unmapped(8) });
    const elsewhere = route("2a00:4::/32", "fe80::c%7");
    zebra.send(elsewhere);
    await leadsTo(lab, { "2a00:3::/32": unmapped(9), "2a00:4::/32": unmapped(7) });

    await reload(lab, { fpm: { listen: 0, interfaces: { 7: "a", 8: "b" } } });
    await eventually(() => expect(zebra.socket.closed).toBe(true));
    (await dial(lab)).send(...table, elsewhere);
    await leadsTo(lab, {
      "2a00:1::/32": "a",
      "2a00:2::/32": "b",
      "2a00:3::/32": unmapped(9),
      "2a00:4::/32": "next hop fe80::c is not a neighbour of exit a",
      "21.0.0.0/8": "b",
      "22.0.0.0/8": "a",
      "23.0.0.0/8": expect.stringContaining("needs labels"),
    });
  });

  it("takes a reload whole or not at all, and loses its routes when it is turned off", async () => {
    const [listen, taken] = [await freePort(), await freePort()];
    const lab = await start({ fpm: { listen } });
    const zebra = await dial(lab);
    zebra.send(route("20.0.0.0/8", "198.51.100.2"));
    const clash = { fpm: { listen: taken }, bgp: { ...SPEAKER, listen: taken } };
    await expect(reload(lab, clash)).rejects.toThrow("cannot listen for BGP");
    expect(lab.controller.sources.fpmPort).toBe(listen);
    await reload(lab, { fpm: { listen: taken, quiet: 9 } });
    await leadsTo(lab, { "20.0.0.0/8": "a" });
    expect([lab.controller.sources.fpmPort, zebra.socket.closed]).toEqual([taken, false]);
    await reload(lab, { fpm: false });
    await eventually(() => expect([lab.fates("20.0.0.0/8"), lab.status.peers]).toEqual([["dropped"], []]));
  });

  it("costs no flow-mod when zebra restarts, nor when the controller does", async () => {
    const lab = await Emulation.start({ fpm: { listen: 0, quiet: 1 }, state: path(), timers: { sources: 0.2 } });
    const routes = syntheticRoutes(400).filter(({ prefix }) => prefix.family === 4);
    const alarms = () => lab.status.alarms.map(({ kind }) => kind).sort();
    /** The objects have other ids each time. */
    async function feed(base, meanwhile) {
      const zebra = await dial(lab);
      const objects = [1, 3, 4, 6].map((exit) => object(base + exit, `100.64.${exit}.2`));
      const table = routes.map(({ prefix, exit }) => route(formatPrefix(prefix), base + Number(exit.slice(1))));
      zebra.send(group(base, base + 1, base + 6), ...objects, route("0.0.0.0/0", base), ...table.slice(0, 250));
      await eventually(() => expect(alarms()).toEqual(meanwhile), 5);
      await sleep(200);
      zebra.send(...table.slice(250));
      await eventually(() => expect(lab.status).toMatchObject({ alarms: [], peers: [{ isComplete: true }] }), 10);
      await lab.settle();
      return zebra;
    }
    const first = await feed(10, []);
    const before = lab.changes;
    expect(routes.flatMap(({ prefix }) => lab.fates(prefix))).not.toContain("dropped");
    first.socket.destroy();
    await lab.alarm("peer");
    await feed(20, ["relearning"]);
    expect(lab.changes).toBe(before);
    await lab.restart();
    await lab.settle();
    expect(alarms()).toEqual(["peer", "stale"]);
    await feed(30, ["stale"]);
    await lab.isSound();
    expect(lab.changes).toBe(before);
  });
});
