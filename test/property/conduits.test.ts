/** A speaker's sessions, followed through real flows on random networks. */
import { expect, it } from "vitest";
import { parseAddress } from "../../controller/ip/text.js";
import { FixturePlanner } from "../../controller/network/forwarding/fixture-planner.js";
import { Pipeline } from "../../controller/network/pipeline/pipeline.js";
import { designOf } from "../../controller/planning/design.js";
import { range } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { finish } from "../../controller/support/work.js";
import { parseTopology } from "../../controller/topology/files.js";
import { Graph } from "../../controller/topology/graph.js";
import { Contents, difference } from "../../switch-driver/difference.js";
import { Datapath } from "../../switch-driver/emulator/datapath.js";
import { PORT } from "../../switch-driver/openflow/constants.js";
import { ROOMY } from "../simulator/flows.js";

const SEED = Number(process.env.SEED ?? 1);
const MACS = { speaker: 0x0e0000000001, neighbour: 0x0a0000000000 };

/** A ring with chords and parallel links, so that no one link cuts it. Two exits and the speaker may share a switch and a port. */
function randomTopology(random, hasVlans) {
  const size = 3 + random.below(6);
  const name = (sw) => `s${sw % size}`;
  const pairs = [
    ...range(size).map((sw) => [sw, sw + 1]),
    ...range(random.below(5)).map((sw) => [sw, sw + 1 + random.below(size - 1)]),
  ];
  const place = (index) => ({
    switch: name(random.below(size)),
    ...(hasVlans ? { port: 50, vlan: index ? 10 * index : undefined } : { port: 50 + index }),
  });
  const document = {
    switches: range(size).map(name),
    links: pairs.map(([from, to]) => ({ from: name(from), to: name(to), cost: 1 + random.below(4) })),
    exits: [0, 1].map((exit) => ({
      name: `up${exit}`,
      ...place(exit),
      gateway: `100.64.${exit}.1/24`,
      neighbour: `100.64.${exit}.2`,
    })),
    speakers: [{ name: "border", ...place(2) }],
  };
  return parseTopology("random.json", JSON.stringify(document));
}

/** The switches as the controller leaves them when it knows that some links are down, and others drained. */
function programmed(topology, settings, down, drained = []) {
  const pipeline = new Pipeline(topology, designOf(topology, settings));
  const linkCost = (link, side) => ({
    cost: down.includes(link) ? Infinity : topology.links[link][side].cost,
    drained: drained.includes(link),
  });
  const surroundings = {
    linkCost,
    neighbourMac: (exit) => MACS.neighbour + exit,
    speakerMac: () => MACS.speaker,
    hostsAt: () => [],
  };
  const planner = new FixturePlanner(
    pipeline,
    topology.switches.map((_, sw) => ({ ...ROOMY, sw })),
    surroundings,
  );
  finish(planner.findDetours(Graph.of(topology, linkCost)));
  return topology.switches.map((_, sw) => {
    const datapath = new Datapath();
    for (const change of difference(planner.plan(sw).contents, new Contents()).stages.flat())
      expect(datapath.apply(change)).toBeUndefined();
    return datapath;
  });
}

/** Where a BGP packet comes out, and the links that it has crossed. */
function send(topology, datapaths, down, from, ipSrc, ipDst) {
  let packet = {
    inPort: from.port,
    vlanId: from.vlan ? 0x1000 + from.vlan : 0,
    ethType: 0x800,
    ipProto: 6,
    tcpDst: 179,
    ipSrc,
    ipDst,
  };
  const crossed = [];
  for (let sw = from.switch; crossed.length < 100; ) {
    const linkAt = (port) =>
      topology.links.findIndex((ends) => ends.some((end) => end.switch === sw && end.port === port));
    const out = datapaths[sw].forward(packet, (port) => !down.includes(linkAt(port)));
    if (!out || out.port === PORT.controller || down.includes(linkAt(out.port))) return { fate: "lost", crossed };
    const far = topology.links[linkAt(out.port)]?.find((end) => end.switch !== sw);
    if (!far) return { fate: [sw, out.port, out.packet.vlanId & 0xfff, out.packet.ethDst].join(), crossed };
    crossed.push(linkAt(out.port));
    [sw, packet] = [far.switch, { ...out.packet, inPort: far.port }];
  }
  return { fate: "loops", crossed };
}

function* journeys(topology, datapaths, down) {
  const [speaker] = topology.speakers;
  for (const exit of [0, 1]) {
    const [ours, theirs] = [1, 2].map((host) => parseAddress(`100.64.${exit}.${host}`));
    for (const [from, to, mac, ...addresses] of [
      [speaker, topology.exits[exit], MACS.neighbour + exit, ours, theirs],
      [topology.exits[exit], speaker, MACS.speaker, theirs, ours],
    ]) {
      const wanted = [to.switch, to.port, to.vlan ?? 0, mac].join();
      yield { ...send(topology, datapaths, down, from, ...addresses), wanted, ends: [from.switch, to.switch] };
    }
  }
}

function areJoined({ links }, [from, to], without) {
  const reached = new Set([from]);
  for (const sw of reached)
    for (const [link, ends] of links.entries())
      if (!without.includes(link) && ends.some((end) => end.switch === sw))
        for (const end of ends) reached.add(end.switch);
  return reached.has(to);
}

it.each([
  [{}, true],
  [{ groups: false }, true],
  [{ pipeline: "flat" }, false],
])("with %j they take any way that is left, and keep off drained links", (settings, hasVlans) => {
  const random = new Random(SEED);
  for (const _ of range(60)) {
    const topology = randomTopology(random, hasVlans);
    const [down, drained] = [3, 2].map((most) =>
      range(random.below(most + 1)).map(() => random.below(topology.links.length)),
    );
    for (const { fate, wanted, ends, crossed } of journeys(
      topology,
      programmed(topology, settings, down, drained),
      down,
    )) {
      expect(fate).toBe(areJoined(topology, ends, down) ? wanted : "lost");
      if (areJoined(topology, ends, [...down, ...drained]))
        expect(crossed.filter((link) => drained.includes(link))).toEqual([]);
    }
  }
});

it("they survive any one link that the controller has not heard of, and never loop whatever it has missed", () => {
  const random = new Random(SEED);
  let turnedBack = 0;
  for (const _ of range(80)) {
    const topology = randomTopology(random, true);
    const links = range(topology.links.length);
    const [before, after] = [
      programmed(topology, {}, []),
      programmed(topology, {}, [random.pick(links)], [random.pick(links)]),
    ];
    for (const link of links) {
      for (const { fate, wanted, crossed } of journeys(topology, before, [link])) {
        expect(fate).toBe(wanted);
        turnedBack += Number(new Set(crossed).size < crossed.length);
      }
      // Some switches have been told of a change, and others not yet.
      const mixed = before.map((own, sw) => (random.below(2) ? own : after[sw]));
      for (const { fate, wanted } of journeys(topology, mixed, [link, random.pick(links)]))
        expect([wanted, "lost"]).toContain(fate);
    }
  }
  expect(turnedBack).toBeGreaterThan(50);
});

it("they survive a link's failure whichever switches have been told of it so far", () => {
  const random = new Random(SEED);
  for (const _ of range(60)) {
    const topology = randomTopology(random, true);
    const link = random.below(topology.links.length);
    const states = [programmed(topology, {}, []), programmed(topology, {}, [link])];
    for (const _ of range(8)) {
      const mixed = topology.switches.map((_, sw) => random.pick(states)[sw]);
      for (const { fate, wanted } of journeys(topology, mixed, [link])) expect(fate).toBe(wanted);
    }
  }
});

it("with one link down already, they survive another if a second way is left beside the one in use", () => {
  const random = new Random(SEED);
  let survived = 0;
  for (const _ of range(60)) {
    const topology = randomTopology(random, true);
    const known = random.below(topology.links.length);
    const datapaths = programmed(topology, {}, [known]);
    for (const [index, { crossed, ends, wanted }] of [...journeys(topology, datapaths, [known])].entries()) {
      for (const link of areJoined(topology, ends, [known, ...crossed]) ? crossed : []) {
        expect([...journeys(topology, datapaths, [known, link])][index].fate).toBe(wanted);
        survived++;
      }
    }
  }
  expect(survived).toBeGreaterThan(50);
});
