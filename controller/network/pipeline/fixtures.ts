/** A switch's fixtures are its flows and groups other than routes and tunnels. Some it needs, and the rest are optional. */
import { Contents } from "../../../switch-driver/difference.js";
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import type { Flow } from "../../../switch-driver/openflow/flows.js";
import type { Abilities } from "../../engine/abilities.js";
import { FAMILIES } from "../../ip/prefix.js";
import { sum } from "../../support/arrays.js";
import { separateNeighbours } from "../../topology/adjacencies.js";
import { apply, fixedFlow, goto, setLabel } from "./actions.js";
import { answerFlows, classifierFlows, detourFlows } from "./classifier.js";
import { conduitFlows } from "./conduit-flows.js";
import { deliveryFlows, hostFlows, turnBackFlows } from "./delivery.js";
import { backupTurnBackFlows, broadcastFlows, servedPeers } from "./exit-flows.js";
import { backupConduitFlows } from "./failover.js";
import { PRIORITY } from "./numbering.js";
import { admissionFlows, otherMacFlows, unknownMacFlows } from "./other-macs.js";
import type { Site } from "./pipeline.js";
import type { Fixture } from "./sending.js";
import { sessionAnswers, sessionFlows } from "./sessions.js";
import type { Host } from "./wiring.js";

/** What an optional flow is for. */
export const PURPOSES = ["answers", "detours", "backups", "broadcasts", "hosts"] as const;
export type Purpose = (typeof PURPOSES)[number];

export function purposeOf({ priority, match }: Flow): Purpose | undefined {
  if (priority === PRIORITY.answer || priority === PRIORITY.check) return "answers";
  if (priority === PRIORITY.detourBack || priority === PRIORITY.detourBack + 1) return "detours";
  if (priority === PRIORITY.backup || priority === PRIORITY.backupBack) return "backups";
  if (priority === PRIORITY.broadcast) return "broadcasts";
  if (priority === PRIORITY.otherMac || priority === PRIORITY.flooded) return "hosts";
  if (priority !== PRIORITY.host && priority !== PRIORITY.hostBack && priority !== PRIORITY.detour) return undefined;
  return match.ipDst ? "hosts" : "detours";
}

export function slotsOf(flows: readonly Flow[], ipv6Slots: number): number {
  return sum(flows.map(({ match }) => (match.ipDst?.family === 6 ? ipv6Slots : 1)));
}

/** An entry has pushed a label, and left its number in the destination MAC. */
function labelFlows({ pipeline, abilities }: Site): Flow[] {
  const { labels, tunnels } = abilities.tables;
  if (!abilities.mpls || !labels || !tunnels) return [];
  return pipeline.topology.exits.flatMap((_, exit) =>
    FAMILIES.map((family) => {
      const label = pipeline.tunnelLabel(exit, family);
      const match = { ethDst: label, ethType: ETH_TYPE.mpls };
      return fixedFlow(labels, PRIORITY.admit, match, apply(...setLabel(label)), goto(tunnels));
    }),
  );
}

/** All that a switch does for the speakers' sessions, but for answers. */
export function speakerFlows(site: Site): Fixture[] {
  return [...sessionFlows(site), ...conduitFlows(site)];
}

export function neededFlows(site: Site): Fixture[] {
  return [
    ...classifierFlows(site),
    ...unknownMacFlows(site),
    ...labelFlows(site),
    ...deliveryFlows(site),
    ...speakerFlows(site),
  ];
}

function backupFlows(site: Site): Fixture[][] {
  return [...backupConduitFlows(site), ...servedPeers(site).map((exit) => backupTurnBackFlows(site, exit))];
}

/** The flows that hold next hops' MACs and ports, or name groups that do. */
export function nextHopFlows(site: Site): Fixture[] {
  return [
    ...deliveryFlows(site),
    ...sessionFlows(site),
    ...site.detours.flatMap((detour) => turnBackFlows(site, detour)),
    ...backupFlows(site).flat(),
  ];
}

export function contentsOf(fixtures: readonly Fixture[]): Contents {
  return new Contents(
    fixtures,
    fixtures.flatMap(({ groups }) => groups ?? []),
  );
}

type HostFlows = Record<"delivery" | "admission" | "answers", Flow[]>;

/** A switch may have thousands of hosts, whose flows are planned again whenever one comes or goes. */
const flowsByHost = new WeakMap<Host, HostFlows & { abilities: Abilities }>();

function flowsOfHost(site: Site, host: Host): HostFlows {
  const { abilities } = site;
  let known = flowsByHost.get(host);
  if (known?.abilities !== abilities) {
    known = {
      abilities,
      delivery: hostFlows(site, host),
      admission: admissionFlows(site, host),
      answers: answerFlows(site, host),
    };
    flowsByHost.set(host, known);
  }
  return known;
}

function peerAnswers(site: Site): Flow[] {
  const { pipeline, sw, surroundings } = site;
  return pipeline.outlets.exitsOf(sw).flatMap((exit) => {
    const own = pipeline.topology.exits[exit];
    // Separate neighbours are answered as adjacencies.
    const { neighbours } = own;
    const isAnswered =
      neighbours.length > 0 && separateNeighbours(own).length === 0 && surroundings.isServing?.(exit) !== false;
    const mac = isAnswered ? surroundings.neighbourMac(exit, 4) : undefined;
    return mac === undefined ? [] : neighbours.flatMap((address) => answerFlows(site, { exit, address, mac }));
  });
}

/** Sets of flows that are of use only together, the most useful first. Hosts come as they please, and so come last. */
export function optionalFlows(site: Site, hosts: readonly Host[]): Fixture[][] {
  const { sw, detours } = site;
  return [
    otherMacFlows(site),
    ...sessionAnswers(site),
    ...peerAnswers(site).map((flow) => [flow]),
    ...backupFlows(site),
    ...detours.map((detour) => (detour.from === sw ? turnBackFlows(site, detour) : detourFlows(site, detour))),
    ...hosts.flatMap((host) => [flowsOfHost(site, host).delivery, flowsOfHost(site, host).admission]),
    ...broadcastFlows(site),
    ...hosts.map((host) => flowsOfHost(site, host).answers),
  ].filter((flows) => flows.length > 0);
}
