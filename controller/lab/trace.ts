import { ETH_TYPE } from "../../switch-driver/openflow/constants.js";
import { UNROUTED } from "../fib/classes.js";
import type { Fib } from "../fib/fib.js";
import { Ladders } from "../fib/overflow/ladders.js";
import { addressBits, isLinkLocal, makePrefix, type Prefix, samePrefix, wordMask, wordOf } from "../ip/prefix.js";
import { formatAddress, formatMac } from "../ip/text.js";
import type { Jack } from "../network/fabric/links.js";
import { macOf } from "../network/pipeline/numbering.js";
import { ownAddresses } from "../network/pipeline/wiring.js";
import type { Plan } from "../planning/plan.js";
import { grouped } from "../support/format.js";
import { Random } from "../support/random.js";
import { Graph } from "../topology/graph.js";
import { broadcastAddresses, type Exit, hasRoles, type SwitchId } from "../topology/topology.js";
import { bridgeName, nodeMac } from "./blueprint.js";
import type { Lab, Outcome } from "./lab.js";

const MOST_HOPS = 200;
/** The share of samples drawn from all addresses instead of from a route's. */
const ANYWHERE = 0.1;

interface Arrival {
  readonly port: string;
  readonly mac: string;
}

function macAfter(actions: string): string | undefined {
  return [...actions.matchAll(/eth\((?:src=[\w:]+,)?dst=([\w:]+)/g)].at(-1)?.[1];
}

function lastPass(actions: string): string | undefined {
  return /recirc\((\w+)\)$/.exec(actions)?.[1];
}

function labelled(label: string): string {
  return `dl_type=${ETH_TYPE.mpls},mpls_label=${label},mpls_bos=1,mpls_ttl=255`;
}

/** Asks Open vSwitch where packets would go, switch by switch, with `ofproto/trace`. No packet is sent. */
export class Tracer {
  /** Each trace has another, so that all of a select group's links are tried. */
  private hash = 0;

  private constructor(
    private readonly lab: Lab,
    /** The OpenFlow port behind each datapath port. */
    private readonly ports: ReadonlyMap<number, number>,
  ) {}

  static async of(lab: Lab): Promise<Tracer> {
    const shown = [...(await lab.appctl("dpif/show")).matchAll(/ (\d+)\/(\d+):/g)];
    return new Tracer(lab, new Map(shown.map(([, port, datapathPort]) => [Number(datapathPort), Number(port)])));
  }

  /** The name of the exit by which an address leaves, or "dropped", or "loops". */
  async follow(address: Prefix, ingress: number): Promise<string> {
    const { switches, links, exits } = this.lab.topology;
    const ip =
      address.family === 4
        ? `ip,nw_ttl=64,nw_dst=${formatAddress(address)}`
        : `ipv6,nw_ttl=64,ipv6_dst=${formatAddress(address)}`;
    let arrival = {
      port: "LOCAL",
      mac: formatMac(macOf(switches[ingress])),
    };
    let label: string | undefined;
    for (let sw = ingress, hops = 0; hops < MOST_HOPS; hops++) {
      const packet = label ? labelled(label) : ip;
      const actions = await this.actionsAt(sw, arrival, packet, ip);
      const from: Jack = { switch: sw, port: this.ports.get(Number(/(?:^|,)(\d+)$/.exec(actions)?.[1])) ?? 0 };
      label = actions.includes("pop_mpls") ? undefined : (/mpls\(label=(\d+)/.exec(actions)?.[1] ?? label);
      const isHere = (end: Partial<Jack>): boolean => end.switch === from.switch && end.port === from.port;
      const far = links.find((ends) => ends.some(isHere))?.find((end) => !isHere(end));
      if (!far) {
        const vlan = Number(/push_vlan\(vid=(\d+)/.exec(actions)?.[1] ?? 0);
        const there = exits.filter((exit) => isHere(exit) && (exit.vlan ?? 0) === vlan);
        const exit = there.length > 1 ? there.find(({ name }) => nodeMac(name) === macAfter(actions)) : there[0];
        return (!label && exit?.name) || "dropped";
      }
      arrival = { port: String(far.port), mac: macAfter(actions) ?? arrival.mac };
      sw = far.switch;
    }
    return "loops";
  }

  /** The datapath's actions for a packet. A select group takes a further pass, and so does popping a label. */
  private async actionsAt(sw: SwitchId, { port, mac }: Arrival, packet: string, ip: string): Promise<string> {
    const pass = async (flow: string): Promise<string> => {
      const trace = await this.lab.appctl("ofproto/trace", bridgeName(sw), `in_port=${port},${flow}`);
      return /^Datapath actions: (.*)/m.exec(trace)?.[1] ?? "";
    };
    let actions = await pass(`dl_dst=${mac},${packet}`);
    for (let id = lastPass(actions); id; id = lastPass(actions)) {
      const [, change = "", label] = [...actions.matchAll(/(pop)_mpls|mpls\(label=(\d+)/g)].at(-1) ?? [];
      const now = label ? labelled(label) : change ? ip : packet;
      actions += `,${await pass(`recirc_id=${id},dp_hash=${++this.hash},dl_dst=${macAfter(actions) ?? mac},${now}`)}`;
    }
    return actions;
  }
}

function addressIn(prefix: Prefix, random: Random): Prefix {
  const [w0, w1, w2, w3] = [0, 1, 2, 3].map(
    (word) => wordOf(prefix, word) | (random.word() & ~wordMask(prefix.length - 32 * word)),
  );
  return makePrefix(prefix.family, addressBits(prefix.family), w0, w1, w2, w3);
}

/** Where exits have roles, a full table may divert an address, and a hole may be left to a transit. */
function otherExits({ topology, trie, classes }: Fib, ladders: Ladders, address: Prefix): Exit[] {
  const { target, rungs } = ladders.at(trie.covering(address));
  if (target === UNROUTED && classes.routing.unrouted === "transit")
    return topology.exits.filter(({ role }) => role === "transit");
  return hasRoles(topology) ? rungs.flatMap(({ exit }) => (exit === undefined ? [] : topology.exits[exit])) : [];
}

/** Traces seeded addresses from seeded switches, other than those in `without`, and compares with the routes. */
export async function traceSamples(
  lab: Lab,
  { inputs, feed, fib }: Plan,
  count: number,
  without: readonly number[] = [],
): Promise<Outcome> {
  const { topology } = lab;
  const [tracer, random, graph] = [await Tracer.of(lab), new Random(1), Graph.of(topology)];
  const prefixes = [...inputs.rib.routes()].map(({ prefix }) => prefix);
  const ingresses = [...topology.switches.keys()].filter((sw) => !without.includes(sw));
  const own = [...ingresses.flatMap((sw) => ownAddresses(topology, sw)), ...topology.exits.flatMap(broadcastAddresses)];
  const name = "ofproto/trace";
  const ladders = new Ladders(fib);
  let traced = 0;
  for (let draws = 0; traced < count && draws < 100 * count; draws++) {
    const address = addressIn(
      prefixes.length === 0 || random.fraction() < ANYWHERE ? makePrefix(4, 0, 0) : random.pick(prefixes),
      random,
    );
    const route = [...inputs.rib.covering(address)].find(({ prefix, paths }) => feed.selector.select(prefix, paths));
    const exits = (route ? fib.exitsOf(route.prefix) : []).map((exit) => fib.topology.exits[exit]);
    // These end at the controller or in the switch, not at a port.
    if (
      exits.some(({ kind }) => kind === "hosts") ||
      isLinkLocal(address) ||
      own.some((other) => samePrefix(other, address))
    )
      continue;
    const ingress = random.pick(ingresses);
    const namesOf = (some: readonly Exit[]): string[] =>
      some.filter((exit) => graph.distancesTo(exit.switch)[ingress] < Infinity).map((exit) => exit.name);
    const expected = [
      ...(namesOf(exits).length > 0 ? namesOf(exits) : ["dropped"]),
      ...namesOf(otherExits(fib, ladders, address)),
    ];
    const found = await tracer.follow(address, ingress);
    // An exit with several neighbours sends to one of them.
    if (!expected.some((name) => found === name || found.startsWith(`${name}/`)))
      return {
        name,
        ok: false,
        detail: `${formatAddress(address)} from ${topology.switches[ingress].name}: ${found}, not ${expected.join(" or ")}`,
      };
    traced++;
  }
  return { name, ok: true, detail: `${grouped(traced)} addresses, traced hop by hop, end where their routes say` };
}
