"""Follows one cgroup from look to look."""

import re
from collections.abc import Mapping, Sequence
from functools import reduce
from operator import or_

from boostd.jobs.activity import Activity
from boostd.jobs.cgroup import Cgroup
from boostd.jobs.files import parent_of
from boostd.jobs.job import JobState
from boostd.jobs.search import Candidate
from boostd.jobs.threads import ThreadTimes
from boostd.jobs.users import ROOT_UID, job_uid, user_name

# Slurm keeps processes of its own in these folders of a job, and does not freeze them with it.
_SLURMS_OWN = re.compile(r"/step_extern(/|$)|/step_[^/]+/slurm$")
_SLURM_STEP = "/step_"
# After this long with only root's processes, a job is root's, whoever it starts later.
_LAUNCH_SECONDS = 60


class TrackedJob:
    def __init__(self, candidate: Candidate, identity: str, half_life_seconds: float) -> None:
        self.candidate = candidate
        self.identity = identity
        self.activity = Activity(half_life_seconds)
        self.state: JobState = "empty"
        self.state_since = 0.0
        self.reads = 0
        """What the last inspection cost, in cgroups and threads."""
        self.due_at_look = 0
        self.has_changed = True
        """There is a sign that the last inspection is out of date."""
        self.user = candidate.user
        self.pids: frozenset[int] = frozenset()
        self.cpus = self.cpuset = 0
        self.is_pinned = False
        """Its CPUs were chosen for it."""
        self._cgroup = Cgroup(candidate.folder)
        self._threads = ThreadTimes()
        self._is_user_final = candidate.user is not None

    def glance(self, now: float) -> None:
        """Reads one file. A job that stops or starts using its CPUs may have been frozen, thawed or ended."""
        if (cpu_seconds := self._cgroup.cpu_seconds()) is not None:
            was_quiet = self.activity.is_quiet
            self.activity.note_total(cpu_seconds, now)
            self.has_changed |= was_quiet not in (None, self.activity.is_quiet)

    def inspect(self, packages: Mapping[str, int], now: float) -> None:
        """Reads all that there is to know, which takes some files for each cgroup below the job's."""
        is_populated = self._cgroup.is_populated()
        processes = {} if is_populated is False else self._cgroup.processes()
        self.reads, self.has_changed = 1 + len(processes), False
        workers = [path for path, pids in processes.items() if pids and self._is_work(path)]
        self.pids = frozenset(pid for pids in processes.values() for pid in pids)
        state: JobState = "empty"
        if workers or (self.candidate.containers is None and (self.pids or is_populated)):
            self._cgroup.locate()
            state = "suspended" if all(map(self._cgroup.is_frozen, workers or [""])) else "running"
        if state != self.state:
            self.state, self.state_since = state, now
        if state != "empty":
            self._find_user([pid for path in workers for pid in processes[path]], now)
            self._find_cpus(workers, reduce(or_, packages.values(), 0))
            self._find_time(workers, packages, now)

    def _is_work(self, path: str) -> bool:
        if (containers := self.candidate.containers) is None:
            return not _SLURMS_OWN.search(path)
        return bool(path) and path.split("/")[1] in containers

    def _find_user(self, pids: Sequence[int], now: float) -> None:
        if not self._is_user_final and (uid := job_uid(self.candidate.folder, pids)) is not None:
            self.user = user_name(uid)
            self._is_user_final = uid != ROOT_UID or now - self.state_since > _LAUNCH_SECONDS

    def _find_cpus(self, workers: Sequence[str], all_cpus: int) -> None:
        own, is_pod = self._cgroup.cpuset(), self.candidate.containers is not None
        self.cpus = outer_cpus = own.cpus if own else self._cgroup.inherited_cpus() or all_cpus
        self.cpuset = own.cpus if own and not (own.is_blank and own.cpus & all_cpus == all_cpus) else 0
        # Slurm always chooses, though a whole node's CPUs look like a copy of the parent's.
        is_slurms = any(path.startswith(_SLURM_STEP) for path in workers)
        self.is_pinned = bool(own and not is_pod and (own.is_chosen or (is_slurms and not own.is_blank)))
        if workers and not self.is_pinned:
            # Podman, libvirt and the kubelet pin the cgroups below the job's.
            self.cpus = reduce(or_, (self._cpus_below(path) or outer_cpus for path in workers))
            self.is_pinned = self.cpus != outer_cpus
        if is_pod:
            self.cpuset = self.cpus if self.is_pinned else 0

    def _cpus_below(self, path: str) -> int | None:
        while path:
            if cpuset := self._cgroup.cpuset(path):
                return cpuset.cpus
            path = parent_of(path)
        return None

    def _find_time(self, workers: Sequence[str], packages: Mapping[str, int], now: float) -> None:
        allowed = {name: cpus & self.cpus for name, cpus in packages.items() if cpus & self.cpus}
        self.activity.allow({name: cpus.bit_count() for name, cpus in allowed.items()})
        cpu_seconds = self._cgroup.cpu_seconds()
        if cpu_seconds is not None and self.activity.cpu_use.total_seconds is None:
            self.activity.note_total(cpu_seconds, now)
        if cpu_seconds is not None and len(allowed) < 2:
            return
        by_cpu = self._cgroup.seconds_by_cpu() or self._threads.seconds_by_cpu(self._cgroup.threads(workers))
        self.reads += self._threads.reads
        if by_cpu and cpu_seconds is None:
            self.activity.note_total(sum(by_cpu.values()), now)
        if by_cpu:
            by_package = {
                name: sum(seconds for cpu, seconds in by_cpu.items() if cpus >> cpu & 1)
                for name, cpus in packages.items()
            }
            self.activity.note_packages(by_package, now)
