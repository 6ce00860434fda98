import { readFile } from "node:fs/promises";
import { createSecureContext } from "node:tls";
import { type Connection, ConnectionClosed, Refused } from "../../switch-driver/connection.js";
import { type ListenerOptions, listen } from "../../switch-driver/listener.js";
import { portError } from "../core/listeners.js";
import { FEATURES, isFlat } from "../engine/abilities.js";
import { leftBehind, type Measurement, MOST_MEASURED, measure } from "../network/abilities/measure.js";
import { FEATURE_NAMES } from "../network/abilities/names.js";
import { type ProbeReport, probeSwitch } from "../network/abilities/probe.js";
import { TRIAL_GROUP } from "../network/abilities/samples.js";
import { Inconclusive } from "../network/abilities/trials.js";
import { cookieOf } from "../network/pipeline/numbering.js";
import { parseEndpoint } from "../support/endpoint.js";
import { InputError, JobError, messageOf } from "../support/errors.js";
import { grouped } from "../support/format.js";
import { print, printJson, progress, say, table, warn } from "./output.js";
import { interrupted } from "./run.js";

interface ProbeOptions {
  readonly listen: string;
  readonly timeout: number;
  readonly measure?: boolean;
  readonly most: number;
  readonly cert?: string;
  readonly key?: string;
  readonly ca?: string;
  readonly json?: boolean;
}

async function readTls({ cert, key, ca }: ProbeOptions): Promise<ListenerOptions["tls"]> {
  if (!cert && !key && !ca) return undefined;
  if (!cert || !key || !ca) throw new InputError("TLS needs all of --cert, --key and --ca");
  try {
    const tls = { cert: await readFile(cert), key: await readFile(key), ca: await readFile(ca) };
    createSecureContext(tls);
    return tls;
  } catch (error) {
    throw new InputError(`--cert, --key or --ca: ${messageOf(error)}`);
  }
}

/** Runs a job on the first switch that connects. Any other is turned away. */
async function withOneSwitch<T>(options: ProbeOptions, job: (connection: Connection) => Promise<T>): Promise<T> {
  const endpoint = parseEndpoint(options.listen);
  if (!endpoint) throw new InputError("--listen must be a port, or an address and a port such as 0.0.0.0:6653");
  let onSwitch: ListenerOptions["onSwitch"];
  let timer: NodeJS.Timeout | undefined;
  const first = new Promise<Connection | undefined>((resolve) => {
    onSwitch = (connection) => {
      onSwitch = (other) => other.close("another switch is being probed");
      resolve(connection);
    };
    timer = setTimeout(resolve, 1000 * Math.min(options.timeout, 86_400), undefined).unref();
  });
  const listener = await listen({
    ...endpoint,
    tls: await readTls(options),
    onSwitch: (connection) => onSwitch(connection),
    onRejected: (remote, reason) => warn(`a connection from ${remote} failed: ${reason}`),
  }).catch((error) => Promise.reject(portError(error, "OpenFlow")));
  try {
    say(`Waiting for a switch on ${endpoint.host}:${listener.port}.`);
    const connection = await first;
    if (!connection) throw new JobError(`no switch has connected in ${options.timeout} s`);
    return await job(connection);
  } catch (error) {
    if (error instanceof Inconclusive) throw new JobError(`the switch cannot be tried: ${error.message}`);
    if (!(error instanceof ConnectionClosed || error instanceof Refused)) throw error;
    const remedy = options.measure ? "; another nsfib probe --measure removes the flows that this has left" : "";
    throw new JobError(`the probe has failed: ${error.message}${remedy}`);
  } finally {
    clearTimeout(timer);
    await listener.close();
  }
}

function describeMeasurement({
  table: id,
  added,
  others,
  isFull,
  addsPerSecond,
  deletesPerSecond,
}: Measurement): string[] {
  const beside = others > 0 ? ` beside ${grouped(others)} other flows` : "";
  return [
    `Table ${id} took ${grouped(added)} IPv4 routes${beside}, and ${isFull ? "was then full" : "was not full; --most sets how many are tried"}.`,
    `It took ${grouped(addsPerSecond)} adds a second, and ${grouped(deletesPerSecond)} deletes.`,
  ];
}

function describe(report: ProbeReport): string[] {
  const { dpid, description, ports, abilities, sizes, lacks } = report;
  // A switch's own words may hold anything.
  const words = Object.values(description ?? {})
    .filter(Boolean)
    .join(", ")
    .replace(/\p{Cc}/gu, " ");
  const jobs = isFlat(abilities.tables) ? { "all (flat)": abilities.tables.classifier } : abilities.tables;
  const tables = Object.entries(jobs).map(([job, id]) => [job, String(id), id in sizes ? grouped(sizes[id]) : "-"]);
  const features = [...FEATURES.map((key) => [FEATURE_NAMES[key], abilities[key]]), ["bundles", report.bundles]];
  const untried = report.describesTables
    ? "This is the switch's own account."
    : "The switch does not describe its tables, so this is a guess.";
  return [
    `Switch ${dpid}${words && `: ${words}`}. Ports: ${ports.join(", ") || "none"}.`,
    "",
    table([["Job", "Table", "Reported size"], ...tables]),
    "",
    table([["Feature", "Usable"], ...features.map(([name, has]) => [String(name), has ? "yes" : "no"])]),
    "",
    ...lacks.map(({ feature, cause, cost }) => `Without ${FEATURE_NAMES[feature]}, ${cost}. Cause: ${cause}.`),
    ...report.refusals.map((refusal) => `It refused ${refusal}.`),
    report.isTried ? "Each of these has been tried." : `${untried} --measure tries each with flows of the probe's own.`,
  ];
}

export async function probe(options: ProbeOptions): Promise<void> {
  if (options.most < 1 || options.most > MOST_MEASURED)
    throw new InputError(`--most must be from 1 to ${MOST_MEASURED}`);
  let isInterrupted = false;
  const { report, measured, left } = await withOneSwitch(options, async (connection) => {
    if (options.measure) {
      void interrupted().then(() => {
        isInterrupted = true;
        say("Removing the probe's flows.");
      });
    }
    const onProgress = (share: number): boolean => {
      progress("filling", share);
      return !isInterrupted;
    };
    const report = await probeSwitch(connection, options.measure === true);
    const { ipv4 } = report.abilities.tables;
    const measured = options.measure ? await measure(connection, ipv4, options.most, onProgress) : undefined;
    return { report, measured, left: await leftBehind(connection) };
  });
  if (options.json && !isInterrupted) printJson({ ...report, measured });
  else if (!isInterrupted) print(...describe(report), ...(measured ? describeMeasurement(measured) : []));
  const held = `${grouped(left.flows)} flows with cookie 0x${cookieOf("trial").toString(16)} and ${left.groups} groups with id ${TRIAL_GROUP}`;
  const isClean = left.flows + left.groups === 0;
  if (!isClean && options.measure) throw new JobError(`the switch would not delete ${held}; remove them by hand`);
  if (!isClean) warn(`an earlier probe has left ${held}; --measure removes them`);
  if (isInterrupted) throw new JobError("interrupted; the probe's flows have been removed");
}
