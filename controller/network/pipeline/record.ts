/**
 * A switch keeps what was found out about it, in the cookies of four of its flows. So a restart need not try it again,
 * and a switch that has lost its flows, perhaps to new firmware, is tried afresh.
 *
 * The record is twelve bytes: six table ids, the features, a spare, and a hash of those and of what the operator stated.
 * Each cookie has its place in one byte and three of the twelve.
 */
import { type Abilities, abilitiesWith, FEATURES } from "../../engine/abilities.js";
import { range } from "../../support/arrays.js";
import { hashText } from "../../support/random.js";
import { cookieOf } from "./numbering.js";

const COOKIES = 4;
const ROLES = ["classifier", "ipv4", "ipv6", "labels", "tunnels", "delivery"] as const;

function bytesOf(abilities: Partial<Abilities>): number[] {
  const features = FEATURES.reduce((bits, feature, index) => bits | (Number(abilities[feature] ?? 0) << index), 0);
  return [...ROLES.map((role) => abilities.tables?.[role] ?? 0), features, 0];
}

export function recordCookies(abilities: Abilities, stated: Partial<Abilities>): bigint[] {
  const record = Buffer.from([...bytesOf(abilities), 0, 0, 0, 0]);
  const statedKeys = (["tables", ...FEATURES] as const).filter((key) => stated[key] !== undefined);
  record.writeUInt32BE(hashText([bytesOf(abilities), bytesOf(stated), statedKeys].join(), 0) >>> 0, 8);
  return range(COOKIES).map((place) => cookieOf("record", (place << 24) | record.readUIntBE(3 * place, 3)));
}

/** Nothing if the record is not whole, or was made under other settings. */
export function recordedIn(cookies: readonly bigint[], stated: Partial<Abilities>): Abilities | undefined {
  const sorted = cookies.toSorted((a, b) => Number(a - b));
  const [classifier, ipv4, ipv6, labels, tunnels, delivery, features] = sorted.flatMap((cookie) =>
    [16n, 8n, 0n].map((shift) => Number((cookie >> shift) & 255n)),
  );
  const abilities = abilitiesWith({
    tables: { classifier, ipv4, ipv6, ...(labels && { labels }), ...(tunnels && { tunnels }), delivery },
    ...Object.fromEntries(FEATURES.map((feature, index) => [feature, ((features >> index) & 1) === 1])),
  });
  return recordCookies(abilities, stated).join() === sorted.join() ? abilities : undefined;
}
