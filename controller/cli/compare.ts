import { schemeNamed } from "../fib/schemes/index.js";
import { type ComparisonReport, compareSchemes, EDGE_ROW, ROW_NAMES } from "../planning/compare.js";
import { pathsOf } from "../planning/inputs.js";
import { JobError } from "../support/errors.js";
import { csvRow } from "../support/fields.js";
import { grouped } from "../support/format.js";
import { allowRereading, checkPipes } from "../support/streams.js";
import { comparisonCaption, comparisonNotes, comparisonPage, comparisonRows } from "../web/report.js";
import { filesOf, type InputOptions, settingsOf } from "./options.js";
import { summaryPrinter, writeOut } from "./out-file.js";
import { print, printJson, table, warn } from "./output.js";

interface CompareOptions extends InputOptions {
  readonly algorithms?: string;
  readonly updates?: string;
  readonly html?: string;
  readonly csv?: boolean;
}

function csvLines({ schemes }: ComparisonReport): string[] {
  const rows = schemes.map((row) => ({
    ...row,
    fits: String(row.fits),
    verified: String(row.verified),
    faults: row.faults.join("; "),
    isDefault: String(row.isDefault),
  }));
  return [csvRow(Object.keys(rows[0])), ...rows.map((row) => csvRow(Object.values(row)))];
}

export async function compare(options: CompareOptions): Promise<void> {
  const show = summaryPrinter("--html", options.html, options);
  const named = options.algorithms?.split(",").map((name) => name.trim());
  const algorithms = named?.map((name) => (name === EDGE_ROW ? name : schemeNamed(name).name)) ?? ROW_NAMES;
  await checkPipes([...pathsOf(options), options.updates]);
  // Each scheme replays the updates onto routes of its own.
  if (options.updates && algorithms.length > 1) allowRereading([...(options.routes ?? []), options.updates]);
  const report = await compareSchemes(filesOf(options), settingsOf(options), algorithms, options.updates);
  if (report.heldRoutes > 0)
    warn(
      `${grouped(report.heldRoutes)} routes have no exit in the topology and are left out; --spread 1 spreads them over the exits`,
    );
  if (options.html)
    await writeOut(options.html, [comparisonPage(report, ["nsfib", ...process.argv.slice(2)].join(" "))]);
  if (options.json) printJson(report);
  else if (options.csv) print(...csvLines(report));
  else show(table(comparisonRows(report)), "", comparisonCaption(report), ...comparisonNotes(report));
  const faults = report.schemes.flatMap(({ algorithm, faults }) => faults.map((fault) => `\n  ${algorithm}: ${fault}`));
  if (faults.length > 0) throw new JobError(`the all-address check failed:${faults.join("")}`);
}
