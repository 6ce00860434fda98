import { type Demand, largestFirst, type Traffic } from "../fib/traffic.js";
import { looksLikeAddress, parsePrefix } from "../ip/text.js";
import { openBytes } from "../support/bytes.js";
import { InputError, locating, quoted } from "../support/errors.js";
import { decimalOf, headingKey, isFiller, type Separator, separatorsIn, splitFields } from "../support/fields.js";
import { LIMITS } from "../support/limits.js";
import { nameOf } from "../support/streams.js";
import { lineBatches } from "../support/text.js";

const HEADINGS = {
  prefix: ["prefix", "network", "destination", "dest", "dst", "cidr", "route", "subnet"],
  volume: ["volume", "traffic", "bytes", "octets", "packets", "bps", "kbps", "mbps", "gbps", "pps", "rate", "weight"],
};
const EXAMPLE = 'write a prefix and a volume, such as "192.0.2.0/24 1500"';

/** How many fields a row has, and where the two stand. */
interface Columns {
  readonly count: number;
  readonly prefix: number;
  readonly volume: number;
}

function columnsIn(header: string): Columns | undefined {
  for (const separator of separatorsIn(header)) {
    const keys = splitFields(header, separator).map(headingKey);
    const [prefixes, volumes] = [HEADINGS.prefix, HEADINGS.volume].map((names) =>
      keys.flatMap((key, column) => (names.includes(key) ? column : [])),
    );
    if (prefixes.length === 0 || volumes.length === 0) continue;
    // A flow export has bytes and packets side by side.
    const named = ["volume", "bytes", "octets"].map((key) => keys.indexOf(key)).find((column) => column >= 0) ?? -1;
    if (prefixes.length > 1 || (volumes.length > 1 && named < 0))
      throw new InputError("several columns could be meant; head one with prefix and one with volume");
    return { count: keys.length, prefix: prefixes[0], volume: named < 0 ? volumes[0] : named };
  }
  return undefined;
}

function parseVolume(text: string, separator: Separator): number {
  const volume = /^(\d+([.,]\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text) ? decimalOf(text, separator) : Number.NaN;
  if (!(volume < 1e100))
    throw new InputError(`${quoted(text)} is not a volume; write a plain number from 0 to 1e99, such as 1500 or 2.5e9`);
  return volume;
}

function parseDemand(line: string, columns: Columns): Demand {
  const isPrefix = (field = ""): boolean => looksLikeAddress(field.split("/")[0]) && !/[\s,;|]/.test(field);
  const separator = separatorsIn(line).find((own) => isPrefix(splitFields(line, own)[columns.prefix]));
  const row = separator && splitFields(line, separator);
  if (!row || row.length <= columns.volume) throw new InputError(`${quoted(line)} is not a demand; ${EXAMPLE}`);
  if (row.length > columns.count)
    throw new InputError(`there are ${row.length} fields where ${columns.count} are expected; ${EXAMPLE}`);
  return { prefix: parsePrefix(row[columns.prefix]), volume: parseVolume(row[columns.volume], separator) };
}

/** Reads `prefix volume` lines, with or without a header. The volumes of a prefix that is listed twice add up. */
export async function readTraffic(path: string, batches: AsyncIterable<string[]>): Promise<Traffic> {
  const demands: Demand[] = [];
  let header: string | undefined;
  let columns: Columns | undefined;
  let number = 0;
  function read(line: string): void {
    number++;
    if (isFiller(line) || line === header) return;
    if (!columns) {
      columns = columnsIn(line);
      header = columns && line;
      if (columns) return;
      columns = { count: 2, prefix: 0, volume: 1 };
    }
    if (demands.push(parseDemand(line, columns)) > LIMITS.prefixes)
      throw new InputError(`over the limit of ${LIMITS.prefixes} prefixes`);
  }
  const where = (): string => `${path}:${number}`;
  for await (const lines of batches) locating(where, () => lines.forEach(read));
  if (!demands.some(({ volume }) => volume > 0)) throw new InputError(`no prefix has any volume; ${EXAMPLE}`, path);
  return largestFirst(demands);
}

export async function loadTraffic(path: string | undefined): Promise<Traffic> {
  return path ? readTraffic(nameOf(path), lineBatches(path, await openBytes(path))) : [];
}
