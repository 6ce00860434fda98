import { looksLikeAddress } from "../../ip/text.js";
import { InputError, quoted } from "../../support/errors.js";
import { type Reading, vrfNamed } from "../reading.js";
import { BLACKHOLE } from "../route.js";
import { bgpAttributes, discards, peerNamed } from "../text/values.js";
import { ANNOUNCE, looksLikeNetwork, NO, toEvent, WITHDRAW, YES } from "./fields.js";
import type { Layout, Row } from "./layout.js";
import { NETMASK } from "./masks.js";

type Columns = readonly number[] | undefined;

/** The types and states that say no more than that this is a route. */
const ORDINARY =
  /^(unicast|static|dynamic|connected|direct|local|remote|kernel|[ie]?bgp|ospf\w*|rip|is-?is|eigrp|ipv[46]|active|up|valid|best|update|rib|route|[bclors])$/i;
/** What stands for the gateway of a subnet that is directly connected. */
const ON_LINK = /^(0\.0\.0\.0|::|\*|-|on-link|(directly )?connected|direct|)$/i;
const NOT_IN_USE = /^(inactive|down|disabled|invalid|dead)$/i;

/** Reads the rows of a table, or the objects of a JSON list, once it is settled what their columns mean. */
export class RowReader {
  private firstOddType: string | undefined;

  constructor(
    private readonly headings: readonly string[],
    private readonly layout: Layout,
    private readonly reading: Reading,
    private readonly noun: "column" | "key",
  ) {}

  read(row: Row): void {
    const { reading } = this;
    const { columns } = this.layout;
    const cell = (own: Columns): string | undefined => this.cell(row, own);
    const types = columns.type?.flatMap((column) => row[column] || []) ?? [];
    const kind = this.kindOf(row, types);
    if (!WITHDRAW.test(kind ?? "") && !this.isInUse(row, types)) {
      reading.note("left out a route that is marked as not in use");
      return;
    }
    const [prefix, mask, last] = [cell(columns.prefix), this.maskOf(row), cell(columns.last)];
    if (columns.mask && !mask && prefix && !prefix.includes("/") && looksLikeNetwork(prefix))
      throw new InputError(`the mask of ${prefix} is missing`);
    const exit = this.exitOf(row, types);
    this.checkUnknown(row, mask || last || prefix?.includes("/") ? undefined : prefix);
    const event = toEvent({ time: cell(columns.time), kind, prefix, last, mask, exit }, reading);
    if (columns.table) reading.table = vrfNamed(cell(columns.table)?.replace(/^254$/, "") ?? "");
    const peer = kind && cell(columns.peer);
    if (!peer || !looksLikeAddress(peer)) {
      reading.route(event);
      return;
    }
    // In a log of several peers' updates, one peer's withdrawal leaves the paths of the others.
    const path = {
      asPath: cell(columns.asPath),
      origin: cell(columns.origin),
      localPref: cell(columns.localPref),
      med: cell(columns.med),
    };
    const attributes = event.attributes && bgpAttributes({ ...path, nextHop: event.attributes.nextHop });
    reading.route({ ...event, source: peerNamed(peer), attributes });
  }

  private cell(row: Row, columns: Columns): string | undefined {
    if (!columns) return undefined;
    if (columns.length === 1) return row[columns[0]];
    const [first = columns[0], ...others] = columns.filter((column) => row[column]);
    for (const other of others.filter((column) => row[column] !== row[first]))
      this.reading.note(`${this.named(other)} is not used where ${quoted(this.headings[first])} is filled`);
    return row[first];
  }

  private maskOf(row: Row): string | undefined {
    const lengths: (string | undefined)[] = [];
    for (const [column, masks] of this.layout.masks) lengths[column] = row[column] && masks.lengthOf(row[column]);
    return this.cell(lengths, this.layout.columns.mask);
  }

  private isInUse(row: Row, types: readonly string[]): boolean {
    const { enabled, disabled } = this.layout.columns;
    const says = (column: number, answer: RegExp): boolean => {
      const value = row[column] ?? "";
      if (value && !YES.test(value) && !NO.test(value))
        throw new InputError(`${this.named(column)} holds ${quoted(value)}; write true or false`);
      return answer.test(value);
    };
    return !(
      types.some((type) => NOT_IN_USE.test(type)) ||
      enabled?.some((column) => says(column, NO)) ||
      disabled?.some((column) => says(column, YES))
    );
  }

  private kindOf(row: Row, types: readonly string[]): string | undefined {
    const { columns } = this.layout;
    const withdrawn = this.cell(row, columns.withdrawn);
    if (withdrawn && !YES.test(withdrawn) && !NO.test(withdrawn))
      throw new InputError(`${quoted(withdrawn)} does not say whether the route is withdrawn; write true or false`);
    if ((withdrawn && YES.test(withdrawn)) || types.some((type) => WITHDRAW.test(type))) return "W";
    // A collector marks what it takes from a peer's table with R or B.
    const isRecorded = (type: string): boolean => Boolean(columns.peer && columns.time) && /^(r|b|rib)$/i.test(type);
    const isUpdate = columns.withdrawn || types.some((type) => ANNOUNCE.test(type) || isRecorded(type));
    return this.cell(row, columns.kind) ?? (isUpdate ? "A" : undefined);
  }

  private exitOf(row: Row, types: readonly string[]): string | undefined {
    const { columns } = this.layout;
    if (types.length === 0 && !columns.interface && !columns.flags && !columns.discard && !columns.protocol)
      return this.cell(row, columns.exit);
    const [exit, port] = [this.cell(row, columns.exit), this.cell(row, columns.interface)];
    const isDiscard = (type: string): boolean => discards(type) || /^drop$/i.test(type);
    const odd = types.find((type) => !isDiscard(type) && ![ORDINARY, ANNOUNCE, WITHDRAW].some((own) => own.test(type)));
    this.firstOddType ??= odd;
    if (odd)
      this.reading.note(
        `took a route with an unknown type or state, such as ${quoted(this.firstOddType ?? odd)}, for an ordinary one`,
      );
    // Linux marks a route that discards with !, and BSD with B or R.
    const isFlagged = /!|^U[A-Za-z]*[BR]/.test(this.cell(row, columns.flags) ?? "");
    const isDeclared =
      columns.discard?.some((column) => YES.test(row[column] ?? "")) ||
      columns.protocol?.some((column) => isDiscard(row[column] ?? ""));
    if (isFlagged || isDeclared || types.some(isDiscard) || (port && discards(port))) return BLACKHOLE;
    return port && ON_LINK.test(exit ?? "") ? port : exit;
  }

  /** The columns were settled on the first rows, and a later one may show that one of the rest matters. */
  private checkUnknown(row: Row, bareAddress: string | undefined): void {
    for (const column of this.layout.unknown) {
      const value = row[column];
      if (!value) continue;
      const mayBeSize = bareAddress && (NETMASK.test(value) || (looksLikeNetwork(bareAddress) && /^\d/.test(value)));
      const name = /^withdraw(n|al)?$/i.test(value) ? "kind" : mayBeSize && "mask";
      if (name)
        throw new InputError(
          `${this.named(column)} holds ${quoted(value)}; if that is the route's ${name}, name it "${name}", or else remove it`,
        );
      this.reading.note(`${this.named(column)} is not used`);
    }
  }

  private named(column: number): string {
    return `the ${this.noun} ${quoted(this.headings[column])}`;
  }
}
