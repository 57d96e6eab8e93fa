"""Real servers on free ports, for as long as a test needs them."""

import re
import signal
import subprocess
import sys
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import httpx

from tests.support.daemon import app, write_config
from tests.support.waiting import wait_for

REPO = Path(__file__).parents[2]
BOOSTD = (sys.executable, "-m", "boostd")
_URL = r"http://(127\.0\.0\.1:[1-9][0-9]*)"


def get(address, path, **parameters):
    return httpx.get(f"http://{address}{path}", params=parameters, timeout=30, trust_env=False)


@dataclass
class Served:
    process: subprocess.Popen
    addresses: list[str]

    def get(self, path, **parameters):
        return get(self.addresses[0], path, **parameters)


@contextmanager
def serving(command, log_path, *, announces=_URL, addresses=1, **options):
    """Run a command that says where it listens."""

    def announced():
        assert process.poll() is None, log_path.read_text()
        found = list(dict.fromkeys(re.findall(announces, log_path.read_text())))
        return len(found) >= addresses and found

    with log_path.open("w") as log:
        process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options)
    try:
        yield Served(process, wait_for(announced, f"an address in {log_path}", seconds=120))
    finally:
        process.terminate()
        process.send_signal(signal.SIGCONT)
        try:
            process.wait(30)
        finally:
            process.kill()


def simulated_config(folder, sources, boosts=1, round_seconds=0.2):
    """One package for each application. `sources` gives each one's `progress`."""
    apps = [app(name, number, progress=source) for number, (name, source) in enumerate(sources.items())]
    allocation = {"round_seconds": round_seconds, "read_deadline_seconds": None}
    return write_config(folder, apps, power={"backend": "simulated", "boosts": boosts}, allocation=allocation)
