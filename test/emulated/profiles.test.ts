import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it } from "vitest";
import { dryRun } from "../../controller/core/dry-run.js";
import { linkStatuses } from "../../controller/core/status.js";
import { PROFILES } from "../../switch-driver/index.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { scratch } from "../support/machine.js";
import { eventually } from "../support/processes.js";
import { LACKS } from "../support/profiles.js";

const { write, path } = scratch();
const ROUTES = syntheticRoutes(2000);
const routes = write(routeText(ROUTES));
const SAMPLE = ROUTES.filter((_, index) => index % 40 === 0);
const RING = "ring:switches=6";
const NAMES = Object.keys(PROFILES).filter((name) => name !== "ovs");
const lacksOf = (lab, sw) => [...new Set(lab.status.switches[sw].lacks.map(({ feature }) => feature))];
const mixed = (names, account?) => (sw) => ({ profile: { ...PROFILES[names[sw] ?? "strict"], account } });
const hasLabels = (value) =>
  /Mpls|mplsLabel/.test(JSON.stringify(value, (_, own) => (typeof own === "bigint" ? 0 : own)));

async function restartSendsNothing(lab) {
  let sent = 0;
  for (const own of lab.switches) own.intercept = ({ type }) => void (/Mod|bundleAdd/.test(type) && sent++);
  await lab.restart();
  await lab.settle();
  await sleep(200);
  expect(sent).toBe(0);
}

describe.each(["true", "none", "false"])(
  "with default settings, and an account of its features that is %s,",
  (account) => {
    it.each(NAMES)("a network of %s switches forwards rightly", async (name) => {
      const lab = await Emulation.settled({ routes, topology: RING }, () => ({
        profile: { ...PROFILES[name], account },
      }));
      await lab.isSound();
      lab.expectDelivery(SAMPLE);
      const isLearntAnew = name === "tiny-table-0" && account !== "true";
      expect([lab.status.ready, lacksOf(lab, 1)]).toEqual([true, LACKS[name]]);
      expect(new Set(lab.status.alarms.map(({ kind }) => kind))).toEqual(new Set(isLearntAnew ? ["table-full"] : []));
      expect(lab.controller.switchboard.refusals).toBeLessThan(account === "true" ? 60 : 6 * 70);
      if (!isLearntAnew) await restartSendsNothing(lab);
    });
  },
);

it.each(["strict", "softswitch", "other-tables", "no-ttl"])(
  "%s switches keep virtual aggregation, and lead any link's traffic round with no controller",
  async (name) => {
    const lab = await Emulation.settled({ routes, topology: RING, capacity: 600, unrouted: "drop" }, () => ({
      profile: PROFILES[name],
    }));
    expect(lab.status.virtualPrefixes).toBeGreaterThan(0);
    await lab.controller.stop();
    for (const link of lab.network.topology.links.keys()) {
      lab.network.setLink(link, false);
      lab.expectDelivery(SAMPLE);
      lab.network.setLink(link, true);
    }
  },
);

it("without groups, a failed link's traffic goes round before any entry has changed", async () => {
  const lab = await Emulation.settled({ routes, topology: RING }, () => ({
    profile: PROFILES["no-groups"],
    bundles: false,
  }));
  for (const own of lab.switches)
    own.intercept = ({ flow }) => (flow?.table === 1 || flow?.table === 2 ? "ignore" : undefined);
  lab.network.setLink(0, false);
  expect(SAMPLE.some(({ prefix }) => lab.fates(prefix).length > 1)).toBe(true);
  await eventually(() => lab.expectDelivery(SAMPLE));
});

describe("in a mixed network", () => {
  const MIX = ["softswitch", "no-groups", "one-table", "other-tables", "tiny-table-0", "no-ttl"];

  it.each(["true", "false"])(
    "tunnels go round the switch that has no MPLS, also when a link fails (account: %s)",
    async (account) => {
      const values = { routes, capacity: 600, unrouted: "drop", switches: { s3: { capacity: "none" } }, state: path() };
      const lab = await Emulation.settled(values, mixed(MIX, account));
      await lab.isSound();
      expect([lab.status.virtualPrefixes > 0, lab.status.switches[2].virtualPrefixes]).toEqual([true, 0]);
      expect(lab.switches.map(({ datapath }) => hasLabels([...datapath.flows()]))).toEqual([
        true,
        true,
        false,
        true,
        true,
        true,
      ]);
      lab.expectDelivery(SAMPLE);
      const proposal = { routes: [], overrides: lab.controller.fabric.overrides, settings: lab.controller.settings };
      expect((await dryRun(lab.controller, proposal)).flowMods).toBe(0);
      if (account === "true") await restartSendsNothing(lab);

      lab.network.setLink(
        lab.network.topology.links.findIndex(([a, b]) => a.switch === 4 && b.switch === 5),
        false,
      );
      await eventually(() => expect(linkStatuses(lab.controller).some(({ state }) => state === "down")).toBe(true));
      await lab.isSound();
      lab.expectDelivery(SAMPLE);
    },
  );

  it.each(["no-mpls", "tiny-table-0"])("a detour goes round a %s switch", async (name) => {
    const topology = write("s1 s3 1\ns1 s2 1\ns2 s3 1\ns1 s4 2\ns4 s6 2\ns6 s3 2\n");
    const lab = await Emulation.settled({ routes, topology }, mixed(["strict", "strict", name]));
    expect(lab.status.switches[2].name).toBe("s2");
    await lab.controller.stop();
    lab.network.setLink(0, false);
    lab.expectDelivery(SAMPLE);
  });

  it("a switch that begins to refuse MPLS is found out, and tunnels move off it", async () => {
    const profile = { lacks: [], account: "false" };
    const lab = await Emulation.settled({ routes, capacity: 600, unrouted: "drop" }, (sw) =>
      sw === 4 ? { profile } : {},
    );
    profile.lacks.push("mpls");
    const { datapath, socket } = lab.switches[4];
    datapath.apply({ type: "flowMod", command: "deleteStrict", flow: [...datapath.flows(3)][0] });
    socket.destroy();
    await eventually(() => expect(lacksOf(lab, 4)).toEqual(["mpls"]));
    await lab.isSound();
    lab.expectDelivery(SAMPLE);
    expect(lab.status.switches[4].lacks[0].cause).toMatch(
      /^it refused a flow that matches a label in table 3 \(BAD_MATCH/,
    );
  });
});

it("the settings override each choice, and taking them away again has the switch tried anew", async () => {
  const tableIds = { classifier: 1, ipv4: 3, ipv6: 3, tunnels: 5, delivery: 7 };
  const switches = {
    s1: { tableIds },
    s2: { groups: false, decrementTtl: false },
    s3: { mpls: false, matchVlan: false, answerArp: false },
    s4: { pipeline: "flat" },
  };
  const lab = await Emulation.settled({ routes, switches });
  await lab.isSound();
  lab.expectDelivery(SAMPLE);
  expect([...new Set([...lab.switches[0].datapath.flows()].map(({ table }) => table))].sort()).toEqual([0, 1, 3, 7]);
  expect([1, 2, 3].map((sw) => lacksOf(lab, sw))).toEqual([
    ["groups", "decrementTtl"],
    ["mpls", "matchVlan", "answerArp"],
    LACKS["one-table"],
  ]);
  expect([lab.switches[1].datapath.groups.size, hasLabels([...lab.switches[2].datapath.flows()])]).toEqual([0, false]);
  lab.values.switches = {};
  await lab.restart();
  await lab.isSound();
  lab.expectDelivery(SAMPLE);
  expect(lab.status.switches.flatMap(({ lacks }) => lacks)).toEqual([]);
});

it("insisting on MPLS still finds the way in which a switch takes it", async () => {
  const lab = await Emulation.settled({ routes, mpls: true, capacity: 600, unrouted: "drop" }, () => ({
    profile: PROFILES.softswitch,
  }));
  lab.expectDelivery(SAMPLE);
  expect([lab.status.virtualPrefixes > 0, lab.status.alarms]).toEqual([true, []]);
});

it("a setting that insists on a feature prevails over the switch's own account", async () => {
  const lab = await Emulation.start({ routes, switches: { s2: { mpls: true } } }, mixed([undefined, "no-mpls"]));
  lab.switches[1].options.profile.account = "true";
  expect(await lab.alarm("refused")).toMatch(/^s2 refused .*BAD_.*The settings insist on mpls/);
  expect(lacksOf(lab, 1)).toEqual([]);
});

describe("routes come first:", () => {
  it("a table 0 that is too small even for the needed flows hands its job to the next", async () => {
    const lab = await Emulation.settled({ routes }, () => ({ profile: { sizes: { 0: 2 }, account: "none" } }));
    await lab.isSound();
    lab.expectDelivery(SAMPLE);
    expect(lab.status.switches[0].tables).toEqual({ classifier: 1, ipv4: 2, ipv6: 3, tunnels: 4, delivery: 5 });
  });

  it("a table 0 that detours have filled gives them up for a needed flow", async () => {
    const sizes = {};
    const lab = await Emulation.settled({ routes, topology: RING }, () => ({ profile: { sizes, account: "false" } }));
    await lab.controller.stop();
    for (const { datapath } of lab.switches) {
      for (const flow of [...datapath.flows(0)].filter(({ priority }) => priority === 50))
        datapath.apply({ type: "flowMod", command: "deleteStrict", flow });
      sizes[0] = datapath.count(0);
    }
    await lab.startController();
    await lab.isSound();
    lab.expectDelivery(SAMPLE);
  });

  it("optional flows give their slots to routes, and return when there is room", async () => {
    const values = { topology: RING, algorithm: "none", maxStretch: 1, switches: { s2: { capacity: 200 } } };
    const lab = await Emulation.settled(values);
    const added = Array.from({ length: 200 - lab.status.switches[1].slots + 10 }, (_, index) => `8.${index}.0.0/16`);
    for (const prefix of added) expect(await lab.route(prefix, "s4"), prefix).toBe(true);
    expect([lab.status.switches[1].shedBlocks, lacksOf(lab, 1).includes("optionalFlows")]).toEqual([0, true]);
    for (const prefix of added) await lab.route(prefix, undefined);
    await eventually(() => expect(lacksOf(lab, 1)).toEqual([]));
    await lab.isSound();
    expect(lab.switches[1].datapath.peak).toBeLessThanOrEqual(200);
  });
});

it("a link that is taken out of the topology carries its traffic until the entries have moved", async () => {
  const links = [
    "{from: s1, to: s3, ports: [1, 1]}",
    "{from: s3, to: s4, ports: [2, 1]}",
    "{from: s4, to: s6, ports: [2, 1]}",
    "{from: s6, to: s1, ports: [2, 2]}",
  ];
  const attach = (name) =>
    `{name: ${name}, switch: ${name}, port: 9, gateway: 100.64.${name[1]}.1/30, neighbour: 100.64.${name[1]}.2}`;
  const topologyOf = (own) =>
    write(`switches: [s1, s3, s4, s6]\nlinks: [${own}]\nexits: [${["s1", "s3", "s4", "s6"].map(attach)}]`);
  const lab = await Emulation.settled({ routes, topology: topologyOf(links) });
  const [before, strays] = [SAMPLE.map(({ prefix }) => lab.fates(prefix).join()), new Set()];
  let turn = 0;
  for (const own of lab.switches) {
    own.options.bundles = false;
    own.intercept = ({ type }) => {
      const index = turn++ % SAMPLE.length;
      if (type === "flowMod" && lab.fates(SAMPLE[index].prefix).join() !== before[index]) strays.add(index);
    };
  }
  lab.values.topology = topologyOf(links.slice(1));
  await lab.restart();
  await lab.isSound();
  expect([lab.status.flowMods > 100, [...strays]]).toEqual([true, []]);
  await eventually(() =>
    expect([...lab.switches[0].datapath.flows(4)].filter(({ match }) => match.ethDst === 1)).toEqual([]),
  );
});
