import { addressBits, type Family, firstAddress, makePrefix, type Prefix, samePrefix, withLength } from "./prefix.js";

/** Text that is not an address or prefix. The message names the value and the cause. */
export class AddressError extends Error {}

const DOT = 46;
const ZERO = 48;

function parseIpv4(text: string): number {
  let word = 0;
  let octets = 0;
  let octet = 0;
  let digits = 0;
  for (let at = 0; at <= text.length; at++) {
    const code = at < text.length ? text.charCodeAt(at) : DOT;
    if (code >= ZERO && code <= ZERO + 9) {
      if (digits === 1 && octet === 0) {
        throw new AddressError(`"${text}" has a leading zero, which some tools read as octal; remove it`);
      }
      octet = octet * 10 + code - ZERO;
      digits++;
    } else if (code === DOT && digits > 0 && octet < 256) {
      word = (word << 8) | octet;
      octets++;
      octet = digits = 0;
    } else {
      throw new AddressError(`"${text}" is not an IP address`);
    }
  }
  if (octets !== 4) throw new AddressError(`"${text}" is not an IP address: IPv4 needs four numbers`);
  return word;
}

function parseIpv6(text: string): Prefix {
  const invalid = (): never => {
    throw new AddressError(`"${text}" is not an IP address`);
  };
  const runs = text.split("::");
  const [head, tail] = runs.map((run, runIndex) =>
    (run === "" ? [] : run.split(":")).flatMap((group, index, all) => {
      if (/^[0-9a-f]{1,4}$/i.test(group)) return [Number.parseInt(group, 16)];
      if (!group.includes(".") || runIndex < runs.length - 1 || index < all.length - 1) return invalid();
      const word = parseIpv4(group);
      return [word >>> 16, word & 0xffff];
    }),
  );
  if (runs.length > 2 || (tail ? head.length + tail.length > 7 : head.length !== 8)) invalid();
  const groups = tail ? [...head, ...new Array<number>(8 - head.length - tail.length).fill(0), ...tail] : head;
  const word = (index: number): number => (groups[2 * index] << 16) | groups[2 * index + 1];
  return makePrefix(6, 128, word(0), word(1), word(2), word(3));
}

export function parseAddress(text: string): Prefix {
  return text.includes(":") ? parseIpv6(text) : makePrefix(4, 32, parseIpv4(text));
}

/** Nothing for a name, or for an address that is not valid. */
export function tryAddress(text: string): Prefix | undefined {
  try {
    return looksLikeAddress(text) ? parseAddress(text) : undefined;
  } catch (error) {
    if (error instanceof AddressError) return undefined;
    throw error;
  }
}

/** Whether the text was meant as an address, valid or not, rather than as a name. */
export function looksLikeAddress(text: string): boolean {
  return /^(\d+\.\d+\.\d+\.\d+|[0-9a-f]*:[0-9a-f]*:[0-9a-f:.]*)$/i.test(text);
}

function parseLength(text: string, family: Family): number {
  if (family === 4 && text.includes(".")) {
    const hostBits = ~parseIpv4(text);
    if (hostBits & (hostBits + 1)) throw new AddressError(`"${text}" is not a netmask: its ones must come first`);
    return Math.clz32(hostBits);
  }
  if (!/^\d{1,3}$/.test(text) || Number(text) > addressBits(family)) {
    throw new AddressError(`"${text}" is not a prefix length from 0 to ${addressBits(family)}`);
  }
  return Number(text);
}

/** An address with the subnet it lies in, written 10.0.1.1/24. */
export interface InterfaceAddress {
  readonly address: Prefix;
  readonly subnet: Prefix;
}

export function parseInterface(text: string): InterfaceAddress {
  const slash = text.indexOf("/");
  const address = parseAddress(slash < 0 ? text : text.slice(0, slash));
  if (slash < 0) return { address, subnet: address };
  return { address, subnet: withLength(address, parseLength(text.slice(slash + 1), address.family)) };
}

/** Parses address/length or address/netmask. A bare address is a host route. */
export function parsePrefix(text: string): Prefix {
  const { address, subnet } = parseInterface(text);
  if (!samePrefix(firstAddress(subnet), address)) {
    throw new AddressError(`"${text}" has host bits set; did you mean ${formatPrefix(subnet)}?`);
  }
  return subnet;
}

/** Dotted decimal, or the IPv6 form of RFC 5952. */
export function formatAddress({ family, w0, w1, w2, w3 }: Prefix): string {
  if (family === 4) return `${w0 >>> 24}.${(w0 >>> 16) & 255}.${(w0 >>> 8) & 255}.${w0 & 255}`;
  if (w0 === 0 && w1 === 0 && w2 === 0xffff) return `::ffff:${formatAddress(makePrefix(4, 32, w3))}`;
  const groups = [w0, w1, w2, w3].flatMap((word) => [(word >>> 16).toString(16), (word & 0xffff).toString(16)]);
  let longestEnd = 0;
  let longest = 1;
  for (let at = 0, run = 0; at < 8; at++) {
    run = groups[at] === "0" ? run + 1 : 0;
    if (run > longest) [longest, longestEnd] = [run, at + 1];
  }
  if (longestEnd === 0) return groups.join(":");
  return `${groups.slice(0, longestEnd - longest).join(":")}::${groups.slice(longestEnd).join(":")}`;
}

export function formatMac(mac: number): string {
  return mac.toString(16).padStart(12, "0").replace(/..\B/g, "$&:");
}

export function formatPrefix(prefix: Prefix): string {
  return `${formatAddress(prefix)}/${prefix.length}`;
}
