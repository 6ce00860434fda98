import type { ClassId } from "../../fib/classes.js";
import type { Fib } from "../../fib/fib.js";
import { DROP, type HopSet } from "../../fib/hops.js";
import type { SwitchId } from "../../topology/topology.js";

/**
 * By switch: the hops of a class that were allowed before a change of topology and still are. A switch has none if one
 * of them may lead to a loss, since moving to it early could spoil a path that works.
 */
export function steadyHopsOf(fib: Fib, fec: ClassId, before: readonly HopSet[], isProtected: boolean): HopSet[] {
  const { hops, classes } = fib;
  const { graph } = classes.routing;
  const sets = classes.sets[fec];
  const known: boolean[] = [];
  const mayLose = (sw: SwitchId, set: HopSet): boolean =>
    set.some((hop) => {
      const action = hops.action(sw, hop);
      if (action.kind !== "via") return false;
      const next = action.switch;
      // Protection leads round a link, but not round a switch.
      if (graph.cost(sw, next) === Infinity && !(isProtected && graph.mpls.distancesTo(next)[sw] < Infinity))
        return true;
      if (known[next] !== undefined) return known[next];
      // Under `unrouted: any` the hops have rings, which count as a loss.
      known[next] = true;
      known[next] = mayLose(next, before[next]);
      return known[next];
    });
  return before.map((set, sw) => {
    const kept = set.filter((hop) => sets[sw].includes(hop));
    // A hole may always be dropped, but that would part it from the routes around it.
    const onlyDrops = kept.length === 1 && kept[0] === DROP && sets[sw].length > 1;
    return onlyDrops || mayLose(sw, kept) ? [] : kept;
  });
}
