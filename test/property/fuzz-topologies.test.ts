import { expect, it } from "vitest";
import { InputError } from "../../controller/support/errors.js";
import { Random } from "../../controller/support/random.js";
import { parseTopology } from "../../controller/topology/files.js";
import { topologyDocument } from "../../controller/topology/formats/yaml.js";
import { MAPS } from "../support/maps.js";

const RUNS = Number(process.env.FUZZ_RUNS ?? 100);
const SEED = Number(process.env.SEED ?? 1);
const TELLING = [
  ..."\n\t \"',;:|[]{}()<>#\\%&*-.01é",
  "-1",
  "1e999",
  "NaN",
  "null",
  "__proto__",
  "constructor",
  "[]",
  "{}",
  "",
];

/** Damages whole words and lines, which gets further into a text format than damaged bytes do. */
function damaged(text, random) {
  const pieces = text.match(random.below(4) === 0 ? /.*\n?/g : /[\w.]+|[^\w.]/g);
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const at = random.below(pieces.length);
    const kind = random.below(12);
    if (kind === 0) pieces.length = at + 1;
    else pieces.splice(at, random.below(3), random.pick(kind < 6 ? TELLING : pieces));
  }
  return pieces.join("");
}

it.each(Object.entries(MAPS))(
  "damaged %s is read soundly, or refused by name",
  { timeout: 60 * RUNS },
  (_, [, sample]) => {
    const random = new Random(SEED);
    let refused = 0;
    for (let run = 0; run < RUNS; run++) {
      const text = damaged(sample, random);
      try {
        const { links, switches } = parseTopology("fuzz", text, {
          costs: random.pick([undefined, undefined, "speed", "distance"]),
          warn() {},
        });
        const isSound =
          links.every(
            ([from, to]) => from.switch !== to.switch && Number.isFinite(from.cost) && from.cost > 0 && to.cost > 0,
          ) && switches.every(({ position = [] }) => position.every(Number.isFinite));
        if (!isSound) throw new Error("an unsound topology");
      } catch (cause) {
        if (!(cause instanceof InputError && cause.message.startsWith("fuzz"))) {
          throw new Error(`failed on ${JSON.stringify(text)}`, { cause });
        }
        refused++;
      }
    }
    expect(refused).toBeGreaterThan(0);
    expect(refused).toBeLessThan(RUNS);
  },
);

it("a connected list of links keeps every link, though its names read like headings", { timeout: 60 * RUNS }, () => {
  const random = new Random(SEED);
  const names = "a b u v z node1 node2 switch1 switch2 host1 left right start end local peer site r1 7 8".split(" ");
  for (let run = 0; run < RUNS; run++) {
    const path = [...new Set(Array.from({ length: 6 }, () => random.pick(names)))];
    if (path.length < 3) continue;
    const hasCosts = random.below(2) === 0;
    const rows = path.slice(1).map((name, at) => [path[at], name, ...(hasCosts ? [1 + random.below(9)] : [])]);
    const separator = random.pick([..." \t,;"]);
    const text = rows.map((row) => row.join(separator)).join("\n");
    const { links } = topologyDocument(parseTopology("list", text));
    expect(
      links.map(({ from, to, cost }) => [from, to, ...(hasCosts ? [cost] : [])]),
      text,
    ).toEqual(rows);
  }
});
