/** A BIRD config with one iBGP session on loopback. `routes` lists prefixes by their BGP next hop, and `pathLength` gives one an AS path. */
export function birdConfig({
  as = 65000,
  address,
  port,
  peer = "127.0.0.1",
  peerPort,
  routes = {},
  pathLength = undefined,
  session = "",
  channel = "",
}) {
  const statics = Object.entries(routes).map(([nextHop, prefixes], index) => {
    const family = nextHop.includes(":") ? "ipv6" : "ipv4";
    const pathOf = (prefix) => (pathLength ? ` { ${"bgp_path.prepend(64512); ".repeat(pathLength(prefix))}}` : "");
    const lines = prefixes.map((prefix) => `route ${prefix} blackhole${pathOf(prefix)};`).join("\n");
    return `protocol static exit${index} { ${family} { import filter { bgp_next_hop = ${nextHop}; accept; }; };\n${lines}\n}`;
  });
  const channels = ["ipv4", "ipv6"].map(
    (family) =>
      `${family} { import all; export where source = RTS_STATIC; igp table no_${family}; next hop keep; ${channel} };`,
  );
  return `router id 10.9.9.${address.split(".")[3]};
protocol device {}
# Resolving next hops in the table that is being filled would slow BIRD down many times over.
ipv4 table master4; ipv6 table master6;
ipv4 table no_ipv4;
ipv6 table no_ipv6;
${statics.join("\n")}
protocol bgp feed {
  local ${address} port ${port} as ${as};
  neighbor ${peer} port ${peerPort} as ${as};
  multihop; strict bind; connect delay time 1; connect retry time 1; error wait time 1, 2;
  ${session}
  ${channels.join("\n")}
}
`;
}
