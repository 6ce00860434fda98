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
    const { channels } = this;
    const interval = this.period / channels.length;
    this.dueAt ??= now + interval;
    if (now < this.dueAt || this.current?.channel.state === "reading") return undefined;
    const sw = this.next;
    this.next = (sw + 1) % channels.length;
    this.dueAt = Math.max(this.dueAt + interval, now);
    if (channels[sw].state !== "synced") return undefined;
    this.current = { channel: channels[sw], since: now };
    channels[sw].readAt = now;
    return sw;
  }

  /** Call it when a switch has been read, for whatever reason. */
  noteRead(channel: Channel, now: number): void {
    if (channel !== this.current?.channel) return;
    this.dueAt = Math.max(this.dueAt ?? now, now + REST * (now - this.current.since));
    this.current = undefined;
  }
}
