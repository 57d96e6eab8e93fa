"""A two-socket server under real systemd.

The backend is "rapl". Its zones are plain files, mounted where the kernel's would be, so every write
takes the path through the sandbox that a real one would.
"""

import json
import re
from contextlib import contextmanager

from boostd.power.simulated import lay_out
from tests.deploy.running import REPO
from tests.support.nspawn import booted
from tests.support.powercap import LONG, SHORT, XEON
from tests.support.waiting import wait_for

CONFIG = "/etc/boostd/boostd.toml"
BASE, ORIGINAL = [(30, 30)] * 2, [(165, 198)] * 2
BOOSTED = [(30, 30), (130, 130)]
EXAMPLE = (REPO / "systemd/boostd.example.toml").read_text()
# Nothing listens on the example's Spark port in there, so the boost can only go to "render".
QUICK = EXAMPLE.replace("round_seconds = 5", "round_seconds = 0.2")
RENDER = """
[Service]
User=nobody
StateDirectory=render
WorkingDirectory=/var/lib/render
ExecStart=/bin/sh -c 'while sleep 0.1; do date +%%s > next; mv next frames-done; done'
"""


class Server:
    def __init__(self, machine, sysfs):
        self.machine, self.run = machine, machine.run
        self.links = sorted((sysfs / "class/powercap").glob("intel-rapl:*"))
        self.zones = [link.resolve() for link in self.links]

    def limits(self):
        """Each package's two limits in watts. A plain file is empty for an instant during a write."""
        files = [[zone / f"constraint_{n}_power_limit_uw" for n in (0, 1)] for zone in self.zones]
        return [tuple(int(file.read_text() or 0) / 1e6 for file in pair) for pair in files]

    def await_limits(self, wanted):
        wait_for(lambda: self.limits() == wanted, f"the limits {wanted}", pause_seconds=0.01)

    def status(self):
        fetch = "import sys, urllib.request as web; print(web.urlopen(sys.argv[1]).read().decode())"
        return json.loads(self.run(f"python3 -c '{fetch}' http://127.0.0.1:8130/v1/status"))

    def render(self):
        return next(app for app in self.status()["apps"] if app["name"] == "render")

    def show(self, name):
        return self.run(f"systemctl show boostd --value --property={name}")

    def exposure(self):
        report = self.run("systemd-analyze security boostd.service")
        return float(re.search(r"exposure level for boostd.service: ([0-9.]+)", report)[1])

    def signal(self, name):
        self.run(f"kill -{name} {self.show('MainPID')}")

    def await_log(self, words):
        wait_for(lambda: words in self.run("journalctl -u boostd -o cat"), f"the log to say {words!r}")

    def await_restart(self, old_pid):
        wait_for(lambda: self.show("MainPID") not in (old_pid, "0"), "a new process")
        wait_for(lambda: self.show("ActiveState") == "active", "it to be ready")

    def await_start(self):
        wait_for(lambda: self.show("ActiveState") == "active", "it to be ready")
        self.await_limits(BOOSTED)

    def reboot(self, config=QUICK):
        """As far as boostd can tell: it has stopped, and the firmware's settings are back."""
        self.run("systemctl stop boostd; journalctl --rotate; journalctl --vacuum-time=1us")
        self.machine.write(CONFIG, config)
        for zone in self.zones:
            for file in (LONG, SHORT, "constraint_0_time_window_us"):
                (zone / file).write_text(f"{XEON[file]}\n")

    def start_afresh(self, config=QUICK):
        self.run("systemctl stop boostd; journalctl --rotate; journalctl --vacuum-time=1us")
        self.machine.write(CONFIG, config)
        self.run("systemctl start boostd || { journalctl -u boostd; false; }")
        self.await_limits(BOOSTED)


@contextmanager
def booted_server(folder, binds):
    """With no boostd yet. An application, "render", is at work."""
    lay_out(sysfs := folder / "sys", ["package-0", "package-1"])
    (sysfs / "devices/virtual/other-setting").write_text("0\n")
    with booted({"/zones": sysfs, **binds}, folder / "console.log") as machine:
        # Nothing can be made in sysfs, so the folders that would hold powercap are covered whole.
        machine.run("for folder in class devices/virtual; do mount --bind /zones/$folder /sys/$folder; done")
        machine.write("/etc/systemd/system/render.service", RENDER)
        machine.run("systemctl start render")
        yield Server(machine, sysfs)
