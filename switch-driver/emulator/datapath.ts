import { isDeepStrictEqual } from "node:util";
import type { Change } from "../difference.js";
import type { Action, Instruction } from "../openflow/actions.js";
import { ALL_TABLES, PORT } from "../openflow/constants.js";
import type { ErrorName } from "../openflow/errors.js";
import { chainedTo, type Flow, type FlowMod, type Group } from "../openflow/flows.js";
import { type IpPrefix, type Match, maskWord, TAGGED } from "../openflow/match.js";
import { actionsOf } from "../openflow/table-features.js";

export type Fault = ErrorName;

/** The flows of one table and priority that differ only in a destination prefix of one length. */
interface Shelf {
  readonly table: number;
  readonly priority: number;
  readonly match: Match;
  readonly family: 4 | 6;
  readonly length: number;
  readonly effects: Map<number | string, Effect>;
}

type Effect = Pick<Flow, "cookie" | "instructions">;

/** What a packet looks like to the tables. Its destination is a prefix of full length. */
export interface Packet extends Omit<Match, "others" | "mplsLabel"> {
  /** Innermost first. */
  readonly labels?: readonly number[];
}

/** A prefix of up to this length fits in a number, with its second word as the fraction. */
const LONGEST_NUMERIC = 52;

function keyOf({ w0, w1, w2, w3 }: IpPrefix, length: number): number | string {
  if (length <= 32) return w0 & maskWord(length);
  if (length <= LONGEST_NUMERIC) return w0 + ((w1 & maskWord(length - 32)) >>> 0) / 2 ** 32;
  return `${w0 & maskWord(length)} ${w1 & maskWord(length - 32)} ${w2 & maskWord(length - 64)} ${w3 & maskWord(length - 96)}`;
}

/** The tables of an emulated switch, stored compactly enough for tens of millions of flows. */
export class Datapath {
  readonly groups = new Map<number, Group>();
  /** The most flows that there have ever been. */
  peak = 0;
  size = 0;
  private readonly counts = new Array<number>(256).fill(0);
  private readonly shelves = new Map<number | string, Shelf>();
  private readonly effects = new WeakMap<readonly Instruction[], Effect>();

  constructor(
    /** The most flows in any one table, and in all together. */
    public tableSize = Infinity,
    public totalSize = Infinity,
    /** By table, in place of `tableSize`. */
    private readonly sizes: Readonly<Record<number, number>> = {},
  ) {}

  count(table: number): number {
    return this.counts[table];
  }

  /** Carries out a change. Given a list, it adds what would undo the change to it. */
  apply(change: Change, undo?: (() => void)[]): Fault | undefined {
    if (change.type === "flowMod") return this.applyFlow(change, undo);
    const { command, group } = change;
    if (command === "add" && this.groups.has(group.id)) return "groupExists";
    if (command === "modify" && !this.groups.has(group.id)) return "unknownGroup";
    if (command !== "delete" && chainedTo(group).some((id) => !this.groups.has(id))) return "badOutGroup";
    if (command !== "delete") this.groups.set(group.id, group);
    else if (this.groups.delete(group.id)) {
      const uses = (flow: Flow): boolean =>
        actionsOf(flow).some((action) => action.type === "group" && action.id === group.id);
      for (const flow of [...this.flows()].filter(uses)) this.applyFlow({ command: "deleteStrict", flow });
    }
    return undefined;
  }

  clear(): void {
    this.shelves.clear();
    this.groups.clear();
    this.counts.fill(0);
    this.size = 0;
  }

  *flows(only = ALL_TABLES): Generator<Flow> {
    for (const { table, priority, match, family, length, effects } of this.shelves.values()) {
      if (only !== ALL_TABLES && table !== only) continue;
      for (const [key, effect] of effects) {
        const [w0, w1, w2 = 0, w3 = 0] =
          typeof key === "number" ? [Math.floor(key), (key * 2 ** 32) | 0] : key.split(" ").map(Number);
        yield {
          table,
          priority,
          ...effect,
          match: length === 0 ? match : { ...match, ipDst: { family, length, w0, w1, w2, w3 } },
        };
      }
    }
  }

  /** Where a packet leaves and how it looks then; nothing if it is dropped. TTLs are not modelled. */
  forward(arriving: Packet, isPortUp: (port: number) => boolean): { port: number; packet: Packet } | undefined {
    let packet = arriving;
    const run = (actions: readonly Action[]): number | undefined => {
      for (const action of actions) {
        const labels = packet.labels ?? [];
        if (action.type === "output" && action.port === PORT.ingress) return arriving.inPort;
        if (action.type === "output") return action.port === packet.inPort ? PORT.any : action.port;
        if (action.type === "popVlan") packet = { ...packet, vlanId: 0 };
        if (action.type === "pushMpls") packet = { ...packet, ethType: action.ethType, labels: [...labels, 0] };
        if (action.type === "popMpls") packet = { ...packet, ethType: action.ethType, labels: labels.slice(0, -1) };
        if (action.type === "setField") {
          const { mplsLabel, others: _, ...fields } = action.field;
          packet = { ...packet, ...fields, labels: mplsLabel === undefined ? labels : labels.with(-1, mplsLabel) };
        }
        if (action.type === "group") {
          const buckets = this.groups.get(action.id)?.buckets ?? [];
          return run(buckets.find(({ watchPort }) => watchPort === PORT.any || isPortUp(watchPort))?.actions ?? []);
        }
      }
      return undefined;
    };
    for (let table: number | undefined = 0; table !== undefined; ) {
      const instructions: readonly Instruction[] = this.lookUp(table, packet)?.instructions ?? [];
      const port = run(actionsOf({ instructions }));
      if (port !== undefined) return port === PORT.any ? undefined : { port, packet };
      table = instructions.find((instruction) => instruction.type === "goto")?.table;
    }
    return undefined;
  }

  private lookUp(table: number, packet: Packet): Effect | undefined {
    const others = packet.vlanId ? TAGGED.others : undefined;
    const fields: Record<string, unknown> = { vlanId: 0, ...packet, mplsLabel: packet.labels?.at(-1), others };
    const isMet = ([name, value]: [string, unknown]): boolean =>
      value === undefined ||
      fields[name] === value ||
      (typeof value === "object" && isDeepStrictEqual(fields[name], value));
    let best: { priority: number; effect: Effect } | undefined;
    for (const { table: own, priority, match, length, family, effects } of this.shelves.values()) {
      if (own !== table || priority <= (best?.priority ?? -1) || (length > 0 && packet.ipDst?.family !== family))
        continue;
      const effect = effects.get(length > 0 && packet.ipDst ? keyOf(packet.ipDst, length) : 0);
      if (effect && Object.entries(match).every(isMet)) best = { priority, effect };
    }
    return best?.effect;
  }

  private applyFlow({ command, flow, cookieMask = 0n }: FlowMod, undo?: (() => void)[]): Fault | undefined {
    if (command !== "add" && command !== "deleteStrict") return "flowRefused";
    const shelf = this.shelfOf(flow);
    const key = flow.match.ipDst?.length ? keyOf(flow.match.ipDst, shelf.length) : 0;
    const before = shelf.effects.get(key);
    if (command === "add") {
      const isFull =
        this.counts[flow.table] >= (this.sizes[flow.table] ?? this.tableSize) || this.size >= this.totalSize;
      if (!before && isFull) return "tableFull";
      const isAbsent = (action: Action): boolean => action.type === "group" && !this.groups.has(action.id);
      if (flow.instructions.some((own) => own.type === "apply" && own.actions.some(isAbsent))) return "badOutGroup";
      this.store(shelf, key, this.shared(flow));
    } else if (before && ((before.cookie ^ flow.cookie) & cookieMask) === 0n) this.store(shelf, key, undefined);
    undo?.push(() => this.store(shelf, key, before));
    return undefined;
  }

  private store({ table, effects }: Shelf, key: number | string, effect: Effect | undefined): void {
    const before = effects.size;
    if (effect) effects.set(key, effect);
    else effects.delete(key);
    this.counts[table] += effects.size - before;
    this.size += effects.size - before;
    this.peak = Math.max(this.peak, this.size);
  }

  private shelfOf({ table, priority, match: whole }: Flow): Shelf {
    const { ipDst, ethType = 0 } = whole;
    const length = ipDst?.length ?? 0;
    const place = ((table * 2 ** 16 + priority) * 2 ** 16 + ethType) * 256 + length;
    const extra = Object.keys(whole).filter(
      (key) => key !== "ipDst" && key !== "ethType" && whole[key as keyof Match] !== undefined,
    );
    const name =
      extra.length === 0
        ? place
        : `${place} ${JSON.stringify(extra.sort().map((key) => [key, whole[key as keyof Match]]))}`;
    let shelf = this.shelves.get(name);
    if (!shelf) {
      const { ipDst: _, ...match } = whole;
      shelf = { table, priority, match, family: ipDst?.family ?? 4, length, effects: new Map() };
      this.shelves.set(name, shelf);
    }
    return shelf;
  }

  private shared({ cookie, instructions }: Flow): Effect {
    const known = this.effects.get(instructions);
    if (known?.cookie === cookie) return known;
    const effect = { cookie, instructions };
    this.effects.set(instructions, effect);
    return effect;
  }
}
