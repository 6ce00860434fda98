import { abilitiesWith, FEATURES, flatIn } from "../engine/abilities.js";
import type { Design, SwitchProfile } from "../engine/design.js";
import { MEASURE_REST } from "../engine/repair/lazy.js";
import { type Capacity, isLimited, UNLIMITED } from "../fib/capacity.js";
import { schemeNamed } from "../fib/schemes/index.js";
import { InputError, messageOf } from "../support/errors.js";
import { normalName } from "../support/fields.js";
import { ONE_SHORTEST } from "../topology/next-hops.js";
import { switchNamed, type Topology } from "../topology/topology.js";
import { DEFAULT_MAX_STRETCH, type FullSettings, limitOf, type Settings, withDefaults } from "./settings.js";

/** A fault in the settings, with the keys that lead to it. */
export class SettingError extends InputError {
  constructor(
    readonly keys: readonly string[],
    cause: string,
  ) {
    super(`${keys.join(".")}: ${cause}`);
  }
}

function findSwitch(topology: Topology, name: string, keys: readonly string[]): number {
  try {
    return switchNamed(topology, name);
  } catch (error) {
    throw new SettingError(keys, messageOf(error));
  }
}

function profileOf(settings: FullSettings): SwitchProfile {
  const { capacity, ipv6Slots, rate, settle, bundles, selectGroups, pipeline } = settings;
  const limits: Partial<Capacity> =
    capacity === "none" ? {} : typeof capacity === "number" ? { total: capacity } : capacity;
  const tables = pipeline === "flat" ? flatIn(0) : settings.tableIds;
  const features = FEATURES.flatMap((feature) =>
    settings[feature] === undefined ? [] : [[feature, settings[feature]]],
  );
  const abilities = { ...Object.fromEntries(features), ...(tables && { tables }) };
  return {
    capacity: { ...UNLIMITED, ...limits, ipv6Slots },
    rate: limitOf(rate),
    settle,
    bundles,
    selectGroups,
    abilities,
  };
}

/** `own` is what was given at one level, and `all` is that with what it inherits. */
function refuseContradictions(own: Settings, all: FullSettings, keys: readonly string[]): void {
  const needsTables = (["tableIds", "groups", "mpls"] as const).find((key) => own[key]);
  if (all.pipeline === "flat" && needsTables)
    throw new SettingError(
      [...keys, needsTables],
      "cannot be had with the flat pipeline; set pipeline: full beside it, or leave it out",
    );
  if (own.mpls && all.tableIds && all.tableIds.tunnels === undefined)
    throw new SettingError([...keys, "mpls"], "needs a table for tunnels in tableIds");
}

/** Virtual aggregation cannot keep a ratio, so it needs either no bound of the operator's own, or one on the detour. */
function detourBound({ maxDetour, maxStretch }: FullSettings): number | undefined {
  if (maxDetour !== undefined) return limitOf(maxDetour);
  return typeof maxStretch === "number" ? undefined : Infinity;
}

/** The switches that settings name. */
export function switchesIn({ lfc = [], switches = {}, unrouted }: Settings): string[] {
  return [...lfc, ...Object.keys(switches), ...(typeof unrouted === "object" ? [unrouted.sink] : [])].map(normalName);
}

/** What is said of a switch waits until discovery has found it. */
function forFoundSwitches({ switches: found }: Topology, settings: FullSettings): FullSettings {
  const isFound = (name: string): boolean => found.some((own) => own.name === normalName(name));
  const { lfc, switches, unrouted } = settings;
  return {
    ...settings,
    lfc: lfc.filter(isFound),
    switches: Object.fromEntries(Object.entries(switches).filter(([name]) => isFound(name))),
    unrouted: typeof unrouted === "object" && !isFound(unrouted.sink) ? "drop" : unrouted,
  };
}

export function designOf(topology: Topology, given: Settings): Design {
  const all = withDefaults(given);
  const settings = topology.isDiscovered ? forFoundSwitches(topology, all) : all;
  const { nextHops, maxHopWeight, maxHops, pinPopular } = settings;
  const scheme = schemeNamed(settings.algorithm);
  if (settings.policy !== "lazy" && scheme.updates !== "any") {
    throw new SettingError(
      ["policy"],
      `${settings.policy} needs the optimal or ortc algorithm; ${scheme.name} has its own update handling`,
    );
  }
  if (settings.exits === "nearest" && settings.aidr !== "none")
    throw new SettingError(["aidr"], "chooses one exit for the whole network, so it cannot be had with exits: nearest");
  const lfcFirst = settings.lfc.map((name) => findSwitch(topology, name, ["lfc"]));
  const maxStretch = limitOf(settings.maxStretch ?? DEFAULT_MAX_STRETCH);
  const rules = scheme.choosesHops ? { nextHops, maxStretch, lfcFirst, maxHopWeight, maxHops } : ONE_SHORTEST;
  const unrouted =
    typeof settings.unrouted === "string"
      ? settings.unrouted
      : { sink: findSwitch(topology, settings.unrouted.sink, ["unrouted", "sink"]) };
  if (unrouted === "transit" && !topology.exits.some(({ role }) => role === "transit"))
    throw new SettingError(["unrouted"], "transit needs an exit with role: transit in the topology");
  refuseContradictions(given, settings, []);
  const switches = topology.switches.map(() => profileOf(settings));
  for (const [name, own] of Object.entries(all.switches))
    refuseContradictions(own, { ...settings, ...own }, ["switches", name]);
  for (const [name, own] of Object.entries(settings.switches))
    switches[findSwitch(topology, name, ["switches", name])] = profileOf({ ...settings, ...own });
  const withoutMpls = switches.flatMap(({ abilities }, sw) => (abilitiesWith(abilities).mpls ? [] : sw));
  const hasMpls = withoutMpls.length < switches.length;
  return {
    ...settings,
    scheme,
    maxDetour: hasMpls ? detourBound(settings) : undefined,
    mayDropAtEdge: given.unrouted === undefined,
    protection: settings.protection && hasMpls,
    protectsExits: settings.protection,
    withoutMpls,
    switches,
    routing: { rules, unrouted, pinPopular },
  };
}

/** After this many seconds with no change and no flow-mod, the engine has nothing left that it is waiting to do. */
export function longestRest({ quiet, beta, window }: Design): number {
  return window + MEASURE_REST * quiet + beta + 300;
}

export function hasCapacities({ switches }: Design): boolean {
  return switches.some(({ capacity }) => isLimited(capacity));
}

/** What an operator should know about these settings before relying on them. */
export function cautionsOf(settings: Settings): string[] {
  const { algorithm, unrouted, aidr } = withDefaults(settings);
  return [
    unrouted === "any" && "unrouted: any lets packets to unrouted addresses loop; it is for study only",
    schemeNamed(algorithm).correctness === "weak" &&
      `${algorithm} forwards some unrouted addresses, which may loop; it is for study only`,
    aidr !== "none" && "aidr changes routing policy: a route may leave by an exit that BGP would not have chosen",
  ].filter((caution) => caution !== false);
}
