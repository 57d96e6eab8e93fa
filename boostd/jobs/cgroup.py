"""Reads one job's processes, CPUs and CPU time from its cgroup, version 1 or 2."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from boostd.jobs.files import cpu_bits, parent_of, read_numbers, read_text, tree
from boostd.jobs.hierarchies import folders_by_controller

_CPU_MICROSECONDS = re.compile(r"^usage_usec ([0-9]{1,20})$", re.MULTILINE)


class Cpuset(NamedTuple):
    cpus: int
    is_chosen: bool
    """Somebody chose these CPUs for it. If not, they are just its parent's."""
    is_blank: bool
    """It names no CPU itself, which version 2 allows."""


class Cgroup:
    """A `path` is that of a cgroup below it, such as "/step_0", or "" for itself."""

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self._twins: Mapping[str, str] = {}
        self._time_file: tuple[str, str] | None = None

    def is_populated(self) -> bool | None:
        """None with version 1, which does not say."""
        events = read_text(self.folder, "cgroup.events")
        return None if events is None else "populated 0" not in events

    def processes(self) -> dict[str, list[int]]:
        """By path."""
        return {one.removeprefix(self.folder): read_numbers(one, "cgroup.procs") for one in tree(self.folder)}

    def locate(self) -> None:
        """Call it before what follows, and again later: schedulers make a job's folders one by one."""
        self._twins = folders_by_controller(self.folder)
        if self._time_file is None:
            unified, counted = (self._twins.get(name, self.folder) for name in ("unified", "cpuacct"))
            places = [(unified, "cpu.stat"), (counted, "cpuacct.usage"), (counted, "cpuacct.usage_percpu")]
            self._time_file = next((place for place in places if _cpu_seconds(*place) is not None), None)

    def threads(self, paths: Iterable[str]) -> list[int]:
        folders = (self.folder + path for path in paths)
        return [
            t for one in folders for t in read_numbers(one, "cgroup.threads") or read_numbers(one, "tasks")
        ]

    def is_frozen(self, path: str) -> bool:
        freezer = self._twins.get("freezer")
        if freezer and read_text(freezer + path, "freezer.state") in ("FROZEN", "FREEZING"):
            return True
        if "frozen 1" in (read_text(self._twins.get("unified", self.folder) + path, "cgroup.events") or ""):
            return True
        return bool(path) and self.is_frozen(parent_of(path))

    def cpuset(self, path: str = "") -> Cpuset | None:
        """None where the controller is not enabled for that cgroup."""
        folder = self._twins.get("cpuset", self.folder) + path
        asked = _first_text(folder, "cpuset.cpus", "cpus")
        if (granted := read_text(folder, "cpuset.cpus.effective")) is not None:
            return Cpuset(cpu_bits(granted or asked or ""), is_chosen=bool(asked), is_blank=not asked)
        if not (granted := read_text(folder, "cpuset.effective_cpus") or asked):
            return None
        # Version 1 lets no process into a blank cpuset, so runtimes copy the parent's into it.
        is_copy = asked == _first_text(parent_of(folder), "cpuset.cpus", "cpus")
        return Cpuset(cpu_bits(granted), is_chosen=bool(asked) and not is_copy, is_blank=not asked)

    def inherited_cpus(self) -> int | None:
        """Those of the nearest cgroup above it that has a cpuset, with version 2."""
        folder = self.folder
        while (folder := parent_of(folder)) and read_text(folder, "cgroup.events") is not None:
            if granted := read_text(folder, "cpuset.cpus.effective"):
                return cpu_bits(granted)
        return None

    def cpu_seconds(self) -> float | None:
        return _cpu_seconds(*self._time_file) if self._time_file else None

    def seconds_by_cpu(self) -> Mapping[int, float]:
        """Empty with version 2, which keeps only the total."""
        nanoseconds = read_numbers(self._twins.get("cpuacct", self.folder), "cpuacct.usage_percpu")
        return {cpu: spent / 1e9 for cpu, spent in enumerate(nanoseconds)}


def _cpu_seconds(folder: str, name: str) -> float | None:
    if name == "cpu.stat":
        match = _CPU_MICROSECONDS.search(read_text(folder, name) or "")
        return int(match[1]) / 1e6 if match else None
    nanoseconds = read_numbers(folder, name)
    return sum(nanoseconds) / 1e9 if nanoseconds else None


def _first_text(folder: str, *names: str) -> str | None:
    """A tree that is mounted as /dev/cpuset, as Torque's is, has no prefix in its files' names."""
    return next((text for name in names if (text := read_text(folder, name)) is not None), None)
