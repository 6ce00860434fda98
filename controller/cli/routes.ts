import { formatPrefix } from "../ip/text.js";
import { readRoutes, streamRoutes } from "../routes/files.js";
import type { ExitRule } from "../routes/listing.js";
import { Rib } from "../routes/rib.js";
import type { RouteEvent, RouteSink } from "../routes/route.js";
import { quoted } from "../support/errors.js";
import { grouped } from "../support/format.js";
import { nameOf } from "../support/streams.js";
import { finish } from "../support/work.js";
import { pour, print, printJson, progress, table, warn } from "./output.js";

/** Warns once that link and switch events are passed over. */
function outageWarner(path: string): () => void {
  let hasWarned = false;
  return () => {
    if (!hasWarned) warn(`${nameOf(path)}: its link and switch events are left out here; replay and compare take them`);
    hasWarned = true;
  };
}

async function listEvents(path: string): Promise<void> {
  let text = "";
  let multicast = 0;
  let implied = 0;
  const route = (event: RouteEvent): void => {
    if (event.implied) {
      implied++;
      return;
    }
    const prefix = formatPrefix(event.prefix);
    // bgpdump prints the same for a route that has no next hop.
    text += event.attributes ? `A ${prefix} ${event.attributes.nextHop || "255.255.255.255"}\n` : `W ${prefix}\n`;
    if (event.multicast) multicast++;
  };
  for await (const _ of streamRoutes(path, { route, outage: outageWarner(path), warn })) {
    await pour(text);
    text = "";
  }
  await pour(text);
  if (implied > 0)
    warn(`${nameOf(path)}: every snapshot is listed here, with ${implied} paths that a later one withdraws`);
  if (multicast > 0)
    warn(`${nameOf(path)}: ${multicast} of these events are for multicast, and would not be routed by`);
}

interface RoutesOptions {
  readonly events?: boolean;
  readonly json?: boolean;
  readonly exits?: ExitRule;
}

export async function routes(path: string, { events, json, exits }: RoutesOptions): Promise<void> {
  if (events) return listEvents(path);
  const rib = new Rib();
  const counts = { announcements: 0, withdrawals: 0, prefixes: 0, ipv4: 0, ipv6: 0, paths: 0, peers: 0, nextHops: 0 };
  const sink: RouteSink = {
    route(event) {
      if (!event.implied) counts[event.attributes ? "announcements" : "withdrawals"]++;
      rib.apply(event, exits);
    },
    sourceDown: ({ name }) => finish(rib.removeOlder(name, rib.nextEpoch())),
    outage: outageWarner(path),
    warn,
  };
  const { format, columns } = await readRoutes(path, sink, (fraction) => progress("reading routes", fraction));
  const [peers, nextHops] = [new Set<string>(), new Set<string>()];
  for (const { prefix, paths } of rib.routes()) {
    counts[`ipv${prefix.family}`]++;
    counts.paths += paths.length;
    for (const { source, attributes } of paths) {
      if (source.kind === "bgp") peers.add(source.name);
      if (attributes.nextHop) nextHops.add(attributes.nextHop);
    }
  }
  Object.assign(counts, { prefixes: counts.ipv4 + counts.ipv6, peers: peers.size, nextHops: nextHops.size });
  const headings = ["Announcements", "Withdrawals", "Prefixes left", "IPv4", "IPv6", "Paths", "Peers", "Next hops"];
  if (json) return printJson({ ...counts, format, columns });
  const taken = Object.entries(columns).map(([field, heading]) => `${field} from ${quoted(heading)}`);
  const how = `Read as ${format}${taken.length > 0 ? `: ${taken.join(", ")}` : ""}.`;
  print(table([headings, Object.values(counts).map(grouped)]), "", how);
}
