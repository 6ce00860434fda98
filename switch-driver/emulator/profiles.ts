/** Kinds of switch, by what they refuse. The emulated switch refuses so, and a relay can do the same for a real one. */
import type { Action } from "../openflow/actions.js";
import { ETH_TYPE, GROUP_CAPABILITY, GROUP_KIND } from "../openflow/constants.js";
import type { ErrorName } from "../openflow/errors.js";
import type { Flow, Group } from "../openflow/flows.js";
import type { Match } from "../openflow/match.js";
import type { Message } from "../openflow/messages.js";
import type { ReplyPart } from "../openflow/multipart.js";
import { actionsOf, writeSupport } from "../openflow/table-features.js";

/** `labelsOnIp` is setting a label in a flow that matches IP, and `typedDeletes` is naming a group's type to delete it. */
type Lack = "extensions" | "mpls" | "groups" | "ttl" | "vlan" | "arp" | "labelsOnIp" | "typedDeletes" | "select";

export interface Profile {
  readonly lacks?: readonly Lack[];
  /** The ids of its tables, and by id the most flows that one holds. */
  readonly tables?: readonly number[];
  readonly sizes?: Readonly<Record<number, number>>;
  /** Asked for its features, it tells the truth, refuses to say, or claims to have everything. */
  readonly account?: "true" | "none" | "false";
}

const strict = (...lacks: Lack[]): Profile => ({ lacks: ["extensions", ...lacks] });

export const PROFILES = {
  ovs: {},
  strict: strict(),
  softswitch: strict("labelsOnIp", "typedDeletes"),
  "no-mpls": strict("mpls"),
  "no-groups": strict("groups"),
  "no-ttl": strict("ttl"),
  "one-table": { ...strict(), tables: [0] },
  "other-tables": { ...strict(), tables: [0, 10, 20, 30] },
  "tiny-table-0": { ...strict(), sizes: { 0: 16 } },
  bare: { ...strict("mpls", "groups", "ttl", "vlan", "arp"), tables: [0] },
} as const satisfies Record<string, Profile>;

export type ProfileName = keyof typeof PROFILES;

const upTo = (count: number): number[] => [...Array(count).keys()];
const USUAL_TABLES = upTo(8);
const MOST_GROUPS = 65_536;
/** The numbers in the specification of the actions and fields that each lack takes away. */
const ACTION_NUMBERS: Partial<Record<Lack, number[]>> = {
  mpls: [15, 16, 19, 20],
  vlan: [17, 18],
  groups: [22],
  ttl: [24],
};
const FIELD_NUMBERS: Partial<Record<Lack, number[]>> = { mpls: [34], vlan: [6], arp: [21, 22, 23, 24, 25] };

export function tablesOf(profile: Profile): readonly number[] {
  return profile.tables ?? USUAL_TABLES;
}

/** The profile that a switch claims to have. */
export function toldBy(profile: Profile): Profile {
  return profile.account === "false" ? { tables: upTo(64) } : profile;
}

function needOfFields({ mplsLabel, arpOperation, arpSender, vlanId, others }: Match): Lack | undefined {
  if (mplsLabel !== undefined) return "mpls";
  if ((arpOperation ?? arpSender) !== undefined) return "arp";
  const isMaskedPort = (field: Buffer): boolean => field[2] === ((14 << 1) | 1);
  if (others?.some((field) => field.readUInt16BE() !== 0x8000 || isMaskedPort(field))) return "extensions";
  return vlanId !== undefined || others?.some((field) => field[2] >> 1 === 6) ? "vlan" : undefined;
}

function objectionToAction(action: Action, lacks: readonly (Lack | undefined)[]): ErrorName | undefined {
  if (action.type === "setField") {
    const setsPort = action.field.inPort !== undefined;
    return lacks.includes(setsPort ? "extensions" : needOfFields(action.field)) ? "badSetType" : undefined;
  }
  const needs: Partial<Record<Action["type"], Lack>> = {
    group: "groups",
    pushVlan: "vlan",
    popVlan: "vlan",
    decTtl: "ttl",
    unknown: "extensions",
  };
  return lacks.includes(action.type.includes("Mpls") ? "mpls" : needs[action.type]) ? "badAction" : undefined;
}

function objectionToFlow(profile: Profile, flow: Flow): ErrorName | undefined {
  const lacks: readonly (Lack | undefined)[] = profile.lacks ?? [];
  const tables = tablesOf(profile);
  if (!tables.includes(flow.table)) return "badTable";
  if (lacks.includes(needOfFields(flow.match))) return "badField";
  for (const instruction of flow.instructions) {
    if (instruction.type === "goto" && !(instruction.table > flow.table && tables.includes(instruction.table)))
      return tables.length === 1 ? "unsupportedInstruction" : "badGotoTable";
  }
  const actions = actionsOf(flow);
  const setsLabel = actions.some((action) => action.type === "setField" && action.field.mplsLabel !== undefined);
  if (setsLabel && flow.match.ethType !== ETH_TYPE.mpls && lacks.includes("labelsOnIp")) return "matchInconsistent";
  return actions.map((action) => objectionToAction(action, lacks)).find(Boolean);
}

function objectionToGroup({ lacks = [] }: Profile, command: string, { kind, buckets }: Group): ErrorName | undefined {
  if (lacks.includes("groups") || (kind === "select" && lacks.includes("select"))) return "badGroupType";
  if (command === "delete") return kind === "indirect" && lacks.includes("typedDeletes") ? "invalidGroup" : undefined;
  return buckets.flatMap(({ actions }) => actions.map((action) => objectionToAction(action, lacks))).find(Boolean);
}

/** The error with which a switch of a profile answers a message, if any. Full tables are not its concern. */
export function objection(profile: Profile, message: Message): ErrorName | undefined {
  if (message.type === "bundleAdd") return objection(profile, message.message);
  if (message.type === "groupMod") return objectionToGroup(profile, message.command, message.group);
  if (message.type === "flowMod") return message.command === "add" ? objectionToFlow(profile, message.flow) : undefined;
  if (message.type !== "multipartRequest") return undefined;
  const { kind } = message.part;
  const isSilent = profile.account === "none" && (kind === "tableFeatures" || kind === "groupFeatures");
  return isSilent || (kind === "groups" && profile.lacks?.includes("groups")) ? "badMultipart" : undefined;
}

/** What a switch of a profile says of its tables, which hold `size` flows unless the profile has another. */
export function tableFeaturesOf(profile: Profile, size = Infinity): ReplyPart & { kind: "tableFeatures" } {
  const told = toldBy(profile);
  const tables = tablesOf(told);
  const without = (all: number[], lost: Partial<Record<Lack, number[]>>): number[] =>
    all.filter((number) => !told.lacks?.some((lack) => lost[lack]?.includes(number)));
  const fields = without(upTo(40), FIELD_NUMBERS);
  const items = tables.map((table) => ({
    table,
    name: "",
    metadataMatch: 0n,
    metadataWrite: 0n,
    config: 0,
    maxEntries: Math.min(0xffffffff, told.sizes?.[table] ?? size),
    properties: writeSupport({
      instructions: table === tables.at(-1) ? [4] : [1, 4],
      nextTables: tables.filter((next) => next > table),
      actions: without([0, 15, 16, 17, 18, 19, 20, 22, 24, 25], ACTION_NUMBERS),
      matches: fields,
      setFields: fields.slice(3),
    }),
  }));
  return { kind: "tableFeatures", items };
}

export function groupFeaturesOf(profile: Profile): ReplyPart & { kind: "groupFeatures" } {
  const has = Number(!toldBy(profile).lacks?.includes("groups"));
  const kinds = has * (toldBy(profile).lacks?.includes("select") ? 0b1111 - GROUP_KIND.select : 0b1111);
  const capabilities = has * (GROUP_CAPABILITY.selectLiveness | GROUP_CAPABILITY.chaining);
  const limitsAndActions = [...Array(4).fill(has * MOST_GROUPS), ...Array(4).fill(has * 0x0fffffff)];
  return { kind: "groupFeatures", kinds, capabilities, limitsAndActions };
}
