import type { Contents } from "../../../switch-driver/difference.js";
import { type Flow, flowKey } from "../../../switch-driver/openflow/flows.js";
import type { SwitchState } from "../../engine/switch.js";
import { slotsUsed } from "../../fib/capacity.js";
import { formatAddress } from "../../ip/text.js";
import { sum } from "../../support/arrays.js";
import type { Work } from "../../support/work.js";
import type { Graph } from "../../topology/graph.js";
import type { SwitchId } from "../../topology/topology.js";
import { classifierFlows } from "../pipeline/classifier.js";
import { type Crossing, findCrossings } from "../pipeline/conduits.js";
import type { Failover } from "../pipeline/failover.js";
import {
  contentsOf,
  neededFlows,
  nextHopFlows,
  optionalFlows,
  PURPOSES,
  type Purpose,
  purposeOf,
  slotsOf,
  speakerFlows,
} from "../pipeline/fixtures.js";
import { PAYLOADS } from "../pipeline/numbering.js";
import { otherMacFlows, unknownMacFlows } from "../pipeline/other-macs.js";
import type { Pipeline, Site } from "../pipeline/pipeline.js";
import { type Detour, findDetours, type Host, type Surroundings } from "../pipeline/wiring.js";

/** What bounds a switch's fixed flows, besides its capacity. */
export interface Bounds {
  /** The flows of others, which share its slots. */
  readonly foreign: number;
  /** By table: how many of our flows it holds. */
  readonly rooms: readonly number[];
  /** These say no to what it has refused. */
  readonly takesDetours: boolean;
  takes(optional: Flow): boolean;
}

export const NO_BOUNDS: Bounds = { foreign: 0, rooms: [], takesDetours: true, takes: () => true };

interface Share {
  bounds: Bounds;
  readonly hosts: Map<string, Host>;
  /** Flows of an earlier topology or pipeline, to which entries may still send packets. */
  leftovers: readonly Flow[];
  /** The keys of its optional flows, the slots that they take, and whether more would come if there were more. */
  keys: Set<string>;
  slots: number;
  isShort: boolean;
  /** Whether its optional flows have had to make way for routes. */
  hasYielded: boolean;
  leftOut: Partial<Record<Purpose, number>>;
}

/** The sets of optional flows that a switch's tables take, beside the needed ones. */
function takenOf(wanted: readonly Flow[][], needed: readonly Flow[], { rooms, takes }: Bounds): Flow[][] {
  const left = [...rooms];
  const take = (table: number, flows: number): void => {
    left[table] = (left[table] ?? Infinity) - flows;
  };
  for (const { table } of needed) take(table, 1);
  return wanted.filter((set) => {
    const isTaken = set.length <= (left[set[0].table] ?? Infinity) && set.every(takes);
    if (isTaken) take(set[0].table, set.length);
    return isTaken;
  });
}

function firstWithin(sets: readonly Flow[][], slots: number, ipv6Slots: number): Flow[][] {
  let left = slots;
  return sets.filter((set) => {
    left -= slotsOf(set, ipv6Slots);
    return left >= 0;
  });
}

function isSameHost(a: Host | undefined, b: Host | undefined): boolean {
  return a?.mac === b?.mac && a?.exit === b?.exit && a?.port === b?.port && a?.usesOtherMacs === b?.usesOtherMacs;
}

/** Works out each switch's fixed flows and groups as things stand, and the slots that they take. */
export class FixturePlanner {
  /** By switch: the detours that start at it, pass through it or end at it, and how many more it has no room for. */
  detours: readonly (readonly Detour[])[] = [];
  failover: Failover | undefined;
  private crossings: readonly Crossing[] = [];
  private crowdedOut: readonly number[] = [];
  private readonly shares: Share[];

  constructor(
    private readonly pipeline: Pipeline,
    private readonly switches: readonly SwitchState[],
    private readonly surroundings: Surroundings,
  ) {
    this.shares = switches.map(() => ({
      bounds: NO_BOUNDS,
      hosts: new Map(),
      leftovers: [],
      keys: new Set(),
      slots: 0,
      isShort: false,
      hasYielded: false,
      leftOut: {},
    }));
  }

  setBounds(sw: SwitchId, bounds: Bounds): void {
    this.shares[sw].bounds = bounds;
  }

  /** Whether a table of fixed flows may be too small for old and new ones together. */
  hasSmallTables(sw: SwitchId): boolean {
    const { classifier, delivery } = this.pipeline.abilities[sw].tables;
    return [0, classifier, delivery].some((table) => this.shares[sw].bounds.rooms[table] < Infinity);
  }

  /** The optional flows that a switch does without. */
  leftOut(sw: SwitchId): Partial<Record<Purpose, number>> {
    const { leftOut } = this.shares[sw];
    return { ...leftOut, detours: (leftOut.detours ?? 0) + PAYLOADS.length * (this.crowdedOut[sw] ?? 0) };
  }

  /** How many detours a switch can pass on or end. */
  roomForDetours(sw: SwitchId): number {
    const site = this.siteOf(sw);
    const { rooms, takesDetours } = this.shares[sw].bounds;
    const room = rooms[site.abilities.tables.classifier] ?? Infinity;
    if (!takesDetours || room === Infinity) return takesDetours ? Infinity : 0;
    const own = this.pipeline.outlets.exitsOf(sw).map((exit) => this.pipeline.topology.exits[exit]);
    const flows = [...classifierFlows(site), ...unknownMacFlows(site), ...otherMacFlows(site), ...speakerFlows(site)];
    const answers = sum(own.map(({ neighbours }) => neighbours.filter(({ family }) => family === 4).length));
    return Math.max(0, Math.floor((room - flows.length - answers) / PAYLOADS.length));
  }

  /** Each takes up to three slots, two of them in the delivery table. Half of a shared capacity stays for routes. */
  roomForAdjacencies(sw: SwitchId): number {
    const inDelivery = this.shares[sw].bounds.rooms[this.pipeline.abilities[sw].tables.delivery] ?? Infinity;
    return Math.floor(Math.min(this.switches[sw].table.capacity.total, inDelivery) / 6);
  }

  /** Finds the speakers' conduits, and then the detours that there is room for beside them. */
  *findDetours(graph: Graph): Work {
    const { topology, wires, protection } = this.pipeline;
    const crossings: Crossing[] = [];
    for (const crossing of findCrossings(topology, wires, this.surroundings.linkCost))
      yield void crossings.push(crossing);
    this.crossings = crossings;
    if (!protection) return;
    const rooms = this.switches.map(({ sw }) => this.roomForDetours(sw));
    const { touching, crowdedOut } = yield* findDetours(wires, graph.mpls, this.surroundings.linkCost, rooms);
    [this.detours, this.crowdedOut] = [touching, crowdedOut];
  }

  /** Takes up changes among a switch's hosts for as long as `mayTake` says so. Returns whether that was all of them. */
  takeHosts(sw: SwitchId, mayTake: () => boolean = () => true): boolean {
    const taken = this.shares[sw].hosts;
    const present = new Map(this.surroundings.hostsAt(sw).map((host) => [formatAddress(host.address), host]));
    for (const address of new Set([...taken.keys(), ...present.keys()])) {
      const host = present.get(address);
      if (isSameHost(host, taken.get(address))) continue;
      if (!mayTake()) return false;
      // One that keeps changing goes to the back.
      taken.delete(address);
      if (host) taken.set(address, host);
    }
    return true;
  }

  /** Whether a switch lacks some optional flows, and has more room than when they were left out. */
  hasRoomForMore(sw: SwitchId): boolean {
    const { table } = this.switches[sw];
    const largest = Math.max(PAYLOADS.length, 2 * table.capacity.ipv6Slots);
    return this.shares[sw].isShort && !this.isWanting(sw) && this.roomToGrow(sw, table.fixedSlots) >= largest;
  }

  /** Whether a switch's routes lack room that its optional flows hold. */
  mustYield(sw: SwitchId): boolean {
    return this.shares[sw].slots > 0 && this.isWanting(sw);
  }

  /** Optional flows that were planned but are not in the switch hold no slots yet, and must wait for room like new ones. */
  noteInstalled(sw: SwitchId, flows: readonly Flow[]): void {
    const site = this.siteOf(sw);
    const wanted = new Set(neededFlows(site).map(flowKey));
    const isLeftover = (flow: Flow): boolean =>
      flow.table === site.abilities.tables.delivery &&
      flow.table !== site.abilities.tables.classifier &&
      flow.match.ethDst !== undefined &&
      !purposeOf(flow) &&
      !wanted.has(flowKey(flow));
    const share = this.shares[sw];
    share.leftovers = flows.filter(isLeftover);
    const optional = [...share.leftovers, ...flows.filter(purposeOf)];
    share.keys = new Set(optional.map(flowKey));
    share.slots = slotsOf(optional, this.switches[sw].table.capacity.ipv6Slots);
  }

  /** Call it when the switch has followed every change. Returns whether it had any. */
  dropLeftovers(sw: SwitchId): boolean {
    const { length } = this.shares[sw].leftovers;
    this.shares[sw].leftovers = [];
    return length > 0;
  }

  /** Routes come first: a link without its detour waits for reconvergence, and a host is reached through the controller. */
  plan(sw: SwitchId): { contents: Contents; slots: number } {
    const [site, share] = [this.siteOf(sw), this.shares[sw]];
    const { table, channel } = this.switches[sw];
    const { ipv6Slots } = table.capacity;
    const slotsIn = (sets: readonly Flow[][]): number => slotsOf(sets.flat(), ipv6Slots);
    const needed = neededFlows(site);
    const neededSlots = slotsIn([needed]) + share.bounds.foreign;
    const wanted = [...share.leftovers.map((flow) => [flow]), ...optionalFlows(site, [...share.hosts.values()])];
    const taken = takenOf(wanted, needed, share.bounds);

    const isWanting = this.isWanting(sw);
    share.hasYielded ||= isWanting;
    // They keep the slots that they have for as long as no route wants them.
    const kept = Math.min(this.room(sw, neededSlots), share.slots);
    const toGrow = this.roomToGrow(sw, neededSlots);
    const fitting = firstWithin(taken, isWanting ? 0 : Math.max(kept, toGrow), ipv6Slots);
    // Edits that have not been confirmed may be deletes, whose slots are not free yet.
    const unsent = table.outbox.ahead.length + table.outbox.rest.length + channel.inFlight;
    const isNew = ([flow]: readonly Flow[]): boolean => !share.keys.has(flowKey(flow));
    const old = fitting.filter((set) => !isNew(set));
    const free = Math.max(kept, toGrow - unsent * ipv6Slots) - slotsIn(old);
    const chosen = new Set([...old, ...firstWithin(fitting.filter(isNew), free, ipv6Slots)]);

    const optional = [...chosen].flat();
    const leftOut = wanted.filter((set) => !chosen.has(set)).flat();
    share.keys = new Set(optional.map(flowKey));
    share.slots = slotsIn([optional]);
    share.isShort = chosen.size < taken.length;
    share.leftOut = Object.fromEntries(
      PURPOSES.map((own) => [own, leftOut.filter((flow) => purposeOf(flow) === own).length]),
    );
    return {
      contents: contentsOf([...needed, ...optional]),
      slots: neededSlots + share.slots,
    };
  }

  /** The same flows and so the same slots, with the present MACs and ports. */
  withNewNextHops(sw: SwitchId, { flows }: Contents): Contents {
    const fresh = new Map(nextHopFlows(this.siteOf(sw)).map((flow) => [flowKey(flow), flow]));
    return contentsOf([...flows].map(([key, flow]) => fresh.get(key) ?? flow));
  }

  private siteOf(sw: SwitchId): Site {
    const { pipeline, surroundings, crossings, failover } = this;
    const abilities = pipeline.abilities[sw];
    return {
      pipeline,
      sw,
      abilities,
      surroundings,
      crossings,
      failover,
      detours: abilities.mpls ? (this.detours[sw] ?? []) : [],
    };
  }

  private isWanting(sw: SwitchId): boolean {
    const { table, turn } = this.switches[sw];
    const { total } = table.capacity;
    // It may instead be a family's own table that is full, or an entry that was refused.
    const isFull = this.shares[sw].hasYielded || this.room(sw, table.fixedSlots) <= table.headroom * total;
    return (turn.stuck !== undefined || table.drops > 0) && total < Infinity && isFull;
  }

  /** Flows that have made way once leave a margin when they return, or each new route would drive them out again. */
  private roomToGrow(sw: SwitchId, fixedSlots: number): number {
    const { capacity, headroom } = this.switches[sw].table;
    return this.room(sw, fixedSlots) - (this.shares[sw].hasYielded ? Math.ceil((capacity.total * headroom) / 2) : 0);
  }

  /** The shared slots that are free beside some fixed ones, less one entry that the table needs for its changes. */
  private room(sw: SwitchId, fixedSlots: number): number {
    const table = this.switches[sw].table;
    const { capacity } = table;
    return capacity.total - (slotsUsed(capacity, table.usage()) - table.fixedSlots + fixedSlots) - capacity.ipv6Slots;
  }
}
