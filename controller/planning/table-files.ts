import { createWriteStream } from "node:fs";
import { rename, rm, stat } from "node:fs/promises";
import { pipeline } from "node:stream/promises";
import type { Fib } from "../fib/fib.js";
import { type Action, NO_ENTRY } from "../fib/hops.js";
import { parsePrefix } from "../ip/text.js";
import { openBytes } from "../support/bytes.js";
import { InputError, JobError, locating, messageOf, quoted } from "../support/errors.js";
import { isFiller, normalName, splitFields } from "../support/fields.js";
import { nameOf } from "../support/streams.js";
import { lineBatches } from "../support/text.js";
import type { Plan } from "./plan.js";

/** Writes a file whole or not at all, so that a failure leaves the old one. */
export async function writeWhole(path: string, pieces: Iterable<string>): Promise<void> {
  const isSpecial = await stat(path).then(
    (info) => !info.isFile(),
    () => false,
  );
  const draft = isSpecial ? path : `${path}.${process.pid}.part`;
  try {
    await pipeline(pieces, createWriteStream(draft));
    if (!isSpecial) await rename(draft, path);
  } catch (error) {
    if (!isSpecial) await rm(draft, { force: true });
    throw new JobError(`${path}: cannot be written (${(error as NodeJS.ErrnoException).code ?? messageOf(error)})`);
  }
}

/** A plan's tables as `switch<TAB>prefix<TAB>action` lines, in large pieces. */
export function* tableText(plan: Plan): Generator<string> {
  for (const table of plan.tables()) {
    let text = "";
    for (const { prefix, action } of table.entries) {
      text += `${table.switch}\t${prefix}\t${action}\n`;
      if (text.length < 2 ** 16) continue;
      yield text;
      text = "";
    }
    yield text;
  }
}

/** Fills a FIB's tables from entries given as text. */
export class TableLoader {
  private readonly switches: Map<string, number>;
  private readonly actions = new Map<string, Action>([["drop", { kind: "drop" }]]);

  constructor(private readonly fib: Fib) {
    const { switches, exits } = fib.topology;
    this.switches = new Map(switches.map(({ name }, sw) => [name, sw]));
    for (const [name, sw] of this.switches) this.actions.set(`via:${name}`, { kind: "via", switch: sw });
    for (const [exit, { name }] of exits.entries()) {
      for (const kind of ["exit", "tunnel"] as const) this.actions.set(`${kind}:${name}`, { kind, exit });
    }
  }

  add(switchName: string, prefix: string, actionText: string): void {
    const { trie, tables, hops } = this.fib;
    const sw = this.switches.get(normalName(switchName));
    const action = this.actions.get(normalName(actionText));
    if (sw === undefined) throw new InputError(`no switch is named ${quoted(switchName)}`);
    if (!action)
      throw new InputError(
        `${quoted(actionText)} is not drop, or via:, exit: or tunnel: with a name from the topology`,
      );
    const node = trie.insert(parsePrefix(prefix));
    const hop = hops.of(sw, action);
    if (![NO_ENTRY, hop].includes(tables.hopAt(node, sw)))
      throw new InputError(`${switchName} has another entry for ${prefix} above`);
    if (action.kind === "tunnel") this.fib.tunnelled.add(action.exit);
    tables.set(node, sw, hop);
  }

  async read(path: string): Promise<void> {
    let number = 0;
    for await (const lines of lineBatches(path, await openBytes(path))) {
      locating(
        () => `${nameOf(path)}:${number}`,
        () => {
          for (const line of lines) {
            number++;
            if (isFiller(line)) continue;
            const fields = splitFields(line, line.includes("\t") ? "\t" : " ");
            if (fields.length !== 3)
              throw new InputError("expected a switch, a prefix and an action, separated by tabs");
            this.add(fields[0], fields[1], fields[2]);
          }
        },
      );
    }
  }
}
