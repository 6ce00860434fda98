import { PROFILES, type Profile, type ProfileName } from "../../switch-driver/emulator/profiles.js";
import { configOf } from "../core/config.js";
import { EmulatedNetwork } from "../core/emulation.js";
import { statusOf } from "../core/status.js";
import { formatAddress } from "../ip/text.js";
import { STATIC_SOURCE } from "../routes/route.js";
import { SyntheticTable } from "../routes/synthetic.js";
import { attributesFor } from "../routes/text/values.js";
import { InputError, quoted } from "../support/errors.js";
import { grouped } from "../support/format.js";
import { packageFile } from "../support/package.js";
import { Random } from "../support/random.js";
import { print, warn } from "./output.js";
import { interrupted, startService } from "./run.js";

interface DemoOptions {
  readonly topology?: string;
  readonly size: number;
  readonly seed: number;
  readonly tableSize: number;
  readonly rate: number;
  readonly churn: number;
  readonly profiles: string;
  readonly listen: string;
}

const CHURN_TICK_MS = 100;
const REPORT_MS = 5000;
const MOST_EXITS = 37;

function profileNamed(name: string): Profile {
  const names = Object.keys(PROFILES);
  if (!names.includes(name)) throw new InputError(`--profiles: ${quoted(name)} is none of ${names.join(", ")}`);
  return PROFILES[name as ProfileName];
}

export async function demo({
  topology = packageFile("topologies/abilene.yaml"),
  size,
  seed,
  tableSize,
  rate,
  churn,
  profiles,
  listen,
}: DemoOptions): Promise<void> {
  const kinds = profiles.split(",").map(profileNamed);
  const config = await configOf(
    { topology, rate, unrouted: "edge", window: 1, log: "warn", openflow: { listen: 0 }, api: { listen } },
    warn,
  );
  const exits = config.topology.exits.flatMap(({ kind, name }) => (kind === "peer" ? name : []));
  const table = new SyntheticTable(size, new Random(seed).shuffled(exits).slice(0, MOST_EXITS), seed);
  const { controller, api, stop } = await startService(config);
  const { rib } = controller.sources;
  controller.notice = `Demo: ${grouped(size)} synthetic routes (seed ${seed}), synthetic churn, emulated switches`;
  for (const { prefix, exit } of table.routes) rib.announce(prefix, STATIC_SOURCE, 0, attributesFor(exit));
  const network = new EmulatedNetwork(config.topology, (sw) => ({
    tableSize,
    rate,
    profile: kinds[sw % kinds.length],
  }));
  network.start(controller.openflowPort);
  print(
    `${controller.notice}.`,
    `Each of the ${network.switches.length} switches holds ${grouped(tableSize)} flows a table and takes ${grouped(rate)} flow-mods a second.`,
    `Dashboard: ${api.url}  (try looking up ${formatAddress(table.routes[0].prefix)})`,
    "Ctrl-C stops it.",
    "",
  );

  let owed = 0;
  const churning = setInterval(() => {
    if (!controller.engine.isLoaded) return;
    for (owed += (churn * CHURN_TICK_MS) / 1000; owed >= 1; owed--) {
      const { prefix, exit } = table.nextChange();
      rib.apply({
        time: 0,
        prefix,
        source: STATIC_SOURCE,
        pathId: 0,
        attributes: exit === undefined ? undefined : attributesFor(exit),
      });
    }
  }, CHURN_TICK_MS);
  const reporting = setInterval(() => {
    const { routes, switches, ready, flowMods, unaggregatedFlowMods } = statusOf(controller);
    const [largest, queue] = (["entries", "queue"] as const).map((key) =>
      grouped(Math.max(...switches.map((own) => own[key]))),
    );
    const news = ready
      ? `${grouped(flowMods)} flow-mods in place of ${grouped(unaggregatedFlowMods)}`
      : `installing, up to ${queue} to go`;
    print(`${grouped(routes)} routes; largest table ${largest}; ${news}`);
  }, REPORT_MS);

  await interrupted();
  clearInterval(churning);
  clearInterval(reporting);
  await stop();
  network.stop();
}
