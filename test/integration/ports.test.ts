import { expect, it } from "vitest";
import { Rig } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { nsfib } from "../support/processes.js";

const files = scratch();

/** One port of `a` has two exits and some hosts untagged, and an exchange and more hosts on VLANs. */
const topology = files.write(`switches: [a, b, c]
links:
  - { from: a, to: b, ports: [1, 1] }
  - { from: a, to: b, ports: [2, 2] }
  - { from: a, to: c, ports: [3, 1] }
  - { from: b, to: c, ports: [3, 2] }
exits:
  - { name: one, switch: a, port: 4, gateway: [100.64.1.1/29, "fd00:e:1::1/64"], neighbour: [100.64.1.2, "fd00:e:1::2"] }
  - { name: two, switch: a, port: 4, gateway: [100.64.1.1/29, "fd00:e:1::1/64"], neighbour: [100.64.1.3, "fd00:e:1::3"] }
  - { name: ix, switch: a, port: 4, vlan: 30, gateway: [100.64.3.1/24, "fd00:e:3::1/64"], neighbour: [100.64.3.253, 100.64.3.254] }
hosts:
  - { name: native, switch: a, port: 4, gateway: [10.0.1.1/24, "fd00:1:1::1/64"] }
  - { name: tagged, switch: a, port: 4, vlan: 10, gateway: [10.0.2.1/24, "fd00:1:2::1/64"] }
  - { name: far, switch: b, port: 4, vlan: 10, gateway: [10.0.3.1/24, "fd00:1:3::1/64"] }
`);

describeWith(LAB, "on Open vSwitch,", () => {
  it("VLANs, shared ports and an exchange pass the lab's packets, and its traces reach each neighbour's own MAC", async () => {
    const hops = [
      "one",
      "100.64.1.3",
      "100.64.3.253",
      "100.64.3.254",
      "100.64.3.7",
      "fd00:e:3::8",
      "10.0.2.9",
      "20.4.0.1",
    ];
    const routes = files.write(
      hops.map((hop, index) => `20.${index}.0.0/16 ${hop}\n2a00:${index}::/32 ${hop}\n`).join(""),
    );
    const { status, stdout, stderr } = await nsfib("lab", "--topology", topology, "--routes", routes, "--samples", 300);
    expect([status, stdout.match(/^ok/gm)?.length], stdout + stderr).toEqual([0, 10]);
  });

  it("equal parallel links share the load, and with no controller either does alone, or a detour", async () => {
    const rig = await Rig.start(files, { topology });
    const { lab } = rig;
    await rig.controller.settled();
    const reaches = async () => (await lab.run("h1", "ping", "-c1", "-i0.2", "-w10", "10.0.3.2")).status === 0;
    expect(await reaches()).toBe(true);
    expect((await lab.run("h2", "ping", "-c1", "-W6", "10.0.1.77")).output).toContain("Destination Host Unreachable");
    await rig.controller.settled();
    const changes = rig.wire.changes;
    await rig.controller.kill();
    await rig.startController();
    expect([(await rig.controller.settled()).alarms, rig.wire.changes - changes, rig.wire.errors]).toEqual([[], 0, 0]);
    await rig.controller.kill();

    const sent = () =>
      Promise.all(
        [1, 2].map(async (port) =>
          Number(/tx pkts=(\d+)/.exec(await lab.ovs("ofctl", "dump-ports", "s1", String(port)))[1]),
        ),
      );
    const before = await sent();
    await lab.run("h1", "bash", "-c", "for port in $(seq 2000 2199); do echo > /dev/tcp/10.0.3.2/$port; done");
    for (const [index, count] of (await sent()).entries()) expect(count - before[index]).toBeGreaterThan(50);
    for (const link of [0, 1]) {
      await lab.setLink(link, false);
      expect(await reaches()).toBe(true);
    }
  });
});
