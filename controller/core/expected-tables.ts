import { HARDLY } from "../routes/live-peer.js";
import type { Rib } from "../routes/rib.js";

/** A table that has reached its size is taken to be all there once it has not grown for so many seconds. */
const PAUSE = 3;

export interface ExpectedTable {
  /** Of the peer that is to send it. */
  readonly name: string;
  readonly minPaths: number;
  /** How many paths it had when it last grew, and when that was. */
  paths: number;
  grewAt: number;
}

/**
 * Waits for the first tables of the peers that have `minPaths`. A daemon says that its table is whole as soon as it has sent
 * what it has, which is next to nothing until its own upstreams have sent theirs.
 */
export class ExpectedTables {
  private short: ExpectedTable[] = [];
  private isStarting = true;

  constructor(private readonly rib: Rib) {}

  /** After the first call, it only changes what is expected of the tables that have yet to arrive. */
  set(peers: readonly { name: string; minPaths: number | undefined }[]): void {
    const isAwaited = (name: string): boolean => this.isStarting || this.short.some((own) => own.name === name);
    this.short = peers.flatMap(({ name, minPaths }) =>
      minPaths && isAwaited(name) ? { name, minPaths, paths: 0, grewAt: -Infinity } : [],
    );
    this.isStarting = false;
  }

  /** Returns the tables that have yet to arrive. */
  review(now: number): readonly ExpectedTable[] {
    for (const table of this.short) {
      const paths = this.rib.pathCount(table.name);
      if (paths > HARDLY * table.paths) table.grewAt = now;
      if (paths > HARDLY * table.paths || paths < table.paths) table.paths = paths;
    }
    this.short = this.short.filter(
      ({ name, minPaths, grewAt }) => this.rib.pathCount(name) < minPaths || now < grewAt + PAUSE,
    );
    return this.short;
  }
}
