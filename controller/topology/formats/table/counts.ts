import { range } from "../../../support/arrays.js";
import { InputError } from "../../../support/errors.js";
import type { Line } from "../format.js";
import type { TopologyOptions } from "../options.js";
import { commentedHeader, knownHeader, unknownHeader } from "./header.js";
import { fieldsOf, isNumber, layoutOf } from "./layout.js";

const SWITCHES = /^(nodes|vertices|switches|routers)$/i;
const LINKS = /^(edges|links|arcs|rows|total)$/i;

const wordsOf = ({ text }: Line): string[] => text.replace(/\s#.*/, "").match(/[^\s,;|:=()"]+/g) ?? [];
const isWhole = (word: string): boolean => /^\d+$/.test(word);

/** Whether a line is like `Nodes: 4, Edges: 5` or `(5 rows)`. */
function isWordedCount(line: Line): boolean {
  const words = wordsOf(line);
  const nouns = words.filter((word) => SWITCHES.test(word) || LINKS.test(word));
  return nouns.length > 0 && words.length === 2 * nouns.length && words.filter(isWhole).length === nouns.length;
}

/** The lines at the top that may be bare counts: one or two numbers, one on each of two lines, or a matrix's size. */
function bareCounts(lines: readonly Line[]): Line[] {
  const [first = [], second = []] = lines.slice(0, 2).map(wordsOf);
  const isMatrixSize = first.length === 3 && first[0] === first[1];
  if (first.length === 0 || (first.length > 2 && !isMatrixSize) || !first.every(isWhole)) return [];
  return lines.slice(0, first.length === 1 && second.length === 1 && isWhole(second[0]) ? 2 : 1);
}

/** Whether the lines at the top count the switches and links below. Counts that are wrong are refused. */
function areCounts(top: readonly Line[], rows: readonly Line[], { warn }: TopologyOptions): boolean {
  const { separator, width } = layoutOf(rows);
  const fields = rows.map((row) => fieldsOf(row, separator));
  // A header may come between the counts and the links.
  const hasHeader = !!(knownHeader(rows) ?? unknownHeader(rows, { separator, width }));
  const links = fields.slice(hasHeader ? 1 : 0);
  const names = new Set(links.flatMap((row) => row.slice(0, 2)));
  const counts = top.flatMap(wordsOf).map(Number);
  // Either the count or the rows may take each direction by itself.
  const countsLinks = (count: number): boolean => [count, 2 * count, count / 2].includes(links.length);
  const [first, second] = counts.slice(-2);

  // Three numbers above rows of three may be a link from a switch to itself.
  if (counts.length === 3 && width === 3) return first >= names.size && countsLinks(second);
  if (top.length === 1 && counts.length === 2 && width === 2 && [...names].some(isNumber) && !hasHeader) {
    // Among links between numbered switches, only counts that are exactly right can be told from a link.
    if (second !== links.length) return false;
    const isNumberedInOrder = [0, 1].some((start) => range(names.size).every((at) => names.has(String(start + at))));
    const isApart = !counts.some((count) => names.has(String(count)));
    if (first === names.size && (isNumberedInOrder || isApart)) return true;
    if (first >= names.size) warn?.(`${top[0].where()}: took this line for a link; if it holds counts, remove it`);
    return false;
  }
  const agree =
    counts.length === 1
      ? first >= names.size || countsLinks(first)
      : (first >= names.size && countsLinks(second)) || (second >= names.size && countsLinks(first));
  if (agree) return true;
  const found = `${names.size} switches and ${links.length} links follow`;
  throw new InputError(`this looks like a count, but ${found}; is the file cut off?`, top[0].where());
}

/** Under `# from to`, as under `from to`, a first row of two numbers is a link. */
function startsUnderHeader(text: string, lines: readonly Line[]): boolean {
  const layout = layoutOf(lines);
  return layout.width === 2 && wordsOf(lines[0]).length === 2 && !!commentedHeader(text, lines[0], layout);
}

/** The lines without the counts that programs write above and below a list of links. */
export function withoutCounts(text: string, lines: readonly Line[], options: TopologyOptions): readonly Line[] {
  const worded = new Set([...lines.slice(0, 3), ...lines.slice(-2)].filter(isWordedCount));
  const rest = lines.filter((line) => !worded.has(line));
  const top = bareCounts(rest);
  const mayBeCounts = top.length > 0 && rest.length > top.length && !startsUnderHeader(text, rest);
  const bare = mayBeCounts && areCounts(top, rest.slice(top.length), options) ? top : [];
  for (const line of [...bare, ...worded]) options.warn?.(`${line.where()}: took this line for a count, not a link`);
  return rest.slice(bare.length);
}
