import { FAMILIES } from "../ip/prefix.js";
import { range } from "../support/arrays.js";
import { Graph, type LinkCost, plannedCosts } from "../topology/graph.js";
import type { SwitchId, Topology } from "../topology/topology.js";
import type { ExitsByFamily } from "./backups.js";
import type { ExitHealth } from "./routes/selection.js";

/** The state of a topology at one moment. */
export interface Health {
  /** By link, and then by the end that sends. */
  readonly links: readonly (readonly ReturnType<LinkCost>[])[];
  /** By exit: why it cannot be used, if it cannot. */
  readonly exitFaults: readonly (string | undefined)[];
  /** Those of the failed exits whose traffic the switches hand to a backup. */
  readonly bypassed?: ExitsByFamily;
  /** By switch. One that is out of service has no working link or exit, and nobody waits for it. */
  readonly inService: readonly boolean[];
  readonly drained: readonly boolean[];
  /** The switches that have been found unable to carry labels. */
  readonly withoutMpls?: readonly SwitchId[];
}

export function fullHealth(topology: Topology): Health {
  const costOf = plannedCosts(topology);
  return {
    links: topology.links.map((ends, link) => ends.map((_, side) => costOf(link, side))),
    exitFaults: topology.exits.map(() => undefined),
    inService: topology.switches.map(() => true),
    drained: topology.switches.map(() => false),
  };
}

/**
 * The paths and exits to use. An overdue switch counts as drained: others stop waiting for it by no longer sending
 * through it, since going ahead of it could make a loop.
 */
export function usableNetwork(
  topology: Topology,
  health: Health,
  overdue: ReadonlySet<SwitchId>,
  withoutMpls: readonly SwitchId[],
): { graph: Graph; exits: ExitHealth[]; lastResorts: Set<SwitchId> } {
  const isAvoided = (sw: SwitchId): boolean => health.drained[sw] || overdue.has(sw);
  const graph = Graph.of(
    topology,
    (link, side) => {
      const { cost, drained } = health.links[link][side];
      return { cost, drained: drained || isAvoided(topology.links[link][1 - side].switch) };
    },
    [...withoutMpls, ...(health.withoutMpls ?? [])],
  );
  const [largest, ...cutOff] = graph.islands();
  const mainland = new Set(largest);
  const islandOf = new Map(cutOff.flatMap((island) => island.map((sw) => [sw, island[0]])));
  const lastResorts = new Set(range(graph.size).filter((sw) => !mainland.has(sw) || isAvoided(sw)));
  const bypassed = new Set(Object.values(health.bypassed ?? {}).flat());
  const exits = topology.exits.map(({ switch: sw, parent = 0 }, exit) => ({
    // An adjacency may be newer than the health.
    fault: health.exitFaults[exit < health.exitFaults.length ? exit : parent],
    bypassedIn: bypassed.has(exit) ? FAMILIES.filter((family) => health.bypassed?.[family].includes(exit)) : undefined,
    isLastResort: lastResorts.has(sw),
    island: islandOf.get(sw),
  }));
  return { graph, exits, lastResorts };
}
