"""Where a named application's processes run. A boost helps only one that runs on the boosted package."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from boostd.daemon.config.keys import AppConfig, Processes
from boostd.errors import Fault
from boostd.jobs.threads import ThreadTimes
from boostd.power import Sysfs, package_cpus
from boostd.power.topology import cpu_list
from boostd.progress import SourceError
from boostd.progress.file import FileSource

_MOST_PIDS_NAMED = 5


def pinning_fault(sysfs: Sysfs, app: AppConfig) -> Fault | None:
    """None when every thread of the named processes, and of their children, keeps to its packages."""
    assert app.processes is not None
    subject = f'app "{app.name}"'
    own_cpus = package_cpus(sysfs, app.zones)
    if not own_cpus:
        message = f"{sysfs.root}/devices/system/cpu lists no CPU for it, so pinning is unchecked. Mount it."
        return Fault("pinning", subject, message, "warning")
    affinities = {process.pid: cpus for process in _find(app.processes) if (cpus := _affinity(process))}
    if not affinities:
        message = "none of its processes is running, so pinning is unchecked. Check its `processes`."
        return Fault("pinning", subject, message, "warning")
    strays = sorted(pid for pid, cpus in affinities.items() if not cpus <= own_cpus)
    if not strays:
        return None
    own = cpu_list(own_cpus)
    message = (
        f"process {', '.join(map(str, strays[:_MOST_PIDS_NAMED]))} may run on CPUs "
        f"{cpu_list(set().union(*(affinities[pid] for pid in strays)))}, but {' and '.join(app.zones)} has "
        f"only {own}, so a boost may miss it. Pin it: `taskset -acp {own} {strays[0]}`, or CPUAffinity={own} "
        "in its unit."
    )
    return Fault("pinning", subject, message)


class _BusyCores:
    """How many cores one application keeps busy on each of its packages, from one call to the next."""

    def __init__(self) -> None:
        self._times = ThreadTimes()
        self._last: tuple[Mapping[int, float], float] | None = None

    def measure(self, sysfs: Sysfs, app: AppConfig) -> dict[str, float]:
        threads: list[int] = []
        for process in _find(app.processes) if app.processes else ():
            with suppress(psutil.Error):
                threads += (thread.id for thread in process.threads())
        by_cpu, now = self._times.seconds_by_cpu(threads), time.monotonic()
        last, self._last = self._last, (by_cpu, now)
        if last is None or not threads:
            return {}
        cores = {cpu: (seconds - last[0].get(cpu, 0)) / (now - last[1]) for cpu, seconds in by_cpu.items()}
        return {zone: sum(cores.get(cpu, 0) for cpu in package_cpus(sysfs, [zone])) for zone in app.zones}


class PinningWatch:
    """Looks from a thread of its own, because going through a busy machine's processes takes long."""

    def __init__(self, sysfs: Sysfs) -> None:
        self.faults: Mapping[str, Fault | None] = {}
        self.busy_cores: Mapping[str, Mapping[str, float]] = {}
        """For each application that shares its packages, on each of them."""
        self._sysfs = sysfs
        self._apps: Sequence[AppConfig] = ()
        self._changed = threading.Event()
        self._stopped = False

    def watch(self, apps: Sequence[AppConfig]) -> None:
        if (named := [app for app in apps if app.processes]) != self._apps:  # jobs come and go all the time
            self._apps = named
            self._changed.set()

    @contextmanager
    def running(self, interval_seconds: Callable[[], float]) -> Iterator[None]:
        def look() -> None:
            meters: dict[str, _BusyCores] = {}
            while not self._stopped:
                self._changed.clear()
                self.faults = {app.name: pinning_fault(self._sysfs, app) for app in self._apps}
                sharing = [app for app in self._apps if app.shared]
                meters = {app.name: meters.get(app.name) or _BusyCores() for app in sharing}
                self.busy_cores = {app.name: meters[app.name].measure(self._sysfs, app) for app in sharing}
                self._changed.wait(interval_seconds() if self._apps else None)

        threading.Thread(target=look, name="pinning", daemon=True).start()
        try:
            yield
        finally:
            self._stopped = True
            self._changed.set()


def _find(named: Processes) -> set[psutil.Process]:
    pids = [*named.pids, *_pid_in(named.pid_file)]
    if named.command:
        # boostd's own command line, and its shell's, may well mention the application.
        ours = {os.getpid(), *(parent.pid for parent in psutil.Process().parents())}
        for process in psutil.process_iter(["cmdline"]):
            if process.pid not in ours and named.command in " ".join(process.info["cmdline"] or ()):
                pids.append(process.pid)
    found = set()
    for pid in pids:
        with suppress(psutil.Error, OverflowError):
            if (process := psutil.Process(pid)) not in found:
                found |= {process, *process.children(recursive=True)}
    return found


def _pid_in(path: Path | None) -> list[int]:
    try:
        return [int(number) for number in FileSource(path).read().parts.values()] if path else []
    except SourceError:
        return []


def _affinity(process: psutil.Process) -> set[int]:
    """Affinity is per thread, and `taskset -p` without -a moves only the first."""
    cpus: set[int] = set()
    with suppress(psutil.Error):
        cpus.update(process.cpu_affinity() or ())
        for thread in process.threads():
            with suppress(OSError):
                cpus.update(os.sched_getaffinity(thread.id))
    return cpus
