import { contains, type Prefix } from "../ip/prefix.js";
import type { SyntheticRoute } from "./synthetic.js";

/**
 * How a route lies among the others, which decides what a change of it costs. A stray leaves by another exit than the
 * route that covers it, and a parent has more-specific routes.
 */
export type Nesting = "plain" | "parent" | "stray" | "strayParent";

function inAddressOrder(a: Prefix, b: Prefix): number {
  const byWord = (key: "w0" | "w1" | "w2" | "w3"): number => (a[key] >>> 0) - (b[key] >>> 0);
  return a.family - b.family || byWord("w0") || byWord("w1") || byWord("w2") || byWord("w3") || a.length - b.length;
}

/** The routes of each nesting, in address order. */
export function byNesting(routes: readonly SyntheticRoute[]): Record<Nesting, SyntheticRoute[]> {
  const sorted = routes.toSorted((a, b) => inAddressOrder(a.prefix, b.prefix));
  const found: Record<Nesting, SyntheticRoute[]> = { plain: [], parent: [], stray: [], strayParent: [] };
  const covers: SyntheticRoute[] = [];
  for (const [index, route] of sorted.entries()) {
    while (covers.length > 0 && !contains(covers[covers.length - 1].prefix, route.prefix)) covers.pop();
    const isStray = (covers.at(-1) ?? route).exit !== route.exit;
    const isParent = index + 1 < sorted.length && contains(route.prefix, sorted[index + 1].prefix);
    found[isStray ? (isParent ? "strayParent" : "stray") : isParent ? "parent" : "plain"].push(route);
    covers.push(route);
  }
  return found;
}
