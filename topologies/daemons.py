"""Open vSwitch daemons that keep all their files in one folder."""

import os
import subprocess
import time


class Daemons:
    def __init__(self, folder: str) -> None:
        self.folder = folder
        for name in ("OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"):
            os.environ[name] = folder
        subprocess.run(["ovsdb-tool", "create", f"{folder}/conf.db"], check=True)
        self.database = self._start("ovsdb-server", "ovsdb", f"{folder}/conf.db", f"--remote=punix:{folder}/db.sock")
        subprocess.run(["ovs-vsctl", "--no-wait", "--retry", "--timeout=30", "init"], check=True)
        self.switch = self._start_switch()

    def restart_switch(self) -> None:
        """Kills ovs-vswitchd, and with it every flow, and starts another."""
        self.switch.kill()
        self.switch.wait()
        self.switch = self._start_switch()

    def _start_switch(self) -> "subprocess.Popen[bytes]":
        # The kernel's datapath belongs to the machine, so the lab stays in user space.
        return self._start("ovs-vswitchd", "vswitchd", f"unix:{self.folder}/db.sock", "--disable-system")

    def _start(self, program: str, name: str, *args: str) -> "subprocess.Popen[bytes]":
        control = f"{self.folder}/{name}.ctl"
        if os.path.exists(control):
            os.remove(control)
        logging = ["-vconsole:off", "-vsyslog:off", f"--log-file={self.folder}/{name}.log"]
        # Its own session keeps Ctrl-C at the Mininet prompt from reaching it.
        process = subprocess.Popen([program, *args, f"--unixctl={control}", *logging], start_new_session=True)
        while not os.path.exists(control):
            if process.poll() is not None:
                raise RuntimeError(f"{program} did not start")
            time.sleep(0.02)
        return process
