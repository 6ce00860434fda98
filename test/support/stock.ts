import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdirSync } from "node:fs";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { onTestFinished } from "vitest";
import { ROOT } from "./machine.js";
import { daemon, MAIN, output } from "./processes.js";

/** Stock Mininet in namespaces of its own, where the controller can have its usual ports. See stock.py. */
export async function stockMininet(files) {
  const folder = files.path();
  mkdirSync(folder);
  const isolation = ["--net", "--pid", "--fork", "--kill-child", "--mount-proc"];
  const driver = spawn(
    "unshare",
    [...isolation, "/usr/bin/python3", "-B", join(ROOT, "test/support/stock.py"), folder],
    {
      stdio: ["ignore", "inherit", "inherit", "pipe"],
      env: { ...process.env, HOME: folder, PYTHONPATH: join(ROOT, "topologies") },
    },
  );
  const exited = once(driver, "exit");
  const replies = createInterface(driver.stdio[3])[Symbol.asyncIterator]();
  onTestFinished(async () => {
    driver.kill("SIGKILL");
    await exited;
  });
  const python = async (expression) => {
    driver.stdio[3].write(`${JSON.stringify(expression)}\n`);
    const { value, error } = JSON.parse((await replies.next()).value);
    if (error) throw new Error(`${expression}: ${error}`);
    return value;
  };
  await python("None");
  const inside = [`--net=/proc/${driver.pid}/ns/net`, process.execPath, MAIN];
  const api = (method, path, body?) => python(`api("${method}", "${path}", ${body ? JSON.stringify(body) : "None"})`);
  return {
    folder,
    python,
    api,
    status: () => api("GET", "/v1/status"),
    nsfib: (...args) => output("nsenter", [...inside, ...args], { cwd: folder }),
    async run(...args) {
      const running = daemon("nsenter", [...inside, "run", ...args], { cwd: folder });
      await running.says(/"url"/);
      return running;
    },
  };
}
