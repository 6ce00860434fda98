import { readFileSync } from "node:fs";
import { memo } from "../../support/arrays.js";

const MOST_INTERFACES = 4096;

export function isInterfaceIndex(text: string): boolean {
  return /^\d+$/.test(text);
}

/** Unlike /sys, this shows the network namespace that the process is in. */
function indexOf(name: string): number | undefined {
  if (isInterfaceIndex(name)) return Number(name);
  try {
    return Number(/^ifIndex\s+(\d+)/.exec(readFileSync(`/proc/self/net/dev_snmp6/${name}`, "utf8"))?.[1]);
  } catch {
    return undefined;
  }
}

/** The exits that zebra's interfaces lead to. FPM has only their indexes, so names are looked up on this machine. */
export class Interfaces {
  readonly isEmpty: boolean;
  private readonly exits = new Map<number, string | undefined>();

  constructor(private readonly mapping: Readonly<Record<string, string>>) {
    this.isEmpty = Object.keys(mapping).length === 0;
  }

  /** Each index is looked up when it is first met, since its interface may be new. */
  exitOf(index: number): string | undefined {
    if (this.exits.has(index) || this.exits.size >= MOST_INTERFACES) return this.exits.get(index);
    return memo(this.exits, index, () => Object.entries(this.mapping).find(([name]) => indexOf(name) === index)?.[1]);
  }
}
