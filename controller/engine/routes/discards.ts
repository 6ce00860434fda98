import type { Prefix } from "../../ip/prefix.js";
import type { Rib, Route } from "../../routes/rib.js";
import { BLACKHOLE, plainAttributes } from "../../routes/route.js";
import { ADOPTED_SOURCE } from "./adopted.js";

/**
 * The prefixes that peers have the network discard. A table cannot tell one from a route that has yet to be installed, so
 * they are kept for the next start. Without them a restart would lift every black hole inside a known route.
 */
export class Discards {
  private readonly bySlot = new Map<number, Prefix>();
  private isNews = true;

  /** `stored` are those of the engine before. */
  constructor(private readonly stored: readonly Prefix[]) {}

  note({ slot, prefix }: Route, isDiscard: boolean): void {
    if (isDiscard === (this.bySlot.size > 0 && this.bySlot.has(slot))) return;
    if (isDiscard) this.bySlot.set(slot, prefix);
    else this.bySlot.delete(slot);
    this.isNews = true;
  }

  /** Nothing if they are the same as last time. */
  takeNews(): Prefix[] | undefined {
    const news = this.isNews ? [...this.bySlot.values()] : undefined;
    this.isNews = false;
    return news;
  }

  /** Has the stored ones stand in for a late peer's. */
  adopt(rib: Rib): void {
    for (const prefix of this.stored) rib.announce(prefix, ADOPTED_SOURCE, 0, plainAttributes(BLACKHOLE));
  }
}
