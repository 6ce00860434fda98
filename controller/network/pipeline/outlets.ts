import type { Action } from "../../../switch-driver/openflow/actions.js";
import { ETH_TYPE, VLAN_PRESENT } from "../../../switch-driver/openflow/constants.js";
import { memo } from "../../support/arrays.js";
import type { Exit, SwitchId, Topology } from "../../topology/topology.js";
import { set } from "./actions.js";
import { NumberPool, oldestFirst } from "./numbering.js";

/** Where an exit, some hosts or a speaker is attached. */
export type Outlet = Pick<Exit, "port" | "vlan">;

export function pushTag({ vlan }: Outlet): Action[] {
  return vlan ? [{ type: "pushVlan", ethType: ETH_TYPE.vlan }, ...set({ vlanId: VLAN_PRESENT | vlan })] : [];
}

export function popTag({ vlan }: Outlet): Action[] {
  return vlan ? [{ type: "popVlan" }] : [];
}

/**
 * The number by which each exit's entries name it. An exit that has its port to itself, untagged, is *plain*: it goes by
 * that port, and has groups. Any other gets a number from its name, and flows that can turn a packet back.
 */
export class Outlets {
  private readonly numbers: number[] = [];
  private readonly pools = new Map<SwitchId, NumberPool>();
  private readonly bySwitch: number[][];
  private readonly withVlans: Set<SwitchId>;

  constructor(private readonly topology: Topology) {
    const { switches, exits, speakers = [] } = topology;
    const sharers = new Map<string, Exit[]>();
    for (const own of exits)
      if (own.parent === undefined) memo(sharers, `${own.switch} ${own.port}`, () => []).push(own);
    this.bySwitch = switches.map(() => []);
    this.withVlans = new Set([...exits, ...speakers].flatMap((own) => (own.vlan ? own.switch : [])));
    for (const exit of oldestFirst(exits)) {
      const { switch: sw, port = 0, vlan, parent } = exits[exit];
      const isAlone = port === 0 || sharers.get(`${sw} ${port}`)?.length === 1;
      this.numbers[exit] = isAlone && !vlan && parent === undefined ? port : this.freeNumber(exit);
    }
    for (const [exit, { switch: sw }] of exits.entries()) this.bySwitch[sw].push(exit);
  }

  /** Call it for each adjacency that the topology gains. */
  add(exit: number): void {
    this.numbers[exit] = this.freeNumber(exit);
    this.bySwitch[this.topology.exits[exit].switch].push(exit);
  }

  numberOf(exit: number): number {
    return this.numbers[exit];
  }

  isPlain(exit: number): boolean {
    return this.numbers[exit] === (this.topology.exits[exit].port ?? 0);
  }

  exitsOf(sw: SwitchId): readonly number[] {
    return this.bySwitch[sw];
  }

  hasVlans(sw: SwitchId): boolean {
    return this.withVlans.has(sw);
  }

  /** It lies above every port, and fits in a cookie. */
  private freeNumber(exit: number): number {
    const { name, switch: sw } = this.topology.exits[exit];
    return memo(this.pools, sw, () => new NumberPool(2 ** 16, 2 ** 32)).take(name);
  }
}
