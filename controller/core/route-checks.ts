import { type Prefix, withLength } from "../ip/prefix.js";
import { formatAddress, formatPrefix } from "../ip/text.js";
import { PrefixIndex } from "../routes/prefix-index.js";
import { range } from "../support/arrays.js";
import { InputError } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import { forEachOf, type Work } from "../support/work.js";
import type { Controller } from "./controller.js";
import { exitsOf, type RouteChange } from "./store.js";

/** Says whether a batch brings a route through which an address may resolve. */
function* coverOf(changes: readonly RouteChange[]): Work<(address: Prefix) => boolean> {
  const index = new PrefixIndex();
  const exits: (string | undefined)[] = [];
  yield* forEachOf(changes, ({ prefix, exit }) => {
    exits[index.find(prefix) || index.add(prefix)] = exit;
  });
  return (address) =>
    range(address.length).some((shorter) => {
      const exit = exits[index.find(withLength(address, address.length - shorter))];
      return exit !== undefined && exit !== formatAddress(address);
    });
}

/** Throws if a batch is too large, or has a next hop that would lead nowhere. */
export function* checkRoutes({ sources, engine, discoverer }: Controller, changes: readonly RouteChange[]): Work {
  /** Each next hop, with the first prefix that has it. */
  const firsts = new Map<string, Prefix>();
  let announced = 0;
  yield* forEachOf(changes, (change) => {
    if (change.exit !== undefined) announced++;
    for (const exit of exitsOf(change)) if (!firsts.has(exit)) firsts.set(exit, change.prefix);
  });
  if (sources.rib.prefixes + announced > LIMITS.prefixes)
    throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
  const { resolver } = engine.routes;
  let isComing: ((address: Prefix) => boolean) | undefined;
  for (const [exit, prefix] of firsts) {
    yield;
    if (discoverer?.mayFind(exit) || !resolver.doubt(exit, isComing)) continue;
    isComing ??= yield* coverOf(changes);
    const doubt = resolver.doubt(exit, isComing);
    if (doubt) throw new InputError(doubt, formatPrefix(prefix));
  }
}
