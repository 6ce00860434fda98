import { expect, it } from "vitest";
import { traceSamples } from "../../controller/lab/trace.js";
import { loadRib } from "../../controller/planning/inputs.js";
import { Plan } from "../../controller/planning/plan.js";
import { PROFILES } from "../../switch-driver/index.js";
import { routeText, syntheticRoutes } from "../support/emulation.js";
import { Rig } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { LACKS } from "../support/profiles.js";

const files = scratch();
const routes = files.write(routeText(syntheticRoutes(2000, ["s1", "s2", "s3", "s4"])));
const RING = "ring:switches=4";

/** The relay cannot fill a table, so Open vSwitch itself limits table 0. */
function start(profiles, values) {
  const profileOf = (sw) => profiles[sw % profiles.length];
  async function prepare(lab) {
    for (const sw of lab.topology.switches.keys())
      if (profileOf(sw).sizes) await lab.limitFlows(sw, profileOf(sw).sizes[0], true);
  }
  return Rig.start(files, { routes, topology: RING, ...values }, { profileOf, prepare });
}

async function forwardsRightly(rig) {
  const { lab } = rig;
  const status = await rig.ready();
  const plan = new Plan({
    topology: lab.topology,
    rib: await loadRib(lab.topology, { routes: [routes] }),
    popular: [],
  });
  expect(await traceSamples(lab, plan, 100)).toMatchObject({ ok: true });
  await rig.packetsPass();
  await rig.isSound();
  expect([status.ready, status.alarms]).toEqual([true, []]);
  return status;
}

const lacksIn = ({ switches }) => switches.map(({ lacks }) => [...new Set(lacks.map(({ feature }) => feature))]);

describeWith(LAB, "Open vSwitch behind a relay that refuses what it says it has", () => {
  it.each(["no-mpls", "no-groups", "no-ttl", "one-table", "other-tables", "tiny-table-0"])(
    "forwards rightly as %s, with default settings",
    async (name) => {
      const rig = await start([PROFILES[name]]);
      // Without the decrement no switch shows in a traceroute.
      if (name === "no-ttl") rig.excused = /traceroute/;
      expect(lacksIn(await forwardsRightly(rig))).toEqual(Array(4).fill(LACKS[name]));
    },
  );

  it.each(["strict", "softswitch"])("keeps tunnels and link protection as %s, with no controller", async (name) => {
    const rig = await start([PROFILES[name]], { capacity: 500, unrouted: "drop" });
    expect((await forwardsRightly(rig)).virtualPrefixes).toBeGreaterThan(0);
    await rig.controller.kill();
    for (const link of rig.lab.topology.links.keys()) {
      await rig.lab.setLink(link, false);
      for (const address of ["10.0.2.2", "100.64.3.2"])
        expect((await rig.lab.run("h1", "ping", "-c1", "-i0.2", "-w5", address)).status, `link ${link}`).toBe(0);
      await rig.lab.setLink(link, true);
    }
  });

  it("forwards rightly as a mixed network, with tunnels round the switches that have no MPLS", async () => {
    const names = ["softswitch", "no-groups", "one-table", "other-tables", "tiny-table-0", "no-mpls"];
    const profiles = names.map((name, sw) => ({ ...PROFILES[name], account: ["none", "true", undefined][sw % 3] }));
    profiles[4].account = undefined;
    const rig = await start(profiles, { topology: "grid:rows=2,columns=3", capacity: 700, unrouted: "drop" });
    const status = await forwardsRightly(rig);
    expect([lacksIn(status), status.virtualPrefixes > 0]).toEqual([
      [[], ["groups"], LACKS["one-table"], [], [], ["mpls"]],
      true,
    ]);
    // With three links it needs 17 flows there.
    expect(status.switches[4].tables.classifier).toBe(1);
  });
});
