import { halfOf, makePrefix, type Prefix } from "../ip/prefix.js";
import { formatPrefix } from "../ip/text.js";
import { Random } from "../support/random.js";

export interface SyntheticRoute {
  readonly prefix: Prefix;
  readonly exit: string;
}

const IPV6_SHARE = 0.15;
/** How often a more-specific route leaves by another exit than the rest of its block. */
const STRAY_SHARE = 0.2;
const FLAPPING_ROUTES = 200;

/**
 * A made-up table with the rough shape of a real one: blocks that are split into more-specific routes, most of which
 * share their block's exit, and exits of very unequal size. It is for demos and tests; its ratios prove nothing.
 */
export class SyntheticTable {
  readonly routes: SyntheticRoute[] = [];
  private readonly random: Random;

  constructor(
    size: number,
    private readonly exits: readonly string[],
    seed: number,
  ) {
    const random = new Random(seed);
    this.random = random;
    const seen = new Set<string>();
    const add = (prefix: Prefix, exit: string): void => {
      if (this.routes.length < size && seen.size < seen.add(formatPrefix(prefix)).size)
        this.routes.push({ prefix, exit });
    };
    while (this.routes.length < size) {
      const exit = this.pickExit();
      // 11.0.0.0 to 99.255.255.255 and 2a00::/12 leave the private and the lab's ranges alone.
      const block =
        random.fraction() < IPV6_SHARE
          ? makePrefix(6, 32, 0x2a000000 | random.below(2 ** 20))
          : makePrefix(4, 17 + random.below(5), ((11 + random.below(89)) << 24) | random.below(2 ** 24));
      add(block, exit);
      for (let specifics = random.below(16); specifics > 0; specifics--) {
        let prefix = block;
        for (let depth = 1 + random.below(block.family === 4 ? 24 - block.length : 6); depth > 0; depth--)
          prefix = halfOf(prefix, random.below(2));
        add(prefix, random.fraction() < STRAY_SHARE ? this.pickExit() : exit);
      }
    }
  }

  /** The next change, with no exit for a withdrawal. As on the Internet, a few routes cause most of them. */
  nextChange(): { prefix: Prefix; exit: string | undefined } {
    const { random, routes } = this;
    const spacing = Math.max(1, Math.floor(routes.length / FLAPPING_ROUTES));
    const index =
      random.fraction() < 0.8
        ? spacing * random.below(Math.floor(routes.length / spacing))
        : random.below(routes.length);
    const { prefix, exit } = routes[index];
    const draw = random.fraction();
    return { prefix, exit: draw < 0.15 ? undefined : draw < 0.6 ? exit : this.pickExit() };
  }

  private pickExit(): string {
    return this.exits[Math.floor(this.random.fraction() ** 2 * this.exits.length)];
  }
}
