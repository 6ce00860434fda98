import { existsSync, readdirSync } from "node:fs";
import { expect, it } from "vitest";
import { formatAddress, formatPrefix, parseAddress, parsePrefix } from "../../controller/ip/text.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { loadTopology } from "../../controller/topology/files.js";
import { data, describeWith } from "../support/machine.js";
import { nsfib, nsfibJson, output } from "../support/processes.js";
import { planOf } from "../support/tables.js";

const filesIn = (folder) =>
  existsSync(data(folder)) ? readdirSync(data(folder)).map((name) => `${folder}/${name}`) : [];

/** bgpdump also shortens a single group of zeros, which RFC 5952 forbids. */
function asEvent(line) {
  const [type, , kind, , , prefix, ...rest] = line.split("|");
  if (kind === "STATE" || !prefix) return [];
  const normal = prefix.includes(":") ? formatPrefix(parsePrefix(prefix)) : prefix;
  const nextHop = rest[type.endsWith("_AP") ? 3 : 2];
  return kind === "W"
    ? `W ${normal}`
    : `A ${normal} ${nextHop.includes(":") ? formatAddress(parseAddress(nextHop)) : nextHop}`;
}

describeWith(["shared", "bgpdump"], "routes --events", () => {
  const mrt = ["mrt", "updates", "tables"].flatMap(filesIn).filter((name) => !/\.txt|bird_bgp/.test(name));

  it.each(mrt)("agrees with bgpdump on %s", async (name) => {
    const theirs = (await output("bgpdump", ["-q", "-m", data(name)])).split("\n").flatMap(asEvent);
    const { status, stdout } = await nsfib("routes", data(name), "--events");
    const ours = stdout.split("\n").slice(0, -1);
    const differing = theirs.findIndex((event, index) => event !== ours[index]);
    expect([status, ours.length, ours[differing]]).toEqual([0, theirs.length, theirs[differing]]);
  });

  it("counts only the last of the snapshots in bird6-mrtdump_rib", async () => {
    const file = data("mrt/bird6-mrtdump_rib");
    // Its two dumps are a minute apart.
    const rows = (await output("bgpdump", ["-q", "-m", file]))
      .trim()
      .split("\n")
      .map((line) => line.split("|"));
    const last = rows.filter(([, time]) => Number(time) > Number(rows[0][1]) + 30);
    expect(last.length).toBeLessThan(rows.length - last.length);
    expect(await nsfibJson("routes", file)).toMatchObject({ announcements: rows.length, paths: last.length });
  });

  it("finds the path ids in bird_bgp, which bgpdump misreads", async () => {
    const { stdout } = await nsfib("routes", data("mrt/bird_bgp"), "--events");
    expect(stdout.trim().split("\n")).toHaveLength(14);
    expect(stdout).not.toContain("0.0.0.0/0");
  });
});

describeWith(["shared"], "public data", () => {
  it.each(["brite", "rocketfuel", "zoo"].flatMap((kind) => filesIn(`topologies/${kind}`)))(
    "%s loads and plans",
    async (name) => {
      const topology = await loadTopology(data(name));
      const { routes } = new SyntheticTable(
        200,
        topology.switches.slice(0, 9).map((own) => own.name),
        1,
      );
      const plan = planOf(
        topology,
        routes.map(({ prefix, exit }) => [prefix, exit]),
      ).aggregate();
      expect([plan.summary().routes, plan.verify().examples]).toEqual([200, []]);
      if (name.endsWith(".gml")) expect(await loadTopology(data(name.replace(".gml", ".graphml")))).toEqual(topology);
    },
  );

  it("MRT updates replay onto an MRT table", async () => {
    const inputs = [
      "--topology",
      "grid:maxCost=3",
      "--routes",
      data("tables/bview.20020722.2337.gz"),
      "--spread",
      1,
      "--updates",
      data("updates/updates.20020722.2238.gz"),
    ];
    const { updates, schemes } = await nsfibJson("compare", ...inputs, "--algorithms", "optimal");
    expect([updates, schemes[0].verified, schemes[0].flowMods > 0]).toEqual([3244, true, true]);
  });
});
