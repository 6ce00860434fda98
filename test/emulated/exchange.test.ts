import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { parseAddress } from "../../controller/ip/text.js";
import { question } from "../../controller/network/packets/build.js";
import { range } from "../../controller/support/arrays.js";
import { address, bytes, u16, u32 } from "../support/bgp.js";
import { Emulation } from "../support/emulation.js";
import { HOST_MAC, ipFrame } from "../support/frames.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const { write } = scratch();
const [IX, OFFICE, SPEAKER] = [1, 2, 3];
const network = (speaker = "") =>
  write(`switches: [a]
exits: [{ name: ix, switch: a, port: ${IX}, role: peer, gateway: 100.65.0.1/22, neighbour: 100.65.0.2 }]
hosts: [{ name: office, switch: a, port: ${OFFICE}, gateway: 192.0.2.1/24 }]
speakers: [{ name: border, switch: a, port: ${SPEAKER}, ${speaker} }]`);
const ask = (from, about) => question({ mac: HOST_MAC, address: parseAddress(from) }, parseAddress(about));

/** The frames that the controller sends out of a port from now on. */
function framesOn({ switches: [own] }, port) {
  const [frames, { onFrame }] = [[], own];
  own.onFrame = (out, frame) => {
    if (out === port) frames.push(frame);
    onFrame(out, frame);
  };
  return frames;
}

it.each([
  ["about others", ask("100.65.1.1", "100.65.1.2")],
  ["about us, from a stranger", ask("100.65.1.1", "100.65.0.1")],
  ["about us, from one member", ask("100.65.0.10", "100.65.0.1")],
])("a storm of ARP %s raises an alarm, and makes no member look dead", async (_, frame) => {
  const routes = write(range(10).reduce((text, index) => `${text}20.${index}.0.0/16 100.65.0.${10 + index}\n`, ""));
  const lab = await Emulation.settled({ topology: network(), routes, openflow: { listen: 0, packetInRate: 100 } });
  const storm = setInterval(() => range(20).map(() => lab.switches[0].punt(IX, frame)), 5);
  onTestFinished(() => clearInterval(storm));
  expect(await lab.alarm("storm")).toMatch(/port a:1 gets more ARP or ND/);
  await sleep(1000);
  expect(range(9).map((index) => lab.walk(`20.${index + 1}.0.0/16`, 0))).toEqual(range(9).fill("ix"));
  expect(lab.status.alarms.map(({ kind }) => kind)).toEqual(["storm"]);
  clearInterval(storm);
  await eventually(() => expect(lab.status.alarms).toEqual([]));
});

it("a subnet's broadcast address is neither forwarded nor asked for", async () => {
  const lab = await Emulation.settled({ topology: network() });
  expect(["100.65.3.255/32", "100.65.0.2/32"].map((own) => lab.walk(own, 0))).toEqual(["dropped", "ix"]);
  const frames = framesOn(lab, OFFICE);
  for (const to of ["192.0.2.255", "192.0.2.254"]) lab.switches[0].punt(IX, ipFrame({ from: "20.0.0.1", to }));
  await eventually(() => expect(frames.some((frame) => frame.includes(address("192.0.2.254")))).toBe(true));
  expect(frames.filter((frame) => frame.includes(address("192.0.2.255")))).toEqual([]);
});

/** A KEEPALIVE from the speaker's port 40000, whose first byte has the number 1000, and which expects byte 5000. */
function keepalive(options = bytes()) {
  const header = bytes(
    u16(40000),
    u16(179),
    u32(1000),
    u32(5000),
    (5 + options.length / 4) << 4,
    0x18,
    u16(512),
    u32(0),
  );
  const payload = bytes(header, options, Buffer.alloc(16, 255), u16(19), 4);
  return ipFrame({ from: "100.65.0.1", to: "100.65.0.2", protocol: 6, payload });
}

async function withSession(speaker = "", options = undefined) {
  const lab = await Emulation.settled({ topology: network(speaker) });
  await eventually(() => expect(lab.controller.fabric.speakerMac(0)).toBeDefined());
  const frames = framesOn(lab, SPEAKER);
  lab.switches[0].punt(SPEAKER, keepalive(options));
  await sleep(300);
  return {
    lab,
    segments: () => frames.filter((frame) => frame.readUInt16BE(12) === 0x800).map((own) => own.subarray(26)),
  };
}

it.each([
  ["carrier", (lab) => lab.switches[0].setPort(IX, false)],
  ["neighbour", (lab) => lab.network.silentExits.add(0)],
])("the speaker is sent a NOTIFICATION in the name of a neighbour whose %s is lost", async (_, fail) => {
  const { lab, segments } = await withSession();
  expect(segments()).toEqual([]);
  fail(lab);
  await eventually(() => expect(segments()).not.toEqual([]));
  const [segment] = segments();
  const ends = bytes(address("100.65.0.2"), address("100.65.0.1"), u16(179), u16(40000), u32(5000), u32(1019));
  expect(segment.subarray(0, 20)).toEqual(ends);
  expect(segment.subarray(28)).toEqual(bytes(Buffer.alloc(16, 255), u16(23), 3, 6, 9, 6, 4));
});

it("but not with fastFailover: false", async () => {
  const { lab, segments } = await withSession("fastFailover: false");
  lab.switches[0].setPort(IX, false);
  await lab.alarm("exit");
  await sleep(500);
  expect(segments()).toEqual([]);
});

it("and a signed session, which cannot be ended so, raises an alarm", async () => {
  const { lab, segments } = await withSession("", bytes(1, 1, 19, 18, Buffer.alloc(16)));
  lab.switches[0].setPort(IX, false);
  expect(await lab.alarm("speaker")).toMatch(/cannot be told that 100.65.0.2 is lost.*use BFD/);
  expect(segments()).toEqual([]);
});
