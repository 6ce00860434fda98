import { memo } from "../support/arrays.js";
import { InputError, quoted } from "../support/errors.js";
import { grouped } from "../support/format.js";
import { LIMITS } from "../support/limits.js";
import type { Outage, RouteEvent, RouteSink, Source } from "./route.js";
import type { Command } from "./text/command.js";

/** One way of writing routes. An item is a line of text, or a value in a JSON document. */
export interface Format<Item> {
  readonly name: string;
  /** Whether a file is of this format, given its first item that is not a title. */
  recognises(first: Item): boolean;
  /** Whether an item before the first is this format's own, though it could as well have been anyone's title. */
  isHeading?(item: Item): boolean;
  /** A recording of sessions, in which nothing need have happened. Any other file without routes is refused. */
  readonly mayBeQuiet?: boolean;
  open(reading: Reading, first: Item): Parser<Item>;
}

/** A parser uses each item, knows it to be harmless, notes it, or throws. */
export interface Parser<Item> {
  read(item: Item): void;
  /** Hands over what it has held back to see what follows. */
  flush?(): void;
}

/** How a file was read. */
export interface FileSummary {
  readonly format: string;
  /** The heading or key from which each field was taken, in a format that has them. */
  readonly columns: Readonly<Record<string, string>>;
  readonly events: number;
}

/** The formats of the two kinds of file that say in so many words that they have no routes. */
export const COMMENTS = "comments";
export const EMPTY_LIST = "an empty JSON list";
export const NO_ROUTES = "an empty table would withdraw every route, so if that is meant, leave only a # comment in it";
const MOST_NOTES = 20;
const MOST_HELD = 10_000;

/** Adds to what is held of one prefix until its listing ends: paths, next hops, or the words of a path. */
export function hold<T>(held: T[], item: T): void {
  if (held.push(item) > MOST_HELD)
    throw new InputError(`one prefix has over ${MOST_HELD} paths, next hops or AS numbers`);
}

/** What `Reading.table` is for a VRF. */
export function vrfNamed(name: string): string | undefined {
  return /^(default|main|master|global|)$/i.test(name) ? undefined : `VRF ${quoted(name)}`;
}

/** The reading of one file: passes routes on, keeps to one routing table, and reports all that is not used. */
export class Reading {
  format = COMMENTS;
  readonly columns: Record<string, string> = {};
  /** The line, or in MRT the byte, that is being read. */
  position = 0;
  /** The routing table that is being listed, unless it is the main one. */
  table: string | undefined;
  /** The command whose output is being read, as far as a prompt shows it. */
  command: Command = {};
  /** How many have been passed on. */
  events = 0;
  private hasMainTable = false;
  /** The routes of other tables, which serve if the file turns out to have no main one and no choice. */
  private aside: { event: RouteEvent; position: number }[] = [];
  private readonly tableOfFamily = new Map<number, string>();
  private hasChoice = false;
  private readonly otherTables = new Map<string, { position: number; count: number }>();
  private readonly notes = new Map<string, { position: number; count: number }>();

  constructor(
    readonly path: string,
    private readonly sink: RouteSink,
    private readonly placeOf = (position: number): string => `${path}:${position}`,
  ) {}

  readonly where = (): string => this.placeOf(this.position);

  /** Runs a step for an item that was held back, so that errors and notes name the item's own line. */
  at(position: number, step: () => void): void {
    const current = this.position;
    this.position = position;
    step();
    this.position = current;
  }

  route(event: RouteEvent): void {
    if (this.table !== undefined) {
      this.setAside(event, this.table);
      return;
    }
    this.hasMainTable = true;
    this.events++;
    this.sink.route(event);
  }

  sourceDown(source: Source, time: number): void {
    this.sink.sourceDown?.(source, time);
  }

  outage(outage: Outage): void {
    if (!this.sink.outage)
      throw new InputError(
        `${outage.kind === "exit" ? "an" : "a"} ${outage.kind} can go down or up only in an offline replay or compare`,
      );
    this.events++;
    this.sink.outage(outage);
  }

  /** Warns, once for the file, of something that was left out or assumed. */
  note(message: string, position = this.position, count = 1): void {
    const isRoom = this.notes.size < MOST_NOTES || this.notes.has(message);
    memo(this.notes, isRoom ? message : "there is more to warn of", () => ({ position, count: 0 })).count += count;
  }

  finish(mayBeQuiet = false): FileSummary {
    this.settleTables();
    const notes = [...this.notes].map(
      ([message, { position, count }]) =>
        `${this.placeOf(position)}: ${message}${count > 1 ? ` (${grouped(count)} times)` : ""}`,
    );
    if (this.events === 0 && this.format !== COMMENTS) {
      const cause = `no routes were found in it, read as ${this.format}`;
      if (!mayBeQuiet) throw new InputError([`${cause}; ${NO_ROUTES}`, ...notes].join("\n  "), this.path);
      notes.push(`${this.path}: ${cause}`);
    }
    for (const note of notes) this.sink.warn?.(note);
    return { format: this.format, columns: this.columns, events: this.events };
  }

  private setAside(event: RouteEvent, table: string): void {
    const { position } = this;
    const name = this.otherTables.size < MOST_NOTES || this.otherTables.has(table) ? table : "further tables";
    memo(this.otherTables, name, () => ({ position, count: 0 })).count++;
    this.hasChoice ||= memo(this.tableOfFamily, event.prefix.family, () => table) !== table;
    if (this.hasMainTable || this.hasChoice) this.aside = [];
    else if (this.aside.push({ event, position }) > LIMITS.prefixes)
      throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
  }

  private settleTables(): void {
    if (this.hasMainTable) {
      for (const [table, { position, count }] of this.otherTables)
        this.note(`left out a route of ${table}, as only the main table is read`, position, count);
      return;
    }
    if (this.hasChoice) {
      const tables = [...this.otherTables.keys()].join(", ");
      throw new InputError(`has no main table, but ${tables}; list just the one that is meant`, this.path);
    }
    for (const [table, { position }] of this.otherTables) this.note(`took ${table} for the main table`, position);
    this.table = undefined;
    for (const { event, position } of this.aside) this.at(position, () => this.route(event));
  }
}
