import { memo } from "../../support/arrays.js";
import { type Exit, portKey, type SwitchId, statedExit, type Topology } from "../../topology/topology.js";
import { NumberPool, oldestFirst } from "./numbering.js";

/** Where an exit, some hosts or a speaker is attached. */
export type Outlet = Pick<Exit, "port" | "vlan">;

/**
 * The number by which each exit's entries name it: its port if it is the only untagged one there, and otherwise one made from
 * its name. One that has the whole port to itself is *plain*, and has groups. Any other has flows that can turn a packet back.
 */
export class Outlets {
  private readonly numbers: number[] = [];
  private readonly groupNumbers: number[] = [];
  private readonly plain = new Set<number>();
  private readonly pools = new Map<SwitchId, NumberPool>();
  private readonly bySwitch: number[][];
  private readonly withVlans: Set<SwitchId>;

  constructor(private readonly topology: Topology) {
    const { switches, exits, speakers = [] } = topology;
    const sharers = new Map<string, Exit[]>();
    for (const own of exits) if (own.parent === undefined) memo(sharers, portKey(own), () => []).push(own);
    this.bySwitch = switches.map(() => []);
    this.withVlans = new Set([...exits, ...speakers].flatMap((own) => (own.vlan ? own.switch : [])));
    const groupPools = new Map<SwitchId, NumberPool>();
    for (const exit of oldestFirst(exits)) {
      const { name, switch: sw, port = 0, vlan, parent } = exits[exit];
      if (parent === undefined)
        this.groupNumbers[exit] = memo(groupPools, sw, () => new NumberPool(0, 2 ** 16)).take(name);
      const others = port === 0 ? [] : (sharers.get(portKey(exits[exit])) ?? []).filter((own) => own !== exits[exit]);
      const hasPort = parent === undefined && !vlan && others.every((own) => own.vlan);
      this.numbers[exit] = hasPort ? port : this.freeNumber(exit);
      if (hasPort && others.length === 0) this.plain.add(exit);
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

  /** Adjacencies share their parent's. */
  groupNumberOf(exit: number): number {
    return this.groupNumbers[statedExit(this.topology, exit)];
  }

  isPlain(exit: number): boolean {
    return this.plain.has(exit);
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
