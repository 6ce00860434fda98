/** Each fast path against the general one that it stands in for. */
import fc from "fast-check";
import protobuf from "protobufjs";
import { expect, it } from "vitest";
import { parseJson, parseProtobuf } from "../../controller/api/long-bodies.js";
import { CheapestEdit, FEWEST_FLOW_MODS } from "../../controller/engine/repair/cheapest-edit.js";
import { Damage } from "../../controller/engine/repair/damage.js";
import { wrongTerritories } from "../../controller/engine/repair/territories.js";
import { wholeEdit } from "../../controller/engine/repair/whole-edit.js";
import { ROUTE_ROOTS, rootOf } from "../../controller/fib/trie.js";
import { addressBits, makePrefix } from "../../controller/ip/prefix.js";
import { FlowEncoder } from "../../controller/network/forwarding/flow-encoder.js";
import { Pipeline } from "../../controller/network/pipeline/pipeline.js";
import { plannedSurroundings } from "../../controller/network/pipeline/wiring.js";
import { SyntheticTable } from "../../controller/routes/synthetic.js";
import { range, sum } from "../../controller/support/arrays.js";
import { Random } from "../../controller/support/random.js";
import { finish } from "../../controller/support/work.js";
import { Bundle } from "../../switch-driver/emulator/bundle.js";
import { Datapath } from "../../switch-driver/emulator/datapath.js";
import { PrefixMap } from "../../switch-driver/emulator/prefix-map.js";
import { decode, encode } from "../../switch-driver/openflow/messages.js";
import { viewOf } from "../../switch-driver/openflow/stencil.js";
import { eventOf, planOf, routeLists, topologies } from "../support/tables.js";

const anyPrefix = (random) => {
  const family = random.pick([4, 6]);
  const length = random.pick([0, 1, 24, 24, 24, 24, 31, 32, addressBits(family), random.below(addressBits(family))]);
  return makePrefix(family, length, ...range(4).map(() => random.word()));
};
const inBundle = (message) => ({ type: "bundleAdd", bundle: 1, flags: 3, message });

function encoderAndEdits(pipeline, count) {
  const { fib, design } = planOf("ring:switches=4", [], { pipeline });
  const encoder = new FlowEncoder(new Pipeline(fib.topology, design), 0, plannedSurroundings(fib.topology));
  const actions = [undefined, { kind: "drop" }, { kind: "via", switch: 1 }, { kind: "via", switch: 3 }];
  const random = new Random(1);
  const edits = range(count)
    .map(() => anyPrefix(random))
    .map((prefix) => ({ root: rootOf(prefix.family), prefix, action: random.pick(actions) }));
  return { encoder, edits };
}

it.each(["full", "flat"])("packed edits are the bytes of their flow-mods, in the %s pipeline", (pipeline) => {
  const { encoder, edits } = encoderAndEdits(pipeline, 600);
  // The second batch is written into the memory of the first.
  for (const isBundled of [true, false]) {
    const messages = edits.map((edit) => encoder.flowMod(edit));
    const expected = messages.map((message, index) => encode(isBundled ? inBundle(message) : message, 7 + index));
    const packed = encoder.pack(edits, isBundled);
    expect(packed.numbered(7).toString("hex")).toBe(Buffer.concat(expected).toString("hex"));
    expect(packed.unpack(20)).toEqual(messages.slice(0, 20).map((message) => decode(encode(message)).message));
    const [head, tail] = packed.split(50);
    expect(Buffer.concat([head.numbered(7), tail.numbered(57)]).equals(Buffer.concat(expected))).toBe(true);
    packed.release();
  }
});

it("a bundle takes by precedent only what decodes to the same, whichever byte differs", () => {
  const { encoder, edits } = encoderAndEdits("full", 120);
  const outcome = (messages, isQuick) => {
    const [bundle, datapath] = [new Bundle(), new Datapath()];
    let alike = 0;
    for (const bytes of messages) {
      if (isQuick && bundle.addIfAlike(viewOf(bytes), 0, bytes.length)) alike++;
      else {
        try {
          const { xid, message } = decode(bytes);
          if (message.message?.type === "flowMod") bundle.add(xid, message.message, bytes);
        } catch {}
      }
    }
    const failure = bundle.commit(datapath);
    const flows = [...datapath.flows()].map((flow) =>
      encode({ type: "flowMod", command: "add", flow }).toString("hex"),
    );
    return { alike, result: JSON.stringify([bundle.length, failure, flows.sort()]) };
  };
  const messages = edits.map((edit, xid) => encode(inBundle(encoder.flowMod(edit)), xid));
  expect(outcome(messages, true).alike).toBeGreaterThan(30);
  expect(outcome(messages, true).result).toBe(outcome(messages, false).result);
  for (const family of [4, 6]) {
    const isSample = ({ prefix, action }) => prefix.family === family && prefix.length === 24 && action?.kind === "via";
    const sample = messages[edits.findIndex(isSample)];
    for (const at of sample.keys()) {
      const pair = [sample, Buffer.from(sample.with(at, sample[at] ^ 0x41))];
      expect(outcome(pair, true).result, `byte ${at}`).toBe(outcome(pair, false).result);
    }
  }
});

it.each([0, 9, 32, 48, 128])("a map of prefixes of length %i keeps what a Map keeps", (length) => {
  const random = new Random(length);
  const keys = range(300).map(() => makePrefix(6, length, ...range(4).map(() => random.word())));
  const nameOf = ({ w0, w1, w2, w3 }) => [w0, w1, w2, w3].join();
  const [map, model] = [new PrefixMap(length), new Map()];
  for (let step = 0; step < 3000; step++) {
    const [key, value] = [random.pick(keys), random.below(3)];
    map.set(key, value);
    if (value === 0) model.delete(nameOf(key));
    else model.set(nameOf(key), value);
  }
  expect(keys.map((key) => map.get(key))).toEqual(keys.map((key) => model.get(nameOf(key)) ?? 0));
  expect(new Map([...map.entries()].map(([key, value]) => [nameOf(key), value]))).toEqual(model);
});

/** A planned table whose routes have changed, with every change released to the first switch. */
function damaged(topology, routes, changes) {
  const { engine, fib, feed } = planOf(topology, routes).aggregate();
  const { rollout } = engine;
  for (const change of changes) feed.rib.apply(eventOf(change));
  finish(feed.load());
  for (const node of fib.changed.nodes.view()) rollout.enter(node);
  for (const lane of rollout.lanes.flat()) lane.confirmed.fill(lane.nodes.length);
  return { rollout, table: engine.switches[0].table };
}

function checkPass(regionNodes, ...inputs) {
  const [whole, narrow] = [false, true].map((isNarrow) => {
    const { rollout, table } = damaged(...inputs);
    const damage = isNarrow ? finish(Damage.of(rollout, table)) : undefined;
    const diffs = ROUTE_ROOTS.flatMap((root) =>
      finish(wholeEdit(new CheapestEdit(rollout), table, root, FEWEST_FLOW_MODS, damage, regionNodes)),
    );
    for (const diff of diffs) table.apply(diff);
    expect(finish(wrongTerritories(rollout, table))).toEqual([]);
    return sum(diffs.map(({ length }) => length)) + FEWEST_FLOW_MODS * table.entries;
  });
  expect(narrow).toBe(whole);
}

it("a pass over the damage alone is correct, and as cheap as one over the whole table", () => {
  fc.assert(fc.property(fc.constantFrom(5, 20, 8192), topologies, routeLists, routeLists, checkPass), { numRuns: 40 });
});

it("a change of an exit's health has just its routes chosen again", () => {
  const { routes } = new SyntheticTable(300, ["s1", "s2", "s3"], 1);
  const { feed, fib } = planOf(
    "ring:switches=3",
    routes.map(({ prefix, exit }) => [prefix, exit]),
  );
  const health = fib.topology.exits.map(({ name }) => (name === "s2" ? { fault: "is down" } : {}));
  const ofExit = routes.filter(({ exit }) => exit === "s2");
  expect(finish(feed.setExitHealth(health))).toBe(true);
  expect(feed.rib.changes).toBe(ofExit.length);
  expect(ofExit.every(({ prefix }) => feed.rib.isChanging(prefix))).toBe(true);
});

const outcomeOf = (parse) => {
  try {
    return JSON.stringify(parse());
  } catch {
    return "refused";
  }
};

it("JSON that is parsed in pieces is taken or refused as it would be whole", () => {
  const long = JSON.stringify(`${'é,]"[{\\'.repeat(100)}`.padEnd(66_000));
  const shapes = [
    "[@,@]",
    "[@,]",
    "[,@]",
    "[@,,@]",
    "[@, ,1]",
    "[@,[@,2],{}]",
    "[@,1}",
    "[@,1",
    "{@:[1,2]}",
    "[]",
    "@",
  ];
  const frames = ['{"a":#,"b":[0],"id":3}', '{"a":[5],"a":#}', "[#,[],1]", "#", '{"a":#}]', '{"a":# #}'];
  const texts = frames.flatMap((frame) => shapes.map((shape) => frame.replaceAll("#", shape).replaceAll("@", long)));
  const outcomes = texts.map((text) => outcomeOf(() => JSON.parse(text)));
  const differs = (text, index) =>
    outcomeOf(() => finish(parseJson(Buffer.from(text), JSON.parse))) !== outcomes[index];
  expect(texts.filter(differs).map((text) => text.replaceAll(long, "@"))).toEqual([]);
  expect(outcomes.filter((outcome) => outcome !== "refused").length).toBeGreaterThan(15);
});

it("so is protobuf", () => {
  const type = protobuf.loadSync("controller/api/nsfib.proto").lookupType("nsfib.v1.RouteBatch");
  const announce = range(1200).map((index) => ({ prefix: `${index}`.repeat(30), exit: "a", exits: ["b"] }));
  const parts = [{ id: 5, withdraw: ["x"] }, { announce }, { withdraw: ["y"] }].map((own) => type.encode(own).finish());
  const bytes = Buffer.concat(parts);
  for (const length of [0, 1, 70_000, bytes.length - 1, bytes.length]) {
    const body = bytes.subarray(0, length);
    const whole = outcomeOf(() => type.toObject(type.decode(body), { arrays: true }));
    expect(outcomeOf(() => finish(parseProtobuf(body, type)))).toBe(whole);
  }
});
