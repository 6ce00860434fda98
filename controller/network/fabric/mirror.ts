import { seconds } from "../../support/clock.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Fabric } from "./fabric.js";
import type { Hearing, Round, Sighting } from "./sightings.js";

/** Turns a fabric's knowledge of a switch into a sighting, and another member's sightings into knowledge. */
export class Mirror {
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
      neighbours: topology.exits.flatMap((own, exit) =>
        own.switch === sw && own.kind === "peer" ? [[exit, gateway.neighbours.presencesAt(exit)] as const] : [],
      ),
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

  takeHearing({ from, to, bytes }: Hearing): void {
    this.fabric.mtus.heard(from, bytes);
    this.fabric.links.heard(from, to, seconds());
  }

  takeRound({ number, switches }: Round): void {
    for (const [sw, isAttentive] of switches)
      Object.assign(this.fabric.elsewhere(sw) ?? {}, { isAttentive, round: number });
  }
}
