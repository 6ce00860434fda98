import { readdirSync, readFileSync } from "node:fs";
import fc from "fast-check";
import { expect, it } from "vitest";
import { range } from "../../controller/support/arrays.js";
import { tableFeaturesOf } from "../../switch-driver/emulator/profiles.js";
import { describeError } from "../../switch-driver/openflow/errors.js";
import { Framer } from "../../switch-driver/openflow/framing.js";
import { decode, encode } from "../../switch-driver/openflow/messages.js";
import { readSupport } from "../../switch-driver/openflow/table-features.js";
import { data, describeWith, scratch } from "../support/machine.js";
import { SENT } from "../support/messages.js";
import { output } from "../support/processes.js";

const { write } = scratch();

it("finds the messages of a stream that is split anywhere", () => {
  const stream = Buffer.concat(SENT.map(([message]) => encode(message)));
  fc.assert(
    fc.property(fc.array(fc.integer({ min: 1, max: 90 }), { minLength: 1 }), (sizes) => {
      const framer = new Framer();
      const found = [];
      for (let at = 0, turn = 0; at < stream.length; at += sizes[turn++ % sizes.length]) {
        framer.push(stream.subarray(at, at + sizes[turn % sizes.length]));
        for (let bytes = framer.next(); bytes; bytes = framer.next()) found.push(decode(bytes).message);
      }
      expect(found).toEqual(SENT.map(([message]) => message));
    }),
    { seed: 1 },
  );
});

describeWith(["ovs-ofctl"], "ovs-ofctl ofp-parse", () => {
  it.each(SENT)("reads message %# as it was meant", async (message, meaning) => {
    const text = await output("ovs-ofctl", ["ofp-parse", write(encode(message, 7))]);
    expect(text).toContain(meaning);
    expect(text).not.toContain("***");
  });

  it("names every error as we do", async () => {
    const errors = range(14).flatMap((errorType) =>
      range(16).map((code) => ({ type: "error", errorType, code, data: Buffer.alloc(0) })),
    );
    const named = errors.filter((error) => /: |FULL/.test(describeError(error)));
    const text = await output("ovs-ofctl", ["ofp-parse", write(Buffer.concat(named.map((error) => encode(error))))]);
    // Open vSwitch has its own words for these.
    const theirs = [...text.matchAll(/^OFPT_ERROR.*: OFP[A-Z]+_(\w+)/gm)].map(([, name]) =>
      name
        .replace("STAT", "MULTIPART")
        .replace("VENDOR_TYPE", "EXP_TYPE")
        .replace("VENDOR", "EXPERIMENTER")
        .replace("SUBTYPE", "EXP_TYPE")
        .replace("SECONDARY", "SLAVE"),
    );
    expect(named.length).toBeGreaterThan(70);
    expect(named.map((error) => describeError(error).split(" ").at(-1))).toEqual(theirs);
  });

  it("reads an emulated switch's table features as they were meant", async () => {
    const part = tableFeaturesOf({ tables: [0, 10, 20], lacks: ["mpls", "ttl"], sizes: { 0: 16 } });
    const text = await output("ovs-ofctl", ["ofp-parse", write(encode({ type: "multipartReply", part, more: false }))]);
    expect(text).toMatch(
      /max_entries=16\n.*next tables: 10,20\n.*actions: output group set_field strip_vlan push_vlan\n/s,
    );
    expect(text).not.toContain("mpls_label");
  });
});

describeWith(["shared"], "the sample messages", () => {
  const sample = (name) => decode(readFileSync(data(`openflow13/4-${name}.packet`))).message;

  it("all decode, and none as an unknown type", () => {
    const files = readdirSync(data("openflow13")).filter((name) => name.endsWith(".packet"));
    expect(files.length).toBeGreaterThan(40);
    for (const name of files) expect(sample(name.slice(2, -7)).type, name).not.toBe("unknown");
  });

  it.each(
    Object.entries({
      "0-ofp_desc_reply": { part: { maker: "mfr", hardware: "hw", software: "sw", serial: "serial", datapath: "dp" } },
      "4-ofp_packet_in": {
        buffer: 2,
        cookie: 283686884868096n,
        match: { inPort: 6, ethType: 2054, ethSrc: 0xf20ba47df8ea },
        data: { length: 42 },
      },
      "6-ofp_features_reply": { dpid: 9210263729383n, auxiliaryId: 99, tables: 255, capabilities: 79 },
      "15-ofp_error_msg": { errorType: 2, code: 11, data: Buffer.from("fugafuga") },
      "20-ofp_role_reply": { role: "slave", generation: 17294086455919964160n },
      "34-ofp_group_desc_reply": {
        part: { items: [{ id: 1, kind: "all", buckets: [{ weight: 1, watchPort: 1, actions: [{ port: 2 }] }] }] },
      },
      "39-ofp_port_status": { reason: "add", port: { number: 7, name: "私のポート", state: 4, speed: 5000 } },
      "40-ofp_flow_removed": {
        priority: 65535,
        packets: 1n,
        bytes: 86n,
        idleTimeout: 3,
        match: { ethDst: 0xf20ba47df8ea },
      },
      "54-ofp_port_desc_reply": { part: { items: [{ number: 7 }, { number: 6, mac: 0xf20ba47df8ea }] } },
    }),
  )("%s has the fields of its description", (name, fields) => expect(sample(name)).toMatchObject(fields));

  it("a table's features are those of its description", () => {
    const [{ body }] = Object.values(
      JSON.parse(readFileSync(data("openflow13/4-56-ofp_table_features_reply.packet.json"), "utf8")),
    );
    const inner = (wrapped) => Object.values(wrapped)[0];
    for (const [index, { properties }] of sample("56-ofp_table_features_reply").part.items.entries()) {
      const of = (type) =>
        inner(body[index])
          .properties.map(inner)
          .find((own) => own.type === type);
      const support = readSupport(properties);
      expect(support).toMatchObject({
        instructions: of(0).instruction_ids.map((id) => inner(id).type),
        nextTables: of(2).table_ids,
        actions: of(6).action_ids.map((id) => inner(id).type),
      });
      expect(support.matches.includes(12)).toBe(of(8).oxm_ids.some((id) => inner(id).type === "ipv4_dst"));
    }
  });

  it.each([
    ["12-ofp_flow_stats_reply", "priority", "priority"],
    ["56-ofp_table_features_reply", "maxEntries", "max_entries"],
    ["28-ofp_table_stats_reply", "entries", "active_count"],
    ["30-ofp_port_stats_reply", "port", "port_no"],
  ])("%s has every item of its description", (name, ours, theirs) => {
    const [{ body }] = Object.values(JSON.parse(readFileSync(data(`openflow13/4-${name}.packet.json`), "utf8")));
    expect(sample(name).part.items.map((item) => item[ours])).toEqual(
      body.map((item) => Object.values(item)[0][theirs]),
    );
  });
});
