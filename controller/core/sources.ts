import { setImmediate } from "node:timers/promises";
import type { SourceState } from "../engine/events.js";
import { ADOPTED_SOURCE } from "../engine/routes/adopted.js";
import type { Prefix } from "../ip/prefix.js";
import { formatPrefix, parsePrefix } from "../ip/text.js";
import type { Settings } from "../planning/settings.js";
import { Speaker } from "../routes/bgp/speaker.js";
import { loadRoutes } from "../routes/files.js";
import { FpmServer } from "../routes/fpm/server.js";
import type { LivePeer, PeerEvents, PeerStatus } from "../routes/live-peer.js";
import { Rib } from "../routes/rib.js";
import type { Source } from "../routes/route.js";
import { attributesFor } from "../routes/text/values.js";
import { memo } from "../support/arrays.js";
import { seconds } from "../support/clock.js";
import { InputError } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import { inSlices } from "../support/slices.js";
import { forEachOf, type Work } from "../support/work.js";
import type { Config } from "./config.js";
import { ExpectedTables } from "./expected-tables.js";
import { portError } from "./listeners.js";
import { exitsOf, type RouteChange, type Store } from "./store.js";

export const API_SOURCE: Source = { name: "api", kind: "api", routerId: 0 };
const FLOATING_SOURCE: Source = { name: "floating", kind: "floating", routerId: 0 };

/** Reads route files into a RIB of their own, so that a bad file changes nothing. */
export async function stageRoutes(
  routes: readonly string[],
  warn?: (message: string) => void,
  { exits }: Settings = {},
  floatingRoutes: readonly string[] = [],
): Promise<Rib> {
  const [staged, floating] = [new Rib(), new Rib()];
  for (const path of routes) await loadRoutes(path, staged, { warn, exits });
  for (const path of floatingRoutes) await loadRoutes(path, floating, { warn, exits });
  await inSlices(
    forEachOf(floating.routes(), ({ prefix, paths }) => {
      for (const [pathId, { attributes }] of paths.toSorted((a, b) => a.pathId - b.pathId).entries())
        staged.announce(prefix, FLOATING_SOURCE, pathId, attributes);
    }),
  );
  staged.repeated ??= floating.repeated;
  return staged;
}

/** Each exit is a path, whose id is its place in the list. A change replaces them all. */
function applyChange(rib: Rib, change: RouteChange): void {
  const { prefix } = change;
  const exits = exitsOf(change);
  for (const { pathId } of rib.pathsFrom(prefix, API_SOURCE))
    if (pathId >= exits.length) rib.withdraw(prefix, API_SOURCE, pathId);
  for (const [pathId, exit] of exits.entries()) rib.announce(prefix, API_SOURCE, pathId, attributesFor(exit));
}

export function applyChanges(rib: Rib, changes: readonly RouteChange[]): Work {
  return forEachOf(changes, (change) => applyChange(rib, change));
}

/** A session ends when its settings change, and `minPaths` is no reason for that. */
function forSession<Own extends { minPaths?: number }>({ minPaths: _, ...settings }: Own): Omit<Own, "minPaths"> {
  return settings;
}

export interface SourceEvents extends PeerEvents {
  /** There are changes to take from the RIB. */
  onChange(): void;
  onStranger(address: string): void;
}

/** Everything that feeds the RIB of a running controller: files, the API, BGP and FPM. */
export class RouteSources {
  readonly rib: Rib;
  readonly expected: ExpectedTables;
  private readonly speaker: Speaker;
  private readonly fpm: FpmServer;
  private readonly fileSources = new Map<string, Source>();
  /** A prefix that the files list with several exits, if there is one. */
  private repeated: Prefix | undefined;
  private startedAt = seconds();
  /** When routes were taken over from the switches, and whether the wait for the peers' first tables has ended. */
  private adoptedAt: number | undefined;
  private isStartOver = false;

  constructor({ onChange, onStatus, onFault, onStranger }: SourceEvents) {
    this.rib = new Rib(onChange);
    this.expected = new ExpectedTables(this.rib);
    this.speaker = new Speaker(this.rib).on("peer", onStatus).on("fault", onFault).on("stranger", onStranger);
    const adoptedRoutes = (): number => this.rib.pathCount(ADOPTED_SOURCE.name);
    this.fpm = new FpmServer(this.rib, { onStatus, onFault, onStranger, adoptedRoutes });
  }

  get bgpPort(): number | undefined {
    return this.speaker.port;
  }

  get fpmPort(): number | undefined {
    return this.fpm.listener.port;
  }

  statuses(): PeerStatus[] {
    return this.peers().map((peer) => peer.status());
  }

  /**
   * Which peers are awaited or late. All are awaited until each has sent its table, for `timers.sources`. One is late
   * for `timers.stale` after routes were adopted, and past that for as long as it is still sending.
   */
  state(timers: Config["timers"], isLive: boolean, hasAdopted: boolean): SourceState {
    const now = seconds();
    const peers = this.peers();
    if (hasAdopted) this.adoptedAt ??= now;
    const hasTime = now < (this.adoptedAt ?? now) + timers.stale;
    const short = this.expected.review(now);
    const isShort = ({ name }: LivePeer): boolean => short.some((own) => own.name === name);
    const late = peers.filter((peer) => (!peer.isWhole || isShort(peer)) && (hasTime || peer.isSending));
    this.isStartOver ||= isLive && (!hasAdopted || late.length === 0);
    if (this.isStartOver) return { awaited: [], late: [] };
    const isOwed = (peer: LivePeer): boolean => hasAdopted || !peer.isComplete || isShort(peer);
    const isAwaited = now < this.startedAt + timers.sources && late.some(isOwed);
    const [awaited, named] = [isAwaited ? peers : [], late].map((own) => own.map(({ name }) => name));
    return { awaited, late: named };
  }

  /** For a follower of a network that runs. If it is elected, a peer that it lacks then is late, but nothing waits for it. */
  noteFollowing(): void {
    [this.startedAt, this.adoptedAt, this.isStartOver] = [-Infinity, undefined, false];
    this.doubtLostPeers();
  }

  /** A session that only a follower has lost says nothing of the peer's routes, so the peer owes it a whole table again. */
  doubtLostPeers(): void {
    for (const peer of this.speaker.peers())
      if (peer.status().state !== "established") peer.isComplete = peer.isWhole = false;
  }

  async restore(store: Store): Promise<void> {
    for await (const route of store.routes()) applyChange(this.rib, { ...route, prefix: parsePrefix(route.prefix) });
  }

  /** Throws unless staged routes can be taken up whole. */
  async checkRoom(staged: Rib): Promise<void> {
    const { rib } = this;
    let prefixes = rib.prefixes;
    if (prefixes + staged.prefixes <= LIMITS.prefixes) return;
    await inSlices(
      forEachOf(staged.routes(), ({ prefix }) => {
        if (rib.pathsOf(prefix).length === 0) prefixes++;
      }),
    );
    if (prefixes > LIMITS.prefixes) throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
  }

  /** Throws if the files in use could not be read again under some settings, as a restart would have to. */
  checkFiles({ exits }: Settings): void {
    if (this.repeated && exits !== "nearest")
      throw new InputError(
        `exits: must stay nearest while the route files give ${formatPrefix(this.repeated)} several exits`,
      );
  }

  /** Replaces the routes that came from files. */
  setFileRoutes(staged: Rib): Promise<void> {
    const { rib, fileSources } = this;
    this.repeated = staged.repeated;
    // A peer recorded in an MRT file is not the live peer of the same address.
    const own = (source: Source): Source =>
      memo(fileSources, source.name, () =>
        source.kind === "bgp" ? { ...source, name: `${source.name} (file)` } : source,
      );
    function* replace(): Work {
      const epoch = rib.nextEpoch();
      yield* forEachOf(staged.routes(), ({ prefix, paths }) => {
        for (const { source, pathId, attributes } of paths) rib.announce(prefix, own(source), pathId, attributes);
      });
      for (const { name } of fileSources.values()) yield* rib.removeOlder(name, epoch);
    }
    return this.inOneBatch(replace());
  }

  /** Applies changes that have been stored. If they are `whole`, every other route given through the API goes. */
  apply(changes: readonly RouteChange[], areWhole = false): Promise<void> {
    const { rib } = this;
    function* replace(): Work {
      const epoch = rib.nextEpoch();
      yield* applyChanges(rib, changes);
      yield* rib.removeOlder(API_SOURCE.name, epoch);
    }
    return this.inOneBatch(areWhole ? replace() : applyChanges(rib, changes));
  }

  /** The routes given through the API. None may change meanwhile. */
  async apiRoutes(): Promise<RouteChange[]> {
    const routes: RouteChange[] = [];
    await inSlices(
      this.rib.forEachFrom(API_SOURCE, (prefix, paths) => {
        const [exit, ...further] = paths
          .sort((a, b) => a.pathId - b.pathId)
          .map(({ attributes }) => attributes.nextHop);
        routes.push({ prefix, exit, further });
      }),
    );
    return routes;
  }

  /** Takes up the settings of BGP and FPM, or throws and changes nothing. */
  async setPeers({ bgp, fpm, timers }: Config): Promise<void> {
    const { listener } = this.fpm;
    const before = listener.endpoint;
    if (fpm) await listener.moveTo(fpm.listen).catch((error) => Promise.reject(portError(error, "FPM")));
    const peers = bgp?.peers.map(forSession) ?? [];
    const config = bgp && { ...bgp, peers, routerId: bgp.routerId.w0 >>> 0, holdSeconds: bgp.holdTime };
    try {
      await this.speaker.configure(config, 1000 * timers.stale);
    } catch (error) {
      await listener.moveTo(before);
      throw portError(error, "BGP");
    }
    this.fpm.configure(fpm && forSession(fpm), timers.stale);
    this.expected.set([
      ...(bgp?.peers ?? []).map(({ address, minPaths }) => ({ name: address, minPaths })),
      ...this.fpm.peers().map(({ name }) => ({ name, minPaths: fpm?.minPaths })),
    ]);
  }

  stop(): void {
    this.speaker.stop();
    this.fpm.stop();
  }

  private peers(): LivePeer[] {
    return [...this.speaker.peers(), ...this.fpm.peers()];
  }

  private async inOneBatch(changes: Work): Promise<void> {
    while (this.rib.isBeingTaken) await setImmediate();
    await inSlices(this.rib.batch(changes));
  }
}
