import { quoted } from "../../support/errors.js";
import type { TopologyOptions } from "../formats/options.js";

const MOST_NAMED = 12;

export function listed(names: Iterable<string>): string {
  const all = [...new Set(names)];
  const more = all.length > MOST_NAMED ? ` and ${all.length - MOST_NAMED} more` : "";
  return all.slice(0, MOST_NAMED).map(quoted).join(", ") + more;
}

export function counted(count: number, noun: string): string {
  return `${count} ${noun}${count === 1 ? "" : "s"}`;
}

/** Reports the parts of a file that were neither used nor known to be harmless. */
export function warnOfUnused(path: string, noun: string, names: readonly string[], { warn }: TopologyOptions): void {
  if (names.length > 0)
    warn?.(`${path}: did not use the ${noun}${new Set(names).size > 1 ? "s" : ""} ${listed(names)}`);
}

/** Reports many things of one kind once, at the place of the first. */
export function warnOfAll(
  items: readonly { where(): string }[],
  noun: string,
  say: (howMany: string) => string,
  { warn }: TopologyOptions,
): void {
  if (items.length === 0) return;
  warn?.(`${items[0].where()}: ${say(counted(items.length, noun))}${items.length > 1 ? "; this is the first" : ""}`);
}
