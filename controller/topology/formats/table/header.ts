import { isFiller, type Separator, separatorsIn } from "../../../support/fields.js";
import { linkRole } from "../../maps/roles.js";
import type { Line } from "../format.js";
import { type Ends, headingsOf, likelyEnds, plainEnds } from "./headings.js";
import { fieldsOf, isNumber, type Layout } from "./layout.js";

/** Telling a header from a link. Either mistake changes the network, so a line needs evidence to be a header. */

export interface Header {
  /** Its place among the lines, or -1 if it is a comment. */
  readonly at: number;
  readonly separator: Separator;
  readonly headings: readonly string[];
  readonly ends: Ends;
  /** Whether it might have been a link after all, so that the user should be told. */
  readonly isGuess?: boolean;
}

export const MOST_TITLE_LINES = 5;
const MOST_COMMENTS = 20;

const isMeasure = (heading = ""): boolean => ["cost", "distance", "delay", "speed"].includes(linkRole(heading));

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

/** How a would-be header compares with the rows below it. */
function evidenceOf(lines: readonly Line[], { at, separator, headings, ends }: Header) {
  const rows = lines
    .slice(at + 1)
    .filter(({ text }) => text !== lines[at].text)
    .map((line) => fieldsOf(line, separator));
  const names = [...new Set(rows.flatMap((row) => ends.flatMap((column) => row[column] ?? [])))];
  const resembles = (traitOf: (name: string) => string): boolean => {
    const own = ends.map((column) => traitOf(headings[column]));
    return names.some((name) => own.includes(traitOf(name)));
  };
  const overNumbers = headings.filter((heading, column) => {
    const cells = rows.map((row) => row[column]).filter(Boolean);
    return heading !== "" && cells.length > 0 && cells.every(isNumber);
  });
  return {
    rows: rows.length,
    isOfSeries: resembles(stemOf),
    looksLikeNames: resembles(shapeOf),
    headsNumbers: overNumbers.length > 0,
    headsMeasure: overNumbers.some(isMeasure),
  };
}

/** The header, unless the evidence is that the line is a link. */
function confirmed(lines: readonly Line[], header: Header, width: number): Header | undefined {
  const { at, separator, headings, ends } = header;
  if (plainEnds(headings)) return header;
  const { rows, isOfSeries, looksLikeNames, headsMeasure, headsNumbers } = evidenceOf(lines, header);
  if (headsMeasure || (headsNumbers && !isOfSeries) || (rows === 0 && headings.length > 3)) return header;
  const followsRow = lines.slice(0, at).some((line) => fieldsOf(line, separator).length === width);
  // `host1 switch2` is a link, though each word could head a column.
  const [from, to] = ends.map((column) => headings[column]);
  const isNumbered = /\d/.test(from + to);
  if (rows === 0 || isOfSeries || followsRow || (isNumbered && stemOf(from) !== stemOf(to))) return undefined;
  return { ...header, isGuess: looksLikeNames && !isNumbered };
}

/** A header near the top whose headings we know. */
export function knownHeader(lines: readonly Line[]): Header | undefined {
  for (const [at, line] of lines.slice(0, MOST_TITLE_LINES).entries()) {
    if (line.text.startsWith("% ")) continue;
    for (const separator of separatorsIn(line.text)) {
      const width = lines[at + 1] ? fieldsOf(lines[at + 1], separator).length : Infinity;
      const headings = headingsOf(line, separator, width);
      const ends = likelyEnds(headings);
      // A title such as "Links from here to there" has the words, but not the table's shape.
      if (!ends || (separator === " " && Math.max(...ends) >= width)) continue;
      const header = confirmed(lines, { at, separator, headings, ends }, width);
      if (header) return header;
    }
  }
  return undefined;
}

/** Whether a comment's words name the columns. Prose, such as "router to router", has some of the same words. */
function namesColumns(headings: readonly string[], ends: Ends, width: number): boolean {
  if (width === 2) return headings.length === 2 && !!plainEnds(headings);
  if (headings.length >= width && Math.max(...ends) === 1 && isMeasure(headings[2])) return true;
  const prepositions = ends.filter((column) => /^(from|to)$/i.test(headings[column]));
  return headings.length === width && (width > 3 || prepositions.length !== 1);
}

/** The nearest comment above the rows that names their columns. */
export function commentedHeader(text: string, first: Line, { separator, width }: Layout): Header | undefined {
  const above = text
    .split("\n", first.number - 1)
    .filter((line) => (isFiller(line) || line.startsWith("%")) && /\w/.test(line));
  for (const line of above.slice(-MOST_COMMENTS).reverse()) {
    const comment = { ...first, text: line.replace(/^[\s#/%]+((columns|fields|format) *[:=]\s*)?/i, "") };
    for (const mark of new Set([separator, ...separatorsIn(comment.text)])) {
      const headings = headingsOf(comment, mark, width);
      const ends = likelyEnds(headings);
      if (ends && namesColumns(headings, ends, width)) return { at: -1, separator, headings, ends };
    }
  }
  return undefined;
}

/** pandas numbers the columns that have no names, and leaves blank the heading of its index. */
export function numberedHeader([first, ...rows]: readonly Line[]): Header | undefined {
  if (rows.length === 0) return undefined;
  const [separator] = separatorsIn(first.text);
  const headings = fieldsOf(first, separator);
  const start = Number(headings[0] === "");
  const numbers = headings.slice(start);
  if (separator === " " || numbers.length < 2 || numbers.some((heading, at) => heading !== String(at)))
    return undefined;
  const header: Header = { at: 0, separator, headings, ends: [start, start + 1] };
  if (start === 1) return fieldsOf(rows[0], separator).length === headings.length ? header : undefined;
  // With no index, `0,1` is a link if other switches are numbered too.
  const isLink = rows.some((row) => fieldsOf(row, separator).slice(0, 2).some(isNumber));
  return isLink ? undefined : { ...header, isGuess: true };
}

/** A first line of words that we do not know, if they stand over numbers or are written unlike every name below. */
export function unknownHeader(lines: readonly Line[], { separator, width }: Layout): Header | undefined {
  const headings = fieldsOf(lines[0], separator);
  if (headings.length !== width || headings.some(isNumber) || lines.length < 2) return undefined;
  const row = fieldsOf(lines[1], separator);
  const unnamed = headings.flatMap((heading, at) => (linkRole(heading) === "unknown" ? [at] : []));
  const overWords = unnamed.filter((at) => !isNumber(row[at] ?? ""));
  const [from, to] = [overWords, unnamed, width > 3 ? [] : [0, 1]].find(({ length }) => length >= 2) ?? [];
  if (from === undefined) return undefined;
  const header: Header = { at: 0, separator, headings, ends: [from, to], isGuess: true };
  const { rows, isOfSeries, looksLikeNames, headsNumbers, headsMeasure } = evidenceOf(lines, header);
  return headsMeasure || (headsNumbers && !isOfSeries) || (rows > 1 && !looksLikeNames) ? header : undefined;
}
