/** What the controller shows of itself. The schemas are the API's; the dashboard and the commands use their types. */
import { z } from "zod";

const count = z.number();

const alarmView = z.object({ kind: z.string(), subject: z.string(), message: z.string(), since: z.string() });

const peerView = z.object({
  address: z.string(),
  state: z.enum(["waiting", "opening", "established", "restarting", "held down"]),
  paths: count,
  updates: count,
  malformedUpdates: count,
  isComplete: z.boolean(),
  lastError: z.string().optional(),
  fpm: z
    .object({
      stalePaths: count.describe("Those of an earlier connection that have not been sent again."),
      nextHopObjects: count,
      ignored: z.object({ otherTable: count, kernel: count, other: count }).describe("Messages, by the reason."),
    })
    .optional()
    .describe("Present if the peer is a zebra that feeds by FPM."),
});

export const switchView = z.object({
  name: z.string(),
  owner: z.string().optional().describe("In a cluster: the member that programs it."),
  dpid: z.string().describe("In hexadecimal, since it takes 64 bits."),
  state: z.enum(["down", "disconnected", "reading", "updating", "synced"]),
  drained: z.boolean(),
  entries: count,
  ipv4: count,
  ipv6: count,
  slots: count.describe("All the slots in use, fixed flows and tunnels included."),
  capacity: z.object({ total: count, ipv4: count, ipv6: count }).partial(),
  occupancy: count.optional().describe("The share in use of its tightest limit."),
  tightest: z
    .object({ limit: z.enum(["total", "ipv4", "ipv6"]), used: count, size: count })
    .optional()
    .describe("Which limit that is, and the slots or entries that count against it."),
  queue: count.describe("Flow-mods not yet sent, and changes not yet looked at."),
  rate: count.optional().describe("Its limit in flow-mods a second."),
  confirmed: count.describe("The flow-mods and group-mods that it has confirmed."),
  virtualPrefixes: count,
  shedBlocks: count.describe("The prefixes that it drops for lack of room."),
  tables: z
    .object({
      classifier: count,
      ipv4: count,
      ipv6: count,
      labels: count.optional(),
      tunnels: count.optional(),
      delivery: count,
    })
    .describe("The id of the table for each job."),
  lacks: z
    .array(z.object({ feature: z.string(), cause: z.string(), cost: z.string() }))
    .describe(
      "What it does without. The feature is the key of the setting that overrides it, isolation or optionalFlows.",
    ),
});

export const linkView = z.object({
  name: z.string(),
  from: z.string(),
  to: z.string(),
  ports: z.array(count),
  cost: count,
  reverseCost: count.optional().describe("Absent on a one-way link."),
  state: z.enum(["up", "down", "silent", "miswired", "damped"]),
  verified: z.boolean().describe("Whether a probe has crossed it."),
  drained: z.boolean(),
  failed: z.boolean().optional().describe("Only on an emulated network: whether its cable has been pulled."),
});

export const exitView = z.object({
  name: z.string(),
  kind: z.enum(["peer", "hosts"]),
  role: z.enum(["transit", "peer"]).optional(),
  switch: z.string(),
  port: count,
  vlan: count.optional(),
  fault: z.string().optional(),
  backup: z
    .object({ ipv4: z.string(), ipv6: z.string() })
    .partial()
    .optional()
    .describe("The exit that takes its traffic when it fails."),
  adjacencies: z
    .array(z.object({ address: z.string(), mac: z.string().optional(), fault: z.string().optional() }))
    .optional()
    .describe("The next hops on its link that are sent to at their own MACs."),
});

export const speakerView = exitView.pick({ name: true, switch: true, port: true, vlan: true, fault: true }).extend({
  mac: z.string().optional(),
  peerings: z.array(z.object({ exit: z.string(), local: z.string(), neighbour: z.string() })),
});

const clusterView = z.object({
  member: z.string().describe("The one that has answered."),
  leader: z.string().optional(),
  term: count.describe("It rises with each election."),
  etcd: z.boolean().describe("Whether the member that has answered can reach etcd."),
  members: z.array(
    z.object({
      name: z.string(),
      version: z.string(),
      role: z.enum(["leader", "follower", "out of touch"]),
      switches: z.array(z.string()).describe("Those that it owns."),
      entries: count,
    }),
  ),
});

export const statusView = z.object({
  startedAt: z.string(),
  notice: z.string().optional(),
  phase: z.enum(["waiting for routes", "waiting for switches", "updating", "settled"]),
  ready: z.boolean().describe("Whether every switch in service holds a whole table, and forwards by it."),
  routes: count,
  held: z.array(z.object({ reason: z.string(), routes: count })),
  entries: count,
  pending: count.describe("Changes that some switch has yet to confirm."),
  flowMods: count.describe("Made since the first tables."),
  unaggregatedFlowMods: count.describe("What plain shortest-path tables would have needed for the same batches."),
  virtualPrefixes: count,
  busiestPrefixes: count.describe("The prefixes that every switch routes for their traffic."),
  dropsAtEdge: z.boolean().describe("Whether unrouted traffic is dropped at the edge, by the settings or to fit."),
  worstDetour: count,
  bestExitShare: count.describe(
    "Of the traffic or, if none is known, of the routes. It is 1 unless a table overflows.",
  ),
  divertedShare: count.describe("What leaves by another exit for lack of room."),
  droppedShare: count.describe("What some switch drops for lack of room."),
  divertedRoutes: count,
  droppedRoutes: count,
  sflow: z
    .object({ port: count, taken: count, malformed: count, foreign: count, samples: count, otherSamples: count })
    .optional()
    .describe(
      "Datagrams by their fate, and the samples of IP packets that were entering the network and that were not.",
    ),
  discovery: z
    .object({
      hosts: count,
      islands: count.describe("The parts into which the switches fall. No traffic passes between two."),
      awaited: z
        .array(z.string())
        .describe("The switches and exits that the config names, and that have not been found."),
    })
    .optional(),
  cluster: clusterView.optional(),
  speakers: z.array(speakerView).optional(),
  exitsWithoutBackup: z
    .array(z.object({ name: z.string(), cause: z.string() }))
    .describe("When one of these fails, its traffic is lost until the tables have followed."),
  adjacencies: z.object({ all: count, usable: count }).optional(),
  packets: z.object({ handled: count, malformed: count, rateLimited: count, foreignLldp: count }),
  switches: z.array(switchView),
  peers: z.array(peerView),
  alarms: z.array(alarmView),
});

export const routeView = z.object({
  prefix: z.string(),
  exit: z.string().optional().describe("Absent if the route is held."),
  exits: z
    .array(z.string())
    .optional()
    .describe("Only under exits: nearest. All its exits, of which exit is the first."),
  divertedTo: z.string().optional().describe("The exit that it takes instead, for lack of room."),
  held: z.string().optional().describe("Why it is."),
  paths: z.array(
    z.object({
      source: z.string(),
      nextHop: z.string(),
      pathId: count,
      localPref: count,
      asPathLength: count,
      med: count,
    }),
  ),
});

export const lookupView = z.object({
  address: z.string(),
  route: routeView.optional(),
  hops: z.array(
    z.object({
      switch: z.string(),
      entry: z.string().optional().describe("Absent on a table miss, and inside a tunnel."),
      action: z.string(),
      allowed: z.array(z.string()),
      tunnelled: z.boolean(),
    }),
  ),
  outcome: z.enum(["delivered", "dropped", "loops"]),
  exit: z.string().optional(),
  searched: z.boolean().optional().describe("Present if the exit hands it to discovery, which has found no such host."),
  overflow: z
    .object({
      cause: z.enum(["tie", "path", "transit", "unrouted", "dropped"]),
      reason: z.string().describe("The same in words."),
    })
    .optional()
    .describe("Why it does not leave by its route's exit, or leaves though it has no route."),
  cost: count.optional(),
  shortestCost: count.optional(),
  stretch: count.optional(),
});

export const dryRunView = z.object({
  entriesBefore: count,
  entriesAfter: count,
  flowMods: count.describe("Until the switches have followed the change, and have been sent nothing for 10 s."),
  laterFlowMods: count.describe("For the tidying that follows once the routes have been quiet."),
  laterEntries: count.describe("After that tidying."),
  bestExitShareBefore: count,
  bestExitShare: count.describe("After that tidying, as is the share that is dropped for lack of room."),
  droppedShare: count,
  switches: z.array(
    z.object({
      name: z.string(),
      entriesBefore: count,
      entriesAfter: count,
      flowMods: count,
      overCapacity: z.boolean().describe("Whether its table does not fit in the end."),
      sheds: z.boolean().describe("Whether it drops traffic for lack of room, if only on the way there."),
    }),
  ),
});

export const verdictView = z.object({
  ok: z.boolean(),
  faults: count,
  examples: z.array(z.string()).readonly(),
  meanStretch: count,
  worstStretch: count,
  worstDetour: count,
  extraRoutable: count,
  diverted: count.describe("Address ranges that leave by another exit with a route to them, for lack of room."),
  pending: count.describe("Changes that were being rolled out, whose addresses were checked only for loops."),
});

export type SwitchView = z.output<typeof switchView>;
export type ClusterView = z.output<typeof clusterView>;
export type LinkView = z.output<typeof linkView>;
export type SpeakerView = z.output<typeof speakerView>;
export type ExitView = z.output<typeof exitView>;
export type StatusView = z.output<typeof statusView>;
export type RouteView = z.output<typeof routeView>;
export type LookupView = z.output<typeof lookupView>;
export type VerdictView = z.output<typeof verdictView>;
export type DryRunView = z.output<typeof dryRunView>;

export interface TopologyView {
  switches: { name: string; dpid: string; x: number; y: number }[];
  links: LinkView[];
  exits: ExitView[];
  speakers?: SpeakerView[];
}
