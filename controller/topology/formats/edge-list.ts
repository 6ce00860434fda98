import { InputError, locating, quoted } from "../../support/errors.js";
import { decimalOf, headingKey, isFiller, type Separator, separatorsIn, splitFields } from "../../support/fields.js";
import { checkCost, TopologyBuilder } from "../builder.js";
import type { Topology } from "../topology.js";
import type { TopologyOptions } from "./options.js";

interface Row {
  readonly number: number;
  readonly line: string;
}

const HEADINGS = [
  ["from", "source", "src", "node1", "switch1"],
  ["to", "target", "destination", "dst", "node2", "switch2"],
  ["cost", "weight", "metric"],
];
const MOST_TITLE_LINES = 5;
const NUMBER = /^[+-]?(\d+([.,]\d*)?|\.\d+)(e[+-]?\d+)?$/i;

function fieldsOf(line: string, separator: Separator): string[] {
  try {
    return splitFields(line, separator);
  } catch {
    return [];
  }
}

function isEdge(fields: string[], columns: number): boolean {
  return fields.length === columns && (columns === 2 || NUMBER.test(fields[2]));
}

/** The separator and number of columns that explain the most rows. Rocketfuel names hold commas, so no guess is safe. */
function layoutOf(rows: readonly Row[]): { separator: Separator; columns: number } {
  const sample = rows.slice(0, 200);
  const layouts = [3, 2].flatMap((columns) =>
    separatorsIn(sample.map(({ line }) => line).join("")).map((separator) => {
      const fitting = sample.filter(({ line }) => isEdge(fieldsOf(line, separator), columns)).length;
      return { separator, columns, score: fitting * columns };
    }),
  );
  return layouts.reduce((best, layout) => (layout.score > best.score ? layout : best));
}

/** The columns of the two switches and the cost, if the line is a header. */
function headerColumns(line: string): { separator: Separator; order: number[] } | undefined {
  for (const separator of separatorsIn(line)) {
    const keys = fieldsOf(line, separator).map(headingKey);
    const order = HEADINGS.map((names) => keys.findIndex((key) => names.includes(key)));
    if (order[0] >= 0 && order[1] >= 0) return { separator, order };
  }
  return undefined;
}

function parseCost(text = "", separator?: Separator): number {
  if (!NUMBER.test(text)) throw new InputError(`${quoted(text)} is not a cost`);
  return checkCost(decimalOf(text, separator));
}

/**
 * Reads `from to [cost]` rows: Rocketfuel weight files and plain edge lists. A link listed once costs the same both
 * ways; a second row in the other direction gives that direction's cost.
 */
export function parseEdgeList(path: string, text: string, { warn }: TopologyOptions): Topology {
  const rows = text.split("\n").flatMap((line, index): Row[] => (isFiller(line) ? [] : [{ number: index + 1, line }]));
  const headerAt = rows.slice(0, MOST_TITLE_LINES).findIndex(({ line }) => headerColumns(line));
  const header = headerAt < 0 ? undefined : headerColumns(rows[headerAt].line);
  const layout = layoutOf(rows);
  const builder = new TopologyBuilder();
  const costs = new Map<string, { from: number; to: number; cost: number; number: number }>();

  function read({ line, number }: Row): void {
    const separator =
      header?.separator ??
      separatorsIn(line).find(
        (mark) => isEdge(fieldsOf(line, mark), layout.columns) && (layout.columns === 3 || mark === layout.separator),
      );
    const fields = splitFields(line, separator ?? layout.separator);
    if (!separator) {
      if (
        costs.size === 0 &&
        fields.length !== layout.columns &&
        !/\d$/.test(line.trim()) &&
        number <= MOST_TITLE_LINES
      ) {
        warn?.(`${path}:${number}: took this line for a title`);
        return;
      }
      if (fields.length === 3 && layout.columns === 3) parseCost(fields[2]);
      throw new InputError(`${quoted(line)} is not two switches${layout.columns === 3 ? " and a cost" : ""}`);
    }
    const order = header?.order ?? [0, 1, layout.columns === 3 ? 2 : -1];
    const cost = order[2] < 0 ? 1 : parseCost(fields[order[2]], separator);
    const [from, to] = order.slice(0, 2).map((column) => builder.findOrAdd(fields[column] ?? ""));
    const earlier = costs.get(`${from} ${to}`);
    if (from === to) warn?.(`${path}:${number}: left out a link from a switch to itself`);
    else if (!earlier) costs.set(`${from} ${to}`, { from, to, cost, number });
    else if (earlier.cost !== cost) {
      throw new InputError(`this link costs ${cost} here, but ${earlier.cost} on line ${earlier.number}`);
    }
  }

  for (const row of rows.slice(headerAt + 1))
    locating(
      () => `${path}:${row.number}`,
      () => read(row),
    );
  for (const { from, to, cost, number } of costs.values()) {
    const reverse = costs.get(`${to} ${from}`);
    if (!reverse || number < reverse.number) builder.addLink(from, to, { cost, reverseCost: reverse?.cost });
  }
  return builder.build();
}
