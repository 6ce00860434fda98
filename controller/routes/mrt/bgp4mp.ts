import { isUnspecified } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import { InputError } from "../../support/errors.js";
import { unicastFamily } from "../bgp/attributes.js";
import { BgpError } from "../bgp/errors.js";
import { decodeOpen, HEADER_BYTES, MESSAGE } from "../bgp/messages.js";
import { decodeUpdate, type Update } from "../bgp/update.js";
import type { RouteSink, Source } from "../route.js";
import { Cursor } from "./cursor.js";
import { MRT_TYPE, type MrtRecord } from "./records.js";

const ESTABLISHED = 6;
const STATE_CHANGES = [0, 5];
const RECEIVED_MESSAGES = [1, 4, 8, 9];
const WITH_AS4 = [4, 5, 9];
const WITH_ADD_PATH = [8, 9];
const ALWAYS = { 4: true, 6: true };
const NEVER = { 4: false, 6: false };

interface Peer {
  source: Source;
  as: number;
  /** Whether its OPEN offered path ids, which some writers then record under the ordinary subtypes. */
  offersPathIds: boolean;
}

/** Reads recorded sessions: BGP4MP and BGP4MP_ET (RFC 6396, RFC 8050). */
export class SessionReader {
  private readonly peers = new Map<string, Peer>();

  constructor(
    private readonly sink: RouteSink,
    private readonly onMalformed: (record: MrtRecord, cause: string) => void,
  ) {}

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
      if (meant.length > 1)
        this.sink.warn?.(`one of ${meant.length} sessions with AS ${as} ended, but the file does not say which`);
      else if (meant.length > 0 || !isUnspecified(address))
        this.sink.sourceDown?.(meant[0]?.source ?? { name, kind: "bgp", routerId: 0 }, time);
      return true;
    }
    const peer = memo(
      this.peers,
      name,
      (): Peer => ({ source: { name, kind: "bgp", routerId: 0 }, as, offersPathIds: false }),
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
    if (update.malformed) this.onMalformed(record, update.malformed);
    for (const { prefix, pathId, attributes, multicast } of update.changes) {
      this.sink.route({ time, prefix, source: peer.source, pathId, attributes, multicast });
    }
    return true;
  }
}

function noteOpen(peer: Peer, body: Buffer): void {
  try {
    const { routerId, sendsPaths } = decodeOpen(body);
    peer.source = { ...peer.source, routerId };
    peer.offersPathIds = sendsPaths.length > 0;
  } catch (error) {
    // A recorded OPEN that the collector refused starts no session and carries no routes.
    if (!(error instanceof BgpError)) throw error;
  }
}

/**
 * The recording lacks the collector's own OPEN, so whether an offer of path ids was taken up must be told from the
 * UPDATE. Path ids misread as prefixes give an error or, from their leading zero bytes, repeated default routes.
 */
function decodeUnmarked(body: Buffer, as4: boolean, peer: Peer): Update {
  try {
    const update = decodeUpdate(body, { as4, addPath: NEVER });
    if (!peer.offersPathIds || update.changes.filter(({ prefix }) => prefix.length === 0).length < 2) return update;
  } catch (error) {
    if (!peer.offersPathIds) throw error;
  }
  return decodeUpdate(body, { as4, addPath: ALWAYS });
}
