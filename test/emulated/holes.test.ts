import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { contains } from "../../controller/ip/prefix.js";
import { formatPrefix } from "../../controller/ip/text.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const { write, path } = scratch();
const ROUTES = syntheticRoutes(2000);
const routes = write(routeText(ROUTES));

it("a withdrawn route's return edits one switch, even after a restart", async () => {
  const lone = ROUTES.filter((route) =>
    ROUTES.every(
      ({ prefix }) => prefix === route.prefix || !(contains(prefix, route.prefix) || contains(route.prefix, prefix)),
    ),
  ).slice(0, 10);
  const rest = write(routeText(ROUTES.filter((route) => !lone.includes(route))));
  const lab = await Emulation.settled({ routes: rest, unrouted: "edge", state: path() });
  for (const withdraws of [false, true])
    for (const { prefix, exit } of lone) await lab.route(formatPrefix(prefix), withdraws ? undefined : exit);
  await lab.restart();
  await lab.settle();
  expect(lone).toHaveLength(10);
  for (const { prefix, exit } of lone) {
    expect(lab.fates(prefix)).toEqual(["dropped"]);
    const before = lab.switches.map(({ changes }) => changes);
    await lab.route(formatPrefix(prefix), exit);
    expect(lab.switches.flatMap(({ changes }, sw) => (changes > before[sw] ? `s${sw + 1}` : []))).toEqual([exit]);
  }
});

it("a switch that is short of room moves the drops to the edge, which a restart keeps and unrouted: drop undoes", async () => {
  const lab = await Emulation.settled({ routes, state: path(), maxStretch: 1.25, quiet: 0.2 });
  const { slots } = lab.status.switches[1];
  await lab.controller.changeSettings(() => ({ switches: { s2: { capacity: Math.ceil(1.01 * slots) } } }));
  await lab.settle();
  await eventually(() => expect(lab.status.switches[1].slots).toBeLessThan(0.9 * slots));
  await sleep(3000);
  await lab.isSound();
  expect(lab.status).toMatchObject({ dropsAtEdge: true, virtualPrefixes: 0, alarms: [] });

  const before = lab.changes;
  lab.values.quiet = 60;
  await lab.restart();
  await lab.settle();
  expect([lab.changes, lab.status.dropsAtEdge]).toEqual([before, true]);

  await lab.controller.changeSettings(() => ({ unrouted: "drop" }));
  await lab.isSound();
  expect(lab.status.dropsAtEdge).toBe(false);
});

it("tables that were made for a sink shrink once unrouted is edge", async () => {
  const oneSided = write(routeText(ROUTES.map(({ prefix }) => ({ prefix, exit: "s1" }))));
  const fresh = (await Emulation.settled({ routes: oneSided, unrouted: "edge" })).status.entries;
  const lab = await Emulation.settled({ routes: oneSided, unrouted: { sink: "s6" }, quiet: 0.2 });
  expect(lab.status.entries).toBeGreaterThan(2 * fresh);
  await lab.controller.changeSettings(() => ({ unrouted: "edge" }));
  await lab.settle();
  await eventually(() => expect(lab.status.entries).toBeLessThan(1.1 * fresh), 60);
});
