"""A small fleet on loopback: a real etcd, and a real `boostd run` for each simulated two-package host."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import httpx

from boostd.daemon.config.file import load_config
from boostd.daemon.config.values import split_listen
from boostd.daemon.snapshot import Status
from boostd.errors import BoostdError, InputError
from boostd.lab.demo.etcd import LocalEtcd, free_ports
from boostd.lab.demo.processes import end, start_child
from boostd.lab.demo.setup import DemoSetup

PACKAGES_PER_HOST = 2
_START_SECONDS = 120


class LocalFleet:
    def __init__(self, paths: Sequence[Path], client: httpx.Client) -> None:
        self.configs = [load_config(path) for path in paths]
        self.urls = [f"http://{config.server.listen}" for config in self.configs]
        self.processes: list[subprocess.Popen[bytes]] = []
        self._paths = paths
        self._client = client
        self._status: Status | None = None

    def start(self) -> None:
        for path in self._paths:
            command = [sys.executable, "-m", "boostd", "run", "-c", str(path)]
            self.processes.append(start_child(command, path.with_name("log")))

    def status(self) -> Status:
        """From the first host that answers: any of them shows the whole fleet, and some may be killed."""
        for url in self.urls:
            with suppress(httpx.HTTPError, ValueError):
                self._status = Status.model_validate_json(self._client.get(f"{url}/v1/status").content)
                break
        if self._status is None:
            raise BoostdError("no host of the demo's fleet answers.")
        return self._status

    def wait_until_joined(self, stop: threading.Event) -> bool:
        give_up_at = time.monotonic() + _START_SECONDS
        while not stop.wait(0.2):
            for path, process in zip(self._paths, self.processes, strict=True):
                if process.poll() is not None or time.monotonic() > give_up_at:
                    said = path.with_name("log").read_text(errors="replace").strip().rpartition("\n")[2]
                    raise BoostdError(f"{path.parent.name} did not join. Its last words: {said}")
            with suppress(BoostdError):
                fleet = self.status().fleet
                if fleet and sum(host.reporting for host in fleet.hosts) == len(self.urls):
                    return True
        return False


@contextmanager
def running_fleet(
    setup: DemoSetup, sources: Mapping[str, Mapping[str, str]], boosts: int
) -> Iterator[LocalFleet]:
    names = list(sources)
    groups = [names[start : start + PACKAGES_PER_HOST] for start in range(0, len(names), PACKAGES_PER_HOST)]
    if setup.room:  # each host picks its own
        groups = [names for _ in {device.host for device in setup.room.devices}]
    addresses = _addresses(setup.listen, len(groups))
    with ExitStack() as stack:
        etcd = stack.enter_context(LocalEtcd(setup.folder))
        paths = []
        for number, (group, listen) in enumerate(zip(groups, addresses, strict=True), start=1):
            host = f"host-{number}"
            fleet = {"endpoints": etcd.endpoints, "name": "demo", "host": host}
            own_setup = replace(setup, folder=setup.folder / host, listen=listen)
            paths.append(own_setup.write_config({name: sources[name] for name in group}, boosts, fleet))
        local_fleet = LocalFleet(paths, stack.enter_context(httpx.Client(trust_env=False, timeout=1)))
        stack.callback(end, local_fleet.processes)
        local_fleet.start()
        yield local_fleet


def _addresses(listen: str, count: int) -> list[str]:
    first = split_listen(listen)[1]
    if first + count > 2**16:
        raise InputError(f"--listen: the hosts take {count} ports from this one on. Give a lower one.")
    ports = range(first, first + count) if first else free_ports(count)
    return [f"{listen.rpartition(':')[0]}:{port}" for port in ports]
