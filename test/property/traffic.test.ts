import { describe, expect, it } from "vitest";
import { firstAddress } from "../../controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { OfflineDriver } from "../../controller/planning/offline.js";
import { Plan } from "../../controller/planning/plan.js";
import { loadTraffic } from "../../controller/planning/traffic-file.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range, sum } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { finish } from "../../controller/support/work.js";
import { scratch } from "../support/machine.js";
import { nsfib, nsfibJson } from "../support/processes.js";
import { planOf, Walker, zipfTraffic } from "../support/tables.js";

const { write } = scratch();
const TOPOLOGY = "waxman:switches=16,links=2";
const ROUTES = new SyntheticTable(8000, ["s1", "s4", "s7", "s9", "s12"], 1).routes.map((own) => [own.prefix, own.exit]);
const PREFIXES = ROUTES.map(([prefix]) => prefix);
const SMALL = { capacity: 600, unrouted: "edge" };

const planned = (traffic, settings = SMALL, routes = ROUTES) =>
  new Plan({ ...planOf(TOPOLOGY, routes).inputs, traffic }, settings).aggregate();
const stretchUnder = (plan, traffic) => Object.assign(plan, { inputs: { traffic } }).traffic().meanStretch;

describe("fitting by traffic", () => {
  const traffic = zipfTraffic(PREFIXES);

  it("takes well over half off the weighted detours, and keeps the busiest prefixes out of tunnels", () => {
    const [blind, knowing] = [planned([]), planned(traffic)];
    expect([knowing.summary().fits, knowing.verify().examples]).toEqual([true, []]);
    expect(stretchUnder(knowing, traffic) - 1).toBeLessThan(0.4 * (stretchUnder(blind, traffic) - 1));
    const walker = Walker.of(knowing);
    for (const { prefix } of traffic.slice(0, 10))
      for (const sw of range(16)) expect(walker.follow(firstAddress(prefix), `s${sw + 1}`).end).toMatch(/^exit:/);
  });

  it("holds a share near its own exits", () => {
    // Each half of the addresses has a pair of exits at its own end of a long grid, and no prefix stands out.
    const routes = range(4096).map((index) => [
      parsePrefix(`10.${index >> 4}.${(index & 15) << 4}.0/20`),
      [
        ["s1", "s9"],
        ["s8", "s16"],
      ][index >> 11][index % 2],
    ]);
    const even = routes.map(([prefix]) => ({ prefix, volume: 1 }));
    const [blind, knowing] = [[], even].map((own) =>
      new Plan({ ...planOf("grid:rows=2,columns=8", routes).inputs, traffic: own }, { capacity: 420 }).aggregate(),
    );
    expect(stretchUnder(knowing, even) - 1).toBeLessThan(0.5 * (stretchUnder(blind, even) - 1));
  });

  it("keeps a bound on detours", () => {
    const maxDetour = Math.ceil(planned([], { ...SMALL, capacity: 1500 }).summary().worstDetour);
    const plan = planned(traffic, { ...SMALL, capacity: 1500, maxDetour });
    expect([plan.summary().fits, plan.summary().busiestPrefixes > 0, plan.verify().examples]).toEqual([true, true, []]);
  });

  it("sits still through shifts where moving would gain next to nothing", () => {
    const plan = planned(traffic, { unrouted: "edge", switches: { s1: { capacity: 600 } } });
    const driver = new OfflineDriver(plan.engine);
    for (const seed of range(5)) {
      driver.notify({ type: "traffic", traffic: zipfTraffic(PREFIXES, seed + 2) });
      do finish(driver.runNext());
      while (!plan.engine.isSettled);
    }
    expect([plan.summary().fitting, sum(driver.sent)]).toEqual(["virtual", 0]);
  });

  it("keeps no more classes after many shifts than after a few", () => {
    const plan = planned(traffic);
    const driver = new OfflineDriver(plan.engine);
    const counts = range(24).map((seed) => {
      driver.notify({ type: "traffic", traffic: zipfTraffic(PREFIXES, seed + 2) });
      do finish(driver.runNext());
      while (!plan.engine.isSettled);
      return plan.fib.classes.all.length;
    });
    expect(counts[23]).toBeLessThan(1.4 * counts[3]);
    expect(plan.verify().examples).toEqual([]);
  });

  it("follows a real shift without shedding, and sits still through noise and through prefixes that trade places", () => {
    const plan = planned(traffic);
    const driver = new OfflineDriver(plan.engine);
    const sentFor = (own) => {
      const [before, until] = [sum(driver.sent), driver.now + 60];
      driver.notify({ type: "traffic", traffic: own.toSorted((a, b) => b.volume - a.volume) });
      finish(driver.run());
      while (driver.now < until) {
        finish(driver.runNext());
        expect(plan.engine.switches.some(({ table }) => table.isDropping)).toBe(false);
      }
      return sum(driver.sent) - before;
    };
    const random = new Random(1);
    const noisy = (own) =>
      own.map(({ prefix, volume }) => ({ prefix, volume: volume * (0.4 + 1.2 * random.fraction()) }));
    expect(range(20).map(() => sentFor(noisy(traffic)))).toEqual(range(20).fill(0));

    const shifted = zipfTraffic(PREFIXES, 2);
    const before = stretchUnder(plan, shifted);
    expect(sentFor(shifted)).toBeGreaterThan(0);
    expect(stretchUnder(plan, shifted) - 1).toBeLessThan(0.5 * (before - 1));
    expect(plan.verify().examples).toEqual([]);
    range(15).forEach(() => void sentFor(shifted));
    expect(range(20).map(() => sentFor(noisy(shifted)))).toEqual(range(20).fill(0));
  });
});

describe("the report", () => {
  it("gives the stretch and the loads of a triangle", async () => {
    // For one entry, a sends both halves to b. So the half for c costs 1 + 2 where the direct link costs 2.5.
    const inputs = [
      ...["--topology", write("a b 1\nb c 2\na c 2.5\n"), "--routes", write("0.0.0.0/1 b\n128.0.0.0/1 c\n")],
      ...["--traffic", write("0.0.0.0/1 30\n128.0.0.0/2 40\n192.0.2.0/24 20\n2001:db8::/32 10\n")],
    ];
    const { traffic } = await nsfibJson("plan", ...inputs);
    expect(traffic).toMatchObject({ volume: 100, unroutedVolume: 10, shortestPathPeak: 20 });
    expect(traffic.meanStretch).toBeCloseTo((30 * 1 + 60 * ((3 / 2.5 + 1) / 2)) / 90, 9);
    expect(traffic.links.slice(0, 2)).toEqual([
      { from: "b", to: "c", load: 40, shortestPathLoad: 20 },
      { from: "a", to: "b", load: 30, shortestPathLoad: 10 },
    ]);
    const { stdout, stderr } = await nsfib("plan", ...inputs);
    expect(stdout).toMatch(/b -> c +44\.4% +22\.2%[\s\S]*stretch is 1\.067/);
    expect(stderr).toMatch(/no route delivers 10\.0% of the volume/);
  });

  it("counts the way through a tunnel", () => {
    const traffic = zipfTraffic(PREFIXES.filter(({ length }) => length === 24)).slice(0, 200);
    const plan = Object.assign(planned([]), { inputs: { traffic } });
    const { graph } = plan.engine;
    const walker = Walker.of(plan);
    const number = (name) => Number(name.split("s").at(-1)) - 1;
    const stretches = traffic.map(({ prefix, volume }) => {
      const ratios = range(16).flatMap((sw) => {
        const { path, end } = walker.follow(firstAddress(prefix), `s${sw + 1}`);
        const toExit = graph.distancesTo(number(end));
        const cost = sum(path.slice(1).map((name, index) => graph.cost(number(path[index]), number(name))));
        return toExit[sw] === 0 ? [] : (cost + toExit[number(path.at(-1))]) / toExit[sw];
      });
      return (volume * sum(ratios)) / ratios.length;
    });
    expect(plan.traffic().meanStretch).toBeCloseTo(sum(stretches) / sum(traffic.map(({ volume }) => volume)), 9);
    expect(plan.traffic().meanStretch).toBeGreaterThan(1.2);
  });
});

describe("a traffic file", () => {
  const read = async (text) =>
    (await loadTraffic(write(text))).map((own) => `${formatPrefix(own.prefix)} ${own.volume}`);

  it.each([
    "10.0.0.0/8 1.5\n2001:db8::/32 2e3\n",
    "# bytes\n10.0.0.0/8,1.5\r\n\r\n2001:db8::/32,2000",
    'Bytes;AS;Prefix\n1,5;1;"10.0.0.0/8"\n2000;2;2001:db8::/32\n',
    "prefix\tpackets\tbytes\n10.0.0.0/8\t9\t1.5\n2001:db8::/32\t1\t2000\n",
  ])("is read from %j", async (text) => {
    expect(await read(text)).toEqual(["2001:db8::/32 2000", "10.0.0.0/8 1.5"]);
  });

  it.each([
    ["10.0.0.0/8 1\n11.0.0.0/8 -1\n", /:2: "-1" is not a volume/],
    ["10.0.0.0/8;1.500\n", /:1: "1.500" may be a decimal or a thousand/],
    ["10.0.0.0/8 1,500\n", /:1: "1,500" may be a decimal or a thousand/],
    ["10.0.0.0/8 1e999\n", /:1: "1e999" is not a volume/],
    ["10.0.0.0/8 1 GB\n", /:1: there are 3 fields where 2 are expected/],
    ["10.0.0.0/8\n", /:1: .* is not a demand/],
    ["10.0.0.0/33 1\n", /:1: .*33/],
    ["prefix,pps,bps\n10.0.0.0/8,1,2\n", /:1: several columns could be meant/],
    ["prefix volume\n", /no prefix has any volume/],
  ])("%j is refused", async (text, cause) => {
    await expect(read(text)).rejects.toThrow(cause);
  });
});
