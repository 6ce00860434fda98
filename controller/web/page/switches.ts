import type { SwitchView } from "../../core/views.js";
import { FEATURE_NAMES } from "../../network/abilities/names.js";
import { grouped } from "../../support/format.js";
import { byId, byName, html, SWITCH_TONES, setText } from "./dom.js";

type Row = SwitchView & { readonly perSecond: number };

const COUNTED = { total: "slots", ipv4: "IPv4", ipv6: "IPv6" };

const COLUMNS: { heading: string; isNumber?: boolean; key(row: Row): number | string }[] = [
  { heading: "Switch", key: (row) => row.name },
  { heading: "State", key: (row) => row.state },
  { heading: "Entries", isNumber: true, key: (row) => row.entries },
  { heading: "Occupancy", key: (row) => row.occupancy ?? -1 },
  { heading: "Queue", isNumber: true, key: (row) => row.queue },
  { heading: "Rate / limit", isNumber: true, key: (row) => row.perSecond },
];

/** Every switch's occupancy, queue and rate. Rows are kept and rewritten, so that scrolling and focus survive. */
export class SwitchTable {
  private rows: Row[] = [];
  private time = 0;
  private order = { column: 0, sign: 1 };

  constructor() {
    byId("filter").oninput = () => this.render();
    const headings = COLUMNS.map(({ heading, isNumber }, column) => {
      const button = html("button", "", heading);
      button.onclick = () => {
        this.order = { column, sign: this.order.column === column ? -this.order.sign : column < 2 ? 1 : -1 };
        this.render();
      };
      return html("th", isNumber ? "number" : "", button);
    });
    byId("switch-headings").append(...headings);
  }

  update(switches: readonly SwitchView[], time: number): void {
    const before = new Map(this.rows.map(({ name, confirmed }) => [name, confirmed]));
    const elapsed = Math.max(1, time - this.time);
    this.rows = switches.map((own) => ({
      ...own,
      perSecond: Math.max(0, own.confirmed - (before.get(own.name) ?? Infinity)) / elapsed,
    }));
    this.time = time;
    this.render();
  }

  private render(): void {
    const { column, sign } = this.order;
    const { key } = COLUMNS[column];
    const filter = byId<HTMLInputElement>("filter").value.toLowerCase();
    const compare = (a: number | string, b: number | string): number =>
      typeof a === "string" ? byName(a, String(b)) : a - Number(b);
    const shown = this.rows
      .filter(({ name, owner }) => name.toLowerCase().includes(filter) || owner?.toLowerCase() === filter)
      .sort((a, b) => sign * compare(key(a), key(b)));
    for (const [index, heading] of [...byId("switch-headings").children].entries()) {
      heading.ariaSort = index !== column ? null : sign > 0 ? "ascending" : "descending";
    }
    const body = byId<HTMLTableSectionElement>("switch-rows");
    while (body.rows.length > shown.length) body.deleteRow(-1);
    for (const [index, row] of shown.entries()) fill(body.rows[index] ?? body.appendChild(blankRow()), row);
  }
}

/** A limit counts one family's entries, or all slots, so what it counts is given with the share. */
function describeOccupancy({ occupancy = 0, tightest }: SwitchView): string {
  if (!tightest) return "no limit";
  const { limit, used, size } = tightest;
  return `${grouped(used)} ${COUNTED[limit]}: ${Math.round(100 * occupancy)}% of ${grouped(size)}`;
}

function blankRow(): HTMLTableRowElement {
  const contents = [[], [html("span")], [], [html("span"), html("span", "", html("span"))], [], []];
  return html(
    "tr",
    "",
    ...COLUMNS.map(({ isNumber }, column) => html("td", isNumber ? "number" : "", ...contents[column])),
  );
}

function fill({ cells }: HTMLTableRowElement, row: Row): void {
  const { occupancy } = row;
  const [pill] = cells[1].children;
  const [share, gauge] = cells[3].children;
  setText(cells[0], row.name);
  cells[0].title = [
    `${row.name} (${row.dpid})`,
    ...(row.owner ? [`Owned by ${row.owner}`] : []),
    ...row.lacks.map(({ feature, cause }) => `No ${FEATURE_NAMES[feature]}: ${cause}`),
  ].join("\n");
  setText(pill, row.shedBlocks > 0 ? "shedding" : row.drained ? "drained" : row.state);
  pill.className = `pill ${row.shedBlocks > 0 ? "bad" : row.drained ? "warn" : SWITCH_TONES[row.state]}`;
  setText(cells[2], grouped(row.entries));
  gauge.className = `gauge ${(occupancy ?? 0) > 0.95 ? "bad" : (occupancy ?? 0) > 0.9 ? "warn" : "busy"}`;
  (gauge.firstElementChild as HTMLElement).style.width = `${100 * Math.min(1, occupancy ?? 0)}%`;
  setText(share, describeOccupancy(row));
  setText(cells[4], grouped(row.queue));
  setText(cells[5], `${grouped(row.perSecond)} / ${row.rate === undefined ? "∞" : grouped(row.rate)}`);
}
