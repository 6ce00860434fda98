import { DISCARD, UNROUTED } from "../../fib/classes.js";
import type { Prefix } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { bestPath, pathsWithinStretch } from "../../routes/best-path.js";
import type { Rib } from "../../routes/rib.js";
import { BLACKHOLE, type Path, plainAttributes, type Source } from "../../routes/route.js";
import { memo } from "../../support/arrays.js";
import { quoted } from "../../support/errors.js";
import { hashText, Random, scramble } from "../../support/random.js";
import { didYouMean } from "../../support/suggest.js";
import { finish } from "../../support/work.js";
import { Graph } from "../../topology/graph.js";
import { addressNamed, hostName } from "../../topology/host-names.js";
import type { Topology } from "../../topology/topology.js";
import { ADOPTED_SOURCE } from "./adopted.js";

export interface SelectionSettings {
  /** The seed with which unknown next hops are spread, and over how many exits at most. */
  readonly spread: number | "none";
  readonly spreadExits: number;
  /** The AS-path stretch within which exits are chosen for aggregation. */
  readonly aidr: number | "none";
}

/** `fault` says why an exit cannot be used. A last resort serves only the routes that have no other exit. */
export interface ExitHealth {
  readonly fault?: string;
  readonly isLastResort?: boolean;
}

export interface Selection {
  readonly path: Path;
  readonly target: number;
}

const CONNECTED: Source = { name: "connected", kind: "connected", routerId: 0 };

/** The topology's own subnets and addresses. */
export function connectedPrefixes({ switches, exits }: Topology): Prefix[] {
  return [...switches.flatMap(({ addresses }) => addresses), ...exits.flatMap(({ subnets }) => subnets)];
}

/** Replaces the RIB's routes to the topology's own subnets and addresses. */
export function announceConnected({ switches, exits }: Topology, rib: Rib): void {
  const epoch = rib.nextEpoch();
  for (const { name, subnets } of exits)
    for (const subnet of subnets) rib.announce(subnet, CONNECTED, 0, plainAttributes(name));
  // A switch picks out its own addresses before it looks at routes, so any of its exits will bring them there.
  exits.forEach(({ name, kind, switch: sw }, pathId) => {
    if (kind === "implied") return;
    for (const address of switches[sw].addresses) {
      rib.announce(address, CONNECTED, pathId + 1, plainAttributes(name));
    }
  });
  finish(rib.removeOlder(CONNECTED.name, epoch));
}

/** Finds the exit that a next hop means, and so the exit that a route takes. */
export class ExitSelector {
  health: readonly ExitHealth[] = [];
  /** The sources whose paths are not to be used yet. */
  setAside: ReadonlySet<string> = new Set();
  private readonly named = new Map<string, number[]>();
  private readonly spreadOver: number[] = [];

  constructor(
    private readonly topology: Topology,
    private readonly settings: SelectionSettings,
  ) {
    const { switches, exits } = topology;
    this.named.set(BLACKHOLE, [DISCARD]).set("drop", [DISCARD]);
    for (const [exit, { kind, switch: sw }] of [...exits.entries()].reverse())
      if (kind !== "hosts") this.named.set(switches[sw].name, [exit]);
    for (const [exit, { name }] of exits.entries()) this.named.set(name, [exit]);
    exits.forEach(({ neighbours, nextHops }, exit) => {
      for (const address of [...neighbours, ...nextHops].map(formatAddress))
        if (!this.named.get(address)?.includes(exit)) memo(this.named, address, () => []).push(exit);
    });
    for (const [exit, { neighbours, nextHops }] of topology.isDiscovered ? exits.entries() : [])
      for (const address of [...neighbours, ...nextHops]) memo(this.named, hostName(address), () => [exit]);
    if (settings.spread === "none") return;
    const mainland = new Set(Graph.of(topology).islands()[0]);
    const kind = topology.isDiscovered || exits.some((exit) => exit.kind === "peer") ? "peer" : "implied";
    const eligible = [...exits.keys()].filter(
      (exit) => exits[exit].kind === kind && (kind === "peer" || mainland.has(exits[exit].switch)),
    );
    const byName = eligible.sort((a, b) => (exits[a].name < exits[b].name ? -1 : 1));
    this.spreadOver = new Random(settings.spread).shuffled(byName).slice(0, settings.spreadExits);
  }

  /** The target of a path, whatever its health. */
  resolve({ attributes: { nextHop }, source }: Path, prefix: Prefix): number | undefined {
    if (this.setAside.size > 0 && this.setAside.has(source.name)) return undefined;
    const meant = this.named.get(nextHop);
    if (meant?.length === 1) return meant[0];
    // A link-local next hop may be the same on several ports. The peer that sent it tells which is meant.
    if (meant) return this.named.get(source.name)?.find((exit) => meant.includes(exit));
    if (source === ADOPTED_SOURCE) return nextHop === "" ? UNROUTED : undefined;
    const { spread } = this.settings;
    if (spread === "none") return undefined;
    const hash = nextHop
      ? hashText(nextHop, spread)
      : scramble(prefix.w0 ^ scramble(prefix.w1 ^ scramble(prefix.length + 129 * spread))) >>> 0;
    return this.spreadOver[hash % this.spreadOver.length];
  }

  /** The best path that can be used. */
  select(prefix: Prefix, paths: readonly Path[]): Selection | undefined {
    const path = paths.length === 1 ? paths[0] : bestPath(this.usable(prefix, paths));
    const target = path && this.resolve(path, prefix);
    return target === undefined || !path || this.health[target]?.fault ? undefined : { path, target };
  }

  /** The targets among which AIDR may choose, the best path's first. */
  candidates(prefix: Prefix, paths: readonly Path[], stretch: number): number[] {
    const best = this.select(prefix, paths);
    const others = best && paths.length > 1 ? pathsWithinStretch(this.usable(prefix, paths), stretch) : [];
    const targets = others.flatMap((path) => this.resolve(path, prefix) ?? []).sort((a, b) => a - b);
    return best ? [...new Set([best.target, ...targets])] : [];
  }

  /** Why a path cannot be used. */
  reason(path: Path, prefix: Prefix): string {
    const { nextHop } = path.attributes;
    const target = this.resolve(path, prefix);
    if (target !== undefined) return `exit ${this.topology.exits[target].name} ${this.health[target]?.fault}`;
    if (this.setAside.has(path.source.name))
      return `peer ${path.source.name} or another has yet to send its whole table`;
    if (this.topology.isDiscovered && this.settings.spread !== "none")
      return "no host has been found to spread them over; have some hosts ping each other";
    if (this.topology.isDiscovered && !this.named.has(nextHop) && addressNamed(nextHop))
      return `host ${nextHop} has not been found`;
    if (nextHop === "") return "no next hop is given";
    if (this.named.has(nextHop)) return `next hop ${nextHop} is the neighbour of several exits`;
    return `next hop ${quoted(nextHop)} is not in the topology`;
  }

  /** A hint for a name that `resolve` does not know; nothing for one that it does. */
  doubt(nextHop: string): string | undefined {
    if (this.named.has(nextHop) || this.settings.spread !== "none") return undefined;
    return `no exit, switch or neighbour is named ${quoted(nextHop)}${didYouMean(nextHop, this.named.keys())}`;
  }

  private usable(prefix: Prefix, paths: readonly Path[]): readonly Path[] {
    const rated = paths.flatMap((path) => {
      const target = this.resolve(path, prefix);
      return target === undefined || this.health[target]?.fault
        ? []
        : [{ path, isLastResort: this.health[target]?.isLastResort }];
    });
    const good = rated.filter(({ isLastResort }) => !isLastResort);
    return (good.length > 0 ? good : rated).map(({ path }) => path);
  }
}
