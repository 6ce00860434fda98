import type { Connection } from "../../../switch-driver/connection.js";
import { WHOLE_PACKET } from "../../../switch-driver/openflow/constants.js";
import { describeError } from "../../../switch-driver/openflow/errors.js";
import type { Alarms } from "../alarms.js";

const ALL_REASONS = 0b111;

/** What every switch is told when it connects, with the name of each message and what its refusal costs. */
export const GREETINGS = [
  {
    message: { type: "setConfig", flags: 0, missSendLength: WHOLE_PACKET },
    name: "SET_CONFIG",
    cost: "so it may cut expired packets short or drop fragments; set that on the switch itself",
  },
  {
    message: { type: "setAsync", masks: [ALL_REASONS, 0, ALL_REASONS, ALL_REASONS, 0, 0] },
    name: "SET_ASYNC",
    cost: "so it may not report expired packets, and traceroute may miss it; enable invalid-TTL packet-ins on the switch itself",
  },
] as const;

export async function greet(connection: Connection, switchName: string, alarms: Alarms): Promise<void> {
  const errors = await connection.attempt(GREETINGS.map(({ message }) => message));
  for (const [index, { name, cost }] of GREETINGS.entries()) {
    const error = errors.get(index);
    alarms.set(
      "message-refused",
      `${switchName} ${name}`,
      error && `${switchName} refused ${name} (${describeError(error)}), ${cost}`,
    );
  }
}
