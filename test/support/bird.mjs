/** A BIRD config with one iBGP session on loopback. `routes` lists prefixes by their BGP next hop. */
export function birdConfig({ address, port, peerPort, routes = {}, session = "", channel = "" }) {
  const statics = Object.entries(routes).map(([nextHop, prefixes], index) => {
    const family = nextHop.includes(":") ? "ipv6" : "ipv4";
    const lines = prefixes.map((prefix) => `route ${prefix} blackhole;`).join("\n");
    return `protocol static exit${index} { ${family} { import filter { bgp_next_hop = ${nextHop}; accept; }; };\n${lines}\n}`;
  });
  const channels = ["ipv4", "ipv6"].map((family) => `${family} { import all; export all; next hop keep; ${channel} };`);
  return `router id 10.9.9.${address.split(".")[3]};
protocol device {}
${statics.join("\n")}
protocol bgp feed {
  local ${address} port ${port} as 65000;
  neighbor 127.0.0.1 port ${peerPort} as 65000;
  multihop; strict bind; connect delay time 1; connect retry time 1; error wait time 1, 2;
  ${session}
  ${channels.join("\n")}
}
`;
}
