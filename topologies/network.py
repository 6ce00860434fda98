"""Builds the blueprint of a topology in Mininet."""

import subprocess
from typing import Any, Optional

from mininet.net import Mininet
from mininet.node import OVSSwitch

Blueprint = dict[str, Any]
# Room for a tunnel's label and a detour's on a full-size packet.
LINK_MTU = 1508


class Network:
    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint = blueprint
        self.nodes = {node["name"]: node for node in blueprint["nodes"]}
        # The switches' own ports must not talk, and Mininet must not raise the machine's limits.
        subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
        with open("/proc/sys/net/ipv6/conf/default/disable_ipv6", "w") as setting:
            setting.write("1")
        Mininet.inited = True
        self.net = Mininet(controller=None, build=False)
        for switch in blueprint["switches"]:
            self.net.addSwitch(
                switch["name"], cls=OVSSwitch, dpid=switch["dpid"], batch=True,
                datapath="user", failMode="secure", protocols="OpenFlow13")
        self.links = [
            self.net.addLink(a, b, port1=port_a, port2=port_b) for (a, port_a), (b, port_b) in blueprint["links"]]
        trunks = []
        for number, panel in enumerate(blueprint["panels"]):
            self.net.addSwitch(
                panel["name"], cls=OVSSwitch, dpid=f"{0xffff00000000 + number:x}", batch=True,
                datapath="user", failMode="standalone")
            trunks.append(self.net.addLink(panel["name"], panel["bridge"], port2=panel["port"]))
        for link in self.links + trunks:
            for interface in (link.intf1, link.intf2):
                subprocess.run(["ip", "link", "set", interface.name, "mtu", str(LINK_MTU)], check=True)
        plugs = {}
        for name, node in self.nodes.items():
            self.net.addHost(name, ip=None)
            mac = node.get("mac") or self.net.randMac()
            link = self.net.addLink(name, node["bridge"], port1=0, port2=node.get("port"), addr1=mac)
            plugs[name] = link.intf2.name
        self.net.start()
        for name, node in self.nodes.items():
            # The kernel may have no VLANs, so the plain bridge puts the tags on.
            if "vlan" in node:
                vlan = f"tag={node['vlan']}" if node["vlan"] else "trunks=0"
                subprocess.run(["ovs-vsctl", "set", "port", plugs[name], vlan], check=True)
            self._configure(node)

    def entering(self, node: Optional[str]) -> list[str]:
        return ["nsenter", "--net", "--target", str(self.net[node].pid)] if node else []

    def run(self, node: Optional[str], argv: list[str]) -> tuple[int, str]:
        """Runs a command on a node, or beside the switches, and returns its status and output."""
        done = subprocess.run(
            self.entering(node) + argv,
            stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        return done.returncode, done.stdout

    def shell(self, node: Optional[str], commands: list[str]) -> None:
        status, output = self.run(node, ["sh", "-ec", "; ".join(commands)])
        if status != 0:
            raise RuntimeError(f"{self.nodes[node]['title'] if node else 'the lab'} could not be configured: {output}")

    def set_link(self, link: int, up: bool) -> None:
        for interface in (self.links[link].intf1, self.links[link].intf2):
            subprocess.run(["ip", "link", "set", interface.name, "up" if up else "down"], check=True)

    def _configure(self, node: dict[str, Any]) -> None:
        device = f"{node['name']}-eth0"
        # The user-space datapath does not finish the checksums that a veth leaves to hardware.
        commands = [f"ethtool -K {device} tx off", "ip link set lo up"]
        for own in node["interfaces"]:
            family = own["family"]
            unchecked = " nodad" if family == 6 else ""
            commands.append(f"ip -{family} address add {own['address']}/{own['length']} dev {device}{unchecked}")
            if "gateway" in own:
                commands.append(f"ip -{family} route replace default via {own['gateway']} dev {device}")
        self.shell(node["name"], commands)
        # Mininet's prompt puts this address in place of a node's name.
        addresses = [own["address"] for own in node["interfaces"] if own["family"] == 4]
        self.net[node["name"]].defaultIntf().ip = addresses[0] if addresses else None
