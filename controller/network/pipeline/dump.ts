import { type Connection, Refused } from "../../../switch-driver/connection.js";
import { ALL_TABLES, ANY_GROUP, PORT } from "../../../switch-driver/openflow/constants.js";
import { type Flow, type FlowStats, type Group, instructionBytes } from "../../../switch-driver/openflow/flows.js";
import { DecodeError } from "../../../switch-driver/openflow/wire.js";
import type { Place } from "../../engine/events.js";
import type { Capacity } from "../../fib/capacity.js";
import { IPV6_ROOT } from "../../fib/trie.js";
import { makePrefix } from "../../ip/prefix.js";
import { IntList, memo } from "../../support/arrays.js";
import { LIMITS } from "../../support/limits.js";
import type { SwitchId } from "../../topology/topology.js";
import { isOurCookie, isOurGroup, TABLE } from "./numbering.js";
import type { Effect, Pipeline } from "./pipeline.js";

const RECORD = 7;
const MOST_OTHER_ITEMS = 100_000;
/** What switches report in place of a size. Open vSwitch says a million whatever it can hold. */
const NO_LIMIT = [0, 1_000_000, 0xffffffff];

export interface DumpedEntry extends Place {
  /** Its place in the dump's `effects`. */
  readonly effect: number;
  readonly packetsPerHour: number;
}

/** All that a switch holds. Entries are packed, since there may be millions. */
export class Dump {
  readonly effects: Effect[] = [];
  /** Our flows that are not entries, and our groups. */
  readonly flows: Flow[] = [];
  readonly groups: Group[] = [];
  /** By table: how many flows belong to others, and how many the switch says it can hold. */
  readonly foreign = new Array<number>(256).fill(0);
  readonly maxEntries = new Array<number>(256).fill(Infinity);
  private readonly records = new IntList();
  private readonly effectNumbers = new Map<string, number>();

  get size(): number {
    return this.records.length / RECORD;
  }

  /** Reads a switch. It resolves only with the whole of it. */
  static async read(connection: Connection, pipeline: Pipeline, sw: SwitchId): Promise<Dump> {
    const dump = new Dump();
    const checkSize = (): void => {
      if (
        dump.size > LIMITS.prefixes ||
        dump.flows.length + dump.groups.length + dump.effects.length > MOST_OTHER_ITEMS
      ) {
        throw new DecodeError("the switch reports more flows than any could hold");
      }
    };
    await connection.barrier();
    await connection
      .dump({ kind: "tableFeatures" }, ({ items }) => {
        for (const { table, maxEntries } of items)
          if (!NO_LIMIT.includes(maxEntries)) dump.maxEntries[table] = maxEntries;
      })
      .catch((error) => {
        if (!(error instanceof Refused)) throw error;
      });
    if (!pipeline.options.flat) {
      await connection.dump({ kind: "groups" }, ({ items }) => {
        dump.groups.push(...items.filter(({ id }) => isOurGroup(id)));
        checkSize();
      });
    }
    const everything = {
      table: ALL_TABLES,
      outPort: PORT.any,
      outGroup: ANY_GROUP,
      cookie: 0n,
      cookieMask: 0n,
      match: {},
    };
    await connection.dump({ kind: "flows", ...everything }, ({ items }) => {
      for (const flow of items) dump.add(flow, pipeline, sw);
      checkSize();
    });
    return dump;
  }

  *entries(): Generator<DumpedEntry> {
    for (let first = 0; first < this.records.length; first += RECORD) {
      const { items } = this.records;
      const root = items[first] >> 8;
      const prefix = makePrefix(
        root === IPV6_ROOT ? 6 : 4,
        items[first] & 255,
        items[first + 1],
        items[first + 2],
        items[first + 3],
        items[first + 4],
      );
      yield { root, prefix, effect: items[first + 5], packetsPerHour: items[first + 6] };
    }
  }

  /** The room that the switch's own account leaves us. */
  capacity(flat: boolean): Partial<Capacity> {
    const left = (table: number): number => this.maxEntries[table] - this.foreign[table];
    return flat ? { total: this.maxEntries[TABLE.classifier] } : { ipv4: left(TABLE.ipv4), ipv6: left(TABLE.ipv6) };
  }

  private add(flow: FlowStats, pipeline: Pipeline, sw: SwitchId): void {
    const { table, priority, cookie, match, instructions } = flow;
    if (!isOurCookie(cookie)) {
      this.foreign[table]++;
      return;
    }
    const place = pipeline.placeOf(sw, flow);
    // A flow that someone gave a timeout is not the one we want, whatever its actions.
    const effect = {
      cookie,
      instructions:
        flow.idleTimeout || flow.hardTimeout ? [...instructions, { type: "goto" as const, table: 0 }] : instructions,
    };
    if (!place) {
      this.flows.push({ table, priority, match, ...effect });
      return;
    }
    const key = `${cookie} ${instructionBytes(effect.instructions).toString("latin1")}`;
    const number = memo(this.effectNumbers, key, () => this.effects.push(effect) - 1);
    const { length, w0, w1, w2, w3 } = place.prefix;
    const packetsPerHour = Math.min(2 ** 31 - 1, Math.ceil((3600 * Number(flow.packets)) / (flow.seconds + 1)));
    for (const value of [(place.root << 8) | length, w0, w1, w2, w3, number, packetsPerHour]) this.records.push(value);
  }
}
