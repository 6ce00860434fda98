import { expect, it } from "vitest";
import { parsePrefix } from "../../controller/ip/text.js";
import { byNesting } from "../../controller/routes/nesting.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { syntheticStream } from "../support/churn.js";

it("routes are told apart by how they nest", () => {
  const table = ["200.1.1.0/24 b", "200.0.0.0/8 a", "200.1.0.0/16 b", "200.2.0.0/16 c", "9.0.0.0/8 c", "c801::/32 d"];
  const routes = table.map((text) => ({ text, prefix: parsePrefix(text.split(" ")[0]), exit: text.at(-1) }));
  expect(Object.entries(byNesting(routes)).map(([nesting, own]) => [nesting, ...own.map(({ text }) => text)])).toEqual([
    ["plain", "9.0.0.0/8 c", "200.1.1.0/24 b", "c801::/32 d"],
    ["parent", "200.0.0.0/8 a"],
    ["stray", "200.2.0.0/16 c"],
    ["strayParent", "200.1.0.0/16 b"],
  ]);
});

it.each([
  [1, "a"],
  [3, "ab"],
  [2000, "abcde"],
])(
  "synthetic churn on %i routes with the exits %s is in order, always changes something, and is seeded",
  (size, names) => {
    const exits = [...names];
    const stream = (seed) => syntheticStream(new SyntheticTable(size, exits, 1).routes, exits, seed, 900);
    const { table, changes } = stream(1);
    expect(changes.length).toBeGreaterThan(size);
    const faults = changes.filter(({ time, prefix, exit }, index) => {
      const before = table.get(prefix);
      table.set(prefix, exit);
      return exit === before || ![...exits, undefined].includes(exit) || time < changes[index - 1]?.time;
    });
    expect(faults).toEqual([]);
    expect(stream(1).changes).toEqual(changes);
    expect(stream(2).changes).not.toEqual(changes);
  },
);
