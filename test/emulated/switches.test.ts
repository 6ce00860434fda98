import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished } from "vitest";
import { formatPrefix, parseAddress, parsePrefix } from "../../controller/ip/text.js";
import { question } from "../../controller/network/packets/build.js";
import { Prober } from "../../controller/network/packets/lldp.js";
import { range } from "../../controller/support/arrays.js";
import { EmulatedSwitch } from "../../switch-driver/index.js";
import { encode } from "../../switch-driver/openflow/messages.js";
import { bytes } from "../support/bgp.js";
import { Emulation, routeText, syntheticRoutes } from "../support/emulation.js";
import { HOST_MAC, ipFrame } from "../support/frames.js";
import { scratch } from "../support/machine.js";
import { addRoute } from "../support/messages.js";
import { eventually } from "../support/processes.js";

const { write } = scratch();
const ROUTES = syntheticRoutes(2000);
const routes = write(routeText(ROUTES));
const SAMPLE = ROUTES.filter((_, index) => index % 20 === 0);
const flowOf = (message) => (message.type === "bundleAdd" ? message.message : message).flow;

async function rawSwitch(lab, ...messages) {
  const socket = connect(lab.controller.openflowPort, "127.0.0.1")
    .on("error", () => {})
    .resume();
  onTestFinished(() => void socket.destroy());
  await once(socket, "connect");
  socket.write(bytes(messages));
  return socket;
}

function extraSwitch(lab, dpid) {
  const extra = new EmulatedSwitch({ dpid, ports: [1] });
  extra.start(lab.controller.openflowPort);
  onTestFinished(() => extra.stop());
  return extra;
}

it.each([true, false])("at 500 a second, no second at the switch holds more (bundles: %s)", async (bundles) => {
  const lab = await Emulation.start({ routes: write(routeText(syntheticRoutes(4500))), rate: 500 }, () => ({
    bundles,
  }));
  const times = [];
  lab.switches[1].intercept = ({ type }) => {
    if (["flowMod", "groupMod", "bundleAdd"].includes(type) && times.push(performance.now()) === 450)
      lab.switches[1].socket.destroy();
  };
  await lab.settle();
  expect(times.length).toBeGreaterThan(1000);
  expect(times.slice(500).filter((time, index) => time - times[index] < 1000)).toEqual([]);
});

it("a settle delay follows each barrier", async () => {
  const lab = await Emulation.settled({ switches: { s1: { settle: 0.2 } } });
  const started = performance.now();
  await lab.route("8.0.0.0/8", "s1");
  expect(performance.now() - started).toBeGreaterThan(195);
});

describe("the handshake", () => {
  it("tells an OpenFlow 1.0 switch how to enable 1.3", async () => {
    const lab = await Emulation.start();
    await rawSwitch(lab, encode({ type: "hello" }, 1, 1));
    expect(await lab.alarm("handshake")).toMatch(/offers OpenFlow 1.0.*protocols=OpenFlow13/);
  });

  it("takes a higher version, and keeps a 64-bit datapath id exact", async () => {
    const lab = await Emulation.start();
    await rawSwitch(
      lab,
      encode({ type: "hello" }, 1, 6),
      encode({ type: "featuresReply", dpid: 2n ** 64n - 3n, buffers: 0, tables: 1, auxiliaryId: 0, capabilities: 0 }),
    );
    expect(await lab.alarm("stranger")).toContain("0xfffffffffffffffd");
  });

  it("programs neither a stranger nor a second switch with a known id", async () => {
    const lab = await Emulation.settled();
    const extras = [extraSwitch(lab, 99n), extraSwitch(lab, 1n)];
    await Promise.all([lab.alarm("stranger"), lab.alarm("duplicate")]);
    expect(await lab.route("8.0.0.0/8", "s2")).toBe(true);
    expect([lab.fates("8.0.0.1"), ...extras.map(({ changes }) => changes)]).toEqual([["s2"], 0, 0]);
  });

  it("prefers a new connection to a half-dead one", async () => {
    const lab = await Emulation.settled({ timers: { reply: 60 } });
    lab.switches[0].intercept = () => "ignore";
    const successor = extraSwitch(lab, 1n);
    await eventually(() => expect(successor.changes).toBeGreaterThan(0));
  });
});

describe("a switch that", () => {
  it("writes a byte at a time, with unknown and broken messages between, is served", async () => {
    const lab = await Emulation.start();
    const own = lab.switches[0];
    const noise = bytes(
      encode({ type: "unknown", code: 77, body: Buffer.alloc(5) }),
      encode({ type: "unknown", code: 12, body: Buffer.alloc(3) }),
      encode({ type: "error", errorType: 1, code: 1, data: Buffer.of(4) }),
    );
    own.send = (message, xid = 0) => {
      for (const byte of bytes(
        encode(message, xid),
        message.type === "hello" ? [] : noise.subarray(0, message.type === "barrierReply" ? undefined : 0),
      ))
        own.socket.write(Buffer.of(byte));
    };
    await lab.settle();
    await lab.isSound();
    expect(lab.controller.switchboard.garbled).toBeGreaterThan(0);
  });

  it("holds megabytes of others' flows, with fields unknown to us, keeps them", async () => {
    const lab = await Emulation.start({ routes });
    const { datapath } = lab.switches[0];
    for (const index of range(60_000)) datapath.apply(addRoute(`200.${index >> 8}.${index & 255}.0/24`));
    const send = lab.switches[0].send.bind(lab.switches[0]);
    const odd = (flow) =>
      flow.cookie >> 48n === 0xfedcn
        ? {
            ...flow,
            match: { ...flow.match, others: [Buffer.of(0, 1, 0, 4, 1, 2, 3, 4)] },
            instructions: [{ type: "unknown", code: 99, body: Buffer.alloc(4) }],
          }
        : flow;
    lab.switches[0].send = (message, xid) =>
      send(
        message.part?.kind === "flows"
          ? { ...message, part: { kind: "flows", items: message.part.items.map(odd) } }
          : message,
        xid,
      );
    await lab.settle();
    await lab.isSound();
    expect(datapath.count(1)).toBe(60_000 + lab.status.switches[0].ipv4);
  });

  it.each([
    ["stops reading", () => "ignore"],
    ["never answers a barrier", ({ type }) => (type === "barrierRequest" ? "ignore" : undefined)],
  ])("%s is led round, holds up only what must leave by it, and catches up later", async (_, intercept) => {
    const lab = await Emulation.settled({ routes, timers: { rollout: 0.5, reply: 30 } });
    lab.switches[1].intercept = intercept;
    const moved = range(50).map((index) => ({ prefix: parsePrefix(`8.${index}.0.0/16`), exit: `s${1 + (index % 6)}` }));
    await lab.controller.changeRoutes(moved);
    expect(await lab.alarm("overdue")).toContain("s2");
    const fatesOf = ({ prefix }) => [...new Set([0, 2, 3, 4, 5].map((from) => lab.walk(prefix, from)))];
    await eventually(() =>
      expect(moved.map(fatesOf)).toEqual(moved.map(({ exit }) => [exit === "s2" ? "dropped" : exit])),
    );
    lab.switches[1].intercept = () => undefined;
    lab.switches[1].socket.destroy();
    await lab.isSound();
  });

  it("opens bundles but rejects what goes into them is sent plain flow-mods", async () => {
    const lab = await Emulation.start({ routes });
    lab.switches[1].intercept = ({ type }) => (type === "bundleAdd" ? "badExperimenter" : undefined);
    await lab.settle();
    await lab.isSound(20);
    expect(lab.status.switches[1].shedBlocks).toBe(0);
  });

  it("rejects one flow drops that block openly, and nothing loops or strays", async () => {
    const lab = await Emulation.settled({ routes: [routes, write("8.0.0.0/6 s1")] });
    lab.switches[1].intercept = (message) =>
      flowOf(message)?.match.ipDst?.w0 === parseAddress("8.1.0.0").w0 ? "flowRefused" : undefined;
    expect(await lab.route("8.1.0.0/16", "s3")).toBe(false);
    expect(await lab.alarm("refused")).toContain("s2 refused the entry for 8.1.0.0/16");
    await lab.alarm("shedding");
    await lab.settle();
    expect(lab.fates("8.1.0.1").sort()).toEqual(["dropped", "s3"]);
    lab.switches[1].intercept = () => undefined;
    await lab.isSound();
  });

  it("reports a small table is fitted to it without a TABLE_FULL", async () => {
    const lab = await Emulation.settled({ routes }, () => ({ tableSize: 400 }));
    await lab.isSound();
    expect([lab.status.virtualPrefixes > 0, lab.status.alarms]).toEqual([true, []]);
  });

  it.each([true, false])("hides a small table has its limit learnt (bundles: %s)", async (bundles) => {
    const lab = await Emulation.start({ routes }, (sw) =>
      sw === 1 ? { tableSize: 300, hidesTableSize: true, bundles } : {},
    );
    expect(await lab.alarm("table-full")).toContain("s2 answered TABLE_FULL at 300");
    await lab.isSound();
    lab.expectDelivery(SAMPLE);
  });

  it("never answers a barrier from the start does not keep the others from theirs", async () => {
    const lab = await Emulation.start({ routes, timers: { reply: 0.5 } });
    lab.switches[1].intercept = ({ type }) => (type === "barrierRequest" ? "ignore" : undefined);
    expect(await lab.alarm("switch")).toContain("s2");
    await lab.isSound();
  });

  it("takes longer over a dump than a request may wait stays connected", async () => {
    const lab = await Emulation.settled({ timers: { reply: 0.5, audit: 0.6 } });
    const own = lab.switches[0];
    const { socket } = own;
    const sendParts = own.sendParts.bind(own);
    let dumps = 0;
    own.sendParts = async (part, xid) => {
      for (const _ of range(part.kind === "flows" && dumps++ === 0 ? 12 : 0))
        own.send({ type: "multipartReply", more: true, part: { kind: "flows", items: await sleep(100, []) } }, xid);
      return sendParts(part, xid);
    };
    await eventually(() => expect(dumps).toBeGreaterThan(1));
    expect(own.socket).toBe(socket);
  });

  it("has no room for IPv6 at all still routes IPv4", async () => {
    const lab = await Emulation.start({ maxStretch: 1.25 });
    lab.switches[1].intercept = (message) =>
      flowOf(message)?.table === 2 && flowOf(message).priority >= 100 && message.command !== "deleteStrict"
        ? "tableFull"
        : undefined;
    await lab.alarm("shedding");
    expect([await lab.route("8.0.0.0/8", "s3"), lab.fates("8.0.0.1")]).toEqual([true, ["s3"]]);
  });

  it.each([true, false])(
    "fills up unannounced leaves no covering entry that misroutes (bundles: %s)",
    async (bundles) => {
      const lab = await Emulation.settled(
        { maxStretch: 1.25, routes: write("8.0.0.0/8 s3"), timers: { rollout: 0.5 } },
        (sw) => (sw === 1 ? { tableSize: 60, hidesTableSize: true, bundles } : {}),
      );
      const added = range(50).map((index) => `8.${5 * index}.1.0/24`);
      for (const prefix of added) await lab.route(prefix, "s1");
      await lab.alarm("shedding");
      await eventually(() =>
        expect([...new Set(added.flatMap((prefix) => lab.fates(prefix)))].sort()).toEqual(["dropped", "s1"]),
      );
      expect(range(256).map((second) => lab.fates(`8.${second}.9.1`).join())).toContain("s3");
    },
  );

  it("cannot hold its table under the bounds sheds, and never misroutes", async () => {
    const lab = await Emulation.settled({ routes, maxStretch: 1, switches: { s2: { capacity: 300 } } });
    await Promise.all([lab.alarm("capacity"), lab.alarm("shedding")]);
    lab.expectDelivery(ROUTES, "dropped");
    expect(
      SAMPLE.filter(({ prefix }) => lab.walk(prefix, 1) !== "dropped").map(({ prefix }) => formatPrefix(prefix)).length,
    ).toBeGreaterThan(0);
    expect(lab.switches[1].datapath.peak).toBeLessThanOrEqual(300);
  });
});

describe("packets", () => {
  const hostPort = (lab) => lab.controller.topology.exits.find(({ name }) => name === "s1-hosts").port;

  it("that are malformed are counted, and forged LLDP makes no link", async () => {
    const lab = await Emulation.settled();
    const arp = question({ mac: HOST_MAC, address: parseAddress("10.0.1.2") }, parseAddress("10.0.1.1"));
    const nd = question({ mac: HOST_MAC, address: parseAddress("fe80::2") }, parseAddress("fd00:1:1::1"));
    const lldp = new Prober().frame({ switch: 1, port: 1, round: 1 }, "2", HOST_MAC);
    const broken = [
      arp.subarray(0, 30),
      nd.fill(9, 70),
      lldp.subarray(0, 17),
      ipFrame({ to: "10.0.1.1" }).fill(7, 22, 23),
    ];
    for (const frame of [...broken, lldp]) lab.switches[0].punt(hostPort(lab), frame);
    await eventually(() => expect(lab.status.packets).toMatchObject({ malformed: 4, foreignLldp: 1 }));
    expect(lab.status.alarms).toEqual([]);
  });

  it.each([
    ["changes its MAC without pause", () => undefined],
    [
      "has a flow that the switch refuses",
      (message) => (flowOf(message)?.priority === 300 && flowOf(message).table === 4 ? "tableFull" : undefined),
    ],
  ])("from a host that %s hold no route up", async (_, intercept) => {
    const lab = await Emulation.settled({ switches: { s1: { rate: 50 } } });
    lab.switches[0].intercept = intercept;
    let mac = HOST_MAC;
    const storm = setInterval(
      () =>
        lab.switches[0].punt(
          hostPort(lab),
          question({ mac: mac++, address: parseAddress("10.0.1.2") }, parseAddress("10.0.1.1")),
        ),
      7,
    );
    onTestFinished(() => clearInterval(storm));
    await eventually(() => expect(mac - HOST_MAC).toBeGreaterThan(50));
    expect([await lab.route("8.0.0.0/8", "s1"), lab.fates("8.0.0.1")]).toEqual([true, ["s1"]]);
  });

  it("in an ARP storm starve neither routing nor the probes", async () => {
    const lab = await Emulation.settled();
    const arp = question({ mac: HOST_MAC, address: parseAddress("10.0.1.2") }, parseAddress("10.0.1.1"));
    const storm = setInterval(() => range(300).forEach(() => void lab.switches[0].punt(hostPort(lab), arp)), 10);
    onTestFinished(() => clearInterval(storm));
    await eventually(() => expect(lab.status.packets.rateLimited).toBeGreaterThan(20_000));
    expect([await lab.route("8.0.0.0/8", "s6"), lab.fates("8.0.0.1"), lab.status.alarms]).toEqual([true, ["s6"], []]);
  });
});
