import { once } from "node:events";
import type { StageProgress } from "../planning/inputs.js";

const BAR_WIDTH = 30;
let shownBar = "";

/** Draws a progress bar on standard error, if that is a terminal. */
export const progress: StageProgress = (stage, fraction) => {
  if (!process.stderr.isTTY) return;
  const filled = Math.round(BAR_WIDTH * Math.min(1, fraction));
  const bar = `[${"#".repeat(filled).padEnd(BAR_WIDTH)}] ${stage}`;
  if (bar !== shownBar) process.stderr.write(`\r${bar}\x1b[K`);
  shownBar = bar;
};

export function clearProgress(): void {
  if (shownBar) process.stderr.write("\r\x1b[K");
  shownBar = "";
}

/** Progress and explanations, which go to standard error. */
export function say(message: string): void {
  clearProgress();
  process.stderr.write(`${message}\n`);
}

export function warn(message: string): void {
  say(`warning: ${message}`);
}

export function print(...lines: string[]): void {
  clearProgress();
  process.stdout.write(`${lines.join("\n")}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, undefined, 2));
}

/** Writes much text without outrunning the reader. */
export async function pour(text: string): Promise<void> {
  if (!process.stdout.write(text)) await once(process.stdout, "drain");
}

/** Lines up rows under their headings. A column of figures is set to the right. */
export function table([headings, ...rows]: readonly (readonly string[])[]): string {
  const columns = headings.map((heading, column) => ({
    width: rows.reduce((widest, row) => Math.max(widest, row[column].length), heading.length),
    isFigures: rows.every((row) => /^[\d.,%-]*$/.test(row[column])) && column > 0,
  }));
  const line = (row: readonly string[]): string =>
    row
      .map((cell, column) => cell[columns[column].isFigures ? "padStart" : "padEnd"](columns[column].width))
      .join("  ")
      .trimEnd();
  return [headings, ...rows].map(line).join("\n");
}
