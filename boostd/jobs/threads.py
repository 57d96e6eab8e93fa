"""Estimates a job's time on each CPU from its threads, where its cgroup does not keep that."""

import os
from collections import defaultdict
from collections.abc import Sequence
from heapq import nsmallest

from boostd.jobs.files import read_text

_MOST_THREADS_READ = 512
_TICKS_PER_SECOND = os.sysconf("SC_CLK_TCK")
# Fields of /proc/PID/stat, counted from the one after the command's name.
_USER_TICKS, _SYSTEM_TICKS, _LAST_CPU = 11, 12, 36


class ThreadTimes:
    """All that a thread ran between two readings is put down to the CPU where it ran last."""

    def __init__(self) -> None:
        self._ticks: dict[int, int] = {}
        self._seconds_by_cpu: defaultdict[int, float] = defaultdict(float)

    @property
    def reads(self) -> int:
        """How many threads it read last."""
        return len(self._ticks)

    def seconds_by_cpu(self, threads: Sequence[int]) -> dict[int, float]:
        """Running totals. Empty until some thread could be read."""
        sample = nsmallest(_MOST_THREADS_READ, threads, key=_scrambled)
        before, self._ticks = self._ticks, {}
        for thread in sample:
            fields = (read_text(f"/proc/{thread}/task/{thread}", "stat") or "").rpartition(")")[2].split()
            if len(fields) > _LAST_CPU:
                self._ticks[thread] = ticks = int(fields[_USER_TICKS]) + int(fields[_SYSTEM_TICKS])
                seconds = max(0, ticks - before.get(thread, 0)) / _TICKS_PER_SECOND
                self._seconds_by_cpu[int(fields[_LAST_CPU])] += seconds * len(threads) / len(sample)
        return dict(self._seconds_by_cpu)


def _scrambled(thread: int) -> int:
    """An order that is the same each time, and does not favour the first ranks of a job."""
    return thread * 2654435761 % 2**32
