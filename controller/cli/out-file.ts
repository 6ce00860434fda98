import { writeWhole } from "../planning/table-files.js";
import { InputError } from "../support/errors.js";
import { pour, print, say } from "./output.js";

const STANDARD_OUTPUT = "-";

export type Printer = (...lines: string[]) => void;

/** How a command prints its summary, which must make way if the file that `flag` names is standard output. */
export function summaryPrinter(
  flag: string,
  path: string | undefined,
  { json, csv }: { json?: boolean; csv?: boolean },
): Printer {
  if (path !== STANDARD_OUTPUT) return print;
  if (json || csv)
    throw new InputError(`${flag} - and ${json ? "--json" : "--csv"} both need standard output; give ${flag} a file`);
  return (...lines) => say(lines.join("\n"));
}

export async function writeOut(path: string, pieces: Iterable<string>): Promise<void> {
  if (path !== STANDARD_OUTPUT) return writeWhole(path, pieces);
  for (const piece of pieces) await pour(piece);
}
