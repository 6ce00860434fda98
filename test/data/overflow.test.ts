import { join } from "node:path";
import { expect, it } from "vitest";
import { data, describeWith, itIfLong, SHARED, scratch } from "../support/machine.js";
import { nsfibJson, output } from "../support/processes.js";

const files = scratch();
const tool = (name, ...args) => output(process.execPath, [join(SHARED, "tools", name), ...args]);

/** A one-switch edge, for `plan` or `replay` and for the independent referee. */
async function edgeOf(table, ...updates) {
  const folder = files.path();
  await tool("make-edge.mjs", table, folder, ...updates);
  const [topology, routes, traffic, tables] = ["topology.yaml", "paths.txt", "traffic.txt", "tables"].map((name) =>
    join(folder, name),
  );
  const flags = ["--topology", topology, "--routes", routes, "--unrouted", "transit", "--tables", tables];
  return {
    folder,
    traffic: ["--traffic", traffic],
    run: (command, ...more) => nsfibJson(command, ...flags, ...more),
    referee: async (...more) => JSON.parse(await tool("edge-referee.mjs", folder, "--tables", tables, ...more)),
  };
}

async function expectNearBound(edge, capacity, hasTraffic) {
  const { bestExitShare } = await edge.run("plan", "--capacity", capacity, ...(hasTraffic ? edge.traffic : []));
  const { bestShare, bound, largest } = await edge.referee(...(hasTraffic ? [] : ["--no-traffic"]));
  expect(bestShare).toBeGreaterThan(bound - 0.01);
  expect(bestExitShare).toBeCloseTo(bestShare, 3);
  expect(largest).toBeGreaterThan(0.8 * capacity);
}

describeWith(["shared", "bgpdump"], "real tables in one small switch", () => {
  const pch = () => edgeOf(data("workloads/pch2015.routes.gz"), data("workloads/rv2013.updates.gz"));

  it("six transits come within a point of the referee's bound", async () => {
    const text = await output("bgpdump", ["-m", data("tables/rrc00-bview.20000111.0032.reframed.mrt.gz")]);
    await expectNearBound(await edgeOf(files.write(text)), 1024, true);
  });

  itIfLong.each([true, false])("so do a transit and 36 peers (traffic: %s)", async (hasTraffic) =>
    expectNearBound(await pch(), 4096, hasTraffic),
  );

  it("real updates cost those a tenth of plain tables' flow-mods, and leave them within a point", async () => {
    const edge = await pch();
    const updates = ["--updates", join(edge.folder, "updates.txt"), "--window", 0];
    const { flowMods, unaggregatedFlowMods, everOver } = await edge.run(
      "replay",
      "--capacity",
      4096,
      ...edge.traffic,
      ...updates,
    );
    const { bestShare, bound } = await edge.referee("--updated");
    expect([flowMods <= 0.1 * unaggregatedFlowMods, everOver, bestShare > bound - 0.01]).toEqual([true, false, true]);
  });
});
