import { EventEmitter } from "node:events";

export interface Alarm {
  /** The kind and the subject together identify it. */
  readonly kind: string;
  readonly subject: string;
  readonly message: string;
  readonly since: string;
}

const MOST_ALARMS = 2000;

/** The conditions that need an operator's attention now. */
export class Alarms extends EventEmitter<{ raised: [Alarm]; cleared: [Alarm] }> {
  private readonly active = new Map<string, Alarm>();

  list(): Alarm[] {
    return [...this.active.values()];
  }

  /** Raises or rewords an alarm or, without a message, clears it. */
  set(kind: string, subject: string, message: string | undefined | false): void {
    const key = `${kind} ${subject}`;
    const before = this.active.get(key);
    if (!message) {
      if (before && this.active.delete(key)) this.emit("cleared", before);
    } else if (before) this.active.set(key, { ...before, message });
    else if (this.active.size < MOST_ALARMS) {
      const alarm = { kind, subject, message, since: new Date().toISOString() };
      this.active.set(key, alarm);
      this.emit("raised", alarm);
    }
  }

  clearKinds(...kinds: string[]): void {
    for (const { kind, subject } of this.list()) if (kinds.includes(kind)) this.set(kind, subject, undefined);
  }
}
