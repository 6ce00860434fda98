import type { Prefix } from "../../ip/prefix.js";
import { bestPath, pathsWithinStretch } from "../../routes/best-path.js";
import type { Path } from "../../routes/route.js";
import type { NextHopResolver, SpreadSettings } from "./resolver.js";

export interface SelectionSettings extends SpreadSettings {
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

/** Finds the exit that a route takes. */
export class ExitSelector {
  health: readonly ExitHealth[] = [];
  /** The sources whose paths are not to be used yet. */
  setAside: ReadonlySet<string> = new Set();
  private readonly works = (target: number): boolean => !this.health[target]?.fault;

  constructor(private readonly resolver: NextHopResolver) {}

  /** The target of a path, whatever its health. */
  resolve(path: Path, prefix: Prefix): number | undefined {
    if (this.setAside.size > 0 && this.setAside.has(path.source.name)) return undefined;
    return this.resolver.resolve(path, prefix, this.works);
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
    const target = this.resolve(path, prefix);
    if (target !== undefined) return `exit ${this.resolver.topology.exits[target].name} ${this.health[target]?.fault}`;
    if (this.setAside.has(path.source.name))
      return `peer ${path.source.name} or another has yet to send its whole table`;
    return this.resolver.reason(path);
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
