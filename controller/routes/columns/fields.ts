import { addressBits, bitOf, type Prefix, samePrefix, withLength } from "../../ip/prefix.js";
import { AddressError, looksLikeAddress, parseAddress, parseInterface, parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import type { Reading } from "../reading.js";
import { BLACKHOLE, type RouteEvent, STATIC_SOURCE } from "../route.js";
import { attributesFor, discards, parseQuantity } from "../text/values.js";

/** A route or update as text, by the meaning of each field. `last` is the end of a range. */
export type Fields = Partial<Record<"time" | "kind" | "prefix" | "last" | "mask" | "exit", string>>;

const LEAST_RANGE_BITS = 4;
export const ANNOUNCE = /^(a|add(ed)?|announce(d|ments?)?)$/i;
export const YES = /^(true|yes|y|on|1)$/i;
export const NO = /^(false|no|n|off|0)$/i;
export const WITHDRAW = /^(w|withdraw(n|als?)?|del|deleted?|removed?)$/i;

const endsOf = (range: string): string[] => range.split(/[-–]/).map((end) => end.trim());

/** Whether a field starts a destination: a prefix, an address or a range. */
export function isDestination(field: string): boolean {
  const [first, last = first] = field.includes("/") ? [field.slice(0, field.indexOf("/"))] : endsOf(field);
  return looksLikeAddress(first) && looksLikeAddress(last);
}

export function looksLikeNetwork(address: string): boolean {
  return /(\.0|::)$/.test(address);
}

/** Whether two addresses are the ends of a block. With a small one, a host and its next hop are likelier. */
export function looksLikeRange(first: string, last: string): boolean {
  const block = isAddress(first) && isAddress(last) && blockOf(parseAddress(first), parseAddress(last));
  return block ? block.length <= addressBits(block.family) - LEAST_RANGE_BITS : false;
}

export function isPrefix(text: string): boolean {
  try {
    return Boolean(parsePrefix(text));
  } catch (error) {
    if (error instanceof AddressError) return false;
    throw error;
  }
}

const isAddress = (text: string): boolean => looksLikeAddress(text) && isPrefix(text);

/** The prefix that has just the addresses from one to another, if there is one. */
function blockOf(first: Prefix, last: Prefix): Prefix | undefined {
  let length = addressBits(first.family);
  while (length > 0 && bitOf(first, length - 1) === 0 && bitOf(last, length - 1) === 1) length--;
  return samePrefix(withLength(first, length), withLength(last, length)) ? withLength(first, length) : undefined;
}

function rangeOf(first: string, last: string): Prefix {
  const block = blockOf(parseAddress(first), parseAddress(last));
  if (!block) throw new InputError(`the range from ${first} to ${last} is not one prefix; write it as prefixes`);
  return block;
}

function destinationOf({ prefix, last, mask }: Fields, reading: Reading): Prefix {
  if (!prefix) throw new InputError("the prefix is missing");
  const length = mask?.replace("/", "");
  if (prefix.includes("/")) {
    const parsed = parsePrefix(prefix);
    if (length && parseInterface(`${prefix.split("/")[0]}/${length}`).subnet.length !== parsed.length)
      throw new InputError(`${prefix} has another length than the mask ${quoted(length)} beside it`);
    return parsed;
  }
  if (length) return parsePrefix(`${prefix}/${length}`);
  if (last) return rangeOf(prefix, last);
  const ends = endsOf(prefix);
  if (ends.length === 2 && isDestination(prefix)) return rangeOf(ends[0], ends[1]);
  const host = parsePrefix(prefix);
  if (looksLikeNetwork(prefix))
    reading.note("an address that looks like a network has no length, and is taken for one host");
  return host;
}

export function toEvent(fields: Fields, reading: Reading): RouteEvent {
  const { time, kind, exit = "" } = fields;
  const isWithdrawal = kind !== undefined && WITHDRAW.test(kind);
  if (kind !== undefined && !isWithdrawal && !ANNOUNCE.test(kind)) {
    throw new InputError(`${quoted(kind)} is neither A (announce) nor W (withdraw)`);
  }
  return {
    time: time === undefined ? 0 : parseQuantity(time, "a time in seconds"),
    prefix: destinationOf(fields, reading),
    source: STATIC_SOURCE,
    pathId: 0,
    attributes: isWithdrawal ? undefined : attributesFor(discards(exit) ? BLACKHOLE : exit),
    listed: kind === undefined,
  };
}
