"""Whose a job is. That comes from the kernel, and never from anything that the job says."""

import os
import pwd
import re
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from heapq import nsmallest
from typing import NamedTuple

from boostd.jobs.files import name_of, parent_of, read_text, tree

ROOT_UID = 0
_MOST_PROCESSES_ASKED = 32
_UIDS = re.compile(r"^Uid:\t([0-9]+)\t([0-9]+)", re.MULTILINE)


class Uids(NamedTuple):
    real: int
    effective: int


def process_uids(pid: int) -> Uids | None:
    """None if it has ended, or if /proc hides it."""
    match = _UIDS.search(read_text(f"/proc/{pid}", "status") or "")
    return Uids(int(match[1]), int(match[2])) if match else None


def job_uid(folder: str, pids: Iterable[int]) -> int | None:
    """Root's launcher stays in many a job, so the user is that of the first process that is not root's."""
    uid = None
    for pid in nsmallest(_MOST_PROCESSES_ASKED, pids):
        if (uids := process_uids(pid)) and (uid := uids.real) != ROOT_UID:
            break
    return _uid_of_folders(folder) if uid is None else uid


@lru_cache(maxsize=4096)
def user_name(uid: int) -> str:
    try:
        name = pwd.getpwuid(uid).pw_name
    except (KeyError, OverflowError):
        return str(uid)
    return name if name.isprintable() else str(uid)


def _uid_of_folders(folder: str) -> int | None:
    """Schedulers hand some of a job's folders to its user. With version 1, Slurm names the one above too."""
    if match := re.fullmatch(r"uid_([0-9]{1,10})", name_of(parent_of(folder))):
        return int(match[1])
    for below in tree(folder):
        with suppress(OSError):
            if (uid := os.lstat(below).st_uid) != ROOT_UID:
                return uid
    return None
