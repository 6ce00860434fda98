/**
 * Small listings in the layout of each program, for the readers' tests and as seeds for the fuzzer. `events` has
 * "prefix next-hop" for each route that the program itself would use, and `warns` a pattern for each warning.
 */

const json = (value) => JSON.stringify(value, undefined, 1);
const UNUSED = /the router itself does not use/;

export const TEXT_SAMPLES = {
  "ip route with policy, dead hops and nhid": {
    format: "ip route",
    text: `10.0.0.0/8 
	nexthop via 192.0.2.18 dev eth2 weight 1 dead linkdown 
	nexthop via 192.0.2.10 dev eth1 weight 1 
default via 192.0.2.10 dev eth1 table vpn 
default via inet6 fe80::7 dev eth0 proto bird metric 32 
10.1.0.0/16 tos 0x10 via 192.0.2.2 dev eth0 
10.2.0.0/16 nhid 7 proto bgp metric 20 
10.3.0.0/16  encap mpls  100/200 via 192.0.2.2 dev eth0 mtu lock 1400 novel
default from 2001:db8:ff::/48 via fe80::9 dev wan2 metric 50 pref medium
unreachable default dev lo proto kernel metric 4294967295 error -101 pref medium
`,
    events: "10.0.0.0/8 192.0.2.10; 0.0.0.0/0 fe80::7; 10.2.0.0/16 nhid:7; 10.3.0.0/16 192.0.2.2",
    warns: [/:1: .*dead/, /:6: .*tos \(2 times/, /:7: .*nhid/, /encapsulation/, /"novel"/, /:4: .*table "vpn"/],
  },
  "BusyBox, with IPv6's default first": {
    format: "ip route",
    text: "default dev wg0  metric 512 \nfe80::/64 dev br-lan  metric 256 \n",
    events: "::/0 wg0; fe80::/64 br-lan",
  },
  "BusyBox, both families": {
    format: "ip route",
    text: "default dev ppp0 scope link  metric 1024 \n10.0.0.0/8 dev lan \nfe80::/64 dev lan  metric 256 \ndefault dev wg0  metric 9 \n",
    events: "0.0.0.0/0 ppp0; 10.0.0.0/8 lan; fe80::/64 lan; ::/0 wg0",
  },
  "a shell session": {
    format: "ip route",
    text: "root@r1:~# ip route show table 7\ndefault via 192.0.2.9 dev a\nroot@r1:~# ip r\ndefault via 192.0.2.1 dev a\nroot@r1:~# \n",
    events: "0.0.0.0/0 192.0.2.1",
    warns: [/:2: .*table "7"/],
  },
  "IOS show ip route": {
    format: "show ip route",
    text: `r1#show ip route
Codes: L - local, C - connected, S - static, R - RIP, M - mobile, B - BGP
       ia - IS-IS inter area, * - candidate default, U - per-user static route

Gateway of last resort is 192.0.2.2 to network 0.0.0.0

O*E2  0.0.0.0/0 [110/1] via 192.0.2.2, 00:05:35, GigabitEthernet0/1
      10.0.0.0/24 is subnetted, 2 subnets
S        10.0.0.0 [1/0] via 192.0.2.2
                  [1/0] via 192.0.2.10
 --More-- \b\b\b\b\b\b\b\b\b        \b\b\b\b\b\b\b\b\bD EX     10.1.2.0 
           [170/2297856] via 192.0.2.10, 1w2d, GigabitEthernet0/2
S     172.16.0.0 is directly connected, Null0
      172.17.0.0/16 is variably subnetted, 2 subnets, 2 masks
D        172.17.0.0/20 is a summary, 00:01:02, Null0
i L2     172.17.1.0/25 [115/20] via 192.0.2.2, GigabitEthernet0/1
C     192.0.2.0 is directly connected, GigabitEthernet0/1
B     198.51.100.0/24 [20/0] via 192.0.2.2 (red), 00:00:04
r1#`,
    events: `0.0.0.0/0 192.0.2.2; 10.0.0.0/24 192.0.2.2; 10.0.0.0/24 192.0.2.10; 10.1.2.0/24 192.0.2.10;
      172.16.0.0/16 blackhole; 172.17.0.0/20 blackhole; 172.17.1.0/25 192.0.2.2; 192.0.2.0/24 GigabitEthernet0/1;
      198.51.100.0/24 192.0.2.2`,
  },
  "IOS show ipv6 route, of one VRF": {
    format: "show ip route",
    text: `IPv6 Routing Table - red - 3 entries
Codes: C - Connected, L - Local, S - Static, U - Per-user Static route
ND  ::/0 [2/0]
     via FE80::1, GigabitEthernet0/1
C   2001:DB8:1::/64 [0/0]
     via GigabitEthernet0/1, directly connected
OE2 FD00::/8 [110/20], tag 7
     via FE80::2, GigabitEthernet0/2
     via FE80::3, GigabitEthernet0/3
`,
    events: "::/0 fe80::1; 2001:db8:1::/64 GigabitEthernet0/1; fd00::/8 fe80::2; fd00::/8 fe80::3",
    warns: [/took VRF "red" for the main table/],
  },
  "IOS XR and ASA": {
    format: "show ip route",
    text: `Codes: C - connected, S - static, R - RIP, B - BGP, (>) - Diversion path
C    192.0.2.0/29 is directly connected, 1d00h, GigabitEthernet0/0/0/0
O    10.0.0.0/8 [110/3] via 192.0.2.10, 00:01:02, GigabitEthernet0/0/0/1 (!)
                [110/2] via 192.0.2.2, 00:01:02, GigabitEthernet0/0/0/0
B    11.0.0.0/8 [200/0] via 0.0.0.0, 00:01:02, Null0
C    2001:db8::/64 is directly connected,
      1d00h, GigabitEthernet0/0/0/0
S*       0.0.0.0 0.0.0.0 [1/0] via 192.0.2.2, outside
`,
    events: `192.0.2.0/29 GigabitEthernet0/0/0/0; 10.0.0.0/8 192.0.2.2; 11.0.0.0/8 blackhole;
      2001:db8::/64 GigabitEthernet0/0/0/0; 0.0.0.0/0 192.0.2.2`,
  },
  "Arista show ip route": {
    format: "show ip route",
    text: `VRF: mgmt
Gateway of last resort:
 S        0.0.0.0/0 [1/0] via 203.0.113.1, Management1

VRF: default
Source Codes:
       C - connected, S - static, K - kernel,
 B E      10.0.0.0/8 [200/0]
           via 192.0.2.2, Ethernet1
           via fe80::2, Ethernet2
 C        192.0.2.0/29
           directly connected, Ethernet1
 A B      198.51.100.0/24 is directly connected, Null0
`,
    events: "10.0.0.0/8 192.0.2.2; 10.0.0.0/8 fe80::2; 192.0.2.0/29 Ethernet1; 198.51.100.0/24 blackhole",
    warns: [/:3: .*VRF "mgmt"/],
  },
  "FRR 10 show ip route": {
    format: "show ip route",
    text: `IPv4 unicast VRF default:
O   10.0.0.0/8 [110/10] via 192.0.2.10, eth1, weight 1, 00:00:20
S>  10.0.0.0/8 [1/0] via 192.0.2.18, eth2 inactive, weight 1, 00:00:20
  *                  via 192.0.2.2, eth0 onlink, weight 1, 00:00:20
  b                  via 192.0.2.10, eth1, weight 1, 00:00:20
B>r 11.0.0.0/8 [20/0] via 192.0.2.2, eth0, weight 1, 00:00:20
B>q 12.0.0.0/8 [20/0] via fe80::1, swp1, weight 1, 00:00:20
S   13.0.0.0/8 [1/0] via 203.0.113.1 inactive, weight 1, 00:00:20
IPv4 unicast VRF red:
K>* 0.0.0.0/0 [255/8192] unreachable (ICMP unreachable), 00:00:20
`,
    events: "10.0.0.0/8 192.0.2.2; 12.0.0.0/8 fe80::1",
    warns: [UNUSED, /VRF "red"/],
  },
  "NX-OS show ip route": {
    format: "show ip route of NX-OS",
    text: `IP Route Table for VRF "default"
'*' denotes best ucast next-hop

10.0.0.0/8, ubest/mbest: 1/0
    *via 192.0.2.2%default, [20/0], 1w2d, bgp-64496, external, tag 64500
     via 192.0.2.10, Eth1/2, [110/41], 1w2d, ospf-1, intra
11.0.0.0/8, ubest/mbest: 1/0
    *via Null0, [1/0], 1w2d, static
192.0.2.0/29, ubest/mbest: 1/0, attached
    *via 192.0.2.1, Eth1/1, [0/0], 1w2d, direct
`,
    events: "10.0.0.0/8 192.0.2.2; 11.0.0.0/8 blackhole; 192.0.2.0/29 Eth1/1",
    warns: [UNUSED],
  },
  "IOS show ip bgp": {
    format: "show ip bgp",
    text: `BGP table version is 22, local router ID is 192.0.2.1
Status codes: s suppressed, d damped, h history, * valid, > best, i - internal,
              r RIB-failure, S Stale, m multipath, b backup-path
Origin codes: i - IGP, e - EGP, ? - incomplete

   Network          Next Hop            Metric LocPrf Weight Path
*> 0.0.0.0          192.0.2.2                              0 64500 i
*m 10.0.0.0         192.0.2.10               0             0 64500 i
*>                  192.0.2.2                0             0 64500 i
* i                 192.0.2.18               0    100      0 i
r>i172.16.0.0       192.0.2.18               0    100      0 ?
 h 198.51.100.0     192.0.2.2                              0 64500 i
*>i203.113.113.128/25
                    192.0.2.18               0    100      0 64500 64501 64502
                                                              {64503,64504} e
*>ifd00::/8         2001:DB8:AAAA:BBBB::1
                                             0    100      0 i
`,
    events: `0.0.0.0/0 192.0.2.2; 10.0.0.0/8 192.0.2.2; 10.0.0.0/8 192.0.2.10; 172.16.0.0/16 192.0.2.18;
      203.113.113.128/25 192.0.2.18; fd00::/8 2001:db8:aaaa:bbbb::1`,
    warns: [/:8: .*does not use \(2 times/],
  },
  "FRR show ip bgp with RPKI, names and an unnumbered peer": {
    format: "show ip bgp",
    text: `   Network          Next Hop            Metric LocPrf Weight Path
V*  10.0.0.0/8       192.0.2.10(r3)                         0 64502 i
V*>                  swp1                                   0 64500 i
N*>i11.0.0.0/8       192.0.2.2@4<             0    100      0 i
   12.0.0.0/8       192.0.2.2                              0 64500 i
*> 13.0.0.0/8       r2(192.0.2.2)                          0 64500 i

Displayed  4 routes and 5 total paths
`,
    events: "10.0.0.0/8 swp1; 11.0.0.0/8 192.0.2.2; 13.0.0.0/8 192.0.2.2",
    warns: [UNUSED],
  },
  "Arista show ip bgp": {
    format: "show ip bgp",
    text: `BGP routing table information for VRF default
Router identifier 192.0.2.1, local AS number 64496
Route status codes: s - suppressed, * - valid, > - active, E - ECMP head, e - ECMP
                    % - Pending BGP convergence

          Network                Next Hop              Metric  AIGP       LocPref Weight  Path
 *  ec    10.0.0.0/8             192.0.2.10            0       -          100     0       64500 i
 * >Ec    10.0.0.0/8             fe80::2%Et1           0       -          100     0       64500 i Or-ID: 192.0.2.7
 *        10.0.0.0/8             192.0.2.18            0       -          100     0       i
`,
    events: "10.0.0.0/8 fe80::2; 10.0.0.0/8 192.0.2.10",
    warns: [UNUSED],
  },
  "NX-OS show bgp": {
    format: "show ip bgp",
    text: `BGP routing table information for VRF default, address family IPv6 Unicast
Path type: i-internal, e-external, c-confed, l-local, a-aggregate, r-redist

   Network            Next Hop            Metric     LocPrf     Weight Path
x e2001:db8::/32      2001:db8:f::2                                  0 64502 i
*>e                   2001:db8:f::1                                  0 64501 i
`,
    events: "2001:db8::/32 2001:db8:f::1",
    warns: [UNUSED],
  },
  "BIRD 1": {
    format: "birdc show route",
    text: `BIRD 1.6.8 ready.
10.0.0.0/8         via 192.0.2.2 on eth0 [up1 2020-01-02] * (100) [AS64500i]
                   via 192.0.2.10 on eth1 [up2 2020-01-02 from 192.0.2.9] (100/0) [AS64501i]
	BGP.community: (64500,1) (64500,2)
		(64500,3)
11.0.0.0/8         multipath [ospf1 10:11:12] * E2 (150/10/10000) [192.0.2.7]
	via 192.0.2.2 on eth0 weight 1
	via 192.0.2.10 on eth1 weight 1
192.0.2.0/29       dev eth0 [direct1 10:11:12] * (240)
12.0.0.0/8         prohibited [static1 10:11:12] ! (200)
`,
    events:
      "10.0.0.0/8 192.0.2.2; 11.0.0.0/8 192.0.2.2; 11.0.0.0/8 192.0.2.10; 192.0.2.0/29 eth0; 12.0.0.0/8 blackhole",
    warns: [UNUSED],
  },
  "route, translated and without -n": {
    format: "netstat -r or route",
    text: `Ziel            Router          Genmask         Flags Metric Ref    Use Iface
default         _gateway        0.0.0.0         UG    100    0        0 eth0
link-local      *               255.255.0.0     U     1000   0        0 eth0
`,
    events: "0.0.0.0/0 _gateway; 169.254.0.0/16 eth0",
    warns: [/by its name/],
  },
  "netstat of macOS": {
    format: "netstat -r of BSD",
    text: `Routing tables

Internet:
Destination        Gateway            Flags           Netif Expire
default            192.0.2.2          UGScg             en0
default            link#17            UCSIg           utun3
10.1/17            127.0.0.1          UGSB              lo0
169.254            link#4             UCS               en0      !
192.0.2            link#4             UCS               en0      !
192.0.2.2          0:0:5e:0:53:1      UHLWIir           en0   1170

Internet6:
Destination        Gateway            Flags           Netif Expire
default            fe80::1%en0        UGcg              en0
fe80::%en0/64      link#4             UC                en0
`,
    events:
      "0.0.0.0/0 192.0.2.2; 10.1.0.0/17 blackhole; 169.254.0.0/16 en0; 192.0.2.0/24 en0; ::/0 fe80::1; fe80::/64 en0",
    warns: [/bound to its interface/, /neighbour cache/],
  },
  "route print of Windows": {
    format: "route print",
    text: `===========================================================================
Interface List
 12...00 00 5e 00 53 01 ......Ethernet Adapter
===========================================================================
IPv4 Route Table
Active Routes:
Network Destination        Netmask          Gateway       Interface  Metric
          0.0.0.0          0.0.0.0        192.0.2.2       192.0.2.1     25
        192.0.2.0    255.255.255.0         On-link        192.0.2.1    281
Persistent Routes:
  Network Address          Netmask  Gateway Address  Metric
         10.0.0.0        255.0.0.0      203.0.113.1       1
IPv6 Route Table
Active Routes:
 If Metric Network Destination      Gateway
 12    281 ::/0                     fe80::1
 12    281 2001:db8:aaaa:bbbb:cccc::/80
                                    On-link
`,
    events: "0.0.0.0/0 192.0.2.2; 192.0.2.0/24 192.0.2.1; ::/0 fe80::1; 2001:db8:aaaa:bbbb:cccc::/80 if12",
  },
  "route print in German": {
    format: "route print",
    text: `IPv4-Routentabelle
Aktive Routen:
     Netzwerkziel    Netzwerkmaske          Gateway    Schnittstelle Metrik
        192.0.2.0    255.255.255.0   Auf Verbindung        192.0.2.1    281
Ständige Routen:
  Keine
IPv6-Routentabelle
Aktive Routen:
 If Metrik Netzwerkziel             Gateway
  7    281 2001:db8::/64            Auf Verbindung
Ständige Routen:
  7    281 ::/0                     fe80::1
`,
    events: "192.0.2.0/24 192.0.2.1; 2001:db8::/64 if7",
  },
  "netstat of OpenBSD": {
    format: "netstat -r of BSD",
    text: `Destination        Gateway            Flags   Refs      Use   Mtu  Prio Iface
10.1/16            192.0.2.2          UG         0        3     -    48 vio0
10.1/16            192.0.2.10         UG         9       70  1400 L  32 vio1
10.1/16            192.0.2.18         UG         0        0     -    40 vio2
`,
    events: "10.1.0.0/16 192.0.2.2; 10.1.0.0/16 192.0.2.10; 10.1.0.0/16 192.0.2.18",
    best: { "10.1.0.0/16": "192.0.2.10" },
  },
  "Arista's tunnels": {
    format: "show ip route",
    text: ` B I      10.0.0.0/8 [200/0] via 203.0.113.1/32, LDP tunnel index 2, label 17
                                via 192.0.2.2, Ethernet1, label 18
                             via 203.0.113.2/32, LDP tunnel index 3, label 17
                                via 192.0.2.10, Ethernet2, label 19
 B I      11.0.0.0/8 [200/0]
           via 203.0.113.3/32, IS-IS SR tunnel index 4
              via TI-LFA tunnel index 1, label 20
                 via 192.0.2.2, Ethernet1, label 21
                 backup via 192.0.2.10, Ethernet2, label 22
           via 203.0.113.4/32, IS-IS SR tunnel index 5, backup
              via 192.0.2.10, Ethernet2, label 23
 I L2     12.0.0.0/8 [115/20]
           via TI-LFA tunnel index 1
              via 192.0.2.2, Ethernet1, label 21
`,
    events: "10.0.0.0/8 203.0.113.1; 10.0.0.0/8 203.0.113.2; 11.0.0.0/8 203.0.113.3; 12.0.0.0/8 192.0.2.2",
  },
  "Cisco's timestamps, repair paths and tunneled routes": {
    format: "show ip route",
    text: `Tue Mar  3 08:15:00.250 CET
O        10.0.0.0/8 [110/3] via 192.0.2.2, 00:01:00, Ethernet0/0
                    Repair Path: 192.0.2.10, via Ethernet0/1
                    [RPR][110/4] via 192.0.2.10, 00:01:00, Ethernet0/1
S        0.0.0.0 0.0.0.0 [255/0] via 192.0.2.18, inside tunneled
`,
    events: "10.0.0.0/8 192.0.2.2",
    warns: [/:5: left out a tunneled route/],
  },
  "a part of IOS's table": {
    format: "show ip route",
    text: `r1#show ip route ospf | begin Gateway
      10.0.0.0/24 is subnetted, 3 subnets
O        10.0.0.0 [110/2] via 192.0.2.2, 00:01:00, Ethernet0/0
r1#show ip route | include 172
      172.16.0.0/24 is subnetted, 3 subnets
S        172.16.0.0 [1/0] via 192.0.2.2
`,
    events: "10.0.0.0/24 192.0.2.2; 172.16.0.0/24 192.0.2.2",
    warns: [/:2: fewer routes follow/, /:4: routes may be missing.*include 172/],
  },
  "bgpdump -m -p, with trailing bits": {
    format: "bgpdump -m",
    text: "BGP4MP|0|17|A|192.0.2.2|64500|10.0.0.131/25|64500|IGP|192.0.2.2|0|0||NAG||\nBGP4MP_AP|1|18|W|192.0.2.2|64500|11.0.0.0/8|3\n",
    events: "10.0.0.128/25 192.0.2.2; 11.0.0.0/8 withdrawn",
  },
  "bgpdump -m of an old MRT type": {
    format: "bgpdump -m",
    text: "BGP|17|A|192.0.2.2|64500|10.0.0.0/8|64500|IGP|192.0.2.2|0|0|NAG||\n",
    events: "10.0.0.0/8 192.0.2.2",
  },
  "bgpreader 2": {
    format: "bgpreader",
    text: `R|B|17.000000|ris|rrc99|||V|17
R|R|17.000000|ris|rrc99|||64500|192.0.2.2|10.0.0.0/8|192.0.2.3|64500 64501|64501|64500:1||
U|W|18.500000|ris|rrc99|||64500|192.0.2.2|2001:db8::/32||||||
U|S|19.000000|ris|rrc99|||64500|192.0.2.2||||||ESTABLISHED|IDLE
`,
    events: "10.0.0.0/8 192.0.2.3; 2001:db8::/32 withdrawn",
    best: {},
  },
  "bgpreader 1": {
    format: "bgpreader",
    text: "U|A|17|routeviews|sg|64500|192.0.2.2|10.0.0.0/8|192.0.2.3|64500 64501|64501|||\n",
    events: "10.0.0.0/8 192.0.2.3",
  },
  PyBGPStream: {
    format: "bgpreader",
    text: "update|A|17.5|ris|rrc99|None|None|64500|192.0.2.2|10.0.0.0/8|192.0.2.3|64500||None|None\n",
    events: "10.0.0.0/8 192.0.2.3",
  },
  "bgpkit-parser": {
    format: "bgpkit-parser",
    text: `W|16|192.0.2.2|64500|11.0.0.0/8|||||||false||
A|17|192.0.2.2|64500|10.0.0.0/8|64500 64501|IGP|192.0.2.3|0|0||false||
A|18|192.0.2.10|64502|10.0.0.0/8|64502|IGP|192.0.2.11|||64502:1|false||
`,
    events: "11.0.0.0/8 withdrawn; 10.0.0.0/8 192.0.2.3; 10.0.0.0/8 192.0.2.11",
    best: { "10.0.0.0/8": "192.0.2.11" },
  },
  "bgpkit-parser --psv": {
    format: "bgpkit-parser",
    text: `type|timestamp|peer_ip|peer_asn|prefix|as_path|origin_asns|origin|next_hop|local_pref|med|communities|atomic|aggr_asn|aggr_ip|only_to_customer
A|17|192.0.2.2|64500|10.0.0.0/8|64500 64501|64501|IGP|192.0.2.3|0|0||false|||
`,
    events: "10.0.0.0/8 192.0.2.3",
  },
  "a spreadsheet": {
    format: "a table with a header",
    text: `Switch;Network;Bits;Next Hop;Interface;Type;VRF;Owner
denver;10.0.0.0;8;192.0.2.2;eth0;static;default;ops
denver;11.0.0.0;16;;Null0;static;;
denver;12.0.0.0;24;0.0.0.0;eth1;connected;default;
denver;13.0.0.0;8;192.0.2.2;eth0;inactive;default;
denver;14.0.0.0;8;192.0.2.2;eth0;static;red;
`,
    events: "10.0.0.0/8 192.0.2.2; 11.0.0.0/16 blackhole; 12.0.0.0/24 eth1",
    warns: [/:1: took "Bits"/, /"Switch" is not used/, /:2: .*"Owner" is not used/, /:5: .*not in use/, /VRF "red"/],
  },
  "ranges and discards": {
    format: "a plain list",
    text: "192.0.2.0 - 192.0.2.127 new york\n2001:db8::-2001:db8::ffff reject\n10.0.0.0 0.255.255.255 Null0\n11.0.0.0 0.0.1.255 a\n",
    events: "192.0.2.0/25 new york; 2001:db8::/112 blackhole; 10.0.0.0/8 blackhole; 11.0.0.0/23 a",
  },
};

export const JSON_SAMPLES = {
  "ip -json route": {
    format: "ip -json route",
    text: `[{"dst":"default","via":{"family":"inet6","host":"fe80::8"},"dev":"a","flags":[]},
{"dst":"10.0.0.0/8","flags":[],"nexthops":[{"gateway":"192.0.2.18","dev":"c","flags":["dead"]},{"gateway":"192.0.2.2","dev":"a","flags":[]}]},
{"dst":"11.0.0.0/8","encap":"mpls","dst":"100/200","gateway":"192.0.2.2","dev":"a","flags":[],"novel":1},
{"dst":"12.0.0.0/8","gateway":"192.0.2.2","dev":"a","table":"100","flags":["odd"]},
{"dst":"13.0.0.0/8","encap":"ip","gateway":"192.0.2.2","dev":"a","flags":[]}]`,
    events: "0.0.0.0/0 fe80::8; 10.0.0.0/8 192.0.2.2; 11.0.0.0/8 192.0.2.2; 13.0.0.0/8 192.0.2.2",
    warns: [/:2: .*dead/, /encapsulation/, /:3: the key "novel"/, /:4: the flag "odd"/, /:4: .*table "100"/],
  },
  "a log of two peers": {
    format: "JSON",
    text: [
      { type: "ANNOUNCE", peer_ip: "192.0.2.2", prefix: "10.0.0.0/8", next_hop: "192.0.2.2", as_path: [1] },
      { type: "ANNOUNCE", peer_ip: "192.0.2.10", prefix: "10.0.0.0/8", next_hop: "192.0.2.10", as_path: [2, 1] },
      { type: "WITHDRAW", peer_ip: "192.0.2.2", prefix: "10.0.0.0/8", next_hop: null },
    ]
      .map((own) => JSON.stringify(own))
      .join("\n"),
    events: "10.0.0.0/8 192.0.2.2; 10.0.0.0/8 192.0.2.10; 10.0.0.0/8 withdrawn",
    best: { "10.0.0.0/8": "192.0.2.10" },
  },
  "routes among other keys": {
    format: "JSON",
    text: json({
      made: "today",
      routes: [
        { network: "10.0.0.0", bits: 8, nexthops: [{ ip: "192.0.2.2" }] },
        { prefix: "11.0.0.0/8", via: "denver" },
        { prefix: "12.0.0.0/8", via: "denver", blackhole: true },
      ],
    }),
    events: "10.0.0.0/8 192.0.2.2; 11.0.0.0/8 denver; 12.0.0.0/8 blackhole",
    warns: [/:2: the key "made"/, /took "bits"/],
  },
  "FRR's routes by VRF": {
    format: "show ip route json of FRR",
    text: `r1# show ip route vrf all json\n${json({
      red: { "10.0.0.0/8": [{ protocol: "bgp", selected: true, nexthops: [{ ip: "192.0.2.18", fib: true }] }] },
      default: {
        "10.0.0.0/8": [
          { protocol: "ospf", nexthops: [{ ip: "192.0.2.10", active: true }] },
          { protocol: "bgp", selected: true, nexthops: [{ ip: "192.0.2.26" }, { ip: "192.0.2.2", fib: true }] },
        ],
      },
    })}\nr1# `,
    events: "10.0.0.0/8 192.0.2.2",
    warns: [UNUSED, /VRF "red"/],
  },
  "FRR's BGP table in detail": {
    format: "show ip bgp json of FRR",
    text: json({
      vrfName: "default",
      routes: {
        "10.0.0.0/8": {
          paths: [
            { valid: true, aspath: { string: "Local" }, nexthops: [{ ip: "192.0.2.10" }] },
            { valid: true, bestpath: { overall: true }, aspath: { string: "1 2" }, nexthops: [{ ip: "192.0.2.2" }] },
          ],
        },
      },
    }),
    events: "10.0.0.0/8 192.0.2.2",
    warns: [UNUSED],
  },
  "Arista's routes, by eAPI": {
    format: "show ip route | json of Arista",
    text: json({
      jsonrpc: "2.0",
      result: [
        {
          vrfs: {
            mgmt: { routes: { "0.0.0.0/0": { vias: [{ nexthopAddr: "203.0.113.1" }] } } },
            default: {
              routingDisabled: false,
              routes: {
                "10.0.0.0/8": { routeAction: "forward", vias: [{ nexthopAddr: "192.0.2.2", interface: "Ethernet1" }] },
                "11.0.0.0/8": { routeAction: "drop", vias: [] },
                "192.0.2.0/29": { routeAction: "forward", directlyConnected: true, vias: [{ interface: "Ethernet1" }] },
              },
            },
          },
        },
      ],
    }),
    events: "10.0.0.0/8 192.0.2.2; 11.0.0.0/8 blackhole; 192.0.2.0/29 Ethernet1",
    warns: [/VRF "mgmt"/],
  },
  "Arista's BGP table": {
    format: "show ip bgp | json of Arista",
    text: json({
      vrfs: {
        default: {
          bgpRouteEntries: {
            "10.0.0.0/8": {
              bgpRoutePaths: [
                { nextHop: "192.0.2.10", asPathEntry: { asPath: "i" }, routeType: { valid: true } },
                { nextHop: "192.0.2.2", asPathEntry: { asPath: "1 2 ?" }, routeType: { valid: true, active: true } },
              ],
            },
          },
        },
      },
    }),
    events: "10.0.0.0/8 192.0.2.2",
    warns: [UNUSED],
  },
};
