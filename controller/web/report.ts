import type { Comparison, ComparisonReport } from "../planning/compare.js";
import { grouped, percent, short } from "../support/format.js";
import { barChart, escapeXml } from "./charts.js";

const SLASH_8 = 2 ** 24;

interface Column {
  readonly heading: string;
  text(row: Comparison): string;
  /** The title and value of its chart, if it has one. */
  readonly chart?: [title: string, value: (row: Comparison) => number];
}

/** What a row's name does not tell: a short tag, and a note. */
const REMARKS: Record<string, readonly [tag: string, note?: string]> = {
  nsfib: [
    "paper",
    "nsfib is the algorithm of Li et al.'s NS-FIB paper, after which this product is named, and not what it runs.",
  ],
  "nsfib-packed": ["paper"],
  edge: [
    "optimal",
    "edge is optimal with --unrouted edge: unrouted packets may travel, but are dropped before they leave.",
  ],
};

function titleOf({ algorithm, isDefault }: Comparison): string {
  const tag = isDefault ? "default" : REMARKS[algorithm]?.[0];
  return tag ? `${algorithm} (${tag})` : algorithm;
}

const COLUMNS: Column[] = [
  { heading: "Scheme", text: titleOf },
  { heading: "Entries", text: (row) => grouped(row.entries) },
  {
    heading: "Residual",
    text: (row) => percent(row.residual),
    chart: ["Mean table, as a share of the routes", (row) => row.residual],
  },
  { heading: "Largest", text: (row) => grouped(row.largest), chart: ["Largest table", (row) => row.largest] },
  {
    heading: "Mean stretch",
    text: (row) => short(row.meanStretch),
    chart: ["Mean stretch (bars show the part above 1)", (row) => row.meanStretch - 1],
  },
  { heading: "Worst", text: (row) => short(row.worstStretch) },
  { heading: "Extra /8s", text: (row) => (row.correctness === "weak" ? short(row.extraRoutable / SLASH_8) : "-") },
  {
    heading: "Time (ms)",
    text: (row) => grouped(row.aggregateMs),
    chart: ["Time to aggregate, in milliseconds", (row) => row.aggregateMs],
  },
];
const WEIGHTED: Column = {
  heading: "By traffic",
  text: (row) => (row.weightedStretch ? short(row.weightedStretch) : "-"),
};
const CHURN_COLUMNS: Column[] = [
  { heading: "Flow-mods", text: (row) => grouped(row.flowMods ?? 0), chart: ["Flow-mods", (row) => row.flowMods ?? 0] },
  {
    heading: "Worst burst",
    text: (row) => grouped(row.worstBurst ?? 0),
    chart: ["Most flow-mods to one switch in a second", (row) => row.worstBurst ?? 0],
  },
];
const CHECK: Column = {
  heading: "Checked",
  text: ({ verified, correctness, fits, fitting }) =>
    (verified ? correctness : "FAILED") +
    (fits ? (fitting === "none" ? "" : `, fitted by ${fitting}`) : ", over capacity"),
};

function columnsOf({ updates, schemes }: ComparisonReport): Column[] {
  const hasTraffic = schemes.some(({ weightedStretch }) => weightedStretch);
  const columns = COLUMNS.flatMap((column) => (hasTraffic && column.heading === "Worst" ? [column, WEIGHTED] : column));
  return [...columns, ...(updates === undefined ? [] : CHURN_COLUMNS), CHECK];
}

/** The headings, and then a row of text for each scheme. */
export function comparisonRows(report: ComparisonReport): string[][] {
  const columns = columnsOf(report);
  return [columns.map(({ heading }) => heading), ...report.schemes.map((row) => columns.map(({ text }) => text(row)))];
}

export function comparisonCaption(report: ComparisonReport): string {
  const { routes, switches, updates, outages, windowedUnaggregatedFlowMods = 0 } = report;
  const sizes = `${grouped(routes)} routes on ${grouped(switches)} switches.`;
  if (updates === undefined) return sizes;
  const events = `${grouped(updates)} updates${outages ? ` and ${grouped(outages)} link and switch events` : ""}`;
  const burst = `a worst burst of ${grouped(report.windowedUnaggregatedWorstBurst ?? 0)}`;
  return `${sizes} ${events}, for which plain tables with the same window need ${grouped(windowedUnaggregatedFlowMods)} flow-mods, with ${burst}.`;
}

export function comparisonNotes({ schemes, updates }: ComparisonReport): string[] {
  return [
    ...(updates === undefined
      ? []
      : ["Sizes and stretch are those of the first tables. The check covers the last too."]),
    "Every address was followed from every switch. Strong: each leaves by its exit or, if it is unrouted, not at all.",
    'Weak: some unrouted ones may leave or loop, and "Extra /8s" is how many the mean switch forwards.',
    ...schemes.flatMap(({ algorithm }) => REMARKS[algorithm]?.[1] ?? []),
  ];
}

/** On a narrow screen each row of the table becomes a card, whose figures carry their own headings. */
const STYLE = `body{font:15px/1.5 system-ui,sans-serif;color:#1e293b;max-width:1160px;margin:2rem auto;padding:0 1rem}
table{border-collapse:collapse;width:100%;font-variant-numeric:tabular-nums;margin:1.5rem 0}
th,td{padding:.4rem .6rem;border-bottom:1px solid #e2e8f0;text-align:right}tr>:first-child{text-align:left}
.charts{display:grid;grid-template-columns:repeat(auto-fill,minmax(min(100%,20rem),1fr));gap:1.5rem 3rem}
figure{margin:0}figcaption{font-weight:600}svg{overflow:visible}code,li{overflow-wrap:anywhere}small{color:#475569}
@media(max-width:1159px){
thead{display:none}table,tbody{display:block}
tr{display:grid;grid-template-columns:repeat(auto-fill,minmax(6.5rem,1fr));padding:.5rem 0;border-bottom:1px solid #e2e8f0}
td{padding:.1rem .4rem .1rem 0;border:0;text-align:left}td:first-child{grid-column:1/-1;font-weight:600}
td+td::before{content:attr(data-heading);display:block;font-size:12px;color:#475569}}`;

/** One page that needs no other file. `command` is shown as how it was made. */
export function comparisonPage(report: ComparisonReport, command: string): string {
  const [headings, ...rows] = comparisonRows(report);
  const cells = (tag: string, texts: string[]): string =>
    `<tr>${texts.map((text, column) => `<${tag} data-heading="${escapeXml(headings[column])}">${escapeXml(text)}</${tag}>`).join("")}</tr>`;
  const charts = columnsOf(report).flatMap(({ chart, text }) =>
    chart
      ? barChart(
          chart[0],
          report.schemes.map((row) => ({ name: titleOf(row), value: chart[1](row), text: text(row) })),
        )
      : [],
  );
  const faults = report.schemes.flatMap(({ algorithm, faults }) =>
    faults.map((fault) => `<li>${escapeXml(`${algorithm}: ${fault}`)}</li>`),
  );
  return `<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>FIB aggregation schemes compared</title><link rel="icon" href="data:,"><style>${STYLE}</style>
<h1>FIB aggregation schemes compared</h1>
<p>${comparisonCaption(report)}<br><code>${escapeXml(command)}</code></p>
<table><thead>${cells("th", headings)}</thead><tbody>${rows.map((row) => cells("td", row)).join("\n")}</tbody></table>
${comparisonNotes(report)
  .map((note) => `<p>${escapeXml(note)}</p>`)
  .join("")}
${faults.length > 0 ? `<ul>${faults.join("")}</ul>` : ""}
<div class="charts">${charts.join("")}</div>
<p><small>Stretch is path cost over shortest cost.</small></p>
</html>
`;
}
