import fc from "fast-check";
import { describe, expect, it } from "vitest";
import { SCHEMES } from "../../controller/fib/schemes/index.js";
import { Replay } from "../../controller/planning/replay.js";
import { changeLists, eventOf, planOf, prefixes, routeLists, topologies } from "../support/tables.js";

const sizes = (plan) => plan.summary().switches.map(({ entries }) => entries);

/** Plays changes one at a time, and checks every address after each. */
function play(plan, changes, afterEach = (_) => {}) {
  const replay = new Replay(plan);
  changes.forEach((change, index) => {
    replay.route(eventOf(change, 7 * index));
    expect(plan.verify().examples).toEqual([]);
    afterEach(changes.slice(0, index + 1));
  });
  const summary = replay.finish();
  expect(plan.verify().examples).toEqual([]);
  return summary;
}

describe.each(SCHEMES)("$name", ({ name: algorithm, correctness, choosesHops }) => {
  it(`is ${correctness}ly correct${correctness === "strong" ? ", and no smaller than optimal on the same sets" : ""}`, () => {
    fc.assert(
      fc.property(topologies, routeLists, (topology, routes) => {
        const plan = planOf(topology, routes, { algorithm }).aggregate();
        const verdict = plan.verify();
        expect(verdict.examples).toEqual([]);
        if (correctness === "weak") return;
        expect(verdict.extraRoutable).toBe(0);
        const optimum = sizes(planOf(topology, routes, { algorithm: choosesHops ? "optimal" : "ortc" }).aggregate());
        for (const [sw, size] of sizes(plan).entries()) expect(size).toBeGreaterThanOrEqual(optimum[sw]);
      }),
      { numRuns: 60 },
    );
  });

  it("stays so after every update", () => {
    fc.assert(
      fc.property(topologies, routeLists, changeLists, (topology, routes, changes) => {
        play(planOf(topology, routes, { algorithm, window: 0, quiet: 10 }).aggregate(), changes);
      }),
      { numRuns: 25 },
    );
  });
});

describe("update policies", () => {
  it.each([{ policy: "exact" }, { algorithm: "nsfib" }, { algorithm: "nsfib-packed" }])(
    "%o is always as small as a fresh plan",
    (settings) => {
      fc.assert(
        fc.property(topologies, routeLists, changeLists, (topology, routes, changes) => {
          const plan = planOf(topology, routes, { ...settings, window: 0 }).aggregate();
          play(plan, changes, (done) =>
            expect(sizes(plan)).toEqual(sizes(planOf(topology, [...routes, ...done], settings).aggregate())),
          );
        }),
        { numRuns: 25 },
      );
    },
  );

  it.each([2, 17, 27])("locality with alpha %i is correct after every update", (alpha) => {
    fc.assert(
      fc.property(topologies, routeLists, changeLists, (topology, routes, changes) => {
        play(planOf(topology, routes, { policy: "locality", alpha, beta: 20, window: 0 }).aggregate(), changes);
      }),
      { numRuns: 25 },
    );
  });

  it("lazy sends nothing for a change that the tables already follow", () => {
    fc.assert(
      fc.property(topologies, routeLists, (topology, routes) => {
        const plan = planOf(
          topology,
          [
            ["0.0.0.0/0", "s1"],
            ["::/0", "s1"],
          ],
          { window: 0 },
        ).aggregate();
        expect(
          play(
            plan,
            routes.map(([prefix]) => [prefix, "s1"]),
          ).flowMods,
        ).toBe(0);
      }),
      { numRuns: 10 },
    );
  });
});

describe("settings", () => {
  const settings = fc.record(
    {
      nextHops: fc.constantFrom("shortest", "dsc", "lfc"),
      maxStretch: fc.constantFrom(1, 1.1, 1.5, "none"),
      lfc: fc.subarray(["s1", "s3", "s5"]),
      maxHops: fc.integer({ min: 1, max: 3 }),
      maxHopWeight: fc.constantFrom(0, 0.35, 1),
      unrouted: fc.constantFrom("drop", "any", { sink: "s2" }),
      pinPopular: fc.boolean(),
    },
    { requiredKeys: [] },
  );

  it("in any mix give correct tables within the stretch bound, before and after updates", () => {
    fc.assert(
      fc.property(
        topologies,
        routeLists,
        changeLists,
        settings,
        fc.array(prefixes),
        (topology, routes, changes, own, popular) => {
          const plan = planOf(topology, routes, { ...own, window: 0 }, popular).aggregate();
          expect(plan.verify().worstStretch).toBeLessThanOrEqual(
            own.maxStretch === "none" ? Infinity : (own.maxStretch ?? 1.25) + 1e-9,
          );
          play(plan, changes);
        },
      ),
      { numRuns: 80 },
    );
  });
});
