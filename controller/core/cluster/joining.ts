import { existsSync } from "node:fs";
import type { ClusterConfig } from "../config.js";
import type { Controller } from "../controller.js";
import { Etcd } from "./etcd.js";
import { Member } from "./member.js";
import { SharedStore } from "./shared-store.js";

/** etcd may have been started at the same moment. */
const START_PATIENCE_MS = 10_000;

/** Opens the cluster's store for a controller. What is stored reaches it with the first `sync`, and from then on. */
export async function openCluster(controller: Controller, config: ClusterConfig): Promise<Member> {
  const { sources, log } = controller;
  const etcd = await Etcd.open(config);
  try {
    const store = await SharedStore.open(
      etcd,
      {
        async takeRoutes(changes, isWhole) {
          await sources.apply(changes, isWhole);
          const prefixes = changes.flatMap(({ prefix, exit }) => (exit === undefined ? prefix : []));
          if (prefixes.length > 0) controller.forwarding?.notify({ type: "withdrawn", prefixes });
          controller.putFewFirst(changes);
        },
        takeDocuments: (documents) => controller.takeDocuments(documents),
        listRoutes: () => sources.apiRoutes(),
      },
      START_PATIENCE_MS,
    );
    const folder = controller.config.state;
    if (folder !== undefined && existsSync(folder) && (await store.isEmpty()))
      log.warn(
        `${folder} is not used by a cluster; to bring its routes along, stop the members and run nsfib cluster import`,
      );
    return new Member(controller, store, config);
  } catch (error) {
    etcd.close();
    throw error;
  }
}
