import { readFileSync } from "node:fs";
import { expect, it } from "vitest";
import { describeWith, itIfLong, LONG, scratch } from "../support/machine.js";
import { zipfTraffic } from "../support/tables.js";
import { workload } from "../support/workloads.js";

const files = scratch();
const EDGE = ["--unrouted", "edge"];
const JUDGED = [...EDGE, "--max-stretch", 1.25];

describeWith(["shared"], "a real table with no default route, on AS 3967 under unrouted: edge", () => {
  it.each([
    ["pch2015", 3_100_000, 118_000],
    ["ris2010", 660_000, 88_000],
  ])("%s takes at most %i entries", async (table, most, mostOnOne) => {
    const own = await workload(files, 3967, table, (lines) => lines.filter((line) => !line.startsWith("0.0.0.0/0")));
    await own.write("plan", ...EDGE);
    const { entries, largest } = await own.referee(...JUDGED);
    expect([entries <= most, largest <= mostOnOne]).toEqual([true, true]);
  });

  it.each(
    [
      ["as1668-2013", 0.3],
      ["as7018-2013", 0.22],
    ].slice(0, LONG ? 2 : 1),
  )("%s needs at most %f of plain tables' flow-mods, and no worse burst", async (name, most) => {
    const own = await workload(files, 3967, name);
    const updates = ["--updates", await own.placed(`${name}.updates`)];
    const summary = await own.write("replay", ...EDGE, ...updates, "--window", 0);
    expect((await own.referee(...JUDGED, ...updates)).entries).toBe(summary.entries);
    expect(summary.flowMods / summary.unaggregatedFlowMods).toBeLessThanOrEqual(most);
    expect(summary.worstBurst).toBeLessThanOrEqual(summary.unaggregated.worstBurst);
  });

  it("as1853-2002 needs fewer than plain tables, and at most 0.15 but for one /8, which is right while it is announced", async () => {
    const own = await workload(files, 3967, "as1853-2002");
    const lines = readFileSync(await own.placed("as1853-2002.updates"), "utf8").split("\n");
    const isTheOne = (line) => line.includes(" 80.0.0.0/8");
    const ratioFor = async (some) => {
      const updates = ["--updates", files.write(some.join("\n"))];
      const { flowMods, unaggregatedFlowMods } = await own.write("replay", ...EDGE, ...updates, "--window", 0);
      await own.referee(...JUDGED, ...updates);
      return flowMods / unaggregatedFlowMods;
    };
    expect(await ratioFor(lines)).toBeLessThanOrEqual(0.6);
    expect(await ratioFor(lines.filter((line) => !isTheOne(line)))).toBeLessThanOrEqual(0.15);
    await ratioFor(lines.slice(0, lines.findIndex(isTheOne) + 1));
  });
});

describeWith(["shared"], "pch2015 on AS 3967", () => {
  it("loses its worst-known link for under a third of plain tables' flow-mods", async () => {
    const own = await workload(files, 3967, "pch2015", (lines) => lines.slice(0, 100_000));
    const updates = files.write("0 link down Weehawken,+NJ544 Jersey+City,+NJ245\n");
    const { flowMods, unaggregatedFlowMods, bySwitch } = await own.run("replay", "--updates", updates);
    expect(unaggregatedFlowMods / 118_503).toBeCloseTo(1, 1);
    expect(flowMods).toBeLessThan(unaggregatedFlowMods / 3);
    expect(bySwitch.filter((one) => one.flowMods > one.initialEntries + one.entries)).toEqual([]);
  });

  itIfLong.each([
    [4096, 1.7],
    [16_384, 1.12],
  ])("with synthetic Zipf traffic and %i slots, has a weighted stretch of at most %f", async (capacity, most) => {
    const own = await workload(files, 3967);
    const demands = zipfTraffic(own.lines.map((line) => line.split(" ")[0]));
    const traffic = files.write(demands.map(({ prefix, volume }) => `${prefix} ${volume}\n`).join(""));
    const summary = await own.write(
      "plan",
      ...EDGE,
      "--max-stretch",
      "none",
      "--capacity",
      capacity,
      "--traffic",
      traffic,
    );
    expect((await own.referee(...EDGE)).largest).toBeLessThanOrEqual(capacity);
    expect(summary.traffic.meanStretch).toBeLessThanOrEqual(most);
  });
});
