import { type Demand, largestFirst, type Traffic } from "../../fib/traffic.js";
import { type Prefix, withLength } from "../../ip/prefix.js";
import { formatPrefix } from "../../ip/text.js";
import { memo } from "../../support/arrays.js";

/** What is kept of a tally at each report, for a half-life of five. */
const DECAY = 2 ** (-1 / 5);
const MOST_PREFIXES = 50_000;
/** Fewer samples than these may be chance, and a prefix with less than `forgotten` is dropped. */
const SAMPLES = { inAll: 100, ofAPrefix: 4, forgotten: 0.1 };
/** The volume of a prefix with few samples is put down to the block of this length around it. */
const BLOCK_LENGTH = { 4: 8, 6: 16 };

interface Tally {
  readonly prefix: Prefix;
  volume: number;
  samples: number;
}

/** Smooths packet samples into traffic, so that neither chance nor a short burst makes a prefix one of the busiest. */
export class Volumes {
  private tallies = new Map<string, Tally>();
  private samples = 0;

  add(prefix: Prefix, bytes: number): void {
    const isKept = this.tallies.size < MOST_PREFIXES || this.tallies.has(formatPrefix(prefix));
    const own = isKept ? prefix : blockOf(prefix);
    const tally = memo(this.tallies, formatPrefix(own), () => ({ prefix: own, volume: 0, samples: 0 }));
    tally.volume += bytes;
    tally.samples++;
    this.samples++;
  }

  /** The traffic so far, if there are samples enough. What has been counted then fades. */
  report(): Traffic | undefined {
    const demands = new Map<string, { -readonly [Key in keyof Demand]: Demand[Key] }>();
    for (const [key, tally] of this.tallies) {
      const isSure = tally.samples >= SAMPLES.ofAPrefix;
      const prefix = isSure ? tally.prefix : blockOf(tally.prefix);
      memo(demands, isSure ? key : formatPrefix(prefix), () => ({ prefix, volume: 0 })).volume += tally.volume;
      tally.volume *= DECAY;
      tally.samples *= DECAY;
    }
    const isEnough = this.samples >= SAMPLES.inAll;
    this.samples *= DECAY;
    const kept = [...this.tallies].filter(([, { samples }]) => samples >= SAMPLES.forgotten);
    // Half of the room is left for the prefixes that are yet to be seen.
    this.tallies = new Map(kept.sort((a, b) => b[1].volume - a[1].volume).slice(0, MOST_PREFIXES / 2));
    return isEnough ? largestFirst(demands.values()) : undefined;
  }
}

function blockOf(prefix: Prefix): Prefix {
  return withLength(prefix, Math.min(prefix.length, BLOCK_LENGTH[prefix.family]));
}
