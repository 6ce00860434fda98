/** What was done to a FIB's routes and marks, in a form that another FIB can repeat. Node and set numbers are not shared. */
import { makePrefix, type Prefix } from "../ip/prefix.js";
import { IntList } from "../support/arrays.js";
import { forEachOf, type Work } from "../support/work.js";
import { MOST_EXITS } from "../topology/topology.js";
import { DISCARD, NO_EDGE } from "./classes.js";
import type { Fib } from "./fib.js";
import { isSet } from "./targets.js";
import { type NodeId, ROUTE_ROOTS, type Trie } from "./trie.js";

export const MARK = { route: 0, zone: 1, popular: 2, busiest: 3, edge: 4, tunnels: 5, fallback: 6 } as const;
export type Mark = (typeof MARK)[keyof typeof MARK];

/** A number, the exits of a set, the points of a zone or a fallback. Without a value, the mark is taken off. */
export type MarkValue = number | readonly number[] | undefined;

export interface JournalPage {
  /** For each line: its mark, family and length in one number, then its value, then one word of IPv4 or four of IPv6. */
  readonly numbers: Int32Array;
  readonly lists: readonly (readonly number[])[];
}

const NO_VALUE = DISCARD - 1;
const NOWHERE = makePrefix(4, 0, 0);

export class Journal {
  lines = 0;
  private numbers = new IntList();
  private lists = new Map<readonly number[], number>();

  write(mark: Mark, value: MarkValue, { family, length, w0, w1, w2, w3 }: Prefix = NOWHERE): void {
    const { numbers, lists } = this;
    if (typeof value === "object" && !lists.has(value)) lists.set(value, MOST_EXITS + lists.size);
    this.lines++;
    numbers.push((mark << 16) | (family << 8) | length);
    numbers.push((typeof value === "object" ? lists.get(value) : value) ?? NO_VALUE);
    numbers.push(w0);
    if (family === 6) for (const word of [w1, w2, w3]) numbers.push(word);
  }

  tearOff(): JournalPage {
    const page = { numbers: this.numbers.view(), lists: [...this.lists.keys()] };
    [this.lines, this.numbers, this.lists] = [0, new IntList(), new Map()];
    return page;
  }
}

/** A target or an edge as a value. */
export function valueOfTarget({ targets }: Fib, target: number | undefined): MarkValue {
  return target !== undefined && isSet(target) ? targets.exitsOf(target) : target;
}

function* linesOf({ numbers, lists }: JournalPage): Generator<{ mark: number; value: MarkValue; prefix: Prefix }> {
  for (let at = 0; at < numbers.length; ) {
    const [head, stored] = [numbers[at], numbers[at + 1]];
    const isIpv6 = ((head >> 8) & 0xff) === 6;
    const prefix = isIpv6
      ? makePrefix(6, head & 0xff, numbers[at + 2], numbers[at + 3], numbers[at + 4], numbers[at + 5])
      : makePrefix(4, head & 0xff, numbers[at + 2]);
    const value = stored === NO_VALUE ? undefined : stored >= MOST_EXITS ? lists[stored - MOST_EXITS] : stored;
    yield { mark: head >> 16, value, prefix };
    at += isIpv6 ? 6 : 3;
  }
}

function setMark(fib: Fib, mark: number, value: MarkValue, prefix: Prefix): void {
  const [list, number] = typeof value === "object" ? [value, undefined] : [undefined, value];
  const target = list && (mark === MARK.route || mark === MARK.edge) ? fib.targets.of(list) : number;
  if (mark === MARK.route) fib.setRoute(prefix, target);
  else if (mark === MARK.zone) fib.setZone(prefix, list && fib.classes.zone(list));
  else if (mark === MARK.fallback) fib.setFallback(fib.trie.insert(prefix), list && fib.fallbacks.fromNumbers(list));
  else if (mark === MARK.popular) fib.setPopular(prefix, value !== undefined);
  else if (mark === MARK.busiest) fib.setBusiest(prefix, value !== undefined);
  else if (mark === MARK.edge) fib.setEdge(fib.trie.insert(prefix), target ?? NO_EDGE);
  else if (target !== undefined) fib.addTunnels(target);
}

/** Each line has the version after that of the line before. */
export function repeatPage(fib: Fib, page: JournalPage): Work {
  let { version } = fib;
  return forEachOf(linesOf(page), ({ mark, value, prefix }) => {
    // A line that changes nothing here must count all the same.
    fib.version = version++;
    setMark(fib, mark, value, prefix);
  });
}

/** Calls `visit` for each mark that a node has. */
function visitMarks(fib: Fib, node: NodeId, visit: (mark: Mark, value: MarkValue) => void): void {
  const { zones, popular, busiest } = fib;
  if (zones.size > 0 && zones.has(node)) visit(MARK.zone, zones.get(node)?.points);
  if (busiest.size > 0 && busiest.has(node)) visit(MARK.busiest, 1);
  if (popular.size > 0 && popular.has(node)) visit(MARK.popular, 1);
  if (fib.targetAt(node) !== undefined) visit(MARK.route, valueOfTarget(fib, fib.targetAt(node)));
  if (fib.edgeAt(node) !== NO_EDGE) visit(MARK.edge, valueOfTarget(fib, fib.edgeAt(node)));
  if (fib.fallbackAt(node)) visit(MARK.fallback, fib.fallbackAt(node)?.numbers);
}

function* forEachNode(trie: Trie, step: (node: NodeId) => void): Work {
  for (const root of ROUTE_ROOTS) yield* forEachOf(yield* trie.preorder(root), step);
}

/** The page that gives an empty FIB all that this one has. */
export function* wholePage(fib: Fib): Work<JournalPage> {
  const journal = new Journal();
  for (const exit of fib.tunnelled) journal.write(MARK.tunnels, exit);
  yield* forEachNode(fib.trie, (node) =>
    visitMarks(fib, node, (mark, value) => journal.write(mark, value, fib.trie.prefixOf(node))),
  );
  return journal.tearOff();
}

/** Leaves a FIB with what a whole page has, and no more. Only what differs shows in its changes. */
export function* takeWholePage(fib: Fib, page: JournalPage): Work {
  const { trie } = fib;
  const kept = new Uint8Array(trie.end);
  const tunnelled = new Set<MarkValue>();
  const hadMarks = fib.routes > 0 || fib.hasMarks;
  yield* forEachOf(linesOf(page), ({ mark, value, prefix }) => {
    setMark(fib, mark, value, prefix);
    if (mark === MARK.tunnels) tunnelled.add(value);
    else if (hadMarks) kept[trie.insert(prefix)] |= 1 << mark;
  });
  if (hadMarks)
    yield* forEachNode(trie, (node) =>
      visitMarks(fib, node, (mark) => {
        if (node < kept.length && !(kept[node] & (1 << mark))) setMark(fib, mark, undefined, trie.prefixOf(node));
      }),
    );
  for (const exit of fib.tunnelled) if (!tunnelled.has(exit)) fib.forgetTunnels(exit);
}
