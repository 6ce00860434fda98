import { quoted } from "../../support/errors.js";
import type { TopologyOptions } from "../formats/options.js";

export interface Named {
  readonly name: string;
  /** Whether the file has the name just once, in a link, so that nothing vouches for its spelling. */
  readonly isUnconfirmed?: boolean;
  readonly position?: readonly number[];
  where(): string;
}

const MOST_WARNINGS = 10;
/** Shorter names differ by one letter on purpose. */
const SHORTEST_WORD = 4;
const CYRILLIC = "авекмнорстухі";
const LATIN = "abekmhopctyxi";

/** A name without case, accents, look-alike letters or punctuation. Numbers stay apart: 1.11 is not 11.1. */
function skeleton(name: string): string {
  return name
    .normalize("NFKD")
    .toLowerCase()
    .replace(/[\u0300-\u036f]/g, "")
    .replace(/[а-і]/g, (letter) => LATIN[CYRILLIC.indexOf(letter)] ?? letter)
    .replace(/(?<=\d)([^\p{L}\p{M}\d]+)(?=\d)|[^\p{L}\p{M}\d]+/gu, (_, betweenDigits) => (betweenDigits ? "." : ""));
}

function withoutOneLetter(word: string): string[] {
  if (word.replace(/\P{L}/gu, "").length <= SHORTEST_WORD) return [];
  return [...word.matchAll(/\p{L}/gu)].map(({ index }) => word.slice(0, index) + word.slice(index + 1));
}

/** Two towns may well have almost the same name. */
function areApart(one: Named, other: Named): boolean {
  return !!one.position && !!other.position && String(one.position) !== String(other.position);
}

/** Warns of switches that may be one switch, spelt in two ways. They stay apart, as the file has them. */
export function warnOfSimilarNames(switches: readonly Named[], { warn }: TopologyOptions): void {
  const firsts = new Map<string, number>();
  const pairs: [number, number][] = [];
  switches.forEach(({ name }, at) => {
    const key = skeleton(name) || name;
    const first = firsts.get(key);
    if (first === undefined) firsts.set(key, at);
    else if (!areApart(switches[first], switches[at])) pairs.push([first, at]);
  });
  if (switches.some(({ isUnconfirmed }) => isUnconfirmed)) {
    for (const [key, at] of firsts) {
      const other = withoutOneLetter(key)
        .map((shorter) => firsts.get(shorter))
        .find((own) => own !== undefined && (switches[own].isUnconfirmed || switches[at].isUnconfirmed));
      if (other !== undefined) pairs.push(switches[at].isUnconfirmed ? [other, at] : [at, other]);
    }
  }
  pairs.slice(0, MOST_WARNINGS).forEach((pair, index) => {
    const [usual, odd] = pair.map((at) => switches[at]);
    const more = index === MOST_WARNINGS - 1 ? pairs.length - MOST_WARNINGS : 0;
    const names = `${visible(odd.name)} and ${visible(usual.name)}`;
    warn?.(
      `${odd.where()}: ${names} are spelt almost alike, but are two switches${more ? `; so are ${more} more pairs` : ""}`,
    );
  });
}

function visible(name: string): string {
  return quoted(name).replace(/\p{Cf}/gu, (mark) => `\\u${mark.codePointAt(0)?.toString(16).padStart(4, "0")}`);
}
