import { mkdirSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { twoLargestTables, UpstreamLab } from "../support/upstream-lab.mjs";
import { report, scratchFile, shared } from "./support.mjs";

const TABLES = "data/tables/bview.20100701.0759.bgpdump-m.txt.gz";
const SETTINGS = { rate: 500, unrouted: "transit" };
const SAMPLES = 100;
const now = () => Date.now() / 1000;

/** The first addresses of some prefixes that both upstreams have. */
function samplesOf({ a, b }) {
  const both = [...a.keys()].filter((prefix) => b.has(prefix));
  return both
    .filter((_, index) => index % Math.ceil(both.length / SAMPLES) === 0)
    .map((prefix) => prefix.split("/")[0]);
}

/** Follows one event until the tables are at rest, by pings to the lab's own addresses and by tracing real ones. */
async function measure(lab, samples, happen, isUp) {
  const flowMods = async () => (await lab.get("status")).switches.reduce((total, own) => total + own.confirmed, 0);
  const [before, began] = [await flowMods(), now()];
  const seen = { heardAt: began, paths: -1, lostUntil: began, worst: 0 };
  const isAtRest = async ({ phase, peers: [{ updates }] }) => {
    if (updates !== seen.paths) [seen.paths, seen.heardAt] = [updates, now()];
    const exits = [];
    for (const address of samples) exits.push(await lab.exitOf(address));
    const lost = exits.filter((exit) => exit !== "b" && !(isUp && exit === "a")).length / samples.length;
    if (lost > 0) [seen.lostUntil, seen.worst] = [now(), Math.max(seen.worst, lost)];
    return phase === "settled" && now() > seen.heardAt + 5 && (await lab.hasPaths("a", isUp));
  };
  const pings = await lab.pingWhile(async () => {
    await happen();
    await lab.until("the tables to follow", isAtRest, { deadline: 400 });
  });
  return { ...seen, began, pings, flowMods: (await flowMods()) - before };
}

async function onOpenVswitch(tables, feed, switches, more) {
  const [lab, folder, samples] = [new UpstreamLab(), scratchFile(), samplesOf(tables)];
  const name = `failover, ${feed}, ${switches === 1 ? "one switch" : "two switches"}`;
  const detail = ({ flowMods, heardAt, began }) =>
    `${flowMods} flow-mods; the updates took ${(heardAt - began).toFixed(1)} s`;
  mkdirSync(folder);
  try {
    await lab.start(folder, { switches, feed, tables, settings: { ...SETTINGS, ...more.settings }, ...more.options });
    await lab.until("a first table", ({ ready, phase }) => ready && phase === "settled", { seconds: 8, deadline: 600 });
    await lab.until("the targets to answer", () => lab.reachesTargets());
    for (const [event, set] of [
      ["carrier", (isUp) => lab.setCarrier("a", isUp)],
      ["session", (isUp) => lab.setSessions("a", isUp)],
    ]) {
      const down = await measure(lab, samples, () => set(false), false);
      const endedAt = Math.max(down.lostUntil, down.pings.endedAt);
      const seconds =
        event === "carrier"
          ? Math.max(down.pings.seconds, down.lostUntil - down.began)
          : Math.max(0, endedAt - down.heardAt);
      report(`${name}: s lost to a ${event}`, seconds, { atMost: event === "carrier" ? 1 : 3, detail: detail(down) });
      const up = await measure(lab, samples, () => set(true), true);
      report(`${name}: s lost to its return`, up.pings.seconds + up.lostUntil - up.began, {
        atMost: 0,
        detail: `${detail(up)}; ${up.pings.lost} pings, ${up.worst}`,
      });
      await sleep(1000);
    }
  } finally {
    if (process.env.LOG) console.log(lab.log);
    await lab.stop();
  }
}

/** What an upstream's failure and return cost on Open vSwitch, with real daemons and two full tables. It needs root. */
export async function failover() {
  const tables = twoLargestTables(shared(TABLES));
  const more = JSON.parse(process.env.MORE ?? "{}");
  for (const feed of (process.env.FEEDS ?? "bird frr fpm").split(" "))
    for (const switches of (process.env.SWITCHES ?? "1 2").split(" ").map(Number))
      await onOpenVswitch(tables, feed, switches, more);
}
