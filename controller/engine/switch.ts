import type { Hop } from "../fib/hops.js";
import type { SwitchId } from "../topology/topology.js";
import type { Channel } from "./channel.js";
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
