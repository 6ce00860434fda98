import { minBy, sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { SwitchId } from "../../topology/topology.js";
import { room } from "../capacity.js";
import type { Assignment } from "./assignment.js";
import type { Layout } from "./layout.js";
import type { Placer } from "./placer.js";

/**
 * Gives each share a point wherever a switch can reach none of its own, as when one has failed or the network has split.
 * It is the one with most room there, whether that is enough or not: a switch that is over sheds openly, while one with no
 * point would drop in silence. An island needs room only for the routes whose exits are on it.
 */
export function* withStrandedServed(placer: Placer, layout: Layout, cut: readonly Assignment[]): Work<Layout> {
  const { trial, constraints } = placer;
  const { graph, ingresses, routesByExit } = placer.detours;
  const reaches = (from: SwitchId, to: SwitchId): boolean => graph.distancesTo(to)[from] < Infinity;
  const usage = (yield* trial.usageUnder(layout)).map((own) => ({ ...own }));
  const allRoutes = sum(routesByExit.values());
  const virtual = [];
  for (const { node, family, weight, points: earlier } of cut) {
    const points = [...earlier];
    for (const sw of ingresses) {
      if (points.some((point) => reaches(sw, point))) continue;
      const island = ingresses.filter((other) => reaches(sw, other));
      const point = minBy(island, (other) => -room(constraints.capacities[other], usage[other], family)) ?? sw;
      const routes = sum([...routesByExit].map(([exit, count]) => (reaches(point, exit) ? count : 0)));
      usage[point][family === 4 ? "ipv4" : "ipv6"] += (weight * routes) / allRoutes;
      points.push(point);
    }
    yield void virtual.push({ prefix: trial.fib.trie.prefixOf(node), points });
  }
  return { ...layout, virtual };
}
