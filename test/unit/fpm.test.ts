import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, it, onTestFinished, vi } from "vitest";
import { formatPrefix } from "../../controller/ip/text.js";
import { bestPath } from "../../controller/routes/best-path.js";
import { FpmServer } from "../../controller/routes/fpm/server.js";
import { Rib } from "../../controller/routes/rib.js";
import { range } from "../../controller/support/arrays.js";
import { bytes } from "../support/bgp.js";
import {
  deleteObject,
  deleteRoute,
  frame,
  group,
  netlink,
  object,
  route,
  rtattr,
  scriptedZebra,
} from "../support/fpm.js";
import { eventually } from "../support/processes.js";

const [A, B, C] = ["192.0.2.1", "192.0.2.2", "192.0.2.3"];
const [P, Q, R] = ["10.0.0.0/8", "11.0.0.0/8", "12.0.0.0/8"];
const KERNEL = { protocol: 2 };

/** Returns what moves the clock on by some seconds, and lets the timers see that. */
function movableClock() {
  const now = performance.now.bind(performance);
  let ahead = 0;
  const spy = vi.spyOn(performance, "now").mockImplementation(() => now() + ahead);
  onTestFinished(() => spy.mockRestore());
  return (seconds) => {
    ahead += 1000 * seconds;
    return sleep(250);
  };
}

async function start(settings = {}, adopted = 0) {
  const [rib, faults] = [new Rib(), []];
  const events = { onStatus() {}, onStranger() {}, onFault: (own) => faults.push(own), adoptedRoutes: () => adopted };
  const server = new FpmServer(rib, events);
  await server.listener.moveTo({ host: "127.0.0.1", port: 0 });
  const usual = { peers: [], interfaces: {}, table: 254, kernelRoutes: false, quiet: 180, linger: 0, prefixLimit: 100 };
  server.configure({ ...usual, ...settings }, 3600);
  onTestFinished(() => server.stop());
  const status = () => server.peers()[0].status();
  const is = (fields) => eventually(() => expect(status()).toMatchObject(fields), 10);
  const nextHopsOf = (paths) => paths.map(({ attributes }) => attributes.nextHop).sort();
  const routes = () =>
    Object.fromEntries(
      [...rib.routes()].map(({ prefix, paths }) => [formatPrefix(prefix), nextHopsOf(paths).join(" ")]),
    );
  const dial = (from?) => scriptedZebra(server.listener.port, from);
  const self = {
    ...{ rib, faults, routes, is, dial, peer: server.peers()[0], zebra: await dial(), pass: movableClock() },
    /** Resolves when the messages have been worked through. */
    async send(...frames) {
      const updates = status().updates + frames.length;
      self.zebra.send(...frames);
      await is({ updates });
    },
    async restart() {
      self.zebra.socket.destroy();
      await is({ state: "restarting" });
      self.zebra = await dial();
    },
  };
  return self;
}

it("takes every form of route, however the stream is cut, and then replacements and deletions", async () => {
  const { zebra, send, routes, is } = await start();
  const stream = bytes(
    frame(object(1, A), object(2, "2001:db8::1"), group(3, 1, 2), route(P, 3)),
    frame(route(Q, [A, B]), route(R, "2001:db8::1"), route("::/0", "2001:db8::1")),
    [6, 7, 8].map((type) => frame(route(`2${type}.0.0.0/8`, [], { type }))),
  );
  zebra.socket.setNoDelay(true);
  for (let at = 0; at < stream.length; at += 13) await sleep(1, zebra.socket.write(stream.subarray(at, at + 13)));
  await is({ updates: 10 });
  const rest = {
    "::/0": "2001:db8::1",
    "26.0.0.0/8": "blackhole",
    "27.0.0.0/8": "blackhole",
    "28.0.0.0/8": "blackhole",
  };
  expect(routes()).toEqual({ [P]: `${A} 2001:db8::1`, [Q]: `${A} ${B}`, [R]: "2001:db8::1", ...rest });
  await send([deleteRoute(P), route(P, C)], route(Q, B), deleteRoute(R));
  expect(routes()).toEqual({ [P]: C, [Q]: B, ...rest });
});

it("chooses among several next hops whatever their order and history", async () => {
  const { send, rib } = await start();
  await send(route(P, [A, B, C]), route(Q, [C, B, A]), route(R, B), route(R, [B, C, A]));
  const chosen = [...rib.routes()].map(({ paths }) => bestPath(paths).attributes.nextHop);
  expect(chosen).toEqual(Array(3).fill(chosen[0]));
});

it("has routes follow objects that come late, change or go", async () => {
  const { send, routes, pass } = await start();
  await send(route(P, C), [deleteRoute(P), route(P, 3)], route(Q, 1), group(3, 1, 2), object(1, A));
  await eventually(() => expect(routes()).toEqual({ [P]: C, [Q]: A }), 3);
  await send(object(2, B));
  await eventually(() => expect(routes()).toEqual({ [P]: `${A} ${B}`, [Q]: A }), 3);
  await send(object(1, C));
  await eventually(() => expect(routes()).toEqual({ [P]: `${B} ${C}`, [Q]: C }), 3);
  await send(deleteObject(1));
  for (const seconds of [0, 3, 6]) await pass(seconds);
  await eventually(() => expect(routes()).toEqual({ [P]: B, [Q]: "object 1" }), 3);
});

it.each([
  [{}, {}, { kernel: 3, otherTable: 2, other: 2 }],
  [{ kernelRoutes: true }, { "0.0.0.0/0": C }, { kernel: 2, otherTable: 2, other: 2 }],
  [{ table: 1000 }, { [Q]: B }, { kernel: 0, otherTable: 6, other: 1 }],
])("with %o, takes %o and counts the rest", async (settings, taken, ignored) => {
  const { send, routes, is } = await start(settings);
  await send(route("0.0.0.0/0", A), route("0.0.0.0/0", C, KERNEL), route("192.0.2.0/24", "%2", KERNEL));
  await send(object(1, "%2"), route("198.51.100.0/24", 1, KERNEL), route("ff00::/8", "%2"), netlink(28));
  await send(route(P, A, { table: 100 }), route(Q, B, { table: 1000 }));
  expect(routes()).toEqual(taken);
  await is({ fpm: { ignored } });
});

it.each([
  ["a gateway is 3 bytes long", route(P, "%1", { more: [rtattr(5, bytes(1, 2, 3))] })],
  ["a route has over 512 next hops", route(P, Array(513).fill(A))],
  ["a next hop does not fit its list", route(P, [], { more: [rtattr(9, bytes(1, 2, 3, 4))] })],
])("withdraws a route, logs it and goes on, if %s", async (cause, faulty) => {
  const { send, routes, faults, is } = await start();
  await send(route(P, A), faulty, route(Q, A));
  expect(routes()).toEqual({ [Q]: A });
  expect(faults).toMatchObject([{ cause, nlri: [P], bytes: faulty.toString("hex") }]);
  await is({ state: "established", malformedUpdates: 1 });
});

it("ends a connection at a broken frame, and keeps the routes that came before it", async () => {
  const { zebra, is } = await start();
  zebra.socket.write(bytes(frame(route(P, A)), bytes(1, 2, 0, 4)));
  await is({ state: "restarting", paths: 1, lastError: expect.stringContaining("not netlink") });
});

it.each([
  ["100 paths", () => range(51).map((own) => route(`10.${own}.0.0/16`, [A, B]))],
  ["100 paths", () => range(101).map((own) => route(`10.${own}.0.0/16`, 7))],
  [
    "1000000 next-hop objects",
    () => {
      const whole = group(1, ...range(512));
      return range(1950).map((id) => bytes(whole.subarray(0, 28), id, 1 + (id >> 8), whole.subarray(30)));
    },
  ],
])("holds down a zebra that sends over %s", async (limit, messages) => {
  const { zebra, is, dial, pass } = await start();
  zebra.send(route(P, A), ...messages());
  await is({ state: "held down", paths: 0, lastError: expect.stringContaining(limit) });
  const { socket } = await dial();
  await eventually(() => expect(socket.closed).toBe(true), 3);
  await pass(60);
  await dial();
  await is({ state: "established" });
});

it("hears only listed zebras, and lets only one that speaks FPM take another's place", async () => {
  const { dial, is, routes, zebra: stranger } = await start({ peers: ["127.0.0.2"] });
  const first = await dial("127.0.0.2");
  first.send(route(P, A));
  stranger.send(route(Q, A));
  await is({ address: "127.0.0.2 (fpm)", paths: 1 });
  const idle = [];
  for (const _ of range(6)) idle.push((await dial("127.0.0.2")).socket);
  idle[5].write("GET / HTTP/1.1\r\n");
  const closed = () => [stranger.socket, first.socket, ...idle].map((socket) => Number(socket.closed));
  await eventually(() => expect(closed()).toEqual([1, 0, 1, 1, 0, 0, 0, 1]), 3);
  idle[4].write(frame(route(R, A)));
  await eventually(() => expect([first.socket.closed, routes()]).toEqual([true, { [P]: A, [R]: A }]), 3);
});

describe("when zebra restarts", () => {
  it("stale paths go once none has come back for a while, and nothing changes before", async () => {
    const { send, restart, routes, rib, pass, is } = await start();
    await send(route(P, [A, B]), route(Q, [A, B]), route(R, A), route("0.0.0.0/0", A));
    await restart();
    expect([...rib.takeChanges()]).toHaveLength(4);
    await send(route("0.0.0.0/0", C, KERNEL), route(P, B), route(Q, A), route(R, 9));
    await pass(1);
    await send(object(9, A));
    await pass(170);
    await send(route(P, [B, A]));
    await pass(170);
    await is({ fpm: { stalePaths: 2 } });
    expect(rib.changes).toBe(0);
    await pass(11);
    await eventually(() => expect(routes()).toEqual({ [P]: `${A} ${B}`, [Q]: A, [R]: A }), 3);
  });

  it("a table whose prefixes are all back is whole, however few next hops they have now", async () => {
    const { send, restart, routes, pass } = await start();
    await send(route(P, [A, B, C]), route(Q, [A, B, C]));
    await restart();
    await send(route(P, A), route(Q, A));
    await pass(181);
    await eventually(() => expect(routes()).toEqual({ [P]: A, [Q]: A }), 3);
  });

  it("deletions in a burst are void if the connection then ends, and others go ahead", async () => {
    const { send, restart, pass, is, rib } = await start({ linger: 60, prefixLimit: 1000 });
    const prefixes = range(250).map((own) => `10.${own}.0.0/16`);
    const table = [object(1, A), ...prefixes.map((prefix) => route(prefix, 1))];
    await send(...table, route(P, 1), deleteRoute(P));
    await is({ paths: 250 });
    expect([...rib.takeChanges()]).toHaveLength(251);
    await send(...prefixes.map((prefix) => deleteRoute(prefix)), deleteObject(1));
    for (const seconds of [1, 50]) await pass(seconds);
    await restart();
    await send(...table);
    await pass(100);
    expect(rib.changes).toBe(0);
    await send(...prefixes.map((prefix) => deleteRoute(prefix)), route(prefixes[0], B));
    for (const seconds of [1, 61]) await pass(seconds);
    await is({ paths: 1 });
  });

  it("a changed or deleted route follows at once", async () => {
    const { send, restart, routes } = await start();
    await send(route(P, [A, B]), route(Q, A));
    await restart();
    await send(route(P, [A, C]), deleteRoute(Q));
    expect(routes()).toEqual({ [P]: `${A} ${C}` });
  });

  it("a table that is mostly missing is kept for the longest time, each part from its own loss", async () => {
    const { send, restart, routes, pass } = await start();
    await send(route(P, A), route(Q, A), route(R, A));
    await restart();
    await send(route(P, A));
    await pass(3000);
    await restart();
    await pass(500);
    expect(routes()).toEqual({ [P]: A, [Q]: A, [R]: A });
    await pass(101);
    await eventually(() => expect(routes()).toEqual({ [P]: A }), 3);
    await pass(3000);
    await eventually(() => expect(routes()).toEqual({}), 3);
  });
});

it.each([
  ["in one burst", 0, [], [true, true]],
  ["bit by bit", 0, [route(Q, A)], [false, true]],
  ["far smaller than the switches' tables", 100, [], [false, false]],
])(
  "a first table that comes %s is whole after 20 s, after 200 s or not at all",
  async (_, adopted, later, expected) => {
    const { send, peer, pass } = await start({}, adopted);
    await send(route(P, A));
    await pass(6);
    expect(peer).toMatchObject({ isComplete: true, isWhole: false });
    await send(...later);
    const whole = [];
    for (const seconds of [21, 180]) whole.push(await pass(seconds).then(() => peer.isWhole));
    expect(whole).toEqual(expected);
  },
);
