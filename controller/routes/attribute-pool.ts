import { memo } from "../support/arrays.js";
import { type Attributes, joinHalves } from "./route.js";

/** For each next hop, how many sets have it with each link-local half, or with none. */
type NextHopCounts = Map<string, Map<string, number>>;

/** A set of next hops that lists each with every link-local half that it has, as `joinHalves` writes them. */
class NextHopSet {
  private readonly members = new Set<string>();

  constructor(private readonly counts: NextHopCounts) {}

  get size(): number {
    return this.members.size;
  }

  add(nextHop: string): void {
    this.members.add(nextHop);
  }

  delete(nextHop: string): void {
    this.members.delete(nextHop);
  }

  clear(): void {
    this.members.clear();
  }

  *[Symbol.iterator](): Generator<string> {
    for (const nextHop of this.members) yield* this.counts.get(nextHop)?.keys() ?? [];
  }
}

/** Numbers attribute sets so that equal ones are stored once, and forgets those no path uses. */
export class AttributePool {
  private readonly ids = new Map<string, number>();
  private readonly sets: Attributes[] = [];
  private readonly users: number[] = [];
  private readonly free: number[] = [];
  readonly nextHops: NextHopCounts = new Map();
  /** Those of them that have come since this was last emptied. */
  readonly newNextHops = new NextHopSet(this.nextHops);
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
        this.count(attributes, 1);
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

  private count(attributes: Attributes, change: number): void {
    const { nextHop, blackhole, fault } = attributes;
    // Nothing is sent to these next hops, so they need no adjacency.
    if (blackhole || fault) return;
    const forms = memo(this.nextHops, nextHop, () => new Map<string, number>());
    const form = joinHalves(attributes);
    const sets = (forms.get(form) ?? 0) + change;
    if (!forms.has(form)) this.newNextHops.add(nextHop);
    if (sets > 0) forms.set(form, sets);
    else forms.delete(form);
    if (forms.size > 0) return;
    this.nextHops.delete(nextHop);
    this.newNextHops.delete(nextHop);
  }
}

function keyOf(set: Attributes): string {
  const { localPref, asPathLength, origin, med, neighbourAs, originatorId, clusterListLength } = set;
  const marks = `${set.hasBlackholeCommunity ? "c" : ""}${set.fault ? "f" : ""}${set.blackhole?.sentLocalPref ?? ""}`;
  return `${localPref} ${asPathLength} ${origin} ${med} ${neighbourAs} ${originatorId} ${clusterListLength} ${marks} ${joinHalves(set)}`;
}
