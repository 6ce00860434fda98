import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { configOf } from "../../controller/core/config.js";
import { linkStatuses } from "../../controller/core/status.js";
import { range } from "../../controller/support/arrays.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const { write, path } = scratch();
const routes = write(routeText(syntheticRoutes(2000)));
const RING = "s1 s2 1\ns2 s3 1\ns3 s4 1\ns4 s5 1\ns5 s6 1\ns6 s1 1\n";

/** By name: the alarm that it raises, and what causes it and returns what ends it. */
const FAULTS = {
  "a silent link": [
    "link",
    ({ network }) => {
      const [[near]] = network.topology.links;
      const far = network.cables[near.switch].get(near.port);
      network.cables[near.switch].delete(near.port);
      return () => network.cables[near.switch].set(near.port, far);
    },
  ],
  "a dead neighbour": [
    "exit",
    ({ network }) => {
      network.silentExits.add(network.topology.exits.findIndex(({ name }) => name === "s3"));
      return () => network.silentExits.clear();
    },
  ],
  "a dead switch": [
    "switch",
    (lab) => {
      lab.switches[3].stop();
      return () => lab.switches[3].start(lab.controller.openflowPort);
    },
  ],
};

const DISTURBANCES = {
  "a restart": [() => ({ state: path() }), (lab) => lab.restart()],
  "a restart that has kept nothing": [() => ({}), (lab) => lab.restart()],
  "a reload of the topology": [
    () => ({}),
    async (lab) =>
      lab.controller.reload(
        await configOf({ ...lab.values, openflow: { listen: 0 }, topology: write(RING.replaceAll(" 1\n", " 2\n")) }),
      ),
  ],
};

describe.each(Object.entries(FAULTS))("with %s,", (_, [kind, cause]) => {
  it.each(Object.entries(DISTURBANCES))(
    "%s sends nothing, and the end of the fault is still noticed",
    async (_, [values, disturb]) => {
      const lab = await Emulation.settled({ routes, topology: write(RING), ...values() });
      const mend = cause(lab);
      await lab.alarm(kind);
      await lab.settle();
      await sleep(300);
      const before = lab.changes;
      await disturb(lab);
      await lab.settle();
      await sleep(1200);
      expect([lab.changes - before, lab.status.alarms.map((alarm) => alarm.kind)]).toEqual([0, [kind]]);
      mend();
      await eventually(() => expect(lab.status.alarms).toEqual([]));
      await lab.isSound();
      expect(lab.changes).toBeGreaterThan(before);
    },
  );
});

it("a restart does not take a flapping link back into use", async () => {
  const lab = await Emulation.settled({ routes, state: path(), timers: { damping: 30 } });
  const linkIs = (state) => eventually(() => expect(linkStatuses(lab.controller)[0].state).toBe(state));
  for (const flap of range(3)) {
    lab.network.setLink(0, false);
    await linkIs("down");
    lab.network.setLink(0, true);
    await linkIs(flap < 2 ? "up" : "damped");
  }
  await lab.settle();
  const before = lab.changes;
  await lab.restart();
  await lab.settle();
  await sleep(500);
  expect([lab.changes - before, linkStatuses(lab.controller)[0].state]).toEqual([0, "damped"]);
});
