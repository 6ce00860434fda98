import type { Engine } from "../engine/engine.js";
import { tunnelNumber } from "../fib/fib.js";
import { type Action, formatAction, NO_ENTRY } from "../fib/hops.js";
import { NO_NODE, TUNNEL_ROOT } from "../fib/trie.js";
import { makePrefix, type Prefix } from "../ip/prefix.js";
import { formatAddress, formatPrefix } from "../ip/text.js";
import { finish } from "../support/work.js";
import { isForFoundHosts, type SwitchId } from "../topology/topology.js";
import type { Controller } from "./controller.js";
import { targetName } from "./events.js";
import { whyDiverted, whyDropped } from "./overflow-reasons.js";
import { routeStatus } from "./status.js";
import type { LookupView } from "./views.js";

/** The entry by which a switch forwards an address, and what it does with each tunnel, by number. */
export interface Forwarded {
  readonly entry: Prefix | undefined;
  readonly action: Action;
  readonly tunnels: ReadonlyMap<number, Action>;
}

/** What each of an engine's own switches does with an address. */
export function entriesFor({ fib, switches }: Engine, address: Prefix): Map<SwitchId, Forwarded> {
  const { trie, tables, hops } = fib;
  const [node, tunnelNodes] = [trie.covering(address), finish(trie.preorder(TUNNEL_ROOT))];
  const forwardedBy = (sw: SwitchId): Forwarded => {
    let entry = node;
    while (entry !== NO_NODE && tables.hopAt(entry, sw) === NO_ENTRY) entry = trie.parentOf(entry);
    return {
      entry: entry === NO_NODE ? undefined : trie.prefixOf(entry),
      action: hops.action(sw, tables.effectiveHop(node, sw)),
      tunnels: new Map([...fib.entries(sw, tunnelNodes)].map(({ prefix, action }) => [prefix.w0, action])),
    };
  };
  return new Map(switches.flatMap(({ sw, table }) => (table.isOwn ? [[sw, forwardedBy(sw)]] : [])));
}

/** In a cluster, the other members are asked for their switches first. */
export async function lookUpEverywhere(controller: Controller, address: Prefix, ingress: number): Promise<LookupView> {
  const elsewhere = (await controller.cluster?.inquiries.askOwners("entries", address)) ?? [];
  return lookUp(controller, address, ingress, elsewhere);
}

/** Follows an address from a switch through the tables as they are now. */
export function lookUp(
  controller: Controller,
  address: Prefix,
  ingress: number,
  elsewhere: readonly Map<SwitchId, Forwarded>[] = [],
): LookupView {
  const { fib } = controller.engine;
  const { trie, classes, topology } = fib;
  const entries = new Map([...elsewhere, entriesFor(controller.engine, address)].flatMap((own) => [...own]));
  const { graph } = classes.routing;
  const covering = [...controller.sources.rib.covering(address)].map((route) => routeStatus(controller, route));
  const found = {
    address: formatAddress(address),
    route: covering.find(({ held }) => !held) ?? covering[0],
    hops: [] as LookupView["hops"],
  };
  const visited = new Set<string>();
  let node = trie.covering(address);
  let cost = 0;
  let tunnel = 0;
  for (let sw = ingress, tunnelled = false; visited.size < visited.add(`${sw} ${tunnelled}`).size; ) {
    const here = sw;
    const { entry, action: routed, tunnels } = entries.get(sw) ?? {};
    const action: Action = (tunnelled ? tunnels?.get(tunnel) : routed) ?? { kind: "drop" };
    found.hops.push({
      switch: topology.switches[sw].name,
      entry: !entry || tunnelled ? undefined : formatPrefix(entry),
      action: formatAction(topology, action),
      allowed: classes.sets[fib.classOf(node)][sw].map((hop) => formatAction(topology, fib.hops.action(here, hop))),
      tunnelled,
    });
    if (action.kind === "drop")
      return { ...found, outcome: "dropped", overflow: whyDropped(controller.engine, address, sw) };
    if (action.kind === "exit") {
      const { ends, exits } = classes.all[fib.classOf(trie.covering(address))];
      const shortestCost = graph.distancesToNearest(exits.includes(action.exit) ? ends : [sw])[ingress];
      const costs =
        cost < Infinity
          ? { cost, shortestCost, stretch: shortestCost > 0 ? cost / shortestCost : cost > 0 ? undefined : 1 }
          : {};
      const exit = topology.exits[action.exit];
      const isSearched = isForFoundHosts(exit) && !controller.discoverer?.discovery.hosts.find(address);
      return {
        ...found,
        outcome: "delivered",
        exit: targetName(topology, action.exit),
        overflow: whyDiverted(controller.engine, address, action.exit),
        ...(isSearched && { searched: true }),
        ...costs,
      };
    }
    if (action.kind === "via") {
      cost += graph.cost(sw, action.switch);
      sw = action.switch;
    } else {
      tunnel = tunnelNumber(action.exit, address.family);
      node = trie.covering(makePrefix(4, 32, tunnel), TUNNEL_ROOT);
      tunnelled = true;
    }
  }
  return { ...found, outcome: "loops" };
}
