import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { dryRun } from "../../controller/core/dry-run.js";
import { exitStatuses } from "../../controller/core/edge-status.js";
import { pinnedTopology } from "../../controller/core/found.js";
import { lookUp } from "../../controller/core/lookup.js";
import { linkStatuses } from "../../controller/core/status.js";
import { verifyLive } from "../../controller/core/verify-live.js";
import { formatAddress, parsePrefix } from "../../controller/ip/text.js";
import { range } from "../../controller/support/arrays.js";
import { topologyDocument } from "../../controller/topology/formats/yaml.js";
import { PROFILES } from "../../switch-driver/emulator/profiles.js";
import { Lan } from "../support/lan.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const files = scratch();
const PAIR = "1:1-2:1";
const TRIANGLE = "1:1-2:1 2:2-3:1 3:2-1:2";
const S1_MAC = 0x020000000001;

async function settled(wiring, values?, options?) {
  const lan = await Lan.start(wiring, values, options);
  await lan.settle();
  return lan;
}

const soon = (read, expected) => eventually(() => expect(read()).toEqual(expected), 10);

describe("links", () => {
  it("are found, stay when they fail, and follow a cable that is moved", async () => {
    const lan = await settled(TRIANGLE);
    expect(lan.links).toEqual(["s1:1--s2:1", "s1:2--s3:2", "s2:2--s3:1"]);
    const { engine } = lan.controller;
    for (const port of ["1:1", "2:1"]) lan.setPort(port, false);
    await lan.alarm(/link s1:1--s2:1 has no carrier/);
    expect(lan.controller.engine).toBe(engine);
    lan.cables.delete("2:1");
    lan.add("1:1-3:5");
    for (const port of ["1:1", "2:1"]) lan.setPort(port, true);
    await soon(() => lan.links, ["s1:1--s3:5", "s1:2--s3:2", "s2:2--s3:1"]);
    await soon(() => lan.status.alarms, []);
  });

  it("are not made of a one-way cable, of forged probes, or of probes that hosts pass on", async () => {
    const lan = await Lan.start("1 2");
    lan.cables.set("1:1", "2:1");
    const [a, b, c, d] = ["1:3", "2:3", "1:4", "2:4"].map((port, at) => lan.host(port, `10.0.0.${at + 1}`));
    await lan.settle(2, 0);
    for (const host of [a, b]) host.announce();
    await soon(() => lan.found.length, 2);
    const probeOf = (host) => host.frames.findLast(({ kind }) => kind === "lldp").raw;
    const forged = (host) =>
      Buffer.from(
        probeOf(host)
          .toString("latin1")
          .replace(/ [\da-f]{32}/, ` ${"0".repeat(32)}`),
        "latin1",
      );
    for (const _ of range(5)) {
      for (const [from, to] of [
        [a, b],
        [b, a],
      ])
        lan.enter(to.port, probeOf(from));
      for (const [from, to] of [
        [c, d],
        [d, c],
      ])
        lan.enter(to.port, forged(from));
      await sleep(100);
    }
    await lan.alarm(/s1:1 is cabled to s2:1, a link that/);
    expect([lan.links, lan.status.discovery.islands, lan.status.packets.foreignLldp >= 10]).toEqual([[], 2, true]);
  });
});

describe("switches", () => {
  it("join without a packet being lost, and are forgotten once they have gone", async () => {
    const lan = await settled(PAIR, { discover: { forget: 0.5 } });
    const [a, b] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2")];
    await lan.isSwitched(a, b);
    let sent = b.sources.length;
    const sending = setInterval(() => {
      sent++;
      a.send(b.address);
    }, 2);
    lan.add("2:2-3:1 3:2-1:2");
    await lan.settle();
    lan.switches.get(3).stop();
    await soon(() => lan.links, ["s1:1--s2:1"]);
    await lan.settle(2, 1);
    clearInterval(sending);
    await soon(() => [b.sources.length, lan.status.alarms], [sent, []]);
  });

  it("are bounded, and none is forgotten while none is connected, until a new network comes", async () => {
    const lan = await settled(PAIR, { discover: { maxSwitches: 2, forget: 0.2 } });
    lan.add("3");
    await lan.alarm(/0x0000000000000003 is over the limit of 2 switches/);
    for (const own of lan.switches.values()) own.stop();
    await sleep(600);
    expect([lan.status.switches.length, lan.switches.get(3).changes]).toEqual([2, 0]);
    lan.add("11:1-12:1");
    await soon(() => lan.links, ["s11:1--s12:1"]);
  });

  it("outlast an outage of the control network in which a stranger connects first", async () => {
    const lan = await settled(PAIR, { timers: { dead: 10 } });
    const [a, b] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2")];
    await lan.isSwitched(a, b);
    for (const own of lan.switches.values()) own.stop();
    await soon(() => lan.status.switches.map(({ state }) => state), ["disconnected", "disconnected"]);
    lan.add("3");
    await soon(() => lan.status.switches.length, 3);
    expect([lan.links, lan.found]).toEqual([["s1:1--s2:1"], ["10.0.0.1 s1:3", "10.0.0.2 s2:3"]]);
  });

  it("that join do not make a check report faults", async () => {
    const lan = await settled(TRIANGLE);
    lan.switches.get(2).intercept = ({ type }) =>
      type === "barrierRequest" && lan.switches.size === 3 ? "ignore" : undefined;
    const checking = verifyLive(lan.controller);
    await sleep(200);
    lan.add("4");
    await expect(checking).rejects.toMatchObject({ statusCode: 503 });
  });

  it("are sent nothing after a restart, on a network with a failed link", async () => {
    const lan = await settled(TRIANGLE, { state: files.path(), routes: files.write("192.0.2.0/24 h2\n") });
    const [a, b] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2")];
    for (const port of ["1:1", "2:1"]) lan.setPort(port, false);
    await lan.isSwitched(a, b, { mac: b.mac });
    await lan.isSwitched(a, b, {}, "192.0.2.1");
    await lan.settle();
    await lan.controller.stop();
    const before = lan.changes;
    await lan.startController();
    expect(lan.found).toEqual(["10.0.0.1 s1:3", "10.0.0.2 s2:3"]);
    await lan.settle();
    expect(lan.changes - before).toBe(0);
  });

  it.each([
    ["at 40 flow-mods a second", { rate: 40 }, { rate: 40 }],
    ["that have one table", {}, { profile: PROFILES.bare }],
    ["that have a tiny table 0", {}, { profile: PROFILES["tiny-table-0"] }],
  ])("%s carry hosts' packets", async (_, values, options) => {
    const lan = await settled(PAIR, values, options);
    const [a, b] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2")];
    a.send(b.address, { mac: b.mac });
    await soon(() => b.sources, [a.address]);
    await lan.isSwitched(a, b);
    expect([(await verifyLive(lan.controller)).examples, lan.status.alarms]).toEqual([[], []]);
  });
});

describe("hosts", () => {
  it.each([
    ["10.0.0.1", "10.0.0.2", {}],
    ["fd00::1", "2001:db8::2", {}],
    ["10.0.0.1", "172.16.0.2", { unrouted: "edge" }],
  ])("%s reaches %s, which has not spoken, with its first packet and no new engine", async (from, to, values) => {
    const lan = await settled(TRIANGLE, values);
    const { engine } = lan.controller;
    const [a, b] = [lan.host("2:3", from), lan.host("3:3", to)];
    a.send(to);
    await soon(() => b.sources, [from]);
    await lan.isSwitched(a, b);
    await lan.isSwitched(b, a, { mac: a.mac });
    expect(lan.controller.engine).toBe(engine);
  });

  it("are answered for across ports and stood in for, but never on their own port", async () => {
    const lan = await settled(PAIR);
    const [a, near] = [lan.host("1:3", "10.0.0.1"), lan.host("1:3", "10.0.0.2"), lan.host("2:3", "10.0.0.3")];
    const targets = ["10.0.0.2", "10.0.0.3", "10.0.0.254"];
    for (const target of targets) a.ask(target);
    await soon(() => targets.map((target) => a.told(target)), [[], [S1_MAC], [S1_MAC]]);
    const v6 = lan.host("2:4", "fd00::1");
    v6.ask("fe80::1");
    await soon(() => v6.told("fe80::1"), [S1_MAC + 1]);
    expect(["10.0.0.3", "10.0.0.77"].map((to) => lookUp(lan.controller, parsePrefix(to), 0).searched)).toEqual([
      undefined,
      true,
    ]);
    a.send(near.address, { mac: near.mac });
    a.send("10.0.0.254");
    await soon(
      () => a.frames.filter(({ kind }) => kind === "ip").map(({ payload }) => [...payload.subarray(0, 2)]),
      [[3, 1]],
    );
    expect(near.sources).toEqual([]);
  });

  it("are followed when they move, loudly or not, but cannot take another's address", async () => {
    const lan = await settled(TRIANGLE);
    const [a, b] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2")];
    await lan.isSwitched(a, b);
    const thief = lan.host("3:5", b.address);
    thief.announce();
    await lan.alarm(/10.0.0.2 is claimed on both s2:3 and s3:5; it stays on s2:3/);
    thief.isSilent = true;
    b.port = "3:3";
    b.send(a.address, { mac: 0x020000000002 });
    await lan.isSwitched(a, b);
    b.port = "3:4";
    await soon(() => lan.found[1], "10.0.0.2 s3:4");
    await lan.isSwitched(a, b);
    expect([thief.sources, lan.found]).toEqual([[], ["10.0.0.1 s1:3", "10.0.0.2 s3:4"]]);
    b.isSilent = true;
    await soon(() => lan.found, ["10.0.0.1 s1:3"]);
  });

  it("are bounded, kept to their subnets, and not learnt from what a router passes on", async () => {
    const lan = await settled(PAIR, { discover: { maxHosts: 3, maxHostsPerPort: 2, subnets: "10.0.0.0/8" } });
    const router = lan.host("1:3", "10.0.0.1");
    router.announce();
    router.send("10.0.0.99", { from: "10.9.9.9" });
    for (const [port, address] of [
      ["1:4", "192.0.2.1"],
      ["1:3", "10.0.0.2"],
      ["1:3", "10.0.0.3"],
      ["1:5", "10.0.0.4"],
      ["1:6", "10.0.0.5"],
    ])
      lan.host(port, address).announce();
    await lan.alarm(/s1:3 has the 2 hosts that discover.maxHostsPerPort[\s\S]*the network has the 3 hosts/);
    expect(lan.found).toEqual(["10.0.0.1 s1:3", "10.0.0.2 s1:3", "10.0.0.4 s1:5"]);
  });

  it("keep their place while they flood the controller, or if a rival's port goes down", async () => {
    const lan = await settled(PAIR, { openflow: { listen: 0, packetInRate: 20 } });
    const a = lan.host("1:3", "10.0.0.1");
    a.announce();
    await soon(() => lan.found, ["10.0.0.1 s1:3"]);
    const receive = a.receive.bind(a);
    a.receive = (frame) => {
      if (frame.readUInt16BE(12) === 0x806 && frame.readUInt32BE(38) === 0x0a000001)
        for (const _ of range(30)) a.send("8.8.8.8");
      receive(frame);
    };
    await sleep(2200);
    expect([lan.found, lan.status.packets.rateLimited > 0]).toEqual([["10.0.0.1 s1:3"], true]);
    a.isSilent = true;
    lan.host("2:3", a.address).announce();
    lan.setPort("2:3", false);
    await sleep(200);
    expect(lan.found).toEqual(["10.0.0.1 s1:3"]);
  });

  it("are found where most switches are, when the first is cut off", async () => {
    const lan = await settled("1:1-2:1 2:2-3:1");
    const [a, b] = [lan.host("2:3", "10.0.0.2"), lan.host("3:3", "10.0.0.3")];
    lan.host("1:3", "10.0.0.1").announce();
    await soon(() => lan.found.length, 1);
    for (const port of ["1:1", "2:1"]) lan.setPort(port, false);
    await lan.isSwitched(a, b);
  });

  it("are not shed with a table that does not fit, whether they have static entries or not", async () => {
    const table = range(600).map(
      (at) => `${at % 2 ? 9 : 11}.${at >> 3}.${32 * (at & 7)}.0/24 h${2 + (at % 3 ? 1 : 0)}\n`,
    );
    const lan = await Lan.start(TRIANGLE, { capacity: 60, maxStretch: 1.25, routes: files.write(table.join("")) });
    const [a, b] = ["1:3", "2:3", "3:3"].map((port, at) => lan.host(port, `10.0.0.${at + 1}`));
    await eventually(() => expect(lan.status.switches.filter(({ shedBlocks }) => shedBlocks > 0).length).toBe(3));
    await lan.settle();
    a.send(b.address, { mac: b.mac });
    await soon(() => b.sources.includes(a.address), true);
    b.send(a.address);
    await soon(() => a.sources.includes(b.address), true);
  });

  it.each([
    ["0.0.0.0/0", "192.168.50.1", { unrouted: "edge" }],
    ["10.0.0.0/16", "10.0.0.200", {}],
  ])("leave a route to %s its packets for %s", async (prefix, address, values) => {
    const lan = await Lan.start(PAIR, { routes: files.write(`${prefix} h2\n`), ...values });
    const [a, router] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2")];
    await lan.isSwitched(a, router, {}, address);
  });

  it("are still found while another scans", async () => {
    const lan = await settled(PAIR, { openflow: { listen: 0, packetInRate: 5000 }, timers: { probe: 1 } });
    const [scanner, a, b] = [lan.host("1:3", "10.0.0.1"), lan.host("1:4", "10.0.0.2"), lan.host("2:3", "10.0.0.3")];
    for (const at of range(2000)) scanner.ask(`10.1.${at >> 8}.${at & 255}`);
    a.ask(b.address);
    await eventually(() => expect(lan.found).toContain("10.0.0.3 s2:3"), 2);
    expect(b.frames.filter(({ kind }) => kind === "question").length).toBeLessThan(200);
    const [farScanner, silent] = [lan.host("2:5", "10.0.0.4"), lan.host("1:5", "10.0.0.5")];
    farScanner.announce();
    await soon(() => lan.found.includes("10.0.0.4 s2:5"), true);
    for (const at of range(200)) farScanner.send(`10.2.0.${at}`);
    b.send(silent.address);
    await soon(() => silent.sources, [b.address]);
  });

  it("with static entries send no broadcast or multicast along a default route, and find a silent host beside it", async () => {
    const lan = await Lan.start(PAIR, { routes: files.write("0.0.0.0/0 10.0.0.2\n::/0 10.0.0.2\n") });
    const [a, router, silent] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2"), lan.host("2:4", "10.0.0.3")];
    await lan.settle();
    await lan.isSwitched(a, router, { mac: router.mac }, "192.0.2.1");
    a.send("192.0.2.255", { mac: 0xffffffffffff });
    a.send("224.0.0.251", { mac: 0x01005e0000fb });
    a.send("ff05::2", { mac: 0x333300000002, from: "fd00::1" });
    a.send(silent.address, { mac: silent.mac });
    await soon(() => silent.sources, [a.address]);
    const routed = router.frames.flatMap(({ destination }) => (destination ? formatAddress(destination) : []));
    expect([...new Set(routed)]).toEqual(["192.0.2.1"]);
  });
});

describe("next hops", () => {
  it("are named through the API, held until found, and followed", async () => {
    const lan = await settled(TRIANGLE);
    const [a, b] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "fd00::2")];
    const route = (prefix, exit) => lan.controller.changeRoutes([{ prefix: parsePrefix(prefix), exit }]);
    await expect(route("192.0.2.0/24", "nobody")).rejects.toThrow("no exit, switch or neighbour is named");
    const { settings, fabric } = lan.controller;
    const routes = [{ prefix: parsePrefix("192.0.2.0/24"), exit: "h7" }];
    await expect(dryRun(lan.controller, { routes, settings, overrides: fabric.overrides })).rejects.toThrow(
      "not an exit yet",
    );
    await route("192.0.2.0/24", "fd00::2");
    await route("198.51.100.0/24", "h7");
    await lan.isSwitched(a, b, {}, "192.0.2.1");
    expect(lan.status.held).toEqual([{ reason: "host h7 has not been found", routes: 1 }]);
    await lan.isSwitched(a, lan.host("3:3", "10.0.0.7"), {}, "198.51.100.1");
    lan.setPort("2:3", false);
    await lan.alarm(/exit fd00::2 has no carrier/);
    b.port = "3:4";
    await lan.isSwitched(a, b, {}, "192.0.2.1");
    await route("192.0.2.1/32", "blackhole");
    await lan.settle();
    const [received, packetIns] = [b.sources.length, lan.packetIns];
    a.send("192.0.2.1");
    expect([b.sources.length, lan.packetIns, lan.status.alarms]).toEqual([received, packetIns, []]);
  });

  it("of a foreign table are spread over the hosts", async () => {
    const table = range(64).map((at) => `20.${at}.0.0/16 198.18.0.${at + 1}\n`);
    const lan = await settled(PAIR, { routes: files.write(table.join("")), spread: 1, spreadExits: 2 });
    expect(lan.status.held).toEqual([{ reason: expect.stringContaining("no host has been found"), routes: 64 }]);
    for (const at of range(3)) lan.host(`2:${3 + at}`, `10.0.0.${at + 1}`).announce();
    await soon(
      () => exitStatuses(lan.controller).flatMap(({ kind, name }) => (kind === "peer" ? name : [])),
      ["h1", "h2"],
    );
    await lan.settle();
    expect([lan.status.held, (await verifyLive(lan.controller)).examples]).toEqual([[], []]);
    expect(lan.status.flowMods).toBeLessThan(table.length / 4);
    const { settings, fabric } = lan.controller;
    const routes = [{ prefix: parsePrefix("192.0.2.0/24"), exit: "h2" }];
    const foretold = await dryRun(lan.controller, { routes, settings, overrides: fabric.overrides });
    const before = lan.status.flowMods;
    await lan.controller.changeRoutes(routes);
    await lan.settle();
    expect([foretold.flowMods, lan.status.flowMods - before]).toEqual([2, 2]);
  });
});

it("what is stated wins: names, costs, exits, subnets and capacities", async () => {
  const topology = files.write(`switches: [{ name: s2, dpid: 1 }, { name: spare, dpid: 9 }]
links: [{ from: s3, to: s2, cost: 7, reverseCost: 9 }]
exits: [{ name: transit, neighbour: 10.0.0.2 }]
hosts: [{ name: office, switch: s3, port: 5, gateway: 192.168.7.1/24 }]`);
  const values = {
    topology,
    routes: files.write("192.0.2.0/24 transit\n198.51.100.0/24 h2\n203.0.113.0/24 fd00::2\n"),
    switches: { s3: { capacity: 500 }, s8: { rate: 5 } },
  };
  const lan = await Lan.start(TRIANGLE, values);
  const [a, router, clerk] = [lan.host("1:3", "10.0.0.1"), lan.host("2:3", "10.0.0.2"), lan.host("3:5", "192.168.7.2")];
  await lan.settle();
  lan.host("2:3", "fd00::2", router.mac).announce();
  for (const address of ["192.0.2.1", "198.51.100.1", "203.0.113.1"]) await lan.isSwitched(a, router, {}, address);
  await lan.isSwitched(a, clerk);
  await lan.isSwitched(clerk, a);
  lan.host("1:4", "192.168.7.3").announce();
  await lan.alarm(/a host on s2:4 claims 192.168.7.3, which the topology gives to office/);
  expect(lan.status.switches.map(({ name, capacity }) => [name, capacity.total])).toEqual([
    ["s2", undefined],
    ["s2~2", undefined],
    ["s3", 500],
  ]);
  expect(linkStatuses(lan.controller).find(({ cost }) => cost > 1)).toMatchObject({
    name: "s3:2--s2:2",
    cost: 7,
    reverseCost: 9,
  });
  expect(lan.status.discovery.awaited).toEqual(["spare", "s8"]);

  const written = topologyDocument(pinnedTopology(lan.controller));
  expect(written.exits).toMatchObject([
    { name: "transit", switch: "s2~2", port: 3, subnet: ["10.0.0.2/32", "fd00::2/128"] },
  ]);
  const again = await configOf({ topology: files.write(JSON.stringify(written)) });
  expect(topologyDocument(again.topology)).toEqual(written);

  await lan.controller.reload(
    await configOf({ ...lan.values, topology: files.write("switches: [{ name: west, dpid: 1 }]") }),
  );
  expect(lan.status.switches.map(({ name }) => name)).toEqual(["west", "s2", "s3"]);
  await lan.isSwitched(router, a);
  await expect(lan.controller.reload(await configOf({ topology: "ring:switches=3" }))).rejects.toThrow(
    "only by a restart",
  );
});
