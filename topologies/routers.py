"""Routing daemons on the lab's nodes, and the management network by which one of them feeds the controller."""

import os
import shlex
import shutil
import signal
import socket
import subprocess
import threading
import time
from contextlib import suppress
from typing import Optional

from network import Network

FRR = "/usr/lib/frr"
MANAGEMENT = {"speaker": "172.31.0.1", "controller": "172.31.0.2"}
BGP_PORT = 179


def hide_run_folders(needed: list[str]) -> None:
    """Gives the lab empty ones, so that its daemons neither meet the machine's own nor leave anything behind."""
    for folder in ("/run", "/var/tmp"):
        if not any(path.startswith(folder + "/") for path in needed):
            subprocess.run(["mount", "-t", "tmpfs", "none", folder], check=True)
    for name in ("bird", "frr"):
        os.makedirs(f"/run/{name}", exist_ok=True)


def pass_on(source: socket.socket, target: socket.socket) -> None:
    with suppress(OSError):
        while data := source.recv(65536):
            target.sendall(data)
    with suppress(OSError):
        target.shutdown(socket.SHUT_RDWR)


def relay(caller: socket.socket, path: str) -> None:
    with caller, socket.socket(socket.AF_UNIX) as controller:
        if controller.connect_ex(path) == 0:
            back = threading.Thread(target=pass_on, args=[controller, caller], daemon=True)
            back.start()
            pass_on(caller, controller)
            back.join()


class Routers:
    def __init__(self, network: Network, folder: str) -> None:
        self.network = network
        self.folder = folder
        self.processes: dict[str, list["subprocess.Popen[bytes]"]] = {}

    def start(self, node: str, program: str, config: str, name: Optional[str]) -> None:
        """Without a name the daemon has its usual sockets, so that plain birdc or vtysh finds it."""
        if program == "bird":
            self.network.shell(node, [shlex.join(["bird", "-p", "-c", config])])
            self._spawn(node, ["bird", "-f", "-c", config, "-s", f"/run/bird/{name or 'bird'}.ctl"])
            return
        home = f"/run/frr/{name or ''}"
        os.makedirs(home, exist_ok=True)
        shutil.chown(home, "frr", "frr")
        space = ["-N", name] if name else []
        for daemon in ("zebra", "bfdd", "bgpd"):
            modules = ["-M", "dplane_fpm_nl"] if daemon == "zebra" else []
            self._spawn(node, [f"{FRR}/{daemon}", *space, *modules, "-f", "/dev/null", "-P", "0", "--log", "stdout"])
            while not os.path.exists(f"{home}/{daemon}.vty"):
                if self.processes[node][-1].poll() is not None:
                    raise RuntimeError(f"{daemon} did not start on {node}")
                time.sleep(0.02)
        status, output = self.network.run(node, ["vtysh", *space, "-f", config])
        if status != 0:
            raise RuntimeError(f"FRR refused {config}: {output}")

    def freeze(self, node: str, frozen: bool) -> None:
        for process in self.processes[node]:
            process.send_signal(signal.SIGSTOP if frozen else signal.SIGCONT)

    def serve_feed(self, node: str, path: str) -> None:
        """Wires a node to the lab itself, which passes its BGP connections on to a Unix socket."""
        far = str(self.network.net[node].pid)
        self.network.shell(None, [f"ip link add management type veth peer name management netns {far}"])
        for end, address in ((None, MANAGEMENT["controller"]), (node, MANAGEMENT["speaker"])):
            self.network.shell(end, [f"ip address add {address}/30 dev management", "ip link set management up"])
        server = socket.create_server((MANAGEMENT["controller"], BGP_PORT))

        def accept() -> None:
            while True:
                threading.Thread(target=relay, args=[server.accept()[0], path], daemon=True).start()

        threading.Thread(target=accept, daemon=True).start()

    def _spawn(self, node: str, argv: list[str]) -> None:
        with open(f"{self.folder}/{node}.log", "ab") as log:
            # Its own session keeps Ctrl-C at the Mininet prompt from reaching it.
            process = subprocess.Popen(
                self.network.entering(node) + argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log,
                start_new_session=True)
        self.processes.setdefault(node, []).append(process)
