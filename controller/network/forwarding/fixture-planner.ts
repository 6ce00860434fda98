import { Contents } from "../../../switch-driver/difference.js";
import { slotsUsed } from "../../fib/capacity.js";
import type { Editor } from "../../fib/updates/editor.js";
import type { Work } from "../../support/work.js";
import type { Graph } from "../../topology/graph.js";
import { fixedFlows, groupsOf, hostFlow, slotsOf } from "../pipeline/fixtures.js";
import type { Pipeline } from "../pipeline/pipeline.js";
import { type Detour, findDetours, type Surroundings } from "../pipeline/wiring.js";

/** Works out each switch's fixed flows and groups as things stand, and books the slots that they take. */
export class FixturePlanner {
  /** By switch: the flows of others, which share its room. */
  readonly foreign: number[] = [];
  private detours: Detour[][] = [];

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

  contentsOf(at: number): Contents {
    const { pipeline, editor, surroundings } = this;
    const capacity = editor.capacities[at];
    const detours = this.detours[at] ?? [];
    const flows = fixedFlows(pipeline, at, detours);
    editor.fixedSlots[at] = slotsOf(flows, capacity.ipv6Slots) + (this.foreign[at] ?? 0);
    // A host for which there is no room is still reached, through the controller.
    const room = Math.floor(
      (capacity.total - slotsUsed(capacity, editor.usage(at)) - capacity.ipv6Slots) / capacity.ipv6Slots,
    );
    const hosts = surroundings
      .hostsAt(at)
      .slice(0, Math.max(0, room))
      .map((host) => hostFlow(pipeline, host));
    editor.fixedSlots[at] += slotsOf(hosts, capacity.ipv6Slots);
    return new Contents([...flows, ...hosts], groupsOf(pipeline, at, detours, surroundings));
  }
}
