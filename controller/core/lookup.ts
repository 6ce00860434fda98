import { tunnelNumber } from "../fib/fib.js";
import { formatAction, NO_ENTRY } from "../fib/hops.js";
import { NO_NODE, TUNNEL_ROOT } from "../fib/trie.js";
import { makePrefix, type Prefix } from "../ip/prefix.js";
import { formatAddress, formatPrefix } from "../ip/text.js";
import { isForFoundHosts } from "../topology/topology.js";
import type { Controller } from "./controller.js";
import { targetName } from "./events.js";
import { routeStatus } from "./status.js";
import type { LookupView } from "./views.js";

/** Follows an address from a switch through the tables as they are now. */
export function lookUp(controller: Controller, address: Prefix, ingress: number): LookupView {
  const { fib } = controller.engine;
  const { trie, tables, classes, topology } = fib;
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
  for (let sw = ingress, tunnelled = false; visited.size < visited.add(`${sw} ${tunnelled}`).size; ) {
    const here = sw;
    let entry = node;
    while (entry !== NO_NODE && tables.hopAt(entry, sw) === NO_ENTRY) entry = trie.parentOf(entry);
    const action = fib.hops.action(sw, tables.effectiveHop(node, sw));
    found.hops.push({
      switch: topology.switches[sw].name,
      entry: entry === NO_NODE || tunnelled ? undefined : formatPrefix(trie.prefixOf(entry)),
      action: formatAction(topology, action),
      allowed: classes.sets[fib.classOf(node)][sw].map((hop) => formatAction(topology, fib.hops.action(here, hop))),
      tunnelled,
    });
    if (action.kind === "drop") return { ...found, outcome: "dropped" };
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
        ...(isSearched && { searched: true }),
        ...costs,
      };
    }
    if (action.kind === "via") {
      cost += graph.cost(sw, action.switch);
      sw = action.switch;
    } else {
      node = trie.covering(makePrefix(4, 32, tunnelNumber(action.exit, address.family)), TUNNEL_ROOT);
      tunnelled = true;
    }
  }
  return { ...found, outcome: "loops" };
}
