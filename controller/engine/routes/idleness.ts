import type { Rib } from "../../routes/rib.js";
import { memo } from "../../support/arrays.js";
import { isListed, nextHopOf } from "../../topology/adjacencies.js";
import type { Topology } from "../../topology/topology.js";
import { announceSubnets, connectedHop, withdrawSubnets } from "./connected.js";

/** Finds the adjacencies that no path has named for a while. They keep their numbers, and serve again when one does. */
export class Idleness {
  private readonly unusedSince: Map<number, number>;

  constructor(
    private readonly topology: Topology,
    private readonly rib: Rib,
    /** It is replaced whenever it changes. */
    public idle: ReadonlySet<number> = new Set(),
  ) {
    this.unusedSince = new Map([...idle].map((exit) => [exit, -Infinity]));
  }

  /** Lets those go idle that have been unused for some seconds. */
  review(now: number, seconds: number): void {
    const { topology, rib, unusedSince } = this;
    for (let exit = topology.exits.length - 1; topology.exits[exit]?.parent !== undefined; exit--) {
      const own = topology.exits[exit];
      const isUsed = rib.hasNextHop(nextHopOf(topology, own)) || rib.hasNextHop(own.name) || isListed(topology, own);
      if (this.idle.has(exit)) continue;
      if (isUsed) unusedSince.delete(exit);
      else if (now >= memo(unusedSince, exit, () => now) + seconds) {
        withdrawSubnets(own, rib);
        this.idle = new Set(this.idle).add(exit);
      }
    }
  }

  /** Call it with each next hop that is new in the RIB. */
  noteUse(exit: number, nextHop: string): void {
    if (!this.unusedSince.has(exit) || nextHop === connectedHop(this.topology.exits[exit])) return;
    this.unusedSince.delete(exit);
    if (!this.idle.has(exit)) return;
    announceSubnets(this.topology.exits[exit], this.rib);
    this.idle = new Set([...this.idle].filter((other) => other !== exit));
  }
}
