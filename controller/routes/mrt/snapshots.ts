import { type Family, makePrefix, type Prefix } from "../../ip/prefix.js";
import { IntList } from "../../support/arrays.js";
import { quoted } from "../../support/errors.js";
import type { Reading } from "../reading.js";
import { Rib } from "../rib.js";
import { plainAttributes, type Source } from "../route.js";

const ANY = plainAttributes("");
const MOST_TABLES = 1000;
/** In a snapshot's log, what is not a peer's index is one of these, and is followed by the value. */
const IPV4 = -1;
const IPV6 = -2;
const PATH_ID = -3;

/** A peer index and the routes under it. Whether another will replace it is not known, so it keeps them in brief. */
export class Snapshot {
  readonly families = new Set<Family>();
  private sequences: { first: number; last: number } | undefined;
  private readonly log = new IntList();

  constructor(
    readonly collector: number,
    readonly view: string,
    readonly time: number,
    readonly position: number,
    readonly peers: readonly Source[],
    /** As in `Reading.table`. */
    readonly table: string | undefined,
  ) {}

  /** Whether this is the next part of a dump that has been cut up, each part with the peer index. */
  continues(earlier: Snapshot): boolean {
    return this.time === earlier.time && (this.sequences?.first ?? 0) > (earlier.sequences?.last ?? Infinity);
  }

  addPrefix({ family, length, w0, w1, w2, w3 }: Prefix, sequence: number): void {
    this.sequences ??= { first: sequence, last: sequence };
    this.sequences.last = sequence;
    this.families.add(family);
    this.log.push(family === 4 ? IPV4 : IPV6);
    this.log.push(length);
    this.log.push(w0);
    if (family === 6) for (const word of [w1, w2, w3]) this.log.push(word);
  }

  addPath(peer: number, pathId: number): void {
    if (pathId !== 0) {
      this.log.push(PATH_ID);
      this.log.push(pathId | 0);
    }
    this.log.push(peer);
  }

  forEachPath(visit: (prefix: Prefix, source: Source, pathId: number) => void): void {
    const { items, length } = this.log;
    let prefix = makePrefix(4, 0, 0);
    for (let at = 0; at < length; ) {
      const word = items[at++];
      if (word === IPV4) prefix = makePrefix(4, items[at++], items[at++]);
      else if (word === IPV6) prefix = makePrefix(6, items[at++], items[at++], items[at++], items[at++], items[at++]);
      else if (word === PATH_ID) {
        visit(prefix, this.peers[items[at + 1]], items[at] >>> 0);
        at += 2;
      } else visit(prefix, this.peers[word], 0);
    }
  }
}

/** BIRD appends each dump to the file of the one before. A later one withdraws what it no longer has. */
export class Snapshots {
  private current: Snapshot[] = [];

  constructor(private readonly reading: Reading) {}

  /** Takes a snapshot whose routes have all been passed on. */
  add(snapshot: Snapshot): void {
    const { reading } = this;
    const { collector, view, families, time, position } = snapshot;
    const rivals = this.current.filter(
      (own) =>
        own.collector === collector &&
        own.table === snapshot.table &&
        (families.size === 0 || own.families.size === 0 || [...families].some((family) => own.families.has(family))),
    );
    const replaced = rivals.filter((own) => own.view === view && !snapshot.continues(own));
    const other = rivals.find((own) => own.view !== view && own.families.size > 0 && families.size > 0);
    if (other) reading.note(`the tables ${quoted(other.view)} and ${quoted(view)} are merged; dump just one`, position);
    this.current = [...this.current.filter((own) => !replaced.includes(own)).slice(-MOST_TABLES), snapshot];
    if (replaced.length === 0) return;
    reading.note("a later snapshot of the table replaces the one before; the last is taken", position);
    const gone = new Rib();
    for (const old of replaced) old.forEachPath((prefix, source, pathId) => gone.announce(prefix, source, pathId, ANY));
    snapshot.forEachPath((prefix, source, pathId) => gone.withdraw(prefix, source, pathId));
    for (const { prefix, paths } of gone.routes())
      for (const { source, pathId } of paths)
        reading.route({ time, prefix, source, pathId, attributes: undefined, implied: true });
  }
}
