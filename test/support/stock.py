"""Mininet as it comes, for the tests. It is the first process of new network and process namespaces.

Each line on descriptor 3 is a Python expression in JSON, and is answered with its value.
"""

import json
import os
import socket
import subprocess
import sys
import urllib.error
import urllib.request
from functools import partial

from daemons import Daemons
from mininet.net import Mininet
from mininet.node import OVSSwitch, RemoteController
from mininet.topo import LinearTopo, MinimalTopo, SingleSwitchTopo, Topo
from mininet.topolib import TorusTopo, TreeTopo

SHAPES = {"minimal": MinimalTopo, "single": SingleSwitchTopo, "linear": LinearTopo, "tree": TreeTopo,
          "torus": TorusTopo}
# Mininet would otherwise raise the whole machine's limits.
Mininet.inited = True
net = None


def start(topo, **options):
    global net
    net = Mininet(topo, switch=partial(OVSSwitch, datapath="user"), controller=RemoteController, **options)
    net.start()
    assert net.waitConnected(timeout=30, delay=0.1)


def stock(shape, *sizes, **options):
    start(SHAPES[shape](*sizes), **options)


def custom(links, hosts, **options):
    """`hosts` has the options of each host. Every other name in `links` is a switch."""
    topo = Topo()
    for name in dict.fromkeys(name for link in links for name in link):
        topo.addHost(name, **hosts[name]) if name in hosts else topo.addSwitch(name)
    for link in links:
        topo.addLink(*link)
    start(topo, **options)


def add_ipv6(static=False):
    """Gives the Nth host fd00::N/64 and, if asked, static entries for all the others."""
    for number, host in enumerate(net.hosts, 1):
        host.cmd(f"ip -6 address add fd00::{number}/64 dev {host.intf()} nodad")
        for other, peer in enumerate(net.hosts if static else [], 1):
            host.cmd(f"ip -6 neighbour replace fd00::{other} lladdr {peer.MAC()} dev {host.intf()} nud permanent")
    return [f"fd00::{number}" for number in range(1, len(net.hosts) + 1)]


def reaches(host, address, seconds=5):
    return " 1 received" in net[host].cmd(f"ping -nc1 -W{seconds} {address}")


def lost_pings(addresses=None):
    """One ping from each host to each other, with no second chance."""
    addresses = addresses or [host.IP() for host in net.hosts]
    return [[host.name, address] for host in net.hosts for other, address in zip(net.hosts, addresses)
            if other is not host and not reaches(host.name, address)]


def frames_sent():
    """By all the switches' ports together."""
    links = json.loads(subprocess.check_output(["ip", "-j", "-s", "link"]))
    return sum(link["stats64"]["tx"]["packets"] for link in links if "-eth" in link["ifname"])


def plug(host, switch):
    """Moves a host's cable to a new port. It keeps its address, its MAC and its ARP entries."""
    node, address, mac = net[host], net[host].IP(), net[host].MAC()
    entries = json.loads(node.cmd("ip -4 -j neighbour"))
    link = node.intf().link
    old = link.intf2 if link.intf1.node is node else link.intf1
    old.node.detach(old)
    net.delLink(link)
    link = net.addLink(node, net[switch], addr1=mac)
    net[switch].attach(link.intf2)
    node.setIP(address, intf=link.intf1)
    for entry in entries:
        node.cmd(f"ip neighbour replace {entry['dst']} lladdr {entry['lladdr']} dev {link.intf1} nud permanent")


def join(switch, host, address, *neighbours):
    own = net.addSwitch(switch)
    net.addLink(net.addHost(host), own).intf1.setIP(address)
    for name in neighbours:
        net[name].attach(net.addLink(own, net[name]).intf2)
    own.start(net.controllers)


def api(method, path, body=None):
    request = urllib.request.Request(f"http://127.0.0.1:8080{path}", body and json.dumps(body).encode(),
                                     {"content-type": "application/json"} if body else {}, method=method)
    try:
        return json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request))
    except urllib.error.HTTPError as error:
        return json.load(error)


def mn(*flags):
    """Debian's own command, without the clean-up that it runs after a failure."""
    program = ("import mininet.clean, mininet.net, runpy; mininet.net.Mininet.inited = True;"
               "mininet.clean.cleanup = lambda: None; runpy.run_path('/usr/bin/mn', run_name='__main__')")
    return subprocess.run([sys.executable, "-c", program, *flags], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE,
                          stderr=subprocess.STDOUT, text=True).stdout


if __name__ == "__main__":
    assert os.getpid() == 1
    channel = socket.socket(fileno=3)
    channel.set_inheritable(False)
    subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
    Daemons(sys.argv[1])
    for line in channel.makefile():
        try:
            reply = {"value": eval(json.loads(line))}
        except Exception as error:
            reply = {"error": repr(error)}
        channel.sendall(json.dumps(reply, default=str).encode() + b"\n")
    os._exit(0)
