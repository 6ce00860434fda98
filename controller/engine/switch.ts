import type { Hop } from "../fib/hops.js";
import type { SwitchId } from "../topology/topology.js";
import type { Channel } from "./channel.js";
import type { SwitchEvent } from "./events.js";
import type { SwitchTable } from "./table/switch-table.js";
import type { Turn } from "./turn.js";

/** All that the engine keeps of one switch. */
export interface SwitchState {
  readonly sw: SwitchId;
  readonly table: SwitchTable;
  readonly channel: Channel;
  readonly turn: Turn;
  /** The hops whose entries are to be sent again. */
  readonly outdated: Set<Hop>;
}

/** The table may still be that of older routes or settings. */
export function holdsWholeTable({ channel, table }: SwitchState): boolean {
  return channel.isTrusted && (channel.isLoaded || (channel.wasLoaded && !table.outbox.firstTable));
}

/** Records what has happened to a switch. It is acted on in the switch's next turn. */
export function noteEvent({ sw, channel, table, outdated }: SwitchState, event: SwitchEvent, now: number): void {
  switch (event.type) {
    case "confirmed":
      channel.confirm(event.sequence, now);
      break;
    case "progress":
      channel.stalled = 0;
      break;
    case "refused":
      channel.refuse(event.cause, now);
      break;
    case "connected":
      channel.connect(now);
      break;
    case "disconnected":
      channel.disconnect(now);
      break;
    case "readBack":
      if (channel.state === "reading") channel.readBack = event;
      if (event.isRefusalMended) channel.refusal = undefined;
      break;
    case "paused":
    case "resumed":
      channel.isPaused = event.type === "paused";
      break;
    case "fixedSlots":
      table.fixedSlots = event.slots;
      break;
    case "resend":
      for (const action of event.actions) outdated.add(table.fib.hops.of(sw, action));
  }
}
