import { expect, it } from "vitest";
import { describeWith, itIfLong, LONG, scratch } from "../support/machine.js";
import { workload } from "../support/workloads.js";

const files = scratch();
const NEAREST = ["--exits", "nearest"];
const EDGE = ["--unrouted", "edge"];
const BOUNDED = ["--max-stretch", 1.25];
/** The referee's dscOptimum. */
const OPTIMUM = 4_799_636;

describeWith(["shared"], "the 2010 table with all the exits that tie, on AS 3967", () => {
  it("has the fewest entries possible", async () => {
    const { write, referee } = await workload(files, 3967, "ris2010-multi");
    const summary = await write("plan", ...NEAREST, "--max-stretch", "none");
    expect(summary).toMatchObject({ routes: 323_486, entries: OPTIMUM });
    expect(await referee()).toMatchObject({ entries: OPTIMUM, dscOptimum: OPTIMUM });
  });

  it("is accepted by the referee after updates, with holes dropped at the edge", async () => {
    const own = await workload(files, 3967, "ris2010-multi", (lines) => (LONG ? lines : lines.slice(0, 40_000)));
    const lines = own.lines.filter((_, index) => index % 40 === 0).map((line) => line.split(" "));
    const changes = lines.map(
      ([prefix], time) => `${time} ${time % 3 ? `A ${prefix} ${lines[time >> 1][1]}` : `W ${prefix}`}\n`,
    );
    const updates = ["--updates", files.write(changes.join(""))];
    const { entries } = await own.write("replay", ...NEAREST, ...EDGE, ...updates);
    expect((await own.referee(...EDGE, ...BOUNDED, ...updates)).entries).toBe(entries);
  });

  itIfLong.each([
    [[], BOUNDED],
    [["--next-hops", "lfc"], BOUNDED],
    [[...EDGE, "--capacity", 16_384], EDGE],
  ])("is accepted by the referee with %j", async (flags, judged) => {
    const own = await workload(files, 3967, "ris2010-multi");
    const { entries } = await own.write("plan", ...NEAREST, ...flags);
    expect((await own.referee(...judged)).entries).toBe(entries);
  });
});
