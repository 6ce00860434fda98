import { makePrefix, withLength } from "../../dist/controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../dist/controller/ip/text.js";
import { hashText, Random } from "../../dist/controller/support/random.js";
import { built, linesOf, nsfib, quantile, repeated, report, rocketfuel, run, scratchFile } from "./support.mjs";
import { refuse } from "./workload.mjs";

const STRAYS = 0.05;
const RELEASE = "6238c69";
/** One run of a thousand prefixes in so many is taken. */
const SHARES = { tenth: 10, all: 1 };

/** The 2015 table several times over, each copy in an IPv6 /16 of its own, so that all have the real table's shape. */
function copies(count) {
  const rows = linesOf("data/workloads/pch2015.routes.gz").map((line) => line.split(" "));
  const copy = (_, index) =>
    rows
      .map(([text, exit]) => {
        const { w0, length } = parsePrefix(text);
        return `${formatPrefix(makePrefix(6, 16 + length, ((0x2000 + index) << 16) | (w0 >>> 16), w0 << 16))} ${exit}\n`;
      })
      .join("");
  return scratchFile(Array.from({ length: count }, copy).join(""));
}

export async function growth() {
  const [one, ten] = [{}, {}];
  for (const [figures, count] of [
    [one, 1],
    [ten, 10],
  ]) {
    const routes = copies(count);
    const runs = await repeated(
      () => nsfib("plan", "--topology", rocketfuel(3967), "--routes", routes, "--spread", 1),
      3,
    );
    Object.assign(figures, {
      ms: quantile(runs.map(({ timings }) => timings.loadMs + timings.aggregateMs)),
      mb: runs[0].peakMb,
    });
  }
  for (const unit of ["ms", "mb"]) {
    const detail = `${ten[unit].toFixed(0)} against ${one[unit].toFixed(0)} ${unit === "mb" ? "MB" : unit}`;
    report(`Plan ten tables against one, ${unit === "mb" ? "memory" : "time"}`, ten[unit] / one[unit], {
      atMost: 11,
      detail,
    });
  }
}

/** The lists have no next hops. As in a real table, most prefixes get the same one as the rest of their block. */
function withExits(prefixes) {
  const random = new Random(1);
  return prefixes
    .map((text) => {
      const prefix = parsePrefix(text);
      const block = formatPrefix(withLength(prefix, Math.min(prefix.length, prefix.family === 4 ? 16 : 32)));
      return `${text} hop${random.fraction() < STRAYS ? random.below(1000) : hashText(block, 1) % 1000}\n`;
    })
    .join("");
}

/** A routes file with a share of the table of 2026, `tenth` or `all`. Its next hops are for `spread`. */
export function scaleRoutes(share) {
  const prefixes = [4, 6].flatMap((family) => linesOf(`data/tables/ris-20260511-ipv${family}-prefixes.txt.gz`));
  return scratchFile(withExits(prefixes.filter((_, index) => Math.floor(index / 1000) % SHARES[share] === 0)));
}

function reportStall(name, { stallMs }, phases) {
  report(name, Math.max(...phases.map((phase) => stallMs[phase])), {
    atMost: 100,
    detail: phases.map((phase) => `${phase} ${stallMs[phase].toFixed(0)}`).join(", "),
  });
}

export function sharesNamed() {
  const { SHARE } = process.env;
  if (SHARE && !Object.hasOwn(SHARES, SHARE)) refuse(`SHARE is ${Object.keys(SHARES).join(" or ")}, not ${SHARE}.`);
  return SHARE ? [SHARE] : Object.keys(SHARES);
}

export async function scale() {
  const release = await built(RELEASE);
  for (const share of sharesNamed()) {
    const routes = scaleRoutes(share);
    const live = async (...build) =>
      JSON.parse(await run(process.execPath, "test/bench/live.mjs", rocketfuel(1239), routes, ...build));
    const [old, own] = [await live(release), await live()];
    const both = (ours, theirs) => `${(ours / 1000).toFixed(1)} against ${(theirs / 1000).toFixed(1)} s`;
    // The targets are for the whole table. With less, what is done once for each switch outweighs the routes.
    const compare = (name, phase, atMost, detail = "") =>
      report(`  ${name}, against ${RELEASE}`, own[phase] / old[phase], {
        ...(share === "all" && { atMost }),
        detail: `${both(own[phase], old[phase])}; CPU ${both(own.cpuMs[phase], old.cpuMs[phase])}${detail}`,
      });
    console.log(`${own.routes} routes live on AS 1239`);
    compare("install", "install", 1 / 3, `; ${own.entries} against ${old.entries} entries`);
    compare("2,000 route changes", "churn", Infinity);
    compare("drain a switch", "drain", 1 / 4, `; ${own.drainFlowMods} against ${old.drainFlowMods} flow-mods`);
    report("  peak memory, MB", own.peakMb, {
      atMost: 4096,
      detail: `against ${old.peakMb.toFixed(0)}; ${own.peakWithBatchesMb.toFixed(0)} with the batches`,
    });
    reportStall("  longest event-loop stall, ms", own, ["install", "churn", "drain"]);
    report(`  the same in ${RELEASE}`, Math.max(...Object.values(old.stallMs)));
    reportStall("  the same with the table as one API batch", own, ["json", "protobuf"]);
    report("  seconds until such a batch is confirmed", own.json / 1000, {
      detail: `${(own.protobuf / 1000).toFixed(0)} as protobuf`,
    });
  }
}
