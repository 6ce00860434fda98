/** Charts as plain SVG text, for reports that must open anywhere with no script. */

const PALETTE = ["#2563eb", "#d97706", "#059669", "#dc2626", "#7c3aed", "#0891b2", "#64748b"];
const WIDTH = 560;
const INK = "#1e293b";
const RULE = "#e2e8f0";

export function escapeXml(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

function label(x: number, y: number, text: string, attributes = ""): string {
  return `<text x="${x.toFixed(1)}" y="${y.toFixed(1)}" ${attributes}>${escapeXml(text)}</text>`;
}

function frame(title: string, height: number, parts: string[]): string {
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${height}" width="${WIDTH}" role="img" font-family="system-ui, sans-serif" font-size="12" fill="${INK}">`,
    `<title>${escapeXml(title)}</title><rect width="100%" height="100%" fill="#fff"/>`,
    label(12, 22, title, 'font-size="14" font-weight="600"'),
    ...parts,
    "</svg>\n",
  ].join("\n");
}

/** A figure for a web page. It takes the width that it is given, and its text keeps its size. */
export function barChart(title: string, bars: readonly { name: string; value: number; text: string }[]): string {
  const pitch = 28;
  const longest = Math.max(Number.MIN_VALUE, ...bars.map(({ value }) => value));
  const parts = bars.flatMap(({ name, value, text }, index) => {
    const [y, width] = [14 + index * pitch, (100 * Math.max(0, value)) / longest];
    return [
      label(0, y, name),
      `<text x="100%" y="${y}" text-anchor="end">${escapeXml(text)}</text>`,
      `<rect y="${y + 4}" width="100%" height="7" rx="2" fill="${RULE}"/>`,
      `<rect y="${y + 4}" width="${width.toFixed(1)}%" height="7" rx="2" fill="${PALETTE[0]}"/>`,
    ];
  });
  const svg = `<svg width="100%" height="${bars.length * pitch}" font-size="12" fill="${INK}">${parts.join("\n")}</svg>`;
  return `<figure><figcaption>${escapeXml(title)}</figcaption>${svg}</figure>\n`;
}

export interface LineChart {
  readonly title: string;
  readonly xTitle: string;
  /** Drawn evenly spaced. */
  readonly xs: readonly string[];
  readonly series: readonly { name: string; values: readonly number[] }[];
  readonly unit?: string;
}

export function lineChart({ title, xTitle, xs, series, unit = "" }: LineChart): string {
  const [left, right, top, bottom] = [56, WIDTH - 150, 44, 250];
  const highest = Math.max(1e-9, ...series.flatMap(({ values }) => values));
  const magnitude = 10 ** Math.floor(Math.log10(highest / 5));
  const step = magnitude * ([1, 2, 5].find((factor) => factor * magnitude * 5 >= highest) ?? 10);
  const steps = Math.ceil(highest / step);
  const x = (index: number): number => left + ((right - left) * (index + 0.5)) / xs.length;
  const y = (value: number): number => bottom - ((bottom - top) * value) / (steps * step);
  const rules = Array.from({ length: steps + 1 }, (_, index) => index * step).flatMap((value) => [
    `<path d="M${left} ${y(value).toFixed(1)}H${right}" stroke="${RULE}"/>`,
    label(left - 6, y(value) + 4, `${Number(value.toPrecision(6))}${unit}`, 'text-anchor="end"'),
  ]);
  const lines = series.flatMap(({ name, values }, index) => {
    const colour = PALETTE[index % PALETTE.length];
    const points = values.map((value, at) => [x(at).toFixed(1), y(value).toFixed(1)]);
    return [
      `<polyline points="${points.join(" ")}" fill="none" stroke="${colour}" stroke-width="2"/>`,
      ...points.map(([cx, cy]) => `<circle cx="${cx}" cy="${cy}" r="3" fill="${colour}"/>`),
      `<rect x="${right + 14}" y="${top + 20 * index}" width="10" height="10" fill="${colour}"/>`,
      label(right + 30, top + 20 * index + 9, name),
    ];
  });
  const ticks = xs.map((text, index) => label(x(index), bottom + 18, text, 'text-anchor="middle"'));
  return frame(title, bottom + 48, [
    ...rules,
    ...lines,
    ...ticks,
    label((left + right) / 2, bottom + 38, xTitle, 'text-anchor="middle"'),
  ]);
}
