import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { linkStatuses } from "../../controller/core/status.js";
import { parseAddress } from "../../controller/ip/text.js";
import { question } from "../../controller/network/packets/build.js";
import { objection, PROFILES } from "../../switch-driver/emulator/profiles.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { HOST_MAC } from "../support/frames.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const { write } = scratch();
const ROUTES = syntheticRoutes(600);
const routes = write(routeText(ROUTES));
const SAMPLE = ROUTES.filter((_, index) => index % 20 === 0);
const kinds = (lab) => [...new Set(lab.status.alarms.map(({ kind }) => kind))];

/** Has a switch refuse some messages. Returns how many it has refused, and how often it has been read back. */
function refuse(own, fault, isRefused) {
  const counts = { refused: 0, reads: 0 };
  own.intercept = (sent) => {
    const message = sent.type === "bundleAdd" ? sent.message : sent;
    if (message.part?.kind === "groups") counts.reads++;
    return isRefused(message) && ++counts.refused ? fault : undefined;
  };
  return counts;
}

it.each([
  ["setAsync", "SET_ASYNC"],
  ["setConfig", "SET_CONFIG"],
])("a refused %s is named with its cause and remedy, and routing goes on", async (type, name) => {
  const lab = await Emulation.start({ routes });
  refuse(lab.switches[1], "badType", (message) => message.type === type);
  expect(await lab.alarm("message-refused")).toMatch(
    new RegExp(`^s2 refused ${name} \\(BAD_REQUEST, code 1: BAD_TYPE\\), so .* the switch itself$`),
  );
  await lab.settle();
  expect([lab.status.ready, kinds(lab)]).toEqual([true, ["message-refused"]]);
});

it("refused packet-outs are named and backed off from, no cable is blamed, and it is not ready until they pass", async () => {
  const lab = await Emulation.start({ routes });
  const counts = refuse(lab.switches[0], "notPermitted", ({ type }) => type === "packetOut");
  expect(await lab.alarm("message-refused")).toMatch(
    /^s1 refused PACKET_OUT \(BAD_REQUEST, code 5: EPERM\).*allow packet-outs/,
  );
  await sleep(2500);
  expect([lab.status.ready, linkStatuses(lab.controller).every(({ state }) => state === "up")]).toEqual([false, true]);
  expect(lab.status.alarms.filter(({ message }) => !/packet-outs/.test(message))).toEqual([]);
  // Four ports, probed every 0.1 s, would make a hundred.
  expect(counts.refused).toBeLessThan(35);
  lab.switches[0].intercept = () => undefined;
  await eventually(() => expect(lab.status).toMatchObject({ ready: true, alarms: [] }));
  await lab.isSound();
  lab.expectDelivery(SAMPLE);
});

it("a refused group delete is put off under an alarm, and costs one read-back", async () => {
  const lab = await Emulation.settled({ routes });
  const counts = refuse(
    lab.switches[1],
    "invalidGroup",
    ({ type, command }) => type === "groupMod" && command === "delete",
  );
  lab.switches[1].datapath.apply({
    type: "groupMod",
    command: "add",
    group: { kind: "indirect", id: 0x6c000063, buckets: [] },
  });
  lab.switches[1].socket.destroy();
  expect(await lab.alarm("refused")).toMatch(
    /^s2 refused to delete group \d+ \(GROUP_MOD_FAILED, code 1: INVALID_GROUP\); that stays/,
  );
  expect(await lab.route("8.0.0.0/8", "s3")).toBe(true);
  await sleep(1500);
  expect([counts, lab.status.ready, kinds(lab)]).toEqual([{ refused: 1, reads: 2 }, true, ["refused"]]);
});

it("a host's flow that is refused for its actions is not taken for a full table", async () => {
  const lab = await Emulation.settled();
  refuse(lab.switches[0], "badAction", ({ flow }) => flow?.priority === 300 && flow.table === 4);
  const { port } = lab.controller.topology.exits.find(({ name }) => name === "s1-hosts");
  lab.switches[0].punt(port, question({ mac: HOST_MAC, address: parseAddress("10.0.1.2") }, parseAddress("10.0.1.1")));
  expect(await lab.alarm("refused")).toMatch(/BAD_ACTION.*further hosts are reached through the controller/);
  expect(kinds(lab)).toEqual(["refused"]);
});

it("a switch that refuses a flow that it needs is led round, tried ever more seldom, and keeps the network from being ready", async () => {
  const lab = await Emulation.start({ routes, timers: { rollout: 600 } });
  const counts = refuse(
    lab.switches[1],
    "flowRefused",
    ({ flow }) => flow?.priority === 50 && flow.match.ethType === 0x800,
  );
  expect(await lab.alarm("refused")).toMatch(
    /^s2 refused a flow that passes packets to the next table, for IPv4, in table 0 \(FLOW_MOD_FAILED.*nsfib probe/,
  );
  await sleep(3000);
  expect([lab.status.ready, counts.reads < 10]).toEqual([false, true]);
  const walks = () => SAMPLE.flatMap(({ prefix }) => [0, 2, 3, 4, 5].map((from) => lab.walk(prefix, from)));
  await eventually(() => expect(walks()).not.toContain("dropped"));
  lab.switches[1].intercept = () => undefined;
  await eventually(() => expect(lab.status).toMatchObject({ ready: true, alarms: [] }));
  await lab.isSound();
});

it("a refusal that no route is waiting on is backed off from too", async () => {
  const lab = await Emulation.settled({ routes, groups: true });
  const { datapath, socket } = lab.switches[1];
  const counts = refuse(lab.switches[1], "invalidGroup", ({ command }) => command === "modify");
  datapath.apply({ type: "groupMod", command: "modify", group: { ...[...datapath.groups.values()][0], buckets: [] } });
  socket.destroy();
  expect(await lab.alarm("refused")).toMatch(/^s2 refused group .*The settings insist on groups/);
  await sleep(1500);
  expect(counts.reads).toBeLessThan(9);
});

it("a switch that refuses every route is not called ready", async () => {
  const lab = await Emulation.start({ topology: "ring:switches=3" });
  refuse(
    lab.switches[1],
    "badAction",
    ({ flow, command }) =>
      command === "add" && [1, 2].includes(flow?.table) && flow.priority > 1 && flow.instructions.length > 0,
  );
  await lab.alarm("shedding");
  for (const end = performance.now() + 3000; performance.now() < end; await sleep(20))
    expect(lab.status.ready).toBe(false);
  expect(kinds(lab)).not.toContain("table-full");
});

it("a switch that runs out of groups does without them", async () => {
  const lab = await Emulation.start({ routes });
  const { datapath } = lab.switches[1];
  refuse(
    lab.switches[1],
    "outOfGroups",
    ({ type, command }) => type === "groupMod" && command === "add" && datapath.groups.size >= 4,
  );
  await lab.isSound();
  lab.expectDelivery(SAMPLE);
  expect(lab.status.switches[1].lacks).toMatchObject([
    { feature: "groups", cause: expect.stringContaining("OUT_OF_GROUPS") },
  ]);
  await eventually(() =>
    expect([datapath.groups.size, lab.status.alarms.map(({ subject }) => subject)]).toEqual([0, ["s2 mended"]]),
  );
});

it("a switch with room for the groups that it needs keeps those", async () => {
  const lab = await Emulation.start({ routes });
  const { datapath } = lab.switches[1];
  refuse(
    lab.switches[1],
    "outOfGroups",
    ({ type, command }) => type === "groupMod" && command === "add" && datapath.groups.size >= 14,
  );
  await lab.isSound();
  expect([datapath.groups.size, lab.status.switches[1].lacks.map(({ feature }) => feature)]).toEqual([
    11,
    ["optionalFlows"],
  ]);
});

it.each([
  ["flowRefused", 300, false],
  ["flowRefused", 1200, false],
  ["notPermitted", 1200, true],
  ["tableFull", 0, true],
])("a fault (%s) that passes after %i ms costs no feature (at first contact: %s)", async (fault, duration, isFirst) => {
  const lab = await Emulation[isFirst ? "start" : "settled"]({ routes });
  let until;
  refuse(lab.switches[0], fault, ({ type, flow }) => {
    if (!/Mod/.test(type) || (duration === 0 && !(flow?.table === 0 && flow.priority > 1))) return false;
    if (until) return performance.now() < until;
    until = performance.now() + duration;
    return true;
  });
  await lab.route("8.0.0.0/8", "s1");
  await lab.isSound();
  await eventually(() => expect([lab.fates("8.0.0.1"), lab.status.alarms]).toEqual([["s1"], []]));
  expect(lab.status.switches[0]).toMatchObject({ lacks: [], tables: { classifier: 0, delivery: 4 } });
});

it.each([
  ["one-table", ["pipeline", "groups", "mpls"]],
  ["no-mpls", ["mpls"]],
  ["no-ttl", ["decrementTtl"]],
])("a %s switch that calls whatever it refuses TABLE_FULL is found out", async (name, lacks) => {
  const lab = await Emulation.start({ routes });
  refuse(lab.switches[1], "tableFull", (message) => message.type === "flowMod" && objection(PROFILES[name], message));
  await lab.isSound();
  expect([lab.status.switches[1].lacks.map(({ feature }) => feature), lab.status.alarms]).toEqual([lacks, []]);
});

it("many refused deletes cost one read-back too", async () => {
  const lab = await Emulation.settled({ routes });
  const counts = refuse(
    lab.switches[1],
    "invalidGroup",
    ({ type, command }) => type === "groupMod" && command === "delete",
  );
  await lab.controller.changeSettings(() => ({ switches: { s2: { groups: false } } }));
  await lab.alarm("refused");
  expect(await lab.route("8.0.0.0/8", "s3")).toBe(true);
  await lab.settle();
  expect([counts.reads, lab.status.ready]).toEqual([2, true]);
});

it("one refused host among many holds up neither routes nor hosts of the other family", async () => {
  const lab = await Emulation.settled({ timers: { probe: 5 } });
  const counts = refuse(
    lab.switches[0],
    "badAction",
    ({ flow }) => flow?.priority === 300 && flow.match.ipDst?.family === 6,
  );
  const { port } = lab.controller.topology.exits.find(({ name }) => name === "s1-hosts");
  const speak = (address, gateway) =>
    lab.switches[0].punt(port, question({ mac: HOST_MAC, address: parseAddress(address) }, parseAddress(gateway)));
  speak("fd00:1:1::2", "fd00:1:1::1");
  for (let host = 2; host < 42; host++) speak(`10.0.1.${host}`, "10.0.1.1");
  await lab.alarm("refused");
  expect([await lab.route("8.0.0.0/8", "s1"), counts.reads]).toEqual([true, 1]);
  await eventually(() => expect(lab.fates("10.0.1.41")).toEqual(["s1-hosts"]));
});

it.each([true, false])(
  "tables that share their slots without saying so stay where they are (bundles: %s)",
  async (bundles) => {
    const all = syntheticRoutes(2000);
    const lab = await Emulation.start({ routes: write(routeText(all)), unrouted: "drop" }, () => ({ bundles }));
    lab.switches[1].datapath.totalSize = 400;
    await lab.isSound();
    lab.expectDelivery(all.filter((_, index) => index % 50 === 0));
    expect([lab.status.switches[1].tables.delivery, kinds(lab)]).toEqual([4, ["table-full"]]);
  },
);

it("a switch that refuses all that concerns IPv6 still routes IPv4", async () => {
  const lab = await Emulation.start({ maxStretch: 1.25, routes: write("8.0.0.0/8 s2\n9.0.0.0/8 s3") });
  refuse(lab.switches[1], "badField", ({ flow, command }) => command === "add" && flow?.match.ethType === 0x86dd);
  await eventually(() => expect([lab.fates("8.0.0.1"), lab.fates("9.0.0.1")]).toEqual([["s2"], ["s3"]]));
  expect(lab.status.alarms.map(({ message }) => message)).toContainEqual(expect.stringContaining("forwards no IPv6"));
  expect(lab.status.switches[1].lacks.map(({ feature }) => feature)).toEqual(["optionalFlows"]);
});

it.each([
  [{}, 1500, /below 1504, so packets of 1500 bytes are lost in a detour; raise it to 1508/],
  [{ capacity: 250, unrouted: "drop" }, 1504, /below 1508, .* a tunnel that takes a detour/],
  [{ mtu: 9000 }, 1508, /below 9000, so packets of 9000 bytes are lost on it/],
  [{ mpls: false }, 1400, /below 1500/],
  [{}, 1504, undefined],
  [{ protection: false }, 1500, undefined],
])("with %o, links of MTU %i raise %s", async (settings, mtu, message) => {
  const lab = await Emulation.start({ routes, ...settings });
  lab.network.mtu = mtu;
  await lab.settle();
  await eventually(() => expect(lab.controller.fabric.mtus.smallLinks().size).toBe(7));
  if (message) expect(await lab.alarm("mtu")).toMatch(message);
  else expect(await sleep(300).then(() => lab.status.alarms)).toEqual([]);
  lab.network.mtu = 9008;
  await eventually(() => expect([lab.controller.fabric.mtus.smallLinks().size, lab.status.alarms]).toEqual([0, []]));
});
