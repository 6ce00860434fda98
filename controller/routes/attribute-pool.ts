import type { Family } from "../ip/prefix.js";
import { memo } from "../support/arrays.js";
import type { Attributes, NextHop, Path } from "./route.js";

/** What is known of one next hop. */
export interface NextHopUse {
  /** How many sets have it with each link-local half, or with none. */
  readonly halves: Map<string | undefined, number>;
  /** By family: how many of the paths that the RIB counts have it, and one of those. */
  readonly paths: Record<Family, number>;
  example?: Path;
}

/** Numbers attribute sets so that equal ones are stored once, and forgets those no path uses. */
export class AttributePool {
  private readonly ids = new Map<string, number>();
  private readonly sets: Attributes[] = [];
  private readonly users: number[] = [];
  private readonly free: number[] = [];
  readonly nextHops = new Map<string, NextHopUse>();
  /** By the number of a set. */
  readonly uses: (NextHopUse | undefined)[] = [];
  /** Those of them that have come since they were last taken. */
  readonly newNextHops = new Set<string>();
  /** The prefixes of one UPDATE share an object, which saves building its key again. */
  private recent: Attributes | undefined;
  private recentId = 0;

  acquire(attributes: Attributes): number {
    if (attributes !== this.recent) {
      const key = keyOf(attributes);
      let id = this.ids.get(key);
      if (id === undefined) {
        id = this.free.pop() ?? this.sets.length;
        this.ids.set(key, id);
        this.sets[id] = attributes;
        this.users[id] = 0;
        this.uses[id] = this.count(attributes, 1);
      }
      this.recent = attributes;
      this.recentId = id;
    }
    this.users[this.recentId]++;
    return this.recentId;
  }

  release(id: number): void {
    if (--this.users[id] > 0) return;
    this.ids.delete(keyOf(this.sets[id]));
    this.free.push(id);
    this.count(this.sets[id], -1);
    if (id === this.recentId) this.recent = undefined;
  }

  get(id: number): Attributes {
    return this.sets[id];
  }

  /** Each with every link-local half that it has. */
  takeNewNextHops(): NextHop[] {
    const taken = [...this.newNextHops].flatMap((nextHop) =>
      [...(this.nextHops.get(nextHop)?.halves.keys() ?? [])].map((linkLocal) => ({ nextHop, linkLocal })),
    );
    this.newNextHops.clear();
    return taken;
  }

  private count({ nextHop, linkLocal, blackhole, fault }: Attributes, change: number): NextHopUse | undefined {
    // Nothing is sent to these next hops, so they need no adjacency.
    if (blackhole || fault) return undefined;
    const use = memo(this.nextHops, nextHop, (): NextHopUse => ({ halves: new Map(), paths: { 4: 0, 6: 0 } }));
    const { halves } = use;
    const sets = (halves.get(linkLocal) ?? 0) + change;
    if (!halves.has(linkLocal)) this.newNextHops.add(nextHop);
    if (sets > 0) halves.set(linkLocal, sets);
    else halves.delete(linkLocal);
    if (halves.size > 0) return use;
    this.nextHops.delete(nextHop);
    this.newNextHops.delete(nextHop);
    return undefined;
  }
}

function keyOf(set: Attributes): string {
  const { localPref, asPathLength, origin, med, neighbourAs, originatorId, clusterListLength, nextHop } = set;
  const marks = `${set.hasBlackholeCommunity ? "c" : ""}${set.fault ? "f" : ""}${set.blackhole?.sentLocalPref ?? ""}`;
  return `${localPref} ${asPathLength} ${origin} ${med} ${neighbourAs} ${originatorId} ${clusterListLength} ${marks} ${set.linkLocal ?? ""} ${nextHop}`;
}
