import { expect, it } from "vitest";
import { routeText, syntheticRoutes } from "../support/emulation.js";
import { describeWith, scratch } from "../support/machine.js";
import { client, daemon, eventually, MAIN, nsfib } from "../support/processes.js";

const files = scratch();
const routes = files.write("8.0.0.0/8 s1\n9.0.0.0/8 192.0.2.7\n", "table.txt");

/** Runs through a shell, so that a file may be a pipe. */
async function demo(flags) {
  const script = `exec "$0" "$1" demo --listen 0 --topology ring:switches=4 ${flags}`;
  const running = daemon("bash", ["-c", script, process.execPath, MAIN]);
  return { running, ...client((await running.says(/Dashboard: (\S+)/))[1]) };
}

it("plays a real table and its updates from pipes, with link and switch events, and says so", async () => {
  const events = [
    "A 8.0.0.0/8 s3",
    "A 7.0.0.0/8 s2",
    "W 7.0.0.0/8",
    "link down s1 s2",
    "switch down s4",
    "switch up s4",
  ];
  const updates = files.write(events.map((event, index) => `${1000 + 100 * index} ${event}\n`).join(""));
  const { running, get } = await demo(`--routes <(cat ${routes}) --updates <(cat ${updates}) --speed 1000`);
  await running.says(/All 6 updates have been played/);
  const exitOf = async (address) => (await get(`/v1/lookup?address=${address}&from=s1`)).exit;
  await eventually(async () => expect([await exitOf("8.0.0.1"), await exitOf("7.0.0.1")]).toEqual(["s3", undefined]));
  // Its exit may be on the switch that has only just returned.
  await eventually(async () => expect(await exitOf("9.0.0.1")).toMatch(/^s\d$/));
  expect((await get("/v1/status")).notice).toMatch(
    /^Demo: 2 routes from \d+ \(next hops spread with seed 1\), updates from \d+ at 1000 times their speed \(all played\), emulated switches$/,
  );
  expect((await get("/v1/topology")).links.filter(({ failed }) => failed)).toMatchObject([{ from: "s1", to: "s2" }]);
  await eventually(async () => expect((await get("/v1/switches/s4")).state).toBe("synced"));
  expect(await running.kill("SIGINT")).toBe(0);
});

it("sizes the switches for a real table, or fits it to the size that is given", async () => {
  // No two neighbours share an exit, so a switch with an exit needs an entry for most of its routes.
  const lines = Array.from(
    { length: 30_000 },
    (_, index) => `20.${index >> 8}.${index & 255}.0/24 s${1 + (index % 2)}`,
  );
  const large = await demo(`--routes ${files.write(lines.join("\n"))}`);
  const [, size] = await large.running.says(/no churn.* holds ([\d,]+) flows/s);
  expect(Number(size.replace(",", ""))).toBeGreaterThan(15_000);
  await large.running.kill();

  const table = files.write(routeText(syntheticRoutes(1500, ["s1", "s2", "s3", "s4"])));
  const { get } = await demo(`--routes ${table} --table-size 330`);
  await eventually(async () => expect(await get("/v1/status")).toMatchObject({ ready: true, alarms: [] }));
  expect((await get("/v1/status")).virtualPrefixes).toBeGreaterThan(0);
});

describeWith(["etcd"], "with --cluster", () => {
  it("starts three members, outlives one that is killed, and leaves no process behind", async () => {
    const { running, get } = await demo("--cluster --size 500");
    await running.says(/a \(\w+\) has \d, b \(\w+\) has \d, c \(\w+\) has \d/);
    const pids = [...running.log.matchAll(/is process (\d+)/g)].map(([, pid]) => Number(pid));
    process.kill(pids[2], "SIGKILL");
    const { flowMods } = await get("/v1/status");
    await eventually(async () => {
      const status = await get("/v1/status");
      expect(status.cluster.members.map(({ switches }) => switches.length)).toEqual([2, 2]);
      expect(status.flowMods).toBeGreaterThan(flowMods);
    });
    const [, etcd] = /etcd at (\S+)\.\n/.exec(running.log);
    expect(await running.kill("SIGINT")).toBe(0);
    for (const pid of pids) expect(() => process.kill(pid, 0)).toThrow(/ESRCH/);
    await expect(fetch(etcd)).rejects.toThrow();
  });
});

it.each([
  [["--updates", routes], /--updates needs --routes/],
  [
    ["--routes", routes, "--updates", files.write("0 W 8.0.0.0/8\n1 link down s1 s3\n", "u.txt")],
    /u.txt:2: no link joins/,
  ],
])("refuses %j before it starts", async (flags, cause) => {
  const result = await nsfib("demo", "--listen", 0, "--topology", "ring:switches=4", ...flags);
  expect(result).toEqual({ status: 2, stdout: "", stderr: expect.stringMatching(cause) });
});
