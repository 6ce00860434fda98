import { Contents } from "../../../switch-driver/difference.js";
import { slotsUsed } from "../../fib/capacity.js";
import type { Editor } from "../../fib/updates/editor.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Graph } from "../../topology/graph.js";
import { detourFlows, fixedFlows, groupsOf, hostFlow, slotsOf } from "../pipeline/fixtures.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import type { Host } from "../pipeline/wiring.js";
import { type Detour, findDetours, type Surroundings } from "../pipeline/wiring.js";

/** Works out each switch's fixed flows and groups as things stand, and books the slots that they take. */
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
    private readonly editor: Editor,
    private readonly surroundings: Surroundings,
  ) {}

  *findDetours(graph: Graph): Work {
    const { wires, options } = this.pipeline;
    if (options.protection && !options.flat)
      this.detours = yield* findDetours(wires, graph, this.surroundings.linkCost);
  }

  /** Takes up changes among a switch's hosts for as long as `mayTake` says so. Returns whether that was all of them. */
  takeHosts(at: number, mayTake: () => boolean = () => true): boolean {
    const taken = memo(this.hosts, at, () => new Map<string, Host>());
    const present = new Map(this.surroundings.hostsAt(at).map((host) => [formatAddress(host.address), host]));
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
  hasRoomForMore(at: number): boolean {
    return this.optional[at]?.isWhole === false && this.room(at) >= this.editor.capacities[at].ipv6Slots;
  }

  /** `unsent` edits may be deletes, whose slots are not free yet. */
  contentsOf(at: number, unsent = 0): Contents {
    const { pipeline, editor, surroundings } = this;
    const { ipv6Slots } = editor.capacities[at];
    const detours = this.detours[at] ?? [];
    const needed = fixedFlows(pipeline, at);
    editor.fixedSlots[at] = slotsOf(needed, ipv6Slots) + (this.foreign[at] ?? 0);
    // Routes come first: a link without its detour waits for reconvergence, and a host is reached through the controller.
    const hosts = [...(this.hosts.get(at)?.values() ?? [])].slice(0, Math.max(0, this.mostHosts[at] ?? Infinity));
    const wanted = [
      ...detours.flatMap((detour) => detourFlows(pipeline, at, detour)),
      ...hosts.map((host) => hostFlow(pipeline, host)),
    ];
    const room = this.room(at);
    let left = Math.max(Math.min(room, this.optional[at]?.slots ?? 0), room - unsent * ipv6Slots);
    const fitting = wanted.filter((flow) => {
      left -= slotsOf([flow], ipv6Slots);
      return left >= 0;
    });
    this.optional[at] = { slots: slotsOf(fitting, ipv6Slots), isWhole: fitting.length === wanted.length };
    editor.fixedSlots[at] += this.optional[at].slots;
    return new Contents([...needed, ...fitting], groupsOf(pipeline, at, detours, surroundings));
  }

  /** The free shared slots, less the one entry that is kept back for shedding. */
  private room(at: number): number {
    const capacity = this.editor.capacities[at];
    return capacity.total - slotsUsed(capacity, this.editor.usage(at)) - capacity.ipv6Slots;
  }
}
