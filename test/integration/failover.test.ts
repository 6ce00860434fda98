import { mkdirSync } from "node:fs";
import { expect, it, onTestFinished } from "vitest";
import { range } from "../../controller/support/arrays.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { UpstreamLab } from "../support/upstream-lab.mjs";

const files = scratch();
/** Scattered, so that the tables need several seconds to leave an upstream. None of them is sent a packet. */
const PREFIXES = range(1500).map((index) => `20.${index >> 7}.${2 * (index & 127)}.0/24`);
const tableOf = (parity) => new Map(PREFIXES.map((prefix, index) => [prefix, 1 + Number(index % 2 === parity)]));
const SAMPLES = PREFIXES.filter((_, index) => index % 100 === 0).map((prefix) => prefix.split("/")[0]);

async function started(feed, switches) {
  const [lab, folder] = [new UpstreamLab(), files.path()];
  mkdirSync(folder);
  onTestFinished(() => lab.stop());
  await lab.start(folder, { switches, feed, tables: { a: tableOf(1), b: tableOf(0) }, settings: { rate: 150 } });
  await lab.until("a first table", ({ ready }) => ready);
  await follows(lab, "a");
  await lab.until("the targets to answer", () => lab.reachesTargets());
  return lab;
}

async function exitsOf(lab) {
  const exits = new Set();
  for (const address of SAMPLES) exits.add(await lab.exitOf(address));
  return [...exits].join();
}

function follows(lab, exit) {
  const holds = async ({ phase }) =>
    phase === "settled" && (await lab.hasPaths("a", exit === "a")) && (await exitsOf(lab)) === exit;
  return lab.until(`the tables to lead to ${exit}`, holds, { seconds: 1, deadline: 60 });
}

describeWith([...LAB, "bird", "vtysh"], "two upstreams on Open vSwitch, with default timers and no BFD", () => {
  it.each([
    ["bird", 1],
    ["frr", 2],
    ["fpm", 2],
  ])("fed by %s on %i switches, a failure costs next to no ping, and a return none", async (feed, switches) => {
    const lab = await started(feed, switches);
    for (const [set, most] of [
      [(isUp) => lab.setCarrier("a", isUp), 1],
      [(isUp) => lab.setSessions("a", isUp), 3],
    ]) {
      const during = (isUp) => lab.pingWhile(() => set(isUp).then(() => follows(lab, isUp ? "a" : "b")));
      expect((await during(false)).seconds).toBeLessThan(most);
      expect((await during(true)).lost).toBe(0);
    }

    await lab.killController();
    expect((await lab.pingWhile(() => lab.setCarrier("a", false))).seconds).toBeLessThan(1);
    expect([await exitsOf(lab), await lab.reachesTargets()]).toEqual(["b", true]);
  });
});
