import { setImmediate } from "node:timers/promises";
import { openBytes, type Progress } from "../support/bytes.js";
import { InputError } from "../support/errors.js";
import { headText, lineBatches, readText } from "../support/text.js";
import { finish } from "../support/work.js";
import { readMrt } from "./mrt/reader.js";
import { looksLikeMrt } from "./mrt/records.js";
import type { Rib } from "./rib.js";
import type { RouteSink } from "./route.js";
import { readJsonRoutes } from "./text/json.js";
import { readRouteLines } from "./text/reader.js";

export interface ReadOptions {
  readonly progress?: Progress;
  readonly warn?: (message: string) => void;
}

/** Feeds a route or update file of any format to a sink. It pauses after each chunk, so a caller can pace it. */
export async function* streamRoutes(path: string, sink: RouteSink, progress?: Progress): AsyncGenerator<void> {
  const opened = await openBytes(path, progress);
  // A failed download or export leaves such a file, and taking it for a table would withdraw every route.
  if (opened.head.length === 0)
    throw new InputError("the file is empty; if that is meant, put a # comment in it", path);
  if (looksLikeMrt(opened.head)) yield* readMrt(path, opened.chunks, sink);
  else if (/^\s*(\[\s*([{["\]]|$)|\{)/.test(headText(opened.head))) {
    for (const _ of readJsonRoutes(path, await readText(path, opened), sink)) yield await setImmediate();
  } else yield* readRouteLines(path, lineBatches(path, opened), sink);
}

export async function readRoutes(path: string, sink: RouteSink, progress?: Progress): Promise<void> {
  for await (const _ of streamRoutes(path, sink, progress));
}

/** Applies a file to a RIB. If this fails the RIB holds only a part of the file, and must be thrown away. */
export async function loadRoutes(path: string, rib: Rib, { progress, warn }: ReadOptions = {}): Promise<void> {
  const sink: RouteSink = {
    route: (event) => rib.apply(event),
    sourceDown: (source) => finish(rib.removeOlder(source.name, rib.nextEpoch())),
    warn,
  };
  await readRoutes(path, sink, progress);
}
