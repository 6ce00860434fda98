import { readFile } from "node:fs/promises";
import { isIP } from "node:net";
import { dirname, resolve } from "node:path";
import { createSecureContext } from "node:tls";
import { z } from "zod";
import { DEFAULT_TIMERS } from "../engine/design.js";
import { schemeNamed } from "../fib/schemes/index.js";
import type { Traffic } from "../fib/traffic.js";
import type { Prefix } from "../ip/prefix.js";
import { formatAddress } from "../ip/text.js";
import { HIGHEST_PORT } from "../network/pipeline/numbering.js";
import { designOf, SettingError } from "../planning/design.js";
import { loadPrefixes } from "../planning/inputs.js";
import { type Settings, settingsSchema } from "../planning/settings.js";
import { loadTraffic } from "../planning/traffic-file.js";
import { InputError, messageOf } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import { addressSchema, oneOrMore } from "../support/schemas.js";
import { readText } from "../support/text.js";
import { type KeyPath, parseYaml } from "../support/yaml.js";
import { equip } from "../topology/equip.js";
import { loadTopology } from "../topology/files.js";
import { COST_METRICS } from "../topology/formats/options.js";
import { isGenerated } from "../topology/generators.js";
import type { Topology } from "../topology/topology.js";

export interface Endpoint {
  readonly host: string;
  readonly port: number;
}

/** Reads `port`, `host:port` or `[ipv6]:port`. Without a host it is loopback. */
export function parseEndpoint(text: string): Endpoint | undefined {
  const [, bracketed, plain, port] = /^(?:(?:\[(.+)\]|([\w.-]+)):)?(\d{1,5})$/.exec(text) ?? [];
  return Number(port) <= 0xffff ? { host: bracketed ?? plain ?? "127.0.0.1", port: Number(port) } : undefined;
}

export function isLoopback(host: string): boolean {
  return host === "localhost" || host === "::1" || (isIP(host) === 4 && host.startsWith("127."));
}

function listenOn(port: number) {
  const form = "must be a port, or an address and a port such as 0.0.0.0:6653 or [::]:6653";
  const parse = (value: string | number, context: z.RefinementCtx): Endpoint =>
    parseEndpoint(String(value)) ?? (context.addIssue(form) as never);
  return z.union([z.string(), z.int()], form).transform(parse).prefault(`127.0.0.1:${port}`);
}

const file = z.string().min(1);
const timer = (fallback: number, meaning: string) =>
  z.number().positive().max(86_400).default(fallback).describe(meaning);

export const configSchema = z.strictObject({
  topology: file.describe("A topology file, or a generator such as ring:switches=8."),
  costs: z.enum(COST_METRICS).optional().describe("What link costs come from on a map that states none."),
  routes: oneOrMore(file).default([]).describe("Route files of any supported format."),
  popular: file.optional().describe("A file of popular prefixes."),
  traffic: file.optional().describe("A file with a volume for each prefix."),
  state: z
    .union([file, z.literal(false)])
    .optional()
    .describe("The folder for what must survive a restart, or false to keep nothing."),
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
      peers: z.array(
        z.strictObject({
          address: addressSchema.transform(formatAddress),
          connect: z
            .int()
            .min(1)
            .max(0xffff)
            .optional()
            .describe("The peer's port, to call it as well as wait for it."),
          prefixLimit: z.int().min(1).default(4_000_000).describe("The most paths that it may send."),
        }),
      ),
    })
    .optional(),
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
      sources: timer(120, "The longest wait at start for BGP peers to send their tables."),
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

type ConfigFile = z.output<typeof configSchema>;
export type ConfigInput = z.input<typeof configSchema>;

/** A checked config with all the files that it names read in, except the routes. */
export interface Config extends Pick<ConfigFile, "routes" | "log" | "mtu" | "bgp" | "sflow" | "timers"> {
  readonly topology: Topology;
  readonly popular: readonly Prefix[];
  readonly traffic: Traffic;
  readonly settings: Settings;
  readonly state: string | undefined;
  readonly openflow: Omit<ConfigFile["openflow"], "tls"> & { readonly tls?: { cert: Buffer; key: Buffer; ca: Buffer } };
  readonly api: Omit<ConfigFile["api"], "tls" | "tokenFile"> & {
    readonly tls?: { cert: Buffer; key: Buffer };
    readonly token?: string;
  };
}

const SHORTEST_TOKEN = 16;

/** Refuses what is fine for study but not for a network that carries traffic. */
export function checkRunnable(topology: Topology, settings: Settings): void {
  const { withoutMpls } = designOf(topology, settings);
  if (settings.algorithm && schemeNamed(settings.algorithm).correctness === "weak") {
    throw new SettingError(
      ["algorithm"],
      `${settings.algorithm} forwards unrouted addresses, which may loop; it is for plan and compare only`,
    );
  }
  if (settings.unrouted === "any")
    throw new SettingError(["unrouted"], "any may loop; it is for plan and compare only");
  const needsMpls = (["protection", "maxDetour"] as const).find(
    (key) => settings[key] !== undefined && settings[key] !== false,
  );
  const culprit =
    settings.pipeline === "flat" ? "the flat pipeline rules out" : "the settings rule out on every switch";
  if (withoutMpls.length === topology.switches.length && needsMpls)
    throw new SettingError([needsMpls], `needs MPLS, which ${culprit}`);
}

/** Parses a config. Paths in it are relative to the folder of `path`. */
async function parseConfig(path: string, text: string, warn?: (message: string) => void): Promise<Config> {
  const { value, where } = parseYaml(path, text, configSchema);
  const { topology: source, costs, routes, popular, traffic, state, log, mtu, ...rest } = value;
  const { openflow, api, bgp, sflow, timers, ...settings } = rest;
  const beside = (name: string): string => resolve(dirname(path), name);
  const fail = (keys: KeyPath, cause: string): never => {
    throw new InputError(`${keys.join(".")}: ${cause}`, where(keys));
  };
  async function readTls<Key extends string>(
    section: string,
    files: Record<Key, string> | undefined,
  ): Promise<Record<Key, Buffer> | undefined> {
    if (!files) return undefined;
    try {
      const read = await Promise.all(
        Object.entries<string>(files).map(async ([key, name]) => [key, await readFile(beside(name))]),
      );
      createSecureContext(Object.fromEntries(read));
      return Object.fromEntries(read);
    } catch (error) {
      return fail([section, "tls"], messageOf(error));
    }
  }

  const topology = equip(await loadTopology(isGenerated(source) ? source : beside(source), { costs, warn }));
  if ([...topology.links.flat(), ...topology.exits].some(({ port = 0 }) => port > HIGHEST_PORT))
    fail(["topology"], `has a port above ${HIGHEST_PORT}`);
  try {
    checkRunnable(topology, settings);
  } catch (error) {
    throw error instanceof SettingError ? new InputError(error.message, where(error.keys)) : error;
  }
  const repeated =
    bgp?.peers.findIndex((peer, index, all) => all.findIndex(({ address }) => address === peer.address) < index) ?? -1;
  if (repeated >= 0) fail(["bgp", "peers", repeated], "this peer is listed twice");
  if (sflow?.agents.length === 0 && !isLoopback(sflow.listen.host))
    fail(
      ["sflow", "listen"],
      "sFlow has no authentication, so off loopback it needs sflow.agents: the switches' addresses",
    );
  const token = (api.tokenFile ? await readText(beside(api.tokenFile)) : process.env.NSFIB_TOKEN)?.trim();
  if (token === undefined && !isLoopback(api.listen.host))
    fail(["api", "listen"], "off loopback the API needs a token: set api.tokenFile or NSFIB_TOKEN");
  if (token !== undefined && token.length < SHORTEST_TOKEN)
    fail(["api", "tokenFile"], `the token must have at least ${SHORTEST_TOKEN} characters`);
  return {
    topology,
    routes: routes.map(beside),
    popular: await loadPrefixes(popular && beside(popular)),
    traffic: await loadTraffic(traffic && beside(traffic)),
    settings,
    state:
      state === false ? undefined : state ? beside(state) : `${resolve(path).replace(/\.(ya?ml|json)$/, "")}.state`,
    log,
    mtu,
    openflow: { ...openflow, tls: await readTls("openflow", openflow.tls) },
    api: { ...api, tls: await readTls("api", api.tls), token },
    bgp,
    sflow,
    timers,
  };
}

export async function loadConfig(path: string, warn?: (message: string) => void): Promise<Config> {
  return parseConfig(path, await readText(path, undefined, LIMITS.yamlBytes), warn);
}

/** A config from values in place of a file. Paths are relative to the working folder, and no state is kept unless named. */
export function configOf(values: ConfigInput, warn?: (message: string) => void): Promise<Config> {
  return parseConfig("options", JSON.stringify({ state: false, ...values }), warn).catch((error) => {
    throw error instanceof InputError ? new InputError(error.message.replace(/^options:\d+: /gm, "")) : error;
  });
}
