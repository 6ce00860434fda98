import { InputError, locating, quoted } from "../../support/errors.js";
import { headingKey, normalName, type Separator, separatorsIn, splitFields } from "../../support/fields.js";
import { loneEdges } from "../maps/directions.js";
import { buildMap, type MapEdge, nodesOf } from "../maps/map.js";
import { warnOfAll } from "../maps/report.js";
import { linkRole } from "../maps/roles.js";
import { ERROR_CELL, type Line, type TopologyFile, type TopologyFormat } from "./format.js";
import type { TopologyOptions } from "./options.js";
import { withoutCounts } from "./table/counts.js";
import {
  commentedHeader,
  type Header,
  knownHeader,
  MOST_TITLE_LINES,
  numberedHeader,
  unknownHeader,
} from "./table/header.js";
import { fieldsOf, isEdge, type Layout, layoutOf } from "./table/layout.js";

interface Table {
  readonly separator: Separator;
  readonly edges: readonly MapEdge[];
  /** The columns of the switches, in words. */
  readonly ends: string;
  /** The column of the costs, if it has no heading to go by. */
  readonly costs?: string;
}

const SEPARATORS = { " ": "spaces", "\t": "tabs", ",": "commas", ";": "semicolons", "|": "bars" };
/** A line drawn under a header, as in Markdown or a database's output. */
const RULE = /^[\s|+:]*[-=]{3}[\s|+:=-]*$/;
/** As the files of SNAP and KONECT begin. */
const SAYS_DIRECTED = /^[#%] *(directed|asym)\b/im;

function edgeOf(line: Line, ends: readonly (string | undefined)[], cells: [string, string][]): MapEdge {
  const [source, target] = ends.map((name) => normalName(name ?? ""));
  if ([source, target].some((name) => !name || ERROR_CELL.test(name)))
    throw new InputError(`${quoted(line.text)} is not two switches`, line.where());
  // Gephi's Type column.
  const type = cells.find(
    ([name, value]) => /^(type|direction)$/.test(headingKey(name)) && /^(un)?directed$/i.test(value),
  );
  const direction = type?.[1].toLowerCase() === "directed" ? "directed" : "unstated";
  return { source, target, direction, attributes: cells.filter((cell) => cell !== type), where: line.where };
}

function headedTable(lines: readonly Line[], header: Header, { warn }: TopologyOptions): Table {
  const { at, separator, headings, ends } = header;
  if (header.isGuess) warn?.(`${lines[at].where()}: took this line for a header`);
  const rows = lines
    .slice(at + 1)
    .filter(({ text }) => text.trim() !== lines[at]?.text.trim())
    .map((line) => ({ line, fields: locating(line.where, () => splitFields(line.text, separator)) }));
  // R numbers its rows in a first column that has no heading.
  const isNumbered = rows.every(
    ({ line, fields }, row) => fields.length === headings.length + 1 && line.text.startsWith(`"${row + 1}"`),
  );
  const isFilled = (column: number): boolean => rows.some(({ fields }) => fields[column + Number(isNumbered)]);
  const costs = headings.flatMap((heading, column) => (linkRole(heading) === "cost" ? [column] : []));
  if (rows.length > 0 && costs.length > 0 && !costs.some(isFilled)) {
    throw new InputError(`no row has a cost under ${quoted(headings[costs[0]])}`, rows[0].line.where());
  }
  const nameOf = (column: number): string => headings[column] || (column === 0 ? "#" : `column ${column + 1}`);
  const edges = rows.map(({ line, fields }) => {
    const cells = fields.slice(isNumbered ? 1 : 0);
    const others = cells.flatMap((cell, column): [string, string][] =>
      ends.includes(column) ? [] : [[nameOf(column), cell]],
    );
    return edgeOf(line, [cells[ends[0]], cells[ends[1]]], others);
  });
  return { separator, edges, ends: ends.map((column) => quoted(headings[column])).join(" and ") };
}

function refusal({ text }: Line, fields: readonly string[], width: number): string {
  if (width === 3 && fields.length === 3) return `${quoted(fields[2])} is not a cost`;
  if (width > 3)
    return `${quoted(text)} has more than two switches and a cost; name the columns in a header, such as "from to cost capacity"`;
  return `${quoted(text)} is not two switches${width === 3 ? " and a cost" : ""}`;
}

function bareTable(lines: readonly Line[], { separator, width }: Layout, options: TopologyOptions): Table {
  const odd: Line[] = [];
  const hasCosts = width === 3 && lines.some((line) => isEdge(fieldsOf(line, separator), width));
  const edges = lines.map((line) => {
    let fields = locating(line.where, () => splitFields(line.text, separator));
    if (!isEdge(fields, width)) {
      // The cost shows that a row with another separator was split rightly. Two bare names would not.
      const other = separatorsIn(line.text).find((mark) => hasCosts && isEdge(fieldsOf(line, mark), width));
      if (!other) throw new InputError(refusal(line, fields, width), line.where());
      fields = fieldsOf(line, other);
      odd.push(line);
    }
    return edgeOf(line, fields.slice(0, 2), width === 3 ? [["cost", fields[2]]] : []);
  });
  warnOfAll(odd, "row", (some) => `read ${some} not separated by ${SEPARATORS[separator]}, as the rest are`, options);
  if (separator === "\t" && width === 2 && lines.every((line) => isEdge(fieldsOf(line, " "), 3))) {
    options.warn?.(
      `${lines[0].where()}: took each row's number for part of a name; if it is a cost, put a tab before it`,
    );
  }
  const [first, ...rest] = edges;
  const ends = [first.source, first.target];
  if (rest.length > 1 && !rest.some(({ source, target }) => ends.includes(source) || ends.includes(target))) {
    options.warn?.(
      `${first.where()}: took this line for a link, joined to no other; if it is a header, start it with #`,
    );
  }
  return { separator, edges, ends: "columns 1 and 2", costs: width === 3 ? "costs from column 3" : undefined };
}

function tableOf(file: TopologyFile, options: TopologyOptions): Table {
  const written = file.lines().filter(({ text }) => !RULE.test(text));
  const numbered = numberedHeader(written);
  if (numbered) return headedTable(written, numbered, options);
  const all = withoutCounts(file.text, written, options);
  const leaveOutTitles = (count: number): void => {
    for (const line of all.slice(0, count)) options.warn?.(`${line.where()}: took this line for a title`);
  };
  const known = knownHeader(all);
  if (known) {
    leaveOutTitles(known.at);
    return headedTable(all, known, options);
  }
  if (all.length === 0) throw new InputError("is empty");

  const layout = layoutOf(all);
  const isTitle = (line: Line, at: number): boolean => {
    if (at >= Math.min(MOST_TITLE_LINES, all.length - 1)) return false;
    const isRow = fieldsOf(line, layout.separator).length === layout.width || /\d$/.test(line.text.trim());
    return line.text.startsWith("%") || !isRow;
  };
  const titles = all.findIndex((line, at) => !isTitle(line, at));
  leaveOutTitles(titles);
  const lines = all.slice(titles);
  const header = commentedHeader(file.text, lines[0], layout) ?? unknownHeader(lines, layout);
  return header ? headedTable(lines, header, options) : bareTable(lines, layout, options);
}

/**
 * Rows of `from to [cost]`, or a table with a header: Rocketfuel's weights, and what spreadsheets save. A link listed
 * once costs the same both ways; a second row in the other direction gives that direction's cost.
 */
export const edgeList: TopologyFormat = {
  name: "an edge list",
  recognises: () => true,
  read(file, options) {
    const { separator, edges, ends, costs } = tableOf(file, options);
    if (edges.length === 0) throw new InputError("has a header, but no links");
    if (SAYS_DIRECTED.test(file.text.slice(0, 1024))) {
      const say = (some: string): string =>
        `took ${some} listed once to go both ways, though a comment says "directed"`;
      warnOfAll(loneEdges(edges), "link", say, options);
    }
    const { topology, taken } = buildMap(file.path, { nodes: nodesOf(edges), edges, separator }, options);
    return {
      topology,
      taken: [`separated by ${SEPARATORS[separator]}`, `switches from ${ends}`, ...(costs ? [costs] : taken)],
    };
  },
};
