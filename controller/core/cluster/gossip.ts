import { isDeepStrictEqual } from "node:util";
import type { Fabric } from "../../network/fabric/fabric.js";
import { Mirror, packHearings } from "../../network/fabric/mirror.js";
import type { Hearing, Round } from "../../network/fabric/sightings.js";
import type { Forwarding } from "../../network/forwarding/forwarding.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Mastership } from "./mastership.js";
import type { Broadcast, SwitchNews } from "./protocol.js";

/** What happens within this time is told together. */
const GATHER_MS = 10;
/** Probes are many, and one counts as lost only after several rounds. */
const TELLINGS_A_ROUND = 2;
const CHANGES = ["health", "macs", "port", "attached", "detached"] as const;

/** Keeps the members' fabrics alike: it tells what our switches have seen, and takes in what the others' have. */
export class Gossip {
  private readonly mirror: Mirror;
  /** By switch: the latest word, ours or another's. */
  private latest: SwitchNews[] = [];
  private readonly hearings: Hearing[] = [];
  private hearingTimer: NodeJS.Timeout | undefined;
  private timer: NodeJS.Timeout | undefined;
  private mayHaveNews = false;
  /** Whether what changes now does so by another member's word. */
  private isListening = false;
  private exits: number;

  constructor(
    private readonly fabric: Fabric,
    private readonly forwarding: Forwarding,
    private readonly mastership: Mastership,
    private readonly broadcast: (message: Broadcast) => void,
  ) {
    this.mirror = new Mirror(fabric);
    this.exits = fabric.topology.exits.length;
    for (const event of CHANGES) fabric.on(event, this.noteChange);
    fabric.on("hearing", this.onHearing).on("round", this.onRound);
  }

  /** For a member that has just joined. */
  get allNews(): SwitchNews[] {
    return this.latest.filter(Boolean);
  }

  readonly noteChange = (): void => {
    if (this.isListening) return;
    this.mayHaveNews = true;
    this.timer ??= setTimeout(() => this.tell(), GATHER_MS);
  };

  /** Call it when what was told may not have arrived. */
  tellAllAgain(): void {
    for (const sw of this.own()) delete this.latest[sw];
    this.noteChange();
  }

  take(message: Broadcast & { type: "switches" | "hearings" | "round" }): void {
    this.isListening = true;
    if (message.type === "round") this.mirror.takeRound(message.round);
    else if (message.type === "hearings") this.mirror.takeHearings(message.hearings);
    else for (const news of message.news) this.takeNews(news);
    this.isListening = false;
  }

  /** Word of an adjacency may have come before the adjacency itself. */
  followAdjacencies(): void {
    if (this.exits === this.fabric.topology.exits.length) return;
    this.exits = this.fabric.topology.exits.length;
    for (const { sighting } of this.allNews) this.mirror.takeSighting(sighting);
  }

  stop(): void {
    clearTimeout(this.timer);
    clearTimeout(this.hearingTimer);
    for (const event of CHANGES) this.fabric.off(event, this.noteChange);
    this.fabric.off("hearing", this.onHearing).off("round", this.onRound);
  }

  private readonly onHearing = (hearing: Hearing): void => {
    this.hearings.push(hearing);
    this.hearingTimer ??= setTimeout(() => this.tellHearings(), (1000 * this.fabric.timers.probe) / TELLINGS_A_ROUND);
  };

  /** Not every change has an event, so each round also looks for news. */
  private readonly onRound = (round: Round): void => {
    this.mayHaveNews = true;
    this.tell();
    this.tellHearings();
    this.broadcast({ type: "round", round });
  };

  private own(): SwitchId[] {
    return [...this.fabric.topology.switches.keys()].filter((sw) => this.mastership.isOurs(sw));
  }

  private takeNews(news: SwitchNews): void {
    const sw = news.sighting.switch;
    if (this.mastership.isOurs(sw) || news.generation < (this.latest[sw]?.generation ?? 0)) return;
    this.latest[sw] = news;
    this.forwarding.takeCarriage(sw, news.carriage);
    this.mirror.takeSighting(news.sighting);
  }

  private tell(): void {
    clearTimeout(this.timer);
    this.timer = undefined;
    const news = (this.mayHaveNews ? this.own() : []).flatMap((sw) => {
      const generation = this.mastership.owners[sw]?.generation ?? 0;
      const own = { sighting: this.mirror.sightingOf(sw), carriage: this.forwarding.carriageOf(sw), generation };
      if (isDeepStrictEqual(own, this.latest[sw])) return [];
      this.latest[sw] = own;
      return own;
    });
    this.mayHaveNews = false;
    if (news.length > 0) this.broadcast({ type: "switches", news });
  }

  private tellHearings(): void {
    clearTimeout(this.hearingTimer);
    this.hearingTimer = undefined;
    if (this.hearings.length > 0) this.broadcast({ type: "hearings", hearings: packHearings(this.hearings.splice(0)) });
  }
}
