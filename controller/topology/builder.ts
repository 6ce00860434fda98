import { formatAddress, formatPrefix } from "../ip/text.js";
import { InputError, quoted } from "../support/errors.js";
import { normalName } from "../support/fields.js";
import { LIMITS } from "../support/limits.js";
import { didYouMean } from "../support/suggest.js";
import { type Exit, formatDpid, type Link, type Switch, type SwitchId, type Topology } from "./topology.js";

type Draft<T> = { -readonly [K in keyof T]: T[K] };
type SwitchDraft = Draft<Omit<Switch, "dpid">> & { dpid?: bigint };
type EndDraft = { switch: number; port?: number; cost: number };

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
    this.claimPort(exit, name);
    for (const subnet of exit.subnets) this.claim(`subnet ${formatPrefix(subnet)}`, name);
    for (const address of exit.nextHops) this.claim(`next hop ${formatAddress(address)}`, name);
    this.exits.push({ ...exit, name });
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
    return {
      switches: this.switches.map((draft) => ({ ...draft, dpid: draft.dpid ?? freeDpid() })),
      links,
      exits: [...this.exits.map(withPort), ...implied],
    };
  }

  private portName(sw: SwitchId, port: number): string {
    return `port ${port} of ${this.switches[sw].name}`;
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

function checkName(rawName: string): string {
  const name = normalName(rawName);
  if (name === "" || name.length > 200 || /\p{Cc}/u.test(name)) {
    throw new InputError(`${quoted(rawName)} is not a name of 1 to 200 printable characters`);
  }
  return name;
}
