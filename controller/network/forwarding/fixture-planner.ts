import { Contents } from "../../../switch-driver/difference.js";
import type { Flow, Group } from "../../../switch-driver/openflow/flows.js";
import type { SwitchState } from "../../engine/switch.js";
import { slotsUsed } from "../../fib/capacity.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Graph } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import { detourFlows, fixedFlows, groupsOf, hostFlow, slotsOf } from "../pipeline/fixtures.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import { type Detour, findDetours, type Host, type Surroundings } from "../pipeline/wiring.js";

/** Works out each switch's fixed flows and groups as things stand, and the slots that they take. */
export class FixturePlanner {
  /** By switch: the flows of others, which share its room. */
  readonly foreign: number[] = [];
  /** By switch: how many host flows it takes, once it has refused one. */
  readonly mostHosts: number[] = [];
  private detours: Detour[][] = [];
  private readonly optional: { slots: number; isWhole: boolean }[] = [];
  private readonly hosts = new Map<number, Map<string, Host>>();

  constructor(
    private readonly pipeline: Pipeline,
    private readonly switches: readonly SwitchState[],
    private readonly surroundings: Surroundings,
  ) {}

  *findDetours(graph: Graph): Work {
    const { wires, options } = this.pipeline;
    if (options.protection && !options.flat)
      this.detours = yield* findDetours(wires, graph, this.surroundings.linkCost);
  }

  /** Takes up changes among a switch's hosts for as long as `mayTake` says so. Returns whether that was all of them. */
  takeHosts(sw: SwitchId, mayTake: () => boolean = () => true): boolean {
    const taken = memo(this.hosts, sw, () => new Map<string, Host>());
    const present = new Map(this.surroundings.hostsAt(sw).map((host) => [formatAddress(host.address), host]));
    for (const address of new Set([...taken.keys(), ...present.keys()])) {
      const host = present.get(address);
      if (host?.mac === taken.get(address)?.mac && host?.exit === taken.get(address)?.exit) continue;
      if (!mayTake()) return false;
      // One that keeps changing goes to the back.
      taken.delete(address);
      if (host) taken.set(address, host);
    }
    return true;
  }

  /** Whether a switch lacks some optional flows, and one more would fit. */
  hasRoomForMore(sw: SwitchId): boolean {
    const { capacity, fixedSlots } = this.switches[sw].table;
    return this.optional[sw]?.isWhole === false && this.room(sw, fixedSlots) >= capacity.ipv6Slots;
  }

  /** Optional flows that were planned but are not in the switch hold no slots yet, and must wait for room like new ones. */
  noteInstalled(sw: SwitchId, flows: readonly Flow[]): void {
    const { ipv6Slots } = this.switches[sw].table.capacity;
    const slots = slotsOf(flows, ipv6Slots) - slotsOf(fixedFlows(this.pipeline, sw), ipv6Slots);
    this.optional[sw] = { slots: Math.max(0, slots), isWhole: false };
  }

  plan(sw: SwitchId): { contents: Contents; slots: number } {
    const { pipeline } = this;
    const { table, channel } = this.switches[sw];
    const { capacity, outbox } = table;
    const { ipv6Slots } = capacity;
    const needed = fixedFlows(pipeline, sw);
    const slots = slotsOf(needed, ipv6Slots) + (this.foreign[sw] ?? 0);
    // Routes come first: a link without its detour waits for reconvergence, and a host is reached through the controller.
    const hosts = [...(this.hosts.get(sw)?.values() ?? [])].slice(0, Math.max(0, this.mostHosts[sw] ?? Infinity));
    const wanted = [
      ...(this.detours[sw] ?? []).flatMap((detour) => detourFlows(pipeline, sw, detour)),
      ...hosts.map((host) => hostFlow(pipeline, host)),
    ];
    const room = this.room(sw, slots);
    // Edits that have not been confirmed may be deletes, whose slots are not free yet.
    const unsent = outbox.ahead.length + outbox.rest.length + channel.inFlight;
    let left = Math.max(Math.min(room, this.optional[sw]?.slots ?? 0), room - unsent * ipv6Slots);
    const fitting = wanted.filter((flow) => {
      left -= slotsOf([flow], ipv6Slots);
      return left >= 0;
    });
    this.optional[sw] = { slots: slotsOf(fitting, ipv6Slots), isWhole: fitting.length === wanted.length };
    return { contents: new Contents([...needed, ...fitting], this.groups(sw)), slots: slots + this.optional[sw].slots };
  }

  withNewGroups(sw: SwitchId, { flows }: Contents): Contents {
    return new Contents([...flows.values()], this.groups(sw));
  }

  private groups(sw: SwitchId): Group[] {
    return groupsOf(this.pipeline, sw, this.detours[sw] ?? [], this.surroundings);
  }

  /** The shared slots that are free beside some fixed ones, less the one entry that is kept back for shedding. */
  private room(sw: SwitchId, fixedSlots: number): number {
    const table = this.switches[sw].table;
    const { capacity } = table;
    return capacity.total - (slotsUsed(capacity, table.usage()) - table.fixedSlots + fixedSlots) - capacity.ipv6Slots;
  }
}
