/**
 * Keeps what comes from a transit or a peer from leaving by another, or an exchange's members could use our transit. The
 * first switch marks such a packet by its source MAC, which the others keep, and the exit's switch drops what is marked.
 */
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import { actionsOf } from "../../../switch-driver/openflow/table-features.js";
import { isFlat } from "../../engine/abilities.js";
import { distinctBy } from "../../support/arrays.js";
import { type Exit, portKey, segmentKey } from "../../topology/topology.js";
import { apply, fixedFlow, set } from "./actions.js";
import { PRIORITY, UPSTREAM_MAC } from "./numbering.js";
import type { Pipeline, Site } from "./pipeline.js";
import type { Fixture } from "./sending.js";

type Place = Pick<Site, "pipeline" | "sw" | "abilities">;

function statedExits({ outlets, topology }: Pipeline, sw: number): Exit[] {
  return outlets.exitsOf(sw).flatMap((exit) => (topology.exits[exit].parent === undefined ? topology.exits[exit] : []));
}

/** Whether all that arrives on an exit's segment is from an upstream, and the switch can mark it. */
export function isMarked({ pipeline, sw, abilities }: Place, exit: Exit): boolean {
  if (!exit.role || isFlat(abilities.tables)) return false;
  return statedExits(pipeline, sw).every((other) => other.role || segmentKey(other) !== segmentKey(exit));
}

/** Whether nothing that arrives on an exit's port may leave by it. */
export function isPortIsolated({ pipeline, sw }: Place, exit: Exit): boolean {
  const isOnPort = (other: Pick<Exit, "switch" | "port">): boolean => portKey(other) === portKey(exit);
  return exit.role !== undefined && statedExits(pipeline, sw).every((other) => other.role || !isOnPort(other));
}

export function markedSegments(place: Place): Exit[] {
  return distinctBy(
    statedExits(place.pipeline, place.sw).filter((exit) => isMarked(place, exit)),
    segmentKey,
  );
}

/** A flow to another switch gives a packet the switch's own source MAC. Where upstreams are kept apart, a twin spares the mark. */
export function withMarkKept({ pipeline, sw }: Site, flow: Fixture): Fixture[] {
  if (!pipeline.isolates) return [flow];
  const instructions = [apply(...set({ ethSrc: pipeline.mac(sw) }), ...actionsOf(flow))];
  const twin = { ...flow, priority: flow.priority + 1, match: { ...flow.match, ethSrc: UPSTREAM_MAC } };
  return [{ ...flow, instructions }, twin];
}

/** For those of some exits that have a role. */
export function isolationFlows({ pipeline, abilities }: Site, exits: readonly number[]): Flow[] {
  return exits.flatMap((exit) => {
    const match = { ethDst: pipeline.outlets.numberOf(exit), ethSrc: UPSTREAM_MAC };
    return pipeline.topology.exits[exit].role ? fixedFlow(abilities.tables.delivery, PRIORITY.isolation, match) : [];
  });
}

/** Why a switch cannot keep upstreams apart, if it cannot. */
export function isolationFault(place: Place): string | undefined {
  if (place.pipeline.isolates && isFlat(place.abilities.tables)) return "it has the flat pipeline";
  const unmarked = statedExits(place.pipeline, place.sw).find((exit) => exit.role && !isMarked(place, exit));
  return unmarked && `${unmarked.name} shares its port and VLAN with hosts or with an exit that has no role`;
}
