import { readFileSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { expect, it } from "vitest";
import { firstAddress } from "../../controller/ip/prefix.js";
import { parsePrefix } from "../../controller/ip/text.js";
import { Tracer } from "../../controller/lab/trace.js";
import { memo } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { Rig, startBird } from "../support/lab.js";
import { data, describeWith, LAB, scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";
import { edgeYaml, neighbourOf, Paths } from "../support/upstreams.js";

const files = scratch();
const PEERS = { a: "127.0.0.2", b: "127.0.0.3" };

/** The two largest peers' tables in the 2010 dump, without their default routes. */
function tablesOf2010() {
  const byPeer = new Map();
  for (const line of gunzipSync(readFileSync(data("tables/bview.20100701.0759.bgpdump-m.txt.gz")))
    .toString()
    .split("\n")) {
    const [, , , peer, , prefix = ":", path] = line.split("|");
    if (!prefix.includes(":") && prefix !== "0.0.0.0/0")
      memo(byPeer, peer, () => []).push([prefix, path.split(" ").length]);
  }
  const [paths, tables] = [new Paths(), [...byPeer.values()].sort((a, b) => b.length - a.length)];
  for (const [index, exit] of Object.keys(PEERS).entries())
    for (const [prefix, length] of tables[index]) memo(paths, prefix, () => ({}))[exit] = length;
  return paths;
}

/** Two BIRDs send their tables to one small, slow switch. Then the controller is killed, and comes back before they do. */
async function holdsBothTables(paths, flowLimit) {
  const values = { topology: files.write(edgeYaml()), unrouted: "transit", rate: 500, window: 5 };
  const rig = await Rig.start(files, values, { peers: Object.values(PEERS), flowLimit });
  // Writing BIRD's configs keeps this process from its relay for seconds, and the switch would give up its handshake.
  await eventually(async () => {
    const [{ state }] = (await rig.controller.get("/v1/status")).switches;
    expect(["reading", "updating", "synced"]).toContain(state);
  });
  const ownPaths = (exit) => [...paths].filter(([prefix, exits]) => exit in exits && !prefix.includes(":"));
  for (const [exit, address] of Object.entries(PEERS)) {
    const routes = { [neighbourOf(exit)]: ownPaths(exit).map(([prefix]) => prefix) };
    await startBird(files, { address, peerPort: rig.bgpPort, routes, pathLength: (prefix) => paths.get(prefix)[exit] });
  }
  const sizes = Object.keys(PEERS).map((exit) => ownPaths(exit).length);
  const isWhole = async () => {
    const { peers, divertedRoutes, phase } = await rig.controller.get("/v1/status");
    expect([peers.map((own) => own.paths), phase]).toEqual([sizes, "settled"]);
    expect(divertedRoutes).toBeGreaterThan(0);
  };
  await eventually(isWhole, 180);
  await sleep(3000);
  expect(await rig.controller.settled()).toMatchObject({ ready: true, alarms: [], droppedRoutes: 0 });

  const random = new Random(1);
  // The prefixes that only one transit has are the ones that a default route would lose.
  const sample = (some) => random.shuffled(some.map(([prefix]) => prefix)).slice(0, 300);
  const all = [...ownPaths("a"), ...ownPaths("b")];
  const tracer = await Tracer.of(rig.lab);
  for (const prefix of [all, all.filter(([, exits]) => !(exits.a && exits.b))].flatMap(sample))
    expect(paths.able(prefix), prefix).toContain(await tracer.follow(firstAddress(parsePrefix(prefix)), 0));

  const before = rig.wire.changes;
  await rig.controller.kill();
  await rig.startController();
  await eventually(isWhole, 180);
  await sleep(6000);
  await rig.isSound();
  expect(rig.wire).toEqual({ changes: before, errors: 0 });
}

describeWith([...LAB, "bird"], "on one Open vSwitch with a flow_limit and a rate", () => {
  it("every address of two transits' tables leaves by one that announces it, and a restart sends nothing", async () => {
    const paths = Paths.synthetic(20_000, { a: 0.99, b: 0.99 });
    for (const [prefix, { peer: _, ...exits }] of paths) if (Object.keys(exits).length > 0) paths.set(prefix, exits);
    await holdsBothTables(paths, 512);
  });

  describeWith(["shared"], "with the two tables of 2010", () => {
    it("so it does", () => holdsBothTables(tablesOf2010(), 4096));
  });
});
