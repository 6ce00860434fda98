/**
 * Resolves next hops through the static routes that cover them, longest first.
 *
 * 1. A default route resolves nothing, or no next hop would ever be unreachable.
 * 2. A route that discards ends the search. It counts only if it is for that one address and nothing comes before it, so
 *    a next hop under an aggregate's black hole is just unreachable.
 */
import { DISCARD } from "../../fib/classes.js";
import { tryAddress } from "../../ip/text.js";
import type { Rib } from "../../routes/rib.js";
import { isInterior, type Path, SOURCE_KINDS } from "../../routes/route.js";
import { memo } from "../../support/arrays.js";
import type { NextHopNames } from "./names.js";

/** How many static routes may lie between a next hop and its exit. */
const DEEPEST = 16;

function byTrust(a: Path, b: Path): number {
  return SOURCE_KINDS.indexOf(a.source.kind) - SOURCE_KINDS.indexOf(b.source.kind) || a.pathId - b.pathId;
}

export class Recursion {
  private readonly known = new Map<string, readonly number[]>();
  private interiorChanges = 0;
  /** Next hops that no path has any more are forgotten when there are this many. */
  private pruneAt = 0;

  constructor(
    private readonly rib: Rib,
    private readonly names: NextHopNames,
  ) {}

  /** The best first, as of the latest `follow`. */
  targetsOf(nextHop: string): readonly number[] {
    return this.known.get(nextHop) ?? memo(this.known, nextHop, () => this.search(nextHop));
  }

  /** Takes up the changes of static routes. Returns whether some next hop now leads elsewhere. */
  follow(): boolean {
    const { rib, known } = this;
    if (this.interiorChanges === rib.interiorChanges && known.size < this.pruneAt) return false;
    this.interiorChanges = rib.interiorChanges;
    let hasMoved = false;
    for (const [nextHop, before] of known) {
      const targets = rib.hasNextHop(nextHop) ? this.search(nextHop) : undefined;
      hasMoved ||= targets !== undefined && targets.join() !== before.join();
      if (targets && !this.names.has(nextHop)) known.set(nextHop, targets);
      else known.delete(nextHop);
    }
    this.pruneAt = 2 * known.size + 1024;
    return hasMoved;
  }

  /** `seen` keeps routes that resolve through one another from going round for ever. */
  search(nextHop: string, depth = 0, seen = new Set<string>()): readonly number[] {
    const meant = this.names.get(nextHop);
    if (meant) return meant.length === 1 ? meant : [];
    const address = tryAddress(nextHop);
    if (!address) return [this.names.inScope(nextHop) ?? []].flat();
    if (seen.has(nextHop) || depth >= DEEPEST) return [];
    seen.add(nextHop);
    const targets = new Set<number>();
    for (const { prefix, paths } of this.rib.covering(address)) {
      // An address on a link that is no adjacency is our own, or nobody's.
      if (prefix.length === 0 || paths.some(({ source }) => source.kind === "connected")) break;
      const statics = paths.filter(({ source }) => isInterior(source)).sort(byTrust);
      for (const target of statics.flatMap(({ attributes }) => this.search(attributes.nextHop, depth + 1, seen))) {
        if (target === DISCARD)
          return targets.size === 0 && prefix.length === address.length ? [DISCARD] : [...targets];
        targets.add(target);
      }
    }
    return [...targets];
  }
}
