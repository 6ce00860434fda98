/**
 * Chooses what the pipeline uses of one switch. It asks about one sample at a time and does no I/O, so the answers may come
 * from the switch's own account, from trying the sample, or from a model.
 */
import { ETH_TYPE } from "../../../switch-driver/openflow/constants.js";
import { isError, type SwitchError } from "../../../switch-driver/openflow/errors.js";
import { type Abilities, abilitiesWith, type Feature, flatIn, type TableIds } from "../../engine/abilities.js";
import { featureSamples, gotoSample, type Role, roleSamples, type Sample } from "./samples.js";

/** Why a switch does not take a sample. Without an error, it has said so itself. */
export interface Objection {
  readonly cause: string;
  readonly error?: SwitchError;
}

export type Questions<T> = Generator<Sample, T, Objection | undefined>;

export interface Givens {
  /** It is taken on trust. */
  readonly stated: Partial<Abilities>;
  /** The tables that the switch may have, in order, and a port that it has. */
  readonly tableIds: readonly number[];
  readonly port: number;
  /** How many of our flows a table holds, and how many a job cannot do without. */
  room(table: number): number;
  need(role: Role, hasMpls: boolean): number;
}

export interface Findings {
  readonly abilities: Abilities;
  /** For what it lacks: how that showed, if it has been seen. */
  readonly causes: Partial<Record<keyof Abilities, string>>;
}

/** The tables after the classifier, the best pipeline first. Without `ipv6`, both families share a table. */
const SHAPES: readonly (readonly Role[])[] = [
  ["ipv4", "ipv6", "tunnels", "delivery"],
  ["ipv4", "tunnels", "delivery"],
  ["ipv4", "ipv6", "labels", "tunnels", "delivery"],
  ["ipv4", "labels", "tunnels", "delivery"],
  ["ipv4", "ipv6", "spare", "delivery"],
  ["ipv4", "ipv6", "delivery"],
  ["ipv4", "delivery"],
];
/** The tables that send packets to each. */
const SOURCES: Partial<Record<Role, readonly Role[]>> = {
  ipv4: ["classifier"],
  ipv6: ["classifier"],
  labels: ["ipv4", "ipv6"],
  tunnels: ["classifier", "ipv4", "ipv6", "labels"],
  delivery: ["ipv4", "ipv6", "tunnels"],
};
/** After so many tables have refused, the search ends. After so many have turned out not to exist, it tries only round ids. */
const MOST_MISSES = 4;
const ROUND = 10;

export function choose(givens: Givens): Questions<Findings> {
  return new Chooser(givens).choose();
}

class Chooser {
  private readonly causes: Findings["causes"] = {};
  /** The tables that have turned out not to exist. */
  private readonly absent = new Map<number, Objection>();
  /** A switch that takes IPv6 in no table can still route IPv4. */
  private asksForIpv6 = true;

  constructor(private readonly givens: Givens) {}

  *choose(): Questions<Findings> {
    const { stated } = this.givens;
    const { causes } = this;
    if (stated.tables) return { abilities: yield* this.featuresIn(stated.tables, stated.mpls === undefined), causes };
    this.asksForIpv6 = typeof (yield* this.firstTable("classifier", {}, 0)) === "number";
    for (const roles of SHAPES) {
      const hasMpls = roles.includes("tunnels");
      const tables = hasMpls && stated.mpls === false ? undefined : yield* this.place(roles, hasMpls);
      const abilities = tables && (yield* this.featuresIn(tables, hasMpls));
      if (abilities && (abilities.mpls || !hasMpls)) return { abilities, causes };
    }
    const table = yield* this.firstTable("classifier", {}, 0);
    return { abilities: yield* this.featuresIn(flatIn(typeof table === "number" ? table : 0), false), causes };
  }

  private *place(roles: readonly Role[], hasMpls: boolean): Questions<TableIds | undefined> {
    const ids: Partial<Record<Role, number>> = {};
    for (const role of ["classifier", ...roles] as const) {
      const table = yield* this.firstTable(role, ids, this.givens.need(role, hasMpls));
      if (typeof table === "string") {
        if (hasMpls) this.causes.mpls ??= table;
        this.causes.tables = table;
        return undefined;
      }
      ids[role] = table;
    }
    const { classifier = 0, ipv4 = 0, ipv6 = ipv4, labels, spare, tunnels = spare, delivery = 0 } = ids;
    return { classifier, ipv4, ipv6, ...(labels && { labels }), ...(tunnels && { tunnels }), delivery };
  }

  /** The first table after those placed that can do a job, or else why there is none. */
  private *firstTable(role: Role, placed: Partial<Record<Role, number>>, need: number): Questions<number | string> {
    const { tableIds, port, room } = this.givens;
    const last = Math.max(-1, ...Object.values(placed));
    let cause: string | undefined;
    let [misses, refusing] = [0, 0];
    for (const table of tableIds.filter((id) => id > last)) {
      if (misses >= MOST_MISSES && table % ROUND !== 0) continue;
      const gotos = (SOURCES[role] ?? []).flatMap((from) =>
        placed[from] === undefined ? [] : gotoSample(from, placed[from], table),
      );
      const samples = roleSamples(role, table, port).filter(
        ({ flow }) => this.asksForIpv6 || role !== "classifier" || flow.match.ethType !== ETH_TYPE.ipv6,
      );
      const objection: Objection | undefined =
        room(table) < need
          ? { cause: `its table ${table} holds ${room(table)} flows, and ${need} are needed` }
          : (this.absent.get(table) ?? (yield* firstObjection([...samples, ...gotos])));
      if (!objection) return table;
      cause ??= objection.cause;
      if (!objection.error) continue;
      if (isError(objection.error, "badTable", "badTableInRequest")) this.absent.set(table, objection);
      if (this.absent.has(table) || isError(objection.error, "badGotoTable", "tableFull")) misses++;
      else if (++refusing === MOST_MISSES) break;
    }
    return cause ?? `it has no table after table ${last}`;
  }

  /** MPLS is tried even if it is insisted on, as long as there are other tables that it may work in. */
  private *featuresIn(tables: TableIds, triesMpls: boolean): Questions<Abilities> {
    const { stated, port } = this.givens;
    let abilities = abilitiesWith({ mpls: triesMpls, ...stated, tables });
    // What MPLS asks of a switch depends on the others.
    for (const feature of ["decrementTtl", "matchVlan", "answerArp", "groups", "mpls"] satisfies Feature[]) {
      if (!abilities[feature] || (feature === "mpls" ? !triesMpls : stated[feature])) continue;
      const objection = yield* firstObjection(featureSamples(feature, abilities, port));
      if (!objection) continue;
      this.causes[feature] ??= objection.cause;
      abilities = { ...abilities, [feature]: false };
    }
    return abilities;
  }
}

function* firstObjection(samples: readonly Sample[]): Questions<Objection | undefined> {
  for (const sample of samples) {
    const objection = yield sample;
    if (objection) return objection;
  }
  return undefined;
}
