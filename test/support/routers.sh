# Fills the kernel's tables in a network namespace of its own, runs BIRD and FRR there, and saves what each prints.
# It is run in an empty folder, with the addresses to look up as arguments.
set -eu
save() { local name=$1; shift; "$@" > "$name"; }
await() { for _ in $(seq 600); do "$@" > /dev/null 2>&1 && return; sleep 0.1; done; echo "gave up on: $*" >&2; exit 1; }
lookups() { for address; do echo "$address $(ip route get "$address" 2>&1 | head -1)"; done; }
both() { "$@"; "${@/#-4/-6}"; }

sysctl -qw net.ipv6.conf.default.accept_dad=0
ip link set lo up
for n in 0 1 2; do
  ip link add "eth$n" type veth peer name "far$n"
  ip link set "far$n" up
  ip link set "eth$n" up
  ip address add "192.0.2.$((8 * n + 1))/29" dev "eth$n"
  ip address add "2001:db8:f$n::1/64" dev "eth$n" nodad
done

# What every program can show.
ip -batch - << END
route add default via 192.0.2.2 metric 100
route add default via 192.0.2.10 metric 600
route add 10.1.0.0/16 via 192.0.2.10 metric 5
route add 10.1.0.0/16 via 192.0.2.2 metric 9 mtu lock 1400
route add 10.1.2.3 dev eth1
route add blackhole 10.2.0.0/16
route add unreachable 10.3.0.0/16
route add prohibit 10.4.0.0/16
route add 10.5.0.0/16 via 192.0.2.18 table 100
route add ::/0 dev eth1 metric 700
route add 2001:db8:1::/48 via fe80::1 dev eth0
route add unreachable 2001:db8:2::/48
END
save plain.kernel lookups "$@"
save plain.busybox both busybox ip -4 route
save plain.netstat both netstat -4 -rn
save plain.route both route -4 -n
save plain.busybox-route eval "busybox route -n; busybox route -n -A inet6"

cat > bird.conf << END
router id 192.0.2.9;
ipv4 table spare;
protocol device {}
protocol static { ipv4;
  route 20.0.0.0/8 via 192.0.2.2; route 20.1.0.0/16 via 192.0.2.2 via 192.0.2.18; route 20.2.0.0/16 blackhole;
  route 20.3.0.0/16 via "eth0"; route 203.113.113.128/25 via 192.0.2.18; }
protocol static { ipv4 { preference 50; }; route 20.0.0.0/8 via 192.0.2.18; }
protocol static brief { ipv4; route 21.0.0.0/8 via 192.0.2.2; }
protocol static { ipv4 { table spare; }; route 22.0.0.0/8 via 192.0.2.2; }
protocol static { ipv6; route 2001:db8:aaaa:bbbb:cccc:dddd::/96 via fe80::5%eth0; }
protocol bgp { local 192.0.2.9 port 1790 as 64500; neighbor 192.0.2.1 as 64496; multihop; connect delay time 1;
  ipv4 { import none; add paths tx; export filter { if source != RTS_STATIC then reject;
    if preference = 50 then { bgp_next_hop = 192.0.2.19; bgp_path.prepend(64501); } else bgp_next_hop = 192.0.2.3; accept; }; };
  ipv6 { import none; export filter { bgp_next_hop = 2001:db8:f0:0:1111:2222:3333:4444; accept; }; }; }
END
cat > staticd.conf << END
ip route 30.0.0.0/8 192.0.2.2
ip route 30.0.0.0/8 192.0.2.10
ip route 30.0.0.0/8 192.0.2.18 200
ip route 30.1.0.0/16 Null0
ip route 30.2.0.0/16 10.1.9.9
ip route 30.3.0.0/16 192.0.2.18 table 100
END
cat > bgpd.conf << END
router bgp 64496
 bgp router-id 192.0.2.1
 no bgp ebgp-requires-policy
 neighbor 192.0.2.9 remote-as 64500
 neighbor 192.0.2.9 ebgp-multihop
 neighbor 192.0.2.9 passive
 address-family ipv6 unicast
  neighbor 192.0.2.9 activate
END
touch zebra.conf
trap 'kill $(jobs -p); wait' EXIT
for name in zebra staticd bgpd; do
  "/usr/lib/frr/$name" -f "$PWD/$name.conf" -i "$PWD/$name.pid" -z "$PWD/zserv" --vty_socket "$PWD" -P 0 \
    --log "file:$PWD/$name.log" >&2 &
  await test -S "$name.vty"
done
bird -f -c bird.conf -s bird.ctl >&2 &
frr() { vtysh --vty_socket "$PWD" "${@/#/--command=}"; }
birdc() { command birdc -s bird.ctl "$@"; }
await eval "birdc show route | grep 21.0.0.0 && birdc show route | grep aaaa"
birdc 'mrt dump table master4 to "bird.mrt"' > /dev/null
birdc disable brief > /dev/null
await eval "! birdc show route | grep 21.0.0.0"
birdc 'mrt dump table master4 to "bird.mrt"' > /dev/null
save bird.short birdc show route
save bird.all birdc show route all table all stats
save bird.coded birdc -v show route

for start in 20.{0..3} 30.{0..2} 203.113 2001:db8:aaaa; do await eval "both ip -4 route | grep -E '^(blackhole )?$start'"; done
await eval "! ip route | grep ^21"
await eval "frr 'show ip bgp' | grep 192.0.2.19 && ip route get 20.0.0.1 | grep -F '192.0.2.3 '"
save frr.kernel lookups "$@"
save frr.text frr "show ip route" "show ipv6 route"
save frr.tables frr "show ip route table all" "show ipv6 route vrf all"
save frr.json frr "show ip route json" "show ipv6 route vrf all json"
save bgp.text frr "show bgp all"
save bgp.wide frr "show ip bgp wide" "show bgp ipv6 wide"
save bgp.json frr "show bgp all json"
save bgp.detail frr "show ip bgp json detail" "show bgp ipv6 json detail"
trap - EXIT
kill $(jobs -p)
wait

# What only iproute2 can show.
sysctl -qw net.ipv4.conf.eth2.ignore_routes_with_linkdown=1
ip -4 route add default via inet6 fe80::7 dev eth0 metric 32
ip -batch - << END
route add 10.6.0.0/16 nexthop via 192.0.2.18 nexthop via 192.0.2.10
route add 10.7.0.0/16 via 192.0.2.18 metric 1
route add 10.7.0.0/16 via 192.0.2.10 metric 2
route add 10.8.0.0/16 tos 0x10 via 192.0.2.10
route add throw 10.9.0.0/16
nexthop add id 901 via 192.0.2.11 dev eth1
route add 10.10.0.0/16 nhid 901
route add 2001:db8:3::/48 from 2001:db8:ff::/48 via fe80::9 dev eth0
route add 2001:db8:4::/48 via fe80::1 dev eth0 pref low expires 900
route append 2001:db8:4::/48 dev eth1 pref high
link set far2 down
END
await eval "ip route | grep dead"
save full.kernel lookups "$@"
save full.text both ip -4 route
save full.oneline both ip -4 -oneline -details -Numeric route
save full.tables ip -details route show table all
save full.json ip -json -pretty route show table all
sysctl -qw net.ipv4.nexthop_compat_mode=0
save full.objects ip -details route show table all
save full.json-objects ip -json -details route show table all
