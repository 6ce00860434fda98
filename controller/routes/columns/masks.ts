import { parseAddress } from "../../ip/text.js";
import { InputError } from "../../support/errors.js";

export const NETMASK = /^(255\.\d|254\.|252\.|248\.|240\.|224\.|192\.0\.0\.0$|128\.0\.0\.0$|0\.0\.0\.0$|\/\d+$)/;
/** An access list's wildcard mask has its ones at the end. */
export const WILDCARD_MASK = /^0\.(0\.)*(1|3|7|15|31|63|127|255)(\.255)*$|^(1|3|7|15|31|63|127)(\.255){3}$/;
/** As a netmask one is /0 and the other /32, and as a wildcard mask it is the other way round. */
const EXTREME = /^(0\.0\.0\.0|255\.255\.255\.255)$/;

type Style = "netmask" | "wildcard mask";

function styleOf(mask: string): Style | undefined {
  if (EXTREME.test(mask) || !mask.includes(".")) return undefined;
  return WILDCARD_MASK.test(mask) ? "wildcard mask" : NETMASK.test(mask) ? "netmask" : undefined;
}

export function headsWildcards(heading: string): boolean {
  return /wild|inv\w*\W?mask|host\W?mask/i.test(heading);
}

/** Holds netmasks or wildcard masks, never both. Its heading tells which, or else the first mask that can. */
export class MaskColumn {
  private style: Style | undefined;

  constructor(heading = "", sample: readonly string[] = []) {
    this.style = headsWildcards(heading) ? "wildcard mask" : sample.map(styleOf).find(Boolean);
  }

  /** What may follow the slash of a prefix: a length or a netmask. */
  lengthOf(mask: string): string {
    if (!mask.includes(".")) return mask;
    const own = styleOf(mask);
    this.style ??= own ?? "netmask";
    if (own && own !== this.style)
      throw new InputError(
        `${mask} is a ${own}, but its column is read as ${this.style}s; write lengths, or one kind under the heading "netmask" or "wildcard"`,
      );
    const isWildcard = this.style === "wildcard mask" && (own || EXTREME.test(mask));
    return isWildcard ? String(Math.clz32(parseAddress(mask).w0)) : mask;
  }
}
