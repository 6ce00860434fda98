import { LIMITS } from "../../support/limits.js";
import { linkName, type Topology } from "../../topology/topology.js";
import type { Alarms } from "../alarms.js";

export type LinkState = "up" | "down" | "silent" | "miswired" | "damped";

/** A switch's port. */
export interface Jack {
  readonly switch: number;
  readonly port: number;
  /** For a frame that has a tag there. */
  readonly vlan?: number;
}

/** A number for a port, which is far quicker to look up than a name. */
export function portKey({ switch: sw, port }: Jack): number {
  return port * LIMITS.switches + sw;
}

/** Probes in a row that may go missing. */
export const MISSES_ALLOWED = 4;
/** Each fall adds one to a link's penalty, which halves in `damping` seconds. It is damped between these two marks. */
const DAMPING = { suppress: 2.5, reuse: 1, ceiling: 8 };

interface Watched {
  state: LinkState;
  /** By the end that sends. */
  readonly carrier: [boolean, boolean];
  readonly misses: [number, number];
  readonly strayed: [boolean, boolean];
  /** Whether a probe from that end has crossed it since it last had a carrier. */
  readonly isHeard: [boolean, boolean];
  wasSound: boolean;
  penalty: number;
  penaltyAt: number;
  isDamped: boolean;
}

/** Judges each link from its ports and from probes. A link is trusted until there is evidence against it. */
export class LinkMonitor {
  private readonly watched: Watched[];
  private readonly ends = new Map<number, { link: number; side: number }>();
  /** When a probe last showed a cable that the topology does not have, by its sender. */
  private readonly strays = new Map<number, { sender: string; heardAt: number }>();

  constructor(
    private readonly topology: Topology,
    private readonly alarms: Alarms,
    private readonly timers: { readonly damping: number },
    private readonly onChange: (link: number, state: LinkState) => void,
  ) {
    this.watched = topology.links.map((ends, link) => {
      for (const [side, end] of ends.entries()) this.ends.set(portKey(end), { link, side });
      return {
        state: "up",
        carrier: [true, true],
        misses: [0, 0],
        strayed: [false, false],
        isHeard: [false, false],
        wasSound: true,
        penalty: 0,
        penaltyAt: 0,
        isDamped: false,
      };
    });
  }

  state(link: number): LinkState {
    return this.watched[link].state;
  }

  /** Whether a probe has crossed it. */
  isVerified(link: number): boolean {
    return this.watched[link].isHeard.includes(true);
  }

  /** Whether it is trusted only because nothing is known against it yet. */
  isUntried(link: number): boolean {
    const { state, isHeard } = this.watched[link];
    return state === "up" && this.topology.links[link].some(({ cost }, side) => cost < Infinity && !isHeard[side]);
  }

  /** Takes up a fault that an earlier monitor knew of. The link is trusted again once probes have crossed it. */
  recall(link: number, state: LinkState, now: number): void {
    const watched = this.watched[link];
    watched.wasSound = false;
    if (state === "damped") Object.assign(watched, { isDamped: true, penalty: DAMPING.suppress, penaltyAt: now });
    else watched.misses.fill(MISSES_ALLOWED + 1);
    this.judge(link, now);
  }

  portChanged(jack: Jack, isUp: boolean, now: number): void {
    const end = this.ends.get(portKey(jack));
    if (!end || this.watched[end.link].carrier[end.side] === isUp) return;
    const watched = this.watched[end.link];
    watched.carrier[end.side] = isUp;
    // A link that comes back may have been plugged in anywhere, and is trusted again only once a probe has crossed it.
    watched.misses.fill(MISSES_ALLOWED + 1);
    watched.isHeard.fill(false);
    this.judge(end.link, now);
  }

  /** Counts a probe as lost until it is heard. Call it only if both ends were able to take part in the round. */
  probed(link: number, now: number): void {
    const { misses } = this.watched[link];
    for (const side of [0, 1]) if (this.topology.links[link][side].cost < Infinity) misses[side]++;
    this.judge(link, now);
  }

  heard(from: Jack, to: Jack, now: number): void {
    const end = this.ends.get(portKey(from));
    const expected = end && this.topology.links[end.link][1 - end.side];
    const isRight = expected?.switch === to.switch && expected.port === to.port;
    if (!isRight || this.strays.has(portKey(from))) this.reportCable(from, to, expected, isRight, now);
    if (!end) return;
    const watched = this.watched[end.link];
    watched.strayed[end.side] = !isRight;
    if (isRight) {
      watched.misses[end.side] = 0;
      if (expected.cost === Infinity) watched.misses[1 - end.side] = 0;
      watched.isHeard[end.side] = true;
    }
    this.judge(end.link, now);
  }

  /** Lets damping and reports of stray cables lapse. */
  tick(now: number, strayLife: number): void {
    for (const [link, { isDamped }] of this.watched.entries()) if (isDamped) this.judge(link, now);
    for (const [key, { sender, heardAt }] of this.strays) {
      if (now - heardAt < strayLife) continue;
      this.strays.delete(key);
      this.alarms.set("miswired", sender, undefined);
      const end = this.ends.get(key);
      if (end) this.watched[end.link].strayed[end.side] = false;
    }
  }

  private reportCable(from: Jack, to: Jack, expected: Jack | undefined, isRight: boolean, now: number): void {
    const sender = this.nameOf(from);
    const plan = expected
      ? `but the topology says ${this.nameOf(expected)}`
      : "a link that the topology lacks and that is not used";
    this.alarms.set("miswired", sender, !isRight && `${sender} is cabled to ${this.nameOf(to)}, ${plan}`);
    if (isRight) this.strays.delete(portKey(from));
    else this.strays.set(portKey(from), { sender, heardAt: now });
  }

  private judge(link: number, now: number): void {
    const watched = this.watched[link];
    const fault = faultOf(watched);
    watched.penalty *= 0.5 ** ((now - watched.penaltyAt) / this.timers.damping);
    watched.penaltyAt = now;
    if (watched.wasSound && fault) watched.penalty = Math.min(DAMPING.ceiling, watched.penalty + 1);
    watched.wasSound = !fault;
    watched.isDamped = watched.penalty > (watched.isDamped ? DAMPING.reuse : DAMPING.suppress);
    const state = fault ?? (watched.isDamped ? "damped" : "up");
    if (state === watched.state) return;
    watched.state = state;
    const name = linkName(this.topology, this.topology.links[link]);
    const causes = {
      down: "has no carrier",
      silent: "passes no probes",
      miswired: "is miswired",
      damped: "keeps flapping and is held down",
    };
    this.alarms.set("link", name, state !== "up" && `link ${name} ${causes[state]}`);
    this.onChange(link, state);
  }

  private nameOf({ switch: sw, port }: Jack): string {
    return `${this.topology.switches[sw].name}:${port}`;
  }
}

function faultOf({ carrier, strayed, misses }: Watched): "down" | "miswired" | "silent" | undefined {
  if (carrier.includes(false)) return "down";
  if (strayed.includes(true)) return "miswired";
  return Math.max(...misses) > MISSES_ALLOWED ? "silent" : undefined;
}
