import type { Connection } from "../../../switch-driver/connection.js";
import { GROUP_KIND, PORT } from "../../../switch-driver/openflow/constants.js";
import type { ReplyPart } from "../../../switch-driver/openflow/multipart.js";
import { readSupport, supports } from "../../../switch-driver/openflow/table-features.js";
import { range } from "../../support/arrays.js";
import { sizeIn } from "../pipeline/dump.js";
import type { Objection } from "./chooser.js";
import type { Sample } from "./samples.js";

const MOST_TABLES = 255;

/** What a switch says of itself. Where it says nothing, it is taken to have everything. */
export class Account {
  /** By id. It is empty if the switch does not describe its tables. */
  readonly tables = new Map<number, { readonly size: number; readonly properties: Buffer }>();
  readonly ports = new Set<number>();
  groupKinds: number | undefined;

  constructor(private readonly tableCount: number) {}

  static async read(connection: Connection): Promise<Account> {
    const account = new Account(connection.tableCount);
    const kinds = ["tableFeatures", "groupFeatures", "ports"] as const;
    await Promise.all(kinds.map((kind) => connection.tryDump({ kind }, (part) => account.take(part))));
    return account;
  }

  take(part: ReplyPart): void {
    if (part.kind === "groupFeatures") this.groupKinds = part.kinds;
    if (part.kind === "ports")
      for (const { number } of part.items)
        if (number <= PORT.highest && this.ports.size < 0xffff) this.ports.add(number);
    if (part.kind === "tableFeatures")
      for (const { table, maxEntries, properties } of part.items)
        this.tables.set(table, { size: sizeIn(maxEntries), properties });
  }

  /** A count of tables says nothing of their ids, unless it is one. */
  get tableIds(): number[] {
    if (this.tables.size > 0) return [...this.tables.keys()].sort((a, b) => a - b);
    return range(this.tableCount === 1 ? 1 : MOST_TABLES);
  }

  get port(): number {
    return this.ports.values().next().value ?? 1;
  }

  sizeOf(table: number): number {
    return this.tables.get(table)?.size ?? Infinity;
  }

  objection({ what, flow, group }: Sample): Objection | undefined {
    const table = this.tables.get(flow.table);
    const takesGroup = !group || ((this.groupKinds ?? -1) & GROUP_KIND[group.kind]) !== 0;
    const takesFlow = !table || supports(readSupport(table.properties), flow);
    return takesGroup && takesFlow ? undefined : { cause: `its features rule out ${what}` };
  }
}
