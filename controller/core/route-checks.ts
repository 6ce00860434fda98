import { type Prefix, withLength } from "../ip/prefix.js";
import { formatAddress, formatPrefix } from "../ip/text.js";
import { PrefixIndex } from "../routes/prefix-index.js";
import { range } from "../support/arrays.js";
import { InputError } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import type { Controller } from "./controller.js";
import { exitsOf, type RouteChange } from "./store.js";

/** Says whether a batch brings a route through which an address may resolve. */
function coverOf(changes: readonly RouteChange[]): (address: Prefix) => boolean {
  const index = new PrefixIndex();
  const exits: (string | undefined)[] = [];
  for (const { prefix, exit } of changes) exits[index.find(prefix) || index.add(prefix)] = exit;
  return (address) =>
    range(address.length).some((shorter) => {
      const exit = exits[index.find(withLength(address, address.length - shorter))];
      return exit !== undefined && exit !== formatAddress(address);
    });
}

/** Throws if a batch is too large, or has a next hop that would lead nowhere. */
export function checkRoutes({ sources, engine, discoverer }: Controller, changes: readonly RouteChange[]): void {
  if (sources.rib.prefixes + changes.filter(({ exit }) => exit !== undefined).length > LIMITS.prefixes)
    throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
  let isCovered: ReturnType<typeof coverOf> | undefined;
  const isComing = (address: Prefix): boolean => {
    isCovered ??= coverOf(changes);
    return isCovered(address);
  };
  const seen = new Set<string>();
  for (const change of changes) {
    for (const exit of exitsOf(change)) {
      if (seen.has(exit) || discoverer?.mayFind(exit)) continue;
      seen.add(exit);
      const doubt = engine.routes.resolver.doubt(exit, isComing);
      if (doubt) throw new InputError(doubt, formatPrefix(change.prefix));
    }
  }
}
