import { expect, it } from "vitest";
import { formatPrefix } from "../../controller/ip/text.js";
import { parseTopology } from "../../controller/topology/files.js";
import { planOf, tableOf, under } from "../support/tables.js";

const STAR = parseTopology("star", "hub A 1\nhub B 1\n");

/** The cases of Figure 2 in Zhao et al., by the bits under a /16. */
it.each([
  ["none", { "": "A", 0: "A" }, { "": "A", 0: "A" }],
  ["level1", { "": "A", 0: "A", 1: "B" }, { "": "A", 1: "B" }],
  ["level1", { 0: "A", 1: "A" }, { 0: "A", 1: "A" }],
  ["level2", { 0: "A", 1: "A" }, { "": "A" }],
  ["level2", { "": "B", 0: "A", 1: "A" }, { "": "B", 0: "A", 1: "A" }],
  ["level2", { "00": "A", 11: "A" }, { "00": "A", 11: "A" }],
  ["level3", { "00": "A", 11: "A" }, { "": "A" }],
  ["level3", { "00": "A", "01": "B", 11: "A" }, { "00": "A", "01": "B", 11: "A" }],
  ["level4a", { "00": "A", "01": "B", 11: "A" }, { "": "A", "01": "B" }],
  ["level4b", { "00": "A", "01": "B", 11: "A" }, { "": "A", "01": "B" }],
])("%s makes %o into %o", (algorithm, routes, entries) => {
  const at = (bits) => under("10.0.0.0/16", bits);
  const plan = planOf(
    STAR,
    Object.entries(routes).map(([bits, exit]) => [at(bits), exit]),
    { algorithm },
  ).aggregate();
  expect(tableOf(plan, "hub")).toEqual(
    Object.fromEntries(Object.entries(entries).map(([bits, exit]) => [formatPrefix(at(bits)), `via:${exit}`])),
  );
});

it.each(["level3", "level4a", "level4b"])("%s covers holes up to a /15 only, and reports them", (algorithm) => {
  const planFor = (...prefixes) =>
    planOf(
      STAR,
      prefixes.map((prefix) => [prefix, "A"]),
      { algorithm },
    ).aggregate();
  const within = planFor("10.0.0.0/24", "10.1.255.0/24");
  expect(tableOf(within, "hub")).toEqual({ "10.0.0.0/15": "via:A" });
  expect(within.verify().extraRoutable).toBe(2 ** 17 - 512);
  expect(Object.keys(tableOf(planFor("10.0.0.0/24", "10.3.255.0/24"), "hub"))).toHaveLength(2);
});
