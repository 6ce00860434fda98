/**
 * What a cluster must not lose is kept in etcd as a log of records. Format 1 has these keys, under a prefix:
 *
 *   format             the version
 *   live/secret        the key of the members' channel, which also tells this cluster from any other
 *   live/head          the number and the id of the latest change
 *   changes/NUMBER     one write, which names the one before it
 *   base               all the changes up to some number, folded into one
 */
import { Turns } from "../../support/turns.js";
import type { Documents, RouteChange } from "../store.js";
import { type Etcd, type Stored, Unavailable } from "./etcd.js";
import { type Contents, type Header, headerOf, readRecord } from "./records.js";

export const [SECRET, HEAD, BASE, CHANGES] = ["live/secret", "live/head", "base", "changes/"];
const CHANGES_AT_ONCE = 64;
/** A change costs etcd about this many bytes besides its own. */
const WEIGHT_OF_CHANGE = 512;

export function keyOf(sequence: number): string {
  return CHANGES + String(sequence).padStart(15, "0");
}

/** A change's number and id. The id tells it from that of another history, as after etcd has been restored. */
export interface Position {
  readonly sequence: number;
  readonly id: string;
}

export const START: Position = { sequence: 0, id: "" };

export function positionIn(head: Stored | undefined): Position {
  return head ? JSON.parse(head.value.toString()) : START;
}

/** Whoever holds the stored routes in memory. */
export interface Holder {
  /** If `isWhole`, all others go. */
  takeRoutes(changes: readonly RouteChange[], isWhole: boolean): Promise<void>;
  takeDocuments(documents: Partial<Documents>): void;
  listRoutes(): Promise<RouteChange[]>;
}

/** Hands the log's changes to a holder, in order. */
export class LogReader {
  /** Of the latest change that has been applied. */
  position = START;
  documents: Partial<Documents> = {};
  /** Why etcd is of no use just now, if that is known. Nothing then waits for it. */
  fault: string | undefined;
  protected headRevision = 0;
  /** The bytes that the base and the changes since take up. */
  protected weights = { base: 0, changes: 0 };
  /** Given the header of each record that is read. */
  protected onRecord: ((header: Header) => void) | undefined;
  protected readonly reading = new Turns();
  private nextSync: Promise<void> | undefined;

  constructor(
    readonly etcd: Etcd,
    readonly secret: Buffer,
    protected readonly holder: Holder,
  ) {}

  get sequence(): number {
    return this.position.sequence;
  }

  /** Applies all that was written before this call. Calls that come while one is under way share the next. */
  sync(): Promise<void> {
    if (this.fault) return Promise.reject(new Unavailable(this.fault));
    this.nextSync ??= this.reading.take(async () => {
      this.nextSync = undefined;
      if (this.fault) throw new Unavailable(this.fault);
      while (!(await this.readSome()));
    });
    return this.nextSync;
  }

  async reach(sequence: number): Promise<void> {
    if (this.sequence < sequence) await this.sync();
  }

  /** An etcd that has lost its data must not be taken for one in which every route was withdrawn. */
  checkSecret(secret: Buffer | undefined): void {
    if (!secret?.equals(this.secret))
      throw new Unavailable(
        "etcd no longer holds this cluster's state: restore it, or restart the members to begin anew",
      );
  }

  /** Returns whether it has come to the head. */
  private async readSome(): Promise<boolean> {
    const { head, changes } = await this.fetchAfter(this.position);
    const latest = positionIn(head);
    if (changes.length === 0 && latest.id !== this.position.id) return this.readAnew().then(() => false);
    for (const { value } of changes) {
      const contents = await this.open(value);
      if (!contents) return this.readAnew().then(() => false);
      await this.take(contents, headerOf(value).isWhole, { sequence: this.sequence + 1, id: headerOf(value).id });
      this.weights.changes += WEIGHT_OF_CHANGE + headerOf(value).bytes;
    }
    if (latest.id === this.position.id) this.headRevision = head?.revision ?? 0;
    return latest.id === this.position.id;
  }

  /** For when what we lack has been folded, or etcd has another history. The holder is given no state but the last. */
  private async readAnew(): Promise<void> {
    const [base] = await this.etcd.get(BASE);
    let whole: Contents | undefined = base ? await this.open(base.value) : { routes: [], documents: {} };
    let position = (base && headerOf(base.value).last) ?? START;
    const weights = { base: base ? headerOf(base.value).bytes : 0, changes: 0 };
    while (whole) {
      const { head, changes } = await this.fetchAfter(position);
      for (const { value } of changes) {
        const { id, bytes, isWhole } = headerOf(value);
        const own: Contents | undefined = whole && (await this.open(value));
        const before: Contents | undefined = isWhole ? undefined : whole;
        whole = own && {
          routes: before?.routes.concat(own.routes) ?? own.routes,
          documents: { ...before?.documents, ...own.documents },
        };
        position = { sequence: position.sequence + 1, id };
        weights.changes += WEIGHT_OF_CHANGE + bytes;
      }
      if (whole && position.id === positionIn(head).id) {
        this.weights = weights;
        return this.take(whole, true, position);
      }
      if (changes.length === 0) break;
    }
    // A gap is no fault if there is a newer base by now.
    if ((await this.etcd.get(BASE))[0]?.revision === base?.revision)
      throw new Unavailable("some of the cluster's keys are missing from etcd; restore it from a backup");
  }

  /** No changes unless the first of them follows on. */
  private async fetchAfter({ sequence, id }: Position): Promise<{ head: Stored | undefined; changes: Stored[] }> {
    const later = { get: CHANGES, from: keyOf(sequence + 1), limit: CHANGES_AT_ONCE };
    const [[secret], [head], found] = (await this.etcd.transact([], [{ get: SECRET }, { get: HEAD }, later])).found;
    this.checkSecret(secret?.value);
    const headers = found.map(({ value }) => headerOf(value));
    const gap = headers.findIndex(({ previous }, index) => previous !== (headers[index - 1]?.id ?? id));
    return { head, changes: gap < 0 ? found : found.slice(0, gap) };
  }

  private async open(value: Buffer): Promise<Contents | undefined> {
    this.onRecord?.(headerOf(value));
    return readRecord(this.etcd, value);
  }

  private async take({ routes, documents }: Contents, isWhole: boolean, position: Position): Promise<void> {
    if (routes.length > 0 || isWhole) await this.holder.takeRoutes(routes, isWhole);
    this.documents = isWhole ? documents : { ...this.documents, ...documents };
    this.position = position;
    if (isWhole || Object.keys(documents).length > 0) this.holder.takeDocuments(this.documents);
  }
}
