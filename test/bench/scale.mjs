import { makePrefix, withLength } from "../../dist/controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../dist/controller/ip/text.js";
import { hashText, Random } from "../../dist/controller/support/random.js";
import { linesOf, nsfib, quantile, repeated, report, rocketfuel, run, scratchFile } from "./support.mjs";

const STRAYS = 0.05;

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

export async function scale() {
  const prefixes = [4, 6].flatMap((family) => linesOf(`data/tables/ris-20260511-ipv${family}-prefixes.txt.gz`));
  for (const every of [10, 1]) {
    const routes = scratchFile(withExits(prefixes.filter((_, index) => Math.floor(index / 1000) % every === 0)));
    const own = JSON.parse(await run(process.execPath, "test/bench/live.mjs", rocketfuel(1239), routes));
    report(`${own.routes} routes live on AS 1239: seconds to install`, own.install / 1000, {
      detail: `${own.entries} entries`,
    });
    report("  seconds for 2,000 route changes", own.churn / 1000);
    report("  seconds to drain a switch", own.drain / 1000, { detail: `${own.flowMods} flow-mods for both` });
    report("  peak memory, MB", own.peakMb, { atMost: 4096 });
    report("  longest event-loop stall, ms", Math.max(...Object.values(own.stallMs)), {
      atMost: 100,
      detail: Object.entries(own.stallMs)
        .map(([name, ms]) => `${name} ${ms.toFixed(0)}`)
        .join(", "),
    });
  }
}
