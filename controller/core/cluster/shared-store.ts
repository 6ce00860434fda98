/**
 * Writes the cluster's log in etcd.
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
import { BASE, CHANGES, HEAD, type Holder, keyOf, LogReader, SECRET } from "./log-reader.js";
import {
  type Contents,
  headerOf,
  PARTS,
  type Prepared,
  partsOf,
  prepareRecord,
  recordValue,
  usedMarkOf,
} from "./records.js";

const FORMAT = "1";
/** Fewer bytes of changes are not worth folding. */
const LEAST_FOLDED = 256 * 1024;
const [UNCHANGED, UNSURE] = ["nothing was changed", "the change may or may not have been stored"];

/** Says what a failure of etcd means for the write. */
function meaning(consequence: string): (error: unknown) => Promise<never> {
  return (error) =>
    Promise.reject(error instanceof Unavailable ? new Unavailable(`${error.message}; ${consequence}`) : error);
}

export class SharedStore extends LogReader implements Storage {
  /** Called after each write of our own. */
  onWrite: () => void = () => {};
  private readonly writing = new Turns();
  /** The parts that no record had when the changes were last folded. */
  private strayParts = new Set<string>();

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
    return this.weights.changes > Math.max(LEAST_FOLDED, this.weights.base);
  }

  async isEmpty(): Promise<boolean> {
    return (await this.etcd.get(HEAD)).length === 0;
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
    return this.commit(() => prepareRecord(this.etcd, contents(), false));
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
    const [before] = await etcd.get(BASE);
    const { last, contents, weight } = await this.reading.take(async () => ({
      contents: { routes: await this.holder.listRoutes(), documents: this.documents },
      last: this.position,
      weight: this.weights.changes,
    }));
    const [change] = await etcd.get(keyOf(last.sequence));
    // Otherwise it has been folded already, or etcd has another history by now.
    if (change && headerOf(change.value).id === last.id) {
      const prepared = await prepareRecord(etcd, contents, true);
      const isCurrent = [{ key: BASE, revision: before?.revision ?? 0 }, change, ...prepared.conditions];
      const folded = { delete: CHANGES, to: keyOf(last.sequence + 1) };
      await etcd.transact(isCurrent, [
        { put: BASE, value: recordValue(prepared, { last }) },
        folded,
        ...prepared.marks,
      ]);
      this.weights.base = prepared.header.bytes;
    }
    this.weights.changes = Math.max(0, this.weights.changes - weight);
    await this.deleteStrayParts();
  }

  async close(): Promise<void> {
    this.etcd.close();
  }

  /** Those of folded records go at once. Those that have waited for their record since the last folding have lost their writer. */
  private async deleteStrayParts(): Promise<void> {
    const wanted = [{ get: BASE }, { get: CHANGES }, { get: PARTS, keysOnly: true }];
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
      prepared ??= prepareRecord(this.etcd, contents, isWhole);
      return prepared;
    });
  }

  private commit(prepare: () => Promise<Prepared>): Promise<void> {
    return this.writing.take(async () => {
      await this.sync().catch(meaning(UNCHANGED));
      while (!(await this.tryCommit(prepare)));
    });
  }

  /** Returns false if another member's write came first. */
  private async tryCommit(prepare: () => Promise<Prepared>): Promise<boolean> {
    const [{ sequence, id: previous }, revision] = [this.position, this.headRevision];
    const prepared = await prepare().catch(meaning(UNCHANGED));
    const { id } = prepared.header;
    const writes = [
      { put: keyOf(sequence + 1), value: recordValue(prepared, { previous }) },
      { put: HEAD, value: JSON.stringify({ sequence: sequence + 1, id }) },
      ...prepared.marks,
    ];
    const read: { id: string; last?: unknown }[] = [];
    this.onRecord = (header) => void read.push(header);
    try {
      const { isDone, isRepeat } = await this.etcd.transact([{ key: HEAD, revision }, ...prepared.conditions], writes);
      if (isDone) this.onWrite();
      await this.sync();
      // If an answer was lost, the try that got none may have been stored, and folded since.
      if (isDone || read.some((header) => header.id === id)) return true;
      if (isRepeat && read.some(({ last }) => last)) throw new Unavailable("etcd's answer was lost");
    } catch (error) {
      return meaning(UNSURE)(error);
    } finally {
      this.onRecord = undefined;
    }
    if (this.headRevision === revision) throw new Unavailable(`the batch took too long to store; ${UNCHANGED}`);
    return false;
  }
}
