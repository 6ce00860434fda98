import { linkName } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import { LABEL_BYTES, type MtuMonitor, TOO_SMALL } from "../fabric/mtu.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import type { Detour } from "../pipeline/wiring.js";

/** Names the links that are too small for what they may carry. One that carries no label may be as small as the edge. */
export class MtuAlarms {
  private named = new Set<string>();

  constructor(
    private readonly pipeline: Pipeline,
    private readonly alarms: Alarms,
  ) {}

  /** `detours` has, by switch, those that touch it. */
  report(mtus: MtuMonitor, detours: readonly (readonly Detour[])[], hasTunnels: boolean): void {
    const { topology, abilities } = this.pipeline;
    const { mtu } = mtus;
    const named = new Set<string>();
    for (const [link, spare] of mtus.smallLinks()) {
      const ends = topology.links[link];
      const isOnDetour = (detours[ends[0].switch] ?? []).some(({ steps }) => steps.some((step) => step.link === link));
      const isInTunnel = hasTunnels && ends.every((end) => abilities[end.switch].mpls);
      const needed = LABEL_BYTES * (Number(isOnDetour) + Number(isInTunnel));
      if (needed <= spare) continue;
      const name = linkName(topology, ends);
      const labelled = !isInTunnel ? "in a detour" : spare > 0 ? "in a tunnel that takes a detour" : "in a tunnel";
      const [least, where] = spare === TOO_SMALL ? [mtu, "on it"] : [mtu + needed, labelled];
      const fault = `link ${name} has an MTU below ${least}, so packets of ${mtu} bytes are lost ${where}`;
      named.add(name);
      this.alarms.set(
        "mtu",
        name,
        `${fault}; raise it to ${mtu + 2 * LABEL_BYTES}, or lower the hosts' MTU and set mtu`,
      );
    }
    for (const name of this.named) if (!named.has(name)) this.alarms.set("mtu", name, undefined);
    this.named = named;
  }
}
