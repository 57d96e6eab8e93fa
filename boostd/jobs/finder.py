"""One look at the machine's jobs, at a cost that grows little with their number.

Each look lists the cgroups, inspects the new ones and reads every job's CPU time. The others are inspected
in turn, a few at each look.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice

from boostd.jobs.activity import HALF_LIVES_TO_LEAVE
from boostd.jobs.identity import cgroup_identity
from boostd.jobs.job import Job
from boostd.jobs.names import JobNames
from boostd.jobs.process_index import ProcessIndex
from boostd.jobs.search import Candidate, Search, list_candidates
from boostd.jobs.tracked_job import TrackedJob

# What one look spends on each queue of jobs, in cgroups and threads that it reads.
_READS_PER_LOOK = 96
# A scheduler makes a job's cgroup a moment before it starts the job.
_START_SECONDS = 30
# A job may be without a process between two steps, but after this long its cgroup was just left behind.
_EMPTY_SECONDS_TO_END = 3600
_MOST_UNUSED_LISTED = 50


class JobFinder:
    def __init__(self, names: JobNames | None = None, clock: Callable[[], float] = time.monotonic) -> None:
        self._names = names or JobNames()
        self._clock = clock
        self._tracked: dict[str, TrackedJob] = {}
        self._packages: Mapping[str, int] = {}
        self._looks = 0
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
        found = list_candidates(searches)
        before = self._tracked
        self._tracked = {
            folder: self._follow(found[folder][1], before.get(folder), half_life_seconds)
            for folder in sorted(found)
        }
        for job in self._due(before if packages == self._packages else {}):
            give_way()
            job.inspect(packages, self._clock())
            # A large job waits its turn for longer, so that it costs no more than a few small ones.
            job.due_at_look = self._looks + 1 + job.reads // _READS_PER_LOOK
        self._packages, self._looks = packages, self._looks + 1

        left_behind = self._clock() - _EMPTY_SECONDS_TO_END
        self._names.keep_only(
            {
                one.identity
                for one in self._tracked.values()
                if one.state != "empty" or one.state_since > left_behind
            }
        )
        used = [job for job in self._tracked.values() if self._has_run(job)]
        gpus = self._gpus_by_identity(gpu_pids, HALF_LIVES_TO_LEAVE * half_life_seconds)
        contested = _contested_cpus(job.cpus for job in used if job.state == "running")
        jobs = [self._describe(job, found[job.candidate.folder][0], contested, gpus) for job in used]
        self._names.save()
        unused = (job for job in self._tracked.values() if not self._has_run(job))
        for job in islice(unused, _MOST_UNUSED_LISTED):
            number, candidate = found[job.candidate.folder]
            jobs.append(Job(job.identity, candidate.name, candidate.folder, "empty", number))
        return jobs

    def has_news(self, searches: Sequence[Search]) -> bool:
        """Whether a job may have come or gone since the last look. It costs a tenth of one."""
        listed = {folder: candidate for folder, (_, candidate) in list_candidates(searches).items()}
        known = {folder: job.candidate for folder, job in self._tracked.items()}
        return listed != known or any(map(self._may_be_starting, self._tracked.values()))

    def _may_be_starting(self, job: TrackedJob) -> bool:
        return job.state == "empty" and self._clock() - job.state_since < _START_SECONDS

    def _has_run(self, job: TrackedJob) -> bool:
        return job.state != "empty" or job.identity in self._names

    def _follow(self, candidate: Candidate, job: TrackedJob | None, half_life_seconds: float) -> TrackedJob:
        if job and job.candidate == candidate and not self._has_run(job):
            return job  # there may be thousands that a scheduler has left behind
        identity = candidate.identity or cgroup_identity(candidate.folder, candidate.inode)
        if job is None or job.identity != identity:
            job = TrackedJob(candidate, identity, half_life_seconds)
            # What is empty at the first look is not about to start.
            job.state_since = self._clock() - (0 if self._looks else _START_SECONDS)
        job.has_changed |= job.candidate != candidate
        job.candidate, job.activity.half_life_seconds = candidate, half_life_seconds
        if job.state != "empty":
            job.glance(self._clock())
        return job

    def _due(self, known: Mapping[str, TrackedJob]) -> Iterator[TrackedJob]:
        """Empty cgroups and those that show a sign of change have queues of their own, so none waits long."""
        queues: defaultdict[tuple[bool, bool], list[TrackedJob]] = defaultdict(list)
        for folder, job in self._tracked.items():
            if job is not known.get(folder):
                yield job
            elif job.due_at_look <= self._looks:
                queues[job.state == "empty", job.has_changed or self._may_be_starting(job)].append(job)
        for queue in queues.values():
            reads = 0
            for job in sorted(queue, key=lambda job: job.due_at_look):
                yield job
                if (reads := reads + job.reads) >= _READS_PER_LOOK:
                    break

    def _gpus_by_identity(
        self, gpu_pids: Mapping[str, Collection[int]], linger_seconds: float
    ) -> dict[str, list[str]]:
        """A job keeps a GPU for a while after its last process there, since its next step may soon follow."""
        now, until = self._clock(), self._gpus_until
        live = {folder: job for folder, job in self._tracked.items() if job.state != "empty"}
        processes = ProcessIndex(live if gpu_pids else ())
        for gpu, pids in gpu_pids.items():
            for pid in pids:
                folder = processes.look_up(pid) or next(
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


def _contested_cpus(cpu_sets: Iterable[int]) -> int:
    """Those that more than one job may use."""
    seen = contested = 0
    for cpus in cpu_sets:
        contested |= seen & cpus
        seen |= cpus
    return contested
