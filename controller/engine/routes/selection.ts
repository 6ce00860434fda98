import { UNROUTED } from "../../fib/classes.js";
import { type Alternatives, CONNECTED, NO_ALTERNATIVES, UNTRUSTED } from "../../fib/overflow/ladders.js";
import { inExitOrder } from "../../fib/targets.js";
import { type Family, makePrefix, type Prefix } from "../../ip/prefix.js";
import { bestPath, equallyGood, pathsWithinStretch } from "../../routes/best-path.js";
import type { ExitRule } from "../../routes/listing.js";
import type { Path } from "../../routes/route.js";
import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { NextHopResolver, SpreadSettings } from "./resolver.js";

export interface SelectionSettings extends SpreadSettings {
  /** The AS-path stretch within which exits are chosen for aggregation. */
  readonly aidr: number | "none";
  readonly exits: ExitRule;
}

/** `fault` says why an exit cannot be used. A last resort serves only the routes that have no other exit. */
export interface ExitHealth {
  readonly fault?: string;
  /** The families in which its backup takes its traffic meanwhile. */
  readonly bypassedIn?: readonly Family[];
  readonly isLastResort?: boolean;
  /** If it is cut off from the largest part of the network: the first switch of its own part. */
  readonly island?: SwitchId;
}

export interface Selection {
  readonly path: Path;
  readonly target: number;
}

const ANY_PREFIX = makePrefix(4, 0, 0);
const MOST_SHARED_ALTERNATIVES = 65_536;

/** Finds the exits that a route takes. */
export class ExitSelector {
  health: readonly ExitHealth[] = [];
  /** The sources whose paths are not to be used yet. */
  setAside: ReadonlySet<string> = new Set();
  private readonly alternativesByKey = new Map<string, Alternatives>();
  private readonly costOf = (target: number): number =>
    this.health[target]?.fault ? 2 : Number(this.health[target]?.isLastResort ?? 0);

  constructor(private readonly resolver: NextHopResolver) {}

  /** A new adjacency is as well off as its parent, until there is news of it. */
  inheritHealth(): void {
    const { health } = this;
    const { exits } = this.resolver.topology;
    if (health.length > 0 && health.length < exits.length)
      this.health = exits.map(({ parent = 0 }, exit) => health[exit] ?? health[parent]);
  }

  /** The target of a path, whatever its health. */
  resolve(path: Path, prefix: Prefix): number | undefined {
    if (this.setAside.size > 0 && this.setAside.has(path.source.name)) return undefined;
    return this.resolver.resolve(path, prefix, this.costOf);
  }

  /** Whether a path may lead to one of the exits that are marked, for any prefix and under any health. */
  mayTake(path: Path, exits: readonly boolean[]): boolean {
    // Without a next hop it is spread by its prefix.
    if (path.attributes.nextHop === "") return true;
    const target = this.resolver.resolve(path, ANY_PREFIX, (exit) => (exits[exit] ? 0 : 1));
    return target !== undefined && exits[target] === true;
  }

  /** The best path that can be used. */
  select(prefix: Prefix, paths: readonly Path[]): Selection | undefined {
    const path = paths.length === 1 ? paths[0] : bestPath(this.usable(prefix, paths));
    const target = path && this.resolve(path, prefix);
    return target === undefined || !path || this.isLost(path, prefix, target) ? undefined : { path, target };
  }

  /**
   * All the exits that are as good as the best or, if the best path leads to none, just its target. Each part of a split
   * network decides among the exits that it has. No switch reaches another part's, so together they make one set.
   */
  selectAll(prefix: Prefix, paths: readonly Path[]): number[] {
    const exits = paths.length < 2 ? [] : this.byIsland(prefix, paths).flatMap((own) => this.tiedExits(prefix, own));
    if (exits.length > 0) return inExitOrder(this.resolver.topology, exits);
    const best = this.select(prefix, paths);
    return best ? [best.target] : [];
  }

  /** The targets among which AIDR may choose, the best path's first. */
  candidates(prefix: Prefix, paths: readonly Path[], stretch: number): number[] {
    const best = this.select(prefix, paths);
    const others = best && paths.length > 1 ? pathsWithinStretch(this.usable(prefix, paths), stretch) : [];
    const targets = inExitOrder(
      this.resolver.topology,
      others.flatMap((path) => this.resolve(path, prefix) ?? []),
    );
    return best ? [...new Set([best.target, ...targets])] : [];
  }

  /** What else a prefix's paths offer, given the exits that have been chosen for it. */
  alternatives(prefix: Prefix, paths: readonly Path[], chosen: readonly number[]): Alternatives {
    if (chosen.length === 0) return NO_ALTERNATIVES;
    const usable = paths.length === 1 ? paths : this.usable(prefix, paths);
    if (usable.length === 0) return UNTRUSTED;
    const best = usable.length === 1 ? usable : equallyGood(usable);
    const { kind } = best[0].source;
    if (kind === "connected" || kind === "discovered") return CONNECTED;
    if (kind === "adopted" || kind === "floating" || chosen.some((exit) => this.health[exit]?.isLastResort))
      return UNTRUSTED;
    if (usable.length === 1) return NO_ALTERNATIVES;
    const exitsOf = (some: readonly Path[], taken: readonly number[]): number[] => {
      const exits = some.map((path) =>
        path.source.kind === "adopted" ? UNROUTED : (this.resolve(path, prefix) ?? UNROUTED),
      );
      return exits
        .filter((exit, at) => exit >= 0 && exits.indexOf(exit) === at && !taken.includes(exit))
        .sort((a, b) => a - b);
    };
    const tied = exitsOf(best, chosen);
    const others = exitsOf(usable, [...chosen, ...tied]);
    if (tied.length + others.length === 0) return NO_ALTERNATIVES;
    if (this.alternativesByKey.size >= MOST_SHARED_ALTERNATIVES) this.alternativesByKey.clear();
    const key = `${tied};${others}`;
    return memo(this.alternativesByKey, key, () => ({ key, tied, others }));
  }

  /** Why the best of some paths cannot be used. */
  reason(prefix: Prefix, paths: readonly Path[]): string {
    const path = bestPath(paths) ?? paths[0];
    const target = this.resolve(path, prefix);
    if (target !== undefined) return `exit ${this.resolver.topology.exits[target].name} ${this.health[target]?.fault}`;
    if (this.setAside.has(path.source.name))
      return `peer ${path.source.name} or another has yet to send its whole table`;
    return this.resolver.reason(path);
  }

  /** The paths that each part of the network can take. Those that discard serve in all. */
  private byIsland(prefix: Prefix, paths: readonly Path[]): (readonly Path[])[] {
    const targets = paths.map((path) => this.resolve(path, prefix) ?? UNROUTED);
    const islands = targets.map((target) => this.health[target]?.island);
    return [...new Set(islands)].map((island) =>
      paths.filter((_, index) => targets[index] < 0 || islands[index] === island),
    );
  }

  private tiedExits(prefix: Prefix, paths: readonly Path[]): number[] {
    const tied = equallyGood(this.usable(prefix, paths));
    const best = this.select(prefix, tied);
    if (!best || best.target < 0) return [];
    // The topology's own addresses are each in one place.
    if (best.path.source.kind === "connected" || best.path.source.kind === "discovered") return [best.target];
    return tied.map((path) => this.resolve(path, prefix) ?? UNROUTED).filter((target) => target >= 0);
  }

  /** Some sources have no second path to give until they have chosen again. Meanwhile theirs stays with the failed exit's backup. */
  private isLost({ source }: Path, { family }: Prefix, target: number): boolean {
    const health = this.health[target];
    if (health?.fault === undefined) return false;
    const isBestOnly = source.kind === "fpm" || source.kind === "adopted" || source.bestOnlyIn?.includes(family);
    return !(isBestOnly && health.bypassedIn?.includes(family));
  }

  private usable(prefix: Prefix, paths: readonly Path[]): readonly Path[] {
    const working = paths.flatMap((path) => {
      const target = this.resolve(path, prefix);
      if (target === undefined || this.isLost(path, prefix, target)) return [];
      return [{ path, isLastResort: this.health[target]?.isLastResort || this.health[target]?.fault !== undefined }];
    });
    // A floating route is not even a fallback for a full table.
    const isFloating = ({ path }: { path: Path }): boolean => path.source.kind === "floating";
    const rated =
      working.some(isFloating) && !working.every(isFloating) ? working.filter((own) => !isFloating(own)) : working;
    const good = rated.filter(({ isLastResort }) => !isLastResort);
    return (good.length > 0 ? good : rated).map(({ path }) => path);
  }
}
