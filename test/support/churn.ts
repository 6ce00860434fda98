/** Measures streams of route changes, real or synthetic, in the same way. */
import { readFileSync } from "node:fs";
import { gunzipSync } from "node:zlib";
import { withLength } from "../../controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { byNesting } from "../../controller/routes/nesting.js";
import { SyntheticChurn } from "../../controller/routes/synthetic-churn.js";
import { memo, sum } from "../../controller/support/arrays.js";
import { data } from "./machine.js";

const rows = (name) =>
  gunzipSync(readFileSync(data(`workloads/${name}.gz`)))
    .toString()
    .trim()
    .split("\n")
    .map((line) => line.split(" "));

/** A stream is a table, as exits by prefix, and its changes. A withdrawal has no exit. */
export function realStream(name) {
  const changes = rows(`${name}.updates`).map(([time, , prefix, exit]) => ({ time: Number(time), prefix, exit }));
  return { table: new Map(rows(`${name}.routes`)), changes };
}

/** So many seconds of the demo's churn, with whole seconds for times as in an MRT file. */
export function syntheticStream(routes, exits, seed, seconds) {
  const changes = [];
  for (const { time, prefix, exit } of new SyntheticChurn(routes, exits, seed)) {
    if (time >= seconds) break;
    changes.push({ time: Math.floor(time), prefix: formatPrefix(prefix), exit });
  }
  return { table: new Map(routes.map(({ prefix, exit }) => [formatPrefix(prefix), exit])), changes };
}

function groupsOf(items, keyOf) {
  const groups = new Map();
  for (const item of items) memo(groups, keyOf(item), () => []).push(item);
  return [...groups.values()];
}

/** Each changed prefix's steps. Of a step, `from` is the exit before it and `former` the last other one. */
function historiesOf({ table, changes }) {
  return groupsOf(changes, ({ prefix }) => prefix).map((own) => {
    const [{ prefix }] = own;
    let [from, former] = [table.get(prefix), undefined];
    const steps = own.map(({ time, exit }) => {
      const step = { time, exit, from, former };
      [from, former] = [exit, from ?? former];
      return step;
    });
    return { prefix, steps };
  });
}

const incidentsOf = (histories) => groupsOf(histories, ({ steps }) => steps.map((own) => [own.time, !own.exit]).join());

function blockOf({ prefix }) {
  const parsed = parsePrefix(prefix);
  return formatPrefix(withLength(parsed, Math.min(parsed.length, parsed.family === 4 ? 16 : 32)));
}

const shareOf = (items, test) => items.filter(test).length / items.length;
const rounded = (value) => Number(value.toFixed(2));

/** Bins that double in width, each as its mean and its count. */
function histogram(values) {
  return groupsOf(values, (value) => Math.ceil(Math.log2(value)))
    .map((bin) => [Math.round(sum(bin) / bin.length), bin.length])
    .sort(([a], [b]) => a - b);
}

function nestingsOf({ table }, histories) {
  const changed = new Set(histories.map(({ prefix }) => prefix));
  const routes = [...table].map(([text, exit]) => ({ prefix: parsePrefix(text), exit, isChanged: changed.has(text) }));
  return Object.entries(byNesting(routes)).flatMap(([nesting, own]) =>
    own.filter(({ isChanged }) => isChanged).map(() => nesting),
  );
}

/** The figures that the demo's churn is drawn from, for some streams taken together. */
export function fit(streams) {
  const histories = streams.map(historiesOf);
  const all = histories.flat();
  const incidents = histories.flatMap(incidentsOf);
  const bursts = histories.flatMap((own) => groupsOf(incidentsOf(own), ([{ steps }]) => steps[0].time));
  const nestings = streams.flatMap((stream, index) => nestingsOf(stream, histories[index]));
  // The last step only restores the table.
  const free = all.flatMap(({ steps }) => steps.slice(0, -1));
  const moves = free.filter(({ from, exit, former }) => from && exit && former && former !== from);
  const isBack = ({ exit, former }) => exit === former;
  const seconds = streams.map(({ changes }) => changes.at(-1).time);
  return {
    perSecond: rounded(sum(streams.map(({ changes }) => changes.length)) / sum(seconds)),
    longest: Math.max(...seconds),
    mostChanges: Math.max(...incidents.map((own) => own.length * own[0].steps.length)),
    incidents: histogram(bursts.map((own) => own.length)),
    runs: histogram(incidents.map((own) => groupsOf(own, blockOf).length)),
    neighbours: histogram(incidents.flatMap((own) => groupsOf(own, blockOf)).map((own) => own.length)),
    steps: histogram(all.map(({ steps }) => steps.length)),
    pauses: histogram(all.flatMap(({ steps }) => steps.slice(1).map(({ time }, index) => time - steps[index].time))),
    nestings: groupsOf(nestings, String)
      .map((own) => [own[0], own.length])
      .sort(),
    passing: rounded(shareOf(all, ({ steps }) => !steps[0].from)),
    withdraws: rounded(
      shareOf(
        free.filter(({ from }) => from),
        ({ exit }) => !exit,
      ),
    ),
    movesBack: rounded(shareOf(moves, isBack)),
    comesBack: rounded(
      shareOf(
        free.filter(({ from, former }) => !from && former),
        isBack,
      ),
    ),
  };
}

/** What a stream looks like from outside. All are shares of its changes. */
export function traitsOf(stream) {
  const histories = historiesOf(stream);
  const steps = histories.flatMap((own) => own.steps);
  const inLargest = (groups, count) =>
    sum(
      groups
        .map((own) => own.length)
        .sort((a, b) => b - a)
        .slice(0, Math.ceil(count)),
    ) / steps.length;
  const together = groupsOf(stream.changes, (own) => `${own.time} ${own.exit} ${blockOf(own)}`)
    .filter((own) => own.some(({ prefix }) => prefix !== own[0].prefix))
    .flat();
  const quick = histories.flatMap((own) =>
    own.steps.slice(1).filter(({ time }, at) => time - own.steps[at].time <= 30),
  );
  return {
    busiestPrefixes: inLargest(
      histories.map((own) => own.steps),
      histories.length / 10,
    ),
    busiestSeconds: inLargest(
      groupsOf(steps, ({ time }) => time),
      stream.changes.at(-1).time / 100,
    ),
    withNeighbour: together.length / steps.length,
    soonAgain: quick.length / steps.length,
    withdrawals: shareOf(steps, ({ exit }) => !exit),
    sameExitAgain: shareOf(steps, ({ from, exit, former }) => !from && exit === former),
    otherAnnouncements: shareOf(steps, ({ from, exit, former }) => !from && exit !== former),
    movesBack: shareOf(steps, ({ from, exit, former }) => from && exit && exit === former),
    otherMoves: shareOf(steps, ({ from, exit, former }) => from && exit && exit !== former),
  };
}
