import { looksLikeAddress } from "../../ip/text.js";
import { InputError } from "../../support/errors.js";
import { type Separator, separatorsIn, splitFields } from "../../support/fields.js";
import { isDestination, WITHDRAW } from "../columns/fields.js";
import { meaningOf } from "../columns/headings.js";
import { type Layout, layOut, SAMPLE_ROWS } from "../columns/layout.js";
import { MaskColumn } from "../columns/masks.js";
import { RowReader } from "../columns/rows.js";
import type { Format, Parser, Reading } from "../reading.js";
import { CEF_REFUSAL } from "./foreign.js";
import { readLoneRow } from "./plain.js";
import { isRule } from "./screen.js";

const MOST_COLUMNS = 256;
const TELLING = ["exit", "mask", "last", "interface"];
/** One's own table may have the same header as `show ip cef`, but not such rows. */
const CEF_HEADER = /^\s*Prefix +Next Hop +Interface/;
const CEF_ROW = /^\s{8}|\s(attached|receive|no route|broadcast|multicast)\b/i;

function isHeader(headings: readonly string[], separator: Separator): boolean {
  const meanings = headings.map((heading) => meaningOf(heading)?.meaning);
  if (!meanings.includes("prefix") || headings.some(isDestination)) return false;
  // A title has spaces too, and may well speak of a network or a route.
  return separator !== " " || meanings.length === 1 || meanings.some((meaning) => meaning && TELLING.includes(meaning));
}

/** The ways to cut a header into headings. Between spaces, a heading may have several words. */
function cutsOf(header: string, separator: Separator): string[][] {
  if (separator !== " ") return [splitFields(header, separator)];
  const words = splitFields(header.replace(/(?<!")\bnext hop\b(?!")/gi, '"$&"'), " ");
  const paired: string[] = [];
  for (const word of words) {
    const pair = `${paired.at(-1)} ${word}`;
    if (paired.length > 1 && (meaningOf(pair)?.rank ?? 1) === 0) paired[paired.length - 1] = pair;
    else paired.push(word);
  }
  return [words, header.trim().split(/\s{2,}/), paired];
}

function headerOf(line: string): { separator: Separator; cuts: string[][] } | undefined {
  return separatorsIn(line)
    .map((separator) => ({ separator, cuts: cutsOf(line, separator).filter((cut) => isHeader(cut, separator)) }))
    .find(({ cuts }) => cuts.length > 0);
}

class TableParser implements Parser<string> {
  private readonly separator: Separator;
  private readonly cuts: string[][];
  private readonly headerPosition: number;
  private readonly mayBeCef: boolean;
  private readonly held: { line: string; row: string[]; position: number }[] = [];
  private readonly loneMasks = new MaskColumn();
  private settled: { headings: string[]; layout: Layout; rows: RowReader } | undefined;

  constructor(
    private readonly reading: Reading,
    private readonly header: string,
  ) {
    ({ separator: this.separator, cuts: this.cuts } = headerOf(header) ?? { separator: " ", cuts: [[]] });
    if (this.cuts[0].length > MOST_COLUMNS) throw new InputError(`there are over ${MOST_COLUMNS} columns`);
    this.headerPosition = reading.position;
    this.mayBeCef = CEF_HEADER.test(header);
  }

  read(line: string): void {
    if (line === this.header || isRule(line)) return;
    if (this.mayBeCef && CEF_ROW.test(line)) throw new InputError(CEF_REFUSAL);
    const row = splitFields(line, this.separator);
    if (this.settled) this.take(line, row, this.settled);
    else if (this.held.push({ line, row, position: this.reading.position }) === SAMPLE_ROWS) this.flush();
  }

  flush(): void {
    const { reading, cuts } = this;
    const held = this.held.splice(0);
    if (held.length === 0) return;
    const sample = held.map(({ row }) => row);
    const headings = cuts.find((cut) => cut.length === sample[0].length) ?? cuts[0];
    reading.at(this.headerPosition, () => {
      const layout = layOut(headings, sample, reading, true);
      const settled = { headings, layout, rows: new RowReader(headings, layout, reading, "column") };
      this.settled = settled;
      for (const { line, row, position } of held) reading.at(position, () => this.take(line, row, settled));
    });
  }

  private take(line: string, row: string[], { headings, layout, rows }: NonNullable<typeof this.settled>): void {
    const isLined = this.separator === " ";
    const isShort = row.length < headings.length;
    if (isLined && isShort && /^\s{4}/.test(line) && looksLikeAddress(row[0]))
      throw new InputError(
        'this looks like a further next hop of the row above, as in "show ip cef"; give each prefix one row and one exit',
      );
    // A lone word may as well have been a title.
    if (headings.length === 1 || row.length === 1) {
      readLoneRow(line, this.reading, this.loneMasks);
      return;
    }
    const exit = layout.columns.exit?.[0] ?? 0;
    if (row.length > headings.length) {
      const rest = row.splice(headings.length - 1);
      if (!isLined || exit !== headings.length - 1 || rest.some(looksLikeAddress))
        throw new InputError(`there are ${row.length + rest.length} fields, but the header has ${headings.length}`);
      row.push(rest.join(" "));
    }
    // Spaces do not show which cell is empty.
    if (isLined && isShort && row.length <= exit && exit > 1 && !row.some((cell) => WITHDRAW.test(cell)))
      this.reading.note("a row has fewer fields than the header, and is taken to lack the last ones");
    rows.read(row);
  }
}

/** Rows under a header: CSV, or columns between spaces. */
export const headed: Format<string> = {
  name: "a table with a header",
  recognises: (line) => headerOf(line) !== undefined,
  open(reading, header) {
    const { position } = reading;
    let table = new TableParser(reading, header);
    let lines = 0;
    return {
      read(line) {
        // What looked like a header, such as "Network, west", is a title if another follows it.
        if (++lines === 2 && line !== header && headerOf(line)) {
          reading.note("took this line for a title", position);
          table = new TableParser(reading, line);
        }
        table.read(line);
      },
      flush: () => table.flush(),
    };
  },
};
