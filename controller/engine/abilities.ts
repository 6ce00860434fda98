/** The id of the table for each job. Both families may share one. In the flat pipeline all are the same. */
export interface TableIds {
  readonly classifier: number;
  readonly ipv4: number;
  readonly ipv6: number;
  /** Only for a switch that will not set a label in a flow that matches IP. */
  readonly labels?: number;
  /** Without one there is no MPLS. */
  readonly tunnels?: number;
  readonly delivery: number;
}

/** What a switch can do without. */
export const FEATURES = ["groups", "mpls", "decrementTtl", "matchVlan", "answerArp"] as const;
export type Feature = (typeof FEATURES)[number];

/** What the pipeline uses of one switch. */
export type Abilities = { readonly tables: TableIds } & Readonly<Record<Feature, boolean>>;

export const USUAL_TABLES: TableIds = { classifier: 0, ipv4: 1, ipv6: 2, tunnels: 3, delivery: 4 };

export function flatIn(table: number): TableIds {
  return { classifier: table, ipv4: table, ipv6: table, delivery: table };
}

export function isFlat({ classifier, delivery }: TableIds): boolean {
  return classifier === delivery;
}

/** Takes a switch to have whatever is not stated, as far as its tables allow. */
export function abilitiesWith(stated: Partial<Abilities>): Abilities {
  const { tables = USUAL_TABLES, groups = true, mpls = true } = stated;
  const { decrementTtl = true, matchVlan = true, answerArp = true } = stated;
  return {
    tables,
    groups: groups && !isFlat(tables),
    mpls: mpls && tables.tunnels !== undefined,
    decrementTtl,
    matchVlan,
    answerArp,
  };
}
