import { range } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import { atMost, type Graph } from "../../topology/graph.js";

/** By point: the cost of its way to an exit's switch, which is a tunnel wherever there is one. */
export function onwardCosts(graph: Graph, end: number): Float64Array {
  const [tunnelled, routed] = [graph.mpls.distancesTo(end), graph.distancesTo(end)];
  return graph.mpls === graph ? routed : tunnelled.map((cost, sw) => (cost < Infinity ? cost : routed[sw]));
}

/** What it adds to a path to go by way of an aggregation point. Matrices are by point and then by ingress. */
export class Detours {
  /** The switches that can reach an exit, and so need an aggregation point. */
  readonly ingresses: number[];
  /** Those of them that can start a tunnel. */
  readonly points: number[];
  readonly mean: Float64Array[] = [];
  readonly worst: Float64Array[] = [];

  private constructor(
    readonly graph: Graph,
    readonly routesByExit: ReadonlyMap<number, number>,
  ) {
    const exits = [...routesByExit.keys()];
    this.ingresses = range(graph.size).filter((sw) => exits.some((exit) => graph.distancesTo(exit)[sw] < Infinity));
    this.points = this.ingresses.filter((sw) => !graph.withoutMpls.has(sw));
  }

  /** `routesByExit` counts the routes that leave at each switch, and stands in for the traffic. */
  static *of(graph: Graph, routesByExit: ReadonlyMap<number, number>): Work<Detours> {
    const detours = new Detours(graph, routesByExit);
    const exits = [...routesByExit].map(([exit, routes]) => ({
      distance: graph.distancesTo(exit),
      onward: onwardCosts(graph, exit),
      routes,
    }));
    for (let point = 0; point < graph.size; point++) {
      const toPoint = graph.distancesTo(point);
      const mean = new Float64Array(graph.size);
      const worst = new Float64Array(graph.size);
      for (const ingress of detours.ingresses) {
        let counted = 0;
        for (const { distance, onward, routes } of exits) {
          if (distance[ingress] === Infinity) continue;
          const detour = Math.max(0, toPoint[ingress] + onward[point] - distance[ingress]);
          mean[ingress] += routes * detour;
          worst[ingress] = Math.max(worst[ingress], detour);
          counted += routes;
        }
        mean[ingress] /= counted;
      }
      detours.mean.push(mean);
      detours.worst.push(worst);
      yield;
    }
    return detours;
  }

  /** The longest detour that any packet makes when each goes to a nearest one of these points. */
  worstWith(points: readonly number[]): number {
    if (points.length === 0) return this.ingresses.length > 0 ? Infinity : 0;
    const distances = points.map((point) => this.graph.distancesTo(point));
    let worst = 0;
    for (const ingress of this.ingresses) {
      const nearest = distances.reduce((least, distance) => Math.min(least, distance[ingress]), Infinity);
      points.forEach((point, index) => {
        if (atMost(distances[index][ingress], nearest)) worst = Math.max(worst, this.worst[point][ingress]);
      });
    }
    return worst;
  }
}
