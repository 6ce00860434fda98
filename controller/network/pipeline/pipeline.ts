import {
  FORGET_IN_PORT,
  type Instruction,
  type Action as OpenFlowAction,
} from "../../../switch-driver/openflow/actions.js";
import { ETH_TYPE, PORT, WHOLE_PACKET } from "../../../switch-driver/openflow/constants.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import type { Match } from "../../../switch-driver/openflow/match.js";
import type { Place } from "../../engine/events.js";
import { tunnelNumber, tunnelOf } from "../../fib/fib.js";
import type { Action } from "../../fib/hops.js";
import { IPV4_ROOT, rootOf, TUNNEL_ROOT } from "../../fib/trie.js";
import { FAMILIES, type Family, makePrefix } from "../../ip/prefix.js";
import type { SwitchId, Topology } from "../../topology/topology.js";
import { IP_ETH_TYPE } from "../packets/build.js";
import { assignLabels, cookieOf, groupId, macOf, PAYLOADS, type Payload, PRIORITY, TABLE } from "./numbering.js";
import { type Surroundings, usableWires, type Wire, type Wires, wiresOf } from "./wiring.js";

export interface PipelineOptions {
  /** One table, no groups and no MPLS. */
  readonly flat: boolean;
  /** Carry a failed link's traffic round to the same neighbour. */
  readonly protection: boolean;
}

export type Effect = Pick<Flow, "cookie" | "instructions">;

export const TO_CONTROLLER: OpenFlowAction = { type: "output", port: PORT.controller, maxLength: WHOLE_PACKET };

export function apply(...actions: OpenFlowAction[]): Instruction {
  return { type: "apply", actions };
}

export function goto(table: number): Instruction {
  return { type: "goto", table };
}

export function pushLabel(mplsLabel: number): OpenFlowAction[] {
  // With its own TTL, a tunnel is one hop to traceroute.
  return [
    { type: "pushMpls", ethType: ETH_TYPE.mpls },
    { type: "setField", field: { mplsLabel } },
    { type: "setMplsTtl", ttl: 255 },
  ];
}

export function fibTable(family: Family): number {
  return family === 4 ? TABLE.ipv4 : TABLE.ipv6;
}

/** Translates between table entries and flows. */
export class Pipeline {
  readonly wires: Wires;
  private readonly labels: Map<string, number>;
  private readonly tunnelOfLabel = new Map<number, number>();
  private readonly macs: number[];

  constructor(
    readonly topology: Topology,
    readonly options: PipelineOptions,
  ) {
    this.wires = wiresOf(topology);
    this.macs = topology.switches.map(macOf);
    const detours = this.wires.flatMap((own, from) => [...own.keys()].map((to) => this.detourName(from, to)));
    this.labels = assignLabels([...topology.exits.map(({ name }) => name), ...detours]);
    for (const exit of topology.exits.keys()) {
      for (const family of FAMILIES) this.tunnelOfLabel.set(this.tunnelLabel(exit, family), tunnelNumber(exit, family));
    }
  }

  mac(sw: SwitchId): number {
    return this.macs[sw];
  }

  detourLabel(from: number, to: number, payload: Payload): number {
    return (this.labels.get(this.detourName(from, to)) ?? 0) + PAYLOADS.indexOf(payload);
  }

  /** The port that stands for a neighbour in group ids and cookies: the lowest that leads to it. */
  portFor(sw: SwitchId, neighbour: number): number {
    return this.wires[sw].get(neighbour)?.[0].port ?? 0;
  }

  /** Addresses a frame from a switch to a MAC and sends it out. */
  deliver(sw: SwitchId, mac: number, port: number): OpenFlowAction[] {
    return [
      { type: "setField", field: { ethSrc: this.macs[sw] } },
      { type: "setField", field: { ethDst: mac } },
      { type: "output", port, maxLength: 0 },
    ];
  }

  across(sw: SwitchId, wire: Wire): OpenFlowAction[] {
    return this.deliver(sw, this.macs[wire.to], wire.port);
  }

  flowOf(sw: SwitchId, { root, prefix }: Place, { cookie, instructions }: Effect): Flow {
    if (root === TUNNEL_ROOT) {
      const { exit, family } = tunnelOf(prefix.w0);
      const match = { ethType: ETH_TYPE.mpls, mplsLabel: this.tunnelLabel(exit, family) };
      return { table: TABLE.tunnels, priority: PRIORITY.route, cookie, match, instructions };
    }
    const { flat } = this.options;
    const match: Match = {
      ethDst: flat ? this.macs[sw] : undefined,
      ethType: IP_ETH_TYPE[prefix.family],
      ipDst: prefix,
    };
    return {
      table: flat ? TABLE.classifier : fibTable(prefix.family),
      priority: PRIORITY.route + prefix.length,
      cookie,
      match,
      instructions,
    };
  }

  /** The entry whose match a flow has, if it is one. */
  placeOf(sw: SwitchId, { table, priority, match }: Flow): Place | undefined {
    const { flat } = this.options;
    const { ethDst, ethType, ipDst, mplsLabel, inPort, ethSrc, ipProto, icmpv6Type, others } = match;
    if (
      (inPort ?? ethSrc ?? ipProto ?? icmpv6Type ?? others) !== undefined ||
      ethDst !== (flat ? this.macs[sw] : undefined)
    )
      return undefined;
    if (mplsLabel !== undefined) {
      const number = this.tunnelOfLabel.get(mplsLabel);
      const isTunnel = table === TABLE.tunnels && priority === PRIORITY.route && number !== undefined;
      return isTunnel ? { root: TUNNEL_ROOT, prefix: makePrefix(4, 32, number) } : undefined;
    }
    const family = FAMILIES.find((own) => IP_ETH_TYPE[own] === ethType);
    if (!family || table !== (flat ? TABLE.classifier : fibTable(family))) return undefined;
    const prefix = ipDst ?? makePrefix(family, 0, 0);
    return prefix.family === family && priority === PRIORITY.route + prefix.length
      ? { root: rootOf(family), prefix }
      : undefined;
  }

  /** Which of a hop's few effects an entry has: one for each family, in the routes and in the tunnels. */
  variantOf({ root, prefix }: Place): number {
    return root === TUNNEL_ROOT ? 2 + (prefix.w0 & 1) : root - IPV4_ROOT;
  }

  effectOf(sw: SwitchId, action: Action, variant: number, surroundings: Surroundings): Effect {
    const family = FAMILIES[variant & 1];
    const instructions = this.options.flat
      ? this.inline(sw, action, family, surroundings)
      : this.grouped(sw, action, family, variant > 1);
    return { cookie: this.cookieFor(sw, action), instructions };
  }

  /** Every action that a switch could be asked for, by the cookie of its flows. */
  actionsByCookie(sw: SwitchId): Map<bigint, Action> {
    const actions: Action[] = [
      { kind: "drop" },
      ...[...this.wires[sw].keys()].map((neighbour): Action => ({ kind: "via", switch: neighbour })),
      ...this.topology.exits.map((own, exit): Action => ({ kind: own.switch === sw ? "exit" : "tunnel", exit })),
    ];
    return new Map(actions.map((action) => [this.cookieFor(sw, action), action]));
  }

  private cookieFor(sw: SwitchId, action: Action): bigint {
    if (action.kind === "exit") return cookieOf("exit", this.topology.exits[action.exit].port);
    if (action.kind === "tunnel") return cookieOf("tunnel", this.tunnelLabel(action.exit, 4));
    return action.kind === "via" && action.switch !== sw
      ? cookieOf("via", this.portFor(sw, action.switch))
      : cookieOf("drop");
  }

  private grouped(sw: SwitchId, action: Action, family: Family, isTunnel: boolean): Instruction[] {
    if (action.kind === "drop" || (action.kind === "via" && action.switch === sw)) return [];
    if (action.kind === "via") {
      const group: OpenFlowAction = {
        type: "group",
        id: groupId(this.portFor(sw, action.switch), isTunnel ? "mpls" : family),
      };
      return [isTunnel ? apply({ type: "decMplsTtl" }, FORGET_IN_PORT, group) : apply(group)];
    }
    if (action.kind === "tunnel")
      return [apply(...pushLabel(this.tunnelLabel(action.exit, family))), goto(TABLE.tunnels)];
    const { kind, port = 0 } = this.topology.exits[action.exit];
    const pop: OpenFlowAction[] = isTunnel ? [{ type: "popMpls", ethType: IP_ETH_TYPE[family] }] : [];
    if (kind === "hosts") return [...(isTunnel ? [apply(...pop)] : []), goto(TABLE.delivery)];
    if (kind !== "peer") return [];
    if (!isTunnel) return [apply({ type: "group", id: groupId(port, family) })];
    // Only with its label off can a packet be seen to be for this switch. The spent MAC field carries the port that far.
    return [apply(...pop, { type: "setField", field: { ethDst: port } }), goto(TABLE.delivery)];
  }

  private inline(sw: SwitchId, action: Action, family: Family, surroundings: Surroundings): Instruction[] {
    if (action.kind === "via") {
      const wires = this.wires[sw].get(action.switch);
      const wire = usableWires(wires, surroundings.linkCost)[0] ?? wires?.[0];
      return wire ? [apply({ type: "decTtl" }, ...this.across(sw, wire))] : [];
    }
    if (action.kind !== "exit") return [];
    const { kind, port = 0 } = this.topology.exits[action.exit];
    if (kind === "hosts") return [apply({ type: "decTtl" }, TO_CONTROLLER)];
    const mac = surroundings.neighbourMac(action.exit, family);
    return mac === undefined ? [] : [apply({ type: "decTtl" }, ...this.deliver(sw, mac, port))];
  }

  private tunnelLabel(exit: number, family: Family): number {
    return (this.labels.get(this.topology.exits[exit].name) ?? 0) + PAYLOADS.indexOf(family);
  }

  private detourName(from: number, to: number): string {
    return `${this.topology.switches[from].name}\n${this.topology.switches[to].name}`;
  }
}
