/**
 * Tells from the RIB which exits lead to the rest of the Internet, and which have just lost all their routes. It does not wait
 * for a delivery, which may be seconds away when a whole table has changed.
 */
import { FAMILIES, type Family, makePrefix } from "../../ip/prefix.js";
import type { Rib } from "../../routes/rib.js";
import type { Path } from "../../routes/route.js";
import { hasRoles } from "../../topology/topology.js";
import { byFamily, type ExitsByFamily, NO_UPSTREAMS, type Upstreams } from "../backups.js";
import type { NextHopResolver } from "./resolver.js";

/**
 * A few static routes outlast a session, so an exit has lost its routes once it is down to this share of the most that it had,
 * and to so many. One that has more may be sound, and only have lost the rest to a better upstream.
 */
const LEFT_OVER = { share: 1 / 64, most: 64 };
/** An exit whose routes are back is used again after so many seconds, even if the switches are never idle. */
const MOST_SECONDS_BACK = 120;

/** By family and then by exit. */
type PathCounts = Record<Family, Map<number, number>>;

export class UpstreamWatch {
  /** As of the latest step. */
  private latest: Upstreams;
  private routed: ExitsByFamily = { 4: [], 6: [] };
  /** The most paths that each upstream has had, since the switches last followed their loss. */
  private readonly peaks: PathCounts = { 4: new Map(), 6: new Map() };
  private changesSeen = -1;
  /** Whether the FIB has taken up the latest loss of an exit's routes. */
  private isDelivered = true;
  /** Since when some withdrawn exit has had routes again. */
  private backSince = Infinity;

  /** What is `remembered` from an earlier engine stands for the routes that have yet to come. */
  constructor(
    private readonly rib: Rib,
    private readonly resolver: NextHopResolver,
    private remembered: Upstreams | undefined,
  ) {
    this.latest = remembered ?? NO_UPSTREAMS;
  }

  /** It may be asked in the middle of a step. */
  get present(): Upstreams {
    return this.changesSeen === this.rib.upstreamChanges ? this.latest : this.survey().upstreams;
  }

  /** Returns whether some exit has just lost its routes. */
  review(areRoutesWhole: boolean): boolean {
    const { rib, resolver } = this;
    const mustForget = areRoutesWhole && this.remembered !== undefined;
    if (this.changesSeen === rib.upstreamChanges && !mustForget) return false;
    if (mustForget) this.remembered = undefined;
    resolver.meetNextHops();
    const { upstreams, routed, counts } = this.survey();
    for (const family of FAMILIES)
      for (const [exit, count] of counts[family])
        this.peaks[family].set(exit, Math.max(count, this.peaks[family].get(exit) ?? 0));
    const hasLost = FAMILIES.some((family) => this.routed[family].some((exit) => !routed[family].includes(exit)));
    if (hasLost) this.isDelivered = false;
    [this.latest, this.routed, this.changesSeen] = [upstreams, routed, rib.upstreamChanges];
    return hasLost;
  }

  /** Call it when next hops may lead elsewhere. */
  invalidate(): void {
    this.changesSeen = -1;
  }

  /** Call it when the FIB has every change that there was at the latest review. */
  noteDelivery(): void {
    this.isDelivered = true;
  }

  /** An exit stays withdrawn until the switches have followed its loss, since until then entries may send it what it lacks. */
  reviewWithdrawn(now: number, areSwitchesIdle: () => boolean): void {
    const { latest, routed } = this;
    this.isDelivered ||= this.rib.changes === 0;
    if (latest.withdrawn[4].length + latest.withdrawn[6].length === 0) return;
    const away = byFamily((family) => latest.withdrawn[family].filter((exit) => !routed[family].includes(exit)));
    const isAnyBack = FAMILIES.some((family) => away[family].length < latest.withdrawn[family].length);
    this.backSince = isAnyBack ? Math.min(this.backSince, now) : Infinity;
    const isFollowed = this.isDelivered && areSwitchesIdle();
    if (!isFollowed && now < this.backSince + MOST_SECONDS_BACK) return;
    this.latest = { ...latest, withdrawn: isFollowed ? NO_UPSTREAMS.withdrawn : away };
    for (const family of isFollowed ? FAMILIES : []) for (const exit of away[family]) this.peaks[family].delete(exit);
    this.backSince = Infinity;
    this.invalidate();
  }

  private exitOf(path: Path | undefined): number | undefined {
    const exit = path && this.resolver.resolve(path, makePrefix(4, 0, 0), () => 0);
    return exit !== undefined && this.resolver.topology.exits[exit]?.kind === "peer" ? exit : undefined;
  }

  private survey(): { upstreams: Upstreams; routed: ExitsByFamily; counts: PathCounts } {
    const { rib, latest, remembered = NO_UPSTREAMS } = this;
    const { topology } = this.resolver;
    const defaults = byFamily((family) =>
      rib
        .pathsOf(makePrefix(family, 0, 0))
        .flatMap((path) => (["adopted", "floating"].includes(path.source.kind) ? [] : (this.exitOf(path) ?? []))),
    );
    // Without roles, only a default route tells an upstream from a customer.
    const withoutRole = new Set(hasRoles(topology) ? [] : [...latest.withoutRole, ...defaults[4], ...defaults[6]]);
    const counts = this.countPaths(
      (exit) => withoutRole.has(exit) || topology.exits[exit].role !== undefined,
      withoutRole.size > 0 || hasRoles(topology),
    );
    const routed = byFamily((family) =>
      [...counts[family]].flatMap(([exit, count]) =>
        count > Math.min(LEFT_OVER.most, LEFT_OVER.share * (this.peaks[family].get(exit) ?? 0)) ? exit : [],
      ),
    );
    const withdrawn = byFamily((family) => [
      ...latest.withdrawn[family],
      ...this.routed[family].filter((exit) => !routed[family].includes(exit)),
    ]);
    const inUse = new Set([remembered.withoutRole, ...[defaults, routed, withdrawn].flatMap(Object.values)].flat());
    const offering = byFamily((family) => [
      ...remembered.offering[family],
      ...defaults[family],
      ...routed[family].filter((exit) => topology.exits[exit].role === "transit"),
    ]);
    const upstreams = {
      withoutRole: [...withoutRole].filter((exit) => inUse.has(exit)).sort((a, b) => a - b),
      offering,
      withdrawn,
    };
    return { upstreams, routed, counts };
  }

  /** An adjacency has one flow for both families, so all its routes count for that of its address. */
  private countPaths(isUpstream: (exit: number) => boolean, areThereAny: boolean): PathCounts {
    const counts: PathCounts = { 4: new Map(), 6: new Map() };
    for (const { paths, example } of areThereAny ? this.rib.nextHopUses() : []) {
      const exit = this.exitOf(example);
      if (exit === undefined || !isUpstream(exit)) continue;
      const { parent, neighbours } = this.resolver.topology.exits[exit];
      for (const family of FAMILIES) {
        const own = counts[parent === undefined ? family : neighbours[0].family];
        own.set(exit, (own.get(exit) ?? 0) + paths[family]);
      }
    }
    return counts;
  }
}
