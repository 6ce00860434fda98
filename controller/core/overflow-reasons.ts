import type { Engine } from "../engine/engine.js";
import { UNROUTED } from "../fib/classes.js";
import type { Prefix } from "../ip/prefix.js";
import { formatPrefix } from "../ip/text.js";
import type { SwitchId } from "../topology/topology.js";
import { targetName } from "./events.js";
import type { LookupView } from "./views.js";

/** Why a switch drops an address that has a route, if that is for lack of room. */
export function whyDropped({ fib, switches }: Engine, address: Prefix, sw: SwitchId): LookupView["overflow"] {
  const node = fib.trie.covering(address);
  const { exits, droppedBy } = fib.classes.all[fib.classOf(node)];
  const { name } = fib.topology.switches[sw];
  if (droppedBy.includes(sw))
    return {
      cause: "dropped",
      reason: `${name} has no room for it by any of its paths, and keeps routes that are worth more.`,
    };
  if (exits.length === 0 || !switches[sw].table.isShed(node)) return undefined;
  return { cause: "dropped", reason: `${name} has shed the block around it, and will try it again.` };
}

/** Why an address leaves by an exit that is not its route's own. */
export function whyDiverted({ fib, routes }: Engine, address: Prefix, exit: number): LookupView["overflow"] {
  const node = fib.trie.covering(address);
  const name = targetName(fib.topology, exit);
  const target = fib.targetAt(fib.routeOf(node)) ?? UNROUTED;
  if (target === UNROUTED && fib.classes.routing.unrouted === "transit")
    return { cause: "unrouted", reason: `It has no route, and under unrouted: transit it is left to ${name} to drop.` };
  const fallback = fib.fallbackAt(fib.fallbackNodeOf(node));
  if (!fallback || fallback.step === "best" || fallback.exit !== exit) return undefined;
  const cover = [...routes.rib.covering(address)].find(({ prefix, paths }) =>
    paths.some((path) => routes.selector.resolve(path, prefix) === exit),
  );
  const offer = {
    tie: "whose path is as good",
    path: "which has a longer or less preferred path of the same prefix",
    transit: `a transit that announces ${cover ? formatPrefix(cover.prefix) : "a covering prefix"}`,
  };
  const own = fib.targets.exitsOf(target).map((other) => targetName(fib.topology, other));
  return {
    cause: fallback.step,
    reason: `For lack of room it goes not to ${own.join(" or ")} but to ${name}, ${offer[fallback.step]}.`,
  };
}
