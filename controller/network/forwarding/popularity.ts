import type { Fib } from "../../fib/fib.js";
import { NO_ENTRY } from "../../fib/hops.js";
import { type NodeId, TUNNEL_ROOT } from "../../fib/trie.js";
import type { Prefix } from "../../ip/prefix.js";
import { formatPrefix } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Dump } from "../pipeline/dump.js";

/** An entry that carries more routes than this says too little about any one of them. */
const MOST_ROUTES_AN_ENTRY = 16;
const LARGEST_ENTRY_NODES = 256;

/** Finds the busiest routes from the packet counters that audits read. */
export class Popularity {
  private readonly bySwitch = new Map<number, { prefix: Prefix; packetsPerHour: number }[]>();

  constructor(
    private readonly fib: Fib,
    private readonly wanted: number,
  ) {}

  /** Call it once the dump has been adopted. */
  count(sw: SwitchId, dump: Dump): void {
    const { trie } = this.fib;
    const busy = [];
    for (const entry of dump.entries()) if (entry.packetsPerHour > 0 && entry.root !== TUNNEL_ROOT) busy.push(entry);
    const routes = busy
      .sort((a, b) => b.packetsPerHour - a.packetsPerHour)
      .slice(0, 4 * this.wanted)
      .flatMap(({ prefix, packetsPerHour }) => {
        const top = trie.find(prefix);
        const carried =
          trie.countUpTo(top, LARGEST_ENTRY_NODES) > LARGEST_ENTRY_NODES ? [] : this.routesCarried(top, sw);
        if (carried.length > MOST_ROUTES_AN_ENTRY) return [];
        return carried.map((node) => ({
          prefix: trie.prefixOf(node),
          packetsPerHour: packetsPerHour / carried.length,
        }));
      });
    this.bySwitch.set(sw, routes);
  }

  busiest(): Prefix[] {
    const totals = new Map<string, { prefix: Prefix; packetsPerHour: number }>();
    for (const { prefix, packetsPerHour } of [...this.bySwitch.values()].flat()) {
      const total = memo(totals, formatPrefix(prefix), () => ({ prefix, packetsPerHour: 0 }));
      // The same packets pass several switches, so the busiest switch stands for all.
      total.packetsPerHour = Math.max(total.packetsPerHour, packetsPerHour);
    }
    return [...totals.values()]
      .sort((a, b) => b.packetsPerHour - a.packetsPerHour)
      .slice(0, this.wanted)
      .map(({ prefix }) => prefix);
  }

  private routesCarried(node: NodeId, sw: SwitchId): number[] {
    const { trie, tables } = this.fib;
    const beneath = trie
      .childrenOf(node)
      .flatMap((child) => (tables.hopAt(child, sw) === NO_ENTRY ? this.routesCarried(child, sw) : []));
    return this.fib.targetAt(node) === undefined ? beneath : [node, ...beneath];
  }
}
