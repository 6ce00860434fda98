"""Prints the milliseconds that os-ken takes to encode a flow-mod for each prefix of a file, and the last one."""

import ipaddress
import sys
import time

from os_ken.ofproto import ofproto_protocol, ofproto_v1_3, ofproto_v1_3_parser as parser

datapath = ofproto_protocol.ProtocolDesc(ofproto_v1_3.OFP_VERSION)
networks = [ipaddress.ip_network(line.strip()) for line in open(sys.argv[1])]
routes = [(str(network.network_address), str(network.netmask), network.prefixlen) for network in networks]
instructions = [parser.OFPInstructionActions(ofproto_v1_3.OFPIT_APPLY_ACTIONS, [parser.OFPActionOutput(1, 0)])]

started = time.perf_counter()
for address, mask, length in routes:
    message = parser.OFPFlowMod(
        datapath, cookie=7, table_id=1, priority=100 + length, instructions=instructions,
        match=parser.OFPMatch(eth_type=0x800, ipv4_dst=(address, mask)),
        out_port=ofproto_v1_3.OFPP_ANY, out_group=ofproto_v1_3.OFPG_ANY, flags=ofproto_v1_3.OFPFF_RESET_COUNTS)
    message.serialize()
print(1000 * (time.perf_counter() - started), message.buf.hex())
