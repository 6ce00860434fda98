import { headingKey, type Separator, separatorsIn } from "../../../support/fields.js";
import { linkRole } from "../../maps/roles.js";
import type { Line } from "../format.js";
import { fieldsOf, isNumber, type Layout } from "./layout.js";

export interface Header {
  /** Its place among the lines. */
  readonly at: number;
  readonly separator: Separator;
  readonly headings: readonly string[];
  /** The columns of the two switches. */
  readonly ends: readonly [number, number];
}

export const MOST_TITLE_LINES = 5;

const THING = "node|switch|router|device|site|host|pop|city|location|vertex|endpoint|point|end|side|asn?";
const NOUNS = `(${THING}|name|id){0,2}`;
/** For each end of a link, its headings from the surest to the least sure. */
const END_HEADINGS = [
  ["from|source|src|node1|switch1", "from|source|src|origin|start|local|left|first|von|quelle|origen|a|u|1"],
  [
    "to|target|destination|dst|node2|switch2",
    "to|target|destination|dest|dst|end|remote|neighbou?r|peer|right|second|nach|ziel|destino|b|z|v|2",
  ],
].map(([sure, likely]) => [new RegExp(`^(${sure})$`), new RegExp(`^${NOUNS}(${likely})${NOUNS}$`)]);
END_HEADINGS[0].push(new RegExp(`^(${THING})(name|id)?$`));

function endsOf(headings: readonly string[]): [number, number] | undefined {
  const keys = headings.map((heading) => (isNumber(heading) ? "" : headingKey(heading)));
  const column = (patterns: RegExp[], taken?: number): number | undefined =>
    patterns.map((pattern) => keys.findIndex((key, at) => at !== taken && pattern.test(key))).find((at) => at >= 0);
  const from = column(END_HEADINGS[0]);
  const to = column(END_HEADINGS[1], from);
  return from === undefined || to === undefined ? undefined : [from, to];
}

/** Where spaces separate the columns, they may also stand inside a heading: `Node A  Node B  OSPF cost`. */
function headingsOf(line: Line, separator: Separator, width: number): string[] {
  const fields = fieldsOf(line, separator);
  if (separator !== " " || fields.length <= width) return fields;
  const spaced = [/\s{2,}/, /\s+(?![ABZ12]\b|[([]|(?:cost|metric|weight)\b(?<=(?:ospf|is-?is|igp|link) \w+))/i];
  return spaced.map((gap) => line.text.trim().split(gap)).find(({ length }) => length === width) ?? fields;
}

/** What a name shares with the rest of its series: `Node A`, `node1` and `node7` are all "node". */
function stemOf(name: string): string {
  return isNumber(name) ? "#" : name.toLowerCase().replace(/\d+|(?<!\p{L})\p{L}$|[^\p{L}\d]/gu, "");
}

/** How a name is written, whatever it says. */
function shapeOf(name: string): string {
  return name
    .replace(/\p{Lu}+/gu, "A")
    .replace(/[\p{Ll}\p{Lo}]+/gu, "a")
    .replace(/\d+/g, "0");
}

/** Whether some column has a word over nothing but numbers. */
function headsNumbers(headings: readonly string[], rows: readonly string[][]): boolean {
  return headings.some((heading, at) => {
    const cells = rows.map((row) => row[at]).filter((cell) => cell && cell !== heading);
    return heading !== "" && cells.length > 0 && cells.every(isNumber);
  });
}

/** The names in the rows below a line, leaving out any copies of that line. */
function namesBelow(headings: readonly string[], rows: readonly string[][], ends: readonly number[]): Set<string> {
  const others = rows.filter((row) => ends.some((at) => row[at] !== headings[at]));
  return new Set(others.flatMap((row) => ends.flatMap((at) => row[at] ?? [])));
}

/** A header whose headings we know, unless they are the names of switches, as in `node1 node2` over `node2 node3`. */
export function knownHeader(lines: readonly Line[]): Header | undefined {
  for (const [at, line] of lines.slice(0, MOST_TITLE_LINES).entries()) {
    for (const separator of separatorsIn(line.text)) {
      const width = lines[at + 1] ? fieldsOf(lines[at + 1], separator).length : Infinity;
      const headings = headingsOf(line, separator, width);
      const ends = endsOf(headings);
      if (!ends || width < 2 || headings.some(isNumber)) continue;
      // A title such as "Links from A to B" has the words, but not the table's width.
      if (separator === " " && headings.length > width && Math.max(...ends) >= width) continue;
      const [above, rows] = [lines.slice(0, at), lines.slice(at + 1)].map((some) =>
        some.map((own) => fieldsOf(own, separator)),
      );
      const stems = new Set(
        [...namesBelow(headings, [...above.filter(({ length }) => length === width), ...rows], ends)].map(stemOf),
      );
      const [from, to] = ends.map((column) => stemOf(headings[column]));
      const isOfSeries = stems.size === 0 ? from === to : stems.has(from) || stems.has(to);
      const namesCost = headings.some((heading) => linkRole(heading) === "cost");
      if (!isOfSeries || namesCost || headsNumbers(headings, rows)) return { at, separator, headings, ends };
    }
  }
  return undefined;
}

/** The last comment above the rows, if it names their columns. */
export function commentedHeader(
  text: string,
  [first]: readonly Line[],
  { separator, width }: Layout,
): Header | undefined {
  const comment = text.split("\n", first.number - 1).findLast((line) => /\w/.test(line)) ?? "";
  const headings = headingsOf({ ...first, text: comment.replace(/^[\s#/]+/, "") }, separator, width);
  const ends = endsOf(headings);
  return ends && headings.length === width ? { at: -1, separator, headings, ends } : undefined;
}

/**
 * Judges a first line whose words we do not know. Names that no other line has make it `doubtful`. It is a header if
 * they also stand over numbers, or are written unlike every name below.
 */
export function unknownHeader(lines: readonly Line[], { separator, width }: Layout): Header | "doubtful" | undefined {
  const headings = headingsOf(lines[0], separator, width);
  if (headings.length < width || headings.some(isNumber) || lines.length < 2) return undefined;
  const rows = lines.slice(1).map((line) => fieldsOf(line, separator));
  const unnamed = headings.flatMap((heading, at) => (linkRole(heading) === "unknown" ? [at] : []));
  const words = unnamed.filter((at) => !isNumber(rows[0][at] ?? ""));
  const [from, to] = [words, unnamed].find(({ length }) => length >= 2) ?? [0, 1];
  const names = namesBelow(headings, rows, [from, to]);
  if (names.has(headings[from]) || names.has(headings[to])) return undefined;
  const header: Header = { at: 0, separator, headings, ends: [from, to] };
  if (headsNumbers(headings, rows)) return header;
  if (rows.length < 2) return undefined;
  const shapes = new Set([...names].map(shapeOf));
  return [from, to].some((at) => shapes.has(shapeOf(headings[at]))) ? "doubtful" : header;
}
