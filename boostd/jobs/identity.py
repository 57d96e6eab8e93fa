"""Tells a cgroup from any other that has had, or will have, its path."""

import ctypes
import hashlib
import os
from functools import cache

from boostd.jobs.files import read_text

_AT_FDCWD = -100
_HANDLE_BYTES = 128


class _FileHandle(ctypes.Structure):
    _fields_ = (("size", ctypes.c_uint), ("kind", ctypes.c_int), ("data", ctypes.c_ubyte * _HANDLE_BYTES))


def cgroup_identity(folder: str, inode: int) -> str:
    """Before Linux 5.5 an inode's number is soon used again, but its file handle is not."""
    path, handle, mount = os.fsencode(folder), _FileHandle(_HANDLE_BYTES), ctypes.c_int()
    failed = _libc().name_to_handle_at(_AT_FDCWD, path, ctypes.byref(handle), ctypes.byref(mount), 0)
    number = str(inode).encode() if failed else bytes(handle.data)[: handle.size]
    return hashlib.sha256(b"\0".join((boot_id().encode(), path, number))).hexdigest()[:16]


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


@cache
def boot_id() -> str:
    return read_text("/proc/sys/kernel/random", "boot_id") or ""
