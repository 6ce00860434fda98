import type { SwitchId } from "../topology/topology.js";
import type { Channel } from "./channel.js";

/** However large the tables, an audit is followed by a rest this many times as long. */
const REST = 4;

/** Has the switches read back in turn, one at a time. A busy one is read between two batches. */
export class Auditor {
  private next: SwitchId = 0;
  private dueAt: number | undefined;
  private current: { readonly channel: Channel; readonly since: number } | undefined;

  constructor(
    private readonly channels: readonly Channel[],
    /** Seconds in which all are read once. */
    private readonly period: number,
  ) {}

  /** Returns the switch whose audit has become due, if any. */
  tick(now: number): SwitchId | undefined {
    const { channels, current } = this;
    const interval = this.period / channels.length;
    if (current?.channel.state === "reading") return undefined;
    if (current) this.dueAt = Math.max(current.since + interval, now + REST * (now - current.since));
    this.current = undefined;
    this.dueAt ??= now + interval;
    if (now < this.dueAt) return undefined;
    const sw = this.next;
    this.next = (sw + 1) % channels.length;
    this.current = { channel: channels[sw], since: now };
    if (channels[sw].state === "synced") channels[sw].readAt = now;
    return sw;
  }
}
