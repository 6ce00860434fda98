import { execFile, spawn } from "node:child_process";
import { once } from "node:events";

import { join } from "node:path";
import { onTestFinished, vi } from "vitest";
import { ROOT } from "./machine.js";

export const MAIN = join(ROOT, "dist/controller/cli/main.js");

export function execute(program, args, options = {}) {
  return new Promise<{ status; stdout; stderr }>((resolve) => {
    const child = execFile(program, args.map(String), { maxBuffer: 2 ** 30, ...options }, (error, stdout, stderr) =>
      resolve({ status: error ? (error.code ?? error.signal) : 0, stdout, stderr }),
    );
    child.stdin.end();
  });
}

/** Runs a program that must succeed, and returns its output. */
export async function output(program, args, options = {}) {
  const { status, stdout, stderr } = await execute(program, args, options);
  if (status !== 0) throw new Error(`${program} ${args.join(" ")} gave ${status}:\n${stdout.slice(-2000)}${stderr}`);
  return stdout;
}

export const nsfib = (...args) => execute(process.execPath, [MAIN, ...args]);
export const nsfibJson = async (...args) => JSON.parse(await output(process.execPath, [MAIN, ...args, "--json"]));

export function eventually(check, seconds = 30) {
  return vi.waitFor(check, { timeout: 1000 * seconds, interval: 50 });
}

export { freePort } from "./ports.mjs";

/** Starts a program that is killed when the test ends. */
export function daemon(program, args, options = {}) {
  const child = spawn(program, args.map(String), { stdio: ["ignore", "pipe", "pipe"], ...options });
  const exited = once(child, "exit");
  const self = {
    child,
    log: "",
    exited,
    async kill(signal = "SIGKILL") {
      child.kill(signal);
      return (await exited)[0];
    },
    /** Waits for a pattern in its output, and returns the match. */
    says: (pattern, seconds = 60) =>
      eventually(
        () => pattern.exec(self.log) ?? Promise.reject(new Error(`no ${pattern} in:\n${self.log.slice(-3000)}`)),
        seconds,
      ),
  };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on("data", (chunk) => {
      self.log += chunk;
    });
  }
  onTestFinished(() => self.kill());
  return self;
}

export function client(url, headers = {}) {
  const call = async (method, path, body?) => {
    const response = await fetch(url + path, {
      method,
      headers: { ...headers, ...(body && { "content-type": "application/json" }) },
      body: JSON.stringify(body),
    });
    return { status: response.status, body: await response.json() };
  };
  return { url, call, get: async (path) => (await call("GET", path)).body };
}

/** `nsfib run` as a process of its own. */
export async function runController(config, main = MAIN, onSpawn = undefined) {
  const running = daemon(process.execPath, [main, "run", "--config", config]);
  onSpawn?.(running.child);
  const api = client((await running.says(/"url":"([^"]+)"/))[1]);
  const settled = (seconds = 120) =>
    eventually(async () => {
      const status = await api.get("/v1/status");
      if (status.phase !== "settled") throw new Error(`not settled: ${JSON.stringify(status)}`);
      return status;
    }, seconds);
  return Object.assign(running, api, { settled });
}
