import { InputError, quoted } from "../../support/errors.js";
import { meaningOf } from "../columns/headings.js";
import { layOut, type Row, SAMPLE_ROWS } from "../columns/layout.js";
import { RowReader } from "../columns/rows.js";
import { type Format, type Parser, type Reading, vrfNamed } from "../reading.js";
import { type Item, isObject, NOT_A_ROUTE, scalar } from "./items.js";

const MOST_KEYS = 256;
const ADDRESS_KEYS = ["ip", "address", "host", "gateway", "name"];

class RecordParser implements Parser<Item> {
  private readonly keys: string[] = [];
  private readonly columns = new Map<string, number>();
  private readonly sample: Row[] = [];
  private readonly held: { row: Row; position: number; table: string | undefined }[] = [];
  private rows: RowReader | undefined;

  constructor(private readonly reading: Reading) {}

  read({ keys, value }: Item): void {
    if (!isObject(value)) throw new InputError(NOT_A_ROUTE);
    const row: (string | undefined)[] = [];
    for (const key in value)
      row[this.columns.get(key) ?? this.addKey(key)] = scalar(value[key]) ?? this.flattened(key, value[key]);
    // Several lists of routes in one document are several tables.
    const table = keys.length > 2 ? vrfNamed(keys.slice(0, -2).join(".")) : undefined;
    const { position } = this.reading;
    if (this.rows) this.take(this.rows, row, table);
    else if (this.held.push({ row, position, table }) >= SAMPLE_ROWS) this.flush();
  }

  flush(): void {
    const { reading, keys, sample } = this;
    const held = this.held.splice(0);
    if (held.length === 0) return;
    sample.push(...held.map(({ row }) => row));
    reading.at(held[0].position, () => {
      const rows = new RowReader(keys, layOut(keys, sample, reading, false), reading, "key");
      this.rows = rows;
      for (const { row, position, table } of held) reading.at(position, () => this.take(rows, row, table));
    });
  }

  private take(rows: RowReader, row: Row, table: string | undefined): void {
    this.reading.table = table;
    rows.read(row);
  }

  /** An object may leave out keys, so one can turn up late. It is then settled again what they mean. */
  private addKey(key: string): number {
    if (this.keys.length === MOST_KEYS) throw new InputError(`the routes have over ${MOST_KEYS} different keys`);
    this.rows = undefined;
    this.columns.set(key, this.keys.length);
    return this.keys.push(key) - 1;
  }

  /** A list or an object as the text of a cell. */
  private flattened(key: string, value: unknown): string | undefined {
    const meaning = meaningOf(key)?.meaning;
    const members = Array.isArray(value) ? value : [value];
    if (value === null || members.length === 0) return undefined;
    if (meaning !== "exit") return members.map((own) => scalar(own) ?? "{...}").join(" ");
    const [first] = members;
    const text = scalar(isObject(first) ? ADDRESS_KEYS.map((own) => first[own]).find(Boolean) : first);
    if (text === undefined) throw new InputError(`${quoted(key)} must hold one value; ${NOT_A_ROUTE}`);
    if (members.length > 1) this.reading.note(`only the first of ${quoted(key)} is used`);
    return text;
  }
}

/** Objects that each give a route or an update: in a list, under "routes", or one a line. */
export const records: Format<Item> = {
  name: "JSON",
  recognises: ({ keys, value }) => isObject(value) && !keys.at(-1)?.includes("/"),
  open: (reading) => new RecordParser(reading),
};
