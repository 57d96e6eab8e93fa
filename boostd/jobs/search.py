"""Lists the cgroups that may be jobs."""

import fnmatch
import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from boostd.jobs.files import name_of, parent_of
from boostd.jobs.hierarchies import split_at_tree


class Candidate(NamedTuple):
    folder: str
    inode: int
    name: str
    identity: str | None = None
    """None: the cgroup's."""
    user: str | None = None
    """None: that of its processes."""
    containers: tuple[str, ...] | None = None
    """For a pod: only what runs in these folders of it is its work."""


class Search(Protocol):
    def candidates(self) -> Iterable[Candidate]: ...


@dataclass(frozen=True)
class PatternSearch:
    """Each folder that matches a pattern is a job, named after the folder."""

    patterns: Sequence[str]

    def candidates(self) -> Iterator[Candidate]:
        for pattern in self.patterns:
            for entry in matching_folders(pattern):
                yield Candidate(entry.path, entry.inode(), entry.name)


def matching_folders(pattern: str) -> Iterator[os.DirEntry[str]]:
    """As a shell would match them, but the last step is never a link."""
    pattern = os.path.normpath(pattern)
    wanted = name_of(pattern)
    matches = re.compile(("" if wanted.startswith(".") else r"(?!\.)") + fnmatch.translate(wanted)).match
    for parent in glob.iglob(f"{parent_of(pattern)}/"):  # noqa: PTH207 (a Path cannot hold a pattern)
        with suppress(OSError), os.scandir(parent) as entries:
            yield from [one for one in entries if matches(one.name) and one.is_dir(follow_symlinks=False)]


def list_candidates(searches: Sequence[Search]) -> dict[str, tuple[int, Candidate]]:
    """By folder, each with the number of the first search that found it. No process is in two of them."""
    found: dict[tuple[object, str], tuple[int, Candidate]] = {}
    for number, search in enumerate(searches):
        for candidate in search.candidates():
            parent, _, name = candidate.folder.rpartition("/")
            # One cgroup of version 1 can match in several trees.
            found.setdefault((split_at_tree(parent) or parent, name), (number, candidate))
    by_folder = {candidate.folder: (number, candidate) for number, candidate in found.values()}
    for folder in {parent_of(folder) for folder in by_folder}:
        while folder:
            by_folder.pop(folder, None)  # it holds jobs, so it is not one
            folder = parent_of(folder)
    return by_folder
