import { readFile } from "node:fs/promises";
import { hostname } from "node:os";
import { dirname, resolve } from "node:path";
import { createSecureContext } from "node:tls";
import { z } from "zod";
import { abilitiesWith } from "../engine/abilities.js";
import { schemeNamed } from "../fib/schemes/index.js";
import type { Traffic } from "../fib/traffic.js";
import type { Prefix } from "../ip/prefix.js";
import { NOTHING_FOUND } from "../network/discovery/compose.js";
import type { DiscoverySettings } from "../network/discovery/settings.js";
import { carriesVlans } from "../network/pipeline/classifier.js";
import { HIGHEST_PORT } from "../network/pipeline/numbering.js";
import { designOf, SettingError } from "../planning/design.js";
import { loadPrefixes } from "../planning/inputs.js";
import type { Settings } from "../planning/settings.js";
import { loadTraffic } from "../planning/traffic-file.js";
import { isInterfaceIndex } from "../routes/fpm/interfaces.js";
import { type Endpoint, isLoopback } from "../support/endpoint.js";
import { InputError, messageOf, quoted } from "../support/errors.js";
import { LIMITS } from "../support/limits.js";
import { isStandardInput } from "../support/streams.js";
import { didYouMean } from "../support/suggest.js";
import { readText } from "../support/text.js";
import { type KeyPath, parseYaml } from "../support/yaml.js";
import { equip } from "../topology/equip.js";
import { isOwnFormat, loadTopology, parseTopology } from "../topology/files.js";
import { isGenerated } from "../topology/generators.js";
import { loadPartialTopology, NOTHING_STATED } from "../topology/partial.js";
import type { Topology } from "../topology/topology.js";
import {
  type ConfigFile,
  type ConfigInput,
  configSchema,
  discoverSchema,
  MEMBER_NAME_FORM,
  memberName,
} from "./config-schema.js";

export { configSchema };

export interface ClusterConfig extends Omit<NonNullable<ConfigFile["cluster"]>, "name" | "tls" | "passwordFile"> {
  readonly name: string;
  readonly tls?: { readonly ca: Buffer; readonly cert?: Buffer; readonly key?: Buffer };
  readonly password?: string;
}

/** A checked config with all the files that it names read in, except the routes. */
export interface Config
  extends Pick<ConfigFile, "routes" | "floatingRoutes" | "log" | "mtu" | "bgp" | "fpm" | "sflow" | "timers"> {
  /** Under discovery it is empty. */
  readonly topology: Topology;
  readonly discover?: DiscoverySettings;
  readonly cluster?: ClusterConfig;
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

/** What the command line lays over a config. Its paths are relative to the working folder. */
export interface Flags {
  readonly settings: Settings;
  readonly files: Partial<Pick<ConfigFile, "topology" | "costs" | "routes" | "popular" | "traffic" | "state" | "log">>;
  readonly openflow?: Endpoint;
  readonly api?: Endpoint;
  readonly discover?: boolean;
  readonly trustNetwork?: boolean;
  readonly member?: string;
}

type Warn = (message: string) => void;

const NO_FLAGS: Flags = { settings: {}, files: {} };
/** With no config, the state is kept as if there were an empty one of this name. */
const USUAL_CONFIG = "nsfib.yaml";
const SHORTEST_TOKEN = 16;

/** Refuses what is fine for study but not for a network that carries traffic. */
export function checkRunnable(topology: Topology, settings: Settings): void {
  const { withoutMpls, switches } = designOf(topology, settings);
  for (const { name, vlan, switch: sw } of [...topology.exits, ...(topology.speakers ?? [])]) {
    const abilities = abilitiesWith(switches[sw].abilities);
    if (vlan && !carriesVlans(abilities) && !topology.isDiscovered)
      throw new SettingError(
        [abilities.matchVlan ? "pipeline" : "matchVlan"],
        `rules out VLANs, and ${name} is on one`,
      );
  }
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
  const hasNone = topology.isDiscovered
    ? settings.pipeline === "flat" || settings.mpls === false
    : withoutMpls.length === topology.switches.length;
  if (hasNone && needsMpls) throw new SettingError([needsMpls], `needs MPLS, which ${culprit}`);
}

function checkFpm(
  { listen, peers, interfaces }: NonNullable<ConfigFile["fpm"]>,
  exits: readonly { readonly name: string }[],
  fail: (keys: KeyPath, cause: string) => never,
): void {
  if (peers.length === 0 && !isLoopback(listen.host))
    fail(["fpm", "listen"], "FPM has no authentication, so off loopback it needs fpm.peers: the zebras' addresses");
  const names = exits.map(({ name }) => name);
  for (const [own, exit] of Object.entries(interfaces)) {
    const keys = ["fpm", "interfaces", own];
    if (!names.includes(exit)) fail(keys, `no exit is named ${quoted(exit)}${didYouMean(exit, names)}`);
    if (new Set(peers).size > 1) fail(keys, "interfaces can be mapped for one zebra only, and fpm.peers has several");
    if (!isInterfaceIndex(own) && !peers.every(isLoopback))
      fail(keys, "FPM carries no names, so for a zebra on another machine give the index that `ip link` shows there");
  }
}

function checkCluster(
  { etcd, tls, user, passwordFile, listen, advertise }: NonNullable<ConfigFile["cluster"]>,
  fail: (keys: KeyPath, cause: string) => never,
): void {
  const secure = etcd.filter((url) => /^https/i.test(url));
  if (secure.length > 0 && secure.length < etcd.length)
    fail(["cluster", "etcd"], "the URLs must all be http, or all https");
  if (tls && secure.length === 0) fail(["cluster", "tls"], "needs https URLs in cluster.etcd");
  if (!tls?.cert !== !tls?.key) fail(["cluster", "tls"], "cert and key go together");
  if (passwordFile && !user) fail(["cluster", "passwordFile"], "needs cluster.user");
  if (user && !passwordFile && !process.env.NSFIB_ETCD_PASSWORD)
    fail(["cluster", "user"], "needs a password: set cluster.passwordFile or NSFIB_ETCD_PASSWORD");
  if (advertise && !listen?.port) fail(["cluster", "advertise"], "needs cluster.listen, with a port");
}

function withPaths(values: ConfigFile, pathOf: (name: string) => string): ConfigFile {
  const { topology, routes, floatingRoutes, popular, traffic, state } = values;
  return {
    ...values,
    topology: topology && (isGenerated(topology) ? topology : pathOf(topology)),
    routes: routes.map(pathOf),
    floatingRoutes: floatingRoutes.map(pathOf),
    popular: popular && pathOf(popular),
    traffic: traffic && pathOf(traffic),
    state: state && pathOf(state),
  };
}

function withFlags(
  values: ConfigFile,
  { settings, files, openflow, api, discover: isOn, trustNetwork, member }: Flags,
): ConfigFile {
  const discover = values.discover ?? (isOn ? discoverSchema.parse({}) : undefined);
  if (trustNetwork && !discover) throw new InputError("--trust-network is for --discover");
  if (member !== undefined && !values.cluster) throw new InputError("--member is for a config that has a cluster");
  if (!memberName.safeParse(member ?? "none").success) throw new InputError(`--member ${MEMBER_NAME_FORM}`);
  return {
    ...values,
    ...settings,
    ...files,
    discover: discover && { ...discover, trustNetwork: trustNetwork ?? discover.trustNetwork },
    cluster: values.cluster && { ...values.cluster, name: member ?? values.cluster.name },
    openflow: { ...values.openflow, listen: openflow ?? values.openflow.listen },
    api: { ...values.api, listen: api ?? values.api.listen },
  };
}

/** Whether a text that is no config is a topology of any format. */
function isTopology(path: string, text: string): boolean {
  try {
    if (!isOwnFormat(path, text)) return parseTopology(path, text).links.length > 0;
    // A config has switches too, but as a mapping. The topology need not be sound, or whole.
    const { value } = parseYaml(path, text, z.record(z.string(), z.unknown()));
    return !value.topology && ["switches", "links", "exits", "hosts"].some((key) => Array.isArray(value[key]));
  } catch (error) {
    if (error instanceof InputError) return false;
    throw error;
  }
}

/** Parses a config. Paths in it are relative to the folder of `path`. */
async function parseConfig(path: string, text: string, warn?: Warn, flags = NO_FLAGS): Promise<Config> {
  const file = parseYaml(path, text, configSchema);
  // A config from a pipe has no folder or name of its own.
  const home = isStandardInput(path) || /^\/(dev|proc)\//.test(path) ? USUAL_CONFIG : path;
  const beside = (name: string): string => (isStandardInput(name) ? name : resolve(dirname(home), name));
  const {
    topology: source,
    costs,
    routes,
    floatingRoutes,
    popular,
    traffic,
    state,
    log,
    mtu,
    ...rest
  } = withFlags(withPaths(file.value, beside), flags);
  const { discover, cluster, openflow, api, bgp, fpm, sflow, timers, ...settings } = rest;
  const isFlag = ([key, inner]: KeyPath): boolean =>
    text === "" || key in flags.settings || key in flags.files || (key in flags && inner === "listen");
  const where = (keys: KeyPath): string | undefined => (isFlag(keys) ? undefined : file.where(keys));
  const fail = (keys: KeyPath, cause: string): never => {
    throw new InputError(`${keys.join(".")}: ${cause}`, where(keys));
  };
  async function readTls<Files extends Record<string, string>>(
    section: string,
    files: Files | undefined,
  ): Promise<{ [Key in keyof Files]: Buffer } | undefined> {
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

  if (cluster && discover)
    fail(["cluster"], "needs a topology file, and cannot go with discover; nsfib topology --api writes one");
  if (cluster) checkCluster(cluster, fail);
  if (!source && !discover) fail(["topology"], "is required, unless discover is on");
  if (discover && !discover.trustNetwork && !openflow.tls && !isLoopback(openflow.listen.host))
    fail(
      ["openflow", "listen"],
      "discovery admits whoever connects, so off loopback it needs openflow.tls, or else --trust-network (discover.trustNetwork)",
    );
  const stated = discover && source ? await loadPartialTopology(source, { costs, warn }) : NOTHING_STATED;
  const topology = source && !discover ? equip(await loadTopology(source, { costs, warn })) : NOTHING_FOUND;
  const ports = [...topology.links.flat(), ...topology.exits, ...stated.exits, ...stated.hosts].map(({ port }) => port);
  if ([...ports, ...stated.links.flatMap((link) => link.ports)].some((port = 0) => port > HIGHEST_PORT))
    fail(["topology"], `has a port above ${HIGHEST_PORT}`);
  try {
    checkRunnable(topology, settings);
  } catch (error) {
    throw error instanceof SettingError ? new InputError(error.message, where(error.keys)) : error;
  }
  const repeated =
    bgp?.peers.findIndex((peer, index, all) => all.findIndex(({ address }) => address === peer.address) < index) ?? -1;
  if (repeated >= 0) fail(["bgp", "peers", repeated], "this peer is listed twice");
  if (fpm) checkFpm(fpm, [...topology.exits, ...stated.exits], fail);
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
    discover: discover && { ...discover, stated },
    cluster: cluster && {
      ...cluster,
      name: cluster.name ?? hostname(),
      tls: await readTls("cluster", cluster.tls),
      password: cluster.passwordFile
        ? (await readText(beside(cluster.passwordFile))).replace(/\r?\n$/, "")
        : process.env.NSFIB_ETCD_PASSWORD,
    },
    routes,
    floatingRoutes,
    popular: await loadPrefixes(popular, warn),
    traffic: await loadTraffic(traffic),
    settings,
    state: state === false ? undefined : (state ?? `${resolve(home).replace(/\.(ya?ml|json)$/, "")}.state`),
    log,
    mtu,
    openflow: { ...openflow, tls: await readTls("openflow", openflow.tls) },
    api: { ...api, tls: await readTls("api", api.tls), token },
    bgp,
    fpm,
    sflow,
    timers,
  };
}

/** With no path, the flags are all there is. */
export async function loadConfig(path: string | undefined, warn?: Warn, flags?: Flags): Promise<Config> {
  if (path === undefined) return parseConfig(USUAL_CONFIG, "", warn, flags);
  const text = await readText(path, undefined, LIMITS.yamlBytes);
  return parseConfig(path, text, warn, flags).catch((error) => {
    const isMistaken = error instanceof InputError && error.message.startsWith(path) && isTopology(path, text);
    throw isMistaken
      ? new InputError(
          "this is a topology, not a config; give it as --topology, or name it under topology: in a config",
          path,
        )
      : error;
  });
}

/** A config from values in place of a file. Paths are relative to the working folder, and no state is kept unless named. */
export function configOf(values: ConfigInput, warn?: Warn): Promise<Config> {
  return parseConfig("options", JSON.stringify({ state: false, ...values }), warn).catch((error) => {
    throw error instanceof InputError ? new InputError(error.message.replace(/^options:\d+: /gm, "")) : error;
  });
}
