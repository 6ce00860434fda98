import { addressBits, type Family, withLength } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { AttributeBlock, readNextHop, unicastFamily } from "../bgp/attributes.js";
import type { Reading } from "../reading.js";
import type { Attributes, Source } from "../route.js";
import { Cursor } from "./cursor.js";
import { MRT_TYPE, type MrtRecord } from "./records.js";
import { Snapshot, Snapshots } from "./snapshots.js";

const PEER_INDEX = 1;
const BIRD_MAIN_TABLE = /^master[46]?$/;
const RIB_SUBTYPES: Record<number, { family?: Family; addPath: boolean }> = {
  2: { family: 4, addPath: false },
  4: { family: 6, addPath: false },
  6: { addPath: false },
  8: { family: 4, addPath: true },
  10: { family: 6, addPath: true },
  12: { addPath: true },
};

export function isPeerIndex({ type, subtype }: MrtRecord): boolean {
  return type === MRT_TYPE.tableDumpV2 && subtype === PEER_INDEX;
}

/** Reads RIB snapshots: TABLE_DUMP and TABLE_DUMP_V2 (RFC 6396, RFC 8050). Methods return whether they did. */
export class TableDumpReader {
  private readonly snapshots: Snapshots;
  private snapshot: Snapshot | undefined;
  private isEnded = true;
  /** The BIRD whose main table has been read. A view of any other collector may be named anything. */
  private bird: number | undefined;

  constructor(private readonly reading: Reading) {
    this.snapshots = new Snapshots(reading);
  }

  readVersion1({ time, subtype, body }: MrtRecord): boolean {
    const family = unicastFamily(subtype, 1);
    if (!family) return false;
    const cursor = new Cursor(body);
    cursor.skip(4); // view and sequence numbers
    const address = cursor.prefix(family);
    const length = cursor.unsigned(1);
    if (length > addressBits(family)) throw new InputError(`a prefix is ${length} bits long`);
    cursor.skip(5); // status and age
    const source: Source = { name: formatAddress(cursor.prefix(family)), kind: "bgp", routerId: 0 };
    cursor.skip(2); // the peer's AS
    const attributes = readAttributes(cursor, family, false);
    cursor.expectEnd();
    this.reading.route({ time, prefix: withLength(address, length), source, pathId: 0, attributes });
    return true;
  }

  readVersion2({ time, subtype, body, offset }: MrtRecord): boolean {
    const cursor = new Cursor(body);
    if (subtype === PEER_INDEX) {
      this.endSnapshot();
      const collector = cursor.unsigned(4);
      const view = body.toString("utf8", cursor.skip(cursor.unsigned(2)), cursor.at);
      if (BIRD_MAIN_TABLE.test(view)) this.bird = collector;
      else if (collector === this.bird) this.reading.table = `table ${quoted(view)}`;
      this.snapshot = new Snapshot(collector, view, time, offset, readPeers(cursor), this.reading.table);
      this.isEnded = false;
      return true;
    }
    const form = RIB_SUBTYPES[subtype];
    if (!form) return false;
    const sequence = cursor.unsigned(4);
    const family = form.family ?? unicastFamily(cursor.unsigned(2), cursor.unsigned(1));
    if (!family) return false;
    const { snapshot } = this;
    if (!snapshot) throw new InputError("a route comes before any peer index");
    const prefix = cursor.prefix(family, cursor.unsigned(1));
    const paths: { peer: number; pathId: number; attributes: Attributes }[] = [];
    for (let entries = cursor.unsigned(2); entries > 0; entries--) {
      const peer = cursor.unsigned(2);
      if (peer >= snapshot.peers.length) throw new InputError("a route names a peer that the peer index lacks");
      cursor.skip(4); // age
      const pathId = form.addPath ? cursor.unsigned(4) : 0;
      paths.push({ peer, pathId, attributes: readAttributes(cursor, family, true) });
    }
    cursor.expectEnd();
    snapshot.addPrefix(prefix, sequence);
    for (const { peer, pathId, attributes } of paths) {
      snapshot.addPath(peer, pathId);
      this.reading.route({ time, prefix, source: snapshot.peers[peer], pathId, attributes });
    }
    return true;
  }

  /** To be called when anything follows a snapshot, and at the end of the file. */
  endSnapshot(): void {
    if (this.snapshot && !this.isEnded) this.snapshots.add(this.snapshot);
    this.isEnded = true;
    this.reading.table = undefined;
  }
}

function readPeers(cursor: Cursor): Source[] {
  return Array.from({ length: cursor.unsigned(2) }, () => {
    const flags = cursor.unsigned(1);
    const routerId = cursor.unsigned(4);
    const name = formatAddress(cursor.prefix(flags & 1 ? 6 : 4));
    cursor.skip(flags & 2 ? 4 : 2); // the peer's AS
    return { name, kind: "bgp", routerId };
  });
}

function readAttributes(cursor: Cursor, family: Family, as4: boolean): Attributes {
  const start = cursor.skip(cursor.unsigned(2));
  let block = new AttributeBlock(cursor.bytes, start, cursor.at, { as4, ignoresFlags: true });
  // TABLE_DUMP predates 4-byte ASNs, yet some routers write them into it.
  if (block.malformed && !as4)
    block = new AttributeBlock(cursor.bytes, start, cursor.at, { as4: true, ignoresFlags: true });
  const malformed = block.malformed ?? (block.reach ? undefined : block.malformedNextHop);
  if (malformed) throw new InputError(malformed);
  const { reach } = block;
  if (!reach || (family === 4 && block.nextHop)) return block.withNextHop({ nextHop: block.nextHop });
  // RFC 6396 keeps only the next hop of MP_REACH_NLRI, but many writers keep the whole attribute.
  return block.withNextHop(readNextHop(reach, reach[0] === reach.length - 1 ? 0 : 3, family));
}
