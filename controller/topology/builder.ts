import { contains, type Prefix, samePrefix } from "../ip/prefix.js";
import { formatAddress, formatPrefix } from "../ip/text.js";
import { memo } from "../support/arrays.js";
import { InputError, quoted } from "../support/errors.js";
import { normalName } from "../support/fields.js";
import { LIMITS } from "../support/limits.js";
import { didYouMean } from "../support/suggest.js";
import { peeringsOf, withGateway } from "./peerings.js";
import {
  type EdgeSpeaker,
  type Exit,
  formatDpid,
  type Link,
  type Switch,
  type SwitchId,
  segmentKey,
  type Topology,
} from "./topology.js";

type Draft<T> = { -readonly [K in keyof T]: T[K] };
type SwitchDraft = Draft<Omit<Switch, "dpid">> & { dpid?: bigint };
type EndDraft = { switch: number; port?: number; cost: number };
type SpeakerDraft = Omit<EdgeSpeaker, "port"> & { port?: number };
type Place = Pick<Exit, "name" | "switch" | "port" | "vlan">;

export interface SpeakerDetails extends Omit<SpeakerDraft, "peerings"> {
  /** All of them, if none is named. */
  readonly exits?: readonly string[];
  readonly addresses: readonly Prefix[];
}

export interface LinkDetails {
  readonly cost: number;
  readonly reverseCost?: number;
  readonly ports?: readonly [number, number];
}

const COST_RANGE = [1e-6, 1e9] as const;

export function checkCost(cost: number): number {
  if (!(cost > 0)) throw new InputError(`a link's cost must be above zero, not ${cost}`);
  if (cost < COST_RANGE[0] || cost > COST_RANGE[1]) {
    throw new InputError(`a link's cost must lie between ${COST_RANGE.join(" and ")}, not ${cost}`);
  }
  return cost;
}

/** Collects a topology from any format, checks it, and numbers the datapaths and ports that were left open. */
export class TopologyBuilder {
  private readonly switches: SwitchDraft[] = [];
  private readonly links: [EndDraft, EndDraft][] = [];
  private readonly exits: Draft<Exit>[] = [];
  private readonly speakers: SpeakerDraft[] = [];
  private readonly edgePorts = new Set<string>();
  private readonly segments = new Map<string, Draft<Exit>[]>();
  private readonly ids = new Map<string, number>();
  private readonly claims = new Map<string, string>();

  has(name: string): boolean {
    return this.ids.has(normalName(name));
  }

  addSwitch(rawName: string, details: Partial<Omit<Switch, "name">> = {}): number {
    const name = checkName(rawName);
    if (this.ids.has(name)) throw new InputError(`there are two switches named ${quoted(name)}`);
    if (this.switches.length === LIMITS.switches) throw new InputError(`over the limit of ${LIMITS.switches} switches`);
    if (details.dpid !== undefined) this.claim(`datapath id ${formatDpid(details.dpid)}`, `switch ${name}`);
    this.ids.set(name, this.switches.length);
    return this.switches.push({ addresses: [], ...details, name }) - 1;
  }

  find(name: string): number {
    const id = this.ids.get(normalName(name));
    if (id === undefined)
      throw new InputError(`no switch is named ${quoted(name)}${didYouMean(name, this.ids.keys())}`);
    return id;
  }

  findOrAdd(name: string): number {
    return this.has(name) ? this.find(name) : this.addSwitch(name);
  }

  addLink(from: number, to: number, { cost, reverseCost = cost, ports }: LinkDetails): void {
    if (from === to) throw new InputError(`a link joins ${this.switches[from].name} to itself`);
    if (this.links.length === LIMITS.links) throw new InputError(`over the limit of ${LIMITS.links} links`);
    const ends: [EndDraft, EndDraft] = [
      { switch: from, port: ports?.[0], cost: checkCost(cost) },
      { switch: to, port: ports?.[1], cost: reverseCost === Infinity ? Infinity : checkCost(reverseCost) },
    ];
    for (const end of ends) this.claimPort(end, "another link");
    this.links.push(ends);
  }

  addExit(exit: Exit): void {
    const name = checkName(exit.name);
    if (this.exits.length === LIMITS.exits) throw new InputError(`over the limit of ${LIMITS.exits} exits`);
    if (this.ids.has(name) && (this.ids.get(name) !== exit.switch || exit.kind === "hosts")) {
      throw new InputError(`${quoted(name)} is already the name of a switch`);
    }
    this.claim(`the name ${quoted(name)}`, "another exit");
    const own = { ...exit, name };
    const sharers = this.joinSegment(own, false);
    // Of those that share a link and its subnet, the hosts get it, or else the first.
    const owners = (subnet: Prefix): Draft<Exit>[] =>
      sharers.filter((other) => other.subnets.some((theirs) => samePrefix(theirs, subnet)));
    own.subnets = exit.subnets.filter((subnet) => {
      const [owner] = owners(subnet);
      if (!owner || (owner.kind === "hosts" && exit.kind === "hosts"))
        this.claim(`subnet ${formatPrefix(subnet)}`, name);
      else if (exit.kind === "hosts") owner.subnets = owner.subnets.filter((theirs) => !samePrefix(theirs, subnet));
      return !owner || exit.kind === "hosts";
    });
    for (const address of exit.nextHops) this.claim(`next hop ${formatAddress(address)}`, name);
    for (const address of exit.port === undefined ? [] : new Set(exit.neighbours.map(formatAddress)))
      this.claim(`neighbour ${address} on ${this.segmentName(exit)}`, name);
    sharers.push(own);
    this.exits.push(own);
  }

  /** Call it after the exits have been added. An address of the speaker's becomes a gateway, if it is none yet. */
  addSpeaker({ exits: names, addresses, ...speaker }: SpeakerDetails): void {
    const name = checkName(speaker.name);
    const peers = this.exits.flatMap((own, exit) => (own.kind === "peer" ? [{ ...own, exit }] : []));
    const served = (names ?? []).map((wanted) => {
      const found = peers.find((own) => own.name === normalName(wanted));
      const hint = didYouMean(
        wanted,
        peers.map((own) => own.name),
      );
      if (!found) throw new InputError(`no exit is named ${quoted(wanted)}${hint}`);
      return found;
    });
    this.claim(`the name ${quoted(name)}`, "another speaker");
    this.joinSegment({ ...speaker, name }, true);
    const peerings = peeringsOf(name, names ? [...new Set(served)] : peers, addresses, names !== undefined);
    for (const { exit, local, neighbour } of peerings) {
      const own = this.exits[exit];
      this.claim(`the peering of ${formatAddress(local)} with ${formatAddress(neighbour)} at ${own.name}`, name);
      own.gateways = withGateway(own.gateways, local);
    }
    this.speakers.push({ ...speaker, name, peerings });
  }

  build(): Topology {
    if (this.switches.length === 0) throw new InputError("there are no switches");
    let dpid = 0n;
    const freeDpid = (): bigint => {
      while (this.claims.has(`datapath id ${formatDpid(++dpid)}`));
      return dpid;
    };
    const lastPort = this.switches.map(() => 0);
    const freePort = (sw: SwitchId): number => {
      while (this.claims.has(this.portName(sw, ++lastPort[sw])));
      return lastPort[sw];
    };
    const withPort = <T extends { switch: number; port?: number }>(end: T): T & { port: number } => ({
      ...end,
      port: end.port ?? freePort(end.switch),
    });
    const links = this.links.map(([from, to]): Link => [withPort(from), withPort(to)]);
    const hasPeer = new Set(this.exits.filter(({ kind }) => kind === "peer").map((exit) => exit.switch));
    const implied = this.switches.flatMap(({ name }, sw): Exit[] =>
      hasPeer.has(sw)
        ? []
        : [{ name, kind: "implied", switch: sw, gateways: [], neighbours: [], nextHops: [], subnets: [] }],
    );
    const exits = this.exits.map((exit) => withPort(withHostRoutes(exit, this.segments.get(segmentKey(exit)) ?? [])));
    return {
      switches: this.switches.map((draft) => ({ ...draft, dpid: draft.dpid ?? freeDpid() })),
      links,
      exits: [...exits, ...implied],
      ...(this.speakers.length > 0 && { speakers: this.speakers.map(withPort) }),
    };
  }

  private portName(sw: SwitchId, port: number): string {
    return `port ${port} of ${this.switches[sw].name}`;
  }

  private segmentName({ switch: sw, port = 0, vlan }: Place): string {
    return `${vlan === undefined ? "" : `VLAN ${vlan} of `}${this.portName(sw, port)}`;
  }

  /** Exits, hosts and speakers may share a port, but a speaker has its VLAN to itself. Returns who else is on that. */
  private joinSegment(place: Place, isAlone: boolean): Draft<Exit>[] {
    if (place.port === undefined) return [];
    const portName = this.portName(place.switch, place.port);
    if (!this.edgePorts.has(portName)) this.claim(portName, place.name);
    this.edgePorts.add(portName);
    const sharers = memo(this.segments, segmentKey(place), () => []);
    if (isAlone || sharers.length === 0) this.claim(`the link on ${this.segmentName(place)}`, place.name);
    return sharers;
  }

  private claimPort(end: { switch: number; port?: number }, owner: string): void {
    if (end.port !== undefined) this.claim(this.portName(end.switch, end.port), owner);
  }

  private claim(thing: string, owner: string): void {
    const earlier = this.claims.get(thing);
    if (earlier) throw new InputError(`${thing} already belongs to ${earlier}`);
    this.claims.set(thing, owner);
  }
}

function withHostRoutes(exit: Exit, sharers: readonly Exit[]): Exit {
  const hasIt = (address: Prefix) => (own: Exit) => own.subnets.some((subnet) => contains(subnet, address));
  const hostRoutes = exit.neighbours.filter(
    (address) => !hasIt(address)(exit) && sharers.find(hasIt(address))?.kind === "peer",
  );
  return hostRoutes.length > 0 ? { ...exit, hostRoutes } : exit;
}

function checkName(rawName: string): string {
  const name = normalName(rawName);
  if (name === "" || name.length > 200 || /\p{Cc}/u.test(name)) {
    throw new InputError(`${quoted(rawName)} is not a name of 1 to 200 printable characters`);
  }
  return name;
}
