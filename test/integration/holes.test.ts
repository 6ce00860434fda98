import { expect, it } from "vitest";
import { parseAddress } from "../../controller/ip/text.js";
import { bridgeName } from "../../controller/lab/blueprint.js";
import { Tracer, traceSamples } from "../../controller/lab/trace.js";
import { loadRib } from "../../controller/planning/inputs.js";
import { Plan } from "../../controller/planning/plan.js";
import { range } from "../../controller/support/arrays.js";
import { routeText, syntheticRoutes } from "../support/emulation.js";
import { Rig } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const files = scratch();
const routes = files.write(routeText(syntheticRoutes(2000)));
const LONE = [
  { prefix: "198.51.100.0/24", address: "198.51.100.1" },
  { prefix: "2001:db8:ffff::/48", address: "2001:db8:ffff::1" },
];

describeWith(LAB, "unrouted: edge on Open vSwitch", () => {
  it("withdrawing and restoring a route with no cover edits one switch, and its packets never leave", async () => {
    const rig = await Rig.start(files, { topology: "ring:switches=6", routes, unrouted: "edge" });
    await rig.ready();
    const { lab } = rig;
    const tracer = await Tracer.of(lab);
    const flows = () =>
      Promise.all(range(6).map((sw) => lab.ovs("ofctl", "--no-stats", "--sort", "dump-flows", bridgeName(sw))));
    const fates = async (address) => {
      const found = new Set();
      for (const sw of range(6)) found.add(await tracer.follow(parseAddress(address), sw));
      return [...found];
    };
    async function editedBy(body) {
      const before = await flows();
      expect((await rig.controller.call("POST", "/v1/routes?wait=20", body)).body).toEqual({ confirmed: true });
      return (await flows()).flatMap((own, sw) => (own === before[sw] ? [] : `s${sw + 1}`));
    }

    for (const { prefix, address } of LONE) {
      const announcement = { announce: [{ prefix, exit: "s3" }] };
      await editedBy(announcement);
      const [exit] = await fates(address);
      expect([await editedBy({ withdraw: [prefix] }), await fates(address)]).toEqual([["s3"], ["dropped"]]);
      expect((await rig.controller.get(`/v1/lookup?address=${address}&from=s1`)).hops).toHaveLength(3);
      if (address.includes(".")) await rig.trafficGoesTo(undefined);
      expect([await editedBy(announcement), await fates(address)]).toEqual([["s3"], [exit]]);
      if (address.includes(".")) await rig.trafficGoesTo("x3");
      await editedBy({ withdraw: [prefix] });
    }

    const sent = rig.wire.changes;
    await rig.controller.kill();
    await rig.startController();
    await rig.controller.settled();
    expect(rig.wire.changes).toBe(sent);
    await lab.setLink(1, false);
    await eventually(() => expect(rig.wire.changes).toBeGreaterThan(sent + 100));
    await rig.isSound();
    for (const { address } of LONE) expect(await fates(address)).toEqual(["dropped"]);
    const plan = new Plan({
      topology: lab.topology,
      rib: await loadRib(lab.topology, { routes: [routes] }),
      popular: [],
    });
    expect(await traceSamples(lab, plan, 300)).toMatchObject({ ok: true });
  });
});
