"""Configs, and daemons to run them: in this process for speed, or as a real `boostd run`."""

import json
import re
import signal
import sys
import time
from contextlib import contextmanager, suppress

import httpx

from boostd.cli.demo.background import in_background
from boostd.daemon.assembly import open_daemon
from boostd.daemon.config.file import load_config
from boostd.lab.demo.processes import start_child
from boostd.ticking import ticking
from tests.support.waiting import wait_for

TOKEN = "a-test-token"
BEARER = {"Authorization": f"Bearer {TOKEN}"}


def toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(toml, value)) + "]"
    return json.dumps(value if isinstance(value, bool | int | float) else str(value), ensure_ascii=False)


def app(name, *zones, **keys):
    """Its progress is the file NAME.txt, unless `keys` says otherwise. A key given as None is left out."""
    names = [f"package-{zone}" if isinstance(zone, int) else zone for zone in zones]
    keys = {"name": name, "zones": names, "progress": {"file": f"{name}.txt"}, **keys}
    return {key: value for key, value in keys.items() if value is not None}


def write_config(folder, apps, discover=(), limits=(), schedule=(), **tables):
    """Short rounds, a free port, and the tree in `folder`/sys. A key given as None is left out."""
    defaults = {
        "power": {"sysfs": "sys", "boosts": 1, "settle_seconds": 0.001},
        "allocation": {"round_seconds": 0.05, "read_deadline_seconds": 2},
        "server": {"listen": "127.0.0.1:0", "token_file": "token"},
        "state": {"directory": "state"},
    }
    if "budget_watts" in tables.get("power", {}):
        del defaults["power"]["boosts"]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "token").write_text(TOKEN)
    (folder / "token").chmod(0o600)
    for one in apps:
        if (file := one.get("progress", {}).get("file")) and not (folder / file).exists():
            (folder / file).write_text("0")
    lists = {"discover": discover, "limits": limits, "schedule": schedule}
    lines = [f"apps = {toml(apps)}", *(f"{key} = {toml(value)}" for key, value in lists.items() if value)]
    for name in {**defaults, **tables}:
        keys = {**defaults.get(name, {}), **tables.get(name, {})}
        lines += [
            f"[{name}]",
            *(f"{key} = {toml(value)}" for key, value in keys.items() if value is not None),
        ]
    (folder / "boostd.toml").write_text("\n".join(lines) + "\n")
    return folder / "boostd.toml"


def until(condition, seconds=60):
    return wait_for(condition, seconds=seconds)


def play(path, rounds=3):
    """Run to the end, and return the last status."""
    with open_daemon(load_config(path), path) as daemon:
        daemon.run(rounds)
    return daemon.snapshot.status


def faults_of(status, kind):
    return [str(fault) for fault in status.faults if fault.kind == kind]


class _Client:
    url: str

    def request(self, method, path, **options):
        return httpx.request(method, self.url + path, trust_env=False, verify=False, timeout=30, **options)

    def get(self, path, **options):
        return self.request("GET", path, **options)

    def status(self):
        return self.get("/v1/status").json()

    def app(self, name):
        return next(one for one in self.status()["apps"] if one["name"] == name)

    def rounds_pass(self, count=2):
        end = self.status()["round"] + count
        until(lambda: self.status()["round"] >= end)

    def faults(self, kind):
        return [f"{f['subject']}: {f['message']}" for f in self.status()["faults"] if f["kind"] == kind]


class Threaded(_Client):
    def __init__(self, background):
        self.daemon, self.url = background.daemon, background.url


@contextmanager
def threaded(path):
    with in_background(load_config(path), None, path) as background:
        yield Threaded(background)


class Process(_Client):
    def __init__(self, path, *flags, prefix=()):
        self._log = path.with_name("log")
        self._log.write_text("")
        command = [*prefix, sys.executable, "-m", "boostd", "run", "-c", str(path), *flags]
        self.process = start_child(command, self._log)

    def __enter__(self):
        return self.ready()

    def __exit__(self, *_):
        self.kill()
        assert "Traceback" not in self.log, self.log

    @property
    def log(self):
        return self._log.read_text()

    def ready(self):
        def address():
            assert self.process.poll() is None, self.log
            return re.search(r"Status at (\S+)\n", self.log)

        self.url = until(address, 120)[1]
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(60)


def working(paces):
    """Applications that count in files. `paces` gives each file a function for its tasks a second."""
    totals, before = {path: float(path.read_text()) for path in paces}, time.monotonic()

    def count():
        nonlocal before
        now = time.monotonic()
        for path, pace in paces.items():
            totals[path] += pace() * (now - before)
            with suppress(OSError), path.open("r+") as file:
                file.write(str(int(totals[path])))
        before = now

    return ticking(count, 0.01)


def steadily(folder):
    """Every application in the folder makes progress, whatever its cap."""
    return working(dict.fromkeys(folder.rglob("*.txt"), lambda: 1000))
