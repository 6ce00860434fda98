import type { Connection } from "../../../switch-driver/connection.js";
import { supportsBundles } from "../../../switch-driver/installer.js";
import { Pacer } from "../../../switch-driver/pacer.js";
import type { Abilities } from "../../engine/abilities.js";
import { formatDpid } from "../../topology/topology.js";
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
}

/** With no topology at hand: what a switch with two links, an exit and a host port needs, in a network of ten such. */
const need: Givens["need"] = (role, hasMpls) => {
  if (role === "classifier") return hasMpls ? 16 : 14;
  if (role === "delivery") return hasMpls ? 17 : 13;
  return role === "tunnels" || role === "labels" ? 40 : 0;
};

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
  };
}
