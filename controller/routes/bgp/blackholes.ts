import { contains, makePrefix, type Prefix } from "../../ip/prefix.js";
import { tryAddress } from "../../ip/text.js";
import type { Attributes } from "../route.js";

/** Which BGP paths ask for their traffic to be dropped. */
export interface BlackholePolicy {
  /** Those with the BLACKHOLE community of RFC 7999. */
  readonly blackholeCommunity?: boolean;
  readonly discardNextHops?: readonly Prefix[];
}

/** Above any that a peer can send: a black hole that lost to another path of its prefix would stop no attack. */
const BLACKHOLE_LOCAL_PREF = 2 ** 32;

function isDiscardNextHop(nextHop: string, discards: readonly Prefix[]): boolean {
  const address = discards.length > 0 ? tryAddress(nextHop) : undefined;
  if (!address) return false;
  // Routers give IPv6 routes an IPv4 next hop in its mapped form.
  const forms = nextHop.startsWith("::ffff:") ? [address, makePrefix(4, 32, address.w3)] : [address];
  return discards.some((discard) => forms.some((form) => contains(discard, form)));
}

/** A path's attributes under a policy, whichever was applied to them before. */
export function underPolicy(attributes: Attributes, policy: BlackholePolicy): Attributes {
  const { blackhole, hasBlackholeCommunity, nextHop, localPref } = attributes;
  const discards = Boolean(
    (policy.blackholeCommunity && hasBlackholeCommunity) || isDiscardNextHop(nextHop, policy.discardNextHops ?? []),
  );
  if (discards === (blackhole !== undefined)) return attributes;
  return blackhole
    ? { ...attributes, localPref: blackhole.sentLocalPref, blackhole: undefined }
    : { ...attributes, localPref: BLACKHOLE_LOCAL_PREF, blackhole: { sentLocalPref: localPref } };
}
