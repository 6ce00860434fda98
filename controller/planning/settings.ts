import { isDeepStrictEqual } from "node:util";
import { z } from "zod";
import { POLICY_NAMES } from "../engine/repair/policy.js";
import { SCHEME_NAMES } from "../fib/schemes/index.js";
import { EXIT_RULES } from "../routes/listing.js";
import { normalName } from "../support/fields.js";
import { nameSchema } from "../support/schemas.js";
import { NEXT_HOP_RULES } from "../topology/next-hops.js";

const count = z.int().min(1);
const seconds = z.number().min(0);
const none = z.literal("none");

const tableId = z.int().min(0).max(254);
const tablesSchema = z
  .strictObject({
    classifier: tableId,
    ipv4: tableId,
    ipv6: tableId,
    labels: tableId.optional(),
    tunnels: tableId.optional(),
    delivery: tableId,
  })
  .refine(({ classifier, ipv4, ipv6, labels, tunnels, delivery }) => {
    const ids = [
      classifier,
      ...new Set([ipv4, ipv6].sort((a, b) => a - b)),
      labels ?? [],
      tunnels ?? [],
      delivery,
    ].flat();
    return ids.every((id, index) => index === 0 || id > ids[index - 1]);
  }, "must rise in the order classifier, ipv4 and ipv6 (which may be the same), labels, tunnels, delivery")
  .refine(
    ({ labels, tunnels }) => labels === undefined || tunnels !== undefined,
    "has labels, which needs tunnels too",
  );

const switchSettings = z
  .object({
    capacity: z
      .union(
        [count, z.strictObject({ total: count, ipv4: count, ipv6: count }).partial(), none],
        "must be a number, none, or total, ipv4 and ipv6",
      )
      .describe("Slots in one shared table, or entries in each family's own."),
    ipv6Slots: count.max(16).describe("Shared slots that an IPv6 entry takes."),
    rate: z.union([count, none], "must be a number or none").describe("The most flow-mods in any one second."),
    settle: seconds.max(60).describe("Seconds to wait after each barrier, for hardware that answers early."),
    bundles: z.boolean().describe("Whether to use atomic bundles if the switch has them."),
    pipeline: z.enum(["full", "flat"]).describe("Flat needs one table, no groups and no MPLS."),
    tableIds: tablesSchema.describe("The id of the table for each job. Found out if not set."),
    groups: z.boolean().describe("Whether to use groups. Found out if not set."),
    mpls: z.boolean().describe("Whether to use MPLS. Found out if not set."),
    decrementTtl: z.boolean().describe("Whether to decrement TTLs. Found out if not set."),
    matchVlan: z.boolean().describe("Whether to drop frames with a VLAN tag. Found out if not set."),
    selectGroups: z.boolean().describe("Whether to share the load over equal parallel links, if the switch can."),
    answerArp: z.boolean().describe("Whether the switch itself answers known neighbours' ARP. Found out if not set."),
  })
  .partial();

/** Every setting, each optional. The config file, the command line and the API all give them in this form. */
export const settingsSchema = z
  .strictObject({
    algorithm: z.enum(SCHEME_NAMES).describe("The aggregation scheme."),
    nextHops: z.enum(NEXT_HOP_RULES).describe("Which neighbours a switch may use."),
    maxStretch: z
      .union([z.number().min(1), none], "must be a number from 1 up, or none")
      .describe("No path costs more than this times the shortest."),
    maxDetour: z
      .union([z.number().min(0), none], "must be a cost or none")
      .describe("The most that virtual aggregation may add to a path."),
    divertFirst: z.boolean().describe("Divert traffic to other exits before trying virtual aggregation."),
    lfc: z.array(nameSchema).describe("Switches that use LFC, and have first claim on its hops."),
    maxHopWeight: z.number().min(0).describe("The NS-FIB paper's D."),
    maxHops: count.describe("The NS-FIB paper's FixNum."),
    unrouted: z
      .union(
        [z.enum(["drop", "edge", "transit", "any"]), z.strictObject({ sink: nameSchema })],
        "must be drop, edge, transit, any or {sink: SWITCH}",
      )
      .describe("What becomes of addresses that no route covers."),
    exits: z
      .enum(EXIT_RULES, "must be one or nearest")
      .describe("Whether a prefix has one exit, or leaves by the nearest of equally good ones."),
    pinPopular: z.boolean().describe("Keep popular prefixes on shortest paths."),
    popularFromCounters: z.int().min(0).max(100_000).describe("How many of the busiest routes count as popular."),
    aidr: z
      .union([z.number().min(1), none], "must be a number from 1 up, or none")
      .describe("Choose exits for aggregation, within this AS-path stretch."),
    spread: z
      .union([z.int().min(0), none], "must be a seed or none")
      .describe("Spread unknown next hops over the exits, with this seed."),
    spreadExits: count.describe("The most exits to spread over."),
    policy: z.enum(POLICY_NAMES).describe("How tables follow changes."),
    slack: z.number().min(0).describe("How far a table may drift above its optimum, as a share."),
    quiet: seconds.describe("Seconds that a region must be left alone before it is tidied."),
    window: seconds.describe("Seconds for which route changes are gathered after a batch."),
    alpha: z.int().min(0).max(32).describe("For locality: the IPv4 length at which STICKs start."),
    beta: seconds.describe("For locality: seconds until a STICK is aggregated again."),
    headroom: z.number().min(0).max(0.5).describe("The share of a capacity kept free for updates."),
    protection: z
      .boolean()
      .describe("Carry a failed link's traffic round to the same neighbour, and a failed upstream's to its backup."),
    ...switchSettings.shape,
    switches: z
      .record(z.string(), z.strictObject(switchSettings.shape))
      .describe("Capacity, rate and the like for single switches, by name."),
  })
  .partial();

export type Settings = z.output<typeof settingsSchema>;

/** A stretch bound that the operator sets also rules out virtual aggregation, so it has no entry here. */
export const DEFAULT_MAX_STRETCH = 1.25;

export const DEFAULTS = {
  algorithm: "optimal",
  nextHops: "dsc",
  divertFirst: false,
  lfc: [],
  unrouted: "drop",
  exits: "one",
  pinPopular: false,
  popularFromCounters: 0,
  aidr: "none",
  spread: "none",
  spreadExits: 37,
  policy: "lazy",
  slack: 0.05,
  quiet: 60,
  window: 5,
  alpha: 15,
  beta: 60,
  headroom: 0.1,
  pipeline: "full",
  protection: true,
  capacity: "none",
  ipv6Slots: 1,
  rate: "none",
  settle: 0,
  bundles: true,
  selectGroups: true,
  switches: {},
} satisfies Settings;

export type FullSettings = Settings & Required<Pick<Settings, keyof typeof DEFAULTS>>;

export function withDefaults(settings: Settings): FullSettings {
  return { ...DEFAULTS, ...Object.fromEntries(Object.entries(settings).filter(([, value]) => value !== undefined)) };
}

/** Lays some settings over others. Those of single switches are laid over one by one, and key by key. */
export function withOverrides(settings: Settings, overrides: Settings): Settings {
  const switches = new Map<string, NonNullable<Settings["switches"]>[string]>();
  for (const [name, own] of [settings, overrides].flatMap((layer) => Object.entries(layer.switches ?? {})))
    switches.set(normalName(name), { ...switches.get(normalName(name)), ...own });
  return { ...settings, ...overrides, ...(switches.size > 0 && { switches: Object.fromEntries(switches) }) };
}

/** Fitting may depart from the default of `unrouted`, but not from the same value when it is given. */
export function isSameSettings(a: Settings, b: Settings): boolean {
  return !a.unrouted === !b.unrouted && isDeepStrictEqual(withDefaults(a), withDefaults(b));
}

export function limitOf(value: number | "none"): number {
  return value === "none" ? Infinity : value;
}
