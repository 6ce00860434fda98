import { range } from "../../controller/support/arrays.js";
import { generateTopology } from "../../controller/topology/generators.js";
import { PROFILES } from "../../switch-driver/emulator/profiles.js";

const SCHEMES = [
  ...range(10).fill({}),
  { policy: "exact" },
  { policy: "exact" },
  { policy: "locality", alpha: 2, beta: 5 },
  { algorithm: "ortc" },
  { algorithm: "none" },
  { algorithm: "level1" },
  { algorithm: "level2" },
  { algorithm: "nsfib" },
  { algorithm: "nsfib-packed" },
];

/** A network with some peers, and some hosts whose subnets lie among the routes. */
export function anyTopology(random, space, kind = undefined) {
  const size = 3 + random.below(6);
  const kinds = [
    `waxman:switches=${size + 1},links=2`,
    `ring:switches=${size},maxCost=3`,
    "grid:rows=2,columns=3,maxCost=4",
  ];
  const { switches, links } = generateTopology(`${kind ?? random.pick(kinds)},seed=${1 + random.below(9999)}`);
  const exit = (name, kind, sw, subnets) => ({
    name,
    kind,
    switch: sw,
    gateways: [],
    neighbours: [],
    nextHops: [],
    subnets,
  });
  const subnets = random.shuffled(range(space.perFamily)).map((address) => space.prefixOf(space.leafOf(address)));
  const exits = [
    ...range(2 + random.below(4)).map((index) => exit(`peer${index}`, "peer", random.below(switches.length), [])),
    ...range(2).map((index) => exit(`hosts${index}`, "hosts", random.below(switches.length), [subnets[index]])),
  ];
  return { switches, links, exits: exits.map((own, index) => ({ ...own, port: 100 + index })) };
}

/** One switch or a few, whose upstreams mostly have roles. */
export function anyEdge(random, space) {
  const topology = anyTopology(random, space, `ring:switches=${3 + random.below(2)},maxCost=3`);
  const size = random.pick([1, 1, 2, topology.switches.length]);
  const roles = random.pick([
    [],
    ["transit", "transit", "peer", "peer"],
    ["transit", "peer", "peer", undefined, "transit"],
  ]);
  return {
    switches: topology.switches.slice(0, size),
    links: topology.links.filter((ends) => ends.every((end) => end.switch < size)),
    exits: topology.exits.map((own, exit) => ({
      ...own,
      switch: own.switch % size,
      role: own.kind === "peer" ? roles[exit] : undefined,
    })),
  };
}

/** Settings under which one switch, or every one, is mostly too small for the best exits. */
export function anyTightSettings(random, topology, routes) {
  const { algorithm: _, policy: __, ...settings } = anySettings(random, topology, routes);
  const mostFixed = 4 + (topology.switches.length > 1 ? 2 * topology.exits.length : 0);
  const size = () => 10 + Math.floor(0.6 * routes * random.fraction() ** 2);
  const anyCapacity = () => (random.fraction() < 0.8 ? mostFixed + size() : { ipv4: size(), ipv6: size() });
  const [same, small] = [anyCapacity(), random.pick(topology.switches).name];
  const capacityOf = random.pick([() => same, anyCapacity, (name) => (name === small ? same : "none")]);
  const hasTransit = topology.exits.some(({ role }) => role === "transit");
  return {
    ...settings,
    ...(hasTransit && random.fraction() < 0.5 && { unrouted: "transit" }),
    policy: random.pick(["lazy", "lazy", "lazy", "exact"]),
    divertFirst: random.fraction() < 0.3,
    switches: Object.fromEntries(
      Object.entries(settings.switches).map(([name, own]) => [name, { ...own, capacity: capacityOf(name) }]),
    ),
  };
}

/** The name of each switch's profile: all Open vSwitch, all of one other kind, or a mix. */
export function anyProfiles(random, { switches }) {
  const names = Object.keys(PROFILES);
  const pool = random.pick([
    ["ovs"],
    ["ovs"],
    ["ovs"],
    [random.pick(names)],
    names,
    ["strict", "strict", "strict", "no-mpls"],
  ]);
  return switches.map(() => random.pick(pool));
}

/** A size from very tight to roomy, for a table of so many routes. */
export function anySize(random, routes) {
  return 12 + Math.floor(routes * (0.1 + random.fraction() ** 2));
}

export function anySettings(random, topology, routes) {
  const mostFixed = 4 + 2 * topology.exits.length;
  const shareLimited = random.pick([0, 0, 0.2, 0.2, 1]);
  const anyCapacity = () =>
    random.fraction() < 0.7
      ? mostFixed + anySize(random, routes)
      : { ipv4: anySize(random, routes), ipv6: anySize(random, routes / 3) };
  const switches = topology.switches.map(({ name }) => [
    name,
    {
      rate: random.pick(["none", "none", 500, 50, 10]),
      capacity: random.fraction() < shareLimited ? anyCapacity() : "none",
      ipv6Slots: random.pick([1, 1, 2]),
    },
  ]);
  return {
    ...random.pick(SCHEMES),
    ...random.pick([{}, {}, { maxStretch: "none" }, { maxStretch: 1.25 }, { maxStretch: 1 }]),
    nextHops: random.pick(["dsc", "dsc", "lfc", "shortest"]),
    unrouted: random.pick([
      undefined,
      undefined,
      "drop",
      "edge",
      "edge",
      "edge",
      { sink: random.pick(topology.switches).name },
    ]),
    pinPopular: random.fraction() < 0.3,
    window: random.pick([0, 0.2, 5]),
    quiet: random.pick([1, 5, 60]),
    slack: random.pick([0, 0.05, 0.05]),
    switches: Object.fromEntries(switches),
  };
}

export function anyTimers(random) {
  return random.pick([
    { rollout: 30, shed: 5, audit: 600, dead: 15 },
    { rollout: 5, shed: 1, audit: 20, dead: 2 },
    { rollout: 3, shed: 2, audit: 5, dead: 15 },
  ]);
}
