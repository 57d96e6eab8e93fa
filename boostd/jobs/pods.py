"""Finds a node's pods from the kubelet's cgroups and the names of its logs, with no API server.

/var/log/pods/NAMESPACE_NAME_UID                         names a pod
/var/log/containers/NAME_NAMESPACE_CONTAINER-ID.log      is there for every container but the pause
"""

import glob
import re
import time
from collections.abc import Iterator
from pathlib import Path

from boostd.jobs.files import names_in
from boostd.jobs.search import Candidate, matching_folders

# The cgroupfs driver has podUID, and the systemd driver kubepods-burstable-podUID.slice, with underscores.
_POD_FOLDER = re.compile(r"(?:.*-)??pod([0-9a-f_-]{32,36})(?:\.slice)?")
# Such as ID or cri-containerd-ID.scope. CRI-O's monitor of a container has a cgroup with that ID too.
_CONTAINER_FOLDER = re.compile(r"(?!crio-conmon-)(?:.*-)?([0-9a-f]{64})(?:\.scope)?")
# The kubelet cuts the name of a log to 255 characters, which may shorten the ID.
_CONTAINER_LOG = re.compile(r".*-([0-9a-f]{12})[0-9a-f]*\.log")
_ID_CHARACTERS = 12
_LEVELS_ABOVE_KUBEPODS = 3
_SECONDS_BETWEEN_SEARCHES = 10


class PodSearch:
    def __init__(self, cgroup_root: Path, log_directory: Path) -> None:
        self._cgroup_root = cgroup_root
        self._log_directory = log_directory
        self._roots: list[str] = []
        self._search_again_at = 0.0

    def candidates(self) -> Iterator[Candidate]:
        pods = (name.split("_") for name in names_in(f"{self._log_directory}/pods"))
        names = {parts[2]: parts[:2] for parts in pods if len(parts) == 3}
        logs = map(_CONTAINER_LOG.fullmatch, names_in(f"{self._log_directory}/containers"))
        ids = {log[1] for log in logs if log}
        for root in map(glob.escape, self.roots()):
            for pattern in (f"{root}/*pod*", f"{root}/*burstable*/*pod*", f"{root}/*besteffort*/*pod*"):
                for entry in matching_folders(pattern):
                    match = _POD_FOLDER.fullmatch(entry.name)
                    if match and (uid := match[1].replace("_", "-")) in names:
                        namespace, name = names[uid]
                        containers = _containers(entry.path, ids)
                        yield Candidate(
                            entry.path, entry.inode(), f"{namespace}.{name}", uid, namespace, containers
                        )

    def roots(self) -> list[str]:
        """The kubelet's top cgroups. `cgroupRoot`, kind and k3s each put them somewhere else."""
        self._roots = [root for root in self._roots if Path(root).is_dir()]
        if not self._roots and time.monotonic() >= self._search_again_at:
            started = time.thread_time()
            self._roots = self._search_for_roots()
            cost_seconds = time.thread_time() - started
            self._search_again_at = time.monotonic() + min(_SECONDS_BETWEEN_SEARCHES, 500 * cost_seconds)
        return self._roots

    def _search_for_roots(self) -> list[str]:
        is_version_1 = (self._cgroup_root / "cpuset").is_dir()
        top = glob.escape(str(self._cgroup_root / "cpuset" if is_version_1 else self._cgroup_root))
        for level in range(_LEVELS_ABOVE_KUBEPODS + 1):
            patterns = (f"{top}/{'*/' * level}{name}" for name in ("kubepods", "*kubepods.slice"))
            if roots := [entry.path for pattern in patterns for entry in matching_folders(pattern)]:
                return roots
        return []


def _containers(pod_folder: str, ids: set[str]) -> tuple[str, ...]:
    matches = map(_CONTAINER_FOLDER.fullmatch, names_in(pod_folder))
    return tuple(sorted(match[0] for match in matches if match and match[1][:_ID_CHARACTERS] in ids))
