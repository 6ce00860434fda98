import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { expect, it } from "vitest";
import { range } from "../../controller/support/arrays.js";
import { equip } from "../../controller/topology/equip.js";
import { loadTopology } from "../../controller/topology/files.js";
import { DESKTOP, PHONE, useBrowser } from "../support/browser.js";
import { describeWith, ROOT, scratch } from "../support/machine.js";
import { eventually, nsfib } from "../support/processes.js";
import { standIn, switchViewOf } from "../support/stand-in.js";

const files = scratch();
const SITES = ["Research+Triangle+Park,+NC", "San+Jose,+CA", "London", "Weehawken,+NJ"];

/** Names as long as those of real maps, and no positions. */
async function mapOf(size) {
  if (size === 11) return equip(await loadTopology(join(ROOT, "topologies/abilene.yaml")));
  const bare = await loadTopology(`waxman:switches=${size},links=2`);
  const switches = bare.switches.map(({ dpid }, sw) => ({ dpid, addresses: [], name: `${SITES[sw % 4]}${4000 + sw}` }));
  return equip({ ...bare, switches });
}

const alarmsOf = (count) =>
  range(count).map((index) => {
    const subject = `${SITES[0]}${index}:12--${SITES[0]}4057:3`;
    return { kind: "link", subject, message: `link ${subject} has no carrier`, since: "2025-01-01T00:00:00Z" };
  });

describeWith(["chromium"], "the layout", () => {
  const open = useBrowser();

  it.each([11, 79, 315])("holds %i switches, on a desktop, a laptop and a phone", async (size) => {
    const topology = await mapOf(size);
    const server = await standIn(topology);
    const { page, shows, keep, layoutFaults } = await open(server.url);
    const names = () => page.locator("#map text:visible").allTextContents();
    await shows("#phase", /^forwarding$/);
    await page.getByLabel("Address").fill("2001:db8::1");
    await page.keyboard.press("Enter");
    await shows("#answer", /is dropped/);
    server.report({ alarms: alarmsOf(size) });
    await shows("#phase", new RegExp(`${size} links down`));
    for (const { viewport } of [DESKTOP, { viewport: { width: 1024, height: 700 } }, PHONE]) {
      await page.setViewportSize(viewport);
      await page.evaluate(() => scrollTo(0, 0));
      expect(await layoutFaults(), `at ${viewport.width}`).toEqual([]);
      await keep(`layout-${size}-${viewport.width}`);
      expect(await names()).toContain(topology.switches[0].name);
      expect((await page.locator("#switch-rows td").first().boundingBox()).width).toBeGreaterThan(90);
      expect((await names()).length).toBeGreaterThanOrEqual(size === 11 && viewport.width > 1000 ? 11 : 5);
      expect((await page.locator("#alarm-list li").first().boundingBox()).y).toBeLessThan(200);
    }
    await page.locator("#peers").scrollIntoViewIfNeeded();
    expect((await page.locator("#phase").boundingBox()).y).toBeGreaterThanOrEqual(0);

    const all = topology.switches.map(({ name }) => name);
    const named = await names();
    const unnamed = all.find((name) => !named.includes(name)) ?? all[0];
    await page.getByRole("button", { name: unnamed, exact: true }).focus();
    expect(await names()).toContain(unnamed);
    await page.getByLabel("Zoom in").click({ clickCount: 3 });
    expect(await layoutFaults()).toEqual([]);
  });

  it("has a header that is green only while all is well", async () => {
    const server = await standIn(await mapOf(11));
    const { page, shows } = await open(server.url);
    const other = { ...alarmsOf(1)[0], kind: "shedding" };
    for (const [status, text, isGreen] of [
      [{ alarms: alarmsOf(1) }, /^forwarding, 1 link down$/, false],
      [{ alarms: [other] }, /^forwarding, 1 alarm$/, false],
      [{ held: [{ reason: "no next hop is given", routes: 2 }] }, /^forwarding, 2 routes held$/, false],
      [{ switches: [{ ...switchViewOf({ name: "denver" }), state: "disconnected" }] }, /1 switch disconnected$/, false],
      [{ ready: false }, /^not forwarding$/, false],
      [{}, /^forwarding$/, true],
    ]) {
      server.report(status);
      await shows("#phase", text);
      const colour = await page.locator("#phase").evaluate((own) => getComputedStyle(own).color);
      const [red, green] = colour.match(/\d+/g).map(Number);
      expect(green > red, `${text} in ${colour}`).toBe(isGreen);
      expect(await page.locator("#alarms").isVisible()).toBe("alarms" in status || "held" in status);
    }
  });

  it("follows a network that starts empty, grows and shrinks", async () => {
    const network = (names, links = [], exits = [], position?) => ({
      switches: [...names].map((name) => ({ name, position })),
      links: links.map((ends) => ends.map((sw) => ({ switch: sw }))),
      exits: exits.map((sw, index) => ({ name: `h${index}`, kind: "hosts", switch: sw, port: 1 })),
    });
    const server = await standIn(network(""));
    const { page, shows, layoutFaults } = await open(server.url);
    await shows("#phase", /waiting for switches/);
    const drawn = () =>
      page.evaluate(() => {
        const all = (selector) => [...document.querySelectorAll(selector)];
        const frame = document.querySelector("#map").getBoundingClientRect();
        const places = all("#map circle")
          .map((own) => own.getBoundingClientRect())
          .filter(({ x, y }) => x > frame.left && x < frame.right && y > frame.top && y < frame.bottom);
        const apart = new Set(places.map(({ x, y }) => `${Math.round(x / 14)} ${Math.round(y / 14)}`)).size;
        return [
          apart,
          ...["#switch-rows tr", "#ingress option", "#map line", "#map .exit"].map((own) => all(own).length),
        ];
      });
    async function becomes(next) {
      const { switches, links, exits } = next;
      server.reconfigure(next);
      const counts = [...range(3).fill(switches.length), links.length, exits.length];
      await eventually(async () => expect(await drawn()).toEqual(counts), 5);
      expect(await page.locator("body").innerText()).not.toMatch(/NaN|∞ |-∞|Infinity|undefined/);
      expect(await page.locator("#map-empty").isVisible()).toBe(switches.length === 0);
      expect(await page.locator("#drain").isEnabled()).toBe(links.length > 0);
      expect(await layoutFaults()).toEqual([]);
    }
    await becomes(network(""));
    await becomes(network("b"));
    await becomes(network("bcd", [], [], [5, 5]));
    await page.getByLabel("From").selectOption("c");
    await page.getByLabel("Address").fill("10.0.0.1");
    await page.getByRole("button", { name: "c", exact: true }).press("Enter");
    await shows("#answer", /is dropped/);
    await becomes(
      network(
        "bcda",
        [
          [0, 1],
          [1, 2],
          [1, 2],
        ],
        [0],
      ),
    );
    await becomes(network("bcda", [[0, 1]], [0, 0, 3]));
    expect(await page.getByLabel("From").inputValue()).toBe("c");
    expect(await page.evaluate(() => document.activeElement.ariaLabel)).toBe("c");
    await becomes(network("ad", [[0, 1]], [1]));
    await becomes(network(""));
  });

  it("fits the comparison report to a phone, with every figure under its heading", async () => {
    const report = files.path("report.html");
    const routes = files.write("10.0.0.0/9 s1\n10.128.0.0/9 s2\n11.0.0.0/8 s9");
    const inputs = ["--topology", "grid:rows=3", "--routes", routes, "--updates", files.write("0 W 11.0.0.0/8")];
    await nsfib("compare", ...inputs, "--html", report);
    const { page, keep, layoutFaults } = await open(pathToFileURL(report).href, PHONE);
    const headings = await page.locator("th").allTextContents();
    const captions = await page
      .locator("tbody tr:first-child td + td")
      .evaluateAll((cells) => cells.map((cell) => JSON.parse(getComputedStyle(cell, "::before").content)));
    expect(captions).toEqual(headings.slice(1));
    for (const width of [320, 360, 1160]) {
      await page.setViewportSize({ width, height: 740 });
      expect(await layoutFaults(), `at ${width}`).toEqual([]);
      await keep(`report-${width}`);
    }
  });
});
