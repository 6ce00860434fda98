import { InputError, quoted } from "./errors.js";

/** What separates the fields of a row. A space stands for any run of white space. */
export type Separator = " " | "\t" | "," | ";" | "|";

/** The separators worth trying on a row, likeliest first: names may hold the later ones. */
export function separatorsIn(line: string): Separator[] {
  const marks = (["\t", ";", "|", ","] as const).filter((mark) => line.includes(mark));
  return [...marks, " "];
}

/** Whether a line holds no data: it is blank, a comment, or a spreadsheet's empty row or separator hint. */
export function isFiller(line: string): boolean {
  return /^[\s,;|"]*(#|\/\/|$)|^sep=.$/.test(line);
}

/** Splits a row, honouring double quotes and dropping a trailing comment and trailing empty fields. */
export function splitFields(line: string, separator: Separator): string[] {
  const fields = line.includes('"') ? splitQuoted(line, separator) : splitPlain(line, separator);
  while (fields.at(-1) === "") fields.pop();
  return fields;
}

function splitPlain(line: string, separator: Separator): string[] {
  const data = line.includes("#") ? line.replace(/\s#.*/, "") : line;
  return separator === " " ? (data.match(/\S+/g) ?? []) : data.split(separator).map((field) => field.trim());
}

function splitQuoted(line: string, separator: Separator): string[] {
  const fields = [""];
  let inQuotes = false;
  for (let at = 0; at < line.length; at++) {
    const character = line[at];
    const last = fields.length - 1;
    if (character === '"' && inQuotes && line[at + 1] === '"') fields[last] += line[at++];
    else if (character === '"') inQuotes = !inQuotes;
    else if (inQuotes) fields[last] += character;
    else if (character === "#" && /\s/.test(line[at - 1] ?? "")) break;
    else if (separator === " " ? !/\s/.test(character) : character !== separator) fields[last] += character;
    else if (separator !== " " || fields[last] !== "") fields.push("");
  }
  if (inQuotes) throw new InputError("a quote is never closed");
  return fields.map((field) => field.trim());
}

/** A number with a point or a comma for its fraction. */
export function decimalOf(text: string, separator?: Separator): number {
  // Where spreadsheets separate by semicolons, they also group thousands by points.
  if ((separator === ";" ? /^[1-9]\d{0,2}[,.]\d{3}$/ : /^[1-9]\d{0,2},\d{3}$/).test(text)) {
    throw new InputError(
      `${quoted(text)} may be a decimal or a thousand; write thousands plainly, or add a 0 to a decimal`,
    );
  }
  return Number(text.replace(",", "."));
}

/** A column heading without case, spaces or punctuation. */
export function headingKey(heading: string): string {
  return heading.toLowerCase().replace(/[^a-z0-9]/g, "");
}

/** One spelling for a name, however its accents and spaces were typed. */
export function normalName(name: string): string {
  return /^[!-~]*$/.test(name) ? name : name.normalize("NFC").replace(/\s+/g, " ").trim();
}

/** A CSV row that a spreadsheet opens as data: text that would start a formula gets a leading apostrophe. */
export function csvRow(cells: readonly (string | number | undefined)[]): string {
  const written = cells.map((cell) => {
    if (typeof cell !== "string") return cell ?? "";
    const inert = /^\s*[=+\-@]|^[\t\r]/.test(cell) ? `'${cell}` : cell;
    return /[",;\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
  });
  return written.join(",");
}
