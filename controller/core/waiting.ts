import { confirmationOf } from "../engine/confirmation.js";
import type { Engine } from "../engine/engine.js";
import { formatPrefix } from "../ip/text.js";
import type { RouteChange } from "./store.js";

/** Returns a check of whether the switches have confirmed some changes. Each call goes on where the last stopped. */
export function watcherOf(engine: Engine, changes: readonly RouteChange[]): () => boolean {
  let next = 0;
  return () => {
    const from = next;
    const isConfirmed = ({ prefix }: RouteChange): boolean => confirmationOf(engine, prefix) === "confirmed";
    while (next < changes.length && isConfirmed(changes[next])) next++;
    // A route that was confirmed earlier may have been shed since, to make room for a later one.
    if (next === changes.length && from > 0 && shedReason(engine, changes)) next = 0;
    return next === changes.length && engine.isLive;
  };
}

/** Names the first of some routes that a switch drops for lack of room, if any. */
export function shedReason(engine: Engine, changes: readonly RouteChange[]): string | undefined {
  if (engine.switches.every(({ table }) => !table.isDropping)) return undefined;
  for (const { prefix } of changes) {
    const outcome = confirmationOf(engine, prefix);
    if (typeof outcome === "string") continue;
    const { name } = engine.fib.topology.switches[outcome.shedBy];
    return `${formatPrefix(prefix)} is not forwarded whole: ${name} has shed ${formatPrefix(outcome.block)}`;
  }
  return undefined;
}
