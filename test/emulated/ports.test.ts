import { expect, it } from "vitest";
import { dryRun } from "../../controller/core/dry-run.js";
import { exitStatuses } from "../../controller/core/edge-status.js";
import { formatMac, parseAddress, parsePrefix } from "../../controller/ip/text.js";
import { range } from "../../controller/support/arrays.js";
import { PROFILES } from "../../switch-driver/emulator/profiles.js";
import { attribute, END_OF_RIB, nlri, scriptedPeer, u32, update, via } from "../support/bgp.js";
import { Emulation } from "../support/emulation.js";
import { route, scriptedZebra } from "../support/fpm.js";
import { scratch } from "../support/machine.js";
import { eventually, freePort } from "../support/processes.js";

const files = scratch();
const network = (vlan = "", rest = "") =>
  files.write(`switches: [a, b]
links: [{ from: a, to: b, ports: [1, 1] }, { from: a, to: b, ports: [2, 2] }]
exits:
  - { name: transit, switch: a, port: 3, gateway: 100.64.0.1/30, neighbour: 100.64.0.2 }
  - { name: ix, switch: b, port: 3, ${vlan} gateway: 100.65.0.1/22, neighbour: 100.65.3.254 }
${rest}`);
const bgpOf = async () => ({
  as: 65000,
  routerId: "10.0.0.1",
  listen: await freePort(),
  peers: [{ address: "127.0.0.2" }],
});
const member = (index) => `100.65.${index >> 7}.${2 + (index & 127)}`;
const routeOf = (index) => `20.${index >> 8}.${index & 255}.0/24`;
const adjacenciesOf = ({ controller }) => exitStatuses(controller).flatMap(({ adjacencies = [] }) => adjacencies);

/** The port, VLAN and MAC with which a switch's own flows send a packet. */
function leaving(emulation, sw, address, arrival = {}) {
  const packet = { inPort: 1, ethDst: 0x020000000001 + sw, ethType: 0x800, ipDst: parseAddress(address), ...arrival };
  const out = emulation.switches[sw].datapath.forward(packet, () => true);
  return out && `${out.port} ${(out.packet.vlanId ?? 0) & 0xfff} ${formatMac(out.packet.ethDst)}`;
}

const macOf = (emulation, address, vlan?) =>
  formatMac(emulation.network.routerAt({ switch: 1, port: 3, vlan }, parseAddress(address)));

it("each of 300 members of an exchange gets its own MAC, and a restart costs nothing", async () => {
  const emulation = await Emulation.settled({
    topology: network("vlan: 30,"),
    state: files.path(),
    openflow: { listen: 0, packetInRate: 2000 },
  });
  await emulation.controller.changeRoutes(
    range(300).map((index) => ({ prefix: parsePrefix(routeOf(index)), exit: member(index) })),
  );
  await eventually(() => expect(adjacenciesOf(emulation)).toHaveLength(300));
  await emulation.settle();
  for (const index of range(300)) {
    const wanted = `3 30 ${macOf(emulation, member(index), 30)}`;
    const address = routeOf(index).replace("0/24", "9");
    expect([leaving(emulation, 1, address), leaving(emulation, 1, member(index))]).toEqual([wanted, wanted]);
    expect(leaving(emulation, 1, address, { inPort: 3, vlanId: 0x101e })).toBe(wanted);
  }
  expect(leaving(emulation, 1, "20.0.0.9", { inPort: 3, vlanId: 0x101f })).toBeUndefined();
  await emulation.isSound();

  const before = emulation.changes;
  await emulation.restart();
  await emulation.settle();
  expect([emulation.changes - before, adjacenciesOf(emulation).length, emulation.status.alarms]).toEqual([0, 300, []]);
});

it.each(["full", "flat"])(
  "in the %s pipeline a member that does not answer loses its routes, also over a restart",
  async (pipeline) => {
    const routes = files.write(
      `0.0.0.0/0 transit\n20.0.0.0/24 ${member(0)}\n20.0.1.0/24 ${member(1)}\n20.0.2.0/24 20.0.0.5`,
    );
    const emulation = await Emulation.settled({ topology: network(), routes, pipeline, state: files.path() });
    const fates = () => ["20.0.0.0/24", "20.0.1.0/24", "20.0.2.0/24"].flatMap((prefix) => emulation.fates(prefix));
    expect(leaving(emulation, 1, "20.0.1.9")).toBe(`3 0 ${macOf(emulation, member(1))}`);
    expect(leaving(emulation, 1, "20.0.2.9")).toBe(`3 0 ${macOf(emulation, member(0))}`);
    emulation.network.silentAddresses.add(member(0));
    await eventually(() => expect(fates()).toEqual(["transit", "ix", "transit"]));
    expect(await emulation.controller.confirmation(20_000)).toBe(true);
    expect(emulation.status.held[0].reason).toBe(`exit ix/${member(0)} has a neighbour that does not answer`);

    const before = emulation.changes;
    await emulation.restart();
    expect(await emulation.controller.confirmation(20_000)).toBe(true);
    expect(emulation.changes - before).toBe(0);
    emulation.network.silentAddresses.clear();
    await eventually(() => expect(fates()).toEqual(["ix", "ix", "ix"]));
  },
);

it("a batch may bring the static route that its own next hop needs, and a floating one takes over", async () => {
  const emulation = await Emulation.settled({ topology: network(), routes: files.write("30.0.0.0/8 transit") });
  const change = (...routes) =>
    emulation.controller.changeRoutes(routes.map(([prefix, exit]) => ({ prefix: parsePrefix(prefix), exit })));
  await expect(change(["20.0.0.0/8", "40.1.1.1"])).rejects.toThrow(/no exit, switch or neighbour/);
  await change(["20.0.0.0/8", "40.1.1.1"], ["40.1.1.1/32", "30.1.1.1"], ["30.1.0.0/16", "ix"]);
  await eventually(() => expect(emulation.fates("20.0.0.0/8")).toEqual(["ix"]));
  emulation.switches[1].setPort(3, false);
  await eventually(() => expect(emulation.fates("20.0.0.0/8")).toEqual(["transit"]));
});

it("a switch with one table says why it cannot have a VLAN", async () => {
  const emulation = await Emulation.start({ topology: network("vlan: 30,") }, () => ({
    profile: PROFILES["one-table"],
  }));
  expect(await emulation.alarm("exit")).toMatch(/^exit ix is on a VLAN, which needs a switch with several tables/);
});

it.each([
  ["has select groups", {}, {}, 1],
  ["has none", { lacks: ["select"] }, {}, 0],
  ["only claims to have them", { lacks: ["select"], account: "false" }, {}, 0],
  ["is told not to use them", {}, { selectGroups: false }, 0],
])("a switch that %s forwards over parallel links", async (_, profile, settings, groups) => {
  const values = { topology: network(), routes: files.write("20.0.0.0/8 ix"), ...settings };
  const emulation = await Emulation.settled(values, () => ({ profile }));
  expect([...emulation.switches[0].datapath.groups.values()].filter(({ kind }) => kind === "select")).toHaveLength(
    groups,
  );
  expect(emulation.status.switches[0].lacks).toEqual([]);
  await emulation.controller.stop();
  emulation.network.setLink(0, false);
  expect(emulation.fates("20.0.0.0/8")).toEqual(["ix"]);
  await emulation.startController();
});

it("a switch that refuses the guard carries sessions all the same, before any route, and a silent speaker raises an alarm", async () => {
  const topology = network("", "speakers: [{ name: border, switch: a, port: 4 }]");
  const bgp = { as: 65000, routerId: "10.0.0.1", listen: 0, peers: [{ address: "127.0.0.9" }] };
  const emulation = await Emulation.start({ topology, bgp }, () => ({ profile: PROFILES.strict }));
  const packet = { inPort: 3, ipSrc: parseAddress("100.64.0.2"), ipProto: 6, tcpDst: 179 };
  await eventually(() => expect(leaving(emulation, 0, "100.64.0.1", packet)).toBe("4 0 0e:00:00:00:00:00"));
  expect(await emulation.alarm("refused")).toMatch(/guards a speaker's ports.*set guard: false/);
  expect(emulation.status.phase).toBe("waiting for routes");
  emulation.switches[0].setPort(4, false);
  expect(await emulation.alarm("speaker")).toBe("speaker border has no carrier");
});

it("with a late peer, a restart keeps the members' routes and a silent speaker's sessions", async () => {
  const topology = network("", "speakers: [{ name: border, switch: a, port: 4 }]");
  const bgp = await bgpOf();
  const emulation = await Emulation.start({ topology, bgp, state: files.path(), timers: { sources: 0.5 } });
  const peer = await scriptedPeer(bgp.listen, "127.0.0.2");
  peer.greet({ restart: 60 });
  peer.send(
    ...range(20).map((index) => update({ attributes: via(member(index)), announced: [nlri(routeOf(index))] })),
    ...END_OF_RIB,
  );
  await eventually(() => expect(adjacenciesOf(emulation).filter(({ mac }) => mac)).toHaveLength(20));
  await emulation.settle();
  const before = emulation.changes;
  emulation.network.silentAddresses.add("100.64.0.1").add("100.65.0.1");
  await emulation.restart();
  await emulation.settle();
  expect([emulation.changes - before, leaving(emulation, 1, "20.0.7.9")]).toEqual([
    0,
    `3 0 ${macOf(emulation, member(7))}`,
  ]);
  expect(await emulation.alarm("speaker")).toBe("speaker border does not answer for any of its addresses");
});

it("members get only part of a small switch, and give it back when no route names them", async () => {
  const routes = files.write("0.0.0.0/0 transit");
  const emulation = await Emulation.settled({ topology: network(), routes, capacity: 300, timers: { adjacency: 0.5 } });
  const slots = emulation.status.switches[1].slots;
  const change = (indexes, isUp) =>
    emulation.controller.changeRoutes(
      indexes.map((index) => ({ prefix: parsePrefix(routeOf(index)), exit: isUp ? member(index) : undefined })),
    );
  const fates = () => [0, 49, 50, 159].flatMap((index) => emulation.fates(routeOf(index)));
  await change(range(160), true);
  expect(await emulation.alarm("adjacencies")).toBe(
    "b has room for 50 adjacencies, so the routes of 110 more take other paths",
  );
  await eventually(() => expect(fates()).toEqual(["ix", "ix", "transit", "transit"]));
  await change(range(150), false);
  await eventually(() => expect(fates()).toEqual(["transit", "transit", "transit", "ix"]));
  await change(range(160), false);
  await eventually(() =>
    expect([adjacenciesOf(emulation), emulation.status.switches[1].slots, emulation.status.alarms]).toEqual([
      [],
      slots,
      [],
    ]),
  );
  const { controller } = emulation;
  await controller.confirmation(20_000);
  const before = emulation.changes;
  expect(
    await dryRun(controller, { routes: [], overrides: controller.fabric.overrides, settings: controller.settings }),
  ).toMatchObject({ flowMods: 0 });
  await controller.changeSettings(() => ({ slack: 0.06 }));
  await controller.confirmation(20_000);
  expect(emulation.changes).toBe(before);
  await change([0], true);
  await eventually(() => expect(leaving(emulation, 1, "20.0.0.9")).toBe(`3 0 ${macOf(emulation, member(0))}`));
});

it("the capacity alarm goes once the members that did not fit have", async () => {
  const routes = files.write("0.0.0.0/0 transit");
  const emulation = await Emulation.settled({ topology: network(), routes, capacity: 300, timers: { adjacency: 1 } });
  const change = (exitOf) =>
    emulation.controller.changeRoutes(
      range(50).map((index) => ({ prefix: parsePrefix(routeOf(index)), exit: exitOf(index) })),
    );
  await change(member);
  await emulation.settle();
  await emulation.alarm("capacity");
  await change(() => undefined);
  await eventually(() => expect(emulation.status.alarms).toEqual([]));
});

it("a listed router that goes silent is not stood in for by another on its exit", async () => {
  const topology = network(
    "",
    `  - { name: three, switch: b, port: 4, neighbour: [100.66.0.2, 100.66.0.3, "fd00::4"] }`,
  );
  const emulation = await Emulation.settled({
    topology,
    routes: files.write("::/0 transit\n2a00::/16 fd00::4\n2b00::/16 three"),
  });
  const fates = () => ["2a00::/16", "2b00::/16"].flatMap((prefix) => emulation.fates(prefix));
  expect(fates()).toEqual(["three", "three"]);
  emulation.network.silentAddresses.add("fd00::4");
  expect(await emulation.alarm("exit")).toBe("exit three/fd00::4 has a neighbour that does not answer");
  await eventually(() => expect(fates()).toEqual(["transit", "three"]));
});

it.each(Object.keys(PROFILES))("%s switches route and carry sessions, and a restart costs nothing", async (name) => {
  const topology = network("", "speakers: [{ name: border, switch: a, port: 4, guard: false }]");
  const values = { topology, routes: files.write("20.0.0.0/8 ix"), state: files.path() };
  const emulation = await Emulation.settled(values, () => ({ profile: PROFILES[name] }));
  const packet = { inPort: 3, ipSrc: parseAddress("100.64.0.2"), ipProto: 17, udpDst: 3784 };
  await eventually(() => expect(leaving(emulation, 0, "100.64.0.1", packet)).toBe("4 0 0e:00:00:00:00:00"));
  await emulation.settle();
  const before = emulation.changes;
  await emulation.restart();
  await emulation.settle();
  expect([emulation.fates("20.0.0.0/8"), emulation.changes - before]).toEqual([["ix"], 0]);
});

it("a peer's black holes inside our own routes outlast a restart, and go when it no longer has them", async () => {
  const topology = network("", "hosts: [{ name: office, switch: b, port: 4, gateway: 50.0.1.1/24 }]");
  const bgp = { ...(await bgpOf()), blackholeCommunity: true };
  const emulation = await Emulation.start({
    topology,
    bgp,
    routes: files.write("30.0.0.0/8 ix"),
    state: files.path(),
    timers: { sources: 0.5 },
  });
  const victims = ["30.1.1.1/32", "30.128.0.0/9", "50.0.1.9/32"];
  const feed = async (prefixes) => {
    const peer = await scriptedPeer(bgp.listen, "127.0.0.2");
    peer.greet({ restart: 60 });
    const attributes = [...via("100.64.0.2"), attribute(0xc0, 8, u32(0xffff029a))];
    peer.send(update({ attributes, announced: prefixes.map((prefix) => nlri(prefix)) }), ...END_OF_RIB);
  };
  const fates = () => victims.flatMap((prefix) => emulation.fates(prefix));
  await feed(victims);
  await emulation.settle();
  const before = emulation.changes;
  for (const _ of range(2)) {
    await emulation.restart();
    await emulation.settle();
    expect([fates(), emulation.changes]).toEqual([["dropped", "dropped", "dropped"], before]);
  }
  await feed(victims.slice(0, 1));
  await eventually(() => expect(fates()).toEqual(["dropped", "ix", "controller"]));
});

it("a next hop under an aggregate's black hole is unreachable, and one with a choice keeps off a drained switch", async () => {
  const routes = files.write(
    "0.0.0.0/0 transit\n10.0.0.0/8 blackhole\n10.1.1.1/32 ix\n60.0.0.0/8 10.1.1.1\n30.0.0.0/8 transit\n30.1.1.1/32 ix\n62.0.0.0/8 30.1.1.1",
  );
  const emulation = await Emulation.settled({ topology: network(), routes });
  const fates = () => ["60.0.0.0/8", "62.0.0.0/8"].flatMap((prefix) => emulation.fates(prefix));
  await emulation.controller.changeOverrides((overrides) => ({ ...overrides, drainedSwitches: ["b"] }));
  await eventually(() => expect(fates()).toEqual(["ix", "transit"]));
  emulation.switches[1].setPort(3, false);
  await eventually(() => expect(fates()).toEqual(["transit", "transit"]));
});

it("zebra's link-local next hops at an exchange each get their own MAC, also after a restart", async () => {
  const fpm = { listen: await freePort(), interfaces: { 7: "ix" } };
  const emulation = await Emulation.start({ topology: network(), fpm, state: files.path(), timers: { sources: 0.5 } });
  const zebra = await scriptedZebra(fpm.listen);
  zebra.send(...[1, 2].map((index) => route(routeOf(index), [`fe80::${index}%7`])));
  const sent = () => [1, 2].map((index) => leaving(emulation, 1, `20.0.${index}.9`));
  const wanted = [1, 2].map((index) => `3 0 ${macOf(emulation, `fe80::${index}`)}`);
  await eventually(() => expect(sent()).toEqual(wanted));
  await emulation.settle();
  const before = emulation.changes;
  await emulation.restart();
  await emulation.settle();
  expect([sent(), emulation.changes]).toEqual([wanted, before]);
});

it("a link-local next hop on a speaker's interface is held, whatever exit that is mapped to", async () => {
  const fpm = { listen: await freePort(), interfaces: { 7: "transit" } };
  const topology = network("", "speakers: [{ name: border, switch: a, port: 4 }]");
  const emulation = await Emulation.start({ topology, fpm, timers: { sources: 0.5 } });
  (await scriptedZebra(fpm.listen)).send(route("2a00::/16", "fe80::9%7"), route(routeOf(1), member(1)));
  await eventually(() =>
    expect(emulation.status.held).toEqual([{ reason: expect.stringContaining("prefer-global"), routes: 1 }]),
  );
  expect(emulation.status).toMatchObject({ speakers: [{ name: "border" }], adjacencies: { all: 1, usable: 1 } });
});
