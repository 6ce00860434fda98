import type { Connection } from "../../../switch-driver/connection.js";
import { GROUP_CAPABILITY, GROUP_KIND } from "../../../switch-driver/openflow/constants.js";
import { type Flow, type FlowStats, type Group, instructionBytes } from "../../../switch-driver/openflow/flows.js";
import { flowsRequest } from "../../../switch-driver/openflow/multipart.js";
import { DecodeError } from "../../../switch-driver/openflow/wire.js";
import type { TableIds } from "../../engine/abilities.js";
import type { Place } from "../../engine/events.js";
import type { Capacity } from "../../fib/capacity.js";
import { IPV6_ROOT } from "../../fib/trie.js";
import { makePrefix } from "../../ip/prefix.js";
import { IntList, memo } from "../../support/arrays.js";
import { LIMITS } from "../../support/limits.js";
import type { SwitchId } from "../../topology/topology.js";
import { isOurCookie, isOurGroup } from "./numbering.js";
import type { Effect, Pipeline, Sharing } from "./pipeline.js";

const RECORD = 7;
const MOST_UNSORTED = 16_384;
const MOST_OTHER_ITEMS = 100_000;
/** What switches report in place of a size. Open vSwitch says a million whatever it can hold. */
const NO_LIMIT = [0, 1_000_000, 0xffffffff];

export function sizeIn(maxEntries: number): number {
  return NO_LIMIT.includes(maxEntries) ? Infinity : maxEntries;
}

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
  /** Asked only of a switch that has parallel links. */
  sharing: Sharing | undefined;
  private readonly records = new IntList();
  private readonly effectNumbers = new Map<string, number>();
  /** The same by the lists of instructions, which the decoder shares among flows. */
  private readonly lately = new WeakMap<Effect["instructions"], number>();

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
    await connection.tryDump({ kind: "tableFeatures" }, ({ items }) => {
      for (const { table, maxEntries } of items) dump.maxEntries[table] = sizeIn(maxEntries);
    });
    // A switch whose groups are not used may still hold some, or may have none to list.
    await connection[pipeline.abilities[sw].groups ? "dump" : "tryDump"]({ kind: "groups" }, ({ items }) => {
      dump.groups.push(...items.filter(({ id }) => isOurGroup(id)));
      checkSize();
    });
    if (pipeline.abilities[sw].groups && [...pipeline.wires[sw].values()].some(({ length }) => length > 1))
      await connection.tryDump({ kind: "groupFeatures" }, ({ kinds, capabilities }) => {
        // One that cannot pass over a dead link would lose half the traffic until the controller has seen to it.
        if (kinds & GROUP_KIND.select && capabilities & GROUP_CAPABILITY.selectLiveness)
          dump.sharing = capabilities & GROUP_CAPABILITY.chaining ? "chained" : "alone";
      });
    await connection.dump(flowsRequest(), ({ items }) => {
      for (const flow of items) dump.add(flow, pipeline, sw);
      checkSize();
    });
    return dump;
  }

  *entries(): Generator<DumpedEntry> {
    const { items } = this.records;
    const order = this.size > MOST_UNSORTED ? this.roughlySorted() : undefined;
    for (let index = 0; index < this.size; index++) {
      const first = order ? order[index] : index * RECORD;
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
  capacity({ ipv4, ipv6 }: TableIds): Partial<Capacity> {
    const left = (table: number): number => this.maxEntries[table] - this.foreign[table];
    return ipv4 === ipv6 ? { total: this.maxEntries[ipv4] } : { ipv4: left(ipv4), ipv6: left(ipv6) };
  }

  /** Where each record starts, by its block of addresses. A switch lists flows as it likes, and the trie is slow at random. */
  private roughlySorted(): Int32Array {
    const { items, length } = this.records;
    const blockOf = (first: number): number =>
      items[first] >> 8 === IPV6_ROOT ? 0x10000 + ((items[first + 1] >>> 12) & 0xffff) : items[first + 1] >>> 16;
    const starts = new Int32Array(2 * 0x10000 + 1);
    for (let first = 0; first < length; first += RECORD) starts[blockOf(first) + 1]++;
    for (let block = 1; block < starts.length; block++) starts[block] += starts[block - 1];
    const order = new Int32Array(this.size);
    for (let first = 0; first < length; first += RECORD) order[starts[blockOf(first)]++] = first;
    return order;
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
    const number = this.numberOf(effect);
    const { length, w0, w1, w2, w3 } = place.prefix;
    const packetsPerHour = Math.min(2 ** 31 - 1, Math.ceil((3600 * Number(flow.packets)) / (flow.seconds + 1)));
    for (const value of [(place.root << 8) | length, w0, w1, w2, w3, number, packetsPerHour]) this.records.push(value);
  }

  private numberOf(effect: Effect): number {
    const known = this.lately.get(effect.instructions);
    if (known !== undefined && this.effects[known].cookie === effect.cookie) return known;
    const key = `${effect.cookie} ${instructionBytes(effect.instructions).toString("latin1")}`;
    const number = memo(this.effectNumbers, key, () => this.effects.push(effect) - 1);
    this.lately.set(effect.instructions, number);
    return number;
  }
}
