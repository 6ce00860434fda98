import { describe, expect, it, onTestFinished, vi } from "vitest";
import { formatPrefix } from "../../controller/ip/text.js";
import { Speaker } from "../../controller/routes/bgp/speaker.js";
import { FaultLog } from "../../controller/routes/fault-log.js";
import { Rib } from "../../controller/routes/rib.js";
import {
  address,
  asPath,
  attribute,
  bytes,
  END_OF_RIB,
  message,
  nextHop,
  nlri,
  origin,
  reach,
  scriptedPeer,
  u32,
  update,
  via,
} from "../support/bgp.js";
import { eventually } from "../support/processes.js";

const announce = (...prefixes) =>
  update({ attributes: via("192.0.2.1"), announced: prefixes.map((prefix) => nlri(prefix)) });

async function start({ as = 65000, prefixLimit = 100 } = {}) {
  const rib = new Rib();
  const speaker = new Speaker(rib);
  const config = {
    as,
    routerId: 1,
    holdSeconds: 90,
    listen: { host: "127.0.0.1", port: 0 },
    peers: [{ address: "127.0.0.2", prefixLimit }],
  };
  await speaker.configure(config, 60_000);
  const { port } = speaker;
  onTestFinished(() => speaker.stop());
  const paths = () =>
    [...rib.routes()]
      .flatMap(({ prefix, paths }) => paths.map(({ attributes }) => `${formatPrefix(prefix)} ${attributes.nextHop}`))
      .sort();
  return {
    port,
    speaker,
    holds: (...expected) =>
      eventually(
        () => expect(paths()).toEqual(expected.map((path) => (path.includes(" ") ? path : `${path} 192.0.2.1`))),
        10,
      ),
    is: (state) => eventually(() => expect(speaker.statuses()[0].state).toBe(state), 10),
    async session(options?) {
      const peer = await scriptedPeer(port);
      peer.greet(options);
      return peer;
    },
  };
}

it("takes both families and several paths, and loses them with the session", async () => {
  const { session, holds, speaker } = await start({ as: 4_200_000_000 });
  const peer = await session({ as: 4_200_000_000, addPath: true });
  peer.send(
    ...[1, 2, 3].map((id) => update({ attributes: via(`192.0.2.${id}`), announced: [nlri("10.0.0.0/8", id)] })),
    update({ withdrawn: [nlri("10.0.0.0/8", 2)] }),
    update({ attributes: [origin, asPath(1), reach(bytes(address("::"), address("fe80::1")), nlri("2001:db8::/32"))] }),
  );
  await holds("10.0.0.0/8 192.0.2.1", "10.0.0.0/8 192.0.2.3", "2001:db8::/32 fe80::1");
  expect(speaker.statuses()[0].isComplete).toBe(false);
  peer.send(...END_OF_RIB);
  await eventually(() => expect(speaker.statuses()[0].isComplete).toBe(true));
  peer.socket.destroy();
  await holds();
});

it("says nothing to an address that is not a peer", async () => {
  const stranger = await scriptedPeer((await start()).port, "127.0.0.3");
  expect([await stranger.notification(), stranger.socket.bytesRead]).toEqual([undefined, 0]);
});

it.each([
  [{ as: 65001 }, [2, 2]],
  [{ id: "0.0.0.1" }, [2, 3]],
  [{ hold: 2 }, [2, 6]],
  [{ hold: 3 }, [4, 0]],
])("an OPEN with %o, then silence, ends in NOTIFICATION %j", async (options, codes) => {
  expect(await (await (await start()).session(options)).notification()).toEqual(codes);
});

it("holds down a peer that passes its prefix limit", async () => {
  const { session, holds, is } = await start({ prefixLimit: 2 });
  const peer = await session();
  peer.send(announce("10.0.0.0/8", "11.0.0.0/8", "12.0.0.0/8"));
  expect(await peer.notification()).toEqual([6, 1]);
  await holds();
  await is("held down");
});

describe("a faulty UPDATE", () => {
  it.each(
    Object.entries({
      "a bad ORIGIN": [attribute(0x40, 1, bytes(7)), asPath(1), nextHop("192.0.2.1")],
      "no NEXT_HOP": [origin, asPath(1)],
      "a short MED": [...via("192.0.2.1"), attribute(0x80, 4, bytes(1))],
      "COMMUNITIES of six bytes": [...via("192.0.2.1"), attribute(0xc0, 8, bytes(u32(0xffff029a), 0, 0))],
      "empty COMMUNITIES": [...via("192.0.2.1"), attribute(0xc0, 8, bytes())],
      "wrong flags": [...via("192.0.2.1"), attribute(0xc0, 5, u32(1))],
      "a broken AS_PATH": [origin, attribute(0x40, 2, bytes(2, 9, 1)), nextHop("192.0.2.1")],
      "a stray byte": [...via("192.0.2.1"), bytes(0x40)],
      "our own AS in its path": [origin, asPath(1, 65000), nextHop("192.0.2.1")],
      "our own id as its originator": [...via("192.0.2.1"), attribute(0x80, 9, u32(1))],
    }),
  )("with %s withdraws its routes and keeps the session", async (_, attributes) => {
    const { session, holds } = await start();
    (await session()).send(
      announce("10.0.0.0/14"),
      update({ attributes, announced: [nlri("10.0.0.0/14")] }),
      announce("11.0.0.0/8"),
    );
    await holds("11.0.0.0/8");
  });

  it("with a broken attribute that routing does not use is taken all the same", async () => {
    const { session, holds } = await start();
    (await session()).send(
      update({
        attributes: [...via("192.0.2.1"), attribute(0xc0, 7, bytes(1)), attribute(0x40, 18, bytes(1))],
        announced: [nlri("10.0.0.0/8")],
      }),
    );
    await holds("10.0.0.0/8");
  });

  it.each([
    ["treat-as-withdraw", "MULTI_EXIT_DISC is 1 bytes long", [attribute(0x80, 4, bytes(1))]],
    ["attribute discard", "AGGREGATOR is 6 bytes long", [attribute(0xc0, 7, Buffer.alloc(6))]],
    ["attribute discard", "ATOMIC_AGGREGATE is 1 bytes long", [attribute(0x40, 6, bytes(1))]],
    ["attribute discard", "ORIGIN appears twice", [origin]],
    ["session reset", "attribute 99 is marked well-known", [attribute(0x40, 99, bytes())]],
  ])("is logged whole for %s, since %s", async (handling, cause, more) => {
    const { session, speaker } = await start();
    const reports = [];
    speaker.on("fault", (report) => reports.push(report));
    const [sound, faulty] = [[attribute(0xc0, 7, Buffer.alloc(8)), attribute(0x40, 6, bytes())], more].map((own) =>
      update({ attributes: [...via("192.0.2.1"), ...own], announced: [nlri("10.0.0.0/8"), nlri("11.0.0.0/8")] }),
    );
    (await session()).send(sound, faulty);
    const prefixes = handling === "session reset" ? [] : ["10.0.0.0/8", "11.0.0.0/8"];
    const logged = { peer: "127.0.0.2", handling, cause, nlri: prefixes, bytes: message(2, faulty).toString("hex") };
    await eventually(() => expect(reports).toEqual([logged]), 5);
  });

  it("is logged ten times a minute, and then counted", () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const reports = [];
    const log = new FaultLog("a", (report) => reports.push(report.unlogged ?? report.cause));
    for (let cause = 1; cause <= 500; cause++) log.add(() => ({ cause }));
    vi.advanceTimersByTime(60_000);
    log.add(() => ({ cause: "again" }));
    expect(reports).toEqual([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 490, "again"]);
  });

  it.each([
    [
      "a prefix of 33 bits",
      message(2, update({ attributes: via("192.0.2.1"), announced: [bytes(33, 1, 2, 3, 4, 5)] })),
      [3, 10],
    ],
    [
      "an IPv6 route with an IPv4 next hop",
      message(2, update({ attributes: [origin, asPath(1), reach(address("192.0.2.1"), nlri("2001:db8::/32"))] })),
      [3, 9],
    ],
    ["lengths past its end", message(2, bytes(0, 9, 0, 0)), [3, 1]],
    ["a wrong marker", Buffer.alloc(19), [1, 1]],
  ])("with %s ends the session", async (_, sent, codes) => {
    const peer = await (await start()).session();
    peer.socket.write(sent);
    expect(await peer.notification()).toEqual(codes);
  });
});

describe("graceful restart", () => {
  async function restarting(seconds) {
    const started = await start();
    const peer = await started.session({ restart: seconds });
    peer.send(announce("10.0.0.0/8", "11.0.0.0/8"), ...END_OF_RIB);
    await started.holds("10.0.0.0/8", "11.0.0.0/8");
    peer.socket.destroy();
    await started.is("restarting");
    return started;
  }

  it("keeps the routes until the new table is whole", async () => {
    const { session, holds } = await restarting(120);
    const peer = await session({ restart: 120 });
    peer.send(announce("11.0.0.0/8", "12.0.0.0/8"));
    await holds("10.0.0.0/8", "11.0.0.0/8", "12.0.0.0/8");
    peer.send(...END_OF_RIB);
    await holds("11.0.0.0/8", "12.0.0.0/8");
  });

  it("drops them if the peer does not return in time", async () => (await restarting(2)).holds());

  it("is not taken for the loser of a connection collision", async () => {
    const { port, session, is } = await start();
    const loser = await scriptedPeer(port);
    await session({ restart: 120 });
    await is("established");
    loser.greet({ restart: 120 });
    expect(await loser.notification()).toEqual([6, 7]);
    await is("established");
  });
});
