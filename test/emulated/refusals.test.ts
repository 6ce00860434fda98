import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { linkStatuses } from "../../controller/core/status.js";
import { parseAddress } from "../../controller/ip/text.js";
import { question } from "../../controller/network/packets/build.js";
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
  const lab = await Emulation.start({ routes });
  const counts = refuse(
    lab.switches[1],
    "flowRefused",
    ({ flow }) => flow?.priority === 50 && flow.match.ethType === 0x800,
  );
  expect(await lab.alarm("refused")).toMatch(
    /^s2 refused a flow of priority 50 in table 0 \(FLOW_MOD_FAILED.*nsfib probe/,
  );
  await sleep(3000);
  expect([lab.status.ready, counts.reads < 10]).toEqual([false, true]);
  const walks = () => SAMPLE.flatMap(({ prefix }) => [0, 2, 3, 4, 5].map((from) => lab.walk(prefix, from)));
  await eventually(() => expect(walks()).not.toContain("dropped"));
  lab.switches[1].intercept = () => undefined;
  await eventually(() => expect(lab.status).toMatchObject({ ready: true, alarms: [] }));
  await lab.isSound();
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
  await eventually(() => expect([datapath.groups.size, lab.status.alarms]).toEqual([0, []]));
});

it("a switch that refuses all that concerns IPv6 still routes IPv4", async () => {
  const lab = await Emulation.start({ maxStretch: 1.25, routes: write("8.0.0.0/8 s2\n9.0.0.0/8 s3") });
  refuse(lab.switches[1], "badField", ({ flow, command }) => command === "add" && flow?.match.ethType === 0x86dd);
  await eventually(() => expect([lab.fates("8.0.0.1"), lab.fates("9.0.0.1")]).toEqual([["s2"], ["s3"]]));
  expect(lab.status.alarms.map(({ message }) => message)).toContainEqual(expect.stringContaining("forwards no IPv6"));
});

it.each([
  [{}, 1500, /below 1504, so packets of 1500 bytes are lost in a detour; raise it to 1508/],
  [{ capacity: 250, unrouted: "drop" }, 1504, /below 1508, .* a tunnel that takes a detour/],
  [{ mtu: 9000 }, 1508, /below 9004/],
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
