import type { Contents } from "../core/cluster/records.js";
import { exportState, importState } from "../core/cluster/transfer.js";
import { type ClusterConfig, loadConfig } from "../core/config.js";
import { InputError } from "../support/errors.js";
import { grouped } from "../support/format.js";
import { print, warn } from "./output.js";

interface TransferOptions {
  readonly config: string;
  readonly replace?: boolean;
}

async function clusterIn(path: string): Promise<ClusterConfig> {
  const { cluster } = await loadConfig(path, warn);
  if (!cluster) throw new InputError("it has no cluster: section", path);
  return cluster;
}

function describe({ routes, documents }: Contents): string {
  const { settings, overrides, ...found } = documents;
  const others = [
    settings && "the API's settings",
    overrides && "costs and drains",
    Object.keys(found).length > 0 && "what the controller had learnt",
  ];
  return [`${grouped(routes.length)} routes`, ...others.filter(Boolean)].join(", ");
}

export async function importFolder(folder: string, { config, replace = false }: TransferOptions): Promise<void> {
  print(
    `Copied from ${folder} into the cluster: ${describe(await importState(await clusterIn(config), folder, replace))}.`,
  );
}

export async function exportFolder(folder: string, { config }: TransferOptions): Promise<void> {
  print(`Copied from the cluster into ${folder}: ${describe(await exportState(await clusterIn(config), folder))}.`);
}
