/**
 * Carries the rollout's rule across members. A member *claims* that its switches have confirmed all changes up to a
 * version but for some arrears, and the others move those switches' cursors in their own lanes to match.
 *
 * 1. A claim speaks of the classes as they were at its version, so it is heard only by a member that has come that far.
 * 2. A place is confirmed if the claim is no older than its span, and no arrears of the same hop graph meet that span.
 *    Its addresses then have the same class for both members, and had their latest change within both spans.
 * 3. Arrears hold up only their own hop graph, which has no ring. So members never wait for one another for good.
 *
 * A claim lists only the hop graphs whose arrears differ from those of the claim before, unless it is the first of a series.
 */
import type { Routing } from "../../fib/classes.js";
import { memo } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";
import type { Lane } from "../rollout/lane.js";
import type { Rollout } from "../rollout/rollout.js";
import type { Arrears, Claim, Owners } from "./messages.js";

const NONE: Arrears = [];

/** The same on every member for the lanes that hold one class's changes. */
export function keyOf(rollout: Rollout, lane: Lane): string {
  const { target, exits, ends, zone, treatment } = rollout.fib.classes.all[rollout.laneClassOf(lane.fec)];
  return `${target < 0 ? target : exits} ${ends} ${zone.points} ${treatment}`;
}

/** The open lanes by key. It is worked out again only when something has been entered or the hops have changed. */
class LaneIndex {
  private byKey = new Map<string, Lane[]>();
  private made: { entered: number; routing?: Routing } = { entered: -1 };

  constructor(private readonly rollout: Rollout) {}

  /** It is another map whenever the lanes have other places. A lane in it may have been closed since. */
  get current(): ReadonlyMap<string, readonly Lane[]> {
    const { rollout, made } = this;
    const { routing } = rollout.fib.classes;
    if (made.entered === rollout.entered && made.routing === routing) return this.byKey;
    this.made = { entered: rollout.entered, routing };
    this.byKey = new Map();
    for (const lane of rollout.lanes.flat()) {
      memo(this.byKey, keyOf(rollout, lane), () => []).push(lane);
      lane.spans.seal();
    }
    return this.byKey;
  }
}

export class Claims {
  private readonly index: LaneIndex;
  /** What we have said, by key, and the lanes as they were then. */
  private said: { serial: number; arrears: Map<string, Arrears>; lanes?: unknown } = { serial: 0, arrears: new Map() };
  /** By member: all that it claims, and the keys for which that is new. */
  private readonly heard = new Map<string, Claim & { arrears: Map<string, Arrears>; news: Set<string> | "all" }>();
  private followed: unknown;

  constructor(private readonly rollout: Rollout) {
    this.index = new LaneIndex(rollout);
  }

  versionOf(member: string): number | undefined {
    return this.heard.get(member)?.version;
  }

  /** Has our next claim begin a new series. */
  forgetSaid(): void {
    this.said = { serial: 0, arrears: new Map() };
  }

  forget(isGone: (member: string) => boolean): void {
    for (const member of this.heard.keys()) if (isGone(member)) this.heard.delete(member);
  }

  /** The arrears that have changed. If they are to be said, `next` must follow. */
  news(switches: readonly SwitchId[]): Map<string, Arrears> {
    const { said } = this;
    const byKey = this.index.current;
    const news = new Map<string, Arrears>();
    for (const [key, lanes] of byKey) {
      if (byKey === said.lanes && !lanes.some(({ hasProgressed }) => hasProgressed)) continue;
      const [arrears, before] = [lanes.flatMap((lane) => arrearsIn(lane, switches)), said.arrears.get(key) ?? NONE];
      if (arrears.length !== before.length || arrears.some((value, at) => value !== before[at])) news.set(key, arrears);
    }
    if (byKey !== said.lanes) for (const key of said.arrears.keys()) if (!byKey.has(key)) news.set(key, NONE);
    said.lanes = byKey;
    for (const [key, arrears] of news) said.arrears[arrears.length > 0 ? "set" : "delete"](key, arrears);
    return news;
  }

  /** The serial number of the claim that is about to be made. */
  next(): number {
    return this.said.serial++;
  }

  /** After a gap in its series, a member is not heard until it begins another. */
  hear(member: string, claim: Claim): void {
    const before = this.heard.get(member);
    this.heard.delete(member);
    if (claim.serial > 0 && claim.serial - 1 !== before?.serial) return;
    const kept = claim.serial > 0 ? before : undefined;
    const arrears = kept?.arrears ?? new Map();
    const news = kept?.version === claim.version ? kept.news : "all";
    for (const [key, own] of claim.arrears) {
      arrears[own.length > 0 ? "set" : "delete"](key, own);
      if (news !== "all") news.add(key);
    }
    this.heard.set(member, { ...claim, arrears, news });
  }

  /** Moves the cursors of the switches that each member still owns. */
  follow(owners: Owners): void {
    const byKey = this.index.current;
    for (const [member, claim] of this.heard) {
      const keys = claim.news === "all" || byKey !== this.followed ? byKey.keys() : claim.news;
      const isOwned = claim.switches.map((sw) => owners[sw]?.member === member);
      for (const key of keys)
        for (const lane of byKey.get(key) ?? []) this.followIn(lane, claim, claim.arrears.get(key) ?? NONE, isOwned);
      claim.news = new Set();
    }
    this.followed = byKey;
  }

  private followIn(lane: Lane, { version, switches }: Claim, arrears: Arrears, isOwned: readonly boolean[]): void {
    const known = lane.spans.placesUpTo(version);
    for (let index = 0; index < switches.length; index++) {
      const sw = switches[index];
      if (lane.confirmed[sw] >= known || !isOwned[index]) continue;
      const from = Math.max(lane.confirmed[sw], lane.retired);
      let place = known;
      for (let first = 0; first < arrears.length; first += switches.length + 1) {
        const since = arrears[first + 1 + index];
        if (since >= 0) place = Math.min(place, lane.spans.firstMeeting(from, since, arrears[first]));
      }
      if (place > lane.confirmed[sw]) this.rollout.confirmUpTo(lane, sw, place);
    }
  }
}

function arrearsIn(lane: Lane, switches: readonly SwitchId[]): Arrears {
  const { confirmed, retired, nodes, spans } = lane;
  lane.hasProgressed = false;
  const since = switches.map((sw) => {
    const place = Math.max(confirmed[sw], retired);
    return place < nodes.length ? spans.sinceAt(place) : -1;
  });
  return since.some((version) => version >= 0) ? [spans.until, ...since] : NONE;
}
