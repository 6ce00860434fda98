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
export function layoutOf(lines: readonly Line[]): Layout {
  const sample = lines.slice(0, SAMPLE_LINES);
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
