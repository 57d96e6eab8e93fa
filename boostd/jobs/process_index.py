"""Which job a process is in."""

from collections import defaultdict
from collections.abc import Collection, Iterable

from boostd.jobs.files import name_of, read_numbers, read_text, tree


class ProcessIndex:
    """A job is given by its folder. The answer always rests on a cgroup's own list of processes."""

    def __init__(self, folders: Iterable[str]) -> None:
        self._by_name: defaultdict[str, list[str]] = defaultdict(list)
        for folder in folders:
            self._by_name[name_of(folder)].append(folder)

    def look_up(self, pid: int) -> str | None:
        """Quick, but it finds nothing where /proc hides the process.

        The paths in /proc depend on the reader's cgroup namespace, so only their ends are relied on.
        """
        for line in (read_text(f"/proc/{pid}", "cgroup") or "").splitlines():
            steps = line.split("/")
            for index, step in enumerate(steps):
                for folder in self._by_name.get(step, ()):
                    if pid in read_numbers("/".join([folder, *steps[index + 1 :]]), "cgroup.procs"):
                        return folder
        return None

    def search(self, pids: Collection[int]) -> dict[int, str]:
        """Goes through every job's cgroups, until it has found them all."""
        wanted = set(pids)
        found: dict[int, str] = {}
        for folders in self._by_name.values():
            for folder in folders:
                if len(found) == len(wanted):
                    return found
                for below in tree(folder):
                    found |= dict.fromkeys(wanted.intersection(read_numbers(below, "cgroup.procs")), folder)
        return found
