import type { Layout } from "../fib/fitting/layout.js";
import { formatPrefix, parsePrefix } from "../ip/text.js";
import type { Topology } from "../topology/topology.js";
import type { StoredLayout } from "./store.js";

export function storedLayout({ switches }: Topology, { edge, lfcFirst, virtual, busiest }: Layout): StoredLayout {
  const names = (list: readonly number[]): string[] => list.map((sw) => switches[sw].name);
  return {
    edge,
    lfcFirst: names(lfcFirst),
    virtual: virtual.map(({ prefix, points }) => ({ prefix: formatPrefix(prefix), points: names(points) })),
    busiest: busiest.map(formatPrefix),
  };
}

/** Switches that the topology no longer has are left out. */
export function restoredLayout({ switches }: Topology, stored: StoredLayout): Layout {
  const { edge = false, lfcFirst, virtual, busiest = [] } = stored;
  const byName = new Map(switches.map(({ name }, sw) => [name, sw]));
  const found = (names: readonly string[]): number[] => names.flatMap((name) => byName.get(name) ?? []);
  return {
    edge,
    lfcFirst: found(lfcFirst),
    virtual: virtual.map(({ prefix, points }) => ({ prefix: parsePrefix(prefix), points: found(points) })),
    busiest: busiest.map(parsePrefix),
  };
}
