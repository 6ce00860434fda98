import { isDeepStrictEqual } from "node:util";
import { byFamily, type Upstreams } from "../engine/backups.js";
import type { Alarms } from "../network/alarms.js";
import { messageOf } from "../support/errors.js";
import type { Topology } from "../topology/topology.js";
import type { Housekeeping } from "./cluster/housekeeping.js";
import type { Documents, Storage, StoredLayout } from "./store.js";

/** What a controller has found out for itself, and stores so that its next engine need not. Nobody waits for these writes. */
export class Memory {
  layout: StoredLayout | undefined;
  busiest: string[] = [];
  discards: string[] = [];
  private upstreams: Documents["upstreams"] = {
    withoutRole: [],
    offering: { 4: [], 6: [] },
    withdrawn: { 4: [], 6: [] },
  };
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
    this.upstreams = (await store.read("upstreams")) ?? this.upstreams;
  }

  /** They keep the backups in place after a restart, until the peers are back. */
  upstreamsIn({ exits }: Topology): Upstreams {
    const named = (names: readonly string[]): number[] =>
      [...exits.keys()].filter((exit) => names.includes(exits[exit].name));
    const { withoutRole, offering, withdrawn } = this.upstreams;
    return {
      withoutRole: named(withoutRole),
      offering: byFamily((family) => named(offering[family])),
      withdrawn: byFamily((family) => named(withdrawn[family])),
    };
  }

  keepUpstreams({ exits }: Topology, { withoutRole, offering, withdrawn }: Upstreams): void {
    const names = (some: readonly number[]): string[] => some.map((exit) => exits[exit].name);
    const upstreams = {
      withoutRole: names(withoutRole),
      offering: { 4: names(offering[4]), 6: names(offering[6]) },
      withdrawn: { 4: names(withdrawn[4]), 6: names(withdrawn[6]) },
    };
    if (!isDeepStrictEqual(upstreams, this.upstreams)) void this.keep("upstreams", upstreams);
  }

  /** They are stored in the order in which they come. */
  keep<Key extends keyof Documents>(key: Key, value: Documents[Key]): Promise<void> {
    if (key === "layout" || key === "busiest" || key === "discards" || key === "upstreams")
      Object.assign(this, { [key]: value });
    if (this.housekeeping) this.housekeeping.keep(key, value);
    else
      this.written = this.written
        .then(() => this.store.write(key, value))
        .catch((error) => this.alarms.set("store", "write", `the state could not be written: ${messageOf(error)}`));
    return this.written;
  }
}
