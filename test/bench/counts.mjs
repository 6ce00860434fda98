// The stages that count entries, flow-mods and stretch. They time nothing, so each is run once.
import { ok } from "node:assert";
import { formatPrefix } from "../../dist/controller/ip/text.js";
import { Plan } from "../../dist/controller/planning/plan.js";
import { Replay } from "../../dist/controller/planning/replay.js";
import { sum } from "../../dist/controller/support/arrays.js";
import { grouped, percent, short } from "../../dist/controller/support/format.js";
import { Random } from "../../dist/controller/support/random.js";
import { nsfib, quantile, report, scratchFile } from "./support.mjs";
import { flagsOf, inputsOf, named, streams, tables, usualWorkload } from "./workload.mjs";

/** They hold for our own workloads under `edge`, one update at a time. */
const TARGETS = {
  entries: { pch2015: 3_100_000, ris2010: 660_000 },
  churn: { "as1853-2002": 0.15, "as7018-2013": 0.22, "as1668-2013": 0.3 },
  stretch: { 16384: 1.12, 4096: 1.7 },
};
const ROUTES_FOR_OUTAGES = 100_000;
/** Long enough for all the tidying that follows a failure. */
const REST_SECONDS = 1500;
const target = (atMost, applies = true) => (applies && !named.table ? { atMost } : {});

export async function sizes() {
  for (const workload of tables()) {
    const inputs = await inputsOf(workload, ({ prefix }) => prefix.length > 0);
    for (const unrouted of ["drop", "edge"]) {
      const plan = new Plan(inputs, { ...workload.settings, unrouted }).aggregate();
      const [{ entries, largest, residual }, verdict] = [plan.summary(), plan.verify()];
      ok(verdict.ok, verdict.examples[0]);
      report(`Entries for ${workload.name} with no default route, ${unrouted}`, entries, {
        ...target(TARGETS.entries[workload.name], unrouted === "edge"),
        detail: `${percent(residual)}, largest ${grouped(largest)}, stretch ${short(verdict.meanStretch)} and ${short(verdict.worstStretch)} at worst`,
      });
    }
  }
}

export async function churn() {
  for (const stream of streams()) {
    for (const [unrouted, window] of [
      ["drop", 0],
      ["edge", 0],
      ["edge", 5],
    ]) {
      const flags = [...flagsOf(stream), "--updates", stream.updates, "--unrouted", unrouted, "--window", window];
      const {
        flowMods,
        worstBurst,
        windowedUnaggregatedFlowMods: plain,
        windowedUnaggregated,
      } = await nsfib("replay", ...flags);
      const applies = unrouted === "edge" && window === 0;
      report(`Flow-mods for ${stream.name}, ${unrouted}, window ${window}`, flowMods / plain, {
        ...target(TARGETS.churn[stream.name], applies),
        detail: `${grouped(flowMods)} against ${grouped(plain)}`,
      });
      report("  worst burst", worstBurst / windowedUnaggregated.worstBurst, {
        ...target(1, applies),
        detail: `${grouped(worstBurst)} against ${grouped(windowedUnaggregated.worstBurst)}`,
      });
    }
  }
}

/** Takes each link or switch down alone, from fresh tables. */
async function outages(kind) {
  const workload = usualWorkload();
  const inputs = await inputsOf(workload, (_, index) => index < ROUTES_FOR_OUTAGES);
  const { links, switches } = inputs.topology;
  const subjects =
    kind === "link"
      ? links.map((ends) => ends.map((end) => switches[end.switch].name))
      : switches.map(({ name }) => [name]);
  const runs = subjects.map((names) => {
    const plan = new Plan(inputs, workload.settings).aggregate();
    const replay = new Replay(plan);
    const summaries = [0, REST_SECONDS].map((time) => {
      replay.outage({ time, kind, isUp: false, names });
      return replay.finish();
    });
    return { names, summaries };
  });
  for (const [index, when] of ["", ", with the tidying that follows"].entries()) {
    const all = runs.map(({ names, summaries }) => ({ names, ...summaries[index] }));
    const both = (pick) => ["flowMods", "unaggregatedFlowMods"].map((key) => grouped(pick(key))).join(" against ");
    const total = (key) => sum(all.map((own) => own[key]));
    const worstOf = (own) =>
      Math.max(...own.bySwitch.map((one) => one.flowMods / (one.initialEntries + one.entries || 1)));
    const worst = all.toSorted((a, b) => worstOf(b) - worstOf(a))[0];
    const perSwitch = all.flatMap(({ bySwitch }) => bySwitch);
    report(`Flow-mods for each ${kind} of ${all.length}${when}`, total("flowMods") / total("unaggregatedFlowMods"), {
      detail: [
        `median ${both((key) => quantile(all.map((own) => own[key])))}`,
        `worst ${both((key) => Math.max(...all.map((own) => own[key])))}`,
        `most to one switch ${both((key) => Math.max(...perSwitch.map((own) => own[key])))}`,
        `${all.filter((own) => own.flowMods > own.unaggregatedFlowMods).length} above plain tables`,
      ].join("; "),
    });
    report("  most to a switch, over its entries before plus after", worstOf(worst), {
      ...target(1, kind === "link" && index === 0),
      detail: `${worst.names.join(" to ")}; ${all.filter((own) => worstOf(own) > 1).length} above 1`,
    });
  }
}

export const links = () => outages("link");
export const switches = () => outages("switch");

export async function traffic() {
  const workload = usualWorkload();
  const prefixes = [...(await inputsOf(workload)).rib.routes()].map(({ prefix }) => formatPrefix(prefix));
  const zipf = scratchFile(
    new Random(1)
      .shuffled(prefixes)
      .map((prefix, rank) => `${prefix} ${(rank + 1) ** -1.1}\n`)
      .join(""),
  );
  for (const capacity of [16_384, 4096]) {
    const flags = [...flagsOf(workload), "--max-stretch", "none", "--capacity", capacity, "--traffic", zipf];
    const plan = await nsfib("plan", ...flags).catch((error) => (error.code === 1 ? undefined : Promise.reject(error)));
    if (!plan) {
      console.log(`The table does not fit in ${grouped(capacity)} slots.`);
      continue;
    }
    const { meanStretch, links, shortestPathPeak, volume } = plan.traffic;
    report(`Stretch under synthetic Zipf traffic, ${grouped(capacity)} slots`, meanStretch, {
      ...target(TARGETS.stretch[capacity]),
      detail: [
        `unweighted ${short(plan.meanStretch ?? meanStretch)}, worst ${short(plan.worstStretch ?? Number.NaN)}`,
        `${grouped(plan.busiestPrefixes)} busiest prefixes`,
        `top link ${percent(links[0].load / volume)} against ${percent(shortestPathPeak / volume)}`,
        `${grouped(plan.timings.aggregateMs)} ms`,
      ].join("; "),
    });
  }
}
