import { isDeepStrictEqual } from "node:util";
import { parsePrefix } from "../ip/text.js";
import type { PeerStatus } from "../routes/bgp/peer.js";
import { Speaker } from "../routes/bgp/speaker.js";
import { loadRoutes } from "../routes/files.js";
import { Rib } from "../routes/rib.js";
import type { Source } from "../routes/route.js";
import { attributesFor } from "../routes/text/values.js";
import { memo } from "../support/arrays.js";
import { seconds } from "../support/clock.js";
import { forEachOf, inSlices } from "../support/work.js";
import type { Config } from "./config.js";
import type { RouteChange, Store } from "./store.js";

export const API_SOURCE: Source = { name: "api", kind: "api", routerId: 0 };

/** Reads route files into a RIB of their own, so that a bad file changes nothing. */
export async function stageRoutes(paths: readonly string[], warn?: (message: string) => void): Promise<Rib> {
  const staged = new Rib();
  for (const path of paths) await loadRoutes(path, staged, { warn });
  return staged;
}

/** Everything that feeds the RIB of a running controller: files, the API and BGP. */
export class RouteSources {
  readonly rib = new Rib();
  speaker: Speaker | undefined;
  bgpPort: number | undefined;
  /** While this is above zero, a change of many routes is half done, and must not be taken up. */
  private writers = 0;
  private readonly fileSources = new Map<string, Source>();
  private bgp: Config["bgp"];
  private patienceEnds = Infinity;

  constructor(private readonly store: Store) {}

  /** False until every source has delivered its table, or has had its time. */
  get isComplete(): boolean {
    return (this.speaker?.isComplete ?? true) || seconds() > this.patienceEnds;
  }

  get isBeingWritten(): boolean {
    return this.writers > 0;
  }

  async restore(): Promise<void> {
    for await (const { prefix, exit } of this.store.routes())
      this.rib.announce(parsePrefix(prefix), API_SOURCE, 0, attributesFor(exit));
  }

  /** Replaces the routes that came from files. */
  setFileRoutes(staged: Rib): Promise<void> {
    const { rib, fileSources } = this;
    // A peer recorded in an MRT file is not the live peer of the same address.
    const own = (source: Source): Source =>
      memo(fileSources, source.name, () =>
        source.kind === "bgp" ? { ...source, name: `${source.name} (file)` } : source,
      );
    return this.writing(async () => {
      const epoch = rib.nextEpoch();
      await inSlices(
        forEachOf(staged.routes(), ({ prefix, paths }) => {
          for (const { source, pathId, attributes } of paths) rib.announce(prefix, own(source), pathId, attributes);
        }),
      );
      for (const { name } of fileSources.values()) await inSlices(rib.removeOlder(name, epoch));
    });
  }

  /** Stores changes, and then applies them. */
  async change(changes: readonly RouteChange[]): Promise<void> {
    const { rib } = this;
    await this.store.writeRoutes(changes);
    const apply = ({ prefix, exit }: RouteChange): void => {
      if (exit === undefined) rib.withdraw(prefix, API_SOURCE, 0);
      else rib.announce(prefix, API_SOURCE, 0, attributesFor(exit));
    };
    await this.writing(() => inSlices(forEachOf(changes, apply)));
  }

  async setBgp(
    bgp: Config["bgp"],
    patience: number,
    onPeer: (status: PeerStatus) => void,
    onStranger: (address: string) => void,
  ): Promise<void> {
    this.patienceEnds = Math.min(this.patienceEnds, seconds() + patience);
    if (!isDeepStrictEqual({ ...bgp, peers: [] }, { ...this.bgp, peers: [] })) {
      // The old sessions end only once the new port is known to be free.
      if (bgp?.listen.port === this.bgpPort) this.stop();
      const speaker =
        bgp && new Speaker({ ...bgp, routerId: bgp.routerId.w0 >>> 0, holdSeconds: bgp.holdTime }, this.rib);
      this.bgpPort = await speaker?.on("peer", onPeer).on("stranger", onStranger).listen();
      this.stop();
      this.speaker = speaker;
    }
    this.bgp = bgp;
    this.speaker?.setPeers(bgp?.peers ?? []);
  }

  stop(): void {
    this.speaker?.stop();
    this.speaker = this.bgp = undefined;
  }

  private async writing(write: () => Promise<void>): Promise<void> {
    this.writers++;
    await write().finally(() => this.writers--);
    this.rib.onChange();
  }
}
