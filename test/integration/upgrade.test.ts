import { setTimeout as sleep } from "node:timers/promises";
import { beforeAll, expect, it } from "vitest";
import { formatPrefix } from "../../controller/ip/text.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { routeText } from "../support/emulation.js";
import { Rig } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { buildRelease } from "../support/releases.js";

/** Every release whose state folders and switches must be taken over. */
const RELEASES = ["6238c69"];
/** The settings that have been added since, with their defaults. */
const LATER_SETTINGS = { exits: "one", selectGroups: true, divertFirst: false };
const files = scratch();
/** A triangle with one side doubled, whose two links come to share the load. */
const topology = files.write(`switches: [s1, s2, s3]
links: [{ from: s1, to: s2 }, { from: s2, to: s3 }, { from: s3, to: s1 }, { from: s1, to: s2 }]`);

for (const commit of RELEASES) {
  describeWith([...LAB, "git", `commit ${commit}`], `a state folder and Open vSwitch left by release ${commit}`, () => {
    let main;
    beforeAll(async () => {
      main = await buildRelease(files, commit);
    });

    it.each([{}, { capacity: 900 }, { pipeline: "flat" }])(
      "move to the standard pipeline with the same entries and no lost ping, under %o",
      async (settings) => {
        const table = new SyntheticTable(3000, ["s1", "s2", "s3"], 1);
        const rig = await Rig.start(files, { topology, routes: files.write(routeText(table.routes)) }, { main });
        await rig.ready();
        const write = async (method, path, body) =>
          expect((await rig.controller.call(method, `/v1/${path}?wait=60`, body)).status).toBe(200);
        await write("PATCH", "settings", { ...settings, slack: 0.1, switches: { s2: { rate: 5000 } } });
        await write("PATCH", `links/${encodeURIComponent((await rig.controller.get("/v1/topology")).links[1].name)}`, {
          cost: 7,
        });
        const changes = range(300)
          .map(() => table.nextChange())
          .filter(({ exit }) => exit);
        await write("POST", "routes", {
          announce: changes.map(({ prefix, exit }) => ({ prefix: formatPrefix(prefix), exit })),
        });
        await rig.ready();
        expect((await rig.lab.run("h1", "ping", "-c1", "-w20", "fd00:1:3::2")).status).toBe(0);
        await sleep(3000);
        const shown = async () => {
          const { routes, entries, virtualPrefixes } = await rig.controller.settled();
          const stored = await rig.controller.get("/v1/routes?source=api");
          return {
            figures: { routes, entries, virtualPrefixes },
            stored: stored.routes.map(({ prefix, exit }) => `${prefix} ${exit}`).sort(),
            settings: await rig.controller.get("/v1/settings"),
            costs: (await rig.controller.get("/v1/topology")).links.map(({ cost }) => cost),
          };
        };
        const before = await shown();
        expect([before.stored.length > 50, before.figures.virtualPrefixes > 0]).toEqual([true, "capacity" in settings]);

        const extensions = async () => {
          const dumps = ["dump-flows", "dump-groups"].flatMap((dump) =>
            ["s1", "s2", "s3"].map((name) => rig.lab.ovs("ofctl", dump, name)),
          );
          return (await Promise.all(dumps)).join().includes("->in_port");
        };
        expect(await extensions()).toBe(true);
        const stops = await Promise.all(
          ["10.0.2.2", "fd00:1:3::2", "100.64.3.2"].map((address) => rig.pinging(address)),
        );
        await rig.controller.kill();
        await rig.startController();
        const effective = { ...before.settings.effective, ...LATER_SETTINGS };
        expect(await shown()).toEqual({ ...before, settings: { ...before.settings, effective } });
        await sleep(1500);
        for (const stop of stops)
          expect(await stop()).toMatchObject({
            lost: 0,
            answered: expect.toSatisfy((count) => count > 100),
            longestGap: expect.toSatisfy((gap) => gap < 1),
          });
        expect(await extensions()).toBe(false);
        expect((await rig.controller.settled()).flowMods).toBeLessThanOrEqual(
          settings.pipeline ? 0 : before.figures.entries + 36,
        );

        const sent = rig.wire.changes;
        await rig.controller.kill();
        await rig.startController();
        await rig.isSound();
        expect(rig.wire.changes).toBe(sent);
      },
    );
  });
}
