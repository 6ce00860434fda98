import { NUMBER } from "../maps/attributes.js";
import type { MapEdge } from "../maps/map.js";

/** An edge with an arrowhead at both ends or at neither is drawn to go both ways. */
export function looksUndirected(sourceArrow = "none", targetArrow = "none"): boolean {
  return (sourceArrow === "none") === (targetArrow === "none");
}

/** A number written on every edge of a drawing is its cost. */
export function withLabelsAsCosts(edges: readonly MapEdge[]): readonly MapEdge[] {
  const isCost = ([name, value]: readonly [string, string]): boolean => name === "label" && NUMBER.test(value.trim());
  if (!edges.every(({ attributes }) => attributes.some(isCost))) return edges;
  return edges.map((edge) => ({
    ...edge,
    attributes: edge.attributes.map((entry) => (isCost(entry) ? ["cost label", entry[1]] : entry)),
  }));
}
