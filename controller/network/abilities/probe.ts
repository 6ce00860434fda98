import type { Connection } from "../../../switch-driver/connection.js";
import { supportsBundles } from "../../../switch-driver/installer.js";
import { PORT } from "../../../switch-driver/openflow/constants.js";
import { describeError } from "../../../switch-driver/openflow/errors.js";
import { Pacer } from "../../../switch-driver/pacer.js";
import type { Abilities } from "../../engine/abilities.js";
import { formatDpid } from "../../topology/topology.js";
import { GREETINGS } from "../fabric/greetings.js";
import { TEST_FRAME } from "../fabric/packet-outs.js";
import { output } from "../pipeline/actions.js";
import { Account } from "./account.js";
import { choose, type Givens } from "./chooser.js";
import { type Lack, lacksOf } from "./lacks.js";
import { Trials } from "./trials.js";

export interface ProbeReport {
  readonly dpid: string;
  readonly description?: Readonly<Record<"maker" | "hardware" | "software", string>>;
  readonly ports: readonly number[];
  /** Whether it describes its tables, and whether samples were tried on it as well. */
  readonly describesTables: boolean;
  readonly isTried: boolean;
  readonly bundles: boolean;
  readonly abilities: Abilities;
  /** By id, for the tables that would be used: the size that it reports, if any. */
  readonly sizes: Readonly<Record<number, number>>;
  readonly lacks: readonly Lack[];
  /** The other messages that it was tried with and has refused, each with what that costs. */
  readonly refusals: readonly string[];
}

/** With no topology at hand: what a switch with two links, an exit and a host port needs, in a network of ten such. */
const need: Givens["need"] = (role, hasMpls) => {
  if (role === "classifier") return hasMpls ? 16 : 14;
  if (role === "delivery") return hasMpls ? 17 : 13;
  return role === "tunnels" || role === "labels" ? 40 : 0;
};

async function refusalsOf(connection: Connection, port: number): Promise<string[]> {
  const packetOut = {
    message: { type: "packetOut", inPort: PORT.controller, actions: [output(port)], data: TEST_FRAME },
    name: "PACKET_OUT",
    cost: "so it cannot send probes, ARP or ND, and cannot be used; allow packet-outs on the switch",
  } as const;
  const tried = [...GREETINGS, packetOut];
  const errors = await connection.attempt(tried.map(({ message }) => message));
  return [...errors].map(([index, error]) => `${tried[index].name} (${describeError(error)}), ${tried[index].cost}`);
}

/** What the controller would make of a switch. Unless `isTried`, it only asks. */
export async function probeSwitch(connection: Connection, isTried: boolean): Promise<ProbeReport> {
  let description: ProbeReport["description"];
  await connection.tryDump({ kind: "description" }, ({ maker, hardware, software }) => {
    description = { maker, hardware, software };
  });
  const account = await Account.read(connection);
  const trials = new Trials(connection, new Pacer());
  const { tableIds, port } = account;
  const questions = choose({ stated: {}, tableIds, port, need, room: (table) => account.sizeOf(table) });
  let step = questions.next();
  while (!step.done)
    step = questions.next(account.objection(step.value) ?? (isTried ? await trials.objection(step.value) : undefined));
  const { abilities } = step.value;
  const sizes = Object.values(abilities.tables).map((table) => [table, account.sizeOf(table)]);
  return {
    dpid: formatDpid(connection.dpid),
    description,
    ports: [...account.ports].sort((a, b) => a - b),
    describesTables: account.tables.size > 0,
    isTried,
    bundles: await supportsBundles(connection),
    abilities,
    sizes: Object.fromEntries(sizes.filter(([, size]) => size < Infinity)),
    lacks: lacksOf(step.value),
    refusals: isTried ? await refusalsOf(connection, port) : [],
  };
}
