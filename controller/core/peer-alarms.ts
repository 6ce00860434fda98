import type { Alarms } from "../network/alarms.js";
import type { PeerStatus } from "../routes/bgp/peer.js";
import { grouped } from "../support/format.js";

/** Keeps an alarm up for each configured peer that has no session. */
export function reportPeers(alarms: Alarms, peers: readonly PeerStatus[]): void {
  for (const { kind, subject } of alarms.list())
    if (kind === "peer" && !peers.some(({ address }) => address === subject)) alarms.set(kind, subject, undefined);
  for (const { address, state, lastError } of peers) {
    const fault = lastError === undefined ? "has not connected yet" : `is down: ${lastError}`;
    alarms.set("peer", address, state !== "established" && `BGP peer ${address} ${fault}`);
  }
}

export function reportLatePeers(alarms: Alarms, late: readonly string[], keptSeconds: number): void {
  alarms.set(
    "stale",
    "routes",
    late.length > 0 &&
      `the routes found in the switches are kept, for ${grouped(keptSeconds)} s at most, until a whole table has come from ${late.join(" and ")}`,
  );
}
