import { loadConfig } from "../core/config.js";
import { stageRoutes } from "../core/sources.js";
import { announceConnected } from "../engine/routes/connected.js";
import { contains, type Prefix } from "../ip/prefix.js";
import { formatAddress } from "../ip/text.js";
import { cautionsOf, hasCapacities } from "../planning/design.js";
import { Plan } from "../planning/plan.js";
import type { Settings } from "../planning/settings.js";
import type { Rib } from "../routes/rib.js";
import { DISCARD_NAMES } from "../routes/route.js";
import { quoted } from "../support/errors.js";
import { grouped } from "../support/format.js";
import { isHostOf } from "../topology/adjacencies.js";
import { addressNamed } from "../topology/host-names.js";
import type { PartialTopology } from "../topology/partial.js";
import type { Exit } from "../topology/topology.js";
import { print, progress, warn } from "./output.js";
import { refuseMisfit, warnOfHeld } from "./plan.js";
import { flagsOf, type RunOptions } from "./run-options.js";

const FLAT_RULES_OUT = [
  "virtual aggregation, which needs MPLS: tables must fit by aggregation and LFC alone",
  "link protection, which needs fast-failover groups and MPLS: a failed link's traffic waits for its flow-mods",
  "backups for upstreams, and keeping upstreams apart: a failed upstream's traffic waits for its flow-mods",
  "one-message changes of a neighbour's MAC or of a parallel link: each of its entries is sent again",
  "VLANs, and traffic between two exits on one port",
];

/** Names the next hops that can never be found. */
function warnOfStrangers(rib: Rib, { exits, hosts }: PartialTopology, { spread = "none" }: Settings): void {
  const known = [
    ...DISCARD_NAMES,
    ...[...exits, ...hosts].map(({ name }) => name),
    ...exits.map((exit) => exit.switch),
  ];
  const strangers = [...rib.nextHops()].filter((name) => !known.includes(name) && !addressNamed(name));
  if (spread === "none" && strangers.length > 0)
    warn(
      `these next hops name no host and no exit, so their routes will be held: ${strangers.slice(0, 10).map(quoted).join(", ")}`,
    );
}

function warnOfNeighbours({ name, neighbours, gateways }: Exit, discarding: readonly Prefix[]): void {
  if (neighbours.length === 0) warn(`exit ${name} has no neighbour, so its routes will be held`);
  for (const address of neighbours) {
    const whose = `${formatAddress(address)}, the neighbour of exit ${name},`;
    if (discarding.some((prefix) => contains(prefix, address))) warn(`${whose} is among bgp.discardNextHops`);
    if (gateways.some(({ subnet }) => contains(subnet, address) && !isHostOf(subnet, address)))
      warn(`${whose} is the first or last address of its subnet`);
  }
}

export async function check(options: RunOptions): Promise<void> {
  const path = options.config ?? "The command line";
  const config = await loadConfig(options.config, warn, flagsOf(options));
  const { topology, discover, settings, routes, popular, traffic, bgp, fpm } = config;
  const peers = `${bgp?.peers.length ?? 0} BGP peers${fpm ? `, ${fpm.peers.length || 1} by FPM` : ""}`;
  for (const caution of cautionsOf(settings)) warn(caution);
  for (const exit of topology.exits) if (exit.kind === "peer") warnOfNeighbours(exit, bgp?.discardNextHops ?? []);
  const rib = await stageRoutes(routes, warn, settings, config.floatingRoutes);
  if (discover) warnOfStrangers(rib, discover.stated, settings);
  if (discover)
    return print(`${path} is valid: the network is to be discovered, ${grouped(rib.prefixes)} routes, ${peers}.`);
  announceConnected(topology, rib);
  const plan = new Plan({ topology, rib, popular, traffic }, settings);
  const bare = topology.exits.filter(({ kind }) => kind === "implied");
  for (const { name } of bare)
    if (plan.fib.classes.all.some(({ exits }) => exits.some((exit) => plan.fib.topology.exits[exit].name === name)))
      warn(`switch ${name} has no exit, so the routes that name it will be held`);
  warnOfHeld(plan.feed.held());
  if (settings.pipeline === "flat")
    print("The flat pipeline rules out:", ...FLAT_RULES_OUT.map((feature) => `  - ${feature}`));
  if (hasCapacities(plan.design)) refuseMisfit(plan.aggregate(progress), false, { loadMs: 0, aggregateMs: 0 });
  print(
    `${path} is valid: ${topology.switches.length} switches, ${topology.links.length} links, ${grouped(plan.fib.routes)} routes, ${peers}.`,
  );
}
