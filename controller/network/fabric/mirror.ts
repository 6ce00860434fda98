import { memo } from "../../support/arrays.js";
import { seconds } from "../../support/clock.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Fabric } from "./fabric.js";
import type { Hearing, Round, Sighting } from "./sightings.js";

const NUMBERS_A_HEARING = 6;

export function packHearings(hearings: readonly Hearing[]): Float64Array {
  const packed = new Float64Array(NUMBERS_A_HEARING * hearings.length);
  for (const [index, { from, to, bytes }] of hearings.entries())
    packed.set([from.switch, from.port, from.round, to.switch, to.port, bytes], NUMBERS_A_HEARING * index);
  return packed;
}

/** Turns a fabric's knowledge of a switch into a sighting, and another member's sightings into knowledge. */
export class Mirror {
  /** By switch: its exits that lead to routers, among as many as have been sorted. */
  private readonly peers = new Map<SwitchId, number[]>();
  private sorted = 0;

  constructor(private readonly fabric: Fabric) {}

  sightingOf(sw: SwitchId): Sighting {
    const { fabric } = this;
    const { topology, gateway } = fabric;
    return {
      switch: sw,
      isConnected: fabric.isConnected(sw),
      isInService: fabric.isInService(sw),
      ports: [...fabric.portsOf(sw)],
      mutedPorts: fabric.mutedPortsOf(sw),
      neighbours: this.peersOf(sw).map((exit) => [exit, gateway.neighbours.presencesAt(exit)] as const),
      speakers: (topology.speakers ?? []).flatMap((own, speaker) =>
        own.switch === sw ? [[speaker, gateway.speakers.presenceOf(speaker)] as const] : [],
      ),
    };
  }

  /** An adjacency that is still unknown here is passed over. */
  takeSighting({ switch: sw, isConnected, isInService, ports, mutedPorts, neighbours, speakers }: Sighting): void {
    const { fabric } = this;
    const { topology, gateway } = fabric;
    const elsewhere = fabric.elsewhere(sw);
    if (!elsewhere) return;
    const hasOtherMuted = elsewhere.mutedPorts.join() !== mutedPorts.join();
    Object.assign(elsewhere, { isConnected, mutedPorts });
    for (const [port, isUp] of ports) fabric.setPort({ switch: sw, port }, isUp);
    for (const [exit, presences] of neighbours)
      if (exit < topology.exits.length) gateway.neighbours.mirror(exit, presences);
    for (const [speaker, presence] of speakers) gateway.speakers.mirror(speaker, presence);
    if (hasOtherMuted) fabric.exits.report(neighbours.flatMap(([exit]) => (exit < topology.exits.length ? exit : [])));
    fabric.setInService(sw, isInService);
  }

  takeHearings(packed: Float64Array): void {
    const now = seconds();
    for (let at = 0; at < packed.length; at += NUMBERS_A_HEARING) {
      const from = { switch: packed[at], port: packed[at + 1], round: packed[at + 2] };
      this.fabric.mtus.heard(from, packed[at + 5]);
      this.fabric.links.heard(from, { switch: packed[at + 3], port: packed[at + 4] }, now);
    }
  }

  takeRound({ number, switches }: Round): void {
    for (const [sw, isAttentive] of switches)
      Object.assign(this.fabric.elsewhere(sw) ?? {}, { isAttentive, round: number });
  }

  private peersOf(sw: SwitchId): readonly number[] {
    for (const { exits } = this.fabric.topology; this.sorted < exits.length; this.sorted++)
      if (exits[this.sorted].kind === "peer") memo(this.peers, exits[this.sorted].switch, () => []).push(this.sorted);
    return this.peers.get(sw) ?? [];
  }
}
