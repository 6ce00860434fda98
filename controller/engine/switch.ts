import type { Hop } from "../fib/hops.js";
import type { SwitchId } from "../topology/topology.js";
import type { Channel } from "./channel.js";
import type { SwitchEvent } from "./events.js";
import type { SwitchTable } from "./table/switch-table.js";
import type { Turn } from "./turn.js";

/** For how many seconds a switch may owe an answer before it counts as held up. */
const PATIENCE = 2;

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
  if (!table.isOwn) return table.report?.isWhole === true;
  return channel.isTrusted && (channel.isLoaded || (channel.wasLoaded && !table.outbox.firstTable));
}

export function isAtRest({ table, channel, outdated }: SwitchState): boolean {
  if (!table.isOwn) return table.report?.isAtRest === true;
  return channel.isLoaded && channel.inFlight + table.outbox.length + table.pins.size + outdated.size === 0;
}

/** Whether some change is waiting for room on it. */
export function isStuck({ table, turn }: SwitchState): boolean {
  return table.report?.isStuck ?? turn.stuck !== undefined;
}

/** Whether it is out of touch, short of room or slow to answer, so that nothing is worth putting off for it. */
export function isHeldUp({ table, channel, turn }: SwitchState): boolean {
  if (!table.isOwn) return table.report?.isHeldUp ?? true;
  return !channel.isTrusted || turn.stuck !== undefined || channel.stalled > PATIENCE + channel.profile.settle;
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
