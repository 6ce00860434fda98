import type { Topology } from "../../topology/topology.js";
import type { Probe } from "../packets/lldp.js";
import { ETHERNET_BYTES } from "../packets/parse.js";
import { portKey } from "./links.js";

/** The bytes of one label, and of the most that a packet carries: a tunnel's and a detour's. */
export const LABEL_BYTES = 4;
const MOST_EXTRA = 2 * LABEL_BYTES;
/** In place of the bytes to spare, for a link that does not even carry the MTU. */
export const TOO_SMALL = -1;
/** A port is measured again after so many rounds, and a lower figure counts once it has been seen so often in a row. */
const ROUNDS_BETWEEN = 10;
const SIGHTINGS = 2;

interface Gauge {
  readonly link: number;
  /** The bytes above the MTU that the port's link carries. */
  spare: number;
  dueIn: number;
  /** While it is being measured: the most that has arrived. */
  heard: number | undefined;
  /** The round of the probes by which it is. Those of an earlier one may still be on their way. */
  round: number;
  sightings: number;
}

/** Measures the room for labels on each link. Padded probes go just ahead of the ordinary one, whose arrival shows them lost. */
export class MtuMonitor {
  private readonly gauges = new Map<number, Gauge>();
  /** Those that have ever shown too little. */
  private readonly suspects = new Set<Gauge>();

  constructor(
    { links }: Topology,
    /** The largest packet that enters the network. */
    readonly mtu: number,
  ) {
    for (const [link, ends] of links.entries())
      for (const end of ends)
        this.gauges.set(portKey(end), { link, spare: MOST_EXTRA, dueIn: 0, heard: undefined, round: 0, sightings: 0 });
  }

  /** The links that lack the room for two labels, with the bytes that they do have to spare. */
  smallLinks(): Map<number, number> {
    const small = new Map<number, number>();
    for (const { link, spare } of this.suspects) if (spare < (small.get(link) ?? MOST_EXTRA)) small.set(link, spare);
    return small;
  }

  /** The sizes of the frames to send ahead of a port's next probe. */
  sizesDue(probe: Probe): number[] {
    const gauge = this.gauges.get(portKey(probe));
    if (!gauge || gauge.dueIn-- > 0) return [];
    [gauge.heard, gauge.round] = [TOO_SMALL, probe.round];
    return [MOST_EXTRA, LABEL_BYTES, 0].map((extra) => ETHERNET_BYTES + this.mtu + extra);
  }

  heard(from: Probe, frameBytes: number): void {
    const gauge = this.gauges.get(portKey(from));
    const extra = Math.min(MOST_EXTRA, frameBytes - ETHERNET_BYTES - this.mtu);
    if (gauge?.heard === undefined || gauge.round !== from.round) return;
    if (extra >= 0) {
      gauge.heard = Math.max(gauge.heard, extra);
      return;
    }
    const isSure = gauge.heard >= gauge.spare || ++gauge.sightings >= SIGHTINGS;
    if (isSure) Object.assign(gauge, { spare: gauge.heard, dueIn: ROUNDS_BETWEEN, sightings: 0 });
    if (gauge.spare < MOST_EXTRA) this.suspects.add(gauge);
    gauge.heard = undefined;
  }
}
