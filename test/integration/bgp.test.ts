import { expect, it } from "vitest";
import { startBird } from "../support/lab.js";
import { describeWith, scratch } from "../support/machine.js";
import { daemon, eventually, freePort, output, runController } from "../support/processes.js";

const files = scratch();

async function start(peer, as = 65000) {
  const peerPort = await freePort();
  const bgp = { as, routerId: "10.0.0.1", listen: peerPort, holdTime: 3, peers: [peer] };
  const controller = await runController(
    files.write(
      JSON.stringify({ topology: "ring:switches=3", state: false, openflow: { listen: 0 }, api: { listen: 0 }, bgp }),
    ),
  );
  const paths = async () =>
    (await controller.get(`/v1/routes?source=${peer.address}`)).routes
      .flatMap(({ prefix, paths }) => paths.map(({ nextHop }) => `${prefix} ${nextHop}`))
      .sort();
  return {
    peerPort,
    holds: (...expected) => eventually(async () => expect(await paths()).toEqual(expected)),
    peerIs: (fields) =>
      eventually(async () => expect((await controller.get("/v1/status")).peers).toMatchObject([fields])),
  };
}

describeWith(["bird"], "BIRD", () => {
  const address = "127.0.0.2";
  const routes = { "100.64.1.2": ["11.0.0.0/8"], "100.64.2.2": ["11.0.0.0/8"], "fd00:e:3::2": ["2001:db8::/32"] };
  const ALL = ["11.0.0.0/8 100.64.1.2", "11.0.0.0/8 100.64.2.2", "2001:db8::/32 fd00:e:3::2"];

  it("feeds both families with several paths, and loses them when its hold time runs out", async () => {
    const { peerPort, holds, peerIs } = await start({ address });
    const bird = await startBird(files, { address, peerPort, routes, channel: "add paths tx;" });
    await holds(...ALL);
    await peerIs({ state: "established", isComplete: true });
    await bird.ask("disable", "exit0");
    await holds(...ALL.slice(1));
    bird.child.kill("SIGSTOP");
    await holds();
    await peerIs({ lastError: "the hold timer expired" });
  });

  it("keeps its routes through a graceful restart", async () => {
    const { peerPort, holds, peerIs } = await start({ address });
    const options = { address, peerPort, channel: "add paths tx;", session: "graceful restart on;" };
    const bird = await startBird(files, { ...options, routes });
    await peerIs({ isComplete: true });
    await bird.kill();
    await peerIs({ state: "restarting", paths: 3 });
    await startBird(files, { ...options, routes: { "100.64.1.2": ["11.0.0.0/8"] } });
    await holds(ALL[0]);
  });
});

describeWith(["gobgpd"], "GoBGP", () => {
  it("is called by us in a 4-byte AS, and announces and withdraws in both families", async () => {
    const [as, address, port, apiPort] = [4_200_000_000, "127.0.0.3", await freePort(), await freePort()];
    const neighbour = {
      config: { "neighbor-address": "127.0.0.1", "peer-as": as },
      transport: { config: { "passive-mode": true } },
      "afi-safis": ["ipv4-unicast", "ipv6-unicast"].map((name) => ({ config: { "afi-safi-name": name } })),
    };
    const config = {
      global: { config: { as, "router-id": "10.9.9.3", port, "local-address-list": [address] } },
      neighbors: [neighbour],
    };
    await daemon("gobgpd", [
      "-t",
      "json",
      "-f",
      files.write(JSON.stringify(config)),
      "--api-hosts",
      `127.0.0.1:${apiPort}`,
      "--pprof-disable",
    ]).says(/Add a peer/);
    const rib = (...words) => output("gobgp", ["-u", "127.0.0.1", "-p", apiPort, "global", "rib", ...words]);
    await rib("add", "11.0.0.0/8", "nexthop", "100.64.1.2", "aspath", "4200000001");
    await rib("add", "-a", "ipv6", "2001:db8::/32", "nexthop", "fd00:e:3::2");
    const { holds } = await start({ address, connect: port }, as);
    await holds("11.0.0.0/8 100.64.1.2", "2001:db8::/32 fd00:e:3::2");
    await rib("del", "-a", "ipv6", "2001:db8::/32");
    await holds("11.0.0.0/8 100.64.1.2");
  });
});
