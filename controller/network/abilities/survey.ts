import type { Connection } from "../../../switch-driver/connection.js";
import type { Change } from "../../../switch-driver/difference.js";
import { ALL_TABLES } from "../../../switch-driver/openflow/constants.js";
import { describeError, isError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import { flowsRequest } from "../../../switch-driver/openflow/multipart.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import { type Abilities, FEATURES } from "../../engine/abilities.js";
import { COOKIE_MASK, cookieOf, KIND_MASK } from "../pipeline/numbering.js";
import { recordedIn } from "../pipeline/record.js";
import { Account } from "./account.js";
import { choose, type Findings, type Givens } from "./chooser.js";
import { Trials } from "./trials.js";

/** More cookies than these are no record. */
const MOST_RECORDS = 16;

/** The cookies of a switch's flows that have some bits, as far as `most`. A switch may ignore the filter. */
export async function cookiesIn(
  connection: Connection,
  table: number,
  [cookie, mask]: readonly [bigint, bigint],
  most: number,
): Promise<bigint[]> {
  const found: bigint[] = [];
  await connection.dump(flowsRequest(table, cookie, mask), ({ items }) => {
    for (const flow of items) {
      const isInTable = table === ALL_TABLES || flow.table === table;
      if (isInTable && (flow.cookie & mask) === (cookie & mask) && found.length < most) found.push(flow.cookie);
    }
  });
  return found;
}

/** Finds out what one switch can do, for as long as one connection lasts. What it has been found to lack it goes on lacking. */
export class Survey {
  /** By table: how many of our flows it holds, where a refusal has shown that. */
  readonly rooms = new Map<number, number>();
  readonly trials: Trials;
  private findings: Findings | undefined;
  /** The kinds of refusal that have been looked into. */
  private readonly doubts = new Set<string>();
  private isStopped = false;

  constructor(
    private readonly connection: Connection,
    private readonly givens: Pick<Givens, "stated" | "need">,
    pacer: Pacer,
  ) {
    this.trials = new Trials(connection, pacer);
  }

  /** It ends after the sample that it is trying, and then finds nothing. */
  stop(): void {
    this.isStopped = true;
  }

  /** Takes the switch's record if it has one, and otherwise asks and tries. */
  async find(): Promise<Findings | undefined> {
    if (this.findings) return this.findings;
    const cookies = await cookiesIn(this.connection, ALL_TABLES, [cookieOf("record"), KIND_MASK], MOST_RECORDS);
    const abilities = recordedIn(cookies, this.givens.stated);
    this.findings = abilities ? { abilities, causes: {} } : await this.chooseAnew();
    return this.findings;
  }

  /** Looks for what explains the refusal of a new flow or group. An error's code is not trusted to tell. */
  async learn(change: Change, error: SwitchError, isRepeated: boolean): Promise<void> {
    const { findings, rooms, doubts } = this;
    if (!findings) return;
    const doubt = `${change.type === "flowMod" ? change.flow.table : "groups"} ${describeError(error)}`;
    if (change.type === "flowMod" && isError(error, "tableFull")) {
      const { table } = change.flow;
      const held = await cookiesIn(this.connection, table, [cookieOf("fixed"), COOKIE_MASK], 2 ** 20);
      rooms.set(table, Math.max(0, Math.min(held.length, (rooms.get(table) ?? Infinity) - 1)));
    } else if (change.type === "groupMod" && isRepeated) {
      const causes = { groups: `it refused a group (${describeError(error)})`, ...findings.causes };
      this.findings = { abilities: { ...findings.abilities, groups: false }, causes };
    } else if (doubts.size < doubts.add(doubt).size) this.trials.forget();
    else return;
    this.findings = await this.chooseAnew();
  }

  private async chooseAnew(): Promise<Findings | undefined> {
    const { findings, givens } = this;
    const account = await Account.read(this.connection);
    const lacking = FEATURES.filter((feature) => findings?.abilities[feature] === false);
    const stated: Partial<Abilities> = { ...Object.fromEntries(lacking.map((key) => [key, false])), ...givens.stated };
    const room = (table: number): number => Math.min(account.sizeOf(table), this.rooms.get(table) ?? Infinity);
    const questions = choose({ ...givens, stated, tableIds: account.tableIds, port: account.port, room });
    let step = questions.next();
    while (!step.done && !this.isStopped)
      step = questions.next(account.objection(step.value) ?? (await this.trials.objection(step.value)));
    return step.done ? { ...step.value, causes: { ...step.value.causes, ...findings?.causes } } : undefined;
  }
}
