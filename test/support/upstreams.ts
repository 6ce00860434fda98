/** A small edge and its upstreams' tables, with an account of its own of who has a route to what. */
import { firstAddress, withLength } from "../../controller/ip/prefix.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";

export const UPSTREAMS = ["a", "b", "peer", "customer"];
export const ROLES = { a: "transit", b: "transit", peer: "peer" };
export const neighbourOf = (exit) => `100.64.${UPSTREAMS.indexOf(exit) + 1}.2`;

/** Switches in a ring, with the upstreams on them in turn and an office on the first. */
export function edgeYaml({ switches = 1, roles = ROLES, speakers = undefined } = {}) {
  const names = range(switches).map((sw) => `s${sw + 1}`);
  const links = names.slice(switches > 2 ? 0 : 1).map((from) => ({ from, to: names.at(names.indexOf(from) - 1) }));
  const exits = UPSTREAMS.map((name, index) => ({
    name,
    switch: names[index % switches],
    role: roles[name],
    gateway: [`100.64.${index + 1}.1/30`, `fd00:64:${index + 1}::1/64`],
    neighbour: [neighbourOf(name), `fd00:64:${index + 1}::2`],
  }));
  return JSON.stringify({
    switches: names,
    links,
    exits,
    speakers,
    hosts: [{ name: "office", switch: "s1", gateway: "192.0.2.1/24" }],
  });
}

/** By prefix and then by exit: the length of the AS path. */
export class Paths extends Map {
  /** The best paths go to the first three upstreams. Each transit has a longer one to this share of the other prefixes. */
  static synthetic(size, shares = { a: 1, b: 0.9 }) {
    const [paths, random] = [new Paths(), new Random(size)];
    for (const { prefix, exit } of new SyntheticTable(size, ["peer", "a", "b"], 1).routes) {
      const longer = Object.keys(shares).flatMap((transit) =>
        random.fraction() < shares[transit] ? [[transit, 2]] : [],
      );
      paths.set(formatPrefix(prefix), { ...Object.fromEntries(longer), [exit]: 1 });
    }
    return paths;
  }

  /** So many /24s with a gap after each, so that no two can share an entry unless the gaps go with them. */
  static scattered(count, exitsOf) {
    return new Paths(range(count).map((index) => [`20.${index >> 7}.${2 * (index & 127)}.0/24`, exitsOf(index)]));
  }

  /** As `bgpdump -m` prints them. */
  get text() {
    return [...this]
      .flatMap(([prefix, exits]) => Object.entries(exits).map(([exit, length]) => lineOf(prefix, exit, length)))
      .join("");
  }

  covering(address) {
    return range(address.length + 1).flatMap(
      (cut) => this.get(formatPrefix(withLength(address, address.length - cut))) ?? [],
    );
  }

  /** The exits with the shortest path to a prefix's first address. */
  best(prefix) {
    const [own = {}] = this.covering(firstAddress(parsePrefix(prefix)));
    return Object.keys(own).filter((exit) => own[exit] === Math.min(...Object.values(own)));
  }

  /** The exits that have any route to it. */
  able(prefix) {
    return this.covering(firstAddress(parsePrefix(prefix))).flatMap((exits) => Object.keys(exits));
  }
}

/** Without a length it is a withdrawal, and with a time an update. */
export function lineOf(prefix, exit, length, time?) {
  const head = [
    time === undefined ? "TABLE_DUMP2" : "BGP4MP",
    1e9 + (time ?? 0),
    time === undefined ? "B" : length ? "A" : "W",
  ];
  const path = length ? [range(length).fill(64512).join(" "), "IGP", neighbourOf(exit), 0, 0, "", "NAG", "", ""] : [];
  return `${[...head, neighbourOf(exit), 64512, prefix, ...path].join("|")}\n`;
}
