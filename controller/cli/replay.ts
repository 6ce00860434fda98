import { pathsOf } from "../planning/inputs.js";
import { ASSUMED_RATE, type ReplaySummary, replayFile } from "../planning/replay.js";
import { tableText } from "../planning/table-files.js";
import { minBy } from "../support/arrays.js";
import { JobError } from "../support/errors.js";
import { grouped, short } from "../support/format.js";
import { checkPipes } from "../support/streams.js";
import { summaryPrinter, writeOut } from "./out-file.js";
import { printJson, progress, table, warn } from "./output.js";
import { describeOverflow } from "./overflow.js";
import { makePlan, type PlanOptions, refuseMisfit, warnOfHeld } from "./plan.js";

export interface ReplayOptions extends PlanOptions {
  readonly updates: string;
  readonly api?: string;
  readonly speed: number;
}

const ROWS_OVER_TIME = 10;

function describeReplay(summary: ReplaySummary, limit: number | undefined): string[] {
  const rate = limit ?? ASSUMED_RATE;
  const { timeline, flowMods, unaggregatedFlowMods, windowedUnaggregatedFlowMods: windowed } = summary;
  const { lossSeconds, lostTrafficSeconds = 0 } = summary;
  const every = Math.ceil(timeline.length / ROWS_OVER_TIME);
  const samples = timeline.filter((_, index) => index % every === 0 || index === timeline.length - 1);
  const outages =
    summary.outages > 0
      ? `, ${grouped(summary.outages)} ${summary.lossSeconds === undefined ? "link and switch events" : "failures and returns"}`
      : "";
  const figures = [summary, summary.windowedUnaggregated, summary.unaggregated];
  const most = minBy(summary.bySwitch, (own) => -own.flowMods) ?? summary.bySwitch[0];
  return [
    table([
      ["Second", "Entries", "Largest", "Flow-mods", "Unaggregated"],
      ...samples.map((sample) =>
        [sample.time, sample.entries, sample.largest, sample.flowMods, sample.unaggregatedFlowMods].map(grouped),
      ),
    ]),
    "",
    table([
      [`${grouped(summary.updates)} updates${outages}`, "nsfib", "Plain, same window", "Plain, one by one"],
      ["Flow-mods", ...[flowMods, windowed, unaggregatedFlowMods].map(grouped)],
      ["Worst burst, one switch in a second", ...figures.map((own) => grouped(own.worstBurst))],
      [`Seconds to converge at ${grouped(rate)} a second`, ...figures.map((own) => short(own.convergenceSeconds))],
    ]),
    "",
    ...(windowed > 0
      ? [`That is ${short(flowMods / windowed)} of the flow-mods of plain shortest-path tables with the same window.`]
      : []),
    ...(lossSeconds === undefined
      ? []
      : [
          `While exits failed and returned, some traffic was lost for ${short(lossSeconds)} s. That equals losing all of it for ${short(lostTrafficSeconds)} s.`,
        ]),
    ...(limit
      ? [
          "Plain tables are charged as if they had no rate, and so cancel nothing. For a like comparison leave out --rate.",
        ]
      : []),
    `${most.name} was sent the most: ${grouped(most.flowMods)}, for a table of ${grouped(most.initialEntries)} entries before and ${grouped(most.entries)} after.`,
  ];
}

export async function replay(options: ReplayOptions): Promise<void> {
  const show = summaryPrinter("--tables", options.tables, options);
  await checkPipes([...pathsOf(options), options.updates]);
  const { plan, timings } = await makePlan(options);
  refuseMisfit(plan, options.json, timings, show);
  const heldBefore = JSON.stringify(plan.feed.held());
  const started = performance.now();
  const summary = await replayFile(plan, options.updates, { warn, progress });
  const replayMs = Math.round(performance.now() - started);
  if (JSON.stringify(plan.feed.held()) !== heldBefore) warnOfHeld(plan.feed.held());
  if (options.tables) await writeOut(options.tables, tableText(plan));
  const atEnd = plan.summary();
  const overflow = atEnd.fitting === "overflow" ? [`In the end, ${describeOverflow(atEnd)}.`] : [];
  if (options.json) printJson({ ...atEnd, ...summary, timings: { ...timings, replayMs } });
  else show(...describeReplay(summary, typeof options.rate === "number" ? options.rate : undefined), ...overflow);
  if (!atEnd.fits && summary.shedBlocks === 0) warn("in the end no layout fits with the headroom kept free");
  if (summary.shedBlocks > 0)
    throw new JobError(`the routes outgrew the capacity, and ${summary.shedBlocks} blocks are dropped`);
}
