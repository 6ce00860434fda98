import type { Connection } from "../../../switch-driver/connection.js";
import type { Change } from "../../../switch-driver/difference.js";
import { ALL_TABLES } from "../../../switch-driver/openflow/constants.js";
import { describeError, isError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import { flowsRequest } from "../../../switch-driver/openflow/multipart.js";
import type { Pacer } from "../../../switch-driver/pacer.js";
import { type Abilities, abilitiesWith, FEATURES } from "../../engine/abilities.js";
import { LIMITS } from "../../support/limits.js";
import { COOKIE_MASK, cookieOf, KIND_MASK } from "../pipeline/numbering.js";
import { recordedIn } from "../pipeline/record.js";
import { Account } from "./account.js";
import { choose, type Findings, type Givens } from "./chooser.js";
import { Inconclusive, Trials } from "./trials.js";

/** More cookies than these are no record. */
const MOST_RECORDS = 16;

/** The cookies of a switch's flows that have some bits, as far as `most`. A switch may ignore the filter. */
async function cookiesIn(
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
  /** Whether the latest refusal came with every table full, as when they share their slots. */
  isAllFull = false;
  /** Whether the switch has refused to be tried, so that its abilities are only assumed. */
  isGuess = false;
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
    const { stated } = this.givens;
    if (this.findings && !this.isGuess) return this.findings;
    const cookies = await cookiesIn(this.connection, ALL_TABLES, [cookieOf("record"), KIND_MASK], MOST_RECORDS);
    const abilities = recordedIn(cookies, stated);
    const found = abilities ? { abilities, causes: {} } : await this.chooseAnew();
    this.isGuess = !found;
    this.findings = found ?? { abilities: abilitiesWith(stated), causes: {} };
    return this.isStopped ? undefined : this.findings;
  }

  /**
   * Looks for what explains the refusal of a new flow or group, since an error's code is not trusted to tell. `isLasting` is
   * whether the switch has been refusing for a while. Resolves with whether a table has shown its size.
   */
  async learn(change: Change, error: SwitchError, isLasting: boolean): Promise<boolean> {
    const { findings, doubts } = this;
    this.isAllFull = false;
    if (!findings || this.isGuess) return false;
    const doubt = `${change.type === "flowMod" ? change.flow.table : "groups"} ${describeError(error)}`;
    const table = change.type === "flowMod" && isError(error, "tableFull") ? change.flow.table : undefined;
    const isFull = table !== undefined && (await this.trials.isFull(table));
    if (isFull) {
      await this.measureRoom(table, findings.abilities);
      if (this.isAllFull) return true;
    } else if (change.type === "groupMod" && isLasting) {
      const causes = { groups: `it refused a group (${describeError(error)})`, ...findings.causes };
      this.findings = { abilities: { ...findings.abilities, groups: false }, causes };
    } else if (doubts.has(doubt)) return false;
    else this.trials.forget();
    const found = await this.chooseAnew();
    if (found) doubts.add(doubt);
    this.findings = found ?? this.findings;
    return isFull;
  }

  private async measureRoom(table: number, { tables }: Abilities): Promise<void> {
    this.isAllFull = true;
    for (const other of new Set(Object.values(tables))) this.isAllFull &&= await this.trials.isFull(other);
    if (this.isAllFull) return;
    const held = await cookiesIn(this.connection, table, [cookieOf("fixed"), COOKIE_MASK], LIMITS.prefixes);
    this.rooms.set(table, held.length);
  }

  /** Nothing if it was stopped, or the switch would not be tried. */
  private async chooseAnew(): Promise<Findings | undefined> {
    const { findings, givens } = this;
    const account = await Account.read(this.connection);
    const lacking = FEATURES.filter((feature) => !this.isGuess && findings?.abilities[feature] === false);
    const stated: Partial<Abilities> = { ...Object.fromEntries(lacking.map((key) => [key, false])), ...givens.stated };
    const room = (table: number): number => Math.min(account.sizeOf(table), this.rooms.get(table) ?? Infinity);
    const questions = choose({ ...givens, stated, tableIds: account.tableIds, port: account.port, room });
    let step = questions.next();
    try {
      while (!step.done && !this.isStopped)
        step = questions.next(account.objection(step.value) ?? (await this.trials.objection(step.value)));
    } catch (error) {
      if (!(error instanceof Inconclusive)) throw error;
      this.trials.forget();
    }
    return step.done ? { ...step.value, causes: { ...step.value.causes, ...findings?.causes } } : undefined;
  }
}
