import type { HeldRoutes } from "../engine/routes/feed.js";
import type { Verdict } from "../fib/verify.js";
import { adviceFor } from "../planning/advice.js";
import { cautionsOf } from "../planning/design.js";
import { forecastsFor } from "../planning/forecasts.js";
import { loadInputs } from "../planning/inputs.js";
import type { TrafficReport } from "../planning/loads.js";
import { Plan, type PlanSummary } from "../planning/plan.js";
import { tableText } from "../planning/table-files.js";
import { sum } from "../support/arrays.js";
import { JobError } from "../support/errors.js";
import { grouped, percent, short } from "../support/format.js";
import { filesOf, type InputOptions, settingsOf } from "./options.js";
import { type Printer, summaryPrinter, writeOut } from "./out-file.js";
import { print, printJson, progress, table, warn } from "./output.js";
import { describeForecasts, describeOverflow } from "./overflow.js";

export interface PlanOptions extends InputOptions {
  readonly tables?: string;
}

export interface Timings {
  readonly loadMs: number;
  readonly aggregateMs: number;
}

export function warnOfHeld(held: readonly HeldRoutes[]): void {
  if (held.length === 0) return;
  const reasons = held.slice(0, 3).map(({ reason, routes }) => `\n  ${grouped(routes)}: ${reason}`);
  const total = grouped(sum(held.map(({ routes }) => routes)));
  const hint = "\n  To spread unknown next hops over the exits, add --spread 1.";
  const isUnknown = held.some(({ reason }) => reason.includes("next hop"));
  warn(`${total} routes are held, and in no table.${reasons.join("")}${isUnknown ? hint : ""}`);
}

/** Reads the inputs into a plan whose tables are still empty. */
export async function openPlan(options: InputOptions): Promise<Plan> {
  const settings = settingsOf(options);
  for (const caution of cautionsOf(settings)) warn(caution);
  const plan = new Plan(await loadInputs(filesOf(options), settings), settings);
  warnOfHeld(plan.feed.held());
  return plan;
}

export async function makePlan(options: InputOptions): Promise<{ plan: Plan; timings: Timings }> {
  const started = performance.now();
  const plan = await openPlan(options);
  const loaded = performance.now();
  plan.aggregate(progress);
  return {
    plan,
    timings: { loadMs: Math.round(loaded - started), aggregateMs: Math.round(performance.now() - loaded) },
  };
}

/** Says which switches are over and what would do, and fails. */
export function refuseMisfit(plan: Plan, json: boolean | undefined, timings: Timings, show: Printer = print): void {
  const summary = plan.summary();
  if (summary.fits) return;
  progress("looking for what would fit", 0);
  const advice = adviceFor(plan);
  const forecasts = forecastsFor(plan);
  const over = summary.switches.filter((own) => own.over).sort((a, b) => Number(b.over) - Number(a.over));
  const rows = over.map((own) => [own.name, grouped(own.slots ?? 0), grouped(own.over ?? 0)]);
  if (json) printJson({ ...summary, ...forecasts.at(0), fits: false, advice, forecasts, timings });
  else show(table([["Switch", "Slots needed", "Over by"], ...rows]), ...describeForecasts(forecasts));
  const headroom = percent(plan.design.headroom);
  throw new JobError(
    `${over.length} of ${summary.switches.length} tables do not fit with ${headroom} kept free. They would with ${advice.join(", or with ")}.`,
  );
}

function describePlan(summary: PlanSummary, isEdgeToFit: boolean, verdict?: Verdict): string[] {
  const { routes, switches, entries, largest, residual, fitting } = summary;
  const extra = (["slots", "virtualPrefixes"] as const).filter((key) => switches.some((own) => own[key]));
  const rows = switches.map((own) => [
    own.name,
    ...[own.ipv4, own.ipv6, own.entries].map(grouped),
    percent(own.entries / (routes || 1)),
    ...extra.map((key) => grouped(own[key] ?? 0)),
  ]);
  const stretch = verdict
    ? `; stretch is ${short(verdict.meanStretch)} on average and ${short(verdict.worstStretch)} at worst`
    : "";
  return [
    table([
      [
        "Switch",
        "IPv4",
        "IPv6",
        "Entries",
        "Of routes",
        ...extra.map((key) => (key === "slots" ? "Slots" : "Virtual prefixes")),
      ],
      ...rows,
    ]),
    "",
    `${grouped(routes)} routes on ${switches.length} switches, ${summary.algorithm}: ${grouped(entries)} entries.`,
    `The mean table is ${percent(residual)} of the routes; the largest has ${grouped(largest)} entries.`,
    ...(isEdgeToFit ? ["To fit, unrouted traffic is dropped at the edge; --unrouted drop forbids that."] : []),
    ...(fitting === "lfc" ? ["To fit, the fullest switches use LFC hops."] : []),
    ...(fitting === "overflow" ? [`To fit, ${describeOverflow(summary)}.`] : []),
    ...(summary.virtualPrefixes > 0
      ? [
          "",
          `DETOURS: fitting took ${summary.virtualPrefixes} virtual prefixes. A path costs up to ${short(summary.worstDetour)} more${stretch}.`,
        ]
      : []),
  ];
}

function describeSaving({ entries }: PlanSummary, atEdge: ReturnType<Plan["sizesAtEdge"]>): string[] {
  if (!atEdge || atEdge.entries >= entries) return [];
  const sizes = `${grouped(atEdge.entries)} entries, the largest table ${grouped(atEdge.largest)}`;
  return [`--unrouted edge would save ${percent(1 - atEdge.entries / entries)}: ${sizes}.`];
}

function describeTraffic({ busiestPrefixes }: PlanSummary, traffic: TrafficReport | undefined): string[] {
  if (!traffic?.links.length) return [];
  const { volume, unroutedVolume, meanStretch, links, shortestPathPeak } = traffic;
  const share = (load: number): string => percent(load / (volume - unroutedVolume || 1));
  const rows = links.map((own) => [`${own.from} -> ${own.to}`, share(own.load), share(own.shortestPathLoad)]);
  const popular = busiestPrefixes > 0 ? `, with the ${grouped(busiestPrefixes)} busiest prefixes on every switch` : "";
  return [
    "",
    table([["Most loaded links", "Of all traffic", "On shortest paths"], ...rows]),
    "",
    `Weighted by traffic, stretch is ${short(meanStretch)}${popular}.`,
    `On shortest paths, the most loaded link would carry ${share(shortestPathPeak)}.`,
  ];
}

export async function plan(options: PlanOptions): Promise<void> {
  const show = summaryPrinter("--tables", options.tables, options);
  const { plan, timings } = await makePlan(options);
  refuseMisfit(plan, options.json, timings, show);
  const summary = plan.summary();
  const verdict = summary.virtualPrefixes > 0 ? plan.verify() : undefined;
  if (options.tables) await writeOut(options.tables, tableText(plan));
  const [atEdge, traffic] = [plan.sizesAtEdge(), plan.traffic()];
  if (traffic?.unroutedVolume)
    warn(`${options.traffic}: no route delivers ${percent(traffic.unroutedVolume / traffic.volume)} of the volume`);
  const stretch = { meanStretch: verdict?.meanStretch, worstStretch: verdict?.worstStretch };
  if (options.json) printJson({ ...summary, ...stretch, atEdge, traffic, timings });
  else
    show(
      ...describePlan(summary, plan.engine.capacity.layout.edge, verdict),
      ...describeSaving(summary, atEdge),
      ...describeTraffic(summary, traffic),
      `Loaded in ${grouped(timings.loadMs)} ms, aggregated in ${grouped(timings.aggregateMs)} ms.`,
    );
}
