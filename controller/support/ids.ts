/**
 * A number that stands for one kind of thing. A plain number passes for any kind, as those read from typed arrays must,
 * but the compiler refuses one kind where another is meant.
 */
export type Id<Kind extends string> = number & { readonly kind?: Kind };
