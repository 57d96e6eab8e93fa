"""Reads the kernel's small files.

A job's owner may control what is below its cgroup. So only files with the kernel's own names are read, no
link is followed, and the size of each file and of each tree is bounded.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from itertools import islice

_MAX_FOLDERS_IN_A_JOB = 8192
_MAX_FILE_BYTES = 2**20
_MAX_CPUS = 2**14
# The kernel hands a long file out a page at a time, so a much shorter piece is the last.
_LAST_PIECE_BYTES = 2048


def read_text(folder: str, name: str) -> str | None:
    """None where there is no such file, as when the job has just ended."""
    try:
        descriptor = os.open(f"{folder}/{name}", os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            data = piece = os.read(descriptor, 2**14)
            while len(piece) >= _LAST_PIECE_BYTES and len(data) < _MAX_FILE_BYTES:
                data += (piece := os.read(descriptor, 2**14))
        finally:
            os.close(descriptor)
    except OSError:
        return None
    return os.fsdecode(data).strip()


def read_numbers(folder: str, name: str) -> list[int]:
    try:
        return list(map(int, (read_text(folder, name) or "").split()))
    except ValueError:
        return []


def names_in(folder: str) -> list[str]:
    try:
        return os.listdir(folder)  # noqa: PTH208 (a Path for each would cost more than the listing)
    except OSError:
        return []


def tree(folder: str) -> Iterator[str]:
    """The folder and those below it, the nearest first."""
    folders = [folder]
    for one in folders:
        yield one
        with suppress(OSError):
            # A cgroup has some 100 files, and a count of 2 links says that none of them is a folder.
            if os.lstat(one).st_nlink != 2:
                with os.scandir(one) as entries:
                    below = (entry.path for entry in entries if entry.is_dir(follow_symlinks=False))
                    folders += islice(below, _MAX_FOLDERS_IN_A_JOB - len(folders))


def parent_of(folder: str) -> str:
    return folder.rpartition("/")[0]


def name_of(folder: str) -> str:
    return folder.rpartition("/")[2]


@lru_cache(maxsize=1024)
def cpu_bits(cpu_list: str) -> int:
    """From the kernel's form, such as 0-3,8. Anything else gives no CPU."""
    bits = 0
    for part in cpu_list.split(",")[:_MAX_CPUS]:
        match = re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", part)
        if not match or not int(match[1]) <= int(match[2] or match[1]) < _MAX_CPUS:
            return 0
        bits |= (2 << int(match[2] or match[1])) - (1 << int(match[1]))
    return bits


def cpu_numbers(bits: int) -> Iterator[int]:
    while bits:
        lowest = bits & -bits
        yield lowest.bit_length() - 1
        bits ^= lowest
