import type { Agent } from "./agent.js";

/** However large the tables, an audit is followed by a rest this many times as long. */
const REST = 4;

/** Has the switches read back in turn: one at a time, and none while it is busy. */
export class Auditor {
  private next = 0;
  private dueAt: number | undefined;
  private current: { readonly agent: Agent; readonly since: number } | undefined;

  constructor(
    private readonly agents: readonly Agent[],
    /** Seconds in which all are read once. */
    private readonly period: number,
  ) {}

  tick(now: number): void {
    const { agents, current } = this;
    const interval = this.period / agents.length;
    if (current?.agent.state === "reading" || current?.agent.state === "read") return;
    if (current) this.dueAt = Math.max(current.since + interval, now + REST * (now - current.since));
    this.current = undefined;
    this.dueAt ??= now + interval;
    if (now < this.dueAt) return;
    this.current = { agent: agents[this.next], since: now };
    this.current.agent.audit();
    this.next = (this.next + 1) % agents.length;
  }
}
