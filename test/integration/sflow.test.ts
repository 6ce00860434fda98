import { createSocket } from "node:dgram";
import { once } from "node:events";
import { createServer } from "node:net";
import { createInterface } from "node:readline";
import { expect, it, onTestFinished } from "vitest";
import { bridgeName } from "../../controller/lab/blueprint.js";
import { range } from "../../controller/support/arrays.js";
import { routeText, syntheticRoutes } from "../support/emulation.js";
import { Rig, TARGET } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const files = scratch();
const RELAY = `const out = require("net").connect(process.argv[1]).on("close", process.exit);
require("dgram").createSocket("udp4").on("message", (data) => out.write(data.toString("hex") + "\\n")).bind(6343, "127.0.0.1");`;

/** Carries datagrams from the lab's own loopback to a port on ours. */
async function relay(lab, port) {
  const [path, udp] = [files.path(), createSocket("udp4")];
  const server = createServer().listen(path);
  lab.run(undefined, process.execPath, "-e", RELAY, path).catch(() => {});
  const [socket] = await once(server, "connection");
  createInterface(socket).on("line", (hex) => udp.send(Buffer.from(hex, "hex"), port, "127.0.0.1"));
  onTestFinished(() => void [socket.destroy(), server.close(), udp.close()]);
}

describeWith(LAB, "sFlow from Open vSwitch", () => {
  it("counts each packet where it enters, and takes the detours off a busy prefix with no ping lost", async () => {
    const routes = files.write(`${routeText(syntheticRoutes(4000))}198.51.100.0/24 s3\n`);
    const values = { topology: "grid:rows=2,columns=3", routes, capacity: 500, sflow: { listen: 0, interval: 0.5 } };
    const rig = await Rig.start(files, values);
    const { sflow, virtualPrefixes } = await rig.ready();
    await rig.trafficGoesTo("x3");
    const detouredFrom = async () => {
      const lookups = range(6).map((sw) => rig.controller.get(`/v1/lookup?address=${TARGET}&from=s${sw + 1}`));
      return (await Promise.all(lookups)).filter(({ stretch }) => stretch !== 1).length;
    };
    expect([virtualPrefixes > 0, (await detouredFrom()) > 0]).toEqual([true, true]);

    await relay(rig.lab, sflow.port);
    const create = ["--id=@s", "create", "sflow", "agent=lo", 'target="127.0.0.1:6343"', "sampling=1", "polling=1"];
    await rig.lab.ovs(
      "vsctl",
      "--",
      ...create,
      ...range(6).flatMap((sw) => ["--", "set", "bridge", bridgeName(sw), "sflow=@s"]),
    );
    const stop = await rig.pinging(TARGET);
    await eventually(async () => expect(await detouredFrom()).toBe(0));
    await rig.isSound();
    expect((await rig.controller.get("/v1/status")).busiestPrefixes).toBeGreaterThan(0);
    const { answered, lost } = await stop();
    expect(lost).toBe(0);
    // An echo and its reply each cross two switches or more, and are sampled at all of them.
    await eventually(async () => {
      const { samples, malformed } = (await rig.controller.get("/v1/status")).sflow;
      expect([malformed, samples > 1.6 * answered, samples < 2.2 * answered]).toEqual([0, true, true]);
    });
    expect(rig.wire.errors).toBe(0);
  });
});
