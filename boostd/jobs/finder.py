"""One look at the machine's jobs, at a cost that grows little with their number.

Each look lists the cgroups, inspects the new ones and reads every job's CPU time. The others are inspected
in turn, for as long as an allowance of CPU time lasts.
"""

import time
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence

from boostd.jobs.activity import HALF_LIVES_TO_LEAVE
from boostd.jobs.identity import cgroup_identity
from boostd.jobs.job import Job
from boostd.jobs.membership import Membership
from boostd.jobs.names import JobNames
from boostd.jobs.search import Candidate, Search, list_candidates
from boostd.jobs.tracked_job import TrackedJob

_INSPECTION_SECONDS_PER_LOOK = 0.006
# A scheduler makes a job's cgroup a moment before it starts the job.
_START_SECONDS = 30
_MOST_UNUSED_LISTED = 50


class JobFinder:
    def __init__(self, names: JobNames | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self._names = names or JobNames()
        self._clock = clock
        self._tracked: dict[str, TrackedJob] = {}
        self._packages: Mapping[str, int] = {}
        self._turns = {"jobs": _Turns(), "empty": _Turns()}
        self._gpus_until: dict[tuple[str, str], float] = {}

    def look(
        self,
        searches: Sequence[Search],
        packages: Mapping[str, int],
        gpu_pids: Mapping[str, Collection[int]],
        half_life_seconds: float,
        give_way: Callable[[], object] = lambda: None,
    ) -> list[Job]:
        """`packages` gives each one's CPUs as bits. `give_way` is called between jobs, and may wait."""

        def inspect(job: TrackedJob) -> None:
            give_way()
            job.inspect(packages, self._clock())

        found, known = list_candidates(searches), self._tracked if packages == self._packages else {}
        before, self._tracked, self._packages = self._tracked, {}, packages
        for folder in sorted(found):
            job = self._tracked[folder] = self._follow(
                found[folder][1], before.get(folder), half_life_seconds
            )
            if job is not known.get(folder):
                inspect(job)
            elif job.state != "empty":
                job.glance(self._clock())
        self._inspect_in_turn(
            [job for folder, job in self._tracked.items() if job is known.get(folder)], inspect
        )

        self._names.keep_only({job.identity for job in self._tracked.values()})
        unused = [
            job for job in self._tracked.values() if job.state == "empty" and job.identity not in self._names
        ]
        used = [job for job in self._tracked.values() if job.state != "empty" or job.identity in self._names]
        gpus = self._gpus_by_identity(gpu_pids, HALF_LIVES_TO_LEAVE * half_life_seconds)
        contested = _contested_cpus(job.cpus for job in used if job.state == "running")
        jobs = [self._describe(job, found[job.candidate.folder][0], contested, gpus) for job in used]
        self._names.save()
        return jobs + [
            Job(
                job.identity,
                job.candidate.name,
                job.candidate.folder,
                "empty",
                found[job.candidate.folder][0],
            )
            for job in unused[:_MOST_UNUSED_LISTED]
        ]

    def _follow(self, candidate: Candidate, job: TrackedJob | None, half_life_seconds: float) -> TrackedJob:
        if job and job.state == "empty" and job.candidate == candidate and job.identity not in self._names:
            return job  # there may be thousands that a scheduler has left behind
        identity = candidate.identity or cgroup_identity(candidate.folder, candidate.inode)
        if job is None or job.identity != identity:
            job = TrackedJob(candidate, identity, half_life_seconds)
            job.state_since = self._clock()
        job.has_changed |= job.candidate != candidate
        job.candidate, job.activity.half_life_seconds = candidate, half_life_seconds
        return job

    def _inspect_in_turn(self, jobs: Sequence[TrackedJob], inspect: Callable[[TrackedJob], None]) -> None:
        """Empty cgroups take turns among themselves, so that thousands of them do not hold up the jobs."""
        started_after = self._clock() - _START_SECONDS
        live = [job for job in jobs if job.state != "empty"]
        empty = [job for job in jobs if job.state == "empty"]
        for job in empty:
            job.has_changed |= job.state_since > started_after
        self._turns["jobs"].take(live, inspect)
        self._turns["empty"].take(empty, inspect)

    def _gpus_by_identity(
        self, gpu_pids: Mapping[str, Collection[int]], linger_seconds: float
    ) -> dict[str, list[str]]:
        """A job keeps a GPU for a while after its last process there, since its next step may soon follow."""
        now, until = self._clock(), self._gpus_until
        live = {folder: job for folder, job in self._tracked.items() if job.state != "empty"}
        membership = Membership(live if gpu_pids else ())
        for gpu, pids in gpu_pids.items():
            for pid in pids:
                folder = membership.look_up(pid) or next(
                    (f for f, job in live.items() if pid in job.pids), None
                )
                if folder:
                    until[live[folder].identity, gpu] = now + linger_seconds
        self._gpus_until = {key: end for key, end in until.items() if end > now and key[1] in gpu_pids}
        gpus: dict[str, list[str]] = {}
        for identity, gpu in sorted(self._gpus_until):
            gpus.setdefault(identity, []).append(gpu)
        return gpus

    def _describe(
        self, job: TrackedJob, search_number: int, contested: int, gpus: Mapping[str, list[str]]
    ) -> Job:
        # A job that has its CPUs to itself keeps a package while it leaves it idle.
        keeps_all = job.is_pinned and not job.cpus & contested
        return Job(
            identity=job.identity,
            name=self._names.name(job.identity, job.candidate.name, job.candidate.folder),
            folder=job.candidate.folder,
            state=job.state,
            search_number=search_number,
            user=job.user,
            cpus=job.cpus,
            cpuset=job.cpuset,
            packages=job.activity.allowed_packages if keeps_all else job.activity.used_packages,
            gpus=tuple(gpus.get(job.identity, ())),
            cpu_use=job.activity.cpu_use,
            running_since=job.state_since,
        )


class _Turns:
    """Spends an allowance at each look. What one large job overspends is taken from the next looks."""

    def __init__(self) -> None:
        self._seconds_left = 0.0

    def take(self, jobs: Sequence[TrackedJob], inspect: Callable[[TrackedJob], None]) -> None:
        self._seconds_left = min(0, self._seconds_left) + _INSPECTION_SECONDS_PER_LOOK
        until = time.thread_time() + self._seconds_left
        # A sign of change moves a job up, but never so far that the others wait for ever.
        for job in sorted(jobs, key=lambda job: job.inspected_at - _START_SECONDS * job.has_changed):
            if time.thread_time() >= until:
                break
            inspect(job)
        self._seconds_left = until - time.thread_time()


def _contested_cpus(cpu_sets: Iterable[int]) -> int:
    """Those that more than one job may use."""
    seen = contested = 0
    for cpus in cpu_sets:
        contested |= seen & cpus
        seen |= cpus
    return contested
