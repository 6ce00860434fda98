/**
 * Tells from the RIB which exits lead to the rest of the Internet, and which have just lost all their routes. It does not wait
 * for a delivery, which may be seconds away when a whole table has changed.
 */
import { FAMILIES, type Family, makePrefix } from "../../ip/prefix.js";
import type { Rib } from "../../routes/rib.js";
import type { Path } from "../../routes/route.js";
import { hasRoles } from "../../topology/topology.js";
import { type ExitsByFamily, NO_UPSTREAMS, type Upstreams } from "../backups.js";
import type { NextHopResolver } from "./resolver.js";

function byFamily(exitsIn: (family: Family) => readonly number[]): ExitsByFamily {
  const sorted = (family: Family): number[] => [...new Set(exitsIn(family))].sort((a, b) => a - b);
  return { 4: sorted(4), 6: sorted(6) };
}

export class UpstreamWatch {
  /** As of the latest step. */
  private latest: Upstreams;
  private routed: ExitsByFamily = { 4: [], 6: [] };
  private changesSeen = -1;
  /** Whether the FIB has the routes as they were when an exit last lost or regained them. */
  private isDelivered = true;

  /** What was `known` before stands for the routes that have yet to come. */
  constructor(
    private readonly rib: Rib,
    private readonly resolver: NextHopResolver,
    private known: Upstreams | undefined,
  ) {
    this.latest = known ?? NO_UPSTREAMS;
  }

  /** It may be asked in the middle of a step. */
  get present(): Upstreams {
    return this.changesSeen === this.rib.upstreamChanges ? this.latest : this.survey().upstreams;
  }

  /** Returns whether some exit has just lost its routes. */
  review(areRoutesWhole: boolean): boolean {
    const { latest, rib, resolver } = this;
    const isKnownOver = areRoutesWhole && this.known !== undefined;
    if (this.changesSeen === rib.upstreamChanges && !isKnownOver) return false;
    if (isKnownOver) this.known = undefined;
    resolver.meetNextHops();
    const { upstreams, routed } = this.survey();
    const hasMore = (after: ExitsByFamily, before: ExitsByFamily): boolean =>
      FAMILIES.some((family) => after[family].some((exit) => !before[family].includes(exit)));
    const hasLost = hasMore(upstreams.withdrawn, latest.withdrawn);
    const hasRegained = FAMILIES.some((family) =>
      latest.withdrawn[family].some((exit) => routed[family].includes(exit) && !this.routed[family].includes(exit)),
    );
    if (hasLost || hasRegained) this.isDelivered = false;
    [this.latest, this.routed, this.changesSeen] = [upstreams, routed, rib.upstreamChanges];
    return hasLost;
  }

  /** Call it when next hops may lead elsewhere. */
  doubt(): void {
    this.changesSeen = -1;
  }

  /** Call it when the FIB has every change that there was at the latest review. */
  noteDelivery(): void {
    this.isDelivered = true;
  }

  /** An exit is bypassed until it has routes again, or until the switches have `followed` its loss. */
  endBypasses(areFollowed: boolean): void {
    const { withdrawn } = this.latest;
    this.isDelivered ||= this.rib.changes === 0;
    if (!this.isDelivered || withdrawn[4].length + withdrawn[6].length === 0) return;
    const left = byFamily((family) =>
      withdrawn[family].filter((exit) => !areFollowed && !this.routed[family].includes(exit)),
    );
    if (FAMILIES.every((family) => left[family].length === withdrawn[family].length)) return;
    this.latest = { ...this.latest, withdrawn: left };
    this.doubt();
  }

  private exitOf(path: Path | undefined): number | undefined {
    const exit = path && this.resolver.resolve(path, makePrefix(4, 0, 0), () => 0);
    return exit !== undefined && this.resolver.topology.exits[exit]?.kind === "peer" ? exit : undefined;
  }

  private survey(): { upstreams: Upstreams; routed: ExitsByFamily } {
    const { rib, latest, known = NO_UPSTREAMS } = this;
    const { topology } = this.resolver;
    const defaults = byFamily((family) =>
      rib
        .pathsOf(makePrefix(family, 0, 0))
        .flatMap((path) => (path.source.kind === "adopted" ? [] : (this.exitOf(path) ?? []))),
    );
    // Without roles, only a default route tells an upstream from a customer.
    const withoutRole = new Set(hasRoles(topology) ? [] : [...latest.withoutRole, ...defaults[4], ...defaults[6]]);
    const routed = this.routedExits(
      (exit) => withoutRole.has(exit) || topology.exits[exit].role !== undefined,
      withoutRole.size > 0 || hasRoles(topology),
    );
    const withdrawn = byFamily((family) => [
      ...latest.withdrawn[family],
      ...this.routed[family].filter((exit) => !routed[family].includes(exit)),
    ]);
    const inUse = new Set([known.withoutRole, ...[defaults, routed, withdrawn].flatMap(Object.values)].flat());
    const offering = byFamily((family) => [
      ...known.offering[family],
      ...defaults[family],
      ...routed[family].filter((exit) => topology.exits[exit].role === "transit"),
    ]);
    const upstreams = {
      withoutRole: [...withoutRole].filter((exit) => inUse.has(exit)).sort((a, b) => a - b),
      offering,
      withdrawn,
    };
    return { upstreams, routed };
  }

  /** An adjacency has one flow for both families, so all its routes count for that of its address. */
  private routedExits(isUpstream: (exit: number) => boolean, areThereAny: boolean): ExitsByFamily {
    const routed: Record<Family, number[]> = { 4: [], 6: [] };
    for (const { paths, example } of areThereAny ? this.rib.nextHopUses() : []) {
      const exit = this.exitOf(example);
      if (exit === undefined || !isUpstream(exit)) continue;
      const { parent, neighbours } = this.resolver.topology.exits[exit];
      for (const family of FAMILIES)
        if (paths[family] > 0) routed[parent === undefined ? family : neighbours[0].family].push(exit);
    }
    return byFamily((family) => routed[family]);
  }
}
