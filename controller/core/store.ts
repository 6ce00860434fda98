import { ClassicLevel } from "classic-level";
import type { Family, Prefix } from "../ip/prefix.js";
import { formatPrefix } from "../ip/text.js";
import type { Discovered } from "../network/discovery/discovery.js";
import type { Overrides } from "../network/fabric/fabric.js";
import type { Faults } from "../network/fabric/faults.js";
import type { Settings } from "../planning/settings.js";
import { JobError, messageOf } from "../support/errors.js";
import { inSlices } from "../support/slices.js";
import { forEachOf } from "../support/work.js";

/** A route given through the API or, without an exit, its withdrawal. */
export interface RouteChange {
  readonly prefix: Prefix;
  readonly exit: string | undefined;
  /** Further exits that are as good. Under `exits: one` the first that works serves. */
  readonly further?: readonly string[];
}

export function exitsOf({ exit, further = [] }: RouteChange): string[] {
  return exit === undefined ? [] : [exit, ...further];
}

/**
 * Format 1 is a LevelDB of text. `format` holds the version; `route/PREFIX` the exits of a route given through the API,
 * one a line; and each key of `Documents` that document as JSON. Any document may be absent.
 */
const STORE_FORMAT = "1";
const ROUTE = "route/";

export interface Documents {
  settings: Settings;
  overrides: Overrides;
  /** By switch names, so that it outlives edits of the topology. */
  layout: { edge?: boolean; lfcFirst: string[]; virtual: { prefix: string; points: string[] }[]; busiest?: string[] };
  busiest: string[];
  faults: Faults;
  discovered: Discovered;
  /** As next hops, the oldest first. */
  adjacencies: string[];
  /** The prefixes that peers have the network discard. */
  discards: string[];
  /** What the routes have said of the exits, which are given by name. */
  upstreams: { withoutRole: string[] } & Record<"offering" | "withdrawn", Record<Family, string[]>>;
}

export const DOCUMENTS = Object.keys({
  settings: 0,
  overrides: 0,
  layout: 0,
  busiest: 0,
  faults: 0,
  discovered: 0,
  adjacencies: 0,
  discards: 0,
  upstreams: 0,
} satisfies Record<keyof Documents, 0>) as (keyof Documents)[];

export type StoredLayout = Documents["layout"];

/** A lone controller's folder, or a cluster's etcd. A write is safe when it resolves. */
export interface Storage {
  read<Key extends keyof Documents>(key: Key): Promise<Documents[Key] | undefined>;
  write<Key extends keyof Documents>(key: Key, value: Documents[Key]): Promise<void>;
  /** `change` is given the stored document only where somebody else may have written it. */
  update<Key extends keyof Documents>(key: Key, change: (stored?: Documents[Key]) => Documents[Key]): Promise<void>;
  writeRoutes(routes: readonly RouteChange[]): Promise<void>;
  close(): Promise<void>;
}

/** What must survive a restart. A write is on disk when it resolves. Without a folder, nothing is kept. */
export class Store implements Storage {
  private constructor(private readonly db: ClassicLevel | undefined) {}

  static async open(folder: string | undefined): Promise<Store> {
    if (folder === undefined) return new Store(undefined);
    const db = new ClassicLevel(folder);
    try {
      await db.open();
    } catch (error) {
      const cause = (error as Error).cause as NodeJS.ErrnoException | undefined;
      throw new JobError(
        `${folder}: ${cause?.code === "LEVEL_LOCKED" ? "another controller is using this state" : messageOf(cause ?? error)}`,
      );
    }
    const format = await db.get("format");
    if (format === undefined && (await db.keys({ limit: 1 }).all()).length === 0)
      await db.put("format", STORE_FORMAT, { sync: true });
    else if (format !== STORE_FORMAT) {
      await db.close();
      throw new JobError(
        `${folder}: the state is in format ${format ?? "unknown"}, and this version of nsfib reads format ${STORE_FORMAT}`,
      );
    }
    return new Store(db);
  }

  async *routes(): AsyncGenerator<{ prefix: string; exit: string; further?: string[] }> {
    for await (const [key, text] of this.db?.iterator({ gt: ROUTE, lt: `${ROUTE}~` }) ?? []) {
      const [exit, ...further] = text.split("\n");
      yield { prefix: key.slice(ROUTE.length), exit, ...(further.length > 0 && { further }) };
    }
  }

  /** All or none. A route without an exit is removed. */
  async writeRoutes(routes: readonly RouteChange[], documents: Partial<Documents> = {}): Promise<void> {
    const batch = this.db?.batch();
    if (!batch) return;
    await inSlices(
      forEachOf(routes, (route) => {
        const key = ROUTE + formatPrefix(route.prefix);
        if (route.exit === undefined) batch.del(key);
        else batch.put(key, exitsOf(route).join("\n"));
      }),
    );
    for (const [key, value] of Object.entries(documents)) batch.put(key, JSON.stringify(value));
    await batch.write({ sync: true });
  }

  async read<Key extends keyof Documents>(key: Key): Promise<Documents[Key] | undefined> {
    const text = await this.db?.get(key);
    return text === undefined ? undefined : JSON.parse(text);
  }

  async write<Key extends keyof Documents>(key: Key, value: Documents[Key]): Promise<void> {
    await this.db?.put(key, JSON.stringify(value), { sync: true });
  }

  async update<Key extends keyof Documents>(key: Key, change: () => Documents[Key]): Promise<void> {
    await this.write(key, change());
  }

  async close(): Promise<void> {
    await this.db?.close();
  }
}
