import { type Separator, separatorsIn, splitFields } from "../../../support/fields.js";
import { NUMBER } from "../../maps/attributes.js";
import type { Line } from "../format.js";

export interface Layout {
  readonly separator: Separator;
  readonly width: number;
}

const SAMPLE_LINES = 200;

export const isNumber = (text: string): boolean => NUMBER.test(text);

/** A line's fields, or none if it cannot be split this way. */
export function fieldsOf({ text }: Line, separator: Separator): string[] {
  try {
    return splitFields(text, separator);
  } catch {
    return [];
  }
}

/** Whether fields are two switches and, if the table is wide enough, a cost. */
export function isEdge(fields: readonly string[], width: number): boolean {
  return fields.length === width && (width === 2 || (width === 3 && isNumber(fields[2])));
}

/** How well a way of splitting explains a line. */
function likelihood(fields: readonly string[]): number {
  if (isEdge(fields, fields.length)) return fields.length;
  if (fields.length < 2) return 0;
  return fields.length > 3 && fields.some(isNumber) ? 2.5 : 0.25;
}

/** The separator and width that explain the most lines. Rocketfuel names hold commas, so no guess is safe. */
function likeliestLayout(sample: readonly Line[]): Layout {
  let best = { separator: " " as Separator, width: 2, score: 0 };
  for (const separator of separatorsIn(sample.map(({ text }) => text).join(""))) {
    const scores = new Map<number, number>();
    for (const fields of sample.map((line) => fieldsOf(line, separator))) {
      scores.set(fields.length, (scores.get(fields.length) ?? 0) + likelihood(fields));
    }
    for (const [width, score] of scores) {
      if (score > best.score || (score === best.score && width === 3 && best.width === 2))
        best = { separator, width, score };
    }
  }
  return best;
}

/** Whether some switch stands in both of the first two columns, as it does in most networks. */
function isChained(rows: readonly string[][]): boolean {
  const sources = new Set(rows.map(([source]) => source));
  return rows.some(([, target]) => sources.has(target));
}

/** The table that a mark makes of the lines, unless there are signs that spaces separate them after all. */
function markedLayout(sample: readonly Line[], separator: Separator): Layout | undefined {
  const all = sample.map((line) => fieldsOf(line, separator));
  const widths = all.map(({ length }) => length).sort((a, b) => a - b);
  const width = widths[widths.length >> 1];
  const rows = all.filter((row) => row.length === width);
  const spaced = sample.map((line) => fieldsOf(line, " "));
  const spacedEdges = spaced.filter((row) => isEdge(row, 3));
  // A title or a damaged row does not change how the rest are split.
  if (width < 2 || 2 * rows.length <= all.length || spacedEdges.length > rows.length) return undefined;
  // As in `a b 1,5`, or where a tab sets off only the cost.
  const endsInCost =
    (separator === "," || spacedEdges.length > 0) && rows.every((row) => !isNumber(row[0]) && isNumber(row[width - 1]));
  // As in `Rome,IT Oslo,NO 5`.
  const isInNames = spaced.every((row) => row.slice(0, 2).every((name) => name.split(separator).length === 2));
  const isRocketfuel = separator === "," && sample.some(({ text }) => /,\+\p{L}/u.test(text));
  const isSpaced = endsInCost || isInNames || isRocketfuel || (isChained(spaced) && !isChained(rows));
  return isSpaced ? undefined : { separator, width };
}

/** A mark that makes a table wins over spaces, which would also make one of `Router 1,Router 2`. */
export function layoutOf(lines: readonly Line[]): Layout {
  const sample = lines.slice(0, SAMPLE_LINES);
  const likeliest = likeliestLayout(sample);
  if (likeliest.separator !== " ") return likeliest;
  const marks = separatorsIn(sample.map(({ text }) => text).join("")).filter((mark) => mark !== " ");
  return marks.map((mark) => markedLayout(sample, mark)).find(Boolean) ?? likeliest;
}
