import { readFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, describe, expect, it } from "vitest";
import { describeWith, LAB, ROOT, scratch } from "../support/machine.js";
import { client, daemon, eventually, output } from "../support/processes.js";

const files = scratch();

const SOURCES = {
  "npm pack": async () => {
    const [{ filename }] = JSON.parse(
      await output("npm", ["pack", "--json", "--ignore-scripts", "--pack-destination", files.folder], { cwd: ROOT }),
    );
    return files.path(filename);
  },
  // A repository of the files as they are now, so that work not yet committed is tested too.
  "a git URL": async () => {
    const repository = files.path("repository");
    const git = (...args) =>
      output("git", [
        "--git-dir",
        repository,
        "--work-tree",
        ROOT,
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@localhost",
        ...args,
      ]);
    await output("git", ["init", "--bare", repository]);
    await git("add", "--all");
    await git("commit", "--message", "Test");
    return `git+file://${repository}`;
  },
};

const PROGRAM = `import { plan, type PlanSummary } from "nsfib";
import { decode, encode } from "nsfib/switch-driver";
const summary: PlanSummary = (await plan({ topology: "ring:switches=3", routes: ["routes.txt"] }, { maxStretch: 2 })).summary();
console.log(summary.entries, decode(encode({ type: "barrierRequest" })).message.type);`;

describeWith([...LAB, "git"], "installed", () => {
  describe.each(Object.entries(SOURCES))("from %s", (name, source) => {
    const cwd = files.path(name.replaceAll(" ", "-"));
    const put = (file, text) => files.write(text, join(name.replaceAll(" ", "-"), file));
    const nsfib = join(cwd, "node_modules/.bin/nsfib");

    beforeAll(async () => {
      put("package.json", '{"type": "module"}');
      put("routes.txt", "10.0.0.0/9 s1\n10.128.0.0/9 s1\n");
      await output("npm", ["install", "--no-audit", "--no-fund", "--prefer-offline", await source()], { cwd });
    });

    it("plans, as a command and as a typed library", async () => {
      expect(
        await output(nsfib, ["plan", "--topology", "ring:switches=3", "--routes", "routes.txt"], { cwd }),
      ).toContain("3 entries");
      const types = ["--types", "node", "--typeRoots", join(ROOT, "node_modules/@types"), "--skipLibCheck"];
      await output(
        join(ROOT, "node_modules/.bin/tsc"),
        ["--strict", "--module", "nodenext", ...types, put("program.ts", PROGRAM)],
        { cwd },
      );
      expect(await output(process.execPath, ["program.js"], { cwd })).toBe("3 barrierRequest\n");
      expect(readFileSync(join(cwd, "node_modules/nsfib/controller/api/nsfib.proto"), "utf8")).toContain("RouteBatch");
    });

    it("runs the demo with its dashboard and live churn", async () => {
      const demo = daemon(nsfib, ["demo", "--listen", 0, "--size", 2000], { cwd });
      const { url, get } = client((await demo.says(/Dashboard: (\S+)/))[1]);
      expect(
        await Promise.all(["/", "/main.js", "/style.css"].map(async (path) => (await fetch(url + path)).status)),
      ).toEqual([200, 200, 200]);
      await eventually(async () => expect((await get("/v1/status")).flowMods).toBeGreaterThan(0));
      expect(await demo.kill("SIGINT")).toBe(0);
    });

    it("runs the lab", async () => {
      expect(
        (await output(nsfib, ["lab", "--topology", "ring:switches=2", "--samples", 20], { cwd })).match(/^ok /gm),
      ).toHaveLength(10);
    });
  });
});
