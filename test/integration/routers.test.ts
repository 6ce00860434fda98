import { chmodSync } from "node:fs";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, it } from "vitest";
import { parse, stringify } from "yaml";
import { describeWith, scratch } from "../support/machine.js";
import { namespace, ROUTER_TOOLS, snippets } from "../support/namespaces.js";

/** The configurations in docs/bgp.md and docs/fpm.md, each run by its daemon. BIRD plays two upstreams. */

const { folder, path } = scratch();
chmodSync(folder, 0o755);

const topology = (a, b) => `switches: [{name: west, dpid: 1}]
exits:
  - {name: a, switch: west, port: 1, gateway: [198.51.100.1/29, "2001:db8:a::1/64"], neighbour: [198.51.100.2, "${a}"]}
  - {name: b, switch: west, port: 2, gateway: [203.0.113.1/29, "2001:db8:b::1/64"], neighbour: [203.0.113.2, "${b}"]}`;

/** Waits until a second has passed with no flow-mod, and returns how many there have been. */
async function flowMods(nsfib) {
  await nsfib.is({ phase: "settled" });
  const count = async () => (await nsfib.status()).switches[0].confirmed;
  const before = await count();
  await sleep(1000);
  return (await count()) === before ? before : flowMods(nsfib);
}

describeWith(ROUTER_TOOLS, "docs/bgp.md", () => {
  const UPSTREAMS = `router id 10.0.0.2;
    protocol device {}
    protocol static { ipv4; route 20.0.0.0/24 blackhole; route 20.0.0.1/32 blackhole { bgp_community.add((65535, 666)); }; }
    protocol static { ipv6; route 2a00:1::/32 blackhole; }
    template bgp up { connect delay time 1; connect retry time 1; error wait time 1, 1; graceful restart on; }
    protocol bgp from up { local 198.51.100.2 as 64501; neighbor 198.51.100.3 as 65000;
      ipv4 { import none; export all; }; ipv6 { import none; export all; }; }
    protocol bgp from up { local 203.0.113.2 as 64502; neighbor 203.0.113.3 as 65000;
      ipv4 { import none; export filter { if net.len > 24 then reject; bgp_path.prepend(64502); accept; }; }; }`;
  const PEERS = [
    ["198.51.100.2", 64501],
    ["203.0.113.2", 64502],
  ];
  const ROUTES = {
    "20.0.0.0/24": "a 198.51.100.2 203.0.113.2",
    "20.0.0.1/32": "blackhole 198.51.100.2",
    "2a00:1::/32": "a 2001:db8:a::2",
  };

  async function lab() {
    const [own, router, far] = [await namespace(path()), await namespace(path()), await namespace(path())];
    await own.wire(["eth0", "192.0.2.10/24"], router, ["eth0", "192.0.2.1/24", "2001:db8:c::1/64"]);
    for (const [link, v4, v6] of [
      ["eth1", "198.51.100.", "2001:db8:a::"],
      ["eth2", "203.0.113.", "2001:db8:b::"],
    ])
      await router.wire([link, `${v4}3/29`, `${v6}3/64`], far, [link, `${v4}2/29`, `${v6}2/64`]);
    const [config, blackholes] = [snippets("bgp.md")[0], snippets("bgp.md", "Black holes")[0]].map((own) => parse(own));
    const peers = config.bgp.peers.map((peer) => ({ ...peer, minPaths: 4 }));
    const whole = stringify({ ...config, bgp: { ...config.bgp, ...blackholes.bgp, peers }, window: 0 });
    return {
      router,
      upstreams: () => far.bird(UPSTREAMS),
      start: () => own.nsfib(whole, topology("2001:db8:a::2", "2001:db8:b::2")),
    };
  }

  it("has no configuration but those that are run here", () => {
    expect([snippets("bgp.md").length, snippets("fpm.md").length]).toEqual([5, 3]);
  });

  it("BIRD sends every path", async () => {
    const { router, upstreams, start } = await lab();
    const channels = "ipv4 { import all; export none; }; ipv6 { import all; export none; };";
    const sessions = PEERS.map(
      ([peer, as]) => `protocol bgp { local as 65000; neighbor ${peer} as ${as}; ${channels} }`,
    );
    router.bird(["router id 192.0.2.1; protocol device {}", ...sessions, ...snippets("bgp.md", "BIRD")].join("\n"));
    upstreams();
    await start().routes("192.0.2.1", ROUTES);
  });

  it("GoBGP sends every path", async () => {
    const { router, upstreams, start } = await lab();
    const [snippet] = snippets("bgp.md", "GoBGP");
    const sessions = PEERS.map(
      ([peer, as]) =>
        `[[neighbors]]\nconfig = { neighbor-address = "${peer}", peer-as = ${as} }\n${/^afi-safis.*/m.exec(snippet)}`,
    );
    router.write("gobgpd.toml", [snippet, ...sessions].join("\n"));
    await router
      .start("gobgpd", "-f", "gobgpd.toml", "--api-hosts", "127.0.0.1:50051", "--pprof-disable")
      .says(/Add a/);
    upstreams();
    await start().routes("192.0.2.1", ROUTES);
  });

  it("FRR sends every path, and its restart costs no flow-mod though its upstreams are late", async () => {
    const { router, upstreams, start } = await lab();
    const sessions = PEERS.map(([peer, as]) => ` neighbor ${peer} remote-as ${as}\n`).join("");
    const config = `router bgp 65000\n bgp router-id 192.0.2.1\n no bgp ebgp-requires-policy\n${sessions} address-family ipv6 unicast
      neighbor 198.51.100.2 activate\n exit-address-family\n${snippets("bgp.md", "FRR")[0]}`;
    const bgpd = () => router.frr("bgpd", config, "--no_zebra", "--no_kernel");
    const [first, far, nsfib] = [await bgpd(), upstreams(), start()];
    await nsfib.routes("192.0.2.1", ROUTES);
    const before = await flowMods(nsfib);
    await first.kill("SIGTERM");
    await far.kill();
    await nsfib.is({ peers: [{ state: "restarting" }] });
    const { updates } = (await nsfib.status()).peers[0];
    await bgpd();
    await nsfib.is({ peers: [{ state: "established" }] });
    await sleep(2000);
    upstreams();
    await expect
      .poll(async () => (await nsfib.status()).peers[0].updates, { timeout: 30_000 })
      .toBeGreaterThan(updates + 5);
    await nsfib.routes("192.0.2.1", ROUTES);
    expect(await flowMods(nsfib)).toBe(before);
  });
});

describeWith(ROUTER_TOOLS, "docs/fpm.md", () => {
  /** Both upstreams are fe80::1. */
  const upstreams = `router id 10.0.0.2;
    protocol device {}
    protocol radv { interface "eth*" { min ra interval 3; max ra interval 4; default lifetime 0; }; }
    protocol static { ipv4; route 20.0.0.0/24 blackhole; route 21.0.0.0/24 blackhole; }
    protocol static { ipv6; route 2a00:1::/32 blackhole; }
    template bgp up { connect delay time 1; connect retry time 1; error wait time 1, 1; graceful restart on; }
    protocol bgp from up { local fe80::1 as 64501; neighbor fe80::3 % eth1 as 65000;
      ipv4 { extended next hop; import none; export where net != 21.0.0.0/24; }; ipv6 { import none; export all; }; }
    protocol bgp from up { local fe80::1 as 64502; neighbor fe80::3 % eth2 as 65000;
      ipv4 { extended next hop; import none; export all; }; ipv6 { import none; export none; }; }`;
  const STATIC = "ip route 30.0.0.0/8 blackhole\nip route 31.0.0.0/8 reject\n";
  const routesVia = (gateway) => ({
    "20.0.0.0/24": expect.stringMatching(`^[ab] a/${gateway} b/${gateway}$`),
    "21.0.0.0/24": `b b/${gateway}`,
    "2a00:1::/32": "a a/fe80::1",
    "30.0.0.0/8": "blackhole blackhole",
    "31.0.0.0/8": "blackhole blackhole",
  });

  it("FRR feeds unnumbered upstreams, through a restart, with and without next-hop objects", async () => {
    const [config, zebraConfig, bgpdConfig] = snippets("fpm.md");
    const [router, far] = [await namespace(path()), await namespace(path())];
    for (const link of ["eth1", "eth2"]) await router.wire([link, "fe80::3/64"], far, [link, "fe80::1/64"]);
    await router.wire(["mgmt", "192.0.2.1/24"], far, ["mgmt"]);
    await router.sh("ip route add default via 192.0.2.254");
    await far.sh("sysctl -qw net.ipv6.conf.all.forwarding=1");
    const frr = async () => [
      await router.frr("zebra", zebraConfig, "-M", "dplane_fpm_nl"),
      await router.frr("staticd", STATIC),
      await router.frr("bgpd", bgpdConfig),
    ];
    const whole = `${config.replace("# minPaths: 900000", "minPaths: 6")}  linger: 5\nwindow: 0\n`;
    const nsfib = router.nsfib(whole, topology("fe80::1", "fe80::1"));
    await nsfib.is({ peers: [{ state: "waiting" }] });
    const daemons = await frr();
    const bird = far.bird(upstreams);
    await nsfib.routes("fpm", routesVia("fe80::1"));
    const before = await flowMods(nsfib);

    // As FRR's service does, this stops zebra last, so the others have deleted their routes by then.
    await Promise.all(daemons.slice(1).map((own) => own.kill("SIGINT")));
    await daemons[0].kill("SIGINT");
    await bird.kill();
    await nsfib.is({ peers: [{ state: "restarting", paths: 6 }] });
    await frr();
    await nsfib.is({ peers: [{ state: "established", fpm: { stalePaths: 4 } }] });
    far.bird(upstreams);
    await nsfib.is({ peers: [{ paths: 6, fpm: { stalePaths: 0 } }] });
    await router.sh("vtysh --vty_socket $PWD -c configure -c 'no fpm use-next-hop-groups'");
    await nsfib.routes("fpm", routesVia("169.254.0.1"));
    expect(await flowMods(nsfib)).toBe(before);
    await far.sh("ip link set eth2 down");
    const { "21.0.0.0/24": _, ...left } = routesVia("169.254.0.1");
    await nsfib.routes("fpm", { ...left, "20.0.0.0/24": "a a/169.254.0.1" });
  });
});
