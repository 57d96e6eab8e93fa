import pytest

from boostd.jobs.files import cpu_bits
from boostd.jobs.finder import JobFinder
from boostd.jobs.names import JobNames
from boostd.jobs.search import PatternSearch

PACKAGES = {"package-0": cpu_bits("0-3"), "package-1": cpu_bits("4-7")}


class Looks:
    """A finder on two packages of four CPUs, with a clock that moves a second at each look."""

    def __init__(self, *searches, names_file=None, packages=PACKAGES):
        self.now, self.gpu_pids, self._packages = 0, {}, packages
        self._searches = [
            one if hasattr(one, "candidates") else PatternSearch([str(one)]) for one in searches
        ]
        self._finder = JobFinder(JobNames(names_file), lambda: self.now)

    def __call__(self):
        self.now += 1
        return {job.name: job for job in self._finder.look(self._searches, self._packages, self.gpu_pids, 2)}


@pytest.fixture
def looks():
    return Looks
