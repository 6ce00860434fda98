import { createSocket } from "node:dgram";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it, onTestFinished } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { lookUp } from "../../controller/core/lookup.js";
import { firstAddress } from "../../controller/ip/prefix.js";
import { formatAddress, formatPrefix } from "../../controller/ip/text.js";
import { range } from "../../controller/support/arrays.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { ipFrame } from "../support/frames.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";
import { datagram, flowSample } from "../support/sflow.js";

const { write, path } = scratch();
const ROUTES = syntheticRoutes(3000);
const SMALL = { routes: write(routeText(ROUTES)), capacity: 500 };

const makesDetour = ({ controller }, { prefix }) =>
  range(6).some((sw) => lookUp(controller, firstAddress(prefix), sw).stretch > 1);
const detoured = (lab) => ROUTES.filter((route) => route.prefix.length === 24 && makesDetour(lab, route));

function agent(lab, address) {
  const socket = createSocket("udp4").bind(0, address);
  onTestFinished(() => void socket.close());
  return (bytes) => socket.send(bytes, lab.status.sflow.port, "127.0.0.1");
}

it("sFlow from an agent takes the detours off a busy prefix, and a restart sends nothing", async () => {
  const lab = await Emulation.settled({
    ...SMALL,
    state: path(),
    sflow: { listen: 0, agents: "127.0.0.2", interval: 0.2 },
  });
  const [busy, inTransit, forged] = detoured(lab);
  const frameTo = ({ prefix }) => ipFrame({ to: formatAddress(firstAddress(prefix)) });
  const many = (frame) => datagram(...range(200).fill(flowSample(frame)));
  const fromSecondSwitch = frameTo(inTransit).fill(Buffer.from([2, 0, 0, 0, 0, 2]), 6, 12);
  const [send, sendAsStranger] = [agent(lab, "127.0.0.2"), agent(lab, "127.0.0.3")];
  sendAsStranger(many(frameTo(forged)));
  for (const bytes of [Buffer.from("not sFlow"), many(fromSecondSwitch), many(frameTo(busy))]) send(bytes);
  await eventually(() => expect(makesDetour(lab, busy)).toBe(false));
  await lab.isSound();
  expect(lab.status).toMatchObject({
    busiestPrefixes: 1,
    sflow: { taken: 2, malformed: 1, foreign: 1, samples: 200, otherSamples: 200 },
  });
  for (const { datapath } of lab.switches) expect(datapath.peak).toBeLessThanOrEqual(SMALL.capacity);

  await lab.settle();
  const before = lab.changes;
  // A file that sFlow has overtaken is not gone back to.
  lab.values.traffic = write(`${formatPrefix(forged.prefix)} 1\n`);
  await lab.restart();
  await lab.settle();
  await sleep(1000);
  expect([lab.changes, lab.status.busiestPrefixes]).toEqual([before, 1]);
});

it("a traffic file is taken at a reload, and then leaves a restart nothing to do", async () => {
  const lab = await Emulation.settled({ ...SMALL, state: path() });
  const busy = detoured(lab).slice(0, 5);
  lab.values.traffic = write(busy.map(({ prefix }) => `${formatPrefix(prefix)} 100\n`).join(""));
  await lab.controller.reload(await configOf(lab.values));
  await eventually(() => expect(busy.filter((route) => makesDetour(lab, route))).toEqual([]));
  await lab.settle();
  const before = lab.changes;
  await lab.restart();
  await lab.settle();
  await sleep(1000);
  expect(lab.changes).toBe(before);
});

it("sFlow off loopback needs its agents named", async () => {
  await expect(configOf({ topology: "ring:switches=3", sflow: { listen: "0.0.0.0:6343" } })).rejects.toThrow(
    /sflow.agents/,
  );
});
