/** Turns the model switches' entries into real flows, and follows packets through those. */

import { UNLIMITED } from "../../controller/fib/capacity.js";
import { TUNNEL_ROOT } from "../../controller/fib/trie.js";
import { firstAddress, isLinkLocal } from "../../controller/ip/prefix.js";
import { FixturePlanner, NO_BOUNDS } from "../../controller/network/forwarding/fixture-planner.js";
import { FlowEncoder } from "../../controller/network/forwarding/flow-encoder.js";
import { Pipeline } from "../../controller/network/pipeline/pipeline.js";
import { range } from "../../controller/support/arrays.js";
import { finish } from "../../controller/support/work.js";
import { Datapath } from "../../switch-driver/emulator/datapath.js";
import { objection } from "../../switch-driver/emulator/profiles.js";
import { PORT } from "../../switch-driver/openflow/constants.js";
import { changesOf } from "../support/profiles.js";

export const ROOMY = {
  table: {
    capacity: UNLIMITED,
    fixedSlots: 0,
    usage: () => ({ ipv4: 0, ipv6: 0, other: 0 }),
    shed: new Set(),
    drops: 0,
    outbox: { ahead: [], rest: [] },
  },
  channel: { inFlight: 0 },
  turn: {},
};

function program({ topology, engine, reference, switches, judge }) {
  const pipeline = new Pipeline(topology, engine.design);
  for (const { sw, abilities } of switches) pipeline.setAbilities(sw, abilities);
  const { links } = reference.health();
  const surroundings = {
    linkCost: (link, side) => links[link][side],
    neighbourMac: (exit) => exit + 1,
    hostsAt: () => [],
  };
  const planner = new FixturePlanner(
    pipeline,
    switches.map(({ sw }) => ({ ...ROOMY, sw })),
    surroundings,
  );
  for (const { sw, profile } of switches)
    planner.setBounds(sw, { ...NO_BOUNDS, rooms: Object.assign([], profile.sizes) });
  finish(planner.findDetours(engine.graph));
  const datapaths = switches.map((own) => {
    const datapath = new Datapath(Infinity, Infinity, own.profile.sizes);
    const { flows, groups } = planner.plan(own.sw).contents;
    const encoder = new FlowEncoder(pipeline, own.sw, surroundings);
    const entries = own.dump().entries.map((entry) => encoder.flowMod(entry));
    for (const change of [...changesOf([...flows.values()], [...groups.values()]), ...entries]) {
      const fault = objection(own.profile, change) ?? datapath.apply(change);
      if (fault) judge.fail(`s${own.sw + 1} refuses a ${change.type} with ${fault}`);
    }
    return datapath;
  });
  return { pipeline, planner, datapaths };
}

/** The port and switch by which a packet leaves, if it does. `cut` is a link that has just lost its carrier. */
function send({ topology }, { pipeline, datapaths }, from, ipDst, cut = []) {
  let packet = { inPort: 0, ethDst: pipeline.mac(from), ethType: ipDst.family === 4 ? 0x800 : 0x86dd, ipDst };
  for (let sw = from, hops = 0; hops < 64; hops++) {
    const isUp = (port) => !cut.some((end) => end.switch === sw && end.port === port);
    const out = datapaths[sw].forward(packet, isUp);
    if (!out || !isUp(out.port)) return "nowhere";
    const isHere = (end) => end.switch === sw && end.port === out.port;
    const far = topology.links.find((ends) => ends.some(isHere))?.find((end) => !isHere(end));
    if (!far) return out.packet.labels?.length ? "with a label" : `s${sw + 1}:${out.port}`;
    [sw, packet] = [far.switch, { ...out.packet, inPort: far.port }];
  }
  return "round and round";
}

/** At rest, every switch takes its flows, and they do what its entries say. They still do when a link with detours is cut. */
export function checkFlows(simulation) {
  const { topology, switches, reference, space, judge, random } = simulation;
  if (switches.some((own) => !own.abilities.mpls && own.dump().entries.some(({ root }) => root === TUNNEL_ROOT)))
    judge.fail("a switch without MPLS holds a tunnel");
  const network = program(simulation);
  const hasDetour = (from, to) => network.planner.detours[from]?.some((own) => own.from === from && own.to === to);
  const protectedLinks = topology.links.filter(
    ([a, b], link) =>
      reference.works(link) &&
      hasDetour(a.switch, b.switch) &&
      hasDetour(b.switch, a.switch) &&
      [a, b].every((end) => switches[end.switch].abilities.groups),
  );
  for (const _ of range(60)) {
    const [address, from] = [random.below(space.addresses), random.below(switches.length)];
    const destination = firstAddress(space.prefixOf(space.leafOf(address)));
    if (!reference.inService[from] || isLinkLocal(destination)) continue;
    const exit = topology.exits[judge.follow(address, from).exit];
    const wanted = exit ? `s${exit.switch + 1}:${exit.kind === "hosts" ? PORT.controller : exit.port}` : "nowhere";
    for (const cut of [undefined, ...protectedLinks]) {
      const found = send(simulation, network, from, destination, cut);
      if (found !== wanted)
        judge.fail(
          `by the flows, ${judge.name(address, from)} goes ${found}, not ${wanted}${cut ? ", with a link cut" : ""}`,
        );
    }
  }
  if (protectedLinks.length > 0) simulation.count("links cut under real flows");
  for (const { profileName } of switches) simulation.count(`switches of profile ${profileName}`);
  if (simulation.engine.fib.zones.size > 0 && switches.some(({ abilities }) => !abilities.mpls))
    simulation.count("virtual layouts beside switches without MPLS");
}
