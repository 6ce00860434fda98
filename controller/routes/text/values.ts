import { type Prefix, withLength } from "../../ip/prefix.js";
import { formatAddress, looksLikeAddress, parseAddress, parseInterface, parsePrefix } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { normalName } from "../../support/fields.js";
import { type Attributes, DEFAULT_LOCAL_PREF, plainAttributes, type Source } from "../route.js";

const MOST_CACHED = 65_536;
const ORIGINS = ["i", "e", "?"];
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

/** The words of a space-separated list, or of a line. */
export function wordsOf(text: string): string[] {
  return text.match(/\S+/g) ?? [];
}

/** Whether this is a word of some router's for a next hop that discards. */
export function discards(nextHop: string): boolean {
  return nextHop >= "A" && /^(null ?0?|nu0|black-?hole|discard|reject|unreachable|prohibit(ed)?)$/i.test(nextHop);
}

/** A next hop that a program has printed, in which the start of an address can only mean that the file is cut off. */
export function printedNextHop(text: string): string {
  return /^(\d+\.[\d.]*|[\da-f]{4}:[\da-f]*)$/i.test(text)
    ? formatAddress(parseAddress(text))
    : attributesFor(text).nextHop;
}

/** The network of class A, B or C that an IPv4 address lies in. */
export function majorNetwork(address: string): Prefix {
  const parsed = parseAddress(address);
  const first = parsed.w0 >>> 24;
  return withLength(parsed, first < 128 ? 8 : first < 192 ? 16 : 24);
}

/** A prefix whose length may be left to the address's class, as Cisco prints it. */
export function classfulPrefix(text: string): Prefix {
  if (text.includes("/")) return parsePrefix(text);
  if (text === "0.0.0.0") return parsePrefix("0.0.0.0/0");
  const network = majorNetwork(text);
  if (network.family === 6 || network.w0 !== parseAddress(text).w0)
    throw new InputError(
      `${text} has no length and is no classful network; a line that gives its length may be missing`,
    );
  return network;
}

/** A prefix as a peer sent it: BGP gives no meaning to the bits past its length (RFC 4271 section 4.3). */
export function receivedPrefix(text: string): Prefix {
  return parseInterface(text).subnet;
}

export function peerNamed(address: string): Source {
  return { name: normalNextHop(address), kind: "bgp", routerId: 0 };
}

/** A BGP path as text. What is empty has its default. */
export type PathText = Partial<Record<"nextHop" | "asPath" | "origin" | "localPref" | "med", string>>;

export function bgpAttributes({ nextHop = "", asPath = "", origin = "", localPref, med }: PathText): Attributes {
  // Confederation segments, in round or square brackets, do not count, and a set counts as one.
  const counted = /[([{]/.test(asPath)
    ? asPath.replace(/[([][^()[\]]*[)\]]/g, "").replace(/\{[^{}]*\}/g, "{}")
    : asPath;
  const hops = counted.split(" ").filter(Boolean);
  return {
    nextHop: attributesFor(nextHop).nextHop,
    localPref: (localPref && parseQuantity(localPref, "a local preference")) || DEFAULT_LOCAL_PREF,
    asPathLength: hops.length,
    origin: /^inc/i.test(origin) ? 2 : Math.max(0, ORIGINS.indexOf(origin.charAt(0).toLowerCase())),
    med: med ? parseQuantity(med, "a MED") : 0,
    neighbourAs: Number(hops[0]) || 0,
    originatorId: 0,
    clusterListLength: 0,
  };
}
