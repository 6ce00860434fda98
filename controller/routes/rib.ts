import { type Family, type Prefix, withLength } from "../ip/prefix.js";
import { grown, nextSize } from "../support/arrays.js";
import { InputError } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import type { Work } from "../support/work.js";
import { AttributePool, type NextHopUse } from "./attribute-pool.js";
import { type ChangeKinds, Changes, kindOf, LOCAL, type Update } from "./changes.js";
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
  /** How often the count of a next hop's paths has reached or left a power of two, or a default route has changed. */
  upstreamChanges = 0;
  readonly changed = new Changes();
  /** The first prefix that a file has listed with several exits, which only `exits: nearest` allows. */
  repeated: Prefix | undefined;
  private readonly index = new PrefixIndex();
  private readonly pool = new AttributePool();
  private readonly sourcesByName = new Map<string, KnownSource>();
  private readonly sources: KnownSource[] = [];
  private firstPath = new Int32Array(1024);
  private records = new Int32Array(1024 * STRIDE);
  private recordEnd = STRIDE;
  private freeRecord = 0;
  private epoch = 0;
  private openBatches = 0;
  private takers = 0;

  /** `onChange` is called for the first change of a kind to be waiting, for `upstreamChanges`, and when a batch ends. */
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

  /** Each next hop with a count of its paths. Connected, discovered, adopted and floating paths are not counted. */
  nextHopUses(): Iterable<NextHopUse> {
    return this.pool.nextHops.values();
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
    const update = record !== 0 ? "changed" : this.firstPath[slot] === 0 ? "first" : "further";
    if (record === 0) record = this.addPath(slot, known, pathId);
    this.records[record + ATTRIBUTES] = id;
    this.records[record + EPOCH] = this.epoch;
    if (previous !== id) {
      this.count(record, id, prefix, 1);
      if (previous >= 0) this.count(record, previous, prefix, -1);
      this.noteUpdate(slot, record, prefix, update);
    }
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
    return this.changed.has(this.index.find(prefix));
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

  /** The changed prefixes that have had only changes of the `held` kinds, or else the others. */
  *changedPrefixes(held: ChangeKinds, areHeld: boolean): Generator<Prefix> {
    for (const slot of this.changed.select(held, areHeld)) yield this.index.prefixAt(slot);
  }

  /** Has a prefix's change, if it has one, taken whatever kinds are held. */
  release(prefix: Prefix): void {
    const slot = this.index.find(prefix);
    if (this.changed.has(slot)) this.changed.add(slot, LOCAL);
  }

  /** Marks every prefix as changed, for when the meaning of next hops has. Any `takeChanges` under way is void. */
  touchAll(): void {
    for (const nextHop of this.nextHops()) this.pool.newNextHops.add(nextHop);
    this.changed.restart(this.index.end, (slot) => this.firstPath[slot] !== 0);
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

  /** Hands over each changed prefix once, however often it changed, with the paths it has now. Some kinds may be `held` back. */
  *takeChanges(held: ChangeKinds = 0): Generator<Route> {
    this.takers++;
    try {
      for (const slot of this.changed.take(held)) {
        const route = this.routeAt(slot);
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
    if (slot === this.firstPath.length) this.firstPath = grown(this.firstPath, nextSize(slot));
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
        const prefix = this.index.prefixAt(slot);
        this.sources[records[record + SOURCE]].paths--;
        this.count(record, records[record + ATTRIBUTES], prefix, -1);
        this.noteUpdate(slot, record, prefix, "changed");
        this.pool.release(records[record + ATTRIBUTES]);
        records[record + NEXT] = this.freeRecord;
        this.freeRecord = record;
      } else before = record;
      record = next;
    }
  }

  /** Counts a path for the next hop of a set of attributes, or no longer. */
  private count(record: number, id: number, { family, length }: Prefix, change: 1 | -1): void {
    const { kind } = this.sources[this.records[record + SOURCE]].source;
    const use =
      kind === "bgp" || kind === "fpm" || kind === "static" || kind === "api" ? this.pool.uses[id] : undefined;
    if (use) use.paths[family] += change;
    if (use) use.example ??= this.pathAt(record);
    const larger = use ? use.paths[family] + Number(change < 0) : 0;
    const isPowerOfTwo = larger > 0 && (larger & (larger - 1)) === 0;
    if (length > 0 && !isPowerOfTwo) return;
    this.upstreamChanges++;
    this.onChange();
  }

  /** A recording's plain updates stand for a router's. Files and the API write in batches. */
  private noteUpdate(slot: number, record: number, { family }: Prefix, update: Update): void {
    const { source } = this.sources[this.records[record + SOURCE]];
    const isRouters = source.kind === "bgp" || source.kind === "fpm" || source.kind === "static";
    const isLocal = !isRouters || this.isMidBatch || this.pool.get(this.records[record + ATTRIBUTES]).blackhole;
    if (isInterior(source)) this.interiorChanges++;
    this.markChanged(slot, isLocal ? LOCAL : kindOf(update, family));
  }

  private markChanged(slot: number, kind = LOCAL): void {
    if (this.changed.add(slot, kind)) this.onChange();
  }
}
