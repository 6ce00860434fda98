import { memo } from "../../support/arrays.js";

export type Entries = readonly (readonly [name: string, value: string])[];

const ABSENT = /^(nan|n\/?a|null|-)?$/i;
export const NUMBER = /^[+-]?(\d+([.,]\d*)?|\.\d+)(e[+-]?\d+)?$/i;

/** One column or attribute, across all nodes or all edges. What is never marked as used can be reported. */
export class Attribute<Role> {
  isUsed = false;
  readonly values = new Map<number, string>();
  /** The value of the items that give none. */
  fallback?: string;

  constructor(
    readonly name: string,
    readonly role: Role,
  ) {}

  text(item: number): string | undefined {
    return this.values.get(item) ?? this.fallback;
  }

  /** The value, unless it is one of the ways in which programs write that there is no number. */
  figure(item: number): string | undefined {
    const text = this.text(item)?.trim();
    return text === undefined || ABSENT.test(text) ? undefined : text;
  }

  some(test: (text: string) => boolean): boolean {
    return [...this.values.values(), this.fallback ?? ""].some((text) => test(text.trim()));
  }
}

/** Gathers the items' attributes by name, whatever its case. Those that are blank everywhere are dropped. */
export function gather<Role>(
  items: readonly { readonly attributes: Entries }[],
  roleOf: (name: string) => Role,
  defaults: Entries = [],
): Attribute<Role>[] {
  const found = new Map<string, Attribute<Role>>();
  const named = (name: string) => memo(found, name.toLowerCase(), () => new Attribute(name, roleOf(name)));
  items.forEach(({ attributes }, item) => {
    for (const [name, value] of attributes) {
      const earlier = named(name).values.get(item) ?? value;
      named(earlier === value ? name : `${name} (repeated)`).values.set(item, value);
    }
  });
  if (items.length > 0) for (const [name, value] of defaults) named(name).fallback = value;
  return [...found.values()].filter((attribute) => attribute.some((text) => text !== ""));
}
