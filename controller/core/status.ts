import { slotsUsed } from "../fib/capacity.js";
import { formatPrefix } from "../ip/text.js";
import { limitOf, withDefaults } from "../planning/settings.js";
import type { Route } from "../routes/rib.js";
import { sum } from "../support/arrays.js";
import type { SwitchId } from "../topology/topology.js";
import { formatDpid, linkName } from "../topology/topology.js";
import type { Controller } from "./controller.js";
import { targetName } from "./supply.js";
import type { ExitView, LinkView, RouteView, StatusView, SwitchView } from "./views.js";

function finite(value: number): number | undefined {
  return value < Infinity ? value : undefined;
}

export function switchStatus(
  { forwarding, fabric, topology, confirmed, switchboard }: Controller,
  sw: SwitchId,
): SwitchView {
  const { keeper, scheduler, agents } = forwarding;
  const { name, dpid } = topology.switches[sw];
  const usage = keeper.editor.usage(sw);
  const capacity = keeper.editor.capacities[sw];
  const slots = slotsUsed(capacity, usage);
  const queue = scheduler.outboxes[sw].waiting + scheduler.rollout.backlog(sw);
  const shares = [
    [slots, capacity.total],
    [usage.ipv4, capacity.ipv4],
    [usage.ipv6, capacity.ipv6],
  ].flatMap(([used, limit]) => (limit < Infinity ? used / Math.max(1, limit) : []));
  const agent = agents[sw];
  const connected = agent.state !== "synced" ? "reading" : agent.isIdle && queue === 0 ? "synced" : "updating";
  return {
    name,
    dpid: formatDpid(dpid),
    state: agent.state !== "absent" ? connected : fabric.isInService(sw) ? "disconnected" : "down",
    drained: fabric.overrides.drainedSwitches.includes(name),
    entries: usage.ipv4 + usage.ipv6,
    ipv4: usage.ipv4,
    ipv6: usage.ipv6,
    slots,
    capacity: { total: finite(capacity.total), ipv4: finite(capacity.ipv4), ipv6: finite(capacity.ipv6) },
    occupancy: shares.length > 0 ? Math.max(...shares) : undefined,
    queue,
    rate: finite(switchboard.pacerOf(dpid).perSecond),
    confirmed: confirmed.get(name) ?? 0,
    virtualPrefixes: keeper.layout.virtual.filter(({ points }) => points.includes(sw)).length,
    shedBlocks: keeper.editor.scope.shed[sw].size,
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

export function exitStatuses({ fabric, topology }: Controller): ExitView[] {
  return topology.exits.flatMap(({ name, kind, switch: sw, port = 0 }, exit) =>
    kind === "implied" ? [] : [{ name, kind, switch: topology.switches[sw].name, port, fault: fabric.exitFault(exit) }],
  );
}

export function statusOf(controller: Controller): StatusView {
  const { forwarding, sources, supply, topology } = controller;
  const { fib, editor, layout } = forwarding.keeper;
  const switches = topology.switches.map((_, sw) => switchStatus(controller, sw));
  const waitingFor = sources.isComplete ? "waiting for switches" : "waiting for routes";
  return {
    startedAt: controller.startedAt.toISOString(),
    notice: controller.notice,
    phase: !forwarding.isLive ? waitingFor : forwarding.isSettled ? "settled" : "updating",
    ready: forwarding.isLoaded,
    routes: fib.routes,
    held: supply.feed.held(),
    entries: sum(switches.map(({ entries }) => entries)),
    pending: editor.scope.pendingCount,
    ...controller.churn,
    virtualPrefixes: layout.virtual.length,
    worstDetour: forwarding.fitter.worstDetour,
    packets: { ...controller.packets },
    switches,
    peers: sources.speaker?.statuses() ?? [],
    alarms: controller.alarms.list(),
  };
}

export function routeStatus(
  { supply, topology, forwarding, settings, sources }: Controller,
  { prefix, paths }: Route,
): RouteView {
  const { selector } = supply.feed;
  const best = selector.select(prefix, paths)?.target;
  // AIDR may have chosen another exit than the best path's.
  const isChosen = limitOf(withDefaults(settings).aidr) < Infinity && !sources.rib.isChanging(prefix);
  const target = isChosen ? forwarding.keeper.fib.targetOf(prefix) : best;
  return {
    prefix: formatPrefix(prefix),
    exit: target === undefined ? undefined : targetName(topology, target),
    held: best === undefined ? selector.reason(paths[0], prefix) : undefined,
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
