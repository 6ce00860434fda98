import { z } from "zod";
import { DEFAULT_TIMERS } from "../engine/design.js";
import { formatAddress } from "../ip/text.js";
import { settingsSchema } from "../planning/settings.js";
import { MAIN_TABLE } from "../routes/fpm/netlink.js";
import { type Endpoint, parseEndpoint } from "../support/endpoint.js";
import { LIMITS } from "../support/limits.js";
import { addressSchema, nameSchema, oneOrMore, prefixSchema } from "../support/schemas.js";
import { COST_METRICS } from "../topology/formats/options.js";

const ENDPOINT_FORM = "must be a port, or an address and a port such as 0.0.0.0:6653 or [::]:6653";
const endpointSchema = z
  .union([z.string(), z.int()], ENDPOINT_FORM)
  .transform((value, context): Endpoint => parseEndpoint(String(value)) ?? (context.addIssue(ENDPOINT_FORM) as never));

function listenOn(port: number) {
  return endpointSchema.prefault(`127.0.0.1:${port}`);
}

const file = z.string().min(1);
const timer = (fallback: number, meaning: string) =>
  z.number().positive().max(86_400).default(fallback).describe(meaning);

export const discoverSchema = z.strictObject({
  subnets: oneOrMore(prefixSchema).optional().describe("Where hosts may be. Anywhere, if it is not set."),
  maxSwitches: z.int().min(1).max(LIMITS.switches).default(512),
  maxHosts: z.int().min(1).max(LIMITS.discoveredHosts).default(4096).describe("Each address counts as one."),
  maxHostsPerPort: z.int().min(1).max(LIMITS.discoveredHosts).default(256),
  forget: timer(60, "Seconds after which a switch that has gone is forgotten."),
  trustNetwork: z.boolean().default(false).describe("Admit switches off loopback without TLS."),
});

/** Four full IPv4 and IPv6 tables are over five million paths. */
const prefixLimit = z.int().min(1).default(10_000_000).describe("The most paths that it may send.");

const minPaths = z.int().min(1).optional().describe("Its first table is not whole until it has this many paths.");

const fpmSchema = z.strictObject({
  listen: listenOn(2620),
  peers: oneOrMore(addressSchema.transform(formatAddress))
    .default([])
    .describe("The addresses from which zebras connect. Needed off loopback."),
  interfaces: z
    .record(z.string().regex(/^[^\s/]{1,15}$/), nameSchema)
    .default({})
    .describe("The exit behind each of zebra's interfaces, by index or, on this machine, by name."),
  table: z.int().min(1).max(0xffffffff).default(MAIN_TABLE).describe("The kernel table whose routes are taken."),
  kernelRoutes: z.boolean().default(false).describe("Take the routes that zebra has from its kernel too."),
  quiet: timer(180, "Seconds without growth after which the table of a restarted zebra is whole."),
  linger: z
    .number()
    .min(0)
    .max(60)
    .default(2)
    .describe("Seconds for which a burst of deletions waits, in case FRR is restarting."),
  prefixLimit,
  minPaths,
});

const etcdUrl = z
  .string()
  .regex(/^https?:\/\/([\w.-]+|\[[\da-f:.]+\]):\d{1,5}\/?$/i, "must be a URL with a port, such as http://10.0.0.1:2379")
  .transform((url) => url.replace(/\/$/, ""));

export const MEMBER_NAME_FORM = "must be up to 64 letters, digits, dots, dashes or underscores";
export const memberName = z.string().regex(/^[\w.-]{1,64}$/, MEMBER_NAME_FORM);

const clusterSchema = z.strictObject({
  etcd: oneOrMore(etcdUrl)
    .refine((urls) => urls.length > 0, "needs at least one URL")
    .describe("The client URLs of etcd's nodes."),
  name: memberName.optional().describe("This member's name. By default, the machine's."),
  prefix: z
    .string()
    .min(1)
    .default("/nsfib/")
    .transform((prefix) => prefix.replace(/\/*$/, "/"))
    .describe("What the cluster's keys start with. Clusters that share an etcd need different ones."),
  listen: endpointSchema
    .optional()
    .describe("For the other members. By default, any port of the address that reaches etcd."),
  advertise: endpointSchema.optional().describe("Where the other members reach that, if they need another address."),
  lease: z
    .int("must be a whole number of seconds")
    .min(2)
    .max(600)
    .default(2)
    .describe("Seconds of silence after which a member is given up."),
  tls: z.strictObject({ ca: file, cert: file.optional(), key: file.optional() }).optional().describe("For https URLs."),
  user: z.string().min(1).optional().describe("An etcd user that may read and write the prefix."),
  passwordFile: file.optional().describe("Holds its password. NSFIB_ETCD_PASSWORD in the environment serves too."),
  compact: z.boolean().default(true).describe("Have etcd forget old revisions. That holds for all of its keys."),
});

export const configSchema = z.strictObject({
  topology: file
    .optional()
    .describe("A topology file, or a generator such as ring:switches=8. Under discover it may be partial."),
  discover: z
    .union([z.boolean(), discoverSchema], "must be true, false or a mapping")
    .transform((value) => (value === true ? discoverSchema.parse({}) : value || undefined))
    .optional()
    .describe("Learn switches, links and hosts from the network."),
  costs: z.enum(COST_METRICS).optional().describe("What link costs come from on a map that states none."),
  routes: oneOrMore(file).default([]).describe("Route files of any supported format."),
  floatingRoutes: oneOrMore(file).default([]).describe("Route files that serve only where no other source does."),
  popular: file.optional().describe("A file of popular prefixes."),
  traffic: file.optional().describe("A file with a volume for each prefix."),
  state: z
    .union([file, z.literal(false)])
    .optional()
    .describe("The folder for what must survive a restart, or false to keep nothing."),
  cluster: clusterSchema.optional().describe("Share the network with other controllers, through etcd."),
  log: z.enum(["debug", "info", "warn", "error", "silent"]).default("info"),
  mtu: z.int().min(576).max(9216).default(1500).describe("The largest packet that enters the network."),
  ...settingsSchema.shape,
  openflow: z
    .strictObject({
      listen: listenOn(6653),
      tls: z
        .strictObject({ cert: file, key: file, ca: file })
        .optional()
        .describe("Switches must show a certificate signed by ca."),
      packetInRate: z.int().min(1).default(200).describe("Packets a second that one port may send to the controller."),
    })
    .prefault({}),
  api: z
    .strictObject({
      listen: listenOn(8080),
      tokenFile: file.optional().describe("Holds the bearer token. NSFIB_TOKEN in the environment serves too."),
      tls: z.strictObject({ cert: file, key: file }).optional(),
      hosts: z
        .array(z.string())
        .default([])
        .describe("The names, besides IP addresses and localhost, by which the API is called."),
      requestRate: z.int().min(1).default(1000).describe("Requests a second from one address."),
    })
    .prefault({}),
  bgp: z
    .strictObject({
      as: z.int().min(1).max(0xffffffff),
      routerId: addressSchema.refine(
        ({ family, w0 }) => family === 4 && w0 !== 0,
        "must be an IPv4 address other than 0.0.0.0",
      ),
      listen: listenOn(1179),
      holdTime: z
        .int()
        .min(0)
        .max(0xffff)
        .refine((value) => value === 0 || value > 2, "must be 0, or 3 or more")
        .default(90),
      blackholeCommunity: z.boolean().default(false).describe("Drop what is routed with 65535:666 (RFC 7999)."),
      discardNextHops: oneOrMore(prefixSchema).default([]).describe("Drop what is routed to these next hops."),
      peers: z.array(
        z.strictObject({
          address: addressSchema.transform(formatAddress),
          connect: z
            .int()
            .min(1)
            .max(0xffff)
            .optional()
            .describe("The peer's port, to call it as well as wait for it."),
          prefixLimit,
          minPaths,
        }),
      ),
    })
    .optional(),
  fpm: z
    .union([z.boolean(), fpmSchema], "must be true, false or a mapping")
    .transform((value) => (value === true ? fpmSchema.parse({}) : value || undefined))
    .optional()
    .describe("Take routes from FRR's zebra."),
  sflow: z
    .strictObject({
      listen: listenOn(6343),
      agents: oneOrMore(addressSchema.transform(formatAddress))
        .default([])
        .describe("The addresses from which samples are taken. Needed off loopback."),
      interval: timer(60, "Seconds between two looks at the traffic. It is averaged with a half-life of five."),
    })
    .optional(),
  timers: z
    .strictObject({
      sources: timer(120, "The longest wait at start for BGP and FPM peers to send their tables."),
      stale: timer(
        3600,
        "How long routes are kept for a peer that is late after a restart, or after a reload changed its settings.",
      ),
      dead: timer(15, "How long a disconnected switch is assumed to go on forwarding."),
      rollout: timer(DEFAULT_TIMERS.rollout, "How long a switch may confirm nothing before traffic is led round it."),
      probe: timer(1, "Between LLDP probes, and between ARP or ND tries."),
      neighbour: timer(10, "Between checks of an exit's neighbour."),
      damping: timer(15, "The half-life of a flapping link's penalty."),
      audit: timer(DEFAULT_TIMERS.audit, "The time in which every switch is read back once."),
      adjacency: timer(DEFAULT_TIMERS.adjacency, "How long an adjacency that no path names keeps its flows."),
      shed: timer(DEFAULT_TIMERS.shed, "How long a change that does not fit may wait for room."),
      reply: timer(30, "How long a switch may take to answer a request."),
      reachable: z
        .number()
        .positive()
        .max(3600)
        .optional()
        .describe("How long IPv6 hosts are told to trust their gateway's MAC."),
    })
    .prefault({}),
});

export type ConfigFile = z.output<typeof configSchema>;
export type ConfigInput = z.input<typeof configSchema>;
