import { isDeepStrictEqual } from "node:util";
import type { Change } from "../difference.js";
import type { Action, Instruction } from "../openflow/actions.js";
import { ALL_TABLES, PORT } from "../openflow/constants.js";
import type { ErrorName } from "../openflow/errors.js";
import { chainedTo, type Flow, type FlowMod, type FlowStats, type Group, instructionBytes } from "../openflow/flows.js";
import { type Match, TAGGED } from "../openflow/match.js";
import { actionsOf } from "../openflow/table-features.js";
import { ABSENT, type Address, PrefixMap } from "./prefix-map.js";

export type Fault = ErrorName;

/** The flows of one table and priority that differ only in a destination prefix of one length. */
interface Shelf {
  readonly table: number;
  readonly priority: number;
  readonly match: Match;
  readonly family: 4 | 6;
  readonly length: number;
  /** The numbers of their effects. */
  readonly effects: PrefixMap;
}

type Effect = Pick<Flow, "cookie" | "instructions">;

/** Where a flow goes, and what it does. */
interface Filing {
  readonly shelf: Shelf;
  readonly effect: number;
  readonly groups: readonly number[];
}

/** What a packet looks like to the tables. Its destination is a prefix of full length. */
export interface Packet extends Omit<Match, "others" | "mplsLabel"> {
  /** Innermost first. */
  readonly labels?: readonly number[];
}

const ANYWHERE: Address = { w0: 0, w1: 0, w2: 0, w3: 0 };
const MOST_RECENT = 256;

function groupsOf({ instructions }: Flow): number[] {
  const actions = instructions.flatMap((own) => (own.type === "apply" ? own.actions : []));
  return actions.flatMap((action) => (action.type === "group" ? action.id : []));
}

export function withoutTraffic({ table, priority, cookie, match, instructions }: Flow): FlowStats {
  return {
    table,
    seconds: 0,
    nanoseconds: 0,
    priority,
    idleTimeout: 0,
    hardTimeout: 0,
    flags: 0,
    cookie,
    packets: 0n,
    bytes: 0n,
    match,
    instructions,
  };
}

/** The tables of an emulated switch, stored compactly enough for tens of millions of flows. */
export class Datapath {
  readonly groups = new Map<number, Group>();
  /** The most flows that there have ever been. */
  peak = 0;
  size = 0;
  private readonly counts = new Array<number>(256).fill(0);
  private readonly shelves = new Map<number | string, Shelf>();
  /** Every effect that a flow has had, by its number, and those numbers by the effects' bytes. */
  private readonly effects: Effect[] = [{ cookie: 0n, instructions: [] }];
  private readonly effectNumbers = new Map<string, number>();
  /** For the flows that have lately stood for others. */
  private readonly filings = new Map<Flow, Filing>();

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

  /**
   * Carries out a change. Given a list, it adds what would undo the change to it. Given an address, it takes that in place
   * of the one in the flow's destination.
   */
  apply(change: Change, undo?: (() => void)[], address?: Address): Fault | undefined {
    if (change.type === "flowMod") return this.applyFlow(change, undo, address);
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
    this.filings.clear();
    this.groups.clear();
    this.counts.fill(0);
    this.size = 0;
  }

  *flows(only = ALL_TABLES): Generator<Flow> {
    for (const { table, priority, match, family, length, effects } of this.shelves.values()) {
      if (only !== ALL_TABLES && table !== only) continue;
      for (const [{ w0, w1, w2, w3 }, effect] of effects.entries()) {
        const { cookie, instructions } = this.effects[effect];
        const whole = length === 0 ? match : Object.assign({ ipDst: { family, length, w0, w1, w2, w3 } }, match);
        yield { table, priority, cookie, instructions, match: whole };
      }
    }
  }

  /** Where a packet leaves and how it looks then; nothing if it is dropped. TTLs are not modelled. */
  forward(arriving: Packet, isPortUp: (port: number) => boolean): { port: number; packet: Packet } | undefined {
    let packet = arriving;
    const run = (actions: readonly Action[]): number | undefined => {
      for (const action of actions) {
        const labels = packet.labels ?? [];
        // Followed by more, it only makes a copy.
        if (action.type === "output" && action.port === PORT.controller && action !== actions.at(-1)) continue;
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
      const effect = effects.get(packet.ipDst ?? ANYWHERE);
      if (effect !== ABSENT && Object.entries(match).every(isMet)) best = { priority, effect: this.effects[effect] };
    }
    return best?.effect;
  }

  private applyFlow(
    { command, flow, cookieMask = 0n }: FlowMod,
    undo?: (() => void)[],
    address?: Address,
  ): Fault | undefined {
    if (command !== "add" && command !== "deleteStrict") return "flowRefused";
    const { shelf, effect, groups } = address ? this.recentFiling(flow) : this.filingOf(flow);
    const key = address ?? flow.match.ipDst ?? ANYWHERE;
    const before = shelf.effects.get(key);
    if (command === "add") {
      const isFull =
        this.counts[flow.table] >= (this.sizes[flow.table] ?? this.tableSize) || this.size >= this.totalSize;
      if (before === ABSENT && isFull) return "tableFull";
      for (const id of groups) if (!this.groups.has(id)) return "badOutGroup";
      this.store(shelf, key, effect);
    } else if (before !== ABSENT && ((this.effects[before].cookie ^ flow.cookie) & cookieMask) === 0n)
      this.store(shelf, key, ABSENT);
    undo?.push(() => this.store(shelf, key, before));
    return undefined;
  }

  private store({ table, effects }: Shelf, key: Address, effect: number): void {
    const before = effects.size;
    effects.set(key, effect);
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
      shelf = { table, priority, match, family: ipDst?.family ?? 4, length, effects: new PrefixMap(length) };
      this.shelves.set(name, shelf);
    }
    return shelf;
  }

  private filingOf(flow: Flow): Filing {
    const { cookie, instructions } = flow;
    const name = `${cookie} ${instructionBytes(instructions).toString("latin1")}`;
    const effect = this.effectNumbers.get(name) ?? this.effects.push({ cookie, instructions }) - 1;
    this.effectNumbers.set(name, effect);
    return { shelf: this.shelfOf(flow), effect, groups: groupsOf(flow) };
  }

  private recentFiling(flow: Flow): Filing {
    let filing = this.filings.get(flow);
    if (!filing) {
      if (this.filings.size === MOST_RECENT) this.filings.clear();
      filing = this.filingOf(flow);
      this.filings.set(flow, filing);
    }
    return filing;
  }
}
