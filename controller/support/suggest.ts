import { distance } from "fastest-levenshtein";
import { minBy } from "./arrays.js";

/** A clause that offers the nearest known word, or nothing if none is near. */
export function didYouMean(word: string, known: Iterable<string>): string {
  const gap = (other: string): number => distance(word.slice(0, 100).toLowerCase(), other.toLowerCase());
  const nearest = minBy(known, gap);
  return nearest !== undefined && gap(nearest) <= Math.max(2, word.length / 3) ? `; did you mean "${nearest}"?` : "";
}
