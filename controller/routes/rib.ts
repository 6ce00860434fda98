import { type Family, type Prefix, withLength } from "../ip/prefix.js";
import { grown, IntList, nextSize } from "../support/arrays.js";
import { InputError } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import type { Work } from "../support/work.js";
import { AttributePool } from "./attribute-pool.js";
import { addListed, dropRepeats, type ExitRule } from "./listing.js";
import { ABSENT, PrefixIndex } from "./prefix-index.js";
import { type Attributes, isInterior, type NextHop, type Path, type RouteEvent, type Source } from "./route.js";

/** The fields of a path's record. A prefix's paths form a list that ends at record 0. */
const NEXT = 0;
const SOURCE = 1;
const PATH_ID = 2;
const ATTRIBUTES = 3;
const EPOCH = 4;
const STRIDE = 5;
const SLOTS_PER_STEP = 8192;

interface KnownSource {
  source: Source;
  readonly id: number;
  paths: number;
}

export interface Route {
  readonly slot: number;
  readonly prefix: Prefix;
  readonly paths: readonly Path[];
}

/** Every path of every prefix, and which prefixes have changed since they were last taken. */
export class Rib {
  /** How often a path that next hops resolve through has come, changed or gone. */
  interiorChanges = 0;
  /** The first prefix that a file has listed with several exits, which only `exits: nearest` allows. */
  repeated: Prefix | undefined;
  private readonly index = new PrefixIndex();
  private readonly pool = new AttributePool();
  private readonly sourcesByName = new Map<string, KnownSource>();
  private readonly sources: KnownSource[] = [];
  private firstPath = new Int32Array(1024);
  private isChanged = new Uint8Array(1024);
  private changed = new IntList();
  private records = new Int32Array(1024 * STRIDE);
  private recordEnd = STRIDE;
  private freeRecord = 0;
  private epoch = 0;
  private openBatches = 0;
  private takers = 0;

  /** `onChange` is called when a prefix changes while no change is waiting, and when a batch ends. */
  constructor(private readonly onChange: () => void = () => {}) {}

  /** While this holds, a change of many routes is half done, and must not be taken. */
  get isMidBatch(): boolean {
    return this.openBatches > 0;
  }

  /** While this holds, changes are half taken, and a batch that began now would be seen in part. */
  get isBeingTaken(): boolean {
    return this.takers > 0;
  }

  /** Makes changes that are taken all together or not at all. */
  *batch(changes: Work): Work {
    this.openBatches++;
    try {
      yield* changes;
    } finally {
      this.openBatches--;
      this.onChange();
    }
  }

  get prefixes(): number {
    return this.index.size;
  }

  get changes(): number {
    return this.changed.length;
  }

  /** Every next hop that some path has. */
  nextHops(): Iterable<string> {
    return this.pool.nextHops.keys();
  }

  get hasNewNextHops(): boolean {
    return this.pool.newNextHops.size > 0;
  }

  hasNextHop(nextHop: string): boolean {
    return this.pool.nextHops.has(nextHop);
  }

  /** Hands over the next hops that are new since the last call, or all of them after `touchAll`. */
  takeNewNextHops(): NextHop[] {
    return this.pool.takeNewNextHops();
  }

  pathCount(sourceName: string): number {
    return this.sourcesByName.get(sourceName)?.paths ?? 0;
  }

  apply(event: RouteEvent, rule: ExitRule = "one"): void {
    const { prefix, source, pathId, attributes, listed, multicast } = event;
    if (multicast) return;
    if (this.repeated && !listed) dropRepeats(this, event);
    if (attributes && listed) addListed(this, event, attributes, rule);
    else if (attributes) this.announce(prefix, source, pathId, attributes);
    else this.withdraw(prefix, source, pathId);
  }

  /** Returns the attributes that the path had before. */
  announce(prefix: Prefix, source: Source, pathId: number, attributes: Attributes): Attributes | undefined {
    const known = this.know(source);
    const slot = this.index.find(prefix) || this.addPrefix(prefix);
    const id = this.pool.acquire(attributes);
    let record = this.firstPath[slot];
    while (record !== 0 && !this.isPath(record, known, pathId)) record = this.records[record + NEXT];
    const previous = record === 0 ? -1 : this.records[record + ATTRIBUTES];
    if (record === 0) record = this.addPath(slot, known, pathId);
    this.records[record + ATTRIBUTES] = id;
    this.records[record + EPOCH] = this.epoch;
    if (previous !== id) this.markChanged(slot);
    if (previous !== id && isInterior(source)) this.interiorChanges++;
    if (previous < 0) return undefined;
    const before = this.pool.get(previous);
    this.pool.release(previous);
    return before;
  }

  withdraw(prefix: Prefix, source: Source, pathId: number): void {
    const known = this.know(source);
    this.removeWhere(this.index.find(prefix), (record) => this.isPath(record, known, pathId));
  }

  /** Starts a new epoch and returns it. Paths announced from now on belong to it. */
  nextEpoch(): number {
    return ++this.epoch;
  }

  /** Removes a source's paths that were last announced before an epoch: those of a lost session, or stale ones. */
  *removeOlder(sourceName: string, epoch: number, family?: Family): Work {
    const known = this.sourcesByName.get(sourceName);
    const isOld = (record: number): boolean =>
      this.records[record + SOURCE] === known?.id && this.records[record + EPOCH] < epoch;
    for (let slot = 1; slot < this.index.end && known?.paths; slot++) {
      if (!family || this.index.prefixAt(slot).family === family) this.removeWhere(slot, isOld);
      if (slot % SLOTS_PER_STEP === 0) yield;
    }
  }

  /** Whether a prefix has a change that has not been taken yet. */
  isChanging(prefix: Prefix): boolean {
    return this.isChanged[this.index.find(prefix)] === 1;
  }

  pathsOf(prefix: Prefix): Path[] {
    return this.pathsAt(this.index.find(prefix));
  }

  pathsFrom(prefix: Prefix, { name }: Source): Path[] {
    return this.pathsOf(prefix).filter(({ source }) => source.name === name);
  }

  /** The routes that cover an address, longest first. */
  *covering(address: Prefix): Generator<Route> {
    for (let length = address.length; length >= 0; length--) {
      const slot = this.index.find(withLength(address, length));
      if (this.firstPath[slot] !== 0) yield this.routeAt(slot);
    }
  }

  /** All routes after a slot. A route keeps its slot while it exists, so a slot can serve as a cursor. */
  *routes(after = 0): Generator<Route> {
    for (let slot = after + 1; slot < this.index.end; slot++) if (this.firstPath[slot] !== 0) yield this.routeAt(slot);
  }

  /** Calls `visit` with each prefix that a source has, and its paths there. It is quick where the source has none. */
  *forEachFrom(source: Source, visit: (prefix: Prefix, paths: Path[]) => void): Work {
    const known = this.know(source);
    for (let slot = 1; slot < this.index.end && known.paths > 0; slot++) {
      let paths: Path[] | undefined;
      for (let record = this.firstPath[slot]; record !== 0; record = this.records[record + NEXT])
        if (this.records[record + SOURCE] === known.id) paths = [...(paths ?? []), this.pathAt(record)];
      if (paths) visit(this.index.prefixAt(slot), paths);
      if (slot % SLOTS_PER_STEP === 0) yield;
    }
  }

  /** Marks every prefix as changed, for when the meaning of next hops has. Any `takeChanges` under way is void. */
  touchAll(): void {
    for (const nextHop of this.nextHops()) this.pool.newNextHops.add(nextHop);
    this.changed = new IntList();
    for (let slot = 1; slot < this.index.end; slot++) {
      if (this.firstPath[slot] !== 0) this.isChanged[slot] = 1;
      if (this.isChanged[slot]) this.changed.push(slot);
    }
  }

  /** Marks the prefixes that have a path of some kind. The test is made once for each source and set of attributes. */
  *touchWhere(isTouched: (path: Path) => boolean): Work {
    const verdicts = this.sources.map((): boolean[] => []);
    for (let slot = 1; slot < this.index.end; slot++) {
      const { records } = this;
      for (let record = this.firstPath[slot]; record !== 0; record = records[record + NEXT]) {
        // A path that has come since the start is marked already, so a verdict that is missing or stale does no harm.
        const known = verdicts[records[record + SOURCE]] ?? [];
        const id = records[record + ATTRIBUTES];
        known[id] ??= isTouched(this.pathAt(record));
        if (known[id]) this.markChanged(slot);
      }
      if (slot % SLOTS_PER_STEP === 0) yield;
    }
  }

  /** Hands over each changed prefix once, however often it changed, with the paths it has now. */
  *takeChanges(): Generator<Route> {
    const taken = this.changed;
    this.changed = new IntList();
    this.takers++;
    try {
      for (let index = 0; index < taken.length; index++) {
        const slot = taken.items[index];
        const route = this.routeAt(slot);
        this.isChanged[slot] = 0;
        if (route.paths.length === 0) this.index.remove(slot);
        yield route;
      }
    } finally {
      this.takers--;
    }
  }

  private routeAt(slot: number): Route {
    return { slot, prefix: this.index.prefixAt(slot), paths: this.pathsAt(slot) };
  }

  private pathsAt(slot: number): Path[] {
    const { records } = this;
    const paths: Path[] = [];
    for (let record = this.firstPath[slot]; record !== 0; record = records[record + NEXT])
      paths.push(this.pathAt(record));
    return paths;
  }

  private pathAt(record: number): Path {
    const { records } = this;
    return {
      source: this.sources[records[record + SOURCE]].source,
      pathId: records[record + PATH_ID] >>> 0,
      attributes: this.pool.get(records[record + ATTRIBUTES]),
    };
  }

  private know(source: Source): KnownSource {
    let known = this.sourcesByName.get(source.name);
    if (!known) {
      known = { source, id: this.sources.length, paths: 0 };
      this.sources.push(known);
      this.sourcesByName.set(source.name, known);
    }
    // A new router id may win or lose ties.
    if (known.source.routerId !== source.routerId && known.paths > 0) {
      for (let slot = 1; slot < this.index.end; slot++)
        if (this.records[this.firstPath[slot] + NEXT] !== 0) this.markChanged(slot);
    }
    known.source = source;
    return known;
  }

  private isPath(record: number, known: KnownSource, pathId: number): boolean {
    return this.records[record + SOURCE] === known.id && this.records[record + PATH_ID] === (pathId | 0);
  }

  private addPrefix(prefix: Prefix): number {
    if (this.index.size >= LIMITS.prefixes) throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
    const slot = this.index.add(prefix);
    if (slot === this.firstPath.length) {
      this.firstPath = grown(this.firstPath, nextSize(slot));
      this.isChanged = grown(this.isChanged, nextSize(slot));
    }
    return slot;
  }

  private addPath(slot: number, known: KnownSource, pathId: number): number {
    let record = this.freeRecord;
    if (record !== 0) this.freeRecord = this.records[record + NEXT];
    else {
      record = this.recordEnd;
      this.recordEnd += STRIDE;
      if (record === this.records.length) this.records = grown(this.records, nextSize(record / STRIDE) * STRIDE);
    }
    this.records[record + NEXT] = this.firstPath[slot];
    this.records[record + SOURCE] = known.id;
    this.records[record + PATH_ID] = pathId;
    this.firstPath[slot] = record;
    known.paths++;
    return record;
  }

  private removeWhere(slot: number, isDoomed: (record: number) => boolean): void {
    if (slot === ABSENT) return;
    const { records } = this;
    for (let before = 0, record = this.firstPath[slot]; record !== 0; ) {
      const next = records[record + NEXT];
      if (isDoomed(record)) {
        if (before === 0) this.firstPath[slot] = next;
        else records[before + NEXT] = next;
        const known = this.sources[records[record + SOURCE]];
        known.paths--;
        if (isInterior(known.source)) this.interiorChanges++;
        this.pool.release(records[record + ATTRIBUTES]);
        records[record + NEXT] = this.freeRecord;
        this.freeRecord = record;
        this.markChanged(slot);
      } else before = record;
      record = next;
    }
  }

  private markChanged(slot: number): void {
    if (this.isChanged[slot]) return;
    this.isChanged[slot] = 1;
    this.changed.push(slot);
    if (this.changed.length === 1) this.onChange();
  }
}
