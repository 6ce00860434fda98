import type { Alarms } from "../network/alarms.js";
import { messageOf } from "../support/errors.js";
import type { Housekeeping } from "./cluster/housekeeping.js";
import type { Documents, Storage, StoredLayout } from "./store.js";

/** What a controller has found out for itself, and stores so that its next engine need not. Nobody waits for these writes. */
export class Memory {
  layout: StoredLayout | undefined;
  busiest: string[] = [];
  discards: string[] = [];
  /** In a cluster only the leader writes them. */
  housekeeping: Housekeeping | undefined;
  /** Resolves when all so far has been written. */
  written = Promise.resolve();

  constructor(
    private readonly store: Storage,
    private readonly alarms: Alarms,
  ) {}

  async recall(): Promise<void> {
    const { store } = this;
    this.layout = await store.read("layout");
    this.busiest = (await store.read("busiest")) ?? [];
    this.discards = (await store.read("discards")) ?? [];
  }

  /** They are stored in the order in which they come. */
  keep<Key extends keyof Documents>(key: Key, value: Documents[Key]): Promise<void> {
    if (key === "layout" || key === "busiest" || key === "discards") Object.assign(this, { [key]: value });
    if (this.housekeeping) this.housekeeping.keep(key, value);
    else
      this.written = this.written
        .then(() => this.store.write(key, value))
        .catch((error) => this.alarms.set("store", "write", `the state could not be written: ${messageOf(error)}`));
    return this.written;
  }
}
