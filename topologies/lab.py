"""The Mininet side of `nsfib lab`, which starts it as the first process of new network and process namespaces.

It takes calls as lines of JSON on descriptor 3. When that closes it exits, and the kernel ends every process and
removes every interface of the lab.
"""

import json
import os
import signal
import socket
import sys
import threading
from typing import Any, Optional

from mininet.cli import CLI
from mininet.log import setLogLevel

import checks
from daemons import Daemons
from network import Blueprint, Network
from routers import Routers, hide_run_folders


class Lab:
    def __init__(self, folder: str) -> None:
        self.folder = folder

    def build(self, blueprint: Blueprint) -> None:
        if blueprint["hasDaemons"]:
            hide_run_folders([self.folder, os.path.abspath(__file__)])
        self.daemons = Daemons(self.folder)
        self.network = Network(blueprint)
        self.routers = Routers(self.network, self.folder)

    def start_router(self, node: str, program: str, config: str, name: Optional[str] = None) -> None:
        self.routers.start(node, program, config, name)

    def freeze_router(self, node: str, frozen: bool) -> None:
        self.routers.freeze(node, frozen)

    def serve_feed(self, node: str, path: str) -> None:
        self.routers.serve_feed(node, path)

    def run(self, argv: list[str], node: Optional[str] = None) -> dict[str, Any]:
        status, output = self.network.run(node, argv)
        return {"status": status, "output": output}

    def set_link(self, link: int, up: bool) -> None:
        self.network.set_link(link, up)

    def restart_switch_daemon(self) -> None:
        self.daemons.restart_switch()

    def check(self, without: list[str]) -> list[dict[str, Any]]:
        return checks.check(self.network, without)

    def prompt(self) -> None:
        for node in self.network.blueprint["switches"] + self.network.blueprint["nodes"]:
            addresses = [own["address"] for own in node.get("interfaces", [])]
            print(f"{node['name']:5} {node['title']}  {' '.join(addresses)}")
        setLogLevel("output")
        signal.signal(signal.SIGINT, signal.default_int_handler)
        CLI(self.network.net)


def serve(lab: Lab, channel: socket.socket) -> None:
    sending = threading.Lock()

    def answer(call: dict[str, Any]) -> None:
        try:
            reply = {"result": getattr(lab, call["method"])(**call["params"])}
        except Exception as error:
            reply = {"error": repr(error)}
        with sending:
            channel.sendall(json.dumps({"id": call["id"], **reply}).encode() + b"\n")

    for line in channel.makefile():
        call = json.loads(line)
        # A command may run for long, such as a ping that is to span a failure.
        if call["method"] == "run":
            threading.Thread(target=answer, args=[call], daemon=True).start()
        else:
            answer(call)


if __name__ == "__main__":
    if os.getpid() != 1:
        sys.exit("Start this with `nsfib lab`, which gives it namespaces of its own.")
    signal.signal(signal.SIGINT, lambda *_: os._exit(1))
    control = socket.socket(fileno=3)
    control.set_inheritable(False)
    serve(Lab(sys.argv[1]), control)
    os._exit(0)
