import { addressBits, firstAddress, samePrefix, withLength } from "../../ip/prefix.js";
import { looksLikeAddress, parseAddress } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { type Separator, separatorsIn, splitFields } from "../../support/fields.js";
import {
  ANNOUNCE,
  type Fields,
  isDestination,
  looksLikeNetwork,
  looksLikeRange,
  toEvent,
  WITHDRAW,
} from "../columns/fields.js";
import { MaskColumn, NETMASK, WILDCARD_MASK } from "../columns/masks.js";
import type { Format, Reading } from "../reading.js";
import { discards } from "./values.js";

function isKind(field: string | undefined): boolean {
  // Digits sort before letters, which spares most rows the patterns.
  return field !== undefined && field >= "A" && (ANNOUNCE.test(field) || WITHDRAW.test(field));
}

/** Refuses an address without a length if what follows could as well give its length as its exit. */
function checkHost(host: string, next: string): void {
  const address = parseAddress(host);
  const bits = addressBits(address.family);
  if (next.includes("/") && isDestination(next))
    throw new InputError(`${next} stands where the exit should; put the prefix first, or name the columns in a header`);
  // No gateway is a broadcast address, and a network's first address is no host within it.
  const isWithin = looksLikeNetwork(host) && host.includes(".") && next.startsWith(host.slice(0, -1));
  if (looksLikeRange(host, next) || (looksLikeAddress(next) && (isWithin || next.endsWith(".255"))))
    throw new InputError(`${host} and ${next} may be a range, or a host and its exit; write a prefix with its length`);
  if (/^\d+$/.test(next) && Number(next) < bits && samePrefix(firstAddress(withLength(address, Number(next))), address))
    throw new InputError(`${next} may be the length of ${host} or its exit; write ${host}/${next} or ${host}/${bits}`);
}

/** Words after a prefix are one name, such as "new york", unless they are plainly more. */
function exitOf(words: readonly string[]): string {
  const exit = words.join(" ");
  if (/^(dev|nhid|proto|metric)$/.test(words[0]) || words.some((word) => looksLikeAddress(word) || discards(word)))
    throw new InputError(`${quoted(exit)} is more than an exit; name the columns in a header line, or quote the exit`);
  return exit;
}

/** Gives meaning to the fields of `[[seconds] A|W] prefix [netmask] [exit]`. */
function byPosition(row: string[], separator: Separator, masks: MaskColumn): Fields {
  let at = 0;
  const time = row.length > 2 && /^\d+([.,]\d+)?$/.test(row[0]) ? row[at++] : undefined;
  const kind = time !== undefined || isKind(row[at]) ? row[at++] : undefined;
  const prefix = row[at++] ?? "";
  let mask: string | undefined;
  let last: string | undefined;
  if (at < row.length && !prefix.includes("/") && looksLikeAddress(prefix)) {
    const [next, hasMore] = [row[at], at < row.length - 1];
    if (NETMASK.test(next) || WILDCARD_MASK.test(next) || (/^\d+$/.test(next) && hasMore))
      mask = masks.lengthOf(row[at++]);
    else if (next === "/" && hasMore) [mask, at] = [masks.lengthOf(row[at + 1]), at + 2];
    else if (/^([-–]|to)$/.test(next) && looksLikeAddress(row[at + 1] ?? "")) [last, at] = [row[at + 1], at + 2];
    else checkHost(prefix, next);
  }
  if (separator !== " " && row.length > at + 1) {
    throw new InputError(`there are ${row.length} fields; name the columns in a header line, or quote the exit`);
  }
  return { time, kind, prefix, last, mask, exit: row.length > at + 1 ? exitOf(row.slice(at)) : row[at] };
}

function startsRow(row: string[]): boolean {
  const prefix = row[isKind(row[1]) && !row[0].includes("/") ? 2 : Number(isKind(row[0]))];
  return (
    prefix !== undefined &&
    isDestination(prefix) &&
    !/[,;|]/.test(prefix) &&
    !(prefix.includes("/") && /\s/.test(prefix))
  );
}

function separatorOf(line: string): Separator | undefined {
  return separatorsIn(line).find((separator) => startsRow(splitFields(line, separator)));
}

export function refuse(line: string, lead = ""): never {
  throw new InputError(
    `${lead}${quoted(line)} is not a route; write a prefix and an exit, such as "192.0.2.0/24 denver"`,
  );
}

/** Reads a row by its own separator, wherever it stands. */
export function readLoneRow(line: string, reading: Reading, masks: MaskColumn): void {
  const separator = separatorOf(line) ?? refuse(line);
  reading.route(toEvent(byPosition(splitFields(line, separator), separator, masks), reading));
}

/** Routes or updates without a header. Each row may have its own separator. */
export const plain: Format<string> = {
  name: "a plain list",
  recognises: (line) => separatorOf(line) !== undefined,
  open(reading, first) {
    const usual = separatorOf(first) ?? " ";
    const masks = new MaskColumn();
    return {
      read(line) {
        const row = splitFields(line, usual);
        const separator = row.length > 1 ? usual : (separatorOf(line) ?? usual);
        reading.route(
          toEvent(byPosition(separator === usual ? row : splitFields(line, separator), separator, masks), reading),
        );
      },
    };
  },
};
