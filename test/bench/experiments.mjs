// The experiments of the NS-FIB paper, and capacity against stretch. Prints the figures and redraws docs/images.
import { writeFileSync } from "node:fs";
import { table } from "../../dist/controller/cli/output.js";
import { parsePrefix } from "../../dist/controller/ip/text.js";
import { Plan } from "../../dist/controller/planning/plan.js";
import { Rib } from "../../dist/controller/routes/rib.js";
import { plainAttributes, STATIC_SOURCE } from "../../dist/controller/routes/route.js";
import { sum } from "../../dist/controller/support/arrays.js";
import { Random } from "../../dist/controller/support/random.js";
import { finish } from "../../dist/controller/support/work.js";
import { loadTopology } from "../../dist/controller/topology/files.js";
import { Graph } from "../../dist/controller/topology/graph.js";
import { lineChart } from "../../dist/controller/web/charts.js";
import { linesOf, nsfib, placed, rocketfuel } from "./support.mjs";

const SAMPLED_SWITCHES = 12;
const [PCH_2015, RIS_2010] = ["pch2015", "ris2010"].map((name) =>
  linesOf(`data/workloads/${name}.routes.gz`)
    .map((line) => line.split(" "))
    .map(([prefix, exit]) => [parsePrefix(prefix), Number(exit)]),
);
const SCHEMES = {
  "level 1": { algorithm: "level1" },
  "nsfib, DSC": { algorithm: "nsfib" },
  "packed, DSC": { algorithm: "nsfib-packed" },
  "optimal, DSC": { algorithm: "optimal" },
  "nsfib, LFC": { algorithm: "nsfib", nextHops: "shortest", isLfcAlone: true },
};
const { "level 1": _, "packed, DSC": __, ...WITH_SETS } = SCHEMES;

/** The mean table as a percentage of the routes. As in the paper, an LFC switch stands among shortest-path switches. */
async function residual({ topology: source, routes = PCH_2015, popularShare = 0, isLfcAlone, ...settings }) {
  const topology = await loadTopology(source);
  const random = new Random(1);
  const [mainland] = Graph.of(topology).islands();
  const exits = random
    .shuffled(mainland)
    .slice(0, 37)
    .map((at) => plainAttributes(topology.switches[at].name));
  const sample = random.shuffled(mainland).slice(0, SAMPLED_SWITCHES);
  const rib = new Rib();
  for (const [prefix, exit] of routes) rib.announce(prefix, STATIC_SOURCE, 0, exits[exit]);
  const popular = routes.filter(() => random.fraction() < popularShare).map(([prefix]) => prefix);
  const { fib, engine, routing } = new Plan(
    { topology, rib, popular },
    { maxStretch: "none", pinPopular: true, ...settings },
  );
  for (const group of isLfcAlone ? sample.map((at) => [at]) : [sample]) {
    if (isLfcAlone) finish(fib.classes.reroute({ ...routing, rules: { ...routing.rules, lfcFirst: group } }));
    finish(engine.policy.fill(group.map((at) => engine.switches[at].table)));
  }
  return (100 * sum(sample.map((at) => fib.entryCount(at)))) / sample.length / fib.routes;
}

function show(name, chart) {
  const rows = chart.series.map((own) => [own.name, ...own.values.map((value) => value.toFixed(2))]);
  console.log(`${chart.title}\n${table([[chart.xTitle, ...chart.xs], ...rows])}\n`);
  writeFileSync(`docs/images/${name}.svg`, lineChart(chart));
}

async function experiment(name, title, xTitle, xs, schemes, setupFor) {
  const series = [];
  for (const [scheme, settings] of Object.entries(schemes)) {
    const values = [];
    for (const x of xs) values.push(await residual({ ...settings, ...setupFor(x) }));
    series.push({ name: scheme, values });
  }
  show(name, { title, xTitle, xs: xs.map(String), series, unit: "%" });
}

const waxman = (switches, links = 5) => `waxman:switches=${switches},links=${links}`;
const MAPS = [1221, 1239, 1755, 3257, 3967, 6461];
await experiment("size", "Residual by topology size", "Switches", [100, 400, 700, 1000, 1400], SCHEMES, (switches) => ({
  topology: waxman(switches),
}));
await experiment("degree", "Residual by degree", "Mean degree", [4, 10, 16, 22, 30], SCHEMES, (degree) => ({
  topology: waxman(100, degree / 2),
}));
await experiment("fixnum", "Residual by FixNum", "Most hops a prefix", [1, 2, 3, 4, 6, 10], WITH_SETS, (maxHops) => ({
  topology: waxman(100),
  maxHops,
}));
await experiment(
  "weight",
  "Residual by the weight bound D",
  "D",
  [0, 0.1, 0.35, 1, 3, Infinity],
  WITH_SETS,
  (maxHopWeight) => ({ topology: waxman(1000, 4), maxHopWeight }),
);
await experiment(
  "popular",
  "Residual by popular prefixes",
  "Percent on shortest paths",
  [0, 1, 5, 10, 20],
  WITH_SETS,
  (percent) => ({ topology: waxman(400), popularShare: percent / 100 }),
);
await experiment("rocketfuel", "Residual on the Rocketfuel maps", "AS", MAPS, SCHEMES, (as) => ({
  topology: rocketfuel(as),
}));
await experiment("no-default", "The same for a table with no default route", "AS", MAPS, SCHEMES, (as) => ({
  topology: rocketfuel(as),
  routes: RIS_2010,
}));

const CAPACITIES = [4096, 8192, 16_384, 32_768, 65_536];
const inputs = ["--topology", rocketfuel(3967), "--routes", placed(3967, "pch2015.routes"), "--max-stretch", "none"];
const plans = [];
for (const capacity of CAPACITIES) plans.push(await nsfib("plan", ...inputs, "--capacity", capacity));
for (const [name, title, key] of [
  ["mean-stretch", "Mean stretch", "meanStretch"],
  ["worst-stretch", "Worst stretch", "worstStretch"],
  ["detour", "Longest detour", "worstDetour"],
]) {
  show(name, {
    title: `${title} by capacity`,
    xTitle: "Slots a switch",
    xs: CAPACITIES.map(String),
    series: [{ name: title, values: plans.map((plan) => plan[key]) }],
  });
}
