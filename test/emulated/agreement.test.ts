import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { formatPrefix } from "../../controller/ip/text.js";
import { loadRib } from "../../controller/planning/inputs.js";
import { Plan } from "../../controller/planning/plan.js";
import { Replay } from "../../controller/planning/replay.js";
import { STATIC_SOURCE } from "../../controller/routes/route.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { Emulation, EXITS, routeText, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { client } from "../support/processes.js";
import { eventOf } from "../support/tables.js";

const { write } = scratch();
const ROUTES = syntheticRoutes(3000);
const routes = write(routeText(ROUTES));

/** Counts the flow-mods for routes and tunnels that arrive at the switches from now on. */
function countOnWire(lab) {
  const wire = { flowMods: 0 };
  for (const own of lab.switches) {
    own.intercept = (message) => {
      const { flow } = message.type === "bundleAdd" ? message.message : message;
      if ([1, 2, 3].includes(flow?.table)) wire.flowMods++;
    };
  }
  return wire;
}

/** Changes that are rolled out together meet in an order that depends on which switch answers first. */
const near = (figure, share) => expect.toSatisfy((own) => Math.abs(own - figure) <= share * figure, `near ${figure}`);

describe.each([{}, { policy: "exact" }, { algorithm: "nsfib" }, { algorithm: "none" }])(
  "with %o, replay reports",
  (settings) => {
    it.each([
      ["exactly what the controller sends for single updates", 1, 150, 0],
      ["what the controller sends for bursts", 400, 6, 0.03],
    ])("%s", async (_, size, count, tolerance) => {
      const lab = await Emulation.settled({ routes, ...settings });
      const { topology } = lab.controller;
      const plan = new Plan(
        { topology, rib: await loadRib(topology, { routes: [routes] }), popular: [] },
        { ...settings, window: size > 1 ? 5 : 0 },
      );
      const replay = new Replay(plan.aggregate());
      const wire = countOnWire(lab);
      const table = new SyntheticTable(3000, EXITS, 1);
      // An update that changes nothing opens the window in which the first burst is gathered.
      for (const exit of ["s1", undefined]) plan.inputs.rib.apply(eventOf(["1.0.0.0/8", exit]));
      replay.route(eventOf(["1.0.0.0/8", undefined]));
      for (const round of range(count)) {
        const events = range(size)
          .map(() => table.nextChange())
          .map(({ prefix, exit }) => eventOf([prefix, exit], size > 1 ? 5 * round + 1 : 0));
        for (const event of events) {
          replay.route(event);
          lab.controller.sources.rib.apply({ ...event, source: STATIC_SOURCE });
        }
        await lab.settle();
      }
      const { flowMods } = replay.finish();
      expect(flowMods).toBeGreaterThan(300);
      expect([wire.flowMods, lab.status.flowMods]).toEqual([near(flowMods, tolerance), wire.flowMods]);
    });
  },
);

describe("the dry run foretells what is then sent for", () => {
  const moved = ROUTES.slice(0, 600).map(({ prefix }) => ({ prefix: formatPrefix(prefix), exit: "s2" }));
  const patch = (settings) => [{ settings }, "PATCH", "settings", settings];

  it.each([
    ["algorithm: none", 0, ...patch({ algorithm: "none" })],
    ["algorithm: level2", 0.03, ...patch({ algorithm: "level2" })],
    ["a tighter stretch", 0.03, ...patch({ maxStretch: 1 })],
    ["a capacity that takes virtual aggregation", 0.1, ...patch({ capacity: 900, unrouted: "drop" })],
    ["a drained switch", 0.03, { switches: { s2: { drained: true } } }, "PATCH", "switches/s2", { drained: true }],
    ["600 routes", 0.03, { announce: moved }, "POST", "routes", { announce: moved }],
  ])("%s", async (_, tolerance, proposal, method, path, body) => {
    const lab = await Emulation.settled({ routes });
    const api = await startApi(lab.controller);
    onTestFinished(() => api.close());
    const { call } = client(api.url);
    const wire = countOnWire(lab);
    const { body: foretold } = await call("POST", "/v1/dry-run", proposal);
    expect([wire.flowMods, foretold.flowMods > 100]).toEqual([0, true]);
    await call(method, `/v1/${path}?wait=60`, body);
    await sleep(1500);
    await lab.settle();
    expect([wire.flowMods, lab.status.entries]).toEqual([
      near(foretold.flowMods, tolerance),
      near(foretold.entriesAfter, tolerance),
    ]);
  });
});
