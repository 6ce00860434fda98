import fc from "fast-check";
import { describe, expect, it, vi } from "vitest";
import { contains, firstAddress, halfOf } from "../../controller/ip/prefix.js";
import { parsePrefix } from "../../controller/ip/text.js";
import { Replay } from "../../controller/planning/replay.js";
import { TableLoader } from "../../controller/planning/table-files.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { changeLists, eventOf, planOf, prefixes, routeLists, topologies, Walker } from "../support/tables.js";

const EDGE = { unrouted: "edge", window: 0 };
const TOPOLOGY = "waxman:switches=12,links=2";
const ROUTES = new SyntheticTable(3000, ["s1", "s4", "s7", "s9"], 1).routes.map(({ prefix, exit }) => [prefix, exit]);
const edited = ({ bySwitch }) => bySwitch.flatMap(({ name, flowMods }) => (flowMods > 0 ? name : []));

function replayed(plan, changes, time = () => 0) {
  const replay = new Replay(plan);
  for (const [index, change] of changes.entries()) replay.route(eventOf(change, time(index)));
  return replay.finish();
}

it("through any changes, every address ends at its longest route's exit or is dropped, in both families", () => {
  let carried = 0;
  fc.assert(
    fc.property(
      topologies,
      routeLists,
      changeLists,
      fc.array(prefixes, { minLength: 20 }),
      (topology, routes, changes, probes) => {
        const plan = planOf(topology, routes, EDGE).aggregate();
        replayed(plan, changes, (index) => 100 * index);
        const latest = [...routes, ...changes].toReversed();
        const standing = latest.filter(
          ([prefix, exit], index) =>
            exit && latest.findIndex(([other]) => contains(other, prefix) && contains(prefix, other)) === index,
        );
        const walker = Walker.of(plan);
        for (const address of probes.map((probe) => firstAddress(halfOf(probe, 1)))) {
          const [[, exit] = []] = standing
            .filter(([own]) => contains(own, address))
            .sort((a, b) => b[0].length - a[0].length);
          for (const { name } of plan.fib.topology.switches) {
            const { path, end } = walker.follow(address, name);
            expect(end).toBe(exit ? `exit:${exit}` : "drop");
            if (!exit && path.length > 1) carried++;
          }
        }
      },
    ),
  );
  expect(carried).toBeGreaterThan(1000);
});

it("no table is larger than when holes are dropped at once, and plan foretells the sizes", () => {
  fc.assert(
    fc.property(topologies, routeLists, (topology, routes) => {
      const [dropping, atEdge] = [{}, EDGE].map((settings) => planOf(topology, routes, settings).aggregate());
      const { entries, largest, switches } = atEdge.summary();
      for (const [sw, own] of dropping.summary().switches.entries())
        expect(switches[sw].entries).toBeLessThanOrEqual(own.entries);
      expect(dropping.sizesAtEdge() ?? dropping.summary()).toMatchObject({ entries, largest });
    }),
  );
});

describe("a route with no cover", () => {
  const uncovered = ROUTES.filter(([prefix]) => ROUTES.every(([own]) => own === prefix || !contains(own, prefix)));

  it("is withdrawn and restored by edits of its exit's switch alone", () => {
    const plan = planOf(TOPOLOGY, ROUTES, EDGE).aggregate();
    const touched = uncovered
      .slice(0, 60)
      .flatMap(([prefix, exit]) =>
        [undefined, exit].flatMap((own) => edited(replayed(plan, [[prefix, own]])).map((name) => name === exit)),
      );
    expect([touched.length > 50, touched.includes(false)]).toEqual([true, false]);
    const dropping = planOf(TOPOLOGY, ROUTES, { window: 0 }).aggregate();
    expect(edited(replayed(dropping, [[uncovered[0][0], undefined]]))).toHaveLength(12);
  });

  it("keeps its exit when its cover goes in the same batch, whichever goes first", () => {
    const routes = [
      ["10.0.0.0/8", "s1"],
      ["10.1.0.0/16", "s7"],
      ["11.0.0.0/8", "s4"],
    ];
    for (const order of [routes, routes.toReversed()]) {
      const plan = planOf(TOPOLOGY, routes, { unrouted: "edge" }).aggregate();
      const withdrawals = order.flatMap(([prefix]) => (prefix.startsWith("10.") ? [[prefix, undefined]] : []));
      // The first change opens the window in which the others are gathered.
      expect(edited(replayed(plan, [routes[2], ...withdrawals]))).toEqual(["s1", "s7"]);
    }
  });

  it("gives its exit up in the end, so that tables come back to their size", () => {
    const [gone, staying] = [true, false].map((is) => ROUTES.filter(([, exit]) => (exit !== "s1") === is));
    const plan = planOf(TOPOLOGY, ROUTES, { unrouted: "edge" }).aggregate();
    const fresh = planOf(TOPOLOGY, staying, EDGE).aggregate().summary().entries;
    replayed(
      plan,
      gone.map(([prefix]) => [prefix, undefined]),
    );
    expect(plan.summary().entries).toBeGreaterThan(1.5 * fresh);
    replayed(plan, [staying[0], staying[0]], (index) => 86_400 * index);
    expect(plan.summary().entries).toBeLessThanOrEqual(1.05 * fresh);
  });
});

it("holes find their edges when the routes come after the start, and leave one that fails", () => {
  const plan = planOf(TOPOLOGY, [], { unrouted: "edge" }).aggregate();
  replayed(plan, [...ROUTES, ROUTES[0]], (index) => (index === ROUTES.length ? 3600 : 0));
  const fresh = (routes) => planOf(TOPOLOGY, routes, EDGE).aggregate().summary().entries;
  expect(plan.summary().entries).toBeLessThanOrEqual(1.1 * fresh(ROUTES));

  const replay = new Replay(plan);
  replay.outage({ time: 0, kind: "switch", isUp: false, names: ["s1"] });
  replay.route(eventOf(ROUTES[0], 200));
  replay.finish();
  expect(plan.verify().examples).toEqual([]);
  expect(plan.summary().entries).toBeLessThanOrEqual(1.1 * fresh(ROUTES.filter(([, exit]) => exit !== "s1")));
});

describe("fitting", () => {
  const largest = (settings) => planOf(TOPOLOGY, ROUTES, settings).aggregate().summary().largest;
  const transit = planOf(TOPOLOGY, ROUTES, EDGE).aggregate().summary().switches[1];
  const FIXED_FLOWS = 100;
  const tight = { headroom: 0, switches: { [transit.name]: { capacity: transit.entries + FIXED_FLOWS } } };

  it("drops at the edge before it tries LFC or tunnels, unless unrouted is set", () => {
    const [open, set] = [tight, { ...tight, unrouted: "drop" }].map((own) => planOf(TOPOLOGY, ROUTES, own).aggregate());
    expect(open.summary()).toMatchObject({ fits: true, fitting: "edge", dropsAtEdge: true, largest: largest(EDGE) });
    expect(open.verify().examples).toEqual([]);
    expect(set.summary()).toMatchObject({ fitting: "virtual", dropsAtEdge: false });
  });

  it.each([{}, { rate: 50 }])(
    "moves to the edge as routes arrive in a running network, and sheds nothing, with %o",
    (own) => {
      const plan = planOf(TOPOLOGY, ROUTES.slice(0, 100), {
        ...own,
        switches: { [transit.name]: { capacity: Math.ceil(1.3 * transit.entries) + FIXED_FLOWS } },
      }).aggregate();
      const shed = vi.spyOn(plan.engine.switches[1].table.shed, "add");
      expect(plan.summary().fitting).toBe("none");
      replayed(plan, [...ROUTES.slice(100), ROUTES[0]], (index) => (index === ROUTES.length - 100 ? 3600 : 0));
      expect([plan.summary().fitting, plan.verify().examples, shed.mock.calls]).toEqual(["edge", [], []]);
    },
  );

  it("never puts a hole into a tunnel", () => {
    const plan = planOf(TOPOLOGY, ROUTES, { ...EDGE, capacity: 400 }).aggregate();
    const walker = Walker.of(plan);
    const holes = range(2000)
      .map((index) => firstAddress(parsePrefix(`${11 + (index % 89)}.${index % 251}.${index % 241}.0/24`)))
      .filter((address) => ROUTES.every(([own]) => !contains(own, address)));
    const ends = new Set(holes.flatMap((hole) => range(12).map((sw) => walker.follow(hole, `s${sw + 1}`).end)));
    expect([plan.summary().fitting, holes.length > 1000, [...ends]]).toEqual(["virtual", true, ["drop"]]);
  });
});

describe("the checker", () => {
  const faultsOf = (unrouted, rows) => {
    const plan = planOf("ring:switches=3", [["10.0.0.0/9", "s3"]], { unrouted });
    const loader = new TableLoader(plan.fib);
    for (const row of rows) loader.add(...row.split(" "));
    return plan.verify().examples.join();
  };
  const carrying = ["s1 10.0.0.0/8 via:s3", "s2 10.0.0.0/8 via:s3"];

  it.each([
    ["edge", ["s3 10.0.0.0/9 exit:s3"], /^$/],
    ["drop", ["s3 10.0.0.0/9 exit:s3"], /is forwarded/],
    ["edge", ["s3 10.0.0.0/8 exit:s3"], /should be dropped, but leaves/],
    ["edge", ["s3 10.0.0.0/9 exit:s3", "s3 10.128.0.0/9 via:s1"], /should be dropped, but loops/],
    ["edge", ["s3 10.0.0.0/9 exit:s3", "s1 10.128.0.0/9 tunnel:s3"], /should be dropped, but leaves/],
  ])("under %s, judges %j", (unrouted, rows, fault) => {
    expect(faultsOf(unrouted, [...carrying, ...rows])).toMatch(fault);
  });
});
