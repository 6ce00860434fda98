import { type Command, InvalidArgumentError, Option } from "commander";
import { z } from "zod";
import { POLICY_NAMES } from "../engine/repair/policy.js";
import { SCHEME_NAMES } from "../fib/schemes/index.js";
import type { InputFiles } from "../planning/inputs.js";
import { DEFAULT_MAX_STRETCH, DEFAULTS, type Settings, settingsSchema } from "../planning/settings.js";
import { EXIT_RULES } from "../routes/listing.js";
import { InputError } from "../support/errors.js";
import { COST_METRICS, type TopologyOptions } from "../topology/formats/options.js";
import { NEXT_HOP_RULES } from "../topology/next-hops.js";
import { progress, warn } from "./output.js";

export interface InputOptions extends Settings {
  readonly topology?: string;
  readonly routes?: string[];
  readonly popular?: string;
  readonly traffic?: string;
  readonly costs?: TopologyOptions["costs"];
  readonly json?: boolean;
}

type Key = keyof Settings;

/** The settings that have a flag, and what stands for each one's value in the help. */
const TABLE_FLAGS: Partial<Record<Key, string>> = {
  algorithm: "NAME",
  nextHops: NEXT_HOP_RULES.join("|"),
  maxStretch: "S|none",
  capacity: "N",
  maxDetour: "COST|none",
  divertFirst: "",
  ipv6Slots: "N",
  headroom: "SHARE",
  pipeline: "full|flat",
  protection: "true|false",
  lfc: "SWITCH",
  maxHopWeight: "D",
  maxHops: "N",
  pinPopular: "",
  unrouted: "drop|edge|transit|any|sink:SWITCH",
  exits: EXIT_RULES.join("|"),
  aidr: "STRETCH",
  spread: "SEED",
  spreadExits: "N",
};
const UPDATE_FLAGS: Partial<Record<Key, string>> = {
  policy: POLICY_NAMES.join("|"),
  window: "SECONDS",
  slack: "SHARE",
  quiet: "SECONDS",
  alpha: "LENGTH",
  beta: "SECONDS",
  rate: "N",
};

const OWN_HELP: Partial<Record<Key, string>> = {
  algorithm: `One of ${SCHEME_NAMES.join(", ")}.`,
  capacity: "Slots in each switch's table.",
  lfc: "A switch that uses LFC, and has first claim on its hops. May be repeated.",
};

function kebab(key: string): string {
  return key.replace(/[A-Z]/g, (letter) => `-${letter.toLowerCase()}`);
}

function settingOption(key: Key, placeholder: string): Option {
  const schema = settingsSchema.shape[key];
  const fallback = { ...DEFAULTS, maxStretch: DEFAULT_MAX_STRETCH }[key as keyof typeof DEFAULTS];
  const help = OWN_HELP[key] ?? z.toJSONSchema(schema, { io: "input" }).description ?? "";
  const option = new Option(
    `--${kebab(key)}${placeholder && ` <${placeholder}>`}`,
    fallback === undefined || key === "lfc" || !placeholder ? help : `${help} (default: ${fallback})`,
  );
  if (!placeholder) return option;
  return option.argParser((text, earlier: unknown) => {
    if (key === "lfc") return [...((earlier as string[] | undefined) ?? []), text];
    const value = /^(-?\d+(\.\d+)?|true|false)$/.test(text)
      ? JSON.parse(text.replace(/^0+(?=\d)/, ""))
      : text.startsWith("sink:")
        ? { sink: text.slice(5) }
        : text;
    const result = schema.safeParse(value);
    if (!result.success) throw new InvalidArgumentError(`${result.error.issues[0].message}.`);
    return result.data;
  });
}

/** For a command that reads route files, but takes no other settings. */
export function exitsOption(): Option {
  return settingOption("exits", EXIT_RULES.join("|"));
}

export function repeated(value: string, earlier: string[] = []): string[] {
  return [...earlier, value];
}

export function positive(text: string): number {
  if (!(Number(text) > 0)) throw new InvalidArgumentError("It must be a number above zero.");
  return Number(text);
}

export function wholeNumber(text: string): number {
  if (!/^\d{1,9}$/.test(text)) throw new InvalidArgumentError("It must be a whole number.");
  return Number(text);
}

export function costsOption(): Option {
  return new Option("--costs <metric>", "What a map's link costs come from, in place of its own.").choices(
    COST_METRICS,
  );
}

/** Adds the input files and the settings that shape tables and, if asked, those that shape updates. */
export function withPlanOptions(command: Command, { updates = false, except = [] as Key[] } = {}): Command {
  command
    .option("--topology <file>", "A topology file, or a generator such as ring:switches=8.")
    .option("--routes <file>", "A route file of any supported format. May be repeated.", repeated)
    .option("--popular <file>", "A list of popular prefixes.")
    .option("--traffic <file>", "A volume for each prefix, which decides what a full table keeps.")
    .addOption(costsOption());
  for (const [key, placeholder] of Object.entries({ ...TABLE_FLAGS, ...(updates && UPDATE_FLAGS) })) {
    if (!except.includes(key as Key)) command.addOption(settingOption(key as Key, placeholder));
  }
  return command;
}

export function settingsOf(options: Settings): Settings {
  return Object.fromEntries(Object.entries(options).filter(([key]) => key in settingsSchema.shape));
}

export function filesOf({ topology, routes, popular, traffic, costs }: InputOptions): InputFiles {
  if (!topology || !routes) throw new InputError(`--${topology ? "routes" : "topology"} is required`);
  return { topology, routes, popular, traffic, costs, warn, progress };
}

export function apiOption(): Option {
  return new Option("--api <url>", "The running controller. Its token, if it has one, is taken from NSFIB_TOKEN.");
}
