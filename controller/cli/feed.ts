import { setTimeout as sleep } from "node:timers/promises";
import type { StatusView } from "../core/views.js";
import { formatPrefix } from "../ip/text.js";
import type { Settings } from "../planning/settings.js";
import { bestPath, equallyGood } from "../routes/best-path.js";
import { streamRoutes } from "../routes/files.js";
import { Rib } from "../routes/rib.js";
import { BLACKHOLE, type Path, plainAttributes, type RouteEvent, type RouteSink } from "../routes/route.js";
import { range } from "../support/arrays.js";
import { grouped } from "../support/format.js";
import { finish } from "../support/work.js";
import { call } from "./client.js";
import { print, printJson, progress, warn } from "./output.js";
import type { ReplayOptions } from "./replay.js";

const LARGEST_BATCH = 20_000;
/** Updates that are due within this long go out together. */
const GRAIN_MS = 20;
const CONFIRM_SECONDS = 120;

/** The next hop of the best path and, if the controller takes several, those of the paths that are as good. */
function nextHopsOf(paths: readonly Path[], isNearest: boolean): { exit?: string; exits?: string[] } {
  const exit = bestPath(paths)?.attributes.nextHop;
  if (!isNearest || !exit || exit === BLACKHOLE) return { exit };
  const tied = equallyGood(paths).map(({ attributes }) => attributes.nextHop);
  return { exit, exits: tied.filter((nextHop) => nextHop && nextHop !== BLACKHOLE) };
}

/** Takes a RIB's changes as bodies for POST /v1/routes, of which there is at least one. */
export function batchesOf(rib: Rib, isNearest: boolean): object[] {
  const best = [...rib.takeChanges()].map(({ prefix, paths }) => ({
    prefix: formatPrefix(prefix),
    ...nextHopsOf(paths, isNearest),
  }));
  return range(Math.max(1, Math.ceil(best.length / LARGEST_BATCH))).map((index) => {
    const batch = best.slice(index * LARGEST_BATCH, (index + 1) * LARGEST_BATCH);
    return {
      announce: batch.filter(({ exit }) => exit),
      withdraw: batch.filter(({ exit }) => !exit).map(({ prefix }) => prefix),
    };
  });
}

/** Plays updates into a running controller as routes given through its API. */
export async function feed({ api, updates: path, speed, json }: ReplayOptions & { api: string }): Promise<void> {
  const { effective } = await call<{ effective: Settings }>(api, "GET", "/v1/settings");
  const rib = new Rib();
  const due: { time: number; apply(): void }[] = [];
  let updates = 0;
  // The controller may hold a route from before, so a withdrawal must reach it even if this RIB never had the route.
  const apply = (event: RouteEvent): void => {
    if (!event.attributes) rib.apply({ ...event, attributes: plainAttributes("") });
    rib.apply(event);
  };
  const sink: RouteSink = {
    route: (event) => void due.push({ time: event.time, apply: () => apply(event) }),
    sourceDown: ({ name }, time) =>
      void due.push({ time, apply: () => finish(rib.removeOlder(name, rib.nextEpoch())) }),
    warn,
  };

  async function flush(query = ""): Promise<{ confirmed?: boolean }> {
    const batches = batchesOf(rib, effective.exits === "nearest");
    for (const batch of batches.slice(0, -1)) await call(api, "POST", "/v1/routes", batch);
    return call(api, "POST", `/v1/routes${query}`, batches.at(-1));
  }

  const before = await call<StatusView>(api, "GET", "/v1/status");
  const started = performance.now();
  let firstTime: number | undefined;
  async function playDue(): Promise<void> {
    for (const { time, apply: play } of due.splice(0)) {
      firstTime ??= time;
      const wait = (): number => started + (1000 * (time - (firstTime ?? time))) / speed - performance.now();
      if (rib.changes >= LARGEST_BATCH || (wait() > GRAIN_MS && rib.changes > 0)) await flush();
      if (wait() > GRAIN_MS) await sleep(wait());
      play();
      updates++;
    }
  }
  for await (const _ of streamRoutes(path, sink, (fraction) => progress("replaying", fraction))) await playDue();
  // A reader may hold its last rows back until the file has ended.
  await playDue();
  const { confirmed } = await flush(`?wait=${CONFIRM_SECONDS}`);
  const after = await call<StatusView>(api, "GET", "/v1/status");
  const [flowMods, unaggregatedFlowMods] = (["flowMods", "unaggregatedFlowMods"] as const).map(
    (key) => after[key] - before[key],
  );
  if (!confirmed) warn(`the switches had not confirmed everything ${CONFIRM_SECONDS} s after the last update`);
  if (json)
    printJson({
      updates,
      flowMods,
      unaggregatedFlowMods,
      entries: after.entries,
      confirmed,
      timings: { replayMs: Math.round(performance.now() - started) },
    });
  else
    print(
      `${grouped(updates)} updates cost ${grouped(flowMods)} flow-mods; plain tables would have needed ${grouped(unaggregatedFlowMods)}.`,
    );
}
