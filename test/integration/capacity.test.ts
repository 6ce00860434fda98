import { expect, it } from "vitest";
import { bridgeName } from "../../controller/lab/blueprint.js";
import { traceSamples } from "../../controller/lab/trace.js";
import { loadRib } from "../../controller/planning/inputs.js";
import { Plan } from "../../controller/planning/plan.js";
import { routeText, syntheticRoutes } from "../support/emulation.js";
import { Rig } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { eventually, nsfib } from "../support/processes.js";

const files = scratch();
const topology = "grid:rows=2,columns=3";
const routes = files.write(routeText(syntheticRoutes(8000)));
const LIMIT = 900;

async function tracesPass({ lab }, without = []) {
  const plan = new Plan({
    topology: lab.topology,
    rib: await loadRib(lab.topology, { routes: [routes] }),
    popular: [],
  });
  expect(await traceSamples(lab, plan, 300, without)).toMatchObject({ ok: true });
}

describeWith(LAB, "with Open vSwitch's flow_limit below what plain aggregation needs", () => {
  it("traces and packets pass with no TABLE_FULL, also after an aggregation point is stopped", async () => {
    const rig = await Rig.start(files, { topology, routes, timers: { dead: 2 } }, { flowLimit: LIMIT });
    const { switches } = await rig.ready();
    expect(switches[1].virtualPrefixes).toBeGreaterThan(0);
    await tracesPass(rig);
    await rig.packetsPass();
    expect((await rig.lab.run("h1", "ping", "-c1", "-w5", "10.255.0.6")).status).toBe(0);

    await rig.lab.ovs("vsctl", "del-br", bridgeName(1));
    await eventually(async () =>
      expect(await rig.controller.get("/v1/switches/s2")).toMatchObject({ state: "down", virtualPrefixes: 0 }),
    );
    await rig.isSound();
    await rig.packetsPass(["h2", "x2"]);
    await tracesPass(rig, [1]);
    expect(rig.wire.errors).toBe(0);
  });

  it("a limit that the controller was not told of is learnt", async () => {
    const rig = await Rig.start(files, { topology });
    await rig.ready();
    await rig.lab.limitFlows(1, LIMIT);
    // Every read of a switch brings its table features, so the limit must come between two reads.
    await rig.controller.call("POST", "/v1/routes", {
      announce: routeText(syntheticRoutes(8000))
        .trim()
        .split("\n")
        .map((line) => ({ prefix: line.split(" ")[0], exit: line.split(" ")[1] })),
    });
    await rig.controller.says(/answered TABLE_FULL/);
    await rig.isSound();
    await tracesPass(rig);
  });

  it.each([[["--flow-limit", LIMIT]], [["--pipeline", "flat"]]])("nsfib lab %j passes its checks", async (flags) => {
    const { status, stdout } = await nsfib(
      "lab",
      "--topology",
      topology,
      "--routes",
      routes,
      "--samples",
      200,
      ...flags,
    );
    expect([status, stdout.match(/^ok /gm)?.length], stdout).toEqual([0, 10]);
  });
});
