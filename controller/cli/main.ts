#!/usr/bin/env node
import { Command, CommanderError, Option } from "commander";
import { InputError, JobError } from "../support/errors.js";
import { VERSION } from "../support/package.js";
import { withDemoOptions } from "./demo-options.js";
import { apiOption, costsOption, exitsOption, positive, wholeNumber, withPlanOptions } from "./options.js";
import { clearProgress, say } from "./output.js";
import { withRunOptions } from "./run-options.js";

// Each command is loaded only when it is run, so that the small ones start at once.
const program = new Command("nsfib")
  .description("Lets OpenFlow switches with small, slow tables route the whole Internet.")
  .version(VERSION)
  .exitOverride();
const command = (name: string, description: string): Command => program.command(name).description(description);
const json = (): Option => new Option("--json", "Print JSON.");
const tablesOut = (): Option =>
  new Option("--tables <out>", "Write every switch's table to this file, or - for standard output.");

withPlanOptions(command("plan", "Work out every switch's table."))
  .addOption(tablesOut())
  .addOption(json())
  .action(async (options) => (await import("./plan.js")).plan(options));

withPlanOptions(command("replay", "Play route updates, offline or into a running controller."), { updates: true })
  .requiredOption("--updates <file>", "Plain updates, with link and switch events if you like, or MRT.")
  .addOption(tablesOut())
  .addOption(apiOption().conflicts(["topology", "routes", "tables"]))
  .option("--speed <factor>", "With --api: how many times faster than real time.", positive, 1)
  .addOption(json())
  .action(async (options) =>
    options.api ? (await import("./feed.js")).feed(options) : (await import("./replay.js")).replay(options),
  );

withPlanOptions(command("compare", "Set the published schemes side by side."), { updates: true, except: ["algorithm"] })
  .option("--updates <file>", "Also replay these under each scheme.")
  .option("--algorithms <names>", "Only these, separated by commas. edge is optimal with --unrouted edge.")
  .option("--html <out>", "Write a report with charts to this file, or - for standard output.")
  .addOption(new Option("--csv", "Print CSV.").conflicts("json"))
  .addOption(json())
  .action(async (options) => (await import("./compare.js")).compare(options));

withPlanOptions(
  command("verify", "Follow every address from every switch: in a plan, a file of tables, or live switches."),
)
  .option("--tables <file>", "Check these tables instead of planning.")
  .addOption(apiOption().conflicts(["topology", "routes", "tables"]))
  .addOption(json())
  .action(async (options) => (await import("./verify.js")).verify(options));

command("routes", "Summarise a route file, or list its events.")
  .argument("<file>", "A file or a pipe, or - for standard input.")
  .addOption(new Option("--events", 'Print "A prefix next-hop" or "W prefix" for each event.').conflicts("json"))
  .addOption(exitsOption())
  .addOption(json())
  .action(async (file, options) => (await import("./routes.js")).routes(file, options));

command("topology", "Show a topology, or convert it.")
  .argument("[file]", "A file, - for standard input, or a generator such as ring:switches=8.")
  .addOption(apiOption().conflicts(["costs", "equip"]))
  .addOption(costsOption())
  .option("--equip", "Give a bare map the exits and hosts that run and lab give it.")
  .addOption(new Option("--yaml", "Print it as a topology file.").conflicts("json"))
  .addOption(json())
  .action(async (file, options) => {
    if (!file === !options.api) throw new InputError("give either a file or --api");
    return file ? (await import("./topology.js")).topology(file, options) : (await import("./found.js")).found(options);
  });

command("init", "Write a commented config to start from.")
  .argument("[file]", "Where to write it, or - for standard output.", "nsfib.yaml")
  .option("--topology <file>", "Name this topology in it, in place of discovery.")
  .action(async (file, options) => (await import("./init.js")).init(file, options));

withRunOptions(
  command("run", "Run the controller. Flags prevail over the config, and SIGHUP reloads the files."),
).action(async (options) => (await import("./run.js")).run(options));

withRunOptions(command("check", "Check a config and the files that it names.")).action(async (options) =>
  (await import("./check.js")).check(options),
);

const cluster = command("cluster", "Move what is stored between a state folder and a cluster's etcd.");
const transfer = (name: string, description: string): Command =>
  cluster
    .command(name)
    .description(description)
    .argument("<folder>", "A state folder that no controller is using.")
    .requiredOption("--config <file>", "The config of any member.");

transfer("import", "Copy a state folder into a cluster whose members are stopped.")
  .option("--replace", "Even if the cluster has routes or settings of its own.")
  .action(async (folder, options) => (await import("./cluster.js")).importFolder(folder, options));

transfer("export", "Copy a cluster's state into a new folder. The members may be running.").action(
  async (folder, options) => (await import("./cluster.js")).exportFolder(folder, options),
);

command("status", "Show a running controller's state.")
  .addOption(apiOption())
  .addOption(json())
  .action(async (options) => (await import("./status.js")).status(options));

command("lookup", "Follow an address through a running controller's tables.")
  .argument("<address>")
  .option("--from <switch>", "The ingress; the first switch by default.")
  .addOption(apiOption())
  .addOption(json())
  .action(async (address, options) => (await import("./status.js")).lookup(address, options));

command("probe", "Wait for one switch, and report what it can do.")
  .option("--listen <address:port>", "Where the switch is to connect.", "127.0.0.1:6653")
  .option("--timeout <seconds>", "How long to wait for it.", positive, 60)
  .option("--measure", "Also try each feature and fill its route table, with flows that are removed again.")
  .option("--most <N>", "With --measure: the most routes to try.", wholeNumber, 50_000)
  .option("--cert <file>", "For TLS: our certificate.")
  .option("--key <file>", "For TLS: its key.")
  .option("--ca <file>", "For TLS: the authority that has signed the switch's certificate.")
  .addOption(json())
  .action(async (options) => (await import("./probe.js")).probe(options));

withPlanOptions(command("lab", "Build a topology in Mininet on real Open vSwitch, and check it. Needs root."), {
  updates: true,
})
  .option("--flow-limit <N>", "Have Open vSwitch refuse more flows than this in a route table.", wholeNumber)
  .option("--samples <N>", "How many addresses to trace.", wholeNumber, 1000)
  .addOption(
    new Option(
      "--edge <daemon>",
      "Build two upstreams and an exchange, which peer with this daemon through the switches.",
    )
      .choices(["bird", "frr"])
      .conflicts(["topology", "routes", "controller"]),
  )
  .option("--cli", "Open the Mininet prompt instead of checking.")
  .option("--controller <host:port>", "Use a controller that is already running, or a cluster's, separated by commas.")
  .option("--listen <port>", "Where to serve the dashboard; any free port by default.", "0")
  .action(async (options) => (await import("./lab.js")).lab(options));

withDemoOptions(
  command("demo", "Run the controller on emulated switches, with synthetic or real routes and updates."),
).action(async (options) => (await import("./demo.js")).demo(options));

// A reader such as `head` may have seen enough.
process.stdout.on("error", (error: NodeJS.ErrnoException) => process.exit(error.code === "EPIPE" ? 0 : 1));

try {
  await program.parseAsync();
} catch (error) {
  if (error instanceof CommanderError) process.exitCode = error.exitCode === 0 ? 0 : 2;
  else if (error instanceof InputError || error instanceof JobError) {
    say(`error: ${error.message}`);
    process.exitCode = error instanceof InputError ? 2 : 1;
  } else throw error;
} finally {
  clearProgress();
}
