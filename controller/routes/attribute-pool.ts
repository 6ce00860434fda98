import type { Attributes } from "./route.js";

/** Numbers attribute sets so that equal ones are stored once, and forgets those no path uses. */
export class AttributePool {
  private readonly ids = new Map<string, number>();
  private readonly sets: Attributes[] = [];
  private readonly users: number[] = [];
  private readonly free: number[] = [];
  /** How many sets have each next hop. */
  readonly nextHops = new Map<string, number>();
  /** Those of them that have come since this was last emptied. */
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

  private count({ nextHop }: Attributes, change: number): void {
    const sets = (this.nextHops.get(nextHop) ?? 0) + change;
    if (sets === 0) this.newNextHops.delete(nextHop);
    else if (!this.nextHops.has(nextHop)) this.newNextHops.add(nextHop);
    if (sets > 0) this.nextHops.set(nextHop, sets);
    else this.nextHops.delete(nextHop);
  }
}

function keyOf(set: Attributes): string {
  const { localPref, asPathLength, origin, med, neighbourAs, originatorId, clusterListLength, nextHop } = set;
  return `${localPref} ${asPathLength} ${origin} ${med} ${neighbourAs} ${originatorId} ${clusterListLength} ${nextHop}`;
}
