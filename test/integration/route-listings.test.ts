import { chmodSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, it } from "vitest";
import { parseAddress } from "../../controller/ip/text.js";
import { bestPath } from "../../controller/routes/best-path.js";
import { range } from "../../controller/support/arrays.js";
import { describeWith, ROOT, scratch } from "../support/machine.js";
import { output } from "../support/processes.js";
import { readTable } from "../support/route-files.js";

const NEEDS = ["root", "ip", "netstat", "busybox", "bird", "vtysh", "/usr/lib/frr/zebra"];
const ADDRESSES = [
  ...range(12).map((second) => `10.${second}.0.1`),
  ...range(5).flatMap((at) => [`20.${at}.0.1`, `30.${at + 1}.0.1`, `2001:db8:${at}::1`]),
  ...["10.1.2.3", "192.0.2.12", "203.113.113.200", "2001:db8:aaaa:bbbb:cccc:dddd::1"],
];

describeWith(NEEDS, "what real programs print", () => {
  const { folder, path } = scratch();
  beforeAll(async () => {
    // FRR's daemons give up root.
    chmodSync(folder, 0o777);
    await output("unshare", ["--net", "bash", join(ROOT, "test/support/routers.sh"), ...ADDRESSES], { cwd: folder });
  });

  /** The gateway or else the interface of each `ip route get`. It fails for an address that is discarded. */
  function kernelAnswers(stage) {
    const lines = readFileSync(path(`${stage}.kernel`), "utf8")
      .trim()
      .split("\n");
    return lines.map((line) => {
      const hop = line.includes("RTNETLINK") ? "blackhole" : / (?:via(?: inet6)?|dev) (\S+)/.exec(line)[1];
      return [line.split(" ")[0], hop];
    });
  }

  it.each([
    ...["busybox", "netstat", "route", "busybox-route"].map((name) => ["plain", name]),
    ...["text", "oneline", "tables", "json", "objects", "json-objects"].map((name) => ["full", name]),
    ...["text", "tables", "json"].map((name) => ["frr", name]),
  ])("%s.%s forwards as the kernel does", async (stage, name) => {
    const { rib, warnings } = await readTable(path(`${stage}.${name}`));
    const answers = kernelAnswers(stage);
    expect(answers).toHaveLength(ADDRESSES.length);
    for (const [address, hop] of answers) {
      const [{ paths }] = rib.covering(parseAddress(address));
      // Among FRR's equal next hops, the kernel picks by a hash.
      const ours = stage === "frr" ? paths : [bestPath(paths)];
      expect(
        ours.map(({ attributes }) => attributes.nextHop),
        address,
      ).toContain(hop);
      if (stage === "frr") expect(paths, address).toHaveLength(/^30\.[3-9]/.test(address) ? 2 : 1);
    }
    expect(warnings.filter((warning) => /passed over|not used|title/.test(warning))).toEqual([]);
  });

  it.each(["short", "all", "coded"])("bird.%s has the routes of BIRD's config", async (name) => {
    const { events, warnings } = await readTable(path(`bird.${name}`));
    expect(events.sort()).toEqual([
      "20.0.0.0/8 192.0.2.2",
      "20.1.0.0/16 192.0.2.18",
      "20.1.0.0/16 192.0.2.2",
      "20.2.0.0/16 blackhole",
      "20.3.0.0/16 eth0",
      "2001:db8:aaaa:bbbb:cccc:dddd::/96 fe80::5",
      "203.113.113.128/25 192.0.2.18",
    ]);
    expect(warnings.filter((warning) => !/does not use|table "spare"/.test(warning))).toEqual([]);
  });

  const SENT = ["20.0.0.0/8", "20.1.0.0/16", "20.2.0.0/16", "20.3.0.0/16", "203.113.113.128/25"];

  it.each(["text", "wide", "json", "detail"])("bgp.%s has the best of what BIRD sent", async (name) => {
    const { events, warnings } = await readTable(path(`bgp.${name}`));
    expect(events).toEqual([
      ...SENT.map((prefix) => `${prefix} 192.0.2.3`),
      "2001:db8:aaaa:bbbb:cccc:dddd::/96 2001:db8:f0:0:1111:2222:3333:4444",
    ]);
    expect(warnings).toEqual([expect.stringMatching(/does not use$/)]);
  });

  it("the second of BIRD's dumps withdraws what only the first has", async () => {
    const { best, events, warnings } = await readTable(path("bird.mrt"));
    expect([Object.keys(best).sort(), events.at(-1)]).toEqual([SENT, "21.0.0.0/8 withdrawn"]);
    expect(warnings).toEqual([expect.stringContaining("the last is taken")]);
  });
});
