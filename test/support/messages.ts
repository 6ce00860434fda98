import { parsePrefix } from "../../controller/ip/text.js";
import { LOW_TCP_PORT, TAGGED } from "../../switch-driver/openflow/match.js";

const output = (port) => ({ type: "output", port, maxLength: 0 });
const apply = (...actions) => ({ type: "apply", actions });
const bucket = (watchPort, ...actions) => ({ weight: 0, watchPort, watchGroup: 0xffffffff, actions });

export function addRoute(prefix, instructions = [apply(output(1))]) {
  const ipDst = parsePrefix(prefix);
  const match = { ethType: ipDst.family === 4 ? 0x800 : 0x86dd, ipDst };
  return {
    type: "flowMod",
    command: "add",
    cookieMask: 0n,
    flow: { table: 1, priority: 100 + ipDst.length, cookie: 0xfedcba9876543211n, match, instructions },
  };
}

function withFlow(parts) {
  const message = addRoute("10.0.0.0/8");
  return { ...message, flow: { ...message.flow, ...parts } };
}

const tunnel = [
  apply(
    { type: "pushMpls", ethType: 0x8847 },
    { type: "setField", field: { mplsLabel: 77 } },
    { type: "setMplsTtl", ttl: 255 },
  ),
  { type: "goto", table: 3 },
];

/** What a controller sends, each with what Open vSwitch should make of it. */
export const SENT = [
  [{ type: "hello", versions: [4] }, "version bitmap: 0x04"],
  [{ type: "echoRequest", data: Buffer.from("abc") }, "OFPT_ECHO_REQUEST (OF1.3) (xid=0x7): 3 bytes of payload"],
  [{ type: "featuresRequest" }, "OFPT_FEATURES_REQUEST"],
  [{ type: "barrierRequest" }, "OFPT_BARRIER_REQUEST"],
  [{ type: "setConfig", flags: 0, missSendLength: 0xffff }, "frags=normal miss_send_len=65535"],
  [{ type: "setAsync", masks: [7, 0, 7, 7, 0, 0] }, "PACKET_IN: no_match action invalid_ttl"],
  [
    { type: "roleRequest", role: "master", generation: 2n ** 63n + 1n },
    "role=primary generation_id=9223372036854775809",
  ],
  [
    addRoute("192.0.2.0/24", [apply({ type: "decTtl" }, { type: "group", id: 5 })]),
    "ADD table:1 priority=124,ip,nw_dst=192.0.2.0/24 cookie:0xfedcba9876543211 reset_counts actions=dec_ttl,group:5",
  ],
  [
    addRoute("2001:db8:0:0:8000::/65", tunnel),
    "ipv6,ipv6_dst=2001:db8:0:0:8000::/65 cookie:0xfedcba9876543211 reset_counts actions=push_mpls:0x8847,set_field:77->mpls_label,set_mpls_ttl(255),goto_table:3",
  ],
  [
    { ...addRoute("192.0.2.7/32", []), command: "deleteStrict", cookieMask: 0xffffn << 48n },
    "DEL_STRICT table:1 priority=132,ip,nw_dst=192.0.2.7 cookie:0xfedcba9876543211/0xffff000000000000",
  ],
  [
    withFlow({ match: TAGGED, instructions: [] }),
    "priority=108,vlan_tci=0x1000/0x1000 cookie:0xfedcba9876543211 reset_counts actions=drop",
  ],
  [
    withFlow({
      match: {
        ethType: 0x800,
        vlanId: 0x1014,
        ipProto: 6,
        tcpSrc: 179,
        ipSrc: parsePrefix("192.0.2.2/32"),
        ...LOW_TCP_PORT,
      },
      instructions: [
        apply(
          { type: "popVlan" },
          { type: "pushVlan", ethType: 0x8100 },
          { type: "setField", field: { vlanId: 0x101e } },
        ),
      ],
    }),
    "tcp,dl_vlan=20,nw_src=192.0.2.2,tp_src=179,tp_dst=0x0/0x8000 cookie:0xfedcba9876543211 reset_counts actions=pop_vlan,push_vlan:0x8100,set_field:4126->vlan_vid",
  ],
  [
    withFlow({
      match: { ethType: 0x86dd, vlanId: 0, ipProto: 17, udpDst: 3784, ipSrc: parsePrefix("2001:db8::2/128") },
    }),
    "udp6,vlan_tci=0x0000/0x1fff,ipv6_src=2001:db8::2,tp_dst=3784 ",
  ],
  [
    withFlow({
      match: {
        ethType: 0x806,
        arpOperation: 1,
        arpSender: 0xc0000202,
        arpTarget: 0xc0000201,
        arpSenderMac: 0x0a0000000001,
      },
      instructions: [apply({ type: "setField", field: { arpTargetMac: 0x0a0000000002 } })],
    }),
    "arp,arp_spa=192.0.2.2,arp_tpa=192.0.2.1,arp_op=1,arp_sha=0a:00:00:00:00:01 cookie:0xfedcba9876543211 reset_counts actions=set_field:0a:00:00:00:00:02->arp_tha",
  ],
  [
    {
      type: "groupMod",
      command: "modify",
      group: {
        kind: "fastFailover",
        id: 9,
        buckets: [
          bucket(1, { type: "setField", field: { ethDst: 0x02000000000a } }, output(1)),
          bucket(2, output(0xfffffff8)),
        ],
      },
    },
    "MOD group_id=9,type=ff,bucket=watch_port:1,actions=set_field:02:00:00:00:00:0a->eth_dst,output:1,bucket=watch_port:2,actions=IN_PORT",
  ],
  [
    { type: "packetOut", inPort: 0xfffffffd, actions: [output(3)], data: Buffer.alloc(60) },
    "in_port=CONTROLLER actions=output:3 data_len=60",
  ],
  [{ type: "multipartRequest", more: false, part: { kind: "ports" } }, "OFPST_PORT_DESC request"],
  [{ type: "multipartRequest", more: false, part: { kind: "tableFeatures" } }, "OFPST_TABLE_FEATURES request"],
  [
    {
      type: "multipartRequest",
      more: false,
      part: {
        kind: "flows",
        table: 2,
        outPort: 0xffffffff,
        outGroup: 0xffffffff,
        cookie: 0n,
        cookieMask: 0n,
        match: { inPort: 4 },
      },
    },
    "OFPST_FLOW request (OF1.3) (xid=0x7): table=2 in_port=4",
  ],
  [
    { type: "bundleControl", bundle: 1, verb: "commit", flags: 3 },
    "bundle_id=0x1 type=COMMIT_REQUEST flags=atomic ordered",
  ],
  [
    { type: "bundleAdd", bundle: 1, flags: 3, message: addRoute("10.0.0.0/8") },
    "flags=atomic ordered\nOFPT_FLOW_MOD (OF1.3) (xid=0x7): ADD table:1 priority=108,ip,nw_dst=10.0.0.0/8",
  ],
];
