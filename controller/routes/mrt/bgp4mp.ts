import { type Family, isUnspecified } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import { InputError } from "../../support/errors.js";
import { unicastFamily } from "../bgp/attributes.js";
import { BgpError } from "../bgp/errors.js";
import { decodeOpen, HEADER_BYTES, MESSAGE } from "../bgp/messages.js";
import { decodeUpdate, type Update } from "../bgp/update.js";
import type { Reading } from "../reading.js";
import type { Source } from "../route.js";
import { Cursor } from "./cursor.js";
import { MRT_TYPE, type MrtRecord } from "./records.js";

const ESTABLISHED = 6;
const STATE_CHANGES = [0, 5];
const RECEIVED_MESSAGES = [1, 4, 8, 9];
const WITH_AS4 = [4, 5, 9];
const WITH_ADD_PATH = [8, 9];
const LARGEST_USUAL_PATH_ID = 0xff_ffff;
const SHORTEST_USUAL_PREFIX = 8;
const ALWAYS = { 4: true, 6: true };
const NEVER = { 4: false, 6: false };

interface Peer {
  source: Source;
  as: number;
  /** Whether its OPEN offered path ids, which some writers then record under the ordinary subtypes. */
  offersPathIds: boolean;
  /** The families in which it has been seen to send them so. */
  sendsPathIds: Record<Family, boolean>;
}

/** Reads recorded sessions: BGP4MP and BGP4MP_ET (RFC 6396, RFC 8050). */
export class SessionReader {
  private readonly peers = new Map<string, Peer>();

  constructor(private readonly reading: Reading) {}

  /** Returns whether the record was of a kind that it reads. */
  read(record: MrtRecord): boolean {
    const { subtype } = record;
    const isStateChange = STATE_CHANGES.includes(subtype);
    if (!isStateChange && !RECEIVED_MESSAGES.includes(subtype)) return false;
    const cursor = new Cursor(record.body);
    const time = record.time + (record.type === MRT_TYPE.bgp4mpTimed ? cursor.unsigned(4) / 1e6 : 0);
    const as4 = WITH_AS4.includes(subtype);
    const as = cursor.unsigned(as4 ? 4 : 2);
    cursor.skip(as4 ? 6 : 4); // the local AS and the interface
    // Quagga records the state of a session that has no addresses yet without them.
    if (isStateChange && cursor.bytes.length - cursor.at <= 6) return true;
    const family = unicastFamily(cursor.unsigned(2), 1);
    if (!family) throw new InputError("the peer's address is neither IPv4 nor IPv6");
    const address = cursor.prefix(family);
    const name = formatAddress(address);
    cursor.prefix(family); // the local address
    if (isStateChange) {
      if (cursor.unsigned(2) !== ESTABLISHED || cursor.unsigned(2) === ESTABLISHED) return true;
      // Once its connection is gone, BIRD records a peer by its AS alone.
      const meant = [...this.peers.values()].filter((peer) =>
        isUnspecified(address) ? peer.as === as : peer.source.name === name,
      );
      // The next session may agree otherwise.
      for (const peer of meant) peer.sendsPathIds = NEVER;
      if (meant.length > 1)
        this.reading.note(`one of ${meant.length} sessions with AS ${as} ended, but the file does not say which`);
      else if (meant.length > 0 || !isUnspecified(address))
        this.reading.sourceDown(meant[0]?.source ?? { name, kind: "bgp", routerId: 0 }, time);
      return true;
    }
    const peer = memo(
      this.peers,
      name,
      (): Peer => ({ source: { name, kind: "bgp", routerId: 0 }, as, offersPathIds: false, sendsPathIds: NEVER }),
    );
    cursor.skip(16); // marker
    const length = cursor.unsigned(2);
    const type = cursor.unsigned(1);
    const body = cursor.rest();
    if (length !== HEADER_BYTES + body.length) throw new InputError("the BGP message does not fill its record");
    if (type === MESSAGE.open) noteOpen(peer, body);
    if (type !== MESSAGE.update) return true;

    const update = WITH_ADD_PATH.includes(subtype)
      ? decodeUpdate(body, { as4, addPath: ALWAYS })
      : decodeUnmarked(body, as4, peer);
    if (update.hasOtherFamily && update.changes.length === 0) return false;
    if (update.hasOtherFamily) this.reading.note("left out the routes of an UPDATE that are not IP unicast");
    if (update.malformed) this.reading.note(`${update.malformed}, so the UPDATE was treated as a withdrawal`);
    if (peer.sendsPathIds !== NEVER && !peer.offersPathIds)
      this.reading.note("took an UPDATE to have path ids (ADD-PATH), though its record's subtype does not say so");
    for (const { prefix, pathId, attributes, multicast } of update.changes) {
      this.reading.route({ time, prefix, source: peer.source, pathId, attributes, multicast });
    }
    return true;
  }
}

function noteOpen(peer: Peer, body: Buffer): void {
  try {
    const { routerId, sendsPaths } = decodeOpen(body);
    peer.source = { ...peer.source, routerId };
    peer.offersPathIds = sendsPaths.length > 0;
    peer.sendsPathIds = NEVER;
  } catch (error) {
    // A recorded OPEN that the collector refused starts no session and carries no routes.
    if (!(error instanceof BgpError)) throw error;
  }
}

function attempt(body: Buffer, as4: boolean, addPath: Record<Family, boolean>): Update | BgpError {
  try {
    return decodeUpdate(body, { as4, addPath });
  } catch (error) {
    if (error instanceof BgpError) return error;
    throw error;
  }
}

/** No speaker announces a default route twice in one UPDATE, nor withdraws it twice. */
function repeatsDefault({ changes }: Update): boolean {
  const defaults = changes.filter(({ prefix }) => prefix.length === 0);
  if (defaults.length < 2) return false;
  const kinds = defaults.map(({ prefix, pathId, attributes }) => `${prefix.family} ${pathId} ${Boolean(attributes)}`);
  return new Set(kinds).size < kinds.length;
}

/** A default route beside a prefix shorter than any that is allocated, as the first bytes of a large path id give. */
function isStrange({ changes }: Update): boolean {
  return (
    changes.some(({ prefix }) => prefix.length === 0) &&
    changes.some(({ prefix }) => prefix.length > 0 && prefix.length < SHORTEST_USUAL_PREFIX)
  );
}

/**
 * A recording lacks the collector's own OPEN, and often the peer's too, so whether there are path ids must be told from
 * the UPDATE. Path ids misread as prefixes give an error or, from their leading zero bytes, default routes.
 */
function decodeUnmarked(body: Buffer, as4: boolean, peer: Peer): Update {
  const asBefore = attempt(body, as4, peer.sendsPathIds);
  const isSound = !(asBefore instanceof BgpError) && !repeatsDefault(asBefore);
  if (isSound && !isStrange(asBefore)) return asBefore;
  for (const format of [ALWAYS, NEVER]) {
    const update = attempt(body, as4, format);
    if (update instanceof BgpError || repeatsDefault(update)) continue;
    // Damage may happen to parse with path ids, but hardly with a leading zero in each.
    if (!peer.offersPathIds && update.changes.some(({ pathId }) => pathId > LARGEST_USUAL_PATH_ID)) continue;
    const sends = { ...peer.sendsPathIds };
    for (const { prefix } of update.changes) sends[prefix.family] = format === ALWAYS;
    peer.sendsPathIds = sends[4] || sends[6] ? sends : NEVER;
    return update;
  }
  if (isSound) return asBefore;
  throw asBefore instanceof BgpError ? asBefore : new InputError("the UPDATE repeats the default route");
}
