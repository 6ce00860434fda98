import { isLinkLocal, isUnspecified, type Prefix, samePrefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { distinctBy } from "../../support/arrays.js";
import { type EdgeSpeaker, type SwitchId, statedExit, type Topology } from "../../topology/topology.js";
import { answer, linkLocalOf, question } from "../packets/build.js";
import type { Resolution } from "../packets/parse.js";
import { type Session, sessionsOf } from "../pipeline/sessions.js";
import type { Jack } from "./links.js";
import { TRIES } from "./neighbours.js";
import { jackOf } from "./segments.js";
import type { Presence } from "./sightings.js";

export interface SpeakerEvents {
  macChanged(sw: SwitchId, mayWait: boolean): void;
  /** A speaker stopped answering, or began again. */
  speakerChanged(): void;
}

const MOST_LINK_LOCALS = 8;

interface Watched {
  readonly place: EdgeSpeaker;
  readonly sessions: readonly Session[];
  /** One for each of its addresses. */
  readonly toAsk: readonly Session[];
  mac?: number;
  /** Those that it has been heard to use, the latest first. */
  linkLocals: Prefix[];
  unanswered: number;
  askAt: number;
}

/** Learns the speakers' MACs, and answers their ARP and ND in the neighbours' place. */
export class Speakers {
  private readonly watched: Watched[];

  constructor(
    private readonly topology: Topology,
    private readonly timers: { readonly probe: number; readonly neighbour: number },
    private readonly send: (jack: Jack, frame: Buffer) => void,
    private readonly events: SpeakerEvents,
  ) {
    const all = sessionsOf(topology);
    this.watched = (topology.speakers ?? []).map((place, speaker) => {
      const sessions = all.filter((own) => own.speaker === speaker);
      const toAsk = distinctBy(sessions, ({ local }) => formatAddress(local));
      return { place, sessions, toAsk, linkLocals: [], unanswered: 0, askAt: -Infinity };
    });
  }

  macOf(speaker: number): number | undefined {
    return this.watched[speaker].mac;
  }

  /** True until it has failed to answer. */
  isAnswering(speaker: number): boolean {
    return this.watched[speaker].unanswered <= TRIES;
  }

  presenceOf(speaker: number): Presence {
    return { mac: this.macOf(speaker), isAnswering: this.isAnswering(speaker) };
  }

  /** Takes another member's word for a speaker. */
  mirror(speaker: number, { mac, isAnswering }: Presence): void {
    const wasAnswering = this.isAnswering(speaker);
    Object.assign(this.watched[speaker], { mac, unanswered: isAnswering ? 0 : TRIES + 1 });
    if (isAnswering !== wasAnswering) this.events.speakerChanged();
  }

  /** Takes a MAC from the flows that a switch already has, until the speaker itself is heard. */
  assume(speaker: number, mac: number): void {
    this.watched[speaker].mac ??= mac;
  }

  /**
   * A speaker puts its link-local address into its IPv6 announcements, and many routers send the traffic to that. If it is
   * not known to have the one that is asked for on an exit's link, it is asked in turn, in time for the asker's next try.
   */
  claims(exit: number, address: Prefix): boolean {
    if (address.family !== 6 || !isLinkLocal(address)) return false;
    for (const { place, mac, linkLocals, sessions } of this.watched) {
      const session = sessions.find((own) => own.local.family === 6 && statedExit(this.topology, own.exit) === exit);
      if (!session || mac === undefined) continue;
      if ([linkLocalOf(mac), ...linkLocals].some((own) => samePrefix(own, address))) return true;
      this.send(jackOf(place), question({ mac: session.standIn, address: session.neighbour }, address, mac));
    }
    return false;
  }

  resolve(speaker: number, resolution: Resolution, now: number): void {
    const own = this.watched[speaker];
    const { kind, sender, senderMac, target } = resolution;
    const asked = kind === "question" && own.sessions.find(({ neighbour }) => samePrefix(neighbour, target));
    if (asked && !isUnspecified(sender)) this.send(jackOf(own.place), answer(resolution, asked.standIn));
    if (own.toAsk.some(({ local }) => samePrefix(local, sender))) {
      const [hadFailed, macBefore] = [!this.isAnswering(speaker), own.mac];
      Object.assign(own, { mac: senderMac, unanswered: 0, askAt: now + this.timers.neighbour });
      if (senderMac !== macBefore) this.events.macChanged(own.place.switch, false);
      if (hadFailed) this.events.speakerChanged();
    } else if (sender.family === 6 && isLinkLocal(sender) && senderMac === own.mac)
      own.linkLocals = [sender, ...own.linkLocals.filter((other) => !samePrefix(other, sender))].slice(
        0,
        MOST_LINK_LOCALS,
      );
  }

  /** Any one of its addresses will do, so it is asked for all only when it has not answered for the first. */
  tick(now: number, canAsk: (jack: Jack) => boolean): void {
    for (const own of this.watched) {
      const jack = jackOf(own.place);
      if (now < own.askAt || !canAsk(jack)) continue;
      own.askAt = now + 0.9 * this.timers.probe;
      for (const { neighbour, standIn, local } of own.unanswered > 0 ? own.toAsk : own.toAsk.slice(0, 1))
        this.send(jack, question({ mac: standIn, address: neighbour }, local));
      if (++own.unanswered === TRIES + 1) this.events.speakerChanged();
    }
  }
}
