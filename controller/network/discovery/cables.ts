import { type Attachment, byPort, isSamePort, keyOf } from "./attachment.js";
import type { Tuning } from "./settings.js";

export type Cable = readonly [Attachment, Attachment];

/** A cable that has carried no probe for so many rounds may have been moved. */
const ROUNDS_TRUSTED = 2.5;

/** The links that probes have shown. One that fails stays, as a link that is down, until its ports show another use. */
export class Cables {
  /** By each of its ends. */
  private readonly cables = new Map<string, { readonly ends: Cable; heardAt: number }>();
  /** By the end that sent: where a probe came out, while none has come back. */
  private readonly sightings = new Map<string, { readonly to: Attachment; readonly at: number }>();

  constructor(
    private readonly tuning: Tuning,
    private readonly onChange: () => void,
    stored: readonly Cable[],
  ) {
    for (const ends of stored) this.add(ends, -Infinity);
  }

  list(): Cable[] {
    return [...new Set(this.cables.values())].map(({ ends }) => ends).sort((a, b) => byPort(a[0], b[0]));
  }

  has(port: Attachment): boolean {
    return this.cables.has(keyOf(port));
  }

  isAlive(port: Attachment, now: number): boolean {
    return this.isRecent(this.cables.get(keyOf(port))?.heardAt, now);
  }

  /**
   * A cable is `sighted` by the first probe, and `new` once one has come back. It is `unusable` if none does, or if one of
   * its ports has another cable that still works, as on a hub.
   */
  heard(from: Attachment, to: Attachment, now: number): "known" | "sighted" | "awaited" | "new" | "unusable" {
    const known = this.cables.get(keyOf(from));
    if (known && known === this.cables.get(keyOf(to))) {
      known.heardAt = now;
      return "known";
    }
    if (this.isAlive(from, now) || this.isAlive(to, now)) return "unusable";
    if (this.sightedAt(to, from, now) === undefined) {
      const earlier = this.sightedAt(from, to, now);
      if (earlier !== undefined) return now - earlier > this.tuning.timers.probe / 2 ? "unusable" : "awaited";
      if (this.isRecent(this.sightings.get(keyOf(from))?.at, now)) return "unusable";
      this.sightings.set(keyOf(from), { to, at: now });
      return "sighted";
    }
    for (const end of [from, to]) this.remove(end);
    this.add(byPort(from, to) < 0 ? [from, to] : [to, from], now);
    this.onChange();
    return "new";
  }

  /** Whatever comes up on this port next may be something else. */
  doubt(port: Attachment): void {
    const known = this.cables.get(keyOf(port));
    this.sightings.delete(keyOf(port));
    if (known) known.heardAt = -Infinity;
  }

  remove(port: Attachment): void {
    const known = this.cables.get(keyOf(port));
    this.sightings.delete(keyOf(port));
    if (!known) return;
    for (const end of known.ends) this.cables.delete(keyOf(end));
    this.onChange();
  }

  private sightedAt(from: Attachment, to: Attachment, now: number): number | undefined {
    const sighting = this.sightings.get(keyOf(from));
    return sighting && isSamePort(sighting.to, to) && this.isRecent(sighting.at, now) ? sighting.at : undefined;
  }

  private add(ends: Cable, heardAt: number): void {
    const cable = { ends, heardAt };
    for (const end of ends) this.cables.set(keyOf(end), cable);
  }

  private isRecent(time: number | undefined, now: number): boolean {
    return now - (time ?? -Infinity) < ROUNDS_TRUSTED * this.tuning.timers.probe;
  }
}
