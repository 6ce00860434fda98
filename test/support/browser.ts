import { chromium } from "playwright-core";
import { afterAll, beforeAll, expect, onTestFinished } from "vitest";
import { pathOf } from "./machine.js";
import { eventually } from "./processes.js";

export const DESKTOP = { viewport: { width: 1400, height: 980 } };
export const PHONE = { viewport: { width: 360, height: 740 }, hasTouch: true, isMobile: true };

/** Runs in the page: all that is cut off, out of view to the side, or written over other text. */
function findLayoutFaults(width) {
  const faults = [];
  const nameOf = (element) => `${element.tagName} "${element.textContent.slice(0, 40)}"`;
  const shown = (selector) =>
    [...document.querySelectorAll(selector)].filter((own) => own.getBoundingClientRect().width > 0);
  if (document.documentElement.scrollWidth > width)
    faults.push(`the page is ${document.documentElement.scrollWidth} wide`);
  for (const element of shown("section, dialog, header, .scroll, #answer, td, th, dd, li"))
    if (element.scrollWidth > element.clientWidth + 1) faults.push(`${nameOf(element)} is cut off`);
  for (const svg of shown("svg")) {
    const frame = svg.getBoundingClientRect();
    const texts = shown("svg text").filter((own) => svg.contains(own));
    const boxes = texts.map((own) => own.getBoundingClientRect());
    for (const [index, box] of boxes.entries()) {
      const name = nameOf(texts[index]);
      const isInside =
        ["left", "top"].every((side) => box[side] >= frame[side] - 2) &&
        ["right", "bottom"].every((side) => box[side] <= frame[side] + 2);
      if (!isInside) faults.push(`${name} leaves its drawing`);
      if (box.height < 12) faults.push(`${name} is too small to read`);
      const covers = (other) =>
        Math.min(box.right, other.right) - Math.max(box.left, other.left) > 1 &&
        Math.min(box.bottom, other.bottom) - Math.max(box.top, other.top) > 1;
      if (boxes.slice(0, index).some(covers)) faults.push(`${name} covers another`);
    }
  }
  return faults;
}

/** Starts Chromium for a suite. Returns what opens a page, and fails the test if that throws or asks another origin. */
export function useBrowser() {
  let browser;
  beforeAll(async () => {
    browser = await chromium.launch({ executablePath: pathOf("chromium"), args: ["--disable-gpu", "--disable-quic"] });
  });
  afterAll(() => browser.close());

  return async (url, device = DESKTOP) => {
    const page = await browser.newPage(device);
    const faults = [];
    page.on("pageerror", (error) => faults.push(error.message));
    page.on("console", (message) => /attribute/.test(message.text()) && faults.push(message.text()));
    page.on("request", (request) => request.url().startsWith(url) || faults.push(request.url()));
    onTestFinished(async () => {
      await page.close();
      expect(faults).toEqual([]);
    });
    await page.goto(url);
    const shows = (selector, pattern, seconds?) =>
      eventually(async () => expect(await page.locator(selector).innerText()).toMatch(pattern), seconds);
    // SCREENSHOTS=FOLDER keeps pictures of the pages.
    const keep = (name) =>
      process.env.SCREENSHOTS && page.screenshot({ path: `${process.env.SCREENSHOTS}/${name}.png`, fullPage: true });
    async function layoutFaults() {
      await page.evaluate(() => new Promise((resolve) => requestAnimationFrame(() => requestAnimationFrame(resolve))));
      return page.evaluate(findLayoutFaults, page.viewportSize().width);
    }
    return { page, shows, keep, layoutFaults };
  };
}
