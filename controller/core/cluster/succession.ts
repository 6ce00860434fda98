import type { Heartbeat } from "./protocol.js";

function hasAll<T>(more: readonly T[], fewer: readonly T[]): boolean {
  const own = new Set(more);
  return fewer.every((item) => own.has(item));
}

/**
 * Whether a follower would make a better leader. Routes come from the leader's own sessions, and a leader that is not live
 * yet needs its own connections to the switches. No two members are each better than the other.
 */
export function isBetterPlaced(follower: Heartbeat, leader: Heartbeat): boolean {
  const [hasPeers, hasSwitches] = [hasAll(follower.peers, leader.peers), hasAll(follower.connected, leader.connected)];
  const hasMorePeers = hasPeers && follower.peers.length > leader.peers.length;
  const hasMoreSwitches = hasSwitches && follower.connected.length > leader.connected.length;
  if (leader.isLive) return hasMorePeers && follower.isLive;
  return hasMoreSwitches ? hasPeers || leader.connected.length === 0 : hasMorePeers && hasSwitches;
}
