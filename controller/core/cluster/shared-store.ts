/**
 * What a cluster must not lose, kept in etcd as a log of [records](./records.ts). Format 1 has these keys, under a prefix:
 *
 *   format             the version
 *   live/secret        the key of the members' channel, which also tells this cluster from any other
 *   live/head          the number of the latest change
 *   changes/NUMBER     one write
 *   base               all the changes up to some number, folded into one
 *
 * 1. A change is written together with the head, and only by a member that has read all before it. So all members apply
 *    the same changes in the same order, and a change that was worked out from a document never overwrites a newer one.
 * 2. The leader folds the changes into a new base once they outweigh it, so the keys stay in proportion to the routes.
 */
import { randomBytes } from "node:crypto";
import { JobError } from "../../support/errors.js";
import { Turns } from "../../support/turns.js";
import type { Documents, RouteChange, Storage } from "../store.js";
import { type Etcd, Unavailable } from "./etcd.js";
import { type Contents, headerOf, type Prepared, partsOf, prepareRecord, readRecord, usedMarkOf } from "./records.js";

const FORMAT = "1";
export const [SECRET, HEAD] = ["live/secret", "live/head"];
const CHANGES_AT_ONCE = 64;
/** A change costs etcd about this many bytes besides its own, and less than so many in all are not worth folding. */
const WEIGHT = { ofChange: 512, least: 256 * 1024 };
const REMEMBERED_IDS = 4096;

function keyOf(sequence: number): string {
  return `changes/${String(sequence).padStart(15, "0")}`;
}

/** Whoever holds the stored routes in memory. */
export interface Holder {
  /** If `isWhole`, all others go. */
  takeRoutes(changes: readonly RouteChange[], isWhole: boolean): Promise<void>;
  takeDocuments(documents: Partial<Documents>): void;
  listRoutes(): Promise<RouteChange[]>;
}

export class SharedStore implements Storage {
  /** The number of the latest change that has been applied. */
  sequence = 0;
  documents: Partial<Documents> = {};
  /** Called after each write of our own. */
  onWrite: () => void = () => {};
  /** Why etcd is of no use just now, if that is known. A write then fails at once. */
  fault: string | undefined;
  private headRevision = 0;
  private weights = { base: 0, changes: 0 };
  private readonly appliedIds = new Set<string>();
  private readonly reading = new Turns();
  private readonly writing = new Turns();
  /** The parts that no record had when the changes were last folded. */
  private strayParts = new Set<string>();

  private constructor(
    readonly etcd: Etcd,
    readonly secret: Buffer,
    private readonly holder: Holder,
  ) {}

  /** The first to come founds the cluster. Nothing is read until `sync`. */
  static async open(etcd: Etcd, holder: Holder, patienceMs?: number): Promise<SharedStore> {
    const founding = [
      { put: "format", value: FORMAT },
      { put: SECRET, value: randomBytes(32).toString("hex") },
    ];
    await etcd.transact([{ key: "format", exists: false }], founding, patienceMs);
    const [[format], [secret]] = (await etcd.transact([], [{ get: "format" }, { get: SECRET }])).found;
    if (format?.value.toString() !== FORMAT)
      throw new JobError(
        `the state in etcd is in format ${format?.value}, and this version of nsfib reads format ${FORMAT}`,
      );
    if (!secret) throw new JobError(`the state in etcd lacks its key ${SECRET}; restore it from a backup`);
    return new SharedStore(etcd, secret.value, holder);
  }

  /** Whether the changes outweigh the base. */
  get isCluttered(): boolean {
    return this.weights.changes > Math.max(WEIGHT.least, this.weights.base);
  }

  async isEmpty(): Promise<boolean> {
    return (await this.etcd.get(HEAD)).length === 0;
  }

  /** Applies all that was written before this call. */
  sync(): Promise<void> {
    return this.reading.take(async () => {
      while (!(await this.readSome()));
    });
  }

  async reach(sequence: number): Promise<void> {
    if (this.sequence < sequence) await this.sync();
  }

  async read<Key extends keyof Documents>(key: Key): Promise<Documents[Key] | undefined> {
    return this.documents[key];
  }

  write<Key extends keyof Documents>(key: Key, value: Documents[Key]): Promise<void> {
    return this.update(key, () => value);
  }

  /** `change` is called again if another member has written meanwhile. */
  update<Key extends keyof Documents>(key: Key, change: (stored?: Documents[Key]) => Documents[Key]): Promise<void> {
    const contents = (): Contents => ({ routes: [], documents: { [key]: change(this.documents[key]) } });
    return this.commit(() => prepareRecord(this.etcd, contents(), { isWhole: false }));
  }

  /** They have been handed to the holder when this resolves. */
  writeRoutes(routes: readonly RouteChange[]): Promise<void> {
    return this.writeOnce({ routes, documents: {} }, false);
  }

  replace(contents: Contents): Promise<void> {
    return this.writeOnce(contents, true);
  }

  /** Writes all that is stored as a new base, and deletes what that stands for. */
  async fold(): Promise<void> {
    const { etcd } = this;
    const [before] = await etcd.get("base");
    const { sequence, contents, weight } = await this.reading.take(() => this.takeStock());
    if (before && (headerOf(before.value).sequence ?? 0) >= sequence) this.weights.changes -= weight;
    else {
      const { value, conditions, marks, header } = await prepareRecord(etcd, contents, { isWhole: true, sequence });
      const isCurrent = { key: "base", revision: before?.revision ?? 0 };
      const folded = { delete: "changes/", to: keyOf(sequence + 1) };
      await etcd.transact([isCurrent, ...conditions], [{ put: "base", value }, folded, ...marks]);
      this.weights = { base: header.bytes, changes: this.weights.changes - weight };
    }
    await this.deleteStrayParts();
  }

  async close(): Promise<void> {
    this.etcd.close();
  }

  private async takeStock(): Promise<{ sequence: number; contents: Contents; weight: number }> {
    const contents = { routes: await this.holder.listRoutes(), documents: this.documents };
    return { sequence: this.sequence, contents, weight: this.weights.changes };
  }

  /** Those of folded records go at once. Those that have waited for their record since the last folding have lost their writer. */
  private async deleteStrayParts(): Promise<void> {
    const wanted = [{ get: "base" }, { get: "changes/" }, { get: "parts/", keysOnly: true }];
    const [base, changes, parts] = (await this.etcd.transact([], wanted)).found;
    const inUse = new Set([...base, ...changes].map(({ value }) => headerOf(value).id));
    const strays = new Set(parts.map(({ key }) => key.split("/")[1]).filter((id) => !inUse.has(id)));
    for (const id of strays) {
      const wasUsed = parts.some(({ key }) => key === usedMarkOf(id));
      // A slow writer finds its first part gone, or else we find that its record has been written.
      if (wasUsed || this.strayParts.has(id))
        await this.etcd.transact([{ key: usedMarkOf(id), exists: wasUsed }], [{ delete: partsOf(id) }]);
    }
    this.strayParts = strays;
  }

  private writeOnce(contents: Contents, isWhole: boolean): Promise<void> {
    let prepared: Promise<Prepared> | undefined;
    return this.commit(() => {
      prepared ??= prepareRecord(this.etcd, contents, { isWhole });
      return prepared;
    });
  }

  private commit(prepare: () => Promise<Prepared>): Promise<void> {
    const outcome = (consequence: string) => (error: unknown) =>
      Promise.reject(error instanceof Unavailable ? new Unavailable(`${error.message}; ${consequence}`) : error);
    const [unchanged, unsure] = [outcome("nothing was changed"), outcome("the change may or may not have been stored")];
    return this.writing.take(async () => {
      if (this.fault) await unchanged(new Unavailable(this.fault));
      await this.sync().catch(unchanged);
      for (;;) {
        const [sequence, revision] = [this.sequence + 1, this.headRevision];
        const { header, value, conditions, marks } = await prepare().catch(unchanged);
        const writes = [{ put: keyOf(sequence), value }, { put: HEAD, value: String(sequence) }, ...marks];
        const { isDone } = await this.etcd.transact([{ key: HEAD, revision }, ...conditions], writes).catch(unsure);
        if (isDone) this.onWrite();
        await this.sync().catch(unsure);
        if (isDone || this.appliedIds.has(header.id)) return;
        if (this.headRevision === revision)
          throw new Unavailable("the batch took too long to store; nothing was changed");
      }
    });
  }

  /** Returns whether it has come to the head. */
  private async readSome(): Promise<boolean> {
    const { etcd } = this;
    const later = { get: keyOf(this.sequence + 1), to: "changes0", limit: CHANGES_AT_ONCE };
    const [[secret], [head], changes] = (await etcd.transact([], [{ get: SECRET }, { get: HEAD }, later])).found;
    this.checkSecret(secret?.value);
    const latest = Number(head?.value.toString() ?? 0);
    // The head is behind us if etcd has been restored from a backup.
    if (latest !== this.sequence && changes[0]?.key !== later.get) {
      const [base] = await etcd.get("base");
      if (base) await this.apply(base.value, headerOf(base.value).sequence ?? 0);
      else await this.take({ routes: [], documents: {} }, true, 0);
      return false;
    }
    for (const { value } of changes) if (!(await this.apply(value, this.sequence + 1))) return false;
    if (this.sequence === latest) this.headRevision = head?.revision ?? 0;
    return this.sequence === latest;
  }

  /** An etcd that has lost its data must not be taken for one in which every route was withdrawn. */
  checkSecret(secret: Buffer | undefined): void {
    if (!secret?.equals(this.secret))
      throw new Unavailable(
        "etcd no longer holds this cluster's state: restore it, or restart the members to begin anew",
      );
  }

  private async apply(value: Buffer, sequence: number): Promise<boolean> {
    const { id, bytes, isWhole } = headerOf(value);
    const contents = await readRecord(this.etcd, value);
    if (!contents) return false;
    await this.take(contents, isWhole, sequence);
    if (headerOf(value).sequence !== undefined) this.weights = { base: bytes, changes: 0 };
    else this.weights.changes += WEIGHT.ofChange + bytes;
    this.appliedIds.add(id);
    for (const oldest of this.appliedIds)
      if (this.appliedIds.size <= REMEMBERED_IDS || !this.appliedIds.delete(oldest)) break;
    return true;
  }

  private async take({ routes, documents }: Contents, isWhole: boolean, sequence: number): Promise<void> {
    if (routes.length > 0 || isWhole) await this.holder.takeRoutes(routes, isWhole);
    this.documents = isWhole ? documents : { ...this.documents, ...documents };
    this.sequence = sequence;
    if (isWhole || Object.keys(documents).length > 0) this.holder.takeDocuments(this.documents);
  }
}
