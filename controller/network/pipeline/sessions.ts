/**
 * The flows that carry BGP and BFD between a speaker and the exits' neighbours.
 * The speaker has a gateway's address, and each end takes the other to be on its own link.
 *
 * A neighbour sees the switch's MAC, so the traffic that our announcements draw is routed like any other. The speaker sees a
 * *stand-in* MAC for each neighbour, which is also a packet's source MAC in a conduit, and tells the last switch where it goes.
 */
import type { Action } from "../../../switch-driver/openflow/actions.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import type { Flow, Group } from "../../../switch-driver/openflow/flows.js";
import { LOW_TCP_PORT, type Match } from "../../../switch-driver/openflow/match.js";
import { type Prefix, samePrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { distinctBy, memo } from "../../support/arrays.js";
import { type EdgeSpeaker, type Exit, segmentKey, type Topology } from "../../topology/topology.js";
import { NEIGHBOUR_ADVERTISEMENT, NEIGHBOUR_SOLICITATION, TCP, UDP } from "../packets/parse.js";
import { apply, fixedFlow, popTag, set, TO_CONTROLLER, toAddress } from "./actions.js";
import { arpAnswer, arrivingAt, isServed, neighbourDiscovery } from "./classifier.js";
import { entryOf } from "./conduit-flows.js";
import type { Crossing } from "./conduits.js";
import { neighbourCookie, PRIORITY, speakerCookie, standInMac } from "./numbering.js";
import type { Site } from "./pipeline.js";
import type { Fixture } from "./sending.js";

export interface Session {
  readonly speaker: number;
  /** The neighbour's adjacency, if it has one. */
  readonly exit: number;
  readonly local: Prefix;
  readonly neighbour: Prefix;
  readonly standIn: number;
}

export const BGP_PORT = 179;
/** Either end may open the connection. BFD has a port for one hop (RFC 5881), and one for what GTSM makes FRR take for more (RFC 5883). */
const CARRIED: readonly Match[] = [
  { ipProto: TCP, tcpDst: BGP_PORT },
  { ipProto: TCP, tcpSrc: BGP_PORT },
  { ipProto: UDP, udpDst: 3784 },
  { ipProto: UDP, udpDst: 4784 },
];

export function sessionsOf({ exits, speakers = [] }: Topology): Session[] {
  return speakers.flatMap(({ name, peerings }, speaker) =>
    peerings.map(({ exit, local, neighbour }) => {
      const adjacency = exits.findIndex((own) => own.parent === exit && samePrefix(own.neighbours[0], neighbour));
      const standIn = standInMac(`${name}\n${formatAddress(neighbour)}`);
      return { speaker, exit: adjacency < 0 ? exit : adjacency, local, neighbour, standIn };
    }),
  );
}

/** One end of a session: the speaker or the neighbour. */
interface End {
  readonly isSpeaker: boolean;
  readonly place: EdgeSpeaker | Exit;
  readonly address: Prefix;
  /** Its own MAC if that is known, and the one that it knows the other end by. */
  readonly mac: number | undefined;
  readonly farMac: number;
  /** Of the flows that hold its MAC. */
  readonly cookie: bigint;
}

/** A session as one of its ends sends it. */
interface Direction {
  readonly from: End;
  readonly to: End;
  readonly standIn: number;
}

/** Those that start or end at a switch. */
function directionsAt(site: Site): Direction[] {
  const { pipeline, sw, surroundings } = site;
  const { exits, speakers = [] } = pipeline.topology;
  return pipeline.sessions.flatMap(({ speaker, exit, local, neighbour, standIn }) => {
    const places = [speakers[speaker], exits[exit]];
    const here = places.filter((place) => place.switch === sw);
    if (here.length === 0 || !here.every((place) => isServed(site, place))) return [];
    const ours: End = {
      isSpeaker: true,
      place: places[0],
      address: local,
      mac: surroundings.speakerMac?.(speaker),
      farMac: standIn,
      cookie: speakerCookie(places[0].name),
    };
    const theirs: End = {
      isSpeaker: false,
      place: places[1],
      address: neighbour,
      mac: surroundings.neighbourMac(exit, neighbour.family),
      farMac: pipeline.mac(places[1].switch),
      cookie: neighbourCookie(standIn),
    };
    return [
      { from: ours, to: theirs, standIn },
      { from: theirs, to: ours, standIn },
    ];
  });
}

/** A packet is dropped while the MAC of the end that it is for is unknown. */
function deliveryTo({ pipeline, sw }: Site, { place, mac, farMac }: End, inPort?: number): Action[] {
  return mac === undefined
    ? []
    : pipeline.leave(sw, place, mac, place.port === inPort ? PORT.ingress : place.port, farMac);
}

function crossingOf({ crossings }: Site, { from, to }: Direction): Crossing | undefined {
  return crossings.find((own) => own.from === from.place.switch && own.to === to.place.switch);
}

function sessionFlow(site: Site, priority: number, match: Match, actions: Action[], cookie?: bigint): Flow {
  const flow = fixedFlow(
    site.abilities.tables.classifier,
    priority,
    match,
    ...(actions.length > 0 ? [apply(...actions)] : []),
  );
  return cookie ? { ...flow, cookie } : flow;
}

/** What sends an untagged packet on from its first switch, to the other end or into a conduit. `undo` leaves it untagged again. */
function wayOf(
  site: Site,
  direction: Direction,
): { actions: Action[]; undo: Action[]; groups?: Group[]; cookie?: bigint } {
  const { from, to, standIn } = direction;
  const crossing = crossingOf(site, direction);
  if (crossing) {
    const { actions, groups } = entryOf(site, crossing);
    return { actions: [...set({ ethSrc: standIn }), ...actions], undo: [], groups };
  }
  const actions = to.place.switch === site.sw ? deliveryTo(site, to, from.place.port) : [];
  return { actions, undo: actions.length > 0 ? popTag(to.place) : [], cookie: to.cookie };
}

function takingFlows(site: Site, direction: Direction): Fixture[] {
  const { from, to } = direction;
  const { actions, groups, cookie } = wayOf(site, direction);
  const ends = { ...arrivingAt(site, from.place), ipSrc: from.address, ...toAddress(to.address) };
  return CARRIED.map((match) => {
    // To end a session, the controller must know its ports and sequence numbers.
    const copy =
      match.ipProto === TCP && "fastFailover" in from.place && from.place.fastFailover ? [TO_CONTROLLER] : [];
    const all = [...copy, ...popTag(from.place), ...actions];
    return { ...sessionFlow(site, PRIORITY.session, { ...ends, ...match }, all, cookie), groups };
  });
}

/** Any port of the speaker's would be open to a neighbour that sends from the BGP port. These close all but the ephemeral ones. */
function guardFlows({ pipeline, sw, abilities }: Site): Flow[] {
  const { exits, speakers = [] } = pipeline.topology;
  const guarded = pipeline.sessions.filter(({ speaker, exit }) => speakers[speaker].guard && exits[exit].switch === sw);
  return distinctBy(guarded, ({ local }) => formatAddress(local)).map(({ local }) =>
    fixedFlow(abilities.tables.classifier, PRIORITY.guard, {
      ...toAddress(local),
      ipProto: TCP,
      tcpSrc: BGP_PORT,
      ...LOW_TCP_PORT,
    }),
  );
}

export function sessionFlows(site: Site): Fixture[] {
  const flows = directionsAt(site).flatMap((direction): Fixture[] => {
    const { from, to, standIn } = direction;
    if (from.place.switch === site.sw) return takingFlows(site, direction);
    return (crossingOf(site, direction)?.all ?? []).map(({ mac, steps }) => {
      const match = { inPort: steps[steps.length - 1].toPort, ethDst: mac, ethSrc: standIn };
      return sessionFlow(site, PRIORITY.conduit, match, deliveryTo(site, to), to.cookie);
    });
  });
  return [...flows, ...guardFlows(site)];
}

/** A neighbour's checks go to every speaker that peers with it, since they do not all name the address that they are about. */
function checkFlows(site: Site, directions: readonly Direction[]): Fixture[] {
  const [{ from }] = directions;
  return [NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT].map((type) => {
    const field = type === NEIGHBOUR_SOLICITATION ? "ndSourceMac" : "ndTargetMac";
    const ways = directions.map((direction) => wayOf(site, direction));
    const copies = directions.flatMap(({ to }, index) => [
      ...set({ [field]: to.farMac }),
      ...ways[index].actions,
      ...ways[index].undo,
    ]);
    const match = {
      ...arrivingAt(site, from.place),
      ethSrc: from.mac,
      ethDst: from.farMac,
      ...neighbourDiscovery(type),
    };
    const flow = sessionFlow(site, PRIORITY.check, match, [TO_CONTROLLER, ...popTag(from.place), ...copies]);
    return { ...flow, groups: ways.flatMap(({ groups = [] }) => groups) };
  });
}

/**
 * These keep each end's MAC for the other alive while no controller is up. A switch can answer ARP. It cannot answer a
 * neighbour solicitation, so the ends answer each other's checks, with the MACs in them replaced.
 */
export function sessionAnswers(site: Site): Fixture[][] {
  const byAsker = new Map<string, Direction[]>();
  const answers: Flow[][] = [];
  for (const direction of site.abilities.answerArp ? directionsAt(site) : []) {
    const { from, to } = direction;
    if (from.place.switch !== site.sw || from.mac === undefined) continue;
    if (from.address.family === 6)
      memo(byAsker, `${segmentKey(from.place)} ${from.mac} ${from.farMac}`, () => []).push(direction);
    // A neighbour has its answer already, as any exit's does.
    else if (from.isSpeaker) {
      const { match, actions } = arpAnswer(
        { address: from.address, mac: from.mac },
        { address: to.address, mac: from.farMac },
      );
      answers.push([sessionFlow(site, PRIORITY.answer, { ...arrivingAt(site, from.place), ...match }, actions)]);
    }
  }
  return [...answers, ...[...byAsker.values()].map((directions) => checkFlows(site, directions))];
}
