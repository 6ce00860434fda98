import { formatAddress, looksLikeAddress, parseAddress } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { normalName } from "../../support/fields.js";
import { type Attributes, plainAttributes } from "../route.js";

const MOST_CACHED = 65_536;
const cache = new Map<string, Attributes>();

/** One spelling for a next hop, whether it is an address or a name. */
export function normalNextHop(text: string): string {
  return looksLikeAddress(text) ? formatAddress(parseAddress(text)) : normalName(text);
}

/** The attributes of a route that has only a next hop. */
export function attributesFor(nextHop: string): Attributes {
  let attributes = cache.get(nextHop);
  if (!attributes) {
    if (cache.size === MOST_CACHED) cache.clear();
    attributes = plainAttributes(normalNextHop(nextHop));
    cache.set(nextHop, attributes);
  }
  return attributes;
}

export function parseQuantity(text: string, what: string): number {
  if (!/^\d+([.,]\d+)?$/.test(text)) throw new InputError(`${quoted(text)} is not ${what}`);
  return Number(text.replace(",", "."));
}
