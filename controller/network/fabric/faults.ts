/**
 * A new fabric trusts every link and neighbour, so a restart or a reload would lead traffic back into a fault. Two
 * things prevent that: the faults that were known are recalled, and nothing is decided until the rest has been tried.
 */
import { seconds } from "../../support/clock.js";
import { linkName, type SwitchId } from "../../topology/topology.js";
import type { Fabric } from "./fabric.js";
import { type LinkState, MISSES_ALLOWED } from "./links.js";

/** Within this many rounds of probes, whatever does not answer has been found out. */
export const SURVEY_ROUNDS = MISSES_ALLOWED + 4;

/** What is known not to work, by name, so that it outlives a restart and an edit of the topology. */
export interface Faults {
  readonly links: Readonly<Record<string, LinkState>>;
  /** The exits whose neighbours do not answer. */
  readonly neighbours: readonly string[];
  readonly switches: readonly string[];
}

export function faultsOf(fabric: Fabric): Faults {
  const { topology } = fabric;
  const states = topology.links.map((ends, link) => [ends, fabric.links.state(link)] as const);
  return {
    links: Object.fromEntries(
      states.flatMap(([ends, state]) => (state === "up" ? [] : [[linkName(topology, ends), state]])),
    ),
    neighbours: topology.exits.flatMap(({ name }, exit) => (fabric.exits.isSilent(exit) ? name : [])),
    switches: topology.switches.flatMap(({ name }, sw) => (fabric.isInService(sw) ? [] : name)),
  };
}

/** Each fault stands until its link, neighbour or switch is heard. */
export function recallFaults(fabric: Fabric, { links, neighbours, switches }: Faults): void {
  const { topology } = fabric;
  for (const [link, ends] of topology.links.entries()) {
    const state = links[linkName(topology, ends)];
    if (state) fabric.links.recall(link, state, seconds());
  }
  for (const [exit, { name, kind }] of topology.exits.entries())
    if (kind === "peer" && neighbours.includes(name)) fabric.gateway.neighbours.recallSilence(exit);
  for (const [sw, { name }] of topology.switches.entries()) if (switches.includes(name)) fabric.setInService(sw, false);
}

/** Whether some link or neighbour has only just become able to answer, and has neither done so nor failed to. */
export function isSurveying(fabric: Fabric): boolean {
  const { links, exits } = fabric.topology;
  const isFresh = (switches: readonly SwitchId[]): boolean =>
    Math.min(...switches.map((sw) => fabric.roundsListening(sw) ?? Number.NaN)) < SURVEY_ROUNDS;
  return (
    links.some((ends, link) => fabric.links.isUntried(link) && isFresh(ends.map((end) => end.switch))) ||
    exits.some(
      ({ kind, switch: sw }, exit) =>
        kind === "peer" && isFresh([sw]) && !fabric.exitFault(exit) && fabric.gateway.neighbours.isUntried(exit),
    )
  );
}
