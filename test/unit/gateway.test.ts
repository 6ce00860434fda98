import { describe, expect, it } from "vitest";
import { withAdjacencies } from "../../controller/core/fabric-memory.js";
import { formatAddress, parseAddress } from "../../controller/ip/text.js";
import { Gateway } from "../../controller/network/fabric/gateway.js";
import { answer, question } from "../../controller/network/packets/build.js";
import { parseFrame } from "../../controller/network/packets/parse.js";
import { range } from "../../controller/support/arrays.js";
import { parseTopology } from "../../controller/topology/files.js";
import { bytes } from "../support/bgp.js";
import { HOST_MAC, ipFrame } from "../support/frames.js";

const TOPOLOGY = parseTopology(
  "one",
  `switches: [a]
exits: [{ name: up, switch: a, port: 1, neighbour: "fe80::9" }]
hosts: [{ name: lan, switch: a, port: 2, gateway: [10.0.0.1/24, "fd00::1/64"] }]`,
);
const [UPLINK, LAN] = [1, 2].map((port) => ({ switch: 0, port }));

function start() {
  const sent = [];
  const gateway = new Gateway(TOPOLOGY, { probe: 1, neighbour: 10 }, (_, frame) => sent.push(parseFrame(frame)), {
    macChanged() {},
    exitChanged() {},
  });
  return { gateway, sent };
}

it("resolves a link-local next hop, asking again until it answers", () => {
  const { gateway, sent } = start();
  for (const second of range(8)) gateway.neighbours.tick(second, () => true);
  expect(sent.map(({ target }) => formatAddress(target))).toEqual(range(8).fill("fe80::9"));
  expect(gateway.neighbours.isAnswering(0)).toBe(false);
  gateway.resolve(UPLINK, parseFrame(answer(sent[0], HOST_MAC)), 8);
  expect([gateway.neighbours.isAnswering(0), gateway.neighbours.macOf(0, 6), gateway.neighbours.macOf(0, 4)]).toEqual([
    true,
    HOST_MAC,
    HOST_MAC,
  ]);
});

it.each([
  ["0.0.0.0", "10.0.0.1"],
  ["::", "fd00::1"],
])("defends its address against a host at %s that wants %s", (sender, target) => {
  const { gateway, sent } = start();
  gateway.resolve(LAN, parseFrame(question({ mac: HOST_MAC, address: parseAddress(sender) }, parseAddress(target))), 0);
  expect(sent).toMatchObject([{ kind: "answer", target: parseAddress(target) }]);
  expect(gateway.neighbours.hostsAt(0)).toEqual([]);
});

describe("an expired packet", () => {
  it.each([
    ["an ordinary one", 1, { to: "192.0.2.1" }],
    ["an IPv6 one", 1, { from: "fd00::2", to: "2001:db8::1" }],
    ["a first fragment", 1, { to: "192.0.2.1", fragment: 0x2000 }],
    ["a later fragment", 0, { to: "192.0.2.1", fragment: 1 }],
    ["one to a broadcast address", 0, { to: "255.255.255.255" }],
    ["one from loopback", 0, { from: "127.0.0.1", to: "192.0.2.1" }],
    ["an ICMP error", 0, { to: "192.0.2.1", protocol: 1, payload: Buffer.alloc(8, 11) }],
    [
      "an ICMPv6 error behind an extension header",
      0,
      { from: "fd00::2", to: "2001:db8::1", protocol: 60, payload: bytes(58, Buffer.alloc(7), Buffer.alloc(8, 1)) },
    ],
  ])("that is %s draws %i errors", (_, errors, packet) => {
    const { gateway, sent } = start();
    gateway.receive(LAN, parseFrame(ipFrame(packet)), true, 0);
    expect(sent).toHaveLength(errors);
  });
});

describe("packets for a host that does not answer", () => {
  const errorsIn = (sent) => sent.filter(({ kind, payload }) => kind === "ip" && payload[0] === 3 && payload[1] === 1);
  const sendTo = (gateway, to, now, size = 8) =>
    gateway.receive(UPLINK, parseFrame(ipFrame({ from: "192.0.2.1", to, payload: Buffer.alloc(size) })), false, now);

  it("draw ten errors a second at most, after three seconds", () => {
    const { gateway, sent } = start();
    for (const host of range(100)) sendTo(gateway, `10.0.0.${host + 2}`, 0);
    for (const second of [1, 2]) gateway.neighbours.tick(second, () => true);
    expect(errorsIn(sent)).toHaveLength(0);
    gateway.neighbours.tick(3, () => true);
    expect(errorsIn(sent).map(({ destination }) => formatAddress(destination))).toEqual(range(10).fill("192.0.2.1"));
  });

  it.each([
    [1, 54],
    [100, 700],
  ])("are held within bounds: for %i hosts, %i of 1,500 bytes", (hosts, held) => {
    const { gateway, sent } = start();
    const addresses = range(hosts).map((host) => `10.0.0.${host + 2}`);
    for (const address of addresses) for (const _ of range(100)) sendTo(gateway, address, 0, 1480);
    for (const asked of sent.splice(0)) gateway.resolve(LAN, parseFrame(answer(asked, HOST_MAC)), 0);
    expect(sent).toHaveLength(held);
  });
});

it.each([
  [10, 3],
  [200, 10],
])("each of %i hosts on a port is asked again after %i s", (hosts, seconds) => {
  const { gateway, sent } = start();
  const speak = (host) =>
    gateway.resolve(
      LAN,
      parseFrame(question({ mac: HOST_MAC, address: parseAddress(`10.0.0.${host + 2}`) }, parseAddress("10.0.0.1"))),
      0,
    );
  for (const host of [...range(hosts), ...range(hosts)]) speak(host);
  const askedAt = (now) => {
    sent.length = 0;
    gateway.neighbours.tick(now, ({ port }) => port === LAN.port);
    return sent.length;
  };
  expect([askedAt(seconds - 1), askedAt(seconds)]).toEqual([0, hosts]);
});

describe("at an exchange with a speaker", () => {
  const topology = withAdjacencies(
    parseTopology(
      "edge",
      `switches: [a]
exits: [{ name: ix, switch: a, port: 1, gateway: [10.0.0.1/22, "fd00::1/64"], neighbour: [10.0.3.254, "fd00::fe"] }]
speakers: [{ name: border, switch: a, port: 2 }]`,
    ),
    range(300).map((index) => `10.0.${index >> 7}.${2 + (index & 127)}`),
  );
  function startEdge() {
    const sent = [];
    const events = { macChanged() {}, exitChanged() {}, speakerChanged() {} };
    const toSpeaker = [];
    const send = ({ port }, frame) => (port === 1 ? sent : toSpeaker).push(parseFrame(frame));
    return { sent, toSpeaker, gateway: new Gateway(topology, { probe: 1, neighbour: 10 }, send, events) };
  }
  const asking = (mac, sender, target) =>
    parseFrame(question({ mac, address: parseAddress(sender) }, parseAddress(target)));

  it("answers for the speaker's link-local addresses, and for no member", () => {
    const { gateway, sent } = startEdge();
    gateway.resolve(LAN, asking(HOST_MAC, "fd00::1", "fd00::fe"), 0);
    gateway.resolve(LAN, asking(HOST_MAC, "fe80::5", "fd00::fe"), 0);
    for (const target of ["fe80::800:ff:fe00:1", "fe80::5", "fe80::6", "fd00::7"])
      gateway.resolve(UPLINK, asking(0x0a0000000002, "fd00::fe", target), 0);
    gateway.resolve(UPLINK, asking(0x0a0000000002, "10.0.3.254", "10.0.0.2"), 0);
    expect(sent.map(({ target, senderMac }) => [formatAddress(target), senderMac])).toEqual([
      ["fe80::800:ff:fe00:1", 0x020000000001],
      ["fe80::5", 0x020000000001],
    ]);
  });

  it("asks the speaker about a link-local address that its MAC does not give, and then answers for it", () => {
    const { gateway, sent, toSpeaker } = startEdge();
    gateway.resolve(LAN, asking(HOST_MAC, "fd00::1", "fd00::fe"), 0);
    const ask = () => gateway.resolve(UPLINK, asking(0x0a0000000002, "fd00::fe", "fe80::beef"), 0);
    expect(ask()).toBe(false);
    gateway.resolve(LAN, parseFrame(answer(toSpeaker.at(-1), HOST_MAC)), 0);
    expect([ask(), sent.map(({ target }) => formatAddress(target))]).toEqual([true, ["fe80::beef"]]);
  });

  it("asks a hundred members a round, by unicast once known, and soon finds them all gone", () => {
    const { gateway, sent } = startEdge();
    const round = (second, areUp) => {
      gateway.tick(second, () => true);
      const asked = sent
        .splice(0)
        .filter(({ target }) => target.family === 4 && formatAddress(target) !== "10.0.3.254");
      for (const own of areUp ? asked : []) gateway.resolve(UPLINK, parseFrame(answer(own, HOST_MAC)), second);
      return `${asked.length} ${asked.filter(({ isFlooded }) => isFlooded).length}`;
    };
    expect([0, 1, 2, 3, 10].map((second) => round(second, true))).toEqual([
      "100 100",
      "100 100",
      "100 100",
      "0 0",
      "100 0",
    ]);
    for (const second of range(17)) round(11 + second, false);
    expect(range(300).filter((index) => gateway.neighbours.isAnswering(topology.exits.length - 1 - index))).toEqual([]);
  });
});
