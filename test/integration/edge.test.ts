import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { EDGE_CONFIG, EdgeLab, MEMBERS } from "../../controller/lab/edge.js";
import { Rig } from "../support/lab.js";
import { describeWith, LAB, ROOT, scratch } from "../support/machine.js";
import { eventually, freePort, nsfib } from "../support/processes.js";

const files = scratch();
const PYTHON = "/usr/bin/python3";
const LINKS = { coreEast: 0, eastWest: 2 };

/** Sends TCP and UDP to an address, with each pair of ports. A raw socket can use a port that a daemon holds. */
const KNOCK = `
import socket, struct, sys
family = socket.AF_INET6 if ":" in sys.argv[1] else socket.AF_INET
for ports in sys.argv[2:]:
    for protocol in (socket.IPPROTO_TCP, socket.IPPROTO_UDP):
        header = struct.pack("!HHH", *map(int, ports.split(">")), 20) + bytes(6) + b"\\x50\\x02" + bytes(6)
        socket.socket(family, socket.SOCK_RAW, protocol).sendto(header, (sys.argv[1], 0))
`;

describeWith([...LAB, "bird", "vtysh"], "at the edge, with real routers,", () => {
  it.each(["bird", "frr"])("lab --edge %s peers, reaches every network, and follows a failure", async (daemon) => {
    const { status, stdout, stderr } = await nsfib("lab", "--edge", daemon, "--window", "0");
    expect([status, stdout.match(/^\w+ +[^:]+/gm)], stdout + stderr).toEqual([
      0,
      ["peering", "transit-a", "member-1", "member-2", "transit-a fails", "transit-a returns"].map(
        (name) => `ok      ${name}`,
      ),
    ]);
  });

  it("sessions need no route, outlive the controller and links, and are all that reaches the speaker", async () => {
    const [feedPort, deafPort] = [await freePort(), await freePort()];
    const bgp = (listen) => ({ ...EDGE_CONFIG.bgp, listen });
    // Default timers, slow switches, and a feed that does not connect.
    const rig = await Rig.start(files, { ...EDGE_CONFIG, bgp: bgp(deafPort), rate: 40 }, { strangers: MEMBERS });
    const { lab } = rig;
    const on = (node, line) => lab.run(node, "sh", "-c", line);
    // Every end checks its neighbours' MACs about once a second, and gives up on them after three more.
    for (const node of ["b1", "x1", "x2", "x3"])
      for (const family of ["ipv4", "ipv6"])
        await on(
          node,
          `cd /proc/sys/net/${family}/neigh/${node}-eth0; echo 500 > base_reachable_time_ms; echo 0 > delay_first_probe_time`,
        );
    const edge = new EdgeLab(lab, "bird");
    await edge.start(feedPort);
    await eventually(async () => expect(await edge.sessions()).toEqual({ BGP: 6, BFD: 4 }), 60);
    expect(await rig.controller.get("/v1/status")).toMatchObject({ phase: "waiting for routes", entries: 0 });
    const history = async () =>
      (await on("b1", "birdc show protocols; birdc show bfd sessions")).output.match(
        /^(\w+[46] +BGP|\S+ +b1-eth0).*\d:\d\d:\d\d/gm,
      );
    const before = await history();
    expect(before).toHaveLength(10);

    rig.writeConfig(JSON.stringify({ ...rig.values, bgp: bgp(feedPort) }));
    rig.controller.child.kill("SIGHUP");
    for await (const outcome of edge.checkPeering()) expect(outcome.ok, outcome.detail).toBe(true);
    expect((await rig.controller.settled()).alarms).toEqual([]);

    const sniffing = lab.run("b1", PYTHON, join(ROOT, "test/support/sniff.py"), "b1-eth0", "4");
    await sleep(1000);
    const knock = async (node, addresses, ...ports) => {
      for (const address of addresses)
        expect(await lab.run(node, PYTHON, "-c", KNOCK, address, ...ports)).toMatchObject({ status: 0 });
    };
    // A neighbour may send BGP and BFD alone, and a member of the exchange or a host not even that.
    await knock("x1", ["100.64.1.1", "2001:db8:a::1"], "1001>22", "179>22", "179>2605", "1001>179");
    await knock("x4", ["100.64.3.1", "2001:db8:e::1"], "1002>179", "1002>3784");
    await knock("h1", ["100.64.1.1", "2001:db8:a::1"], "1002>179", "1002>3784");
    for (const address of ["100.64.1.1", "2001:db8:a::1"])
      expect((await on("x1", `ping -c1 -W2 ${address}`)).status).toBe(0);
    const ordinary = /^(tcp \d{5} 179|tcp 179 \d{5}|udp \d{5} 3784|icmp 13[56])$/;
    const arrived = (await sniffing).output.trim().split("\n");
    expect(arrived.filter((line) => !ordinary.test(line))).toEqual(["tcp 1001 179", "tcp 1001 179"]);

    const changes = rig.wire.changes;
    await rig.controller.kill();
    await rig.startController();
    await rig.controller.settled();
    expect(rig.wire.changes - changes).toBe(0);

    await lab.setLink(LINKS.coreEast, false);
    await eventually(async () => expect((await rig.controller.settled()).alarms).toMatchObject([{ kind: "link" }]));
    await rig.controller.kill();
    await lab.setLink(LINKS.eastWest, false);
    await sleep(7000);
    expect(await history()).toEqual(before);
    for (const [family, address] of [
      [4, "198.51.100.1"],
      [6, "2001:db8:200::1"],
    ])
      expect(await edge.reached(family, address)).toEqual(["transit-a"]);
    expect(rig.wire.errors).toBe(0);
  });
});
