/** Upstreams that fail, and upstreams kept apart, followed through real flows on random networks. */
import { expect, it } from "vitest";
import { NO_UPSTREAMS } from "../../controller/engine/backups.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { parseTopology } from "../../controller/topology/files.js";
import { ProtectedNetwork } from "../support/failover.js";

const SEED = Number(process.env.SEED ?? 1);
const ROLES = ["transit", "transit", "peer", undefined, "transit"];

/** A line or a ring with an office on each switch. Exits may share a port, each in its own VLAN. */
function randomTopology(random) {
  const size = 1 + random.below(5);
  const name = (sw) => `s${sw % size}`;
  const exits = ROLES.slice(0, 3 + random.below(3)).map((role, exit) => ({
    name: `up${exit}`,
    role,
    switch: name(random.below(size)),
    ...(random.below(3) ? { port: 51 + exit } : { port: 50, vlan: 10 + exit }),
    gateway: [`100.64.${exit}.1/24`, `fd00:${exit}::1/64`],
    neighbour: [`100.64.${exit}.2`, `fd00:${exit}::2`],
  }));
  const links = range(size > 2 && random.below(2) ? size : size - 1).map((sw) => ({
    from: name(sw),
    to: name(sw + 1),
  }));
  const hosts = range(size).map((sw) => ({ name: `h${sw}`, switch: name(sw), gateway: `10.0.${sw}.1/24` }));
  return parseTopology("random.json", JSON.stringify({ switches: range(size).map(name), links, exits, hosts }));
}

function* networks(settings = {}) {
  const random = new Random(SEED);
  for (const _ of range(60)) {
    const topology = randomTopology(random);
    const { exits } = topology;
    const where = (holds) => [...exits.keys()].filter((exit) => holds(exits[exit]));
    yield {
      random,
      exits,
      network: new ProtectedNetwork(topology, settings),
      routers: where(({ kind }) => kind === "peer"),
      upstreams: where(({ role }) => role),
      transits: where(({ role }) => role === "transit"),
      ours: exits.filter(({ role }) => !role),
    };
  }
}

it("a switch moves an upstream's traffic to a transit when its carrier goes, with no word from the controller", () => {
  const seen = { beside: 0, elsewhere: 0 };
  for (const { exits, network, upstreams, transits, ours } of networks()) {
    const datapaths = network.programmed();
    for (const exit of upstreams) {
      const left = transits.filter(
        (own) => exits[own].switch !== exits[exit].switch || exits[own].port !== exits[exit].port,
      );
      for (const from of ours) {
        for (const family of [4, 6]) {
          expect(network.send(datapaths, from, exit, family)).toBe(exit);
          if (from.switch === exits[exit].switch && from.port === exits[exit].port) continue;
          const fate = network.send(datapaths, from, exit, family, [exit]);
          expect(left.length > 0 ? left : ["lost"]).toContain(fate);
          seen[exits[fate]?.switch === exits[exit].switch ? "beside" : "elsewhere"]++;
        }
      }
    }
  }
  expect(Math.min(seen.beside, seen.elsewhere)).toBeGreaterThan(100);
});

it.each([{}, { groups: false }, { mpls: false }])(
  "with %j, an upstream whose neighbour is dead or whose routes are gone is bypassed by its own switch alone",
  (settings) => {
    for (const { exits, network, upstreams, transits, ours, random } of networks(settings)) {
      const [before, exit] = [network.programmed(), random.pick(upstreams)];
      const withdrawn = { ...NO_UPSTREAMS, withdrawn: { 4: [exit], 6: [] } };
      for (const [after, families] of [
        [network.programmed([exit]), [4, 6]],
        [network.programmed([], withdrawn), [4]],
      ]) {
        const mixed = before.with(exits[exit].switch, after[exits[exit].switch]);
        for (const from of ours)
          for (const family of [4, 6])
            expect(families.includes(family) ? transits.filter((own) => own !== exit) : [exit]).toContain(
              network.send(mixed, from, exit, family),
            );
      }
    }
  },
);

it("nothing loops or leaves by a peer or a customer, whatever fails and whichever switches have been told", () => {
  let lost = 0;
  for (const { exits, network, routers, transits, random } of networks()) {
    const some = () => routers.filter(() => random.below(2));
    const states = [network.programmed(), network.programmed(some()), network.programmed(some())];
    for (const _ of range(40)) {
      const mixed = states[0].map((_, sw) => random.pick(states)[sw]);
      const exit = random.pick(routers);
      const fate = network.send(mixed, random.pick(exits), exit, random.pick([4, 6]), some());
      expect([exit, "lost", ...(exits[exit].role ? transits : [])]).toContain(fate);
      lost += Number(fate === "lost");
    }
  }
  expect(lost).toBeGreaterThan(100);
});

it.each([{}, { groups: false }, { protection: false }])(
  "with %j, what comes from an upstream leaves by a customer but by no upstream, nor by a backup",
  (settings) => {
    for (const { exits, network, routers, upstreams, random } of networks(settings)) {
      const [whole, failed] = [network.programmed(), network.programmed([random.pick(upstreams)])];
      for (const from of upstreams.map((exit) => exits[exit])) {
        for (const exit of routers) {
          const family = random.pick([4, 6]);
          const fates = [whole, failed].map((datapaths) => network.send(datapaths, from, exit, family));
          expect(fates).toEqual(exits[exit].role ? ["lost", "lost"] : [exit, exit]);
          expect(network.send(whole, from, exit, family, [exit])).toBe("lost");
        }
      }
    }
  },
);
