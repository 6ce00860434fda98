import { Counter, collectDefaultMetrics, Gauge, Registry } from "prom-client";
import type { Controller } from "../core/controller.js";
import { exitStatuses } from "../core/edge-status.js";
import { linkStatuses, statusOf } from "../core/status.js";
import type { ClusterView, StatusView, SwitchView } from "../core/views.js";
import type { PeerStatus } from "../routes/live-peer.js";
import { sum } from "../support/arrays.js";

type Sample = [labels: Record<string, string>, value: number];
type Series = [
  name: string,
  help: string,
  labels: string[],
  samples: (status: StatusView, controller: Controller) => Sample[],
];

function whole(name: string, help: string, value: (status: StatusView, controller: Controller) => number): Series {
  return [name, help, [], (status, controller) => [[{}, value(status, controller)]]];
}

function bySwitch(name: string, help: string, value: (own: SwitchView) => number | undefined): Series {
  const samples = ({ switches }: StatusView): Sample[] =>
    switches.flatMap((own): Sample[] => (value(own) === undefined ? [] : [[{ switch: own.name }, Number(value(own))]]));
  return [`switch_${name}`, help, ["switch"], samples];
}

function byPeer(protocol: "bgp" | "fpm", name: string, help: string, value: (peer: PeerStatus) => number): Series {
  const samples = ({ peers }: StatusView): Sample[] =>
    peers.filter(({ fpm }) => (fpm ? "fpm" : "bgp") === protocol).map((peer) => [{ peer: peer.address }, value(peer)]);
  return [`${protocol}_${name}`, help, ["peer"], samples];
}

function inCluster(name: string, help: string, labels: string[], samples: (cluster: ClusterView) => Sample[]): Series {
  return [`cluster_${name}`, help, labels, ({ cluster }) => (cluster ? samples(cluster) : [])];
}

function byMember(name: string, help: string, value: (member: ClusterView["members"][number]) => number): Series {
  return inCluster(`member_${name}`, help, ["member"], ({ members }) =>
    members.map((own) => [{ member: own.name }, value(own)]),
  );
}

/** A name that ends in _total is a counter. */
const SERIES: Series[] = [
  whole("ready", "Whether every switch in service holds a whole table, and forwards by it.", ({ ready }) =>
    Number(ready),
  ),
  whole("routes", "Routes in use.", ({ routes }) => routes),
  whole("held_routes", "Routes with no usable exit.", ({ held }) => sum(held.map(({ routes }) => routes))),
  whole("pending_changes", "Changes that some switch has yet to confirm.", ({ pending }) => pending),
  whole("virtual_prefixes", "Virtual prefixes in the layout.", ({ virtualPrefixes }) => virtualPrefixes),
  whole("busiest_prefixes", "Prefixes that every switch routes for their traffic.", (status) => status.busiestPrefixes),
  whole("best_exit_ratio", "The share of the traffic that leaves by its best exit.", (status) => status.bestExitShare),
  whole("diverted_ratio", "The share that takes another exit for lack of room.", (status) => status.divertedShare),
  whole("dropped_ratio", "The share that is dropped for lack of room.", (status) => status.droppedShare),
  whole("diverted_routes", "Routes that take another exit for lack of room.", (status) => status.divertedRoutes),
  whole("dropped_routes", "Routes that are dropped for lack of room.", (status) => status.droppedRoutes),
  whole("sflow_samples_total", "Samples of entering packets that were counted.", ({ sflow }) => sflow?.samples ?? 0),
  [
    "sflow_datagrams_total",
    "sFlow datagrams received.",
    ["outcome"],
    ({ sflow }) =>
      sflow ? (["taken", "malformed", "foreign"] as const).map((outcome) => [{ outcome }, sflow[outcome]]) : [],
  ],
  whole("alarms", "Active alarms.", ({ alarms }) => alarms.length),
  [
    "alarms_of_kind",
    "Active alarms of one kind. A kind that has none is absent.",
    ["kind"],
    ({ alarms }) => alarms.map(({ kind }) => [{ kind }, 1]),
  ],
  whole("worst_detour", "The most that virtual aggregation adds to a path's cost.", (status) => status.worstDetour),
  whole("flow_mods_total", "Flow-mods made since the first tables.", ({ flowMods }) => flowMods),
  whole(
    "unaggregated_flow_mods_total",
    "What plain tables would have needed.",
    ({ unaggregatedFlowMods }) => unaggregatedFlowMods,
  ),
  whole(
    "garbled_messages_total",
    "OpenFlow messages that could not be decoded.",
    (_, { switchboard }) => switchboard.garbled,
  ),
  whole(
    "refused_messages_total",
    "OpenFlow messages that switches have refused.",
    (_, { switchboard }) => switchboard.refusals,
  ),
  [
    "packets_total",
    "Packets sent to the controller.",
    ["outcome"],
    ({ packets }) => Object.entries(packets).map(([outcome, count]) => [{ outcome }, count]),
  ],
  [
    "link_up",
    "Whether a link is in use.",
    ["link"],
    (_, controller) => linkStatuses(controller).map(({ name, state }) => [{ link: name }, Number(state === "up")]),
  ],
  [
    "link_drained",
    "Whether a link is drained.",
    ["link"],
    (_, controller) => linkStatuses(controller).map(({ name, drained }) => [{ link: name }, Number(drained)]),
  ],
  [
    "exit_up",
    "Whether an exit can be used.",
    ["exit"],
    (_, controller) => exitStatuses(controller).map(({ name, fault }) => [{ exit: name }, Number(!fault)]),
  ],
  [
    "speaker_up",
    "Whether a speaker answers on its port.",
    ["speaker"],
    ({ speakers = [] }) => speakers.map(({ name, fault }) => [{ speaker: name }, Number(!fault)]),
  ],
  [
    "adjacencies",
    "Next hops on connected subnets that have their own MACs.",
    ["usable"],
    ({ adjacencies: { all, usable } = { all: 0, usable: 0 } }) => [
      [{ usable: "true" }, usable],
      [{ usable: "false" }, all - usable],
    ],
  ],
  byPeer("bgp", "established", "Whether a peer's session is up.", ({ state }) => Number(state === "established")),
  byPeer("bgp", "paths", "Paths held from a peer.", ({ paths }) => paths),
  byPeer("bgp", "malformed_total", "UPDATEs that were treated as withdrawals.", (peer) => peer.malformedUpdates),
  byPeer("fpm", "established", "Whether a zebra is connected.", ({ state }) => Number(state === "established")),
  byPeer("fpm", "paths", "Paths held from a zebra.", ({ paths }) => paths),
  byPeer("fpm", "stale_paths", "Paths that a zebra has yet to send again.", ({ fpm }) => fpm?.stalePaths ?? 0),
  byPeer("fpm", "malformed_total", "Messages that could not be decoded.", (peer) => peer.malformedUpdates),
  [
    "fpm_ignored_total",
    "Messages from a zebra that were ignored.",
    ["peer", "reason"],
    ({ peers }) =>
      peers.flatMap(({ address, fpm }) =>
        Object.entries(fpm?.ignored ?? {}).map(([reason, count]): Sample => [{ peer: address, reason }, count]),
      ),
  ],
  inCluster("etcd_up", "Whether this member can reach etcd.", [], ({ etcd }) => [[{}, Number(etcd)]]),
  inCluster("term", "It rises with each election.", [], ({ term }) => [[{}, term]]),
  byMember("up", "Whether a member follows the leader, or is the leader.", ({ role }) =>
    Number(role !== "out of touch"),
  ),
  byMember("leader", "Whether a member is the leader.", ({ role }) => Number(role === "leader")),
  byMember("switches", "Switches that a member owns.", ({ switches }) => switches.length),
  byMember("entries", "Entries in the switches that a member owns.", ({ entries }) => entries),
  inCluster("switch_owner", "It is 1 for the member that owns a switch.", ["switch", "member"], ({ members }) =>
    members.flatMap(({ name, switches }) => switches.map((sw): Sample => [{ switch: sw, member: name }, 1])),
  ),
  bySwitch("connected", "Whether a switch is connected.", ({ state }) =>
    Number(state !== "down" && state !== "disconnected"),
  ),
  bySwitch("drained", "Whether a switch is drained.", ({ drained }) => Number(drained)),
  bySwitch("entries", "Entries in a switch's table.", ({ entries }) => entries),
  bySwitch("occupancy_ratio", "The share in use of a switch's tightest limit.", ({ occupancy }) => occupancy),
  bySwitch("queue", "Flow-mods and changes waiting for a switch.", ({ queue }) => queue),
  bySwitch("shed_blocks", "Blocks that a switch drops for lack of room.", ({ shedBlocks }) => shedBlocks),
  bySwitch("lacks", "Things that a switch does without.", ({ lacks }) => lacks.length),
  bySwitch("confirmed_total", "Flow-mods and group-mods that a switch has confirmed.", ({ confirmed }) => confirmed),
];

/** prom-client names three gauges like counters, which promtool objects to. Untyped, they can keep their names. */
const GAUGE_NAMED_TOTAL = /^(# TYPE nodejs_\w+_total) gauge$/gm;

let processMetrics: Registry | undefined;

/** Returns what renders the controller's metrics in Prometheus's text format. */
export function metricsOf(controller: Controller): () => Promise<string> {
  if (!processMetrics) {
    processMetrics = new Registry();
    collectDefaultMetrics({ register: processMetrics });
  }
  const registry = Registry.merge([processMetrics]);
  const series = SERIES.filter(([name]) => controller.cluster || !name.startsWith("cluster_"));
  const metrics = series.map(([name, help, labelNames]) => {
    const options = { name: `nsfib_${name}`, help, labelNames, registers: [registry] };
    return name.endsWith("_total") ? new Counter(options) : new Gauge(options);
  });
  return async () => {
    const status = statusOf(controller);
    metrics.forEach((metric, index) => {
      metric.reset();
      for (const [labels, value] of series[index][3](status, controller)) metric.inc(labels, value);
    });
    return (await registry.metrics()).replace(GAUGE_NAMED_TOTAL, "$1 untyped");
  };
}
