import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { rows } from "../support/churn.js";
import { Rig, startBird } from "../support/lab.js";
import { data, describeWith, itIfLong, LAB, scratch } from "../support/machine.js";
import { eventually, nsfib } from "../support/processes.js";

const files = scratch();
const switchFor = (exit) => 1 + (exit % 3);

/** Leaves the tables off their optimum, kills the controller, and checks that its return goes unnoticed. */
async function restartsUnnoticed(rig) {
  const updates = rows("rv2013.updates")
    .filter(([, kind]) => kind === "A")
    .slice(0, 2000);
  await rig.controller.call("POST", "/v1/routes?wait=60", {
    announce: updates.map(([, , prefix, exit]) => ({ prefix, exit: `s${switchFor(exit)}` })),
  });
  await rig.ready();
  // A table that has grown into its headroom is tidied at the engine's next tick.
  await sleep(3000);
  const { entries, flowMods } = await rig.controller.settled();
  expect(flowMods).toBeGreaterThan(0);
  const before = rig.wire.changes;
  const stop = await rig.pinging("10.0.2.2");
  await rig.controller.kill();
  await rig.startController();
  expect((await rig.controller.settled(240)).entries).toBe(entries);
  const { answered, lost } = await stop();
  expect({ flowMods: rig.wire.changes - before, lost }).toEqual({ flowMods: 0, lost: 0 });
  expect(answered).toBeGreaterThan(100);
}

describeWith([...LAB, "bird", "shared"], "a full table on Open vSwitch", () => {
  itIfLong("is installed on Abilene as planned, by the documented command", async () => {
    const { status, stdout } = await nsfib(
      "lab",
      "--routes",
      data("tables/pch-as3856-fulltable-20151023.mrt.gz"),
      "--spread",
      1,
    );
    expect([status, stdout.match(/^ok /gm)?.length], stdout).toEqual([0, 10]);
    expect(stdout).toContain("1,000 addresses");
  });

  it("comes from BIRD in one session, and survives kill -9 with no flow-mod and no lost ping", async () => {
    const rig = await Rig.start(files, {}, { peers: ["127.0.0.2"] });
    const routes = { "100.64.1.2": [], "100.64.2.2": [], "100.64.3.2": [] };
    for (const [prefix, exit] of rows("pch2015.routes")) routes[`100.64.${switchFor(exit)}.2`].push(prefix);
    await startBird(files, { address: "127.0.0.2", peerPort: rig.bgpPort, routes });
    await eventually(
      async () => expect((await rig.controller.get("/v1/status")).peers).toMatchObject([{ paths: 577_703 }]),
      120,
    );
    expect((await rig.ready()).routes).toBeGreaterThan(577_703);
    expect(rig.controller.log).not.toMatch(/is down|disconnected/);
    await restartsUnnoticed(rig);
  });

  it("survives it under virtual aggregation too", async () => {
    const routes = files.write(
      rows("pch2015.routes")
        .map(([prefix, exit]) => `${prefix} s${switchFor(exit)}\n`)
        .join(""),
    );
    const rig = await Rig.start(files, { routes, capacity: 60_000 });
    expect((await rig.ready()).virtualPrefixes).toBeGreaterThan(0);
    await restartsUnnoticed(rig);
  });
});
