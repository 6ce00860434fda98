import { pathToFileURL } from "node:url";
import { expect, it, onTestFinished } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { PROFILES } from "../../switch-driver/index.js";
import { useBrowser } from "../support/browser.js";
import { EmulatedCluster, useEtcd } from "../support/cluster.js";
import { Emulation } from "../support/emulation.js";
import { describeWith, scratch } from "../support/machine.js";
import { daemon, freePort, MAIN, nsfib } from "../support/processes.js";
import { edgeYaml, Paths } from "../support/upstreams.js";

const files = scratch();

describeWith(["chromium", "etcd"], "in Chromium", () => {
  const open = useBrowser();
  const newCluster = useEtcd(files);

  it("a follower shows the members and their switches, and that one has gone", async () => {
    const lab = await EmulatedCluster.settled(newCluster(), {}, { names: ["a", "b"] });
    const [{ name, url }] = lab.followers;
    const { page, shows, keep } = await open(url);
    await shows("#member-list", RegExp(`leader\n${lab.leader.name}: 3 switches`));
    await shows("#member-list", RegExp(`follower\n${name}: 3 switches`));
    await page.getByLabel("Filter").fill(name);
    expect(await page.locator("#switch-rows tr").count()).toBe(3);
    await keep("cluster");
    await lab.leave(lab.leader.name);
    await shows("#member-list", RegExp(`^leader\n${name}: 6 switches.*\ns1, .*s6$`));
  });

  async function demo(...flags) {
    const running = daemon(process.execPath, [MAIN, "demo", ...flags]);
    const [, url, address] = await running.says(/Dashboard: (\S+) .* up (\S+)\)/);
    return { running, url, address };
  }

  it("an edge that overflows shows the share by the best exit, and why an address is diverted", async () => {
    const paths = Paths.scattered(300, () => ({ peer: 1 })).set("0.0.0.0/0", { a: 1 });
    const lab = await Emulation.settled({
      topology: files.write(edgeYaml()),
      routes: files.write(paths.text),
      capacity: 100,
    });
    const api = await startApi(lab.controller);
    onTestFinished(() => api.close());
    const { page, shows, keep, layoutFaults } = await open(api.url);
    await shows("#overflow", /By the best exit\n\d+\.\d%\nfor lack of room, \d+\.\d% diverted and none dropped/i);
    await page
      .getByLabel("Address")
      .fill([...paths.keys()].find((prefix) => lab.walk(prefix, 0) === "a").split("/")[0]);
    await page.getByRole("button", { name: "Look up" }).click();
    await shows("#answer", /leaves at a.*not to peer but to a, a transit that announces 0.0.0.0\/0/);
    await keep("overflow");
    expect(await layoutFaults()).toEqual([]);
  });

  it("the demo shows the churn saved, draws a path by keyboard, and reconnects", async () => {
    const flags = ["--listen", await freePort()];
    const { running, url, address } = await demo(...flags);
    const { page, shows, keep } = await open(url);
    await shows("#phase", /forwarding/);
    await shows("#saved", /^\d+\.\d%/);
    await shows("#notice", /synthetic/);
    await shows("#switch-rows tr:first-child", /atlanta.*\d+% of 12,000/s);
    await page.keyboard.press("Tab");
    await page.keyboard.type(`${address}\n`);
    await shows("#answer", /leaves at/);
    await page.getByRole("button", { name: "seattle" }).focus();
    await page.keyboard.press("ArrowDown");
    await page.keyboard.press("Enter");
    await shows("#answer tr:nth-child(2)", /^sunnyvale/);
    expect(await page.locator("#map .on-path").count()).toBe((await page.locator("#answer tr").count()) - 1);
    if (process.env.SCREENSHOTS) await page.waitForTimeout(60_000);
    await keep("dashboard");
    await running.kill();
    await shows("#phase", /reconnecting/);
    await demo(...flags, "--size", 100);
    await shows("#routes", /^1\d\d$/);
  });

  it("315 switches can be filtered and sorted", async () => {
    const { url } = await demo("--listen", 0, "--size", 500, "--churn", 5, "--topology", "waxman:switches=315,links=2");
    const { page, shows, keep, layoutFaults } = await open(url);
    await shows("#connected", /315 of 315/, 120);
    await shows("#phase", /forwarding/, 120);
    expect(await page.locator("#map circle").count()).toBe(315);
    expect(await layoutFaults()).toEqual([]);
    await keep("large");
    await page.getByLabel("Filter").fill("s31");
    await page.getByRole("button", { name: /^Switch/ }).press("Enter");
    expect(await page.locator("#switch-rows td:first-child").allInnerTexts()).toEqual([
      "s315",
      "s314",
      "s313",
      "s312",
      "s311",
      "s310",
      "s31",
    ]);
  });

  it("asks for the token, shows alarms, peers and what switches lack, and keeps names as text", async () => {
    const [name, token] = ["<img src=x onerror=alert(1)>", "a token of some length"];
    const lab = await Emulation.settled(
      {
        topology: files.write(JSON.stringify({ switches: [name, "b"], links: [{ from: name, to: "b" }] })),
        api: { listen: 0, tokenFile: files.write(token) },
        bgp: { as: 1, routerId: "10.0.0.1", listen: 0, peers: [{ address: "127.0.0.2" }] },
        timers: { sources: 0.1 },
      },
      (sw) => ({ profile: PROFILES[sw === 0 ? "no-mpls" : "one-table"] }),
    );
    const api = await startApi(lab.controller);
    onTestFinished(() => api.close());
    const { page, shows, keep } = await open(api.url);
    await page.getByLabel("API token").fill(token);
    await page.keyboard.press("Enter");
    await shows("#peer-list", /127.0.0.2/);
    await shows("#lack-list", /no MPLS\s*<img src=x.*>, b: its links have no protection/);
    lab.network.setLink(0, false);
    await shows("#alarm-list", /link <img src=x.* has no carrier/);
    await page.locator("#map line.down").waitFor({ state: "attached" });
    expect(await page.locator("img").count()).toBe(0);
    await keep("alarms");
  });

  it("the comparison report stands alone", async () => {
    const report = files.path("report.html");
    await nsfib(
      "compare",
      "--topology",
      "grid:rows=3",
      "--routes",
      files.write("10.0.0.0/9 s1\n10.128.0.0/9 s2\n11.0.0.0/8 s9"),
      "--html",
      report,
    );
    const { page, keep } = await open(pathToFileURL(report).href);
    expect([await page.locator("tbody tr").count(), await page.locator("svg").count()]).toEqual([11, 4]);
    await keep("report");
  });
});
