"""Looks at the devices and the cgroups from a thread of its own, so that no round waits for that."""

import os
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from itertools import cycle
from pathlib import Path

from boostd.daemon.config.keys import Config, DiscoverConfig
from boostd.daemon.discovery.machine import BusyCores, Machine, Parts
from boostd.daemon.host.apps import Entry
from boostd.jobs.finder import JobFinder
from boostd.jobs.names import JobNames
from boostd.jobs.pods import PodSearch
from boostd.jobs.search import PatternSearch, Search
from boostd.power import Sysfs, package_cpus, survey
from boostd.power.devices import Devices
from boostd.power.zones import package_order

_NAMES_FILE = "job-names.json"
# Every other look is made only if a job has come or gone.
_LOOKS_PER_ROUND = 2
# Of the averages of CPU time, from which come a job's packages and its parts of them.
_HALF_LIFE_ROUNDS = 2
_GIVE_WAY_SECONDS = 0.01
_LONGEST_PAUSE_SECONDS = 10
# However many cgroups there are, looking takes at most this share of a core.
_MOST_CPU_SHARE = 0.1


class MachineWatch:
    def __init__(self, sysfs: Sysfs, state_directory: Path | None = None) -> None:
        self.machine = Machine()
        """As last seen. Replaced whole."""
        self._sysfs = sysfs
        self._devices = Devices(sysfs)
        self._config: Config | None = None
        self._finder = JobFinder(JobNames(state_directory / _NAMES_FILE if state_directory else None))
        self._searches: Sequence[Search] = ()
        self._on_change: Callable[[], object] = lambda: None
        self._last_parts: tuple[Machine, object, Parts] = (self.machine, (), {})
        self._layout: object = None
        self._packages: Mapping[str, int] = {}
        self._lock = threading.Lock()
        self._reconfigured = threading.Event()
        self._stopped = False

    def follow(self, config: Config) -> None:
        """Look now, and go by this config from here on."""
        with self._lock:
            self._config, self._searches = config, [_search_for(table) for table in config.discover]
            self._look()
        self._reconfigured.set()

    def look(self, give_way: Callable[[], object] = lambda: None) -> None:
        """Look now, and pass on any change."""
        with self._lock:
            before = self.machine
            self._look(give_way)
            has_changed = self.machine != before
        if has_changed:
            self._on_change()

    def parts(self, entries: Sequence[Entry], named_cores: BusyCores | None = None) -> Parts:
        """For the round's thread, which asks several times between two looks."""
        machine, (last_machine, last_arguments, parts) = self.machine, self._last_parts
        if machine is not last_machine or (entries, named_cores) != last_arguments:
            parts = machine.parts(entries, named_cores)
            self._last_parts = machine, (entries, named_cores), parts
        return parts

    @contextmanager
    def running(self, on_change: Callable[[], object], is_playing: Callable[[], bool]) -> Iterator[None]:
        def give_way(give_way_until: float) -> None:
            """Threads share the interpreter, so a look during a round would lengthen it."""
            while is_playing() and time.monotonic() < give_way_until:
                threading.Event().wait(_GIVE_WAY_SECONDS)

        def keep_looking() -> None:
            look_seconds = 0.0
            for is_half_time in cycle((True, False)):
                self._reconfigured.wait(self._pause_seconds(look_seconds))
                self._reconfigured.clear()
                if self._stopped:
                    return
                started = time.thread_time()
                # Only for so long, since slow rounds follow each other with no gap.
                until = time.monotonic() + (self._pause_seconds(0) or 0)
                if not is_half_time or self._has_news():
                    self.look(partial(give_way, until))
                look_seconds = time.thread_time() - started

        self._on_change = on_change
        threading.Thread(target=keep_looking, name="discovery", daemon=True).start()
        try:
            yield
        finally:
            self._stopped = True
            self._reconfigured.set()

    def _has_news(self) -> bool:
        with self._lock:
            return self._finder.has_news(self._searches)

    def _pause_seconds(self, look_seconds: float) -> float | None:
        if self._config is None or not self._config.finds_apps:
            return None
        wanted_seconds = min(_LONGEST_PAUSE_SECONDS, self._config.allocation.round_seconds / _LOOKS_PER_ROUND)
        return max(wanted_seconds, look_seconds / _MOST_CPU_SHARE)

    def _look(self, give_way: Callable[[], object] = lambda: None) -> None:
        if self._config is None or not self._config.finds_apps:
            self.machine = Machine()
            return
        self._look_at_packages()
        half_life_seconds = max(1, _HALF_LIFE_ROUNDS * self._config.allocation.round_seconds)
        gpu_pids = {} if self._config.power.gpus == "none" else self._devices.gpu_processes()
        jobs = self._finder.look(self._searches, self._packages, gpu_pids, half_life_seconds, give_way)
        self.machine = Machine(self._packages, jobs, sorted(gpu_pids))

    def _look_at_packages(self) -> None:
        """The topology is hundreds of files, so it is read again only when zones or CPUs come or go."""
        sysfs, layout = self._sysfs, []
        with suppress(OSError):
            layout += sorted(os.listdir(sysfs.powercap))  # noqa: PTH208
            layout.append(sysfs.read(sysfs.root / "devices/system/cpu/online"))
        if layout != self._layout:
            found = survey(sysfs)
            names = sorted(
                (name for name, zone in found.packages.items() if zone.is_ownable), key=package_order
            )
            self._packages = {name: sum(1 << cpu for cpu in package_cpus(sysfs, [name])) for name in names}
            self._layout = None if found.unreadable else layout


def _search_for(table: DiscoverConfig) -> Search:
    return (
        PodSearch(table.cgroup_root, table.log_directory)
        if table.kubernetes
        else PatternSearch(table.cgroups)
    )
