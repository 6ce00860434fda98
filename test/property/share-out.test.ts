import { expect, it } from "vitest";
import { shareOut } from "../../controller/core/cluster/share-out.js";
import { range, sum } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";

const SEED = Number(process.env.SEED ?? 0);
const member = (id, connected, isAble = true) => ({ id, connected: new Set(connected), isAble });

it("shares switches evenly, and moves no more of them than that takes", () => {
  for (const random of range(500).map((seed) => new Random(1000 * SEED + seed))) {
    const [switches, ids] = [range(1 + random.below(40)), [..."abcde"].slice(random.below(5))];
    const pool = range(1 + random.below(4)).map(() => random.pick([...ids, "gone", undefined]));
    const before = switches.map(() => random.pick(pool));
    const after = shareOut(
      before,
      ids.map((id) => member(id, switches)),
      () => true,
    );
    const sharesIn = (owners) => ids.map((id) => owners.filter((owner) => owner === id).length).sort((a, b) => b - a);
    const even = ids.map(
      (_, rank) => Math.floor(switches.length / ids.length) + Number(rank < switches.length % ids.length),
    );
    expect(sharesIn(after)).toEqual(even);
    const mayStay = sum(sharesIn(before).map((share, rank) => Math.min(share, even[rank])));
    expect(switches.filter((sw) => after[sw] === before[sw])).toHaveLength(mayStay);
  }
});

it("gives a switch only to a member that reaches it, and leaves one that is loading where it is", () => {
  const members = [member("a", [0, 1, 2]), member("b", [1, 2, 3]), member("c", [0, 1, 2, 3], false)];
  expect(shareOut(["gone", "a", "a", "a"], members, () => false)).toEqual(["a", "a", "a", "b"]);
  expect(shareOut(["a", "a", "a", "c"], members, () => true)).toEqual(["a", "b", "a", "c"]);
});
