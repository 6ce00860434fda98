/**
 * In a cluster every member has a whole fabric, but hears only its own switches. It tells the others what it has seen of
 * those, and each judges every link and exit for itself. So whoever takes over a switch, or the lead, knows its faults.
 */
import type { SwitchId } from "../../topology/topology.js";
import type { Probe } from "../packets/lldp.js";
import type { Jack } from "./links.js";

/** What is known of a router at the far end of a port. */
export interface Presence {
  readonly mac: number | undefined;
  readonly isAnswering: boolean;
}

/** The state of one switch and of what is attached to it. */
export interface Sighting {
  readonly switch: SwitchId;
  readonly isConnected: boolean;
  readonly isInService: boolean;
  readonly ports: readonly (readonly [port: number, isUp: boolean])[];
  readonly mutedPorts: readonly number[];
  /** By exit, in the order of its neighbours, and by speaker. */
  readonly neighbours: readonly (readonly [exit: number, Presence[]])[];
  readonly speakers: readonly (readonly [speaker: number, Presence])[];
}

/** A probe has arrived. */
export interface Hearing {
  readonly from: Probe;
  readonly to: Jack;
  readonly bytes: number;
}

/** A member has sent a round of probes. No probe counts as lost unless the owners of both ends have said so. */
export interface Round {
  readonly number: number;
  readonly switches: readonly (readonly [sw: SwitchId, isAttentive: boolean])[];
}

/** A switch that another member hears. */
export interface Elsewhere {
  isConnected: boolean;
  mutedPorts: readonly number[];
  /** Whether it has taken part in a round since our last. */
  isAttentive: boolean;
  round: number | undefined;
}
