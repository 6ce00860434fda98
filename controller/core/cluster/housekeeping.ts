import { isDeepStrictEqual } from "node:util";
import { seconds } from "../../support/clock.js";
import type { Documents } from "../store.js";
import type { SharedStore } from "./shared-store.js";

/** etcd's history is cut after so many revisions or seconds, whichever comes first. */
const HISTORY = { revisions: 1000, seconds: 300 };

/** The leader's writes that nobody waits for: the documents that the controller keeps, and what keeps etcd small. */
export class Housekeeping {
  /** Every member notes the latest of each, so that a new leader can store what the last one had not. */
  private readonly documents = new Map<keyof Documents, Documents[keyof Documents]>();
  private mark = { revision: 0, at: seconds() };
  private running: Promise<void> | undefined;

  constructor(
    private readonly store: SharedStore,
    private readonly mayCompact: boolean,
    /** Given what has gone wrong, or nothing once all is well. */
    private readonly onOutcome: (error?: unknown) => void,
  ) {}

  keep<Key extends keyof Documents>(key: Key, value: Documents[Key]): void {
    this.documents.set(key, value);
  }

  /** Call it at each of the leader's looks at etcd. It does not hold those up. */
  run(revision: number): void {
    this.running ??= this.tidy(revision)
      .then(() => this.onOutcome(), this.onOutcome)
      .finally(() => {
        this.running = undefined;
      });
  }

  private async tidy(revision: number): Promise<void> {
    const { store, documents, mark } = this;
    for (const [key, value] of documents) {
      if (!isDeepStrictEqual(JSON.parse(JSON.stringify(value)), store.documents[key])) await store.write(key, value);
      if (documents.get(key) === value) documents.delete(key);
    }
    const { isCluttered } = store;
    if (isCluttered) await store.fold();
    // Revisions go back when etcd is restored.
    if (revision < mark.revision) mark.revision = 0;
    const isOld = revision >= mark.revision + HISTORY.revisions || seconds() >= mark.at + HISTORY.seconds;
    if (!this.mayCompact || !(isOld || isCluttered) || revision === mark.revision) return;
    // What is forgotten is always one cut behind, for the sake of whoever else reads this etcd.
    if (mark.revision > 0) await store.etcd.compact(mark.revision);
    this.mark = { revision, at: seconds() };
  }
}
