import { existsSync } from "node:fs";
import { type Command, InvalidArgumentError, Option } from "commander";
import type { Flags } from "../core/config.js";
import { type ConfigFile, configSchema } from "../core/config-schema.js";
import { type Endpoint, parseEndpoint } from "../support/endpoint.js";
import { InputError } from "../support/errors.js";
import { type InputOptions, settingsOf, withPlanOptions } from "./options.js";

export interface RunOptions extends InputOptions {
  readonly config?: string;
  readonly discover?: boolean;
  readonly trustNetwork?: boolean;
  readonly openflowListen?: Endpoint;
  readonly apiListen?: Endpoint;
  readonly state?: string;
  readonly member?: string;
  readonly log?: ConfigFile["log"];
}

function endpoint(text: string): Endpoint {
  const parsed = parseEndpoint(text);
  if (!parsed) throw new InvalidArgumentError("It must be a port, or an address and a port such as 0.0.0.0:6653.");
  return parsed;
}

export function withRunOptions(command: Command): Command {
  command
    .showHelpAfterError(
      "(The files go after --config or --topology, and the ports after --openflow-listen and --api-listen.)",
    )
    .option("--config <file>", "A config, such as nsfib init writes.")
    .option("--discover", "Learn switches, links and hosts from the network. A topology may then be partial.")
    .option("--trust-network", "With --discover: admit switches off loopback without TLS.")
    .option("--openflow-listen <address:port>", "Where switches connect. (default: 127.0.0.1:6653)", endpoint)
    .option(
      "--api-listen <address:port>",
      "Where to serve the API and the dashboard. (default: 127.0.0.1:8080)",
      endpoint,
    )
    .option(
      "--state <folder|none>",
      "For what must survive a restart. (default: the config's name, or nsfib, with .state)",
    )
    .option("--member <name>", "Its name in the config's cluster.")
    .addOption(new Option("--log <level>", "The level of the log.").choices(configSchema.shape.log.unwrap().options));
  return withPlanOptions(command, { updates: true });
}

export function flagsOf(options: RunOptions): Flags {
  const { config, topology, costs, routes, popular, traffic, state, log, discover, trustNetwork } = options;
  if (!config && !topology && !discover)
    throw new InputError(
      `give --discover, --topology FILE or --config FILE; ${existsSync("nsfib.yaml") ? "there is an nsfib.yaml here" : "nsfib init writes a config to start from"}`,
    );
  const given = <T extends object>(values: T): Partial<T> =>
    Object.fromEntries(Object.entries(values).filter(([, value]) => value !== undefined)) as Partial<T>;
  return {
    settings: settingsOf(options),
    files: given({
      topology,
      costs,
      routes,
      popular,
      traffic,
      state: state === "none" ? (false as const) : state,
      log,
    }),
    ...given({
      openflow: options.openflowListen,
      api: options.apiListen,
      discover,
      trustNetwork,
      member: options.member,
    }),
  };
}
