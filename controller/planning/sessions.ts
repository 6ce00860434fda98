import type { RouteFeed } from "../engine/routes/feed.js";
import { formatPrefix } from "../ip/text.js";
import type { RouteEvent } from "../routes/route.js";
import { distinctBy } from "../support/arrays.js";
import { Random } from "../support/random.js";
import { statedExit } from "../topology/topology.js";

/** The seconds that a session's updates take unless the event says otherwise, and those between two lots of them. */
const USUAL_SECONDS = 10;
const STEP = 0.1;

interface Wave {
  readonly events: RouteEvent[];
  readonly perStep: number;
  dueAt: number;
}

/** Turns the loss of an exit's session into withdrawals, and its return into announcements, spread over time and in no order. */
export class SessionWaves {
  /** By exit. */
  private readonly waves = new Map<number, Wave>();
  private readonly lost = new Map<number, RouteEvent[]>();
  private readonly random = new Random(1);

  constructor(private readonly feed: RouteFeed) {}

  get dueAt(): number {
    return this.waves.size === 0 ? Infinity : Math.min(...[...this.waves.values()].map(({ dueAt }) => dueAt));
  }

  start(exit: number, isUp: boolean, now: number, seconds = USUAL_SECONDS): void {
    const present = isUp ? [] : this.pathsBy(exit);
    // Those of a return that was cut short are still to come next time.
    const owed = this.waves.get(exit)?.events.filter(({ attributes }) => attributes) ?? [];
    const keyOf = ({ prefix, source, pathId }: RouteEvent): string =>
      `${formatPrefix(prefix)} ${source.name} ${pathId}`;
    const paths = distinctBy([...present, ...owed, ...(this.lost.get(exit) ?? [])], keyOf);
    this.lost.set(exit, isUp ? [] : paths);
    const events = this.random.shuffled(isUp ? paths : present.map((path) => ({ ...path, attributes: undefined })));
    this.waves.set(exit, { events, perStep: Math.ceil(events.length / Math.max(1, seconds / STEP)), dueAt: now });
  }

  takeDue(now: number): RouteEvent[] {
    return [...this.waves].flatMap(([exit, wave]) => {
      if (wave.dueAt > now) return [];
      wave.dueAt += STEP;
      if (wave.events.length <= wave.perStep) this.waves.delete(exit);
      return wave.events.splice(-wave.perStep);
    });
  }

  private pathsBy(exit: number): RouteEvent[] {
    const { rib, selector, resolver } = this.feed;
    const events: RouteEvent[] = [];
    for (const { prefix, paths } of rib.routes()) {
      for (const path of paths.filter(({ source }) => source.kind !== "connected")) {
        const target = selector.resolve(path, prefix);
        if (target !== undefined && statedExit(resolver.topology, target) === exit)
          events.push({ time: 0, prefix, ...path });
      }
    }
    return events;
  }
}
