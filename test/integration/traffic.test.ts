import { expect, it } from "vitest";
import { routeText, syntheticRoutes } from "../support/emulation.js";
import { Rig, startBird } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";
import { openStream } from "../support/stream.js";

const files = scratch();
const PREFIX = "198.51.100.0/24";

describeWith([...LAB, "bird"], "real traffic", () => {
  it("follows an announcement, a withdrawal, a failed link and a lost peer", async () => {
    const rig = await Rig.start(files, { protection: false }, { peers: ["127.0.0.2", "127.0.0.3"] });
    const feed = (address, nextHop) =>
      startBird(files, { address, peerPort: rig.bgpPort, routes: { [nextHop]: [PREFIX] } });
    const [first, second] = [await feed("127.0.0.2", "100.64.2.2"), await feed("127.0.0.3", "100.64.3.2")];
    await rig.ready();
    await rig.trafficGoesTo("x2");
    await first.ask("disable", "exit0");
    await rig.trafficGoesTo("x3");
    await first.ask("enable", "exit0");
    await rig.trafficGoesTo("x2");
    await rig.lab.setLink(0, false);
    await eventually(async () =>
      expect((await rig.controller.get("/v1/lookup?address=198.51.100.1&from=s1")).hops).toHaveLength(3),
    );
    await rig.trafficGoesTo("x2");
    await first.kill();
    await rig.trafficGoesTo("x3");
    await second.kill();
    await rig.trafficGoesTo(undefined);
  });

  it("follows a posted route, which is announced on the stream and outlives kill -9", async () => {
    const rig = await Rig.start(files, { routes: files.write(`${PREFIX} s2`) });
    await rig.ready();
    await rig.trafficGoesTo("x2");
    const { hears } = await openStream(rig.controller.url);
    const route = { prefix: PREFIX, exit: "s3" };
    expect((await rig.controller.call("POST", "/v1/routes?wait=20", { announce: [route] })).body).toEqual({
      confirmed: true,
    });
    await hears({ type: "route", ...route });
    await rig.trafficGoesTo("x3");
    await rig.controller.kill();
    await rig.startController();
    await rig.controller.settled();
    expect((await rig.controller.get("/v1/routes?source=api")).routes).toMatchObject([route]);
    await rig.trafficGoesTo("x3");
  });

  it("pauses for under a second when a link with over 10,000 entries is cut, at 100 flow-mods a second", async () => {
    const table = syntheticRoutes(16_000, ["s2"]);
    const rig = await Rig.start(files, { routes: files.write(routeText(table)), algorithm: "none" });
    await rig.ready();
    await rig.controller.call("PATCH", "/v1/settings?wait=60", { rate: 100 });
    expect(
      (await rig.lab.ovs("ofctl", "dump-aggregate", "s1", "cookie=0x6e73000200000001/-1")).match(/flow_count=(\d+)/)[1],
    ).toSatisfy((count) => count > 10_000);
    const stop = await rig.pinging("10.0.2.2");
    await rig.lab.setLink(0, false);
    await rig.lab.run(undefined, "sleep", "2");
    expect((await stop()).longestGap).toBeLessThan(1);
    expect((await rig.controller.get("/v1/switches/s1")).queue).toBeGreaterThan(5000);
    await rig.packetsPass();
  });
});
