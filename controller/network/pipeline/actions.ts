/** The pieces of which flows and buckets are made. All are standard OpenFlow 1.3. */
import type { Action, Instruction } from "../../../switch-driver/openflow/actions.js";
import { ANY_GROUP, ETH_TYPE, PORT, VLAN_PRESENT, WHOLE_PACKET } from "../../../switch-driver/openflow/constants.js";
import type { Bucket, Flow } from "../../../switch-driver/openflow/flows.js";
import type { Match } from "../../../switch-driver/openflow/match.js";
import type { Abilities } from "../../engine/abilities.js";
import type { Prefix } from "../../ip/prefix.js";
import { IP_ETH_TYPE } from "../packets/build.js";
import { cookieOf, type Payload } from "./numbering.js";

export const TO_CONTROLLER: Action = { type: "output", port: PORT.controller, maxLength: WHOLE_PACKET };
/** A switch sends a packet back where it came from only if it is told so in these words. */
export const BACK: Action = output(PORT.ingress);
export const PUSH_LABEL: Action = { type: "pushMpls", ethType: ETH_TYPE.mpls };

export function apply(...actions: Action[]): Instruction {
  return { type: "apply", actions };
}

export function goto(table: number): Instruction {
  return { type: "goto", table };
}

export function output(port: number): Action {
  return { type: "output", port, maxLength: 0 };
}

export function set(fields: Match): Action[] {
  return Object.entries(fields).map(([name, value]) => ({ type: "setField", field: { [name]: value } }));
}

export function ethTypeOf(payload: Payload): number {
  return payload === "mpls" ? ETH_TYPE.mpls : IP_ETH_TYPE[payload];
}

/** With its own TTL, a tunnel is one hop to traceroute. */
export function setLabel(mplsLabel: number): Action[] {
  return [...set({ mplsLabel }), { type: "setMplsTtl", ttl: 255 }];
}

export function popLabel(payload: Payload): Action {
  return { type: "popMpls", ethType: ethTypeOf(payload) };
}

export function pushTag({ vlan }: { vlan?: number }): Action[] {
  return vlan ? [{ type: "pushVlan", ethType: ETH_TYPE.vlan }, ...set({ vlanId: VLAN_PRESENT | vlan })] : [];
}

export function popTag({ vlan }: { vlan?: number }): Action[] {
  return vlan ? [{ type: "popVlan" }] : [];
}

export function decrement({ decrementTtl }: Pick<Abilities, "decrementTtl">, payload: Payload): Action[] {
  return decrementTtl ? [{ type: payload === "mpls" ? "decMplsTtl" : "decTtl" }] : [];
}

export function toAddress(ipDst: Prefix): Match {
  return { ethType: IP_ETH_TYPE[ipDst.family], ipDst };
}

export function fixedFlow(table: number, priority: number, match: Match, ...instructions: Instruction[]): Flow {
  return { table, priority, cookie: cookieOf("fixed"), match, instructions };
}

export function bucket(actions: Action[], watchPort: number = PORT.any): Bucket {
  return { weight: 0, watchPort, watchGroup: ANY_GROUP, actions };
}
