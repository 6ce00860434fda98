/**
 * A router ends a BGP session as soon as its link fails. A speaker's own link stays up, so it would wait for the hold time. It
 * is therefore sent a NOTIFICATION in the neighbour's name, when the switches can no longer use that neighbour.
 */
import { samePrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { Graph } from "../../topology/graph.js";
import { segmentKey } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";
import type { IpPacket } from "../packets/parse.js";
import { lastSegment, parseSegment, type Segment } from "../packets/tcp.js";
import { type Session, sessionsOf } from "../pipeline/sessions.js";
import type { Fabric } from "./fabric.js";
import { SURVEY_ROUNDS } from "./faults.js";
import type { Jack } from "./links.js";
import { jackOf } from "./segments.js";

/** Cease, with Hard Reset round Administrative Reset (RFC 8538), so that graceful restart keeps no route. */
const NOTIFICATION = Buffer.concat([Buffer.alloc(16, 0xff), Buffer.of(0, 23, 3, 6, 9, 6, 4)]);
/** Both ends may open a connection at once, and the last packets of an old one may still come. */
const MOST_CONNECTIONS = 4;
const MOST_TRIES = 5;

interface Connection {
  /** The latest that the speaker has sent. */
  segment: Segment;
  tries: number;
}

interface Watched extends Session {
  /** By their ports, the oldest first. */
  readonly connections: Map<string, Connection>;
  isLost: boolean;
}

export class SessionResets {
  private readonly sessions: Watched[];

  constructor(
    private readonly fabric: Fabric,
    private readonly alarms: Alarms,
    private readonly send: (jack: Jack, frame: Buffer) => void,
  ) {
    this.sessions = sessionsOf(fabric.topology)
      .filter(({ speaker }) => this.speakers[speaker].fastFailover)
      .map((session) => ({ ...session, connections: new Map(), isLost: false }));
    if (this.sessions.length > 0) fabric.on("health", () => this.review(false)).on("round", () => this.review(true));
  }

  /** Returns whether the packet is the copy of one that a speaker has sent to a neighbour. */
  observe(jack: Jack, packet: IpPacket): boolean {
    const session = this.sessions.find(
      ({ speaker, local, neighbour }) =>
        samePrefix(neighbour, packet.destination) &&
        samePrefix(local, packet.source) &&
        segmentKey(this.speakers[speaker]) === segmentKey(jack),
    );
    const segment = session && parseSegment(packet);
    if (!session || !segment) return false;
    const { connections } = session;
    const ports = `${segment.sourcePort} ${segment.destinationPort}`;
    const before = connections.get(ports);
    // A speaker calls again only when it has given its session up.
    if (segment.stage === "opening" && session.isLost) connections.clear();
    connections.delete(ports);
    if (segment.stage !== "open") return true;
    const connection = { segment, tries: before?.tries ?? 0 };
    connections.set(ports, connection);
    if (connections.size > MOST_CONNECTIONS) connections.delete([...connections.keys()][0]);
    // If the NOTIFICATION had an old sequence number, this is the speaker's answer with the right one.
    if (session.isLost && segment.expected !== before?.segment.expected) this.end(session, connection);
    return true;
  }

  private get speakers(): NonNullable<Fabric["topology"]["speakers"]> {
    return this.fabric.topology.speakers ?? [];
  }

  private review(isRound: boolean): void {
    const { fabric } = this;
    const graph = Graph.of(fabric.topology, fabric.linkCost);
    for (const session of this.sessions) {
      const [speaker, exit] = [this.speakers[session.speaker], fabric.topology.exits[session.exit]];
      const isCutOff = graph.distancesTo(exit.switch)[speaker.switch] === Infinity;
      const hasNoCarrier = fabric.portsOf(exit.switch).get(exit.port ?? 0) === false;
      // Any other fault may only have been remembered from before a restart.
      const isSure = (fabric.roundsListening(speaker.switch) ?? 0) >= SURVEY_ROUNDS;
      const wasLost = session.isLost;
      session.isLost = hasNoCarrier || (isSure && (isCutOff || fabric.exitFault(session.exit) !== undefined));
      const connections = [...session.connections.values()];
      for (const connection of connections) {
        if (!session.isLost) connection.tries = 0;
        else if (isRound || !wasLost) this.end(session, connection);
      }
      const neighbour = formatAddress(session.neighbour);
      const message = `speaker ${speaker.name} cannot be told that ${neighbour} is lost, since their session is signed; use BFD on it`;
      const isStuck = connections.some(({ segment, tries }) => segment.isSigned && tries >= MOST_TRIES);
      this.alarms.set("speaker", `${speaker.name} ${neighbour}`, isStuck && message);
    }
  }

  private end({ speaker, local, neighbour, standIn }: Session, connection: Connection): void {
    const mac = this.fabric.speakerMac(speaker);
    if (mac === undefined || connection.tries++ >= MOST_TRIES || connection.segment.isSigned) return;
    const frame = lastSegment(
      { mac: standIn, address: neighbour },
      { mac, address: local },
      connection.segment,
      NOTIFICATION,
    );
    this.send(jackOf(this.speakers[speaker]), frame);
  }
}
