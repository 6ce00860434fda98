import type { Prefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import { type Exit, portKey, segmentKey, type Topology } from "../../topology/topology.js";
import type { Jack } from "./links.js";

export function jackOf({ switch: sw, port = 0, vlan }: Pick<Exit, "switch" | "port" | "vlan">): Jack {
  return { switch: sw, port, vlan };
}

/** Says who is on a port, and on each *segment* of it: its untagged frames, or one VLAN. */
export class Segments {
  private readonly stated = new Map<string, number[]>();
  private readonly adjacencies = new Map<string, number>();
  private readonly byPort = new Map<string, number[]>();
  private readonly speakers = new Map<string, number>();
  private readonly trunks = new Set<string>();

  constructor(private readonly topology: Topology) {
    const { exits, speakers = [] } = topology;
    for (const exit of exits.keys()) this.add(exit);
    for (const [speaker, own] of speakers.entries()) {
      this.speakers.set(segmentKey(own), speaker);
      memo(this.byPort, portKey(own), () => []);
    }
    for (const own of [...exits, ...speakers]) if (own.vlan) this.trunks.add(portKey(own));
  }

  add(exit: number): void {
    const own = this.topology.exits[exit];
    if (own.port === undefined) return;
    memo(this.byPort, portKey(own), () => []).push(exit);
    if (own.parent === undefined) memo(this.stated, segmentKey(own), () => []).push(exit);
    else this.adjacencies.set(`${segmentKey(own)} ${formatAddress(own.neighbours[0])}`, exit);
  }

  /** The exits and host subnets that the topology's file puts on a segment. */
  exitsAt(jack: Jack): readonly number[] {
    return this.stated.get(segmentKey(jack)) ?? [];
  }

  adjacencyAt(jack: Jack, address: Prefix): number | undefined {
    return this.adjacencies.size > 0
      ? this.adjacencies.get(`${segmentKey(jack)} ${formatAddress(address)}`)
      : undefined;
  }

  speakerAt(jack: Jack): number | undefined {
    return this.speakers.get(segmentKey(jack));
  }

  /** On any of its segments, adjacencies included. */
  exitsOnPort(jack: Jack): readonly number[] {
    return this.byPort.get(portKey(jack)) ?? [];
  }

  /** Whether a port leads out of the network, and so is sent no probe. */
  isEdge(jack: Jack): boolean {
    return this.byPort.has(portKey(jack));
  }

  isTrunk(jack: Jack): boolean {
    return this.trunks.has(portKey(jack));
  }
}
