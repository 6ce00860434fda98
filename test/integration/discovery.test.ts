import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { parse } from "yaml";
import { describeWith, LAB, ROOT, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";
import { stockMininet } from "../support/stock.js";

const files = scratch();

/** A host with static entries sends its one ping without asking, so the switches must have their flows by then. */
const isReady = (lab, switches, links) =>
  eventually(async () => {
    const [status, topology] = [await lab.status(), await lab.api("GET", "/v1/topology")];
    expect([status.phase, status.switches.length, topology.links.length]).toEqual(["settled", switches, links]);
  });

const alarmsOf = async (lab) => (await lab.status()).alarms.filter(({ kind }) => kind !== "mtu");

describeWith(LAB, "stock Mininet, with default timers", () => {
  it("passes pingall after the two commands that open the manual", async () => {
    const manual = readFileSync(join(ROOT, "docs/mininet.md"), "utf8");
    const [, ours, theirs] = /^# .*\n\n```sh\nnsfib run (.*?) *(?:#.*)?\nsudo mn (.*?) *(?:#.*)?\n```/.exec(manual);
    const lab = await stockMininet(files);
    const controller = await lab.run(...ours.split(" "));
    const typed = files.write("sh sleep 3\npingall\n");
    const flags = [...theirs.split(" "), "--switch", "ovs,datapath=user", "--test", "none", "--post", typed];
    expect(await lab.python(`mn(*${JSON.stringify(flags)})`)).toMatch(/ 0% dropped/);
    expect(controller.log).not.toMatch(/"kind":"(handshake|miswired|discovery|stranger)"/);
  });

  it("follows one topology after another, on IPv4 and IPv6", async () => {
    const lab = await stockMininet(files);
    await lab.run("--discover");
    expect(await lab.api("GET", "/v1/lookup?address=10.0.0.1")).toEqual({ error: "no switch has been found yet" });
    for (const [shape, switches, links] of [
      ['"minimal"', 1, 0],
      ['"tree", 2, 2, autoSetMacs=True', 3, 2],
      ['"linear", 3, autoSetMacs=True, autoStaticArp=True', 3, 2],
      ['"single", 3', 1, 0],
      ['"torus", 3, 3', 9, 18],
    ]) {
      const isStatic = shape.includes("Static");
      await lab.python(`stock(${shape})`);
      await isReady(lab, switches, links);
      expect(await lab.python("lost_pings()"), shape).toEqual([]);
      expect(await lab.python(`lost_pings(add_ipv6(${isStatic ? "True" : "False"}))`), shape).toEqual([]);
      expect(await alarmsOf(lab), shape).toEqual([]);
      if (switches < 9) await lab.python("net.stop()");
      if (switches < 9) await eventually(async () => expect((await lab.status()).switches).toEqual([]), 5);
    }

    // A round of probes on the torus is 45 frames, and the questions to its hosts are fewer.
    const before = await lab.python("frames_sent()");
    await lab.python('net["h1x1"].cmd("ping -nb -c5 -i0.2 -W1 10.255.255.255 & ping -nc1 -W1 10.0.0.77; wait")');
    expect((await lab.python("frames_sent()")) - before).toBeLessThan(1000);
  });

  it("routes between subnets on a custom topology, through a restart, and writes out a file that serves", async () => {
    const lab = await stockMininet(files);
    const first = await lab.run("--discover");
    const links = "s1 s2,s2 s3,s3 s1,s1 s2,a s1,b s2,c s3".split(",").map((link) => link.split(" "));
    const hosts = {
      a: { ip: "192.168.1.10/24", defaultRoute: "via 192.168.1.1" },
      b: { ip: "192.168.1.11/24", defaultRoute: "via 192.168.1.1" },
      c: { ip: "20.0.0.5/24", defaultRoute: "via 20.0.0.1" },
    };
    await lab.python(`custom(${JSON.stringify(links)}, ${JSON.stringify(hosts)})`);
    for (const [at, host] of ["a", "b", "c"].entries())
      await lab.python(
        `net["${host}"].cmd("ip -6 address add 2001:db8:${at}::2/64 dev ${host}-eth0 nodad; ip -6 route add default via 2001:db8:${at}::1")`,
      );
    await isReady(lab, 3, 4);
    expect(await lab.python("lost_pings()")).toEqual([]);
    expect(await lab.python('lost_pings([f"2001:db8:{at}::2" for at in range(3)])')).toEqual([]);
    await isReady(lab, 3, 4);

    const pinging = lab.python('net["a"].cmd("ping -nq -c150 -i0.02 20.0.0.5")');
    await sleep(500);
    await first.kill();
    const second = await lab.run("--discover");
    expect(await pinging).toMatch(/150 received/);
    await isReady(lab, 3, 4);
    expect((await lab.status()).switches.map(({ confirmed }) => confirmed)).toEqual([0, 0, 0]);

    const written = await lab.nsfib("topology", "--api", "127.0.0.1:8080", "--yaml");
    const document = parse(written);
    expect(document.links.map(({ from, to, ports }) => `${from}:${ports[0]} ${to}:${ports[1]}`)).toEqual([
      "s1:1 s2:1",
      "s1:2 s3:2",
      "s1:3 s2:3",
      "s2:2 s3:1",
    ]);
    expect(document.hosts.map((own) => [own.switch, own.port, own.subnet])).toEqual([
      ["s1", 4, ["192.168.1.10/32", "2001:db8::2/128"]],
      ["s2", 4, ["192.168.1.11/32", "2001:db8:1::2/128"]],
      ["s3", 3, ["20.0.0.5/32", "2001:db8:2::2/128"]],
    ]);
    await second.kill();
    writeFileSync(join(lab.folder, "found.yaml"), written);
    await lab.run("--topology", "found.yaml", "--state", "none");
    await isReady(lab, 3, 4);
    await lab.python('[host.cmd("ip neighbour flush all") for host in net.hosts]');
    expect(await lab.python('reaches("a", "192.168.1.11")')).toBe(true);
  });

  it("loads routes onto hosts, and follows hosts that move and switches that join and leave", async () => {
    const lab = await stockMininet(files);
    writeFileSync(join(lab.folder, "routes.txt"), "0.0.0.0/0 10.0.0.2\n");
    await lab.run("--discover", "--routes", "routes.txt");
    await lab.python('stock("linear", 4, autoSetMacs=True, autoStaticArp=True)');
    await eventually(async () => expect((await lab.api("GET", "/v1/lookup?address=198.51.100.1")).exit).toBe("h2"));
    await isReady(lab, 4, 3);
    expect(await lab.python("lost_pings()")).toEqual([]);

    const answerer = async () => {
      const echoes = () => lab.python('[net[h].cmd("nstat -asz IcmpInEchos").split()[2] for h in ("h2", "h3")]');
      const before = await echoes();
      expect(await lab.python('reaches("h1", "198.51.100.1", 1)')).toBe(true);
      return (await echoes()).flatMap((count, at) => (count === before[at] ? [] : `h${at + 2}`));
    };
    const alias =
      "ip address add 198.51.100.1 dev lo; sysctl net.ipv4.conf.all.arp_ignore=1 net.ipv4.conf.all.arp_announce=2";
    await lab.python(`[net[h].cmd("${alias}") for h in ("h2", "h3")]`);
    await lab.python('net["h1"].cmd("ip route add default via 10.0.0.254")');
    expect(await answerer()).toEqual(["h2"]);
    const written = await lab.api("POST", "/v1/routes?wait=20", {
      announce: [{ prefix: "198.51.100.0/24", exit: "h3" }],
    });
    expect(written).toMatchObject({ confirmed: true });
    await eventually(async () => expect(await answerer()).toEqual(["h3"]), 3);

    await lab.python('plug("h3", "s1")');
    await eventually(async () => expect(await answerer()).toEqual(["h3"]));
    await lab.python('join("s5", "h5", "10.0.0.5/8", "s1", "s4")');
    await isReady(lab, 5, 5);
    expect(await lab.python("lost_pings()")).toEqual([]);
    await lab.python('(net["s3"].stop(), net.delSwitch(net["s3"]))');
    await eventually(async () => expect(await lab.python('reaches("h2", "10.0.0.4", 1)')).toBe(true));
    expect(await lab.python("lost_pings()")).toEqual([]);
  });

  it("takes static entries with a topology file too", async () => {
    const lab = await stockMininet(files);
    await lab.run("--topology", join(ROOT, "topologies/linear.yaml"));
    await lab.python('stock("linear", 3, autoStaticArp=True)');
    await isReady(lab, 3, 2);
    expect([await lab.python("lost_pings()"), await alarmsOf(lab)]).toEqual([[], []]);
  });
});
