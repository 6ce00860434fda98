/** Mininet gives its Nth host the Nth address of 10.0.0.0/8, so those addresses have its names. Any other is its own name. */
import { makePrefix, type Prefix } from "../ip/prefix.js";
import { formatAddress, tryAddress } from "../ip/text.js";

const FIRST = 0x0a000000;
const MOST = 0xffff;

export function hostName(address: Prefix): string {
  const number = address.w0 - FIRST;
  return address.family === 4 && number > 0 && number <= MOST ? `h${number}` : formatAddress(address);
}

export function addressNamed(name: string): Prefix | undefined {
  const number = Number(/^h([1-9]\d*)$/.exec(name)?.[1]);
  return number <= MOST ? makePrefix(4, 32, FIRST + number) : tryAddress(name);
}
