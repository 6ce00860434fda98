import { slotsUsed } from "../fib/capacity.js";
import { UNROUTED } from "../fib/classes.js";
import { isDiverted } from "../fib/overflow/fallbacks.js";
import { formatPrefix } from "../ip/text.js";
import { limitOf, withDefaults } from "../planning/settings.js";
import type { Route } from "../routes/rib.js";
import { minBy, sum } from "../support/arrays.js";
import { formatDpid, linkName, type SwitchId } from "../topology/topology.js";
import type { Controller } from "./controller.js";
import { adjacencyCounts, exitsWithoutBackup, speakerStatuses } from "./edge-status.js";
import { targetName, targetNames } from "./events.js";
import type { LinkView, RouteView, StatusView, SwitchView } from "./views.js";

function finite(value: number): number | undefined {
  return value < Infinity ? value : undefined;
}

function shareOf({ used, size }: { used: number; size: number }): number {
  return used / Math.max(1, size);
}

export function switchStatus(controller: Controller, sw: SwitchId): SwitchView {
  return controller.cluster?.overview.switchStatus(sw) ?? ownSwitchStatus(controller, sw);
}

export function statusOf(controller: Controller): StatusView {
  const own = ownStatusOf(controller);
  return controller.cluster?.overview.whole(own) ?? own;
}

/** As far as this process knows it. */
export function ownSwitchStatus(
  { forwarding, fabric, topology, confirmed, switchboard }: Controller,
  sw: SwitchId,
): SwitchView {
  const { engine, agents } = forwarding;
  const { table, channel } = engine.switches[sw];
  const { name, dpid } = topology.switches[sw];
  const { capacity } = table;
  const usage = table.usage();
  const slots = slotsUsed(capacity, usage);
  const queue = fabric.isInService(sw) ? table.outbox.length + engine.rollout.backlog(sw) : 0;
  const limits = (["total", "ipv4", "ipv6"] as const)
    .map((limit) => ({ limit, used: limit === "total" ? slots : usage[limit], size: capacity[limit] }))
    .filter(({ size }) => size < Infinity);
  const tightest = minBy(limits, (own) => -shareOf(own));
  const isIdle = agents[sw].isIdle && channel.inFlight + queue === 0;
  const connected = channel.state !== "synced" ? "reading" : isIdle ? "synced" : "updating";
  return {
    name,
    dpid: formatDpid(dpid),
    state: channel.state !== "disconnected" ? connected : fabric.isInService(sw) ? "disconnected" : "down",
    drained: fabric.overrides.drainedSwitches.includes(name),
    entries: usage.ipv4 + usage.ipv6,
    ipv4: usage.ipv4,
    ipv6: usage.ipv6,
    slots,
    capacity: { total: finite(capacity.total), ipv4: finite(capacity.ipv4), ipv6: finite(capacity.ipv6) },
    occupancy: tightest && shareOf(tightest),
    tightest,
    queue,
    rate: finite(switchboard.pacerOf(dpid).perSecond),
    confirmed: confirmed.get(name) ?? 0,
    virtualPrefixes: engine.capacity.layout.virtual.filter(({ points }) => points.includes(sw)).length,
    shedBlocks: table.shedBlocks().length + engine.fib.dropCounts[sw],
    tables: forwarding.pipeline.abilities[sw].tables,
    lacks: forwarding.shortfalls.lacksOf(sw),
  };
}

export function linkStatuses({ fabric, topology }: Controller): LinkView[] {
  return topology.links.map((ends, link) => {
    const name = linkName(topology, ends);
    const [from, to] = ends.map((end) => topology.switches[end.switch].name);
    const [cost, reverseCost] = ends.map((end, side) =>
      end.cost < Infinity ? (fabric.overrides.costs[name]?.[side] ?? end.cost) : Infinity,
    );
    const health = {
      state: fabric.links.state(link),
      verified: fabric.links.isVerified(link),
      drained: fabric.overrides.drainedLinks.includes(name),
    };
    return { name, from, to, ports: ends.map(({ port }) => port), cost, reverseCost: finite(reverseCost), ...health };
  });
}

/** As far as this process knows it. */
export function ownStatusOf(controller: Controller): StatusView {
  const { forwarding, engine, sources, topology, collector, discoverer } = controller;
  const { fib, routes, capacity } = engine;
  const switches = topology.switches.map((_, sw) => ownSwitchStatus(controller, sw));
  const working = !engine.isLive ? "waiting for switches" : forwarding.isSettled ? "settled" : "updating";
  return {
    startedAt: controller.startedAt.toISOString(),
    notice: controller.notice,
    phase: controller.sourceState().awaited.length > 0 ? "waiting for routes" : working,
    ready: forwarding.isReady,
    routes: fib.routes,
    held: routes.held(),
    entries: sum(switches.map(({ entries }) => entries)),
    pending: engine.rollout.pending,
    ...controller.churn,
    virtualPrefixes: capacity.layout.virtual.length,
    busiestPrefixes: capacity.layout.busiest.length,
    dropsAtEdge: fib.classes.routing.unrouted === "edge",
    ...engine.overflow.summary,
    worstDetour: capacity.worstDetour,
    sflow: collector && { port: collector.port, ...collector.counts },
    discovery: discoverer && {
      hosts: discoverer.discovery.hosts.count,
      islands: engine.graph.islands().filter(([sw]) => controller.fabric.isInService(sw)).length,
      awaited: discoverer.awaited(),
    },
    speakers: speakerStatuses(controller),
    exitsWithoutBackup: exitsWithoutBackup(controller),
    adjacencies: adjacencyCounts(controller),
    packets: { ...controller.packets },
    switches,
    peers: sources.statuses(),
    alarms: controller.alarms.list(),
  };
}

export function routeStatus({ engine, settings, sources }: Controller, { prefix, paths }: Route): RouteView {
  const { selector } = engine.routes;
  const tied = engine.design.exits === "nearest" ? selector.selectAll(prefix, paths) : [];
  const best = tied.at(0) ?? selector.select(prefix, paths)?.target;
  // AIDR may have chosen another exit than the best path's.
  const isChosen = limitOf(withDefaults(settings).aidr) < Infinity && !sources.rib.isChanging(prefix);
  const target = isChosen ? engine.fib.targetOf(prefix) : best;
  const fallback = engine.fib.fallbackAt(engine.fib.trie.find(prefix));
  return {
    prefix: formatPrefix(prefix),
    exit: target === undefined ? undefined : targetName(engine.fib.topology, target),
    ...(tied.length > 0 && { exits: targetNames(engine.fib.topology, tied) }),
    divertedTo:
      fallback && isDiverted(fallback) ? targetName(engine.fib.topology, fallback.exit ?? UNROUTED) : undefined,
    held: best === undefined ? selector.reason(prefix, paths) : undefined,
    paths: paths.map(({ source, pathId, attributes: { nextHop, localPref, asPathLength, med } }) => ({
      source: source.name,
      nextHop,
      pathId,
      localPref,
      asPathLength,
      med,
    })),
  };
}
