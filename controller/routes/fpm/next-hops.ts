import { isDeepStrictEqual } from "node:util";
import { isLinkLocal } from "../../ip/prefix.js";
import { formatAddress } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";
import { InputError } from "../../support/errors.js";
import { hashText } from "../../support/random.js";
import { type Attributes, BLACKHOLE, plainAttributes } from "../route.js";
import type { Interfaces } from "./interfaces.js";
import type { NextHop, NextHopObject, Via } from "./netlink.js";

/** A group counts once, and once more for each member. */
const MOST_OBJECTS = 1_000_000;
const MOST_CACHED = 65_536;
/** What zebra puts for an IPv6 gateway of an IPv4 route, when it has no next-hop object to put that in. */
const UNNUMBERED = "169.254.0.1";

/** The equally good paths of a route. Routes with the same next hops mostly share one of these. */
export interface Multipath {
  /** By path id, which comes from the next hop alone: neither order nor history has a say in which is chosen. */
  readonly paths: ReadonlyMap<number, Attributes>;
  /** Equal for equal paths. */
  readonly key: string;
  /** Whether some of its next-hop objects are missing. */
  readonly isPartial: boolean;
  /** What it was made from, for routes to share. */
  readonly nextHops: readonly NextHop[];
}

function weightOf(object: NextHopObject | undefined): number {
  return object ? 1 + (Array.isArray(object) ? object.length : 0) : 0;
}

function unusable(nextHop: string, fault: string): Attributes {
  return { ...plainAttributes(nextHop), fault };
}

function multipathOf(nextHops: readonly NextHop[], all: readonly Attributes[], isPartial = false): Multipath {
  const distinct = new Map(all.map((attributes) => [attributes.nextHop, attributes]));
  const paths = new Map<number, Attributes>();
  for (const [nextHop, attributes] of [...distinct].sort(([a], [b]) => (a < b ? -1 : 1))) {
    let pathId = hashText(nextHop, 0) >>> 1;
    while (paths.has(pathId)) pathId++;
    paths.set(pathId, attributes);
  }
  const key = [...paths.values()].map(({ nextHop, linkLocal }) => `${nextHop} ${linkLocal}`).join();
  return { paths, key, isPartial, nextHops };
}

/** The next-hop objects of one connection, and the paths that next hops amount to. */
export class NextHops {
  /** Whether routes may have other paths than they were given, and whether they may have lost an object. */
  hasChanged = false;
  hasLost = false;
  private readonly objects = new Map<number, NextHopObject>();
  private weight = 0;
  private isAnyMissed = false;
  private readonly cache = new Map<number | string, Multipath>();
  /** The interface on which each link-local gateway has been seen. */
  private readonly seenOn = new Map<string, number | "several">();

  constructor(private readonly interfaces: Interfaces) {}

  get size(): number {
    return this.objects.size;
  }

  /** Adds, replaces or deletes an object. */
  set(id: number, object: NextHopObject | undefined): void {
    const before = this.objects.get(id);
    if (isDeepStrictEqual(before, object)) return;
    this.weight += weightOf(object) - weightOf(before);
    if (this.weight > MOST_OBJECTS)
      throw new InputError(`zebra sent over ${MOST_OBJECTS} next-hop objects and members`);
    if (object) this.objects.set(id, object);
    else this.objects.delete(id);
    if (!before && !this.isAnyMissed) return;
    this[object ? "hasChanged" : "hasLost"] = true;
    this.cache.clear();
  }

  /** To be called before every route is looked at again. */
  forgetChanges(): void {
    this.hasChanged = this.hasLost = this.isAnyMissed = false;
    this.cache.clear();
  }

  multipathOf(via: Via): Multipath {
    if (this.cache.size >= MOST_CACHED) this.cache.clear();
    if (typeof via === "number") return memo(this.cache, via, () => this.expand(via));
    const paths = via.map((nextHop) => this.attributesOf(nextHop));
    return memo(this.cache, paths.map(({ nextHop }) => nextHop).join("\n"), () => multipathOf(via, paths));
  }

  /** Whether a route leads onto a link, and not to a router or nowhere. */
  isConnected(via: Via): boolean {
    const nextHops = typeof via === "number" ? this.membersOf(via) : via;
    return nextHops.every((nextHop) => nextHop && !nextHop.gateway && !nextHop.discards);
  }

  /** As in the kernel, a group cannot be a member, and counts as missing. */
  private membersOf(id: number): (NextHop | undefined)[] {
    const object = this.objects.get(id);
    const members = Array.isArray(object) ? object.map((member) => this.objects.get(member)) : [object];
    return members.map((member) => (Array.isArray(member) ? undefined : member));
  }

  private expand(id: number): Multipath {
    const members = this.membersOf(id);
    const known = members.filter((member) => member !== undefined);
    const paths = known.map((member) => this.attributesOf(member));
    const isPartial = known.length < members.length;
    this.isAnyMissed ||= isPartial;
    if (paths.length === 0) paths.push(unusable(`object ${id}`, `zebra has sent no next hop for its object ${id}`));
    return multipathOf(known, paths, isPartial);
  }

  private attributesOf({ gateway, interfaceIndex, discards, isEncapsulated }: NextHop): Attributes {
    if (discards) return plainAttributes(BLACKHOLE);
    const address = gateway ? formatAddress(gateway) : "";
    if (isEncapsulated) return unusable(`${address} encap`, `next hop ${address} needs labels or a tunnel`);
    if (gateway && !isLinkLocal(gateway)) return plainAttributes(address);
    const exit = this.interfaces.exitOf(interfaceIndex);
    if (exit !== undefined) return plainAttributes(gateway ? `${exit}/${address}` : exit);
    if (gateway?.family === 4 && address !== UNNUMBERED) return plainAttributes(address);
    const what = gateway ? `next hop ${address} is on` : "they lead straight to";
    return {
      ...unusable(
        `${address}%${interfaceIndex}`,
        `${what} zebra's interface ${interfaceIndex}, for which fpm.interfaces names no exit${gateway ? "; or set ipv6 next-hop prefer-global" : ""}`,
      ),
      linkLocal: gateway && this.interfaces.isEmpty && this.isOnlyOn(address, interfaceIndex) ? address : undefined,
    };
  }

  /** With no mapping, a link-local address may stand for its exit, until it turns up on a second interface. */
  private isOnlyOn(address: string, interfaceIndex: number): boolean {
    if (!this.seenOn.has(address) && this.seenOn.size < MOST_CACHED) this.seenOn.set(address, interfaceIndex);
    const seen = this.seenOn.get(address);
    if (typeof seen === "number" && seen !== interfaceIndex) {
      this.seenOn.set(address, "several");
      this.hasChanged = true;
    }
    return seen === interfaceIndex;
  }
}
