import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import { Outages } from "../planning/outages.js";
import { streamRoutes } from "../routes/files.js";
import type { Rib } from "../routes/rib.js";
import { type RouteEvent, type RouteSink, STATIC_SOURCE } from "../routes/route.js";
import type { TimedChange } from "../routes/synthetic-churn.js";
import { attributesFor } from "../routes/text/values.js";
import { applyUpdate } from "../routes/updates.js";
import { seconds } from "../support/clock.js";
import { InputError } from "../support/errors.js";
import { finish } from "../support/work.js";
import type { Topology } from "../topology/topology.js";
import type { EmulatedNetwork } from "./emulation.js";

/** What is played upon: a controller's routes, and the network under it. */
export interface Stage {
  readonly rib: Rib;
  readonly network: EmulatedNetwork;
}

/** Something that happens at a time, in seconds on its stream's own clock. */
export interface Cue {
  readonly time: number;
  play(stage: Stage): void;
}

export type Cues = Iterable<Cue> | AsyncIterable<Cue>;

/** So many events are read before any is played, so that a fault in a file of usual size shows at the start. */
const READ_AHEAD = 100_000;
/** Cues that are due within this many seconds are played together. */
const GRAIN = 0.02;
/** A gap may be longer than a timer can wait. */
const LONGEST_SLEEP = 3600;

function routeCue(event: RouteEvent): Cue {
  return { time: event.time, play: ({ rib }) => applyUpdate(rib, event) };
}

export function* cuesOfChanges(changes: Iterable<TimedChange>): Generator<Cue> {
  for (const { time, prefix, exit } of changes) {
    const attributes = exit === undefined ? undefined : attributesFor(exit);
    yield routeCue({ time, prefix, source: STATIC_SOURCE, pathId: 0, attributes });
  }
}

/** Turns link and switch events into cues. Each touches only what it changes, and so leaves a viewer's failures alone. */
function outageCues(topology: Topology, add: (cue: Cue) => void): NonNullable<RouteSink["outage"]> {
  const outages = new Outages(topology);
  const stateNow = (): { links: boolean[]; switches: readonly boolean[] } => {
    const { links, inService } = outages.health();
    return { links: links.map((ends) => ends.some(({ cost }) => cost < Infinity)), switches: inService };
  };
  return (outage) => {
    if (outage.kind === "exit" || outage.kind === "session")
      throw new InputError("an exit or a session can go down or up only in an offline replay or compare");
    const before = stateNow();
    outages.apply(outage);
    const after = stateNow();
    const [links, switches] = (["links", "switches"] as const).map((key) =>
      after[key].flatMap((isUp, index) => (isUp === before[key][index] ? [] : index)),
    );
    const play = ({ network }: Stage): void => {
      for (const link of links) network.setLink(link, outage.isUp);
      for (const sw of switches) network.setSwitch(sw, outage.isUp);
    };
    add({ time: outage.time, play });
  };
}

/** Opens a file of updates. It is read once, as it is played, so it may be a pipe or larger than memory. */
export async function cuesOfFile(path: string, topology: Topology, warn: (message: string) => void): Promise<Cues> {
  const read: Cue[] = [];
  const add = (cue: Cue): void => void read.push(cue);
  const chunks = streamRoutes(path, {
    route: (event) => (event.multicast ? undefined : add(routeCue(event))),
    sourceDown: ({ name }, time) => add({ time, play: ({ rib }) => finish(rib.removeOlder(name, rib.nextEpoch())) }),
    outage: outageCues(topology, add),
    warn,
  });
  while (read.length < READ_AHEAD && !(await chunks.next()).done);
  async function* all(): AsyncGenerator<Cue> {
    yield* read.splice(0);
    for await (const _ of chunks) yield* read.splice(0);
    yield* read;
  }
  return all();
}

/** Plays cues by their times from now on, and returns how many there were. A signal ends it with an `AbortError`. */
export async function playCues(cues: Cues, stage: Stage, speed: number, signal: AbortSignal): Promise<number> {
  let [played, restedAt] = [0, seconds()];
  let start: { onClock: number; inStream: number } | undefined;
  for await (const cue of cues) {
    start ??= { onClock: seconds(), inStream: cue.time };
    const dueAt = start.onClock + (cue.time - start.inStream) / speed;
    while (dueAt > seconds() + GRAIN)
      await sleep(1000 * Math.min(LONGEST_SLEEP, dueAt - seconds()), undefined, { signal });
    // A stream that is ahead of the machine must still let the controller run.
    if (seconds() > restedAt + GRAIN) {
      await setImmediate(undefined, { signal });
      restedAt = seconds();
    }
    cue.play(stage);
    played++;
  }
  return played;
}
