import { InputError } from "../../support/errors.js";
import { isFiller } from "../../support/fields.js";
import { LIMITS } from "../../support/limits.js";
import { lineAt } from "../../support/text.js";
import type { Topology } from "../topology.js";
import type { TopologyOptions } from "./options.js";
import { type Literal, parseLiteral } from "./syntax/literal.js";

/** One kind of topology file. The first format that recognises a file reads all of it. */
export interface TopologyFormat {
  readonly name: string;
  recognises(file: TopologyFile): boolean;
  /** Every line, column and key is used, known to be harmless, or reported. */
  read(file: TopologyFile, options: TopologyOptions): Reading;
}

export interface Reading {
  readonly topology: Topology;
  /** What was taken from where, as clauses such as `costs from "OSPF"`. */
  readonly taken: readonly string[];
}

export interface Line {
  readonly text: string;
  readonly number: number;
  where(): string;
}

/** What a spreadsheet leaves where a formula failed. At the start of a row it would pass for a comment. */
export const ERROR_CELL = /^"?#(N\/A|NAME\?|(REF|VALUE|NUM|NULL|DIV\/0)!)/;

const HEAD_LENGTH = 16_384;
/** A link may take a line for each direction. The rest is room for switches, headings and demands. */
const MOST_LINES = 5 * LIMITS.links;

/** The text of a topology file, and the views of it that formats share. */
export class TopologyFile {
  /** The start of the file, from its first line that is neither blank nor a comment. */
  readonly head: string;
  private parsed?: { json?: Literal };

  constructor(
    readonly path: string,
    readonly text: string,
  ) {
    const start = Math.max(0, text.search(/^[ \t]*(?!\/\/)[^\s#]/m));
    this.head = text.slice(start, start + HEAD_LENGTH);
  }

  at(offset: number): string {
    return `${this.path}:${lineAt(this.text, offset)}`;
  }

  /** The lines that hold data. */
  lines(): Line[] {
    const lines: Line[] = [];
    for (let start = 0, count = 1; start < this.text.length; count++) {
      const end = this.text.indexOf("\n", start);
      const [text, number] = [this.text.slice(start, end < 0 ? undefined : end), count];
      start += text.length + 1;
      if (isFiller(text) && !ERROR_CELL.test(text)) continue;
      const where = (): string => `${this.path}:${number}`;
      if (text.length > LIMITS.lineLength) {
        throw new InputError(`the line is longer than ${LIMITS.lineLength} characters`, where());
      }
      if (lines.push({ text, number, where }) > MOST_LINES) {
        throw new InputError(`over the limit of ${MOST_LINES} lines`, where());
      }
    }
    return lines;
  }

  /** The file's value, if it is JSON. */
  get json(): Literal | undefined {
    this.parsed ??= { json: this.parseJson() };
    return this.parsed.json;
  }

  private parseJson(): Literal | undefined {
    if (!/^\s*(\{|\[\s*[[{\]])/.test(this.head)) return undefined;
    try {
      return parseLiteral(this.text, (offset) => this.at(offset), this.text.indexOf(this.head));
    } catch (error) {
      // Our own format may be YAML in braces, and reports its own mistakes.
      if (error instanceof InputError && /\bswitches["']?\s*:/.test(this.text)) return undefined;
      throw error;
    }
  }
}
