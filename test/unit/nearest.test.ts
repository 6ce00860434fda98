import { readFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, it } from "vitest";
import { parseAddress, parsePrefix } from "../../controller/ip/text.js";
import { compareSchemes, ROW_NAMES } from "../../controller/planning/compare.js";
import { loadInputs } from "../../controller/planning/inputs.js";
import { Plan } from "../../controller/planning/plan.js";
import { Replay, replayFile } from "../../controller/planning/replay.js";
import { TableLoader } from "../../controller/planning/table-files.js";
import { plainAttributes } from "../../controller/routes/route.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { ROOT, scratch } from "../support/machine.js";
import { MAIN, nsfib, nsfibJson, output } from "../support/processes.js";
import { tableOf, Walker } from "../support/tables.js";

const { folder, write, path } = scratch();
const LINE = write("a b 1\nb c 3\nc d 1\n");
const BOTH_ENDS = "10.0.0.0/8 a\n10.0.0.0/8 d\n";
const NEAREST = { exits: "nearest", window: 0 };

async function emptyPlan(routes, settings = {}, files = {}) {
  const all = { ...NEAREST, ...settings };
  return new Plan(
    await loadInputs({ topology: LINE, routes: [routes].flat().map((own) => write(own)), ...files }, all),
    all,
  );
}
const planned = async (routes, settings?, files?) => (await emptyPlan(routes, settings, files)).aggregate();

/** What becomes of an address from each switch in turn. */
function fates(plan, address = "10.0.0.1") {
  const walker = Walker.of(plan);
  return plan.fib.topology.switches
    .map(({ name }) => walker.follow(parseAddress(address), name).end.replace("exit:", ""))
    .join(" ");
}

describe("a file", () => {
  it.each([
    ["a plain list", BOTH_ENDS + BOTH_ENDS, "a a d d"],
    ["two files", ["10.0.0.0/8 d\n", "10.0.0.0/8 a\n"], "a a d d"],
    ["CSV", "exit,prefix\nd,10.0.0.0/8\na,10.0.0.0/8\n", "a a d d"],
    ["JSON", JSON.stringify(["a", "d"].map((exit) => ({ prefix: "10.0.0.0/8", exit }))), "a a d d"],
    ["a list with an update", `${BOTH_ENDS}A 10.0.0.0/8 b\n`, "b b b b"],
    ["a list with a withdrawal", `${BOTH_ENDS}W 10.0.0.0/8\n`, "drop drop drop drop"],
    ["a list with an unknown exit", `10.0.0.0/8 nowhere\n${BOTH_ENDS}`, "a a d d"],
    ["a multipath route", "10.0.0.0/8 proto static\n\tnexthop dev a weight 1\n\tnexthop dev d weight 1\n", "a a d d"],
    ["routes of two metrics", "10.0.0.0/8 dev a metric 2\n10.0.0.0/8 dev d metric 1\n", "d d d d"],
  ])("that is %s gives each switch its nearest exit", async (_, routes, expected) => {
    expect(fates(await planned(routes))).toBe(expected);
  });

  it("keeps a host's router preference", async () => {
    const plan = await planned("2001:db8::/32 dev a metric 9 pref low\n2001:db8::/32 dev d metric 9 pref high\n");
    expect(fates(plan, "2001:db8::1")).toBe("d d d d");
  });

  it("may repeat a prefix only under exits: nearest, and never to discard it too", async () => {
    await expect(planned(BOTH_ENDS, { exits: "one" })).rejects.toThrow(/:2: .* to a above; .*--exits nearest/);
    await expect(planned(`${BOTH_ENDS}10.0.0.0/8 null0\n`)).rejects.toThrow(
      /:3: .* to blackhole here, but to a above$/,
    );
  });
});

it("the manual's example prints what it says", async () => {
  const [, script, said] = /```sh\n([^`]*# (.*)\n)```/.exec(readFileSync(join(ROOT, "docs/exits.md"), "utf8"));
  const printed = await output("sh", ["-ec", `nsfib() { "${process.execPath}" "${MAIN}" "$@" >&2; }\n${script}`], {
    cwd: folder,
  });
  expect(printed.trim().split("\n")).toEqual(said.split(" "));
});

it("plan, verify and replay take the flag, and refuse it with aidr", async () => {
  const [flags, tables] = [["--topology", LINE, "--routes", write(BOTH_ENDS), "--exits", "nearest"], path()];
  expect(await nsfibJson("plan", ...flags, "--tables", tables)).toMatchObject({ routes: 1, entries: 4 });
  expect(await nsfibJson("verify", ...flags, "--tables", tables)).toMatchObject({ ok: true, worstStretch: 1 });
  // The update replaces both exits, which moves c and d.
  expect(await nsfibJson("replay", ...flags, "--updates", write("0 A 10.0.0.0/8 a\n"))).toMatchObject({
    flowMods: 2,
    unaggregatedFlowMods: 2,
  });
  expect(await nsfib("plan", ...flags, "--aidr", 2)).toMatchObject({
    status: 2,
    stderr: expect.stringMatching(/aidr: .*exits: nearest/),
  });
});

it.each([
  ["exit:a via:a via:d exit:d", undefined],
  ["exit:a via:c via:d exit:d", /from b, .* cost 4 where the shortest costs 1; its exit is a or d/],
  ["exit:a exit:b via:d exit:d", /from b, .* wrong exit/],
  ["exit:a via:a via:b via:c", /from c, .* cost 4 where the shortest costs 1/],
  ["via:b via:c via:d exit:d", /from a, .* cost 5 where the shortest costs 0/],
])("the checker finds in %s the fault %s", async (actions, fault) => {
  const plan = await emptyPlan(BOTH_ENDS);
  const loader = new TableLoader(plan.fib);
  for (const [sw, action] of actions.split(" ").entries()) loader.add("abcd"[sw], "10.0.0.0/8", action);
  expect(plan.verify().examples).toEqual(fault ? [expect.stringMatching(fault)] : []);
});

it("a switch with two of a route's exits takes whichever aggregates", async () => {
  const topology = write(
    "switches: [{ name: a }]\nexits: [{ name: x, switch: a }, { name: y, switch: a }]\n",
    "one.yaml",
  );
  const plan = await planned("10.0.0.0/9 x\n10.0.0.0/9 y\n10.128.0.0/9 y\n", {}, { topology });
  expect(tableOf(plan, "a")).toEqual({ "10.0.0.0/8": "exit:y" });
});

it.each([
  ["0 switch down d", "a a a drop", 1],
  ["0 link down a b", "a d d d", 1],
  ["0 link down b c", "a a d d", 0],
  ["0 link down a b\n9 link up a b", "a a d d", 2],
])("after %j the switches leave by %s, and plain tables have needed %i flow-mods", async (events, expected, plain) => {
  const plan = await planned(BOTH_ENDS);
  const { unaggregatedFlowMods } = await replayFile(plan, write(`${events}\n`));
  expect([fates(plan), unaggregatedFlowMods, plan.verify().ok]).toEqual([expected, plain, true]);
});

it("under unrouted: edge, holes follow the routes around them, and a withdrawal edits only the exits' switches", async () => {
  const routes = range(8).flatMap((index) => ["a", "d"].map((exit) => `10.${2 * index}.0.0/16 ${exit}\n`));
  const plan = await planned(routes.join(""), { unrouted: "edge" });
  expect(plan.summary().switches.map(({ entries }) => entries)).toEqual([8, 1, 1, 8]);
  const { bySwitch } = await replayFile(plan, write("0 W 10.2.0.0/16\n"));
  expect(bySwitch.map(({ flowMods }) => flowMods)).toEqual([1, 0, 0, 1]);
  expect(fates(plan, "10.2.0.1")).toBe("drop drop drop drop");
});

it("traffic is reported on its way to the nearest exit", async () => {
  const { meanStretch, links } = (await planned(BOTH_ENDS, {}, { traffic: write("10.0.0.0/8 100\n") })).traffic();
  expect(meanStretch).toBe(1);
  expect(links.filter(({ load }) => load > 0)).toEqual([
    { from: "b", to: "a", load: 25, shortestPathLoad: 25 },
    { from: "c", to: "d", load: 25, shortestPathLoad: 25 },
  ]);
});

describe("on a grid", () => {
  const topology = "grid:rows=3,columns=4,maxCost=5";
  const random = new Random(1);
  const someExits = () => range(1 + random.below(4)).map(() => `s${1 + random.below(12)}`);
  const prefixes = range(600).map((index) => `10.${index >> 7}.${2 * (index % 128)}.0/${23 + random.below(2)}`);
  const routes = prefixes.flatMap((prefix) => someExits().map((exit) => `${prefix} ${exit}\n`)).join("");

  it("every scheme is right before and after updates", async () => {
    const updates = write(`0 A ${prefixes[0]} s1\n1 W ${prefixes[1]}\n2 switch down s5\n`);
    const { schemes } = await compareSchemes({ topology, routes: [write(routes)] }, NEAREST, ROW_NAMES, updates);
    expect(schemes.map(({ algorithm, faults }) => [algorithm, faults])).toEqual(ROW_NAMES.map((name) => [name, []]));
  });

  it.each([{}, { switches: { s1: { mpls: false }, s6: { mpls: false } } }])(
    "virtual aggregation fits with %o",
    async (settings) => {
      const traffic = write(prefixes.map((prefix, rank) => `${prefix} ${1 / (rank + 1)}\n`).join(""));
      const plan = await planned(routes, { capacity: 300, ...settings }, { topology, traffic });
      expect(plan.summary()).toMatchObject({ fits: true, fitting: "virtual" });
      const { examples, worstDetour, worstStretch } = plan.verify();
      expect(examples).toEqual([]);
      expect(worstDetour).toBeLessThanOrEqual(plan.summary().worstDetour);
      expect(plan.traffic().meanStretch).toSatisfy((stretch) => stretch > 1 && stretch < worstStretch);
    },
  );

  it.each(["lazy", "exact"])(
    "sets that have gone give their numbers and classes to new ones, under %s",
    async (policy) => {
      const plan = await planned("10.0.0.0/8 s1\n", { policy, unrouted: "edge", quiet: 1 }, { topology });
      const replay = new Replay(plan);
      const peers = range(12).map((index) => ({ name: `192.0.2.${index}`, kind: "bgp", routerId: index }));
      const [paths, seen] = [range(4).map(() => new Set()), new Set()];
      for (const time of range(2000)) {
        const [route, peer] = [random.below(4), random.below(12)];
        const attributes = paths[route].delete(peer)
          ? undefined
          : paths[route].add(peer) && plainAttributes(`s${peer + 1}`);
        replay.route({ time, prefix: parsePrefix(`11.${route}.0.0/16`), source: peers[peer], pathId: 0, attributes });
        seen.add([...paths[route]].sort().join());
      }
      replay.finish();
      expect(seen.size).toBeGreaterThan(1000);
      expect(plan.fib.targets.setNumbers).toBeLessThan(100);
      expect(plan.fib.classes.all.length).toBeLessThan(250);
      for (const [route, own] of paths.entries())
        expect(new Set(fates(plan, `11.${route}.0.1`).split(" "))).toEqual(
          new Set([...own].map((peer) => `s${peer + 1}`)),
        );
      expect(plan.verify().examples).toEqual([]);
    },
  );
});
