import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { Rig } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const files = scratch();

/** Runs a line of shell on a node. */
const shellOf = (rig) => (node, line) => rig.lab.run(node, "sh", "-c", line);

describeWith(LAB, "as a router, with default timers,", () => {
  it("it keeps known neighbours' gateway while no controller is up", async () => {
    const rig = await Rig.start(files, { timers: { reachable: 600 } });
    const on = shellOf(rig);
    for (const node of ["h1", "h2", "x3"])
      for (const family of ["ipv4", "ipv6"])
        await on(
          node,
          `cd /proc/sys/net/${family}/neigh/${node}-eth0; echo 200 > base_reachable_time_ms; echo 0 > delay_first_probe_time; echo 100 > retrans_time_ms`,
        );
    await rig.ready();
    expect((await on("h1", "ping -c1 -w10 fd00:1:2::2")).status).toBe(0);
    await rig.controller.settled();
    await rig.controller.kill();
    for (const node of ["h1", "h2", "x3"]) await on(node, "ip -4 neighbour flush all");
    const pings = ["10.0.2.2", "100.64.3.2", "fd00:1:2::2"].map((address) =>
      on("h1", `ping -c15 -i0.2 -W1 ${address}`),
    );
    for (const { output } of await Promise.all(pings)) expect(output).toContain(" 0% packet loss");
    expect((await on("h1", "ip -6 route show proto ra")).output).toBe("");
  });

  it("it takes a large first datagram, leaks no tag, reports an absent host, finds a new MAC and names a small MTU", async () => {
    const rig = await Rig.start(files, {});
    const on = shellOf(rig);
    await rig.controller.settled();
    await sleep(1000);
    for (const address of ["10.0.2.2", "fd00:1:3::2"])
      expect((await on("h1", `ping -c1 -W4 -s 30000 ${address}`)).status).toBe(0);

    const fateOf = (tag) =>
      rig.lab.appctl("ofproto/trace", "s1", `in_port=4,${tag}dl_dst=02:00:00:00:00:01,ip,nw_ttl=9,nw_dst=100.64.2.2`);
    expect(await fateOf("")).not.toContain("Datapath actions: drop");
    for (const tag of ["dl_vlan=100,", "dl_vlan=0,"]) expect(await fateOf(tag)).toContain("Datapath actions: drop");

    const absent = await Promise.all(
      ["10.0.2.77", "fd00:1:2::77"].map((address) => on("h1", `ping -c1 -W6 ${address}`)),
    );
    expect(absent.map(({ output }) => output)).toEqual([
      expect.stringContaining("Destination Host Unreachable"),
      expect.stringContaining("Address unreachable"),
    ]);

    // With its gateway's MAC fixed, the host has no cause to speak.
    await on(
      "h2",
      "ip link set h2-eth0 address 0a:00:00:00:00:77; ip neighbour replace 10.0.2.1 lladdr 02:00:00:00:00:02 nud permanent dev h2-eth0",
    );
    expect((await on("h1", "ping -c1 -i0.2 -w8 10.0.2.2")).status).toBe(0);

    expect((await rig.controller.settled()).alarms).toEqual([]);
    await on(undefined, "ip link set s1-eth1 mtu 1500; ip link set s2-eth1 mtu 1500");
    await eventually(async () =>
      expect((await rig.controller.get("/v1/status")).alarms).toMatchObject([{ kind: "mtu", subject: "s1:1--s2:1" }]),
    );
  });

  it.each(["full", "flat"])("the %s pipeline delivers between two subnets on one port", async (pipeline) => {
    const topology = files.write(
      "switches: [s1]\nhosts: [{name: lan, switch: s1, port: 1, gateway: [10.0.1.1/24, 10.0.2.1/24]}]",
    );
    const rig = await Rig.start(files, { topology, pipeline });
    const on = shellOf(rig);
    await rig.controller.settled();
    // A second host on the same wire takes over the second subnet.
    const second = await on(
      "h1",
      `ip address del 10.0.2.2/24 dev h1-eth0; ip route replace default via 10.0.1.1
      unshare --net sleep 60 > /dev/null 2>&1 & sleep 0.2
      ip link add link h1-eth0 name eth0 netns $! type macvlan
      nsenter --net --target $! sh -c "ip link set eth0 up; ip address add 10.0.2.2/24 dev eth0; ip route add default via 10.0.2.1"
      ping -c1 -w10 10.0.2.2`,
    );
    expect(second.status, second.output).toBe(0);
    await rig.controller.settled();
    await rig.controller.kill();
    expect((await on("h1", "ping -c3 -i0.2 -W2 10.0.2.2")).output).toMatch(/3 received, 0% packet loss/);
  });
});
