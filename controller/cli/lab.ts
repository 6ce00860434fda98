import { resolve } from "node:path";
import { configOf } from "../core/config.js";
import type { Controller } from "../core/controller.js";
import { type Daemon, EDGE_CONFIG, EdgeLab, MEMBERS } from "../lab/edge.js";
import { compareFlows } from "../lab/flows.js";
import { Lab, type Outcome } from "../lab/lab.js";
import { traceSamples } from "../lab/trace.js";
import { loadRib, pathsOf } from "../planning/inputs.js";
import { Plan } from "../planning/plan.js";
import type { Settings } from "../planning/settings.js";
import { parseEndpoint } from "../support/endpoint.js";
import { InputError, JobError } from "../support/errors.js";
import { packageFile } from "../support/package.js";
import { allowRereading, checkPipes, isStandardInput, STANDARD_INPUT } from "../support/streams.js";
import { type InputOptions, settingsOf } from "./options.js";
import { print, progress, say, warn } from "./output.js";
import { refuseMisfit, warnOfHeld } from "./plan.js";
import { type Service, startService } from "./run.js";

interface LabOptions extends InputOptions {
  readonly flowLimit?: number;
  readonly samples: number;
  readonly cli?: boolean;
  readonly edge?: Daemon;
  readonly controller?: string;
  readonly listen: string;
}

const INSTALL_MS = 3_600_000;

/** The settings under which `plan` makes the tables that the controller does for switches with this limit. */
function limitedTo(flowLimit: number | undefined, settings: Settings): Settings {
  if (flowLimit === undefined) return settings;
  const total = typeof settings.capacity === "number" ? settings.capacity : undefined;
  const capacity =
    settings.pipeline === "flat"
      ? Math.min(flowLimit, total ?? Infinity)
      : { ipv4: flowLimit, ipv6: flowLimit, ...(total && { total }) };
  return { ...settings, capacity };
}

/** Waits until the switches have confirmed their tables, and gives up at once if one refuses something. */
async function installed(controller: Controller): Promise<void> {
  const deadline = performance.now() + INSTALL_MS;
  while (!(await controller.confirmation(1000))) {
    const refusal = controller.alarms.list().find(({ kind }) => kind === "refused");
    if (refusal) throw new JobError(refusal.message);
    if (performance.now() > deadline) throw new JobError("the switches did not confirm their tables");
  }
}

export async function lab(options: LabOptions): Promise<void> {
  const { costs, flowLimit, listen, edge } = options;
  await checkPipes(pathsOf(options));
  if (options.cli && pathsOf(options).some((path) => path && isStandardInput(path)))
    throw new InputError("--cli needs standard input for its prompt, so no file can be -");
  // A config takes a path to be relative to its folder.
  const located = (path: string): string => (isStandardInput(path) ? STANDARD_INPUT : path);
  const source = located(options.topology ?? packageFile("topologies/abilene.yaml"));
  const routes = (options.routes ?? []).map((path) => resolve(located(path)));
  const [popular, traffic] = [options.popular, options.traffic].map((path) => path && located(path));
  // The controller reads them, and so does the plan that it is checked against.
  allowRereading(routes);
  const external = options.controller?.split(",").map((text) => {
    const endpoint = parseEndpoint(text);
    if (!endpoint) throw new InputError("--controller must be a host and a port, such as 127.0.0.1:6653");
    return endpoint;
  });
  Lab.checkMachine();
  if (edge) EdgeLab.checkMachine(edge);
  // Dying of a signal would skip the exit handler that removes the lab's folder.
  for (const signal of ["SIGTERM", "SIGHUP", ...(options.cli ? [] : ["SIGINT"])])
    process.once(signal, () => process.exit(1));
  const settings = settingsOf(options);
  const config = await configOf(
    {
      ...settings,
      topology: source,
      routes,
      popular,
      traffic,
      costs,
      log: "warn",
      openflow: { listen: 0 },
      api: { listen },
      // Its peer is absent for the first moments, which is no news.
      ...(edge && { ...EDGE_CONFIG, log: "error" }),
    },
    warn,
  );
  const { topology } = config;
  let plan: Plan | undefined;
  if (!external && !edge) {
    plan = new Plan(
      {
        topology,
        rib: await loadRib(topology, { routes, progress }, settings),
        popular: config.popular,
        traffic: config.traffic,
      },
      limitedTo(flowLimit, settings),
    );
    warnOfHeld(plan.feed.held());
    refuseMisfit(plan.aggregate(progress), false, { loadMs: 0, aggregateMs: 0 });
  }

  say(`Building ${topology.switches.length} switches on Open vSwitch, in a network namespace of their own.`);
  let service: Service | undefined;
  let network: Lab | undefined;
  let failures = 0;
  const report = ({ name, ok, detail }: Outcome): void => {
    print(`${ok ? "ok    " : "FAILED"}  ${name}: ${detail}`);
    failures += Number(!ok);
  };
  try {
    service = external ? undefined : await startService(config);
    network = await Lab.start(plan?.fib.topology ?? topology, {
      flowLimit,
      flat: settings.pipeline === "flat",
      interactive: options.cli,
      strangers: edge && MEMBERS,
    });
    await network.connect(...(external ?? [{ host: "127.0.0.1", port: service?.controller.openflowPort ?? 0 }]));
    const routers = edge && new EdgeLab(network, edge);
    await routers?.start(service?.controller.sources.bgpPort ?? 0);
    if (service) {
      say(`Installing the tables. Dashboard: ${service.api.url}`);
      await installed(service.controller);
    }
    if (options.cli) return await network.prompt();
    if (routers) {
      for await (const outcome of routers.checkPeering()) report(outcome);
      if (failures === 0) for await (const outcome of routers.checkFailure()) report(outcome);
    } else for (const outcome of await network.checkPackets()) report(outcome);
    if (plan) {
      report(await compareFlows(network, plan));
      report(await traceSamples(network, plan, options.samples));
    }
  } finally {
    await service?.stop();
    await network?.stop();
  }
  if (failures > 0) throw new JobError(`${failures} checks failed`);
}
