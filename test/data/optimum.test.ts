import { expect, it } from "vitest";
import { describeWith, itIfLong, LONG, scratch } from "../support/machine.js";
import { workload } from "../support/workloads.js";

const files = scratch();
const UNBOUNDED = ["--max-stretch", "none"];
/** The referee's dscOptimum for pch2015, by AS. */
const OPTIMUM = {
  1221: 1_870_101,
  1239: 7_610_542,
  1755: 2_727_009,
  3257: 3_479_803,
  3967: 3_936_047,
  6461: 3_629_179,
};

describeWith(["shared"], "a full table on the Rocketfuel maps", () => {
  it.each(Object.entries(OPTIMUM).filter(([as]) => LONG || ["1239", "3967"].includes(as)))(
    "has the fewest entries possible on AS %s",
    async (as, entries) => {
      const { run, write, referee } = await workload(files, as);
      const isJudged = LONG || as === "3967";
      expect(await (isJudged ? write : run)("plan", ...UNBOUNDED)).toMatchObject({ routes: 577_703, entries });
      if (isJudged) expect(await referee()).toMatchObject({ entries, dscOptimum: entries });
    },
  );

  itIfLong.each(Object.keys(OPTIMUM))("has so without a default route on AS %s", async (as) => {
    const { write, referee } = await workload(files, as, "ris2010");
    const { entries } = await write("plan", ...UNBOUNDED);
    expect(await referee()).toMatchObject({ entries, dscOptimum: entries });
  });

  it("keeps the default stretch bound, and is smaller still with LFC", async () => {
    const own = await workload(files, 3967);
    expect((await own.checked([], ["--max-stretch", 1.25])).entries).toBeLessThanOrEqual(4_479_718);
    expect((await own.checked(["--next-hops", "lfc", ...UNBOUNDED])).entries).toBeLessThan(OPTIMUM[3967]);
    expect((await own.run("plan", "--algorithm", "nsfib", ...UNBOUNDED)).entries).toBe(9_831_090);
  });
});
