import type { DiscoveryView } from "../core/found.js";
import type { LookupView, StatusView } from "../core/views.js";
import { formatAddress } from "../ip/text.js";
import { describeLacks } from "../network/abilities/names.js";
import { memo } from "../support/arrays.js";
import { JobError } from "../support/errors.js";
import { grouped, percent, short } from "../support/format.js";
import { addressNamed } from "../topology/host-names.js";
import { call, DEFAULT_API } from "./client.js";
import { print, printJson, table } from "./output.js";
import { describeOverflow } from "./overflow.js";

interface ClientOptions {
  readonly api?: string;
  readonly json?: boolean;
}

function describeSflow({ taken, malformed, foreign, samples, otherSamples }: NonNullable<StatusView["sflow"]>): string {
  const refused = malformed + foreign > 0 ? `; ${grouped(malformed)} malformed, ${grouped(foreign)} from no agent` : "";
  return `sFlow: ${grouped(samples)} samples of entering packets and ${grouped(otherSamples)} of others in ${grouped(taken)} datagrams${refused}.`;
}

function describePeer({ address, state, paths, fpm }: StatusView["peers"][number]): string {
  const line = `Peer ${address}: ${state}, ${grouped(paths)} paths`;
  if (!fpm) return line;
  const { kernel, otherTable, other } = fpm.ignored;
  return `${line}, ${grouped(fpm.stalePaths)} of them stale; ignored ${grouped(kernel)} connected or kernel routes, ${grouped(otherTable)} of other tables and ${grouped(other)} other messages`;
}

function describeEdge({ speakers = [], adjacencies }: StatusView): string[] {
  const lines = speakers.map(({ name, switch: sw, port, mac, fault, peerings }) => {
    const state = fault ?? (mac ? `is at ${mac}` : "has not been heard yet");
    return `Speaker ${name} on ${sw}:${port} ${state}; peerings carried: ${grouped(peerings.length)}.`;
  });
  if (!adjacencies) return lines;
  return [
    ...lines,
    `Adjacencies: ${grouped(adjacencies.usable)} of ${grouped(adjacencies.all)} usable; GET /v1/topology lists them.`,
  ];
}

const MOST_SWITCHES_NAMED = 8;
const MOST_EXITS_NAMED = 8;

/** A controller of an earlier release lists none. */
function describeBackups({ exitsWithoutBackup = [] }: StatusView): string[] {
  const byCause = new Map<string, string[]>();
  for (const { name, cause } of exitsWithoutBackup) memo(byCause, cause, () => []).push(name);
  return [...byCause].map(([cause, names]) => {
    const more = names.length > MOST_EXITS_NAMED ? ` and ${grouped(names.length - MOST_EXITS_NAMED)} more` : "";
    return `No backup for ${names.length > 1 ? "exits" : "exit"} ${names.slice(0, MOST_EXITS_NAMED).join(", ")}${more}: ${cause}.`;
  });
}

function describeCluster({ cluster }: StatusView): string[] {
  if (!cluster) return [];
  const rows = cluster.members.map(({ name, role, version, switches, entries }) => [
    name === cluster.member ? `${name} (asked)` : name,
    role,
    version,
    grouped(entries),
    switches.length > MOST_SWITCHES_NAMED ? grouped(switches.length) : switches.join(" ") || "none",
  ]);
  return [table([["Member", "Role", "Version", "Entries", "Switches"], ...rows]), ""];
}

const MOST_HOSTS_SHOWN = 20;

async function describeDiscovery(api: string, { discovery, switches }: StatusView): Promise<string[]> {
  if (!discovery) return [];
  const { islands, awaited } = discovery;
  const { hosts } = await call<DiscoveryView>(api, "GET", "/v1/discovery");
  const rows = hosts.slice(0, MOST_HOSTS_SHOWN).map((own) => [own.address, own.mac, `${own.switch}:${own.port}`]);
  const more = hosts.length > rows.length ? "; GET /v1/discovery lists them all" : "";
  return [
    ...(rows.length > 0 ? [table([["Host", "MAC", "Port"], ...rows]), ""] : []),
    `Discovered switches: ${grouped(switches.length)}; host addresses: ${grouped(hosts.length)}${more}.`,
    ...(islands > 1
      ? [`ISLANDS: the switches fall into ${islands} parts with no link between them, and no traffic.`]
      : []),
    ...(awaited.length > 0 ? [`Named in the config, and not found yet: ${awaited.join(", ")}.`] : []),
  ];
}

export async function status({ api = DEFAULT_API, json }: ClientOptions): Promise<void> {
  const view = await call<StatusView>(api, "GET", "/v1/status");
  if (json) return printJson(view);
  const rows = view.switches.map((own) => [
    own.name,
    own.drained ? `${own.state}, drained` : own.state,
    grouped(own.entries),
    own.occupancy === undefined ? "-" : percent(own.occupancy),
    grouped(own.queue),
    grouped(own.confirmed),
    ...(view.cluster ? [own.owner ?? "none"] : []),
  ]);
  print(
    table([
      ["Switch", "State", "Entries", "Occupancy", "Queue", "Confirmed", ...(view.cluster ? ["Owner"] : [])],
      ...rows,
    ]),
    "",
    ...describeCluster(view),
    ...(await describeDiscovery(api, view)),
    ...(view.notice ? [view.notice] : []),
    `${grouped(view.routes)} routes in ${grouped(view.entries)} entries; ${view.phase}${view.ready || view.phase !== "settled" ? "" : ", but NOT READY"}.`,
    `${grouped(view.flowMods)} flow-mods since the first tables, where plain tables would have needed ${grouped(view.unaggregatedFlowMods)}.`,
    ...(view.virtualPrefixes > 0
      ? [`DETOURS: ${view.virtualPrefixes} virtual prefixes; a path costs up to ${short(view.worstDetour)} more.`]
      : []),
    ...(view.divertedRoutes + view.droppedRoutes > 0 ? [`OVERFLOW: ${describeOverflow(view)}.`] : []),
    ...(view.dropsAtEdge ? ["Unrouted traffic is dropped at the edge."] : []),
    ...(view.busiestPrefixes > 0 ? [`Every switch routes the ${grouped(view.busiestPrefixes)} busiest prefixes.`] : []),
    ...(view.sflow ? [describeSflow(view.sflow)] : []),
    ...describeLacks(view.switches).map(
      ({ feature, switches, cost }) => `Without ${feature}: ${switches}. On each, ${cost}.`,
    ),
    ...describeEdge(view),
    ...describeBackups(view),
    ...view.peers.map(describePeer),
    ...view.held.slice(0, 5).map(({ reason, routes }) => `Held: ${grouped(routes)} routes, since ${reason}`),
    ...view.alarms.map(({ message }) => `ALARM: ${message}`),
  );
}

export async function lookup(
  given: string,
  { api = DEFAULT_API, json, from }: ClientOptions & { from?: string },
): Promise<void> {
  const named = addressNamed(given);
  const address = named ? formatAddress(named) : given;
  const view = await call<LookupView>(
    api,
    "GET",
    `/v1/lookup?${new URLSearchParams({ address, ...(from && { from }) })}`,
  );
  const { route, hops, exit, cost, stretch } = view;
  const rows = hops.map((hop) => [
    hop.switch,
    hop.entry ?? (hop.tunnelled ? "(tunnel)" : "(miss)"),
    hop.action,
    hop.allowed.join(" "),
  ]);
  const costs = cost !== undefined && stretch !== undefined ? ` at cost ${short(cost)}, stretch ${short(stretch)}` : "";
  if (json) printJson(view);
  else {
    const choice = route?.exits && route.exits.length > 1 ? `, whose exits are ${route.exits.join(", ")}` : "";
    const matched = `${view.address} matches ${route ? route.prefix : "no route"}${route?.held ? `, which is held: ${route.held}` : choice}.`;
    print(
      matched,
      "",
      table([["Switch", "Entry", "Action", "Allowed"], ...rows]),
      "",
      view.searched
        ? "No such host is known, so it goes to the controller, which looks for one."
        : exit
          ? `It leaves at ${exit}${costs}.`
          : `It ${view.outcome === "loops" ? "loops" : "is dropped"}.`,
      ...(view.overflow ? [view.overflow.reason] : []),
    );
  }
  if (view.outcome === "loops") throw new JobError("the address loops");
}
