import { WHOLE_PACKET } from "../../../switch-driver/openflow/constants.js";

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
