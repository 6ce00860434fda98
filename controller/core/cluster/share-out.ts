import { minBy } from "../../support/arrays.js";
import type { SwitchId } from "../../topology/topology.js";

export interface Candidate {
  readonly id: string;
  /** The switches that it can reach. */
  readonly connected: ReadonlySet<SwitchId>;
  /** Whether it can be given switches. One that cannot yet keeps those that it has. */
  readonly isAble: boolean;
}

/**
 * By switch: who is to own it. As few as can be change hands, since each is read back by its new owner.
 *
 * 1. A switch whose owner has gone, or cannot reach it while another can, goes to the member with the fewest.
 * 2. Then those that `mayMove` even the shares out, until no two differ by more than one.
 */
export function shareOut(
  before: readonly (string | undefined)[],
  candidates: readonly Candidate[],
  mayMove: (sw: SwitchId) => boolean,
): (string | undefined)[] {
  const owners = [...before];
  const able = candidates.filter(({ isAble }) => isAble);
  const shares = new Map(candidates.map(({ id }) => [id, before.filter((owner) => owner === id).length]));
  const shareOf = (id: string | undefined): number => shares.get(id ?? "") ?? 0;
  const reaching = (sw: SwitchId): Candidate[] => able.filter(({ connected }) => connected.has(sw));
  const give = (sw: SwitchId, among: readonly Candidate[], fewerThan = Infinity): void => {
    const taker = minBy(among, ({ id }) => shareOf(id));
    if (!taker || shareOf(taker.id) >= fewerThan) return;
    if (shares.has(owners[sw] ?? "")) shares.set(owners[sw] ?? "", shareOf(owners[sw]) - 1);
    shares.set(taker.id, shareOf(taker.id) + 1);
    owners[sw] = taker.id;
  };
  for (const sw of owners.keys()) {
    const owner = candidates.find(({ id }) => id === owners[sw]);
    const others = reaching(sw);
    if (!owner) give(sw, others.length > 0 ? others : able);
    else if (owner.isAble && !owner.connected.has(sw)) give(sw, others);
  }
  for (let last = ""; last !== owners.join(); ) {
    last = owners.join();
    const most = Math.max(...able.map(({ id }) => shareOf(id)));
    // The fullest give first, so that no switch moves twice.
    for (let level = most; level > 1 && last === owners.join(); level--) {
      for (const sw of owners.keys())
        if (shareOf(owners[sw]) === level && able.some(({ id }) => id === owners[sw]) && mayMove(sw))
          give(sw, reaching(sw), level - 1);
    }
  }
  return owners;
}
