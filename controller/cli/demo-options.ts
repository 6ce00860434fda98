import { type Command, Option } from "commander";
import type { ConfigInput } from "../core/config-schema.js";
import type { ExitRule } from "../routes/listing.js";
import { exitsOption, positive, repeated, wholeNumber } from "./options.js";

export interface DemoOptions {
  readonly topology?: string;
  readonly routes?: string[];
  readonly updates?: string;
  readonly speed?: number;
  readonly spread?: number;
  readonly spreadExits?: number;
  readonly exits?: ExitRule;
  readonly size?: number;
  readonly seed: number;
  readonly tableSize?: number;
  readonly rate: number;
  readonly churn?: number;
  readonly profiles: string;
  readonly listen: string;
  readonly cluster?: boolean;
  readonly edge?: boolean;
}

/** The config that they come to. */
export type DemoValues = ConfigInput & { readonly topology: string; readonly api: { readonly listen: string } };

/** The defaults for a synthetic table. Real routes get a table size that fits them, and no synthetic churn. */
export const SYNTHETIC_TABLE_SIZE = 12_000;
export const SYNTHETIC_CHURN = 100;
export const SYNTHETIC_SIZE = 20_000;
/** The defaults with `--edge`. The table size holds for real routes too. */
export const EDGE = { size: 100_000, tableSize: 4096 };

export function withDemoOptions(command: Command): Command {
  return command
    .option("--topology <file>", "Another topology than the sample.")
    .addOption(
      new Option("--routes <file>", "A real table in place of the synthetic one. May be repeated.")
        .argParser(repeated)
        .conflicts("size"),
    )
    .addOption(new Option("--updates <file>", "With --routes: plain or MRT updates to play.").conflicts("churn"))
    .option("--speed <factor>", "With --updates: how many times faster than real time. (default: 1)", positive)
    .option("--spread <SEED>", "With --routes: spreads unknown next hops over the exits. (default: 1)", wholeNumber)
    .option("--spread-exits <N>", "With --routes: the most exits to spread over. (default: 37)", wholeNumber)
    .addOption(exitsOption())
    .option("--size <N>", `Synthetic routes. (default: ${SYNTHETIC_SIZE}, or ${EDGE.size} with --edge)`, positive)
    .option("--seed <N>", "For the routes and the churn.", wholeNumber, 1)
    .option(
      "--table-size <N>",
      `Flows that each switch holds in a table. (default: ${SYNTHETIC_TABLE_SIZE}, or enough for --routes)`,
      wholeNumber,
    )
    .option("--rate <N>", "Flow-mods that each switch takes in a second.", wholeNumber, 2000)
    .option("--profiles <names>", "Kinds of switch to emulate in turn, separated by commas.", "ovs")
    .option(
      "--churn <N>",
      `Synthetic route changes a second, on average. (default: ${SYNTHETIC_CHURN}, or 0 with --routes)`,
      wholeNumber,
    )
    .addOption(
      new Option(
        "--edge",
        `One switch of ${EDGE.tableSize} flows with two transits and a peer, whose table overflows.`,
      ).conflicts("cluster"),
    )
    .option("--cluster", "Run three members, with an etcd of their own. Their dashboards get ports in a row.")
    .option("--listen <port>", "Where to serve the dashboard.", "8080");
}
