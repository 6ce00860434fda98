import type { Engine } from "../engine/engine.js";
import type { EngineEvent, Notice } from "../engine/events.js";
import type { Work } from "../support/work.js";

/** Drives an engine on a virtual clock, with switches that confirm each batch at once. They keep to their rates. */
export class OfflineDriver {
  now = 0;
  /** By switch: all the flow-mods that it has been sent. */
  readonly sent: Float64Array;
  /** The notices so far, for the caller to take. */
  readonly notices: Notice[] = [];
  /** When a batch was last sent. */
  sentAt = -Infinity;
  /** When the engine next wants a step. */
  wakeAt = 0;
  private events: EngineEvent[] = [];

  constructor(readonly engine: Engine) {
    this.sent = new Float64Array(engine.switches.length);
  }

  notify(event: EngineEvent): void {
    this.events.push(event);
  }

  /** Steps the engine until it has nothing more to do at the present time. */
  *run(): Work {
    do {
      const events = this.events;
      this.events = [];
      const { batches, notices, wakeAt } = yield* this.engine.step(this.now, events);
      for (const { switch: sw, sequence, edits } of batches) {
        this.sent[sw] += edits.length;
        this.sentAt = this.now;
        this.events.push({ type: "confirmed", switch: sw, sequence });
      }
      for (const notice of notices) this.notices.push(notice);
      this.wakeAt = wakeAt;
    } while (this.events.length > 0 || this.wakeAt <= this.now);
  }

  /** Moves the clock to when the engine next wants a step, and runs it. */
  runNext(): Work {
    this.now = Math.max(this.now, this.wakeAt);
    return this.run();
  }
}
