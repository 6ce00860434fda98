import { setImmediate } from "node:timers/promises";
import { openBytes, type Progress } from "../support/bytes.js";
import { InputError } from "../support/errors.js";
import { nameOf } from "../support/streams.js";
import { headText, lineBatches, readText } from "../support/text.js";
import { finish } from "../support/work.js";
import type { ExitRule } from "./listing.js";
import { readMrt } from "./mrt/reader.js";
import { looksLikeMrt } from "./mrt/records.js";
import { COMMENTS, EMPTY_LIST, type FileSummary, NO_ROUTES } from "./reading.js";
import type { Rib } from "./rib.js";
import type { RouteSink } from "./route.js";
import { looksLikeJson, readJsonRoutes } from "./text/json.js";
import { readRouteLines } from "./text/reader.js";

export interface ReadOptions {
  readonly progress?: Progress;
  readonly warn?: (message: string) => void;
  readonly exits?: ExitRule;
}

/** Feeds a route or update file of any format to a sink. It pauses after each chunk, so a caller can pace it. */
export async function* streamRoutes(
  path: string,
  sink: RouteSink,
  progress?: Progress,
): AsyncGenerator<void, FileSummary> {
  const opened = await openBytes(path, progress);
  const name = nameOf(path);
  if (looksLikeMrt(opened.head)) return yield* readMrt(name, opened.chunks, sink);
  if (!looksLikeJson(headText(opened.head))) return yield* readRouteLines(name, lineBatches(name, opened), sink);
  const steps = readJsonRoutes(name, await readText(name, opened), sink);
  for (let step = steps.next(); ; step = steps.next()) {
    if (step.done) return step.value;
    yield await setImmediate();
  }
}

export async function readRoutes(path: string, sink: RouteSink, progress?: Progress): Promise<FileSummary> {
  const steps = streamRoutes(path, sink, progress);
  for (;;) {
    const step = await steps.next();
    if (step.done) return step.value;
  }
}

/** Applies a file to a RIB. If this fails the RIB holds only a part of the file, and must be thrown away. */
export async function loadRoutes(path: string, rib: Rib, { progress, warn, exits }: ReadOptions = {}): Promise<void> {
  const sink: RouteSink = {
    route: (event) => rib.apply(event, exits),
    sourceDown: (source) => finish(rib.removeOlder(source.name, rib.nextEpoch())),
    warn,
  };
  const { events, format } = await readRoutes(path, sink, progress);
  // A recording in which nothing happened will do for updates, but not for a table.
  if (events === 0 && format !== COMMENTS && format !== EMPTY_LIST)
    throw new InputError(`has no routes; ${NO_ROUTES}`, nameOf(path));
}
