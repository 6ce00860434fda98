import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { stringify } from "yaml";
import { formatPrefix } from "../../controller/ip/text.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { routeText } from "../support/emulation.js";
import { certificate, Rig } from "../support/lab.js";
import { describeWith, LAB, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const files = scratch();
const table = new SyntheticTable(3000, ["s1", "s2", "s3"], 1);
const routes = files.write(routeText(table.routes));

describeWith([...LAB, "openssl"], "on Open vSwitch", () => {
  it("damage behind our back and a restarted ovs-vswitchd are mended, and SIGTERM leaves it forwarding", async () => {
    const rig = await Rig.start(files, { routes, timers: { audit: 2 } });
    await rig.ready();
    const ofctl = (...args) => rig.lab.ovs("ofctl", ...args);
    await ofctl("add-flow", "s1", "cookie=0x77,table=1,priority=9,ip,nw_dst=203.0.113.0/24,actions=drop");
    await ofctl("del-flows", "s1", "table=1,ip,nw_dst=32.0.0.0/4");
    await ofctl("mod-flows", "s2", "table=2,ipv6,actions=drop");
    await ofctl("del-groups", "s3");
    await rig.isSound();
    expect(await ofctl("dump-flows", "s1", "cookie=0x77/-1")).toContain("203.0.113.0/24");

    await rig.lab.restartSwitchDaemon();
    await rig.isSound();
    await rig.ready();
    const stop = await rig.pinging("10.0.2.2");
    expect(await rig.controller.kill("SIGTERM")).toBe(0);
    expect(await stop()).toMatchObject({ lost: 0, longestGap: expect.toSatisfy((gap) => gap < 0.5) });
  });

  it("SIGHUP sends nothing for a cosmetic edit, keeps the old config for a bad one, and takes up a real one", async () => {
    const rig = await Rig.start(files, { routes });
    await rig.ready();
    const before = rig.wire.changes;
    async function reload(text, news) {
      rig.writeConfig(text);
      rig.controller.log = "";
      rig.controller.child.kill("SIGHUP");
      await rig.controller.says(news);
      await rig.controller.settled();
    }
    await reload(
      `# tidied\n${stringify({ ...rig.values, maxHops: undefined, slack: 0.05 }, { sortMapEntries: true })}`,
      /reloaded the config/,
    );
    await reload(`capacty: 5\n${stringify(rig.values)}`, /old one stays.*:1: capacty/);
    expect(rig.wire.changes).toBe(before);
    await reload(stringify({ ...rig.values, routes: files.write("198.51.100.0/24 s3") }), /reloaded the config/);
    await rig.trafficGoesTo("x3");
  });

  it("after 60 mixed faults the tables pass the all-address check, and packets flow", async () => {
    const rig = await Rig.start(files, { routes, capacity: 900, timers: { audit: 3, damping: 0.5, shed: 1 } });
    await rig.ready();
    const { lab } = rig;
    const random = new Random(Number(process.env.SEED ?? 1));
    const churn = () => {
      const changes = range(40)
        .map(() => table.nextChange())
        .map(({ prefix, exit }) => ({ prefix: formatPrefix(prefix), exit }));
      return rig.controller.call("POST", "/v1/routes", {
        announce: changes.filter(({ exit }) => exit),
        withdraw: changes.filter(({ exit }) => !exit).map(({ prefix }) => prefix),
      });
    };
    const faults = [
      ...range(4).fill(churn),
      (at) =>
        lab
          .setLink(at, false)
          .then(() => sleep(200))
          .then(() => lab.setLink(at, true)),
      (at) => lab.appctl("bridge/reconnect", `s${at + 1}`),
      (at) => lab.ovs("ofctl", "del-flows", `s${at + 1}`, `table=1,ip,nw_dst=${11 + random.below(89)}.0.0.0/8`),
      (at) => lab.limitFlows(at, 600 + random.below(300)),
      () => rig.controller.kill().then(() => rig.startController()),
    ];
    for (const _ of range(60)) {
      await random.pick(faults)(random.below(3));
      await sleep(random.below(400));
    }
    await rig.isSound(120);
    await rig.packetsPass();
  });

  it("mutual TLS admits only switches with the authority's certificate", async () => {
    const authority = await certificate(files, "authority");
    const [ours, known, stranger] = await Promise.all(
      [["nsfib", authority], ["switch", authority], ["stranger"]].map((args) => certificate(files, ...args)),
    );
    const rig = await Rig.start(files, { openflow: { tls: { ...ours, ca: authority.cert } } }, { isTapped: false });
    // Open vSwitch speaks TLS only over TCP, so this leads from the lab's loopback to its way out.
    const bridge = `require("net").createServer((inner) => { const outer = require("net").connect(${JSON.stringify(rig.lab.controllerSocket)});
      for (const [a, b] of [[inner, outer], [outer, inner]]) a.on("error", () => {}).on("close", () => b.destroy()).pipe(b); }).listen(6653, "127.0.0.1")`;
    rig.lab.run(undefined, process.execPath, "-e", bridge).catch(() => {});
    await rig.lab.ovs("vsctl", "set-ssl", stranger.key, stranger.cert, authority.cert);
    await rig.lab.setController("ssl:127.0.0.1:6653");
    await eventually(async () =>
      expect(await rig.lab.ovs("vsctl", "list", "controller")).toMatch(/ssl:.*last_error|last_error.*ssl:/s),
    );
    await sleep(2000);
    expect((await rig.controller.get("/v1/switches")).map(({ confirmed }) => confirmed)).toEqual([0, 0, 0]);
    await rig.lab.ovs("vsctl", "set-ssl", known.key, known.cert, authority.cert);
    expect((await rig.ready()).ready).toBe(true);
  });
});
