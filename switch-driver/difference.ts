import { chainedTo, type Flow, flowKey, type Group, sameEffect, sameGroup } from "./openflow/flows.js";
import type { MessageOf } from "./openflow/messages.js";

export type Change = MessageOf<"flowMod"> | MessageOf<"groupMod">;

/** Flows and groups by what identifies them in a switch. */
export class Contents {
  readonly flows: Map<string, Flow>;
  readonly groups: Map<number, Group>;

  constructor(flows: readonly Flow[] = [], groups: readonly Group[] = []) {
    this.flows = new Map(flows.map((flow) => [flowKey(flow), flow]));
    this.groups = new Map(groups.map((group) => [group.id, group]));
  }

  apply(change: Change): void {
    if (change.type === "groupMod") {
      if (change.command === "delete") this.groups.delete(change.group.id);
      else this.groups.set(change.group.id, change.group);
    } else if (change.command === "add") this.flows.set(flowKey(change.flow), change.flow);
    else this.flows.delete(flowKey(change.flow));
  }
}

export function deletion(flow: Flow, cookieMask: bigint): MessageOf<"flowMod"> {
  return { type: "flowMod", command: "deleteStrict", flow: { ...flow, instructions: [] }, cookieMask };
}

/** A delete's type means nothing, and some switches check it against the buckets all the same. */
export function groupDeletion(id: number): MessageOf<"groupMod"> {
  return { type: "groupMod", command: "delete", group: { kind: "all", id, buckets: [] } };
}

/**
 * The changes that turn the installed contents into the desired, in stages that must each be confirmed before the
 * next: groups, so that other groups and then flows can name them; new flows, highest priority first; then old flows, lowest first. Where
 * there is no room for both, `deletesFirst` turns the last two round.
 * Old groups are apart, since deleting a group deletes every flow that still uses it.
 */
export function difference(
  desired: Contents,
  installed: Contents,
  deletesFirst = false,
): { stages: Change[][]; oldGroups: Change[] } {
  const groups = [...desired.groups.values()].flatMap((group): MessageOf<"groupMod">[] => {
    const present = installed.groups.get(group.id);
    return present && sameGroup(present, group)
      ? []
      : [{ type: "groupMod", command: present ? "modify" : "add", group }];
  });
  const isChain = ({ group }: MessageOf<"groupMod">): boolean => chainedTo(group).length > 0;
  const groupStages = [groups.filter((change) => !isChain(change)), groups.filter(isChain)];
  const added = [...desired.flows].flatMap(([key, flow]) => {
    const present = installed.flows.get(key);
    return present && sameEffect(present, flow) ? [] : [flow];
  });
  const removed = [...installed.flows].flatMap(([key, flow]) => (desired.flows.has(key) ? [] : [flow]));
  const addStages = byPriority(added)
    .reverse()
    .map((flows) => flows.map((flow): Change => ({ type: "flowMod", command: "add", flow })));
  const deleteStages = byPriority(removed).map((flows) => flows.map((flow) => deletion(flow, 0xffffffffffffffffn)));
  const oldGroups = [...installed.groups.values()]
    .filter(({ id }) => !desired.groups.has(id))
    .sort((a, b) => chainedTo(b).length - chainedTo(a).length)
    .map(({ id }) => groupDeletion(id));
  const flowStages = deletesFirst ? [...deleteStages, ...addStages] : [...addStages, ...deleteStages];
  return { stages: [...groupStages, ...flowStages].filter((stage) => stage.length > 0), oldGroups };
}

function byPriority(flows: readonly Flow[]): Flow[][] {
  const priorities = [...new Set(flows.map(({ priority }) => priority))].sort((a, b) => a - b);
  return priorities.map((priority) => flows.filter((flow) => flow.priority === priority));
}
