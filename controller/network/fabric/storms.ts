import { memo } from "../../support/arrays.js";
import type { Topology } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import { type Jack, portKey } from "./links.js";

/** Frames that are dropped for so many seconds make a storm, and it has ended after so many without any. */
const SECONDS = { lasting: 3, calm: 2 };

/** Raises an alarm for each port that keeps sending more ARP and ND than its allowance. */
export class Storms {
  private readonly byPort = new Map<number, { readonly jack: Jack; readonly since: number; until: number }>();

  constructor(
    private readonly topology: Topology,
    private readonly alarms: Alarms,
  ) {}

  noteDrop(jack: Jack, now: number): void {
    memo(this.byPort, portKey(jack), () => ({ jack, since: now, until: now })).until = now;
  }

  tick(now: number): void {
    for (const [key, { jack, since, until }] of this.byPort) {
      const name = `${this.topology.switches[jack.switch].name}:${jack.port}`;
      const hasEnded = now > until + SECONDS.calm;
      const message = `port ${name} gets more ARP or ND than openflow.packetInRate allows; the excess is dropped, and known neighbours are still heard`;
      this.alarms.set("storm", name, !hasEnded && until >= since + SECONDS.lasting && message);
      if (hasEnded) this.byPort.delete(key);
    }
  }
}
