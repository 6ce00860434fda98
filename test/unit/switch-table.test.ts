import { describe, expect, it } from "vitest";
import { Diff } from "../../controller/engine/table/diff.js";
import { shedAround } from "../../controller/engine/table/shedding.js";
import { UNLIMITED } from "../../controller/fib/capacity.js";
import { DROP, NO_ENTRY } from "../../controller/fib/hops.js";
import { formatPrefix, parsePrefix } from "../../controller/ip/text.js";
import { OfflineDriver } from "../../controller/planning/offline.js";
import { range } from "../../controller/support/arrays.js";
import { finish } from "../../controller/support/work.js";
import { parseTopology } from "../../controller/topology/files.js";
import { eventOf, planOf, tableOf } from "../support/tables.js";

const LINE = parseTopology("line", "a b 1\nb c 1\n");

/** The table of the middle switch, and ways to edit it by hand. */
function middleOf(routes, settings = {}) {
  const plan = planOf(LINE, routes, { window: 0, ...settings }).aggregate();
  const { table } = plan.engine.switches[1];
  const nodeOf = (prefix) => plan.fib.trie.insert(parsePrefix(prefix));
  const [toA, toC] = [0, 2].map((sw) => plan.fib.hops.of(1, { kind: "via", switch: sw }));
  const diffOf = (...edits) => {
    const diff = new Diff();
    for (const [prefix, hop] of edits) diff.push(nodeOf(prefix), hop);
    return diff;
  };
  const take = (isAtomic) =>
    table.outbox.take(99, isAtomic).map(({ prefix, action }) => `${action ? "+" : "-"}${formatPrefix(prefix)}`);
  return { plan, table, nodeOf, diffOf, take, toA, toC };
}

it("a diff that fits before and after, but not at its peak, is not taken", () => {
  const outcomeWith = (ipv4) => {
    const { table, diffOf, toA, toC } = middleOf([
      ["10.0.0.0/8", "a"],
      ["10.0.0.0/10", "c"],
      ["10.128.0.0/10", "c"],
    ]);
    table.capacity = { ...UNLIMITED, ipv4 };
    const turnedRound = diffOf(
      ["10.0.0.0/8", toC],
      ["10.0.0.0/10", NO_ENTRY],
      ["10.64.0.0/10", toA],
      ["10.128.0.0/10", NO_ENTRY],
      ["10.192.0.0/10", toA],
    );
    return [table.entries, table.apply(turnedRound), table.entries, table.outbox.length];
  };
  expect(outcomeWith(4)).toEqual([3, false, 3, 0]);
  expect(outcomeWith(5)).toEqual([3, true, 3, 5]);
});

describe("a batch that the switch may reorder", () => {
  it("holds no add that counts on the room that a delete in it makes", () => {
    const batchesFor = (isAtomic) => {
      const { table, nodeOf, take, toC } = middleOf([["10.0.0.0/8", "a"]]);
      table.setEntry(nodeOf("10.0.0.0/8"), NO_ENTRY);
      table.setEntry(nodeOf("20.0.0.0/8"), toC);
      return [take(isAtomic), take(isAtomic)];
    };
    expect(batchesFor(false)).toEqual([["-10.0.0.0/8"], ["+20.0.0.0/8"]]);
    expect(batchesFor(true)).toEqual([["-10.0.0.0/8", "+20.0.0.0/8"], []]);
  });

  it("holds no two prefixes that overlap", () => {
    const { table, diffOf, take, toA, toC } = middleOf([]);
    table.apply(diffOf(["10.0.0.0/8", toA], ["10.1.0.0/16", toC], ["10.2.0.0/16", toC]));
    expect([take(false), take(false)]).toEqual([["+10.1.0.0/16", "+10.2.0.0/16"], ["+10.0.0.0/8"]]);
  });
});

it("a shed block keeps its drop entry when all around it is dropped too, and gains none inside", () => {
  const { plan, table, nodeOf } = middleOf([
    ["10.0.0.0/8", "a"],
    ["10.1.0.0/16", "c"],
  ]);
  shedAround(table, nodeOf("10.1.0.0/16"));
  plan.engine.upkeep.noteRefusedEntry(plan.engine.switches[1], Infinity);
  const driver = new OfflineDriver(plan.engine);
  for (const [change, around] of [
    [["10.0.0.0/8", undefined], {}],
    [["10.0.0.0/8", "a"], { "10.0.0.0/8": "via:a" }],
  ]) {
    plan.inputs.rib.apply(eventOf(change));
    finish(driver.run());
    expect(tableOf(plan, "b")).toEqual({ ...around, "10.1.0.0/16": "drop" });
  }
});

it("a node that is held, or whose delete is still unsent, is not freed and given to another prefix", () => {
  const doomed = range(40).map((index) => `10.${2 * index}.0.0/16`);
  const { plan, table, nodeOf, take } = middleOf(doomed.map((prefix) => [prefix, "a"]));
  const { upkeep, fib } = plan.engine;
  finish(upkeep.freeNodes());
  for (const prefix of doomed) {
    fib.setRoute(parsePrefix(prefix), undefined);
    for (const own of plan.engine.switches) own.table.isDraft = own.table !== table;
    for (const own of plan.engine.switches) own.table.setEntry(nodeOf(prefix), NO_ENTRY);
  }
  table.reopening.add(nodeOf("30.0.0.0/8"));
  const litter = range(200).map((index) => nodeOf(`20.${index}.0.0/16`));
  finish(upkeep.freeNodes());
  expect(litter.filter((node) => !fib.trie.isFree(node))).toEqual([]);
  for (const index of range(250)) nodeOf(`40.${index}.0.0/16`);
  expect(take(true)).toEqual(doomed.map((prefix) => `-${prefix}`));
  expect(table.shedBlocks().map((node) => formatPrefix(fib.trie.prefixOf(node)))).toEqual(["30.0.0.0/8"]);
});

it("a switch with over 255 next hops sends each route to its own", () => {
  const leaves = range(300).map((index) => `leaf${index}`);
  const star = parseTopology("star", leaves.map((leaf) => `hub ${leaf} 1\n`).join(""));
  const routes = leaves.map((leaf, index) => [`10.${index >> 7}.${2 * (index & 127)}.0/24`, leaf]);
  const plan = planOf(star, routes).aggregate();
  expect(tableOf(plan, "hub")).toEqual(Object.fromEntries(routes.map(([prefix, leaf]) => [prefix, `via:${leaf}`])));
  expect(plan.fib.tables.effectiveHop(plan.fib.trie.covering(parsePrefix("11.0.0.0/8")), 0)).toBe(DROP);
});
