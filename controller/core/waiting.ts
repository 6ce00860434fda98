import { confirmationOf } from "../engine/confirmation.js";
import type { Engine } from "../engine/engine.js";
import type { Prefix } from "../ip/prefix.js";
import { formatPrefix } from "../ip/text.js";
import type { Forwarding } from "../network/forwarding/forwarding.js";
import type { Controller } from "./controller.js";

const MOST_AT_ONCE = 1024;

/**
 * Returns a check of whether some changes are through: confirmed, or shed with no new layout under way. Each call goes
 * on where the last stopped. One that breaks off a long list asks to be called again.
 */
function watcherOf(engine: Engine, prefixes: readonly Prefix[], callAgain: () => void): () => boolean {
  let next = 0;
  const isThrough = (prefix: Prefix): boolean => {
    const outcome = confirmationOf(engine, prefix);
    if (typeof outcome === "string") return outcome === "confirmed";
    return !engine.capacity.isBusy && engine.switches[outcome.shedBy].table.reopening.size === 0;
  };
  return () => {
    const end = Math.min(prefixes.length, next + MOST_AT_ONCE);
    while (next < end && isThrough(prefixes[next])) next++;
    if (next === end && end < prefixes.length) callAgain();
    return next === prefixes.length && engine.isLive;
  };
}

/** Names the first of some routes that a switch drops for lack of room, if any. */
export function shedReason(engine: Engine, prefixes: readonly Prefix[]): string | undefined {
  if (engine.switches.every(({ table }) => !table.isDropping)) return undefined;
  for (const prefix of prefixes) {
    const outcome = confirmationOf(engine, prefix);
    if (typeof outcome === "string") continue;
    const { name } = engine.fib.topology.switches[outcome.shedBy];
    return `${formatPrefix(prefix)} is not forwarded whole: ${name} has shed ${formatPrefix(outcome.block)}`;
  }
  return undefined;
}

/** Resolves with whether the switches confirmed some prefixes, or else everything, in time. Only an engine that decides knows. */
export async function confirmedHere(
  controller: Controller,
  timeoutMs: number,
  prefixes?: readonly Prefix[],
  isDeposed = () => false,
): Promise<boolean> {
  const deadline = performance.now() + timeoutMs;
  for (let last: Forwarding | undefined; last !== controller.forwarding; await controller.writes.done) {
    const { forwarding, engine } = controller;
    last = forwarding;
    forwarding.notify({ type: "hurry" });
    if (prefixes) forwarding.notify({ type: "urgent", prefixes });
    const isThrough = prefixes
      ? watcherOf(engine, prefixes, () => forwarding.loop.wake())
      : (): boolean => controller.isSettled && controller.sourceState().awaited.length === 0;
    const isOver = (): boolean => isDeposed() || (engine.isDeciding && isThrough());
    if (await forwarding.loop.until(isOver, deadline - performance.now()))
      return !prefixes || !shedReason(engine, prefixes);
  }
  return false;
}
