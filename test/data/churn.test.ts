import { beforeAll, expect, it } from "vitest";
import { data, describeWith, itIfLong, LONG, scratch } from "../support/machine.js";
import { nsfibJson } from "../support/processes.js";
import { workload } from "../support/workloads.js";

const files = scratch();
const UNBOUNDED = ["--max-stretch", "none"];
/** The referee's dscOptimum once the updates are in. */
const OPTIMUM_AFTER = 3_965_319;

describeWith(["shared"], "AS 3967", () => {
  let own;
  let updates;
  beforeAll(async () => {
    own = await workload(files, 3967);
    updates = ["--updates", await own.placed("rv2013.updates")];
  });

  it("needs at most 0.60 of plain tables' flow-mods", async () => {
    const flags = [...UNBOUNDED, ...updates, "--window", 0];
    const lazy = await own.write("replay", ...flags);
    expect(await own.referee(...updates)).toMatchObject({ entries: lazy.entries, dscOptimum: OPTIMUM_AFTER });
    expect(lazy.updates).toBe(20_118);
    expect(lazy.unaggregatedFlowMods / 720_000).toBeCloseTo(1, 1);
    expect(lazy.flowMods / lazy.unaggregatedFlowMods).toBeLessThanOrEqual(0.6);
    expect(lazy.entries / OPTIMUM_AFTER).toBeLessThanOrEqual(1.05);
    expect(
      (await own.run("replay", ...UNBOUNDED, ...updates)).flowMods / lazy.unaggregatedFlowMods,
    ).toBeLessThanOrEqual(0.25);
  });

  it("leaves tables that the referee accepts, on a part of the table", async () => {
    const part = await workload(files, 3967, "as1853-2002", (lines) => lines.slice(0, 10_000));
    const some = ["--updates", await part.placed("as1853-2002.updates")];
    const { entries } = await part.write("replay", ...UNBOUNDED, ...some, "--window", 0);
    expect((await part.referee(...some)).entries).toBe(entries);
  });

  itIfLong("ends at the optimum under the exact policy", async () => {
    const { entries } = await own.write("replay", ...UNBOUNDED, ...updates, "--policy", "exact", "--window", 0);
    expect((await own.referee(...updates)).dscOptimum).toBe(entries);
  });

  it.each(LONG ? [16_384, 4096] : [4096])("fits in %i slots", async (capacity) => {
    expect((await own.checked(["--capacity", capacity, ...UNBOUNDED])).largest).toBeLessThanOrEqual(capacity);
  });

  itIfLong("is never over 16,384 slots during the updates", async () => {
    const summary = await own.write("replay", "--capacity", 16_384, ...UNBOUNDED, ...updates, "--window", 0);
    expect(summary).toMatchObject({ everOver: false, shedBlocks: 0 });
    expect(summary.peakLargest).toBeLessThanOrEqual(16_384);
    expect((await own.referee(...updates)).entries).toBe(summary.entries);
  });
});

describeWith(["shared"], "the 2010 table with two full peers", () => {
  it("shrinks under AIDR, with no extra routable space", async () => {
    const flags = [
      "--topology",
      data("topologies/zoo/Abilene.gml"),
      "--routes",
      data("tables/bview.20100701.0759.bgpdump-m.txt.gz"),
      "--spread",
      1,
      "--algorithms",
      "optimal",
    ];
    const [[plain], [chosen]] = await Promise.all(
      [[], ["--aidr", 1.5]].map(async (own) => (await nsfibJson("compare", ...flags, ...own)).schemes),
    );
    expect(chosen).toMatchObject({ verified: true, extraRoutable: 0 });
    expect(chosen.entries).toBeLessThan(plain.entries);
  });
});
