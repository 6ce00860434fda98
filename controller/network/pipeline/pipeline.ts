import { isDeepStrictEqual } from "node:util";
import type { Instruction, Action as OpenFlowAction } from "../../../switch-driver/openflow/actions.js";
import { ETH_TYPE, PORT } from "../../../switch-driver/openflow/constants.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import type { Match } from "../../../switch-driver/openflow/match.js";
import { type Abilities, abilitiesWith, isFlat, type TableIds } from "../../engine/abilities.js";
import type { Design } from "../../engine/design.js";
import type { Place } from "../../engine/events.js";
import { tunnelNumber, tunnelOf } from "../../fib/fib.js";
import type { Action } from "../../fib/hops.js";
import { IPV4_ROOT, rootOf, TUNNEL_ROOT } from "../../fib/trie.js";
import { FAMILIES, type Family, makePrefix } from "../../ip/prefix.js";
import { withoutAdjacencies } from "../../topology/adjacencies.js";
import { plannedCosts } from "../../topology/graph.js";
import { hasRoles, type SwitchId, type Topology } from "../../topology/topology.js";
import { IP_ETH_TYPE } from "../packets/build.js";
import {
  apply,
  decrement,
  goto,
  output,
  PUSH_LABEL,
  popLabel,
  pushTag,
  set,
  setLabel,
  TO_CONTROLLER,
} from "./actions.js";
import { type Crossing, findCrossings } from "./conduits.js";
import type { Failover } from "./failover.js";
import { cookieOf, groupId, Labels, macOf, type Payload, PRIORITY } from "./numbering.js";
import { type Outlet, Outlets } from "./outlets.js";
import { type Session, sessionsOf } from "./sessions.js";
import { type Detour, type Surroundings, usableWires, type Wire, type Wires, wiresOf } from "./wiring.js";

export type Effect = Pick<Flow, "cookie" | "instructions">;

/** All that one switch's fixed flows and groups depend on. */
export interface Site {
  readonly pipeline: Pipeline;
  readonly sw: SwitchId;
  readonly abilities: Abilities;
  readonly surroundings: Surroundings;
  /** Those that start at it, pass through it or end at it. */
  readonly detours: readonly Detour[];
  readonly crossings: readonly Crossing[];
  readonly failover?: Failover;
}

/** How a switch shares the load over parallel links: by a select group behind a fast-failover group, or in its place. */
export type Sharing = "chained" | "alone";

const ENTRY_FIELDS = new Set(["ethDst", "ethType", "ipDst", "mplsLabel"]);

export function routeTable(tables: TableIds, family: Family): number {
  return family === 4 ? tables.ipv4 : tables.ipv6;
}

/** Translates between table entries and flows. */
export class Pipeline {
  readonly wires: Wires;
  readonly protection: boolean;
  /** By switch: what the operator has said of it, and what is used of it. */
  readonly stated: readonly Partial<Abilities>[];
  readonly abilities: Abilities[];
  /** By switch, for those that can. */
  readonly sharing: (Sharing | undefined)[] = [];
  readonly outlets: Outlets;
  readonly sessions: readonly Session[];
  /** Whether upstreams are kept apart, for which the packets that come from them are marked. */
  readonly isolates: boolean;
  /** The plain exits whose entries go by way of the delivery table, since a backup may have to turn a packet back. */
  private readonly indirect = new Set<number>();
  private readonly labels = new Labels();
  private readonly tunnelOfLabel = new Map<number, number>();
  private readonly macs: number[];
  private crossings: Crossing[] | undefined;

  constructor(
    readonly topology: Topology,
    design: Pick<Design, "protection" | "switches">,
  ) {
    this.protection = design.protection;
    this.stated = design.switches.map(({ abilities }) => abilities);
    this.abilities = this.stated.map(abilitiesWith);
    this.isolates = hasRoles(topology);
    this.wires = wiresOf(topology);
    this.macs = topology.switches.map(macOf);
    const detours = this.wires.flatMap((own, from) => [...own.keys()].map((to) => this.detourName(from, to)));
    const stated = withoutAdjacencies(topology).exits.map(({ name }) => name);
    for (const name of [...stated, ...detours].sort()) this.labels.add(name);
    for (const exit of topology.exits.keys()) this.addTunnels(exit);
    this.outlets = new Outlets(topology);
    this.sessions = sessionsOf(topology);
  }

  /** Call it for each adjacency that the topology gains. */
  addExit(exit: number): void {
    this.addTunnels(exit);
    this.outlets.add(exit);
  }

  /** Returns whether they are new. The switch must then be read back before it is sent anything. */
  setAbilities(sw: SwitchId, abilities: Abilities): boolean {
    const isNew = !isDeepStrictEqual(abilities, this.abilities[sw]);
    if (isNew) this.abilities[sw] = abilities;
    return isNew;
  }

  /** Returns whether that is new. The exit's entries must then be sent again. */
  makeIndirect(exit: number): boolean {
    return this.namesGroup(exit) && Boolean(this.indirect.add(exit));
  }

  /** With every link up. */
  get plannedCrossings(): readonly Crossing[] {
    this.crossings ??= [...findCrossings(this.topology, this.wires, plannedCosts(this.topology))];
    return this.crossings;
  }

  get withoutMpls(): SwitchId[] {
    return this.abilities.flatMap(({ mpls }, sw) => (mpls ? [] : sw));
  }

  mac(sw: SwitchId): number {
    return this.macs[sw];
  }

  tunnelLabel(exit: number, family: Family): number {
    return this.labels.of(this.topology.exits[exit].name, family);
  }

  detourLabel(from: number, to: number, payload: Payload): number {
    return this.labels.of(this.detourName(from, to), payload);
  }

  /** The port that stands for a neighbour in group ids and cookies: the lowest that leads to it. */
  portFor(sw: SwitchId, neighbour: number): number {
    return this.wires[sw].get(neighbour)?.[0].port ?? 0;
  }

  /** Addresses a frame from a switch to another's MAC and sends it out. */
  deliver(sw: SwitchId, mac: number, port: number): OpenFlowAction[] {
    // The source MAC may be a mark, and only the flow before these actions can tell.
    const keepsSource = this.isolates && !isFlat(this.abilities[sw].tables);
    return [...set({ ...(!keepsSource && { ethSrc: this.macs[sw] }), ethDst: mac }), output(port)];
  }

  /** The same out of the network, with the outlet's tag. */
  leave(
    sw: SwitchId,
    outlet: Outlet,
    mac: number,
    port = outlet.port ?? PORT.any,
    from = this.macs[sw],
  ): OpenFlowAction[] {
    return [...set({ ethSrc: from, ethDst: mac }), ...pushTag(outlet), output(port)];
  }

  across(sw: SwitchId, wire: Wire): OpenFlowAction[] {
    return this.deliver(sw, this.macs[wire.to], wire.port);
  }

  flowOf(sw: SwitchId, { root, prefix }: Place, { cookie, instructions }: Effect): Flow {
    const { tables } = this.abilities[sw];
    if (root === TUNNEL_ROOT) {
      const { exit, family } = tunnelOf(prefix.w0);
      const match = { ethType: ETH_TYPE.mpls, mplsLabel: this.tunnelLabel(exit, family) };
      return { table: tables.tunnels ?? 0, priority: PRIORITY.route, cookie, match, instructions };
    }
    const match: Match = {
      ethDst: isFlat(tables) ? this.macs[sw] : undefined,
      ethType: IP_ETH_TYPE[prefix.family],
      ipDst: prefix,
    };
    return {
      table: routeTable(tables, prefix.family),
      priority: PRIORITY.route + prefix.length,
      cookie,
      match,
      instructions,
    };
  }

  /** The entry whose match a flow has, if it is one. */
  placeOf(sw: SwitchId, { table, priority, match }: Flow): Place | undefined {
    const { tables, mpls } = this.abilities[sw];
    const { ethDst, ethType, ipDst, mplsLabel } = match;
    if (ethDst !== (isFlat(tables) ? this.macs[sw] : undefined)) return undefined;
    for (const field in match) if (!ENTRY_FIELDS.has(field)) return undefined;
    if (mplsLabel !== undefined) {
      const number = this.tunnelOfLabel.get(mplsLabel);
      const isTunnel = mpls && table === tables.tunnels && priority === PRIORITY.route && number !== undefined;
      return isTunnel ? { root: TUNNEL_ROOT, prefix: makePrefix(4, 32, number) } : undefined;
    }
    const family = FAMILIES.find((own) => IP_ETH_TYPE[own] === ethType);
    if (!family || table !== routeTable(tables, family)) return undefined;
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
    const instructions = isFlat(this.abilities[sw].tables)
      ? this.inline(sw, action, family, surroundings)
      : this.staged(sw, action, family, variant > 1);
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

  /** Whether an exit's entries can do without the delivery table, which alone sees where a packet has come from. */
  private namesGroup(exit: number): boolean {
    return this.outlets.isPlain(exit) && !this.topology.exits[exit].role && !this.indirect.has(exit);
  }

  private cookieFor(sw: SwitchId, action: Action): bigint {
    if (action.kind === "exit") return cookieOf("exit", this.outlets.numberOf(action.exit));
    if (action.kind === "tunnel") return cookieOf("tunnel", this.tunnelLabel(action.exit, 4));
    return action.kind === "via" && action.switch !== sw
      ? cookieOf("via", this.portFor(sw, action.switch))
      : cookieOf("drop");
  }

  private staged(sw: SwitchId, action: Action, family: Family, isTunnel: boolean): Instruction[] {
    const abilities = this.abilities[sw];
    const { labels, tunnels, delivery } = abilities.tables;
    const sendBy = (port: number, first: OpenFlowAction[]): Instruction[] => [
      apply(...first, ...set({ ethDst: port })),
      goto(delivery),
    ];
    if (action.kind === "drop" || (action.kind === "via" && action.switch === sw)) return [];
    if (action.kind === "via")
      return sendBy(this.portFor(sw, action.switch), isTunnel ? decrement(abilities, "mpls") : []);
    if (action.kind === "tunnel") {
      const label = this.tunnelLabel(action.exit, family);
      if (!abilities.mpls || !tunnels) return [];
      return labels
        ? [apply(PUSH_LABEL, ...set({ ethDst: label })), goto(labels)]
        : [apply(PUSH_LABEL, ...setLabel(label)), goto(tunnels)];
    }
    const { kind, port = 0 } = this.topology.exits[action.exit];
    const pop = isTunnel ? [popLabel(family)] : [];
    if (kind === "hosts") return [...(isTunnel ? [apply(...pop)] : []), goto(delivery)];
    if (kind !== "peer") return [];
    const hasGroup = !isTunnel && abilities.groups && this.namesGroup(action.exit);
    return hasGroup
      ? [apply({ type: "group", id: groupId(port, family) })]
      : sendBy(this.outlets.numberOf(action.exit), pop);
  }

  private inline(sw: SwitchId, action: Action, family: Family, surroundings: Surroundings): Instruction[] {
    const aged = decrement(this.abilities[sw], family);
    if (action.kind === "via") {
      const wires = this.wires[sw].get(action.switch);
      const wire = usableWires(wires, surroundings.linkCost)[0] ?? wires?.[0];
      return wire ? [apply(...aged, ...this.across(sw, wire))] : [];
    }
    if (action.kind !== "exit") return [];
    const exit = this.topology.exits[action.exit];
    if (exit.kind === "hosts") return [apply(...aged, TO_CONTROLLER)];
    const mac = surroundings.neighbourMac(action.exit, family);
    return mac === undefined ? [] : [apply(...aged, ...this.leave(sw, exit, mac))];
  }

  private addTunnels(exit: number): void {
    const { name, parent } = this.topology.exits[exit];
    if (parent !== undefined) this.labels.addAdjacency(name);
    for (const family of FAMILIES) this.tunnelOfLabel.set(this.tunnelLabel(exit, family), tunnelNumber(exit, family));
  }

  private detourName(from: number, to: number): string {
    return `${this.topology.switches[from].name}\n${this.topology.switches[to].name}`;
  }
}
