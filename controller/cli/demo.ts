import { setTimeout as sleep } from "node:timers/promises";
import { PROFILES, type Profile, type ProfileName } from "../../switch-driver/emulator/profiles.js";
import { startApi } from "../api/server.js";
import { configOf } from "../core/config.js";
import { Controller } from "../core/controller.js";
import { EmulatedNetwork } from "../core/emulation.js";
import { playCues } from "../core/playback.js";
import { statusOf } from "../core/status.js";
import { formatAddress } from "../ip/text.js";
import { isLoopback } from "../support/endpoint.js";
import { InputError, quoted } from "../support/errors.js";
import { grouped, percent } from "../support/format.js";
import { packageFile } from "../support/package.js";
import { demoCluster } from "./demo-cluster.js";
import type { DemoOptions, DemoValues } from "./demo-options.js";
import { tableOf, updatesOf } from "./demo-workload.js";
import { print, warn } from "./output.js";
import { interrupted } from "./run.js";

const LOOK_MS = 100;
const REPORT_MS = 5000;

function profileNamed(name: string): Profile {
  const names = Object.keys(PROFILES);
  if (!names.includes(name)) throw new InputError(`--profiles: ${quoted(name)} is none of ${names.join(", ")}`);
  return PROFILES[name as ProfileName];
}

function valuesFor(options: DemoOptions): DemoValues {
  const sample = packageFile(options.edge ? "topologies/small-edge.yaml" : "topologies/abilene.yaml");
  const { topology = sample, routes, spread = 1, spreadExits, rate, listen, exits } = options;
  const needsRoutes = {
    "--updates": options.updates,
    "--exits nearest": exits === "nearest" || undefined,
    "--spread": options.spread,
    "--spread-exits": spreadExits,
  };
  for (const [flag, value] of Object.entries(needsRoutes))
    if (value !== undefined && !routes) throw new InputError(`${flag} needs --routes`);
  if (options.speed !== undefined && options.updates === undefined)
    throw new InputError("--speed needs --updates; --churn sets the pace of synthetic churn");
  const unrouted = options.edge ? "transit" : "edge";
  const settings = { rate, unrouted, window: 1, ...(routes && { spread, spreadExits, exits }) } as const;
  return { topology, ...settings, log: "warn", openflow: { listen: 0 }, api: { listen } };
}

function report(controller: Controller): void {
  const { routes, switches, ready, flowMods, unaggregatedFlowMods, bestExitShare } = statusOf(controller);
  const [largest, queue] = (["entries", "queue"] as const).map((key) =>
    grouped(Math.max(...switches.map((own) => own[key]))),
  );
  const news = ready
    ? `${grouped(flowMods)} flow-mods in place of ${grouped(unaggregatedFlowMods)}`
    : `installing, up to ${queue} to go`;
  const share = bestExitShare < 1 ? `, ${percent(bestExitShare)} by their best exits` : "";
  print(`${grouped(routes)} routes${share}; largest table ${largest}; ${news}`);
}

export async function demo(options: DemoOptions): Promise<void> {
  const kinds = options.profiles.split(",").map(profileNamed);
  const values = valuesFor(options);
  const config = await configOf(values, warn);
  const table = await tableOf(config, options);
  const updates = await updatesOf(config, table, options);
  const { rate } = options;
  const { tableSize } = table;
  const network = new EmulatedNetwork(config.topology, (sw) => ({
    tableSize,
    rate,
    profile: kinds[sw % kinds.length],
  }));
  if (options.cluster) return demoCluster(values, network, table, updates);
  const controller = await Controller.start(config);
  const { rib } = controller.sources;
  for (const { prefix, paths } of table.rib.routes())
    for (const { source, pathId, attributes } of paths) rib.announce(prefix, source, pathId, attributes);
  const notice = (state = ""): string =>
    `Demo: ${table.description}, ${updates.description}${state}, emulated switches`;
  controller.notice = notice();
  const api = await startApi(controller, network).catch((error) => controller.stop().then(() => Promise.reject(error)));
  if (!isLoopback(config.api.listen.host)) warn("the dashboard is served off loopback without TLS");
  network.start(controller.openflowPort);
  const example = table.routes.find(({ prefix }) => prefix.length > 0);
  print(
    `${controller.notice}.`,
    `${network.switches.length === 1 ? "The switch" : `Each of the ${network.switches.length} switches`} holds ${grouped(tableSize)} flows a table and takes ${grouped(rate)} flow-mods a second.`,
    `Dashboard: ${api.url}${example ? `  (try looking up ${formatAddress(example.prefix)})` : ""}`,
    "Ctrl-C stops it.",
    "",
  );

  const stopping = new AbortController();
  const { signal } = stopping;
  async function play(): Promise<void> {
    // Changes that came before the first tables were in would be counted on neither side.
    while (!controller.engine.isLoaded) await sleep(LOOK_MS, undefined, { signal });
    const played = await playCues(updates.cues, { rib, network }, updates.speed, signal);
    if (options.updates === undefined) return;
    controller.notice = notice(" (all played)");
    print(`All ${grouped(played)} updates have been played.`);
  }
  const reporting = setInterval(() => report(controller), REPORT_MS);
  const stopped = interrupted();
  try {
    await Promise.race([stopped, play().then(() => stopped)]);
  } finally {
    stopping.abort();
    clearInterval(reporting);
    await api.close();
    await controller.stop();
    network.stop();
  }
}
