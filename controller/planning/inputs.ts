import { announceConnected } from "../engine/routes/connected.js";
import type { Traffic } from "../fib/traffic.js";
import type { Prefix } from "../ip/prefix.js";
import { loadRoutes, readRoutes } from "../routes/files.js";
import { Rib } from "../routes/rib.js";
import { checkPipes } from "../support/streams.js";
import { loadTopology } from "../topology/files.js";
import type { TopologyOptions } from "../topology/formats/options.js";
import type { Topology } from "../topology/topology.js";
import type { Settings } from "./settings.js";
import { loadTraffic } from "./traffic-file.js";

/** Told how far a named stage has come. */
export type StageProgress = (stage: string, fraction: number) => void;

export interface InputFiles extends TopologyOptions {
  /** A file, or a generator such as `ring:switches=8`. */
  readonly topology: string;
  readonly routes: readonly string[];
  /** A list of popular prefixes. */
  readonly popular?: string;
  /** A volume for each prefix. */
  readonly traffic?: string;
  readonly progress?: StageProgress;
}

export interface Inputs {
  readonly topology: Topology;
  readonly rib: Rib;
  readonly popular: readonly Prefix[];
  readonly traffic?: Traffic;
}

/** The prefixes of a route file; their exits, if any, do not matter. */
export async function loadPrefixes(path: string | undefined, warn?: InputFiles["warn"]): Promise<Prefix[]> {
  const prefixes: Prefix[] = [];
  if (path) await readRoutes(path, { route: ({ prefix }) => void prefixes.push(prefix), warn });
  return prefixes;
}

export async function loadRib(
  topology: Topology,
  { routes, progress, warn }: Omit<InputFiles, "topology">,
  { exits }: Settings = {},
): Promise<Rib> {
  const rib = new Rib();
  announceConnected(topology, rib);
  for (const path of routes)
    await loadRoutes(path, rib, { warn, exits, progress: (fraction) => progress?.("reading routes", fraction) });
  return rib;
}

/** All the files that are named. */
export function pathsOf({ topology, routes = [], popular, traffic }: Partial<InputFiles>): (string | undefined)[] {
  return [topology, ...routes, popular, traffic];
}

export async function loadInputs(files: InputFiles, settings: Settings = {}): Promise<Inputs> {
  await checkPipes(pathsOf(files));
  const topology = await loadTopology(files.topology, files);
  const [popular, traffic] = [await loadPrefixes(files.popular, files.warn), await loadTraffic(files.traffic)];
  return { topology, rib: await loadRib(topology, files, settings), popular, traffic };
}
