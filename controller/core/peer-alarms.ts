import type { Logger } from "pino";
import type { Alarms } from "../network/alarms.js";
import type { FaultReport } from "../routes/fault-log.js";
import type { PeerStatus } from "../routes/live-peer.js";
import { grouped } from "../support/format.js";
import type { ExpectedTable } from "./expected-tables.js";

/** Keeps an alarm up for each configured peer that has no session, and each zebra that is back without all its routes. */
export function reportPeers(alarms: Alarms, peers: readonly PeerStatus[]): void {
  for (const { kind, subject } of alarms.list())
    if (["peer", "relearning"].includes(kind) && !peers.some(({ address }) => address === subject))
      alarms.set(kind, subject, undefined);
  for (const { address, state, lastError, fpm } of peers) {
    const who = fpm ? `zebra ${address.replace(/^fpm$/, "(fpm)")}` : `BGP peer ${address}`;
    const fault = lastError === undefined ? "has not connected yet" : `is down: ${lastError}`;
    const isRelearning = state === "established" && fpm !== undefined && fpm.stalePaths > 0;
    alarms.set("peer", address, state !== "established" && `${who} ${fault}`);
    alarms.set(
      "relearning",
      address,
      isRelearning && `${who} is back, and the routes that it has not sent again are kept`,
    );
  }
}

export function reportShortTables(alarms: Alarms, tables: readonly ExpectedTable[]): void {
  const counts = tables.flatMap(({ name, paths, minPaths }) =>
    paths < minPaths ? `${name} has sent ${grouped(paths)} paths of at least ${grouped(minPaths)}` : [],
  );
  alarms.set("short-table", "routes", counts.length > 0 && `the network is not ready: ${counts.join(", and ")}`);
}

export function logFault(log: Logger, report: FaultReport): void {
  log.warn(report, "unlogged" in report ? "more malformed messages from a peer" : "malformed message from a peer");
}

export function reportLatePeers(alarms: Alarms, late: readonly string[], keptSeconds: number): void {
  alarms.set(
    "stale",
    "routes",
    late.length > 0 &&
      `the routes found in the switches are kept, for ${grouped(keptSeconds)} s at most, until a whole table has come from ${late.join(" and ")}`,
  );
}
