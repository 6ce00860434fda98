import { looksLikeAddress, parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { headingKey, type Separator, separatorsIn, splitFields } from "../../support/fields.js";
import { type RouteEvent, STATIC_SOURCE } from "../route.js";
import { attributesFor, parseQuantity } from "./values.js";

/** A route or update as text, by the meaning of each field. */
export type Fields = Partial<Record<"time" | "kind" | "prefix" | "mask" | "exit", string>>;
export type LineParser = (line: string) => RouteEvent | undefined;

const HEADINGS: Record<keyof Fields, string[]> = {
  time: ["time", "seconds", "timestamp"],
  kind: ["kind", "action", "event", "op"],
  prefix: ["prefix", "network", "destination", "dest", "dst", "cidr", "route", "subnet"],
  mask: ["mask", "netmask", "subnetmask", "genmask", "length", "prefixlength", "prefixlen", "len"],
  exit: ["exit", "nexthop", "gateway", "via", "egress", "switch", "gw"],
};
const ANNOUNCE = /^(a|add|announce)$/i;
const WITHDRAW = /^(w|withdraw|del|delete)$/i;

export function meaningOf(heading: string): keyof Fields | undefined {
  const key = headingKey(heading);
  return (Object.keys(HEADINGS) as (keyof Fields)[]).find((meaning) => HEADINGS[meaning].includes(key));
}

export function toEvent({ time, kind, prefix, mask, exit }: Fields): RouteEvent {
  if (!prefix) throw new InputError("the prefix is missing");
  const isWithdrawal = kind !== undefined && WITHDRAW.test(kind);
  if (kind !== undefined && !isWithdrawal && !ANNOUNCE.test(kind)) {
    throw new InputError(`${quoted(kind)} is neither A (announce) nor W (withdraw)`);
  }
  return {
    time: time === undefined ? 0 : parseQuantity(time, "a time in seconds"),
    prefix: parsePrefix(mask && !prefix.includes("/") ? `${prefix}/${mask.replace("/", "")}` : prefix),
    source: STATIC_SOURCE,
    pathId: 0,
    attributes: isWithdrawal ? undefined : attributesFor(exit ?? ""),
    listed: kind === undefined,
  };
}

function isKind(field: string | undefined): boolean {
  return field !== undefined && field.length < 9 && (ANNOUNCE.test(field) || WITHDRAW.test(field));
}

/** Gives meaning to the fields of `[[seconds] A|W] prefix [netmask] [exit]`. */
function byPosition(row: string[], separator: Separator): Fields {
  let at = 0;
  const time = /^\d+([.,]\d+)?$/.test(row[0]) && row.length > 2 ? row[at++] : undefined;
  const kind = time !== undefined || isKind(row[at]) ? row[at++] : undefined;
  const prefix = row[at++] ?? "";
  const isMask = (field: string): boolean =>
    /^(255\.\d|254\.|252\.|248\.|240\.|224\.|192\.0\.0\.0$|128\.0\.0\.0$|0\.0\.0\.0$|\/\d+$)/.test(field);
  const mask =
    !prefix.includes("/") && at < row.length && (isMask(row[at]) || (/^\d+$/.test(row[at]) && at < row.length - 1))
      ? row[at++]
      : undefined;
  if (separator !== " " && row.length > at + 1) {
    throw new InputError(`there are ${row.length} fields; name the columns in a header line, or quote the exit`);
  }
  return { time, kind, prefix, mask, exit: row.length === at + 1 ? row[at] : row.slice(at).join(" ") };
}

function startsRow(row: string[]): boolean {
  const prefix = row[isKind(row[1]) && !row[0].includes("/") ? 2 : Number(isKind(row[0]))];
  return prefix !== undefined && !/\s/.test(prefix) && looksLikeAddress(prefix.split("/")[0]) && !/[,;|]/.test(prefix);
}

/** A parser for headerless rows, if this line is one. Each row may have its own separator. */
export function positionalParser(firstLine: string): LineParser | undefined {
  const separatorOf = (line: string): Separator | undefined =>
    separatorsIn(line).find((separator) => startsRow(splitFields(line, separator)));
  const usual = separatorOf(firstLine);
  if (!usual) return undefined;
  return (line) => {
    const row = splitFields(line, usual);
    const separator = row.length > 1 ? usual : (separatorOf(line) ?? usual);
    return toEvent(byPosition(separator === usual ? row : splitFields(line, separator), separator));
  };
}

/** A parser for the rows under a header, if this line is one. Columns of unknown meaning are passed over. */
export function headedParser(header: string): LineParser | undefined {
  for (const separator of separatorsIn(header)) {
    const meanings = splitFields(header.replace(/next hop/i, "nexthop"), separator).map(meaningOf);
    if (!meanings.includes("prefix") || (meanings.length > 1 && !meanings.includes("exit"))) continue;
    return (line) => {
      if (line === header) return undefined;
      const row = splitFields(line, separator);
      // A lone word may as well have been a title.
      if (meanings.length === 1 || row.length === 1) return (positionalParser(line) ?? refuse)(line);
      if (row.length > meanings.length) {
        if (separator !== " " || meanings.at(-1) !== "exit") {
          throw new InputError(`there are ${row.length} fields, but the header has ${meanings.length}`);
        }
        row.push(row.splice(meanings.length - 1).join(" "));
      }
      const fields: Fields = {};
      meanings.forEach((meaning, column) => {
        if (meaning) fields[meaning] ??= row[column];
      });
      return toEvent(fields);
    };
  }
  return undefined;
}

export function refuse(line: string): never {
  throw new InputError(`${quoted(line)} is not a route; write a prefix and an exit, such as "192.0.2.0/24 denver"`);
}
