import { looksLikeAddress } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import type { Reading } from "../reading.js";
import { ANNOUNCE, isDestination, isPrefix, looksLikeRange, NO, WITHDRAW, YES } from "./fields.js";
import { isHarmless, type Meaning, meaningOf } from "./headings.js";
import { headsWildcards, MaskColumn, NETMASK, WILDCARD_MASK } from "./masks.js";

/** The cells of a table's row, or the values of a JSON object. */
export type Row = readonly (string | undefined)[];

/** The columns of each field, of which a row's first filled one serves, and those of unknown meaning. */
export interface Layout {
  readonly columns: Partial<Record<Meaning, number[]>>;
  readonly unknown: readonly number[];
  readonly masks: ReadonlyMap<number, MaskColumn>;
}

/** How many rows are looked at before it is settled what the columns mean. */
export const SAMPLE_ROWS = 200;

/** These serve only in a log of peers' updates. */
const OF_UPDATES = ["peer", "asPath", "origin", "localPref", "med"] as const;

function byHeading(
  headings: readonly string[],
  valuesOf: (column: number) => string[],
  isText: boolean,
): Layout["columns"] {
  const meant = headings.flatMap((heading, column) => {
    const known = meaningOf(heading);
    return known ? { ...known, column } : [];
  });
  // "Route" may as well head a name, and "Prefix" or "CIDR" a length.
  const prefixes = meant.filter(({ meaning }) => meaning === "prefix");
  const filled = prefixes.filter(({ column }) => valuesOf(column).some(isDestination));
  const masks = filled.filter(({ column }) => valuesOf(column).every((value) => /^255\./.test(value)));
  const fitting = meant.filter((own) => {
    if (own.meaning === "prefix") return filled.length === 0 || (filled.includes(own) && !masks.includes(own));
    const values = valuesOf(own.column);
    if (own.meaning === "enabled" || own.meaning === "disabled")
      return values.length === 0 || values.some((value) => YES.test(value) || NO.test(value));
    const isOfAddresses = own.meaning === "last" || (own.meaning === "mask" && headsWildcards(headings[own.column]));
    return !isOfAddresses || values.every(looksLikeAddress);
  });
  const columns: Layout["columns"] = {};
  for (const { meaning, rank, column } of fitting.sort((a, b) => a.rank - b.rank)) {
    // Objects may differ in their keys, so in JSON a lower rank serves those that lack the higher.
    if (!isText || fitting.every((other) => other.meaning !== meaning || other.rank >= rank))
      columns[meaning] = [...(columns[meaning] ?? []), column];
  }
  return columns;
}

/**
 * Settles what each column means: by its heading or else, for a field that would be missed, by what it holds.
 * In text, a lone further column is the exit whatever its heading, as it is in a list that has no header.
 */
export function layOut(headings: readonly string[], sample: readonly Row[], reading: Reading, isText: boolean): Layout {
  const valuesOf = (column: number): string[] => sample.flatMap((row) => row[column] || []);
  const columns = byHeading(headings, valuesOf, isText);
  const unknown = (): number[] => {
    const used = Object.values(columns).flat();
    return [...headings.keys()].filter((column) => !used.includes(column) && !isHarmless(headings[column]));
  };
  function infer(meaning: Meaning, what: string, fits: (values: string[], column: number) => boolean): void {
    if (columns[meaning]) return;
    const fitting = unknown().filter((column) => valuesOf(column).length > 0 && fits(valuesOf(column), column));
    const names = fitting.map((column) => quoted(headings[column])).join(" or ");
    if (fitting.length > 1) throw new InputError(`${names} could hold ${what}; name the right one "${meaning}"`);
    if (fitting.length === 0) return;
    columns[meaning] = fitting;
    reading.note(`took ${names} for ${what}`);
  }

  const addressOf = (row: Row): string => columns.prefix?.map((column) => row[column]).find(Boolean) ?? "";
  const bare = sample.filter((row) => looksLikeAddress(addressOf(row)));
  if (bare.length > 0 && !columns.last) {
    const isMask = (value: string): boolean => NETMASK.test(value) || WILDCARD_MASK.test(value);
    infer("mask", "the mask", (values) => values.every(isMask) && values.some((value) => value !== "0.0.0.0"));
    // One row with host bits is an error in that row, and no reason to take every other for a host.
    const mostly = (column: number, fits: (address: string, value: string) => boolean): boolean => {
      const results = bare.flatMap((row) => (row[column] ? fits(addressOf(row), row[column]) : []));
      return results.length > 0 && 2 * results.filter(Boolean).length >= results.length;
    };
    infer("mask", "the prefix length", (_, column) =>
      mostly(column, (address, length) => isPrefix(`${address}/${length}`)),
    );
    if (!columns.mask) infer("last", "the end of a range", (_, column) => mostly(column, looksLikeRange));
  }
  // Beside whole prefixes of other lengths, a "length" is that of something else.
  const isOtherLength = (column: number): boolean =>
    /^len(gth)?$/i.test(headings[column]) &&
    sample.some((row) => row[column] && !addressOf(row).endsWith(`/${row[column]}`));
  if (bare.length === 0 && columns.mask?.every(isOtherLength)) delete columns.mask;
  if (!columns.kind) {
    const isKind = (value: string): boolean => ANNOUNCE.test(value) || WITHDRAW.test(value);
    // A column of nothing but "A" may be anything.
    infer("type", "A or W", (values) => values.every(isKind) && values.some((value) => !/^a$/i.test(value)));
  }
  if (!columns.kind && !columns.type && !columns.withdrawn) for (const meaning of OF_UPDATES) delete columns[meaning];
  infer("exit", "the next hop", (values) => values.every(looksLikeAddress));
  if (isText && !columns.exit && !columns.interface) {
    if (columns.peer) columns.exit = columns.peer;
    else if (unknown().filter((column) => valuesOf(column).length > 0).length === 1)
      infer("exit", "the exit", () => true);
  }
  for (const [meaning, own] of Object.entries(columns).sort(([, a], [, b]) => a[0] - b[0]))
    reading.columns[meaning] = own.map((column) => headings[column]).join(", ");
  const masks = new Map(columns.mask?.map((column) => [column, new MaskColumn(headings[column], valuesOf(column))]));
  return { columns, unknown: unknown(), masks };
}
