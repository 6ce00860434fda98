import { describe, expect, it } from "vitest";
import { parseAddress } from "../../controller/ip/text.js";
import { echoReply, icmpError, question } from "../../controller/network/packets/build.js";
import { Prober } from "../../controller/network/packets/lldp.js";
import { parseFrame } from "../../controller/network/packets/parse.js";
import { parseDatagram } from "../../controller/network/sflow/datagram.js";
import { readTraffic } from "../../controller/planning/traffic-file.js";
import { BgpError } from "../../controller/routes/bgp/errors.js";
import { decodeOpen } from "../../controller/routes/bgp/messages.js";
import { decodeUpdate } from "../../controller/routes/bgp/update.js";
import { decodeFrame, FpmError, frameLength } from "../../controller/routes/fpm/netlink.js";
import { ZebraTable } from "../../controller/routes/fpm/table.js";
import { readMrt } from "../../controller/routes/mrt/reader.js";
import { Rib } from "../../controller/routes/rib.js";
import { readJsonRoutes } from "../../controller/routes/text/json.js";
import { readRouteLines } from "../../controller/routes/text/reader.js";
import { InputError } from "../../controller/support/errors.js";
import { Random } from "../../controller/support/random.js";
import { finish } from "../../controller/support/work.js";
import { parseTopology } from "../../controller/topology/files.js";
import { tableFeaturesOf } from "../../switch-driver/emulator/profiles.js";
import { decode, encode } from "../../switch-driver/openflow/messages.js";
import { readSupport } from "../../switch-driver/openflow/table-features.js";
import { DecodeError } from "../../switch-driver/openflow/wire.js";
import {
  address,
  asPath,
  attribute,
  bytes,
  nlri,
  open,
  origin,
  reach,
  record,
  recorded,
  sessionLost,
  u16,
  u32,
  update,
  via,
} from "../support/bgp.js";
import * as fpm from "../support/fpm.js";
import { HOST_MAC, ipFrame } from "../support/frames.js";
import { addRoute, SENT } from "../support/messages.js";
import { JSON_SAMPLES, TEXT_SAMPLES } from "../support/route-samples.js";
import { COUNTER_SAMPLE, datagram, flowSample } from "../support/sflow.js";

const RUNS = Number(process.env.FUZZ_RUNS ?? 4000);
const TELLING = [0, 1, 4, 16, 32, 127, 128, 255, ...Buffer.from('\n\t ",;:/|[]{}#-.<>&*')];

function mutated(sample, random) {
  let input = Buffer.from(sample);
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const at = random.below(input.length);
    const kind = random.below(6);
    if (kind < 3) input[at] = kind === 0 ? random.below(256) : random.pick(TELLING);
    else if (kind === 3) input = bytes(input.subarray(0, at), input.subarray(at + 1 + random.below(8)));
    else input = bytes(input.subarray(0, at), kind === 4 ? [] : input.subarray(random.below(input.length)));
  }
  return input;
}

async function drain(generator) {
  for await (const _ of generator);
}

function sink() {
  const rib = new Rib();
  return { route: (event) => rib.apply(event) };
}

const texts = (...samples) => samples.map((sample) => Buffer.from(sample));
const UPDATES = [
  update({
    withdrawn: [nlri("11.0.0.0/8")],
    attributes: [
      ...via("192.0.2.1"),
      attribute(0x80, 4, u32(5)),
      attribute(0xc0, 8, u32(0xffff029a)),
      attribute(0xc0, 17, bytes(2, 1, u32(7))),
    ],
    announced: [nlri("10.0.0.0/9")],
  }),
  update({
    attributes: [
      origin,
      asPath(1, 2),
      reach(bytes(address("2001:db8::1"), address("fe80::1")), nlri("2001:db8::/32")),
      attribute(0x80, 15, bytes(u16(2), 1, nlri("2001:db8:1::/48"))),
    ],
  }),
];
const ATTRIBUTES = bytes(u16(bytes(via("192.0.2.1")).length), via("192.0.2.1"));
const COUNTERS = { seconds: 1, nanoseconds: 0, idleTimeout: 0, hardTimeout: 0, flags: 0, packets: 0n, bytes: 0n };
const RECEIVED = [
  { type: "multipartReply", more: false, part: tableFeaturesOf({ tables: [0, 10] }) },
  {
    type: "multipartReply",
    more: false,
    part: { kind: "flows", items: [{ ...addRoute("2001:db8::/32").flow, ...COUNTERS }] },
  },
  {
    type: "packetIn",
    buffer: 0,
    totalLength: 9,
    reason: 1,
    table: 0,
    cookie: 0n,
    match: { inPort: 1 },
    data: Buffer.alloc(9),
  },
];
const LISTINGS = Object.values({ ...TEXT_SAMPLES, ...JSON_SAMPLES });
const prober = new Prober();
const ROUTER = { mac: HOST_MAC, address: parseAddress("10.0.0.1") };

const PARSERS = {
  OpenFlow: {
    samples: [...SENT.map(([message]) => message), ...RECEIVED].map((message) => encode(message)),
    refusal: DecodeError,
    parse(input) {
      if (input.length >= 4) input.writeUInt16BE(input.length, 2);
      const { part } = decode(input).message;
      if (part?.kind === "tableFeatures") for (const { properties } of part.items ?? []) readSupport(properties);
    },
  },
  "BGP OPEN": { samples: [open({ restart: 9, addPath: true })], refusal: BgpError, parse: decodeOpen },
  "BGP UPDATE": {
    samples: UPDATES,
    refusal: BgpError,
    parse: (input, run) =>
      decodeUpdate(input, { as4: run % 5 > 0, ownAs: 7, addPath: { 4: run % 7 === 0, 6: run % 7 === 0 } }),
  },
  FPM: {
    samples: [
      fpm.frame(fpm.route("10.0.0.0/8", 3), fpm.object(1, "fe80::1%2"), fpm.group(3, 1, 2), fpm.deleteObject(1)),
      fpm.frame(fpm.deleteRoute("10.0.0.0/8"), fpm.route("10.0.0.0/8", ["192.0.2.1%2", "fe80::1%3"])),
      fpm.frame(fpm.route("2001:db8::/32", "2001:db8::1%2"), fpm.route("::/0", [], { type: 6, table: 1000 })),
    ],
    refusal: FpmError,
    parse(input) {
      if (input.length >= 4) frameLength(input, 0);
      const rib = new Rib();
      const settings = { table: 254, kernelRoutes: true, interfaces: { 2: "a" }, prefixLimit: 100, linger: 0 };
      const table = new ZebraTable(rib, { name: "fpm", kind: "fpm", routerId: 0 }, settings);
      for (const message of decodeFrame(input.subarray(4))) {
        if (message.kind === "route") table.apply(message);
        if (message.kind === "object") table.nextHops.set(message.id, message.object);
      }
      finish(table.refresh());
      expect(table.paths).toBe(rib.pathCount("fpm"));
    },
  },
  MRT: {
    samples: [
      bytes(
        UPDATES.map((body) => recorded("192.0.2.1", body)),
        sessionLost("192.0.2.1"),
      ),
      bytes(
        ["10.0.0.0/8", "11.0.0.0/8"].flatMap((prefix) => [
          record(13, 1, bytes(u32(1), u16(0), u16(1), 2, u32(1), address("192.0.2.1"), u32(1))),
          record(13, 2, bytes(u32(0), nlri(prefix), u16(1), u16(0), u32(0), ATTRIBUTES)),
        ]),
      ),
      recorded("192.0.2.1", update({ attributes: via("192.0.2.1"), announced: [nlri("10.0.0.0/8", 1)] })),
      record(12, 1, bytes(u32(0), address("10.0.0.0"), 8, 1, u32(0), address("192.0.2.1"), u16(1), ATTRIBUTES)),
    ],
    refusal: InputError,
    parse: (input) => drain(readMrt("fuzz", [input], sink())),
  },
  packets: {
    samples: [
      question(ROUTER, parseAddress("10.0.0.2")),
      question({ ...ROUTER, address: parseAddress("fe80::1") }, parseAddress("fd00::2")),
      ipFrame({ to: "10.0.0.1", protocol: 1 }),
      ipFrame({ from: "fd00::2", to: "fd00::1", protocol: 44, payload: bytes(58, Buffer.alloc(23)) }),
      prober.frame({ switch: 1, port: 2, round: 3 }, "1", HOST_MAC),
    ],
    refusal: InputError,
    parse(input) {
      const frame = parseFrame(input);
      if (frame.kind === "malformed") throw new InputError("malformed");
      if (frame.kind === "lldp") prober.read(frame.payload);
      if (frame.kind === "ip")
        echoReply(frame, HOST_MAC) ?? icmpError("timeExceeded", frame, { ...ROUTER, address: frame.destination });
    },
  },
  "route text": {
    samples: texts(
      "10.0.0.0/8 a\n2001:db8::/32 b c\n1.5 W 10.0.0.0/8\n",
      'Network,Mask,Exit\n10.0.0.0,255.0.0.0,"a, b"\n',
      "default via 192.0.2.1 dev e metric 5\nblackhole 10.0.0.0/8\n11.0.0.0/8 proto x\n nexthop via inet6 fe80::1 dev e\n",
      "BGP4MP|1|A|192.0.2.1|1|10.0.0.0/8|1 (2) {3}|IGP|192.0.2.1|0|0||\nTABLE_DUMP2|1|B|192.0.2.2|1|10.0.0.0/8|1|IGP|192.0.2.1|0|0||\nBGP4MP|2|STATE|192.0.2.1|1|6|1\n",
    ),
    refusal: InputError,
    parse: (input) => drain(readRouteLines("fuzz", [input.toString().split("\n")], sink())),
  },
  "link and switch events": {
    samples: texts('1 link down a "b c"\n2.5 switch up a\n3,link,up,a:1--b:2\n'),
    refusal: InputError,
    parse: (input) => drain(readRouteLines("fuzz", [input.toString().split("\n")], { ...sink(), outage() {} })),
  },
  traffic: {
    samples: texts("10.0.0.0/8 1.5\n2001:db8::/32 2e3\n", 'Bytes;Prefix\n7;"10.0.0.0/8"\n'),
    refusal: InputError,
    parse: (input) => readTraffic("fuzz", [input.toString().split("\n")]),
  },
  sFlow: {
    samples: [
      datagram(
        COUNTER_SAMPLE,
        flowSample(ipFrame({ to: "192.0.2.1" })),
        flowSample(ipFrame({ from: "::1", to: "::2" }), { isExpanded: true }),
      ),
    ],
    refusal: InputError,
    parse: (input) => parseDatagram(input) ?? Promise.reject(new InputError("malformed")),
  },
  "route JSON": {
    samples: texts(
      '{"routes":[{"prefix":"10.0.0.0/8","exit":"a"}]}',
      '[{"dst":"default","flags":[],"nexthops":[{"gateway":"192.0.2.1"}]}]',
    ),
    refusal: InputError,
    parse: (input) => drain(readJsonRoutes("fuzz", input.toString(), sink())),
  },
  ...Object.fromEntries(
    [...new Set(LISTINGS.map(({ format }) => format))].map((format) => [
      `listings of ${format}`,
      {
        samples: texts(...LISTINGS.filter((own) => own.format === format).map(({ text }) => text)),
        refusal: InputError,
        parse: (input) =>
          drain(
            /json/i.test(format)
              ? readJsonRoutes("fuzz", input.toString(), sink())
              : readRouteLines("fuzz", [input.toString().split("\n")], sink()),
          ),
      },
    ]),
  ),
  topologies: {
    samples: texts(
      "a b 1\nb c 2.5\n",
      "switches: [a, {name: b, dpid: 0x10}]\nlinks: [{from: a, to: b, ports: [1, 2]}]\nexits: [{name: x, switch: a, gateway: 10.0.0.1/30, neighbour: 10.0.0.2}]",
      'graph [ node [ id 0 label "&#65;" Longitude 1 Latitude 2 ] node [ id 1 ] edge [ source 0 target 1 ] ]',
      '<graphml><key id="d" attr.name="label"/><graph><node id="0"><data key="d">a</data></node><node id="1"/><edge source="0" target="1"/></graph></graphml>',
      "Topology: ( 2 Nodes, 1 Edges )\nNodes: (2)\n0 1 1\n1 2 2\nEdges: (1):\n0 0 1 5 1 10\n",
    ),
    refusal: InputError,
    parse: (input) => parseTopology("fuzz", input.toString()),
  },
};

describe.each(Object.entries(PARSERS))("%s", (_, { samples, refusal, parse }) => {
  it("accepts damaged input or refuses it in its own words", { timeout: 60 * RUNS }, async () => {
    const random = new Random(Number(process.env.SEED ?? 1));
    let refused = 0;
    for (const sample of samples) await parse(sample, 1);
    for (let run = 0; run < RUNS; run++) {
      const input = mutated(random.pick(samples), random);
      try {
        await parse(input, run);
      } catch (cause) {
        if (!(cause instanceof refusal)) throw new Error(`crashed on ${input.toString("hex")}`, { cause });
        refused++;
      }
    }
    expect(refused).toBeGreaterThan(0);
    expect(refused).toBeLessThan(RUNS);
  });
});
