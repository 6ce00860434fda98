import type { Entries } from "../maps/attributes.js";

/** An edge with an arrowhead at both ends or at neither is drawn to go both ways. */
export function looksUndirected(sourceArrow = "none", targetArrow = "none"): boolean {
  return (sourceArrow === "none") === (targetArrow === "none");
}

/**
 * The attributes with one label, of those that they hold and those that are drawn. A node is known by its first. An
 * edge keeps them all, a line each, since any may be its cost.
 */
export function withLabels(kind: "node" | "edge", attributes: Entries, drawn: readonly string[]): Entries {
  if (drawn.length === 0) return attributes;
  const isLabel = ([name]: Entries[number]): boolean => name.toLowerCase() === "label";
  const own = attributes.find((entry) => isLabel(entry) && entry[1])?.[1];
  const labels = own === undefined || drawn.includes(own) ? drawn : [own, ...drawn];
  const label = kind === "node" ? (own ?? drawn[0]) : labels.join("\n");
  return [["label", label], ...attributes.filter((entry) => !isLabel(entry))];
}
