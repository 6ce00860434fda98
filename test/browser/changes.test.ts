import { expect, it, onTestFinished } from "vitest";
import { startApi } from "../../controller/api/server.js";
import { PHONE, useBrowser } from "../support/browser.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { describeWith, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";

const files = scratch();
const routes = files.write(routeText(syntheticRoutes(500)));
const numbersIn = (text) => text.match(/\d[\d,]*/g).map((own) => Number(own.replaceAll(",", "")));

describeWith(["chromium"], "the dashboard's controls", () => {
  const open = useBrowser();

  async function start(values, isDemo, device?) {
    const lab = await Emulation.settled({ routes, ...values }, () => ({ tableSize: 1000 }));
    const api = await startApi(lab.controller, isDemo ? lab.network : undefined);
    onTestFinished(() => api.close());
    return { lab, ...(await open(api.url, device)) };
  }

  it("fail, restore, drain and undrain a link by keyboard, each after its dry run", async () => {
    const { lab, page, shows } = await start({ topology: "ring:switches=6" }, true);
    const { keyboard } = page;
    const press = async (...keys) => {
      for (const key of keys) await keyboard.press(key);
    };
    const dialog = page.getByRole("dialog");
    async function confirm(title) {
      const before = [lab.changes, lab.status.flowMods];
      await press("Enter");
      await shows("#preview", new RegExp(`^${title} s1 – s2[^]*Nothing has changed yet`));
      expect([lab.changes, lab.status.flowMods]).toEqual(before);
      const [foretold] = numbersIn(await page.locator("#forecast").innerText());
      await press("Tab", "Enter");
      await dialog.waitFor({ state: "hidden" });
      return { foretold, sent: () => lab.status.flowMods - before[1] };
    }
    await shows("#phase", /^forwarding$/);
    await page.getByLabel("Address").fill("100.64.3.2");
    await press("Enter");
    await shows("#answer tr:nth-child(3)", /^s2/);

    await page.getByLabel("Zoom in").focus();
    await press("Tab", "Tab", "Tab", "Tab", "Enter");
    await shows("#forecast", /Nothing has changed yet/);
    await press("Escape");
    await dialog.waitFor({ state: "hidden" });
    expect(lab.network.isLinkUp(0)).toBe(true);

    const { foretold, sent } = await confirm("Fail");
    await shows("#phase", /1 link down/);
    await shows("#answer tr:nth-child(3)", /^s6/);
    await lab.settle();
    expect(lab.network.isLinkUp(0)).toBe(false);
    // Live switches are busy at other moments than a dry run's, which moves the count by a few percent.
    expect(Math.abs(sent() / foretold - 1)).toBeLessThan(0.15);
    await shows("#response", new RegExp(`^Since then: ${sent()} flow-mods.*dry run ${foretold},`));
    await confirm("Restore");
    await eventually(() => expect(lab.controller.fabric.links.state(0)).toBe("up"));
    await lab.settle();
    await press("Tab");
    await confirm("Drain");
    await shows("#drains", /^1 link drained$/);
    await lab.settle();
    expect(lab.controller.fabric.overrides.drainedLinks).toHaveLength(1);
    await confirm("Undrain");
    expect(lab.controller.fabric.overrides.drainedLinks).toEqual([]);
  });

  it("change the capacity and the stretch bound on a phone, with a token, and cannot fail a real link", async () => {
    const token = "a token of some length";
    const api = { listen: 0, tokenFile: files.write(token) };
    const { lab, page, shows, layoutFaults } = await start({ api }, false, PHONE);
    const tap = (name) => page.getByRole("button", { name, exact: true }).tap();
    async function expectOccupancy(counted, size, used) {
      await shows("#switch-rows tr:first-child td:nth-child(4)", new RegExp(`${counted}: \\d+% of ${size}$`));
      await eventually(async () => {
        const text = await page.locator("#switch-rows tr:first-child td:nth-child(4)").innerText();
        const [shown, share, limit] = numbersIn(text.replace("IPv4", ""));
        expect([shown, share]).toEqual([used(lab.status.switches[0]), Math.round((100 * shown) / limit)]);
      });
    }
    await page.getByLabel("API token").fill(token);
    await tap("Connect");
    await expectOccupancy("IPv4", "1,000", ({ ipv4 }) => ipv4);
    expect(await page.locator("#fail").isVisible()).toBe(false);
    for (const control of await page.locator("#changes :is(button, input, select):visible").all())
      expect((await control.boundingBox()).height).toBeGreaterThanOrEqual(44);
    const line = page.locator("#map line").last();
    const middle = await line.evaluate((own) => {
      own.scrollIntoView({ block: "center" });
      const { x, y, width, height } = own.getBoundingClientRect();
      return [x + width / 2 + 3, y + height / 2 + 3];
    });
    await page.touchscreen.tap(...middle);
    await eventually(async () => expect(await line.textContent()).toContain(await page.locator("#link").inputValue()));

    await page.getByLabel("Stretch bound", { exact: true }).fill("0.5");
    await tap("Try");
    await shows("#outcome", /must be a number from 1 up/);
    await page.getByLabel("Stretch bound", { exact: true }).fill("1,5");
    await page.getByLabel("Capacity", { exact: true }).fill("100");
    await tap("Try");
    await shows("#forecast", /would not fit on s1.*A stretch bound of none/);
    expect(await layoutFaults()).toEqual([]);
    await tap("Cancel");
    expect(lab.controller.ownSettings).toEqual({});
    await page.getByLabel("Capacity", { exact: true }).fill("900");
    await tap("Try");
    await tap("Apply");
    await expectOccupancy("slots", "900", ({ slots }) => slots);
    expect(lab.controller.ownSettings).toEqual({ capacity: 900, maxStretch: 1.5 });
    await tap("Reset");
    await tap("Apply");
    await eventually(async () => expect(await page.getByLabel("Capacity", { exact: true }).inputValue()).toBe("none"));
    expect(lab.controller.ownSettings).toEqual({});
  });
});
