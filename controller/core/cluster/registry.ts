/**
 * Who is a member, who leads, and who owns each switch, as etcd has it:
 *
 *   live/members/NAME  a member's card, for as long as its lease stands
 *   live/leader        the leader's card, on the same lease. The revision of this key is its *term*.
 *   owners             by datapath id: the owner, and its generation. Only the leader of the present term can write it.
 */
import { setTimeout as sleep } from "node:timers/promises";
import type { Owners } from "../../engine/cluster/messages.js";
import { seconds } from "../../support/clock.js";
import type { Endpoint } from "../../support/endpoint.js";
import { formatDpid, type Topology } from "../../topology/topology.js";
import type { Etcd, Stored } from "./etcd.js";
import { HEAD, positionIn, SECRET } from "./log-reader.js";

export const MEMBERS = "live/members/";
const [LEADER, OWNERS] = ["live/leader", "owners"];
const LOOK_MS = 250;

export interface Card {
  /** It is new with each start. */
  readonly id: string;
  readonly name: string;
  readonly version: string;
  /** Where the others reach it while it leads. */
  readonly address: Endpoint;
  readonly lease: string;
}

export interface Roll {
  readonly members: readonly Card[];
  readonly leader: Card | undefined;
  readonly term: number;
  /** The id of the latest change in the store. */
  readonly head: string;
  readonly secret: Buffer | undefined;
}

export function cardOf({ value }: Stored): Card {
  return JSON.parse(value.toString());
}

export class Registry {
  roll: Roll = { members: [], leader: undefined, term: 0, head: "", secret: undefined };
  card: Card;
  /** etcd's revision at the latest look. */
  revision = 0;
  private renewedAt = -Infinity;

  constructor(
    private readonly etcd: Etcd,
    card: Omit<Card, "lease" | "address">,
    private readonly leaseSeconds: number,
  ) {
    this.card = { ...card, address: { host: "", port: 0 }, lease: "" };
  }

  /** Whether etcd cannot have given us up yet. */
  get hasLease(): boolean {
    return seconds() < this.renewedAt + this.leaseSeconds;
  }

  get isLeader(): boolean {
    return this.roll.leader?.id === this.card.id;
  }

  nameOf(id: string | undefined): string | undefined {
    return this.roll.members.find((card) => card.id === id)?.name;
  }

  /** A name is waited for as long as the lease of our own last run may stand. If it is taken still, it gets a number. */
  async enrol(address = this.card.address): Promise<void> {
    const { etcd, card, leaseSeconds } = this;
    const deadline = seconds() + leaseSeconds + 1;
    for (let number = 1; ; ) {
      const key = MEMBERS + this.card.name;
      const [holder] = await etcd.get(key);
      if (holder && cardOf(holder).id !== card.id) {
        if (seconds() < deadline) await sleep(LOOK_MS);
        else this.card = { ...card, name: `${card.name}-${++number}` };
        continue;
      }
      const asked = seconds();
      this.card = { ...this.card, address, lease: await etcd.grantLease(leaseSeconds) };
      const put = { put: key, value: JSON.stringify(this.card), lease: this.card.lease };
      this.renewedAt = asked;
      if ((await etcd.transact([{ key, revision: holder?.revision ?? 0 }], [put])).isDone) return;
    }
  }

  /** Keeps our lease, or takes a new one, and reads the roll. */
  async look(): Promise<void> {
    const { etcd } = this;
    const asked = seconds();
    if (asked > this.renewedAt + this.leaseSeconds / 5) {
      if (await etcd.renewLease(this.card.lease)) this.renewedAt = asked;
      else await this.enrol();
    }
    const { found, revision } = await etcd.transact([], [{ get: "live/" }]);
    const [leader, head, secret] = [LEADER, HEAD, SECRET].map((key) => found[0].find((own) => own.key === key));
    this.revision = revision;
    this.roll = {
      members: found[0].filter(({ key }) => key.startsWith(MEMBERS)).map(cardOf),
      leader: leader && cardOf(leader),
      term: leader?.revision ?? 0,
      head: positionIn(head).id,
      secret: secret?.value,
    };
    // An enrolment may have been cut short, or etcd restored.
    if (secret && !this.roll.members.some(({ id }) => id === this.card.id)) await this.enrol();
  }

  /** Makes a member the leader, unless the roll has changed since the latest look. */
  async appoint(card: Card): Promise<void> {
    const isCurrent = [
      { key: LEADER, revision: this.roll.term },
      { key: MEMBERS + card.name, exists: true },
    ];
    await this.etcd.transact(isCurrent, [{ put: LEADER, value: JSON.stringify(card), lease: card.lease }]);
    await this.look();
  }

  /** Ends a lease before its time: our own when we stop, or that of a member whose process is known to be gone. */
  async strikeOff({ lease }: Card): Promise<void> {
    await this.etcd.revokeLease(lease).catch(() => {});
  }

  async readOwners({ switches }: Topology): Promise<{ owners: Owners; latest: number }> {
    const [stored] = await this.etcd.get(OWNERS);
    const { latest = 0, owners = {} } = stored ? JSON.parse(stored.value.toString()) : {};
    const ownerOf = (own?: [string, number]): Owners[number] => own && { member: own[0], generation: own[1] };
    return { owners: switches.map(({ dpid }) => ownerOf(owners[formatDpid(dpid)])), latest };
  }

  /** `latest` is the highest generation ever given out. Resolves with whether that term was still ours. */
  async writeOwners({ switches }: Topology, owners: Owners, latest: number, term: number): Promise<boolean> {
    const entries = switches.flatMap(({ dpid }, sw) =>
      owners[sw] ? [[formatDpid(dpid), [owners[sw].member, owners[sw].generation]]] : [],
    );
    const value = JSON.stringify({ latest, owners: Object.fromEntries(entries) });
    return (await this.etcd.transact([{ key: LEADER, revision: term }], [{ put: OWNERS, value }])).isDone;
  }
}
