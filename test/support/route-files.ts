import { formatPrefix } from "../../controller/ip/text.js";
import { bestPath } from "../../controller/routes/best-path.js";
import { readRoutes } from "../../controller/routes/files.js";
import { Rib } from "../../controller/routes/rib.js";
import { finish } from "../../controller/support/work.js";

/** What a route file comes to: each prefix's best next hop, its events, its warnings, and how it was read. */
export async function readTable(path) {
  const [rib, events, warnings] = [new Rib(), [], []];
  const summary = await readRoutes(path, {
    route(event) {
      events.push(`${formatPrefix(event.prefix)} ${event.attributes?.nextHop ?? "withdrawn"}`);
      rib.apply(event);
    },
    sourceDown: ({ name }) => finish(rib.removeOlder(name, rib.nextEpoch())),
    warn: (message) => warnings.push(message),
  });
  const best = Object.fromEntries(
    [...rib.routes()].map(({ prefix, paths }) => [formatPrefix(prefix), bestPath(paths).attributes.nextHop]),
  );
  return { ...summary, rib, best, events, warnings };
}
