"""A small Debian machine with real systemd, booted in systemd-nspawn with no network."""

import fcntl
import os
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

from tests.support import debian
from tests.support.waiting import wait_for

_PACKAGES = "systemd,python3-venv,make,sudo"
_ENVIRONMENT = {
    "PATH": debian.PATH,
    "LANG": "C.UTF-8",
    "PIP_NO_INDEX": "1",
    "PIP_FIND_LINKS": "/wheels",
}


class Machine:
    def __init__(self, init_pid):
        self._init_pid = init_pid

    def run(self, script, *, expect=0, stdin=None, **environment):
        """Run shell text as the machine's root, and return all that it printed."""
        result = subprocess.run(
            [shutil.which("nsenter"), f"--target={self._init_pid}", "--all", "/bin/sh", "-ec", script],
            env={**_ENVIRONMENT, **environment},
            input=stdin or "",
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
        )
        assert expect in (None, result.returncode), f"{script}: exit {result.returncode}\n{result.stdout}"
        return result.stdout.strip()

    def write(self, path, text):
        self.run(f"mkdir -p $(dirname {path}); cat > {path}", stdin=text)

    def exists(self, path):
        return bool(self.run(f"ls -d {path} 2>/dev/null", expect=None))


def require_tools():
    missing = [tool for tool in ("systemd-nspawn", "mmdebstrap", "nsenter") if not shutil.which(tool)]
    if missing or os.geteuid() != 0:
        pytest.skip(f"booting systemd needs {', '.join(missing) or 'root'}")


@contextmanager
def booted(binds, log_path):
    """`binds` maps the machine's paths to ours. Whatever else it writes is gone when it stops."""
    require_tools()
    with (debian.cache_folder() / "lock").open("w") as lock, log_path.open("w") as log:
        fcntl.flock(lock, fcntl.LOCK_EX)  # two machines at once would share one control group
        with ThreadPoolExecutor() as pool:
            root, wheels = pool.map(lambda make: make(), (debian_root, debian.wheels))
        command = [
            *("systemd-nspawn", "--boot", f"--directory={root}", "--volatile=overlay", "--private-network"),
            *("--register=no", "--keep-unit", "--console=pipe", "--link-journal=no", "--resolv-conf=off"),
            f"--bind-ro={wheels}:/wheels",
            *(f"--bind={ours}:{theirs}" for theirs, ours in binds.items()),
        ]
        nspawn = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log)
        try:
            machine = Machine(wait_for(lambda: _init_pid(nspawn, log_path), "systemd to start"))
            state = "systemctl is-system-running"
            wait_for(lambda: machine.run(state, expect=None) in ("running", "degraded"), "the boot to end")
            yield machine
        finally:
            nspawn.terminate()  # which asks for an orderly halt
            nspawn.wait(120)


def _init_pid(nspawn, log_path):
    assert nspawn.poll() is None, log_path.read_text()
    children = psutil.Process(nspawn.pid).children()
    try:
        return next((child.pid for child in children if child.name() == "systemd"), None)
    except psutil.NoSuchProcess:  # one of nspawn's short-lived helpers
        return None


def debian_root():
    return debian.cached("root", _PACKAGES, lambda folder: debian.bootstrap(folder, _PACKAGES))
