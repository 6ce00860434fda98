import { addressBits, type Family, type Prefix, readPrefix } from "../../ip/prefix.js";
import type { Attributes, NextHop } from "../route.js";
import { AttributeBlock, type AttributeFormat, readNextHop, unicastFamily } from "./attributes.js";
import { BgpError } from "./errors.js";

const UNICAST = 1;
const MULTICAST = 2;

/** What the two sides agreed, which an UPDATE does not say of itself. */
export interface UpdateFormat extends AttributeFormat {
  readonly addPath: Readonly<Record<Family, boolean>>;
}

/** An announcement or, without attributes, a withdrawal. */
export interface Change {
  readonly prefix: Prefix;
  readonly pathId: number;
  readonly attributes: Attributes | undefined;
  readonly multicast: boolean;
}

export interface Update {
  /** Withdrawals, then announcements. */
  readonly changes: readonly Change[];
  readonly endOfRib: Family | undefined;
  /** Why the announcements were turned into withdrawals (RFC 7606), if they were. */
  readonly malformed: string | undefined;
  /** Why an attribute was left out, if one was. */
  readonly discarded: string | undefined;
  /** Whether it also has routes that are not IP unicast or multicast, which are passed over. */
  readonly hasOtherFamily: boolean;
}

/** Decodes an UPDATE after its header, for a live session and for MRT alike. */
export function decodeUpdate(body: Buffer, format: UpdateFormat): Update {
  const withdrawnEnd = body.length < 4 ? body.length : 2 + body.readUInt16BE(0);
  const attributesEnd = withdrawnEnd + 2 + (withdrawnEnd + 2 > body.length ? 0 : body.readUInt16BE(withdrawnEnd));
  if (attributesEnd > body.length) throw new BgpError("malformedAttributeList", "the UPDATE's lengths exceed its size");
  const block = new AttributeBlock(body, withdrawnEnd + 2, attributesEnd, format);
  const { reach, unreach } = block;
  const hasPlainRoutes = attributesEnd < body.length;
  const missing = hasPlainRoutes || reach ? block.missing(hasPlainRoutes) : undefined;
  const malformed =
    block.malformed ?? (hasPlainRoutes ? block.malformedNextHop : undefined) ?? (missing && `${missing} is missing`);
  if (block.unrecognized !== undefined) {
    throw new BgpError(
      "unrecognizedWellKnownAttribute",
      `attribute ${block.unrecognized[1]} is marked well-known`,
      block.unrecognized,
    );
  }
  // With no routes in sight, a broken attribute may be hiding some (RFC 7606 section 5.2).
  if (malformed && !hasPlainRoutes && !reach && (block.count > 1 || !unreach)) {
    throw new BgpError("malformedAttributeList", malformed);
  }

  const changes: Change[] = [];
  const read = (bytes: Buffer, start: number, end: number, family: Family, nextHop?: NextHop): void => {
    const attributes = nextHop === undefined || malformed || block.isLoop ? undefined : block.withNextHop(nextHop);
    const multicast = bytes !== body && bytes[2] === MULTICAST;
    const addPath = format.addPath[family];
    for (let at = start; at < end; ) {
      const lengthAt = addPath ? at + 4 : at;
      const length = bytes[lengthAt];
      const next = lengthAt + 1 + ((length + 7) >> 3);
      if (next > end || length > addressBits(family)) {
        throw new BgpError("invalidNetworkField", "a prefix is too long or cut off");
      }
      const pathId = addPath ? bytes.readUInt32BE(at) : 0;
      changes.push({ prefix: readPrefix(bytes, lengthAt + 1, family, length), pathId, attributes, multicast });
      at = next;
    }
  };
  read(body, 2, withdrawnEnd, 4);
  const unreachFamily = unreach && familyOf(unreach, 3);
  if (unreach && unreachFamily) read(unreach, 3, unreach.length, unreachFamily);
  if (hasPlainRoutes) read(body, attributesEnd, body.length, 4, { nextHop: block.nextHop });
  const reachFamily = reach && familyOf(reach, 5);
  if (reach && reachFamily) read(reach, 5 + reach[3], reach.length, reachFamily, readNextHop(reach, 3, reachFamily));

  const onlyUnreach = changes.length === 0 && block.count === 1 && unreach?.[2] === UNICAST ? unreachFamily : undefined;
  const hasOtherFamily = Boolean((reach && !reachFamily) || (unreach && !unreachFamily && unreach.length > 3));
  return {
    changes,
    malformed,
    discarded: block.discarded,
    hasOtherFamily,
    endOfRib: body.length === 4 ? 4 : onlyUnreach,
  };
}

function familyOf(attribute: Buffer, leastLength: number): Family | undefined {
  if (attribute.length < leastLength) {
    throw new BgpError("optionalAttributeError", "a multiprotocol attribute is too short");
  }
  return unicastFamily(attribute.readUInt16BE(0), attribute[2] === MULTICAST ? UNICAST : attribute[2]);
}
