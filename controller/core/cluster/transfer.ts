/** Moves all that is stored between a lone controller's folder and a cluster's etcd. The source is left as it is. */
import { existsSync } from "node:fs";
import { join } from "node:path";
import { formatPrefix, parsePrefix } from "../../ip/text.js";
import { InputError, JobError } from "../../support/errors.js";
import type { ClusterConfig } from "../config.js";
import { DOCUMENTS, type RouteChange, Store } from "../store.js";
import { Etcd } from "./etcd.js";
import type { Contents } from "./records.js";
import { cardOf, MEMBERS } from "./registry.js";
import { SharedStore } from "./shared-store.js";

async function withCluster<T>(
  config: ClusterConfig,
  job: (store: SharedStore, stored: Contents) => Promise<T>,
): Promise<T> {
  const routes = new Map<string, RouteChange>();
  const etcd = await Etcd.open(config);
  try {
    const store = await SharedStore.open(etcd, {
      async takeRoutes(changes, isWhole) {
        if (isWhole) routes.clear();
        for (const change of changes) {
          if (change.exit === undefined) routes.delete(formatPrefix(change.prefix));
          else routes.set(formatPrefix(change.prefix), change);
        }
      },
      takeDocuments: () => {},
      listRoutes: async () => [...routes.values()],
    });
    await store.sync();
    return await job(store, { routes: [...routes.values()], documents: store.documents });
  } finally {
    etcd.close();
  }
}

async function withFolder<T>(folder: string, job: (store: Store, stored: Contents) => Promise<T>): Promise<T> {
  const store = await Store.open(folder);
  try {
    const routes: RouteChange[] = [];
    for await (const route of store.routes()) routes.push({ ...route, prefix: parsePrefix(route.prefix) });
    const read = await Promise.all(DOCUMENTS.map(async (key) => [key, await store.read(key)]));
    return await job(store, { routes, documents: Object.fromEntries(read.filter(([, value]) => value !== undefined)) });
  } finally {
    await store.close();
  }
}

/** Whether an operator has put anything there. The other documents only tell what a controller has found. */
function hasWrites({ routes, documents }: Contents): boolean {
  return routes.length > 0 || documents.settings !== undefined || documents.overrides !== undefined;
}

/** Resolves with what was moved. */
export async function importState(config: ClusterConfig, folder: string, mayReplace: boolean): Promise<Contents> {
  if (!existsSync(join(folder, "CURRENT"))) throw new InputError("this is no state folder", folder);
  return withFolder(folder, (_, contents) =>
    withCluster(config, async (store, before) => {
      const running = (await store.etcd.get(MEMBERS)).map((stored) => cardOf(stored).name);
      if (running.length > 0) throw new JobError(`stop the members first: ${running.join(", ")}`);
      if (hasWrites(before) && !mayReplace)
        throw new JobError("the cluster has routes or settings of its own; export them first, and then give --replace");
      await store.replace(contents);
      return contents;
    }),
  );
}

export function exportState(config: ClusterConfig, folder: string): Promise<Contents> {
  return withCluster(config, async (shared, contents) => {
    if (shared.sequence === 0) throw new JobError(`etcd holds no state under ${config.prefix}`);
    return withFolder(folder, async (store, before) => {
      if (before.routes.length + Object.keys(before.documents).length > 0)
        throw new JobError(`${folder}: this holds a state already; name a new folder`);
      await store.writeRoutes(contents.routes, contents.documents);
      return contents;
    });
  });
}
