/** Flows and groups of the shapes that the pipeline uses. They match no real traffic, and rank below all our own. */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import type { Flow, Group } from "../../../switch-driver/openflow/flows.js";
import { type Match, TAGGED } from "../../../switch-driver/openflow/match.js";
import { type Abilities, type Feature, isFlat, type TableIds } from "../../engine/abilities.js";
import { makePrefix } from "../../ip/prefix.js";
import {
  apply,
  BACK,
  bucket,
  decrement,
  goto,
  PUSH_LABEL,
  popLabel,
  set,
  setLabel,
  TO_CONTROLLER,
  toAddress,
} from "../pipeline/actions.js";
import { arpAnswer, neighbourDiscovery } from "../pipeline/classifier.js";
import { cookieOf, groupId, HIGHEST_PORT, PRIORITY } from "../pipeline/numbering.js";

export interface Sample {
  /** In words, as the object of "refused". */
  readonly what: string;
  readonly flow: Flow;
  /** The group that the flow names. */
  readonly group?: Group;
}

/** `spare` keeps the tunnels' place, so that the later tables have the same ids with and without MPLS. */
export type Role = keyof TableIds | "spare";

/** A locally administered MAC that no switch is given, reserved addresses (RFC 1112, RFC 6666), and a label that nothing is given. */
const NOBODY = 0x06ffffffffff;
export const RESERVED = { 4: makePrefix(4, 24, 0xf0000000), 6: makePrefix(6, 64, 0x01000000) };
const LABEL = 0xfffff;
export const TRIAL_GROUP = groupId(0, 4);

const MATCHES: Record<Role, Match> = {
  classifier: { ethDst: NOBODY, ...toAddress(RESERVED[4]) },
  ipv4: toAddress(RESERVED[4]),
  ipv6: toAddress(RESERVED[6]),
  labels: { ethDst: NOBODY, ethType: ETH_TYPE.mpls },
  tunnels: { ethType: ETH_TYPE.mpls, mplsLabel: LABEL },
  spare: toAddress(RESERVED[4]),
  delivery: { ethDst: NOBODY, ethType: ETH_TYPE.ipv4 },
};
const ADDRESSED = set({ ethDst: NOBODY });
const SENT_BACK = [...set({ ethSrc: NOBODY }), ...ADDRESSED, BACK];

export function trialFlow(table: number, match: Match, actions: readonly Action[] = [], next?: number): Flow {
  const instructions = [...(actions.length > 0 ? [apply(...actions)] : []), ...(next ? [goto(next)] : [])];
  return { table, priority: PRIORITY.trial, cookie: cookieOf("trial"), match, instructions };
}

function sample(what: string, table: number, match: Match, actions?: readonly Action[], next?: number): Sample {
  return { what: `${what} in table ${table}`, flow: trialFlow(table, match, actions, next) };
}

export function plainSample(table: number): Sample {
  return sample("a plain flow", table, { ethDst: NOBODY });
}

/** What a table must take to do a job. */
export function roleSamples(role: Role, table: number, port: number): Sample[] {
  const match = MATCHES[role];
  switch (role) {
    case "classifier":
      return [
        ...(table > 0 ? [sample(`a goto to table ${table}`, 0, { inPort: HIGHEST_PORT }, [], table)] : []),
        sample("a flow to the controller", table, match, [TO_CONTROLLER]),
        sample("a flow for neighbour discovery", table, { ...neighbourDiscovery(), ethDst: NOBODY }, [TO_CONTROLLER]),
      ];
    case "labels":
      return [sample("a flow that sets a label", table, match, setLabel(LABEL))];
    case "tunnels":
      return [sample("a flow that matches a label", table, match, [popLabel(4), ...ADDRESSED])];
    case "delivery":
      return [
        sample("a flow that turns a packet back", table, { inPort: port, ...match }, SENT_BACK),
        sample("a host's flow", table, MATCHES.ipv4, SENT_BACK),
      ];
    default:
      return [sample("a route", table, match, ADDRESSED)];
  }
}

export function gotoSample(from: Role, table: number, next: number): Sample {
  return sample(`a goto to table ${next}`, table, MATCHES[from], [], next);
}

function groupSample(what: string, table: number, match: Match, group: Omit<Group, "id">): Sample {
  return {
    what,
    flow: trialFlow(table, match, [{ type: "group", id: TRIAL_GROUP }]),
    group: { ...group, id: TRIAL_GROUP },
  };
}

function mplsSamples(abilities: Abilities, port: number): Sample[] {
  const { classifier, ipv4, labels, tunnels = 0, delivery } = abilities.tables;
  const push = [PUSH_LABEL, ...setLabel(LABEL)];
  const labelled = { inPort: port, ethDst: NOBODY, ...MATCHES.tunnels };
  const failover = { kind: "fastFailover" as const, buckets: [bucket([...push, ...SENT_BACK], port)] };
  return [
    sample("a flow that passes a label on", tunnels, MATCHES.tunnels, decrement(abilities, "mpls"), delivery),
    sample("a flow that pops a label", classifier, labelled, [popLabel(4), ...decrement(abilities, 4)], ipv4),
    sample("a flow that pushes a label", ipv4, MATCHES.ipv4, labels ? [PUSH_LABEL] : push, labels ?? tunnels),
    abilities.groups
      ? groupSample("a group that pushes a label", delivery, MATCHES.delivery, failover)
      : sample("a flow that pushes a label", delivery, MATCHES.delivery, [...push, ...SENT_BACK]),
  ];
}

/** What a switch must take for a feature, beside those that it has been found to have. */
export function featureSamples(feature: Feature, abilities: Abilities, port: number): Sample[] {
  const { classifier, ipv4, delivery } = abilities.tables;
  const party = { address: makePrefix(4, 32, RESERVED[4].w0), mac: NOBODY };
  const { match, actions } = arpAnswer(party, party);
  const failover = { kind: "fastFailover" as const, buckets: [bucket(SENT_BACK, port)] };
  switch (feature) {
    case "decrementTtl":
      return [sample("a TTL decrement", classifier, MATCHES.classifier, [{ type: "decTtl" }, TO_CONTROLLER])];
    case "matchVlan":
      return [sample("a match on the VLAN tag", classifier, { ...TAGGED, ethDst: NOBODY })];
    case "answerArp":
      return [sample("a flow that answers ARP", classifier, { inPort: port, ...match }, actions)];
    case "mpls":
      return mplsSamples(abilities, port);
    case "groups":
      return isFlat(abilities.tables)
        ? []
        : [
            groupSample("an indirect group", ipv4, MATCHES.ipv4, { kind: "indirect", buckets: [bucket(SENT_BACK)] }),
            groupSample("a fast-failover group", delivery, MATCHES.delivery, failover),
          ];
  }
}
