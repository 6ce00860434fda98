import { expect, it } from "vitest";
import { CHURN_SHAPE } from "../../controller/routes/churn-shape.js";
import { range } from "../../controller/support/arrays.js";
import { demoStream, onAbilene, RANGES, realStream, savingOf, shapeOf, traitsOf } from "../support/churn.js";
import { describeWith, LONG, scratch } from "../support/machine.js";

const files = scratch();
const PEERS = ["as1853-2002", "as7018-2013", "as1668-2013"];
const SPEED = 100 / CHURN_SHAPE.perSecond;

it("the demo's churn has the pace, the traits and the saving of the real streams", async () => {
  const stream = demoStream(1, 8);
  expect(stream.changes.length / (8 * 880) / 3.38).toBeCloseTo(1, 0);
  for (const [trait, share] of Object.entries(traitsOf(stream))) {
    expect(share, trait).toBeGreaterThanOrEqual(RANGES[trait][0]);
    expect(share, trait).toBeLessThanOrEqual(RANGES[trait][1]);
  }
  const saving = await savingOf(files, demoStream(1, 2), SPEED);
  expect(saving).toBeGreaterThan(RANGES.saving[0]);
  expect(saving).toBeLessThan(RANGES.saving[1]);
});

// Reading the real tables takes too long for every run.
if (LONG)
  describeWith(["shared"], "the demo's churn", () => {
    it("is drawn from the figures of the real streams", () => {
      expect(shapeOf(PEERS.map(realStream))).toEqual(CHURN_SHAPE);
    });

    it("saves no more than the best of them, and no less than the worst", async () => {
      const rows = {};
      const measure = async (name, stream, placed = stream) => {
        const savings = {
          saving: await savingOf(files, placed, 1),
          savingAtSpeed: await savingOf(files, placed, SPEED),
        };
        rows[name] = { ...traitsOf(stream), ...savings };
        return savings.savingAtSpeed;
      };
      const real = [];
      for (const name of PEERS) {
        const stream = realStream(name);
        real.push(await measure(name, stream, onAbilene(stream)));
      }
      for (const seed of range(5).map((index) => index + 1)) {
        const saving = await measure(`seed ${seed}`, demoStream(seed, 8));
        expect(saving).toBeGreaterThan(Math.min(...real));
        expect(saving).toBeLessThan(Math.max(...real));
      }
      const line = ([name, row]) =>
        [name, ...Object.values(row).map((share) => `${Math.round(100 * share)}%`)].join("\t");
      console.log(
        [["stream", ...Object.keys(rows["seed 1"])].join("\t"), ...Object.entries(rows).map(line)].join("\n"),
      );
    });
  });
