import type { Command } from "commander";
import { positive, wholeNumber } from "./options.js";

export function withDemoOptions(command: Command): Command {
  return command
    .option("--topology <file>", "Another topology than the sample.")
    .option("--size <N>", "Synthetic routes.", positive, 20_000)
    .option("--seed <N>", "For the routes and the churn.", wholeNumber, 1)
    .option("--table-size <N>", "Flows that each switch holds in a table.", wholeNumber, 12_000)
    .option("--rate <N>", "Flow-mods that each switch takes in a second.", wholeNumber, 2000)
    .option("--profiles <names>", "Kinds of switch to emulate in turn, separated by commas.", "ovs")
    .option("--churn <N>", "Route changes a second.", wholeNumber, 100)
    .option("--listen <port>", "Where to serve the dashboard.", "8080");
}
