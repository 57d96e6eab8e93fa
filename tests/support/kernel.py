"""A FUSE view of a plain powercap tree that behaves as the kernel's driver does, and logs every write.

Tests change the plain tree and boostd sees the mount. Hidden files beside an attribute steer it:
`.NAME.read` and `.NAME.write` hold an errno's name, and `.NAME.discard` drops writes without an error.
In a zone, `.unit` is the power unit in microwatts, and `.linux-6.5` has `enabled` wreck the peak limit.
"""

import errno
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

_WRITABLE = re.compile(r"enabled|constraint_\d_(power_limit_uw|time_window_us)")
_LOG = ".writes"


def fail(path, action, name):
    path.with_name(f".{path.name}.{action}").write_text(name)


def mend(path, action):
    path.with_name(f".{path.name}.{action}").unlink()


def writes(plain):
    """Every write that took effect, in order: monotonic seconds, the plain file and what it then held."""
    rows = (line.split() for line in (plain / _LOG).read_text().splitlines(keepends=True) if line[-1] == "\n")
    return [(float(seconds), plain / path.lstrip("/"), int(value)) for seconds, path, value in rows]


@contextmanager
def mounted(plain, mount):
    if not os.access("/dev/fuse", os.R_OK | os.W_OK) or not shutil.which("fusermount3"):
        pytest.skip("FUSE is not usable here: it needs /dev/fuse and the package fuse3")
    for folder in (plain, mount):
        folder.mkdir(exist_ok=True)
    (plain / _LOG).touch()
    server = subprocess.Popen(
        [sys.executable, "-P", __file__, plain, mount], stderr=subprocess.PIPE, text=True
    )
    try:
        while not os.path.ismount(mount):
            if server.poll() is not None:
                pytest.skip(f"FUSE cannot mount here: {server.stderr.read().strip()[-200:]}")
            time.sleep(0.01)
        yield mount
    finally:
        subprocess.run(["fusermount3", "-uz", mount], capture_output=True)
        server.kill()
        server.communicate()


def _stored(path, value):
    if path.name.endswith("power_limit_uw"):
        unit_file = path.with_name(".unit")
        unit = int(unit_file.read_text()) if unit_file.exists() else 125_000
        return (value // unit & 0x7FFF) * unit
    if path.name.endswith("time_window_us"):
        steps = (int(2**power * (1 + quarter / 4) * 976) for power in range(32) for quarter in range(4))
        return max((step for step in steps if step <= value), default=976)
    if path.with_name(".linux-6.5").exists():
        path.with_name("constraint_2_power_limit_uw").write_text(f"{125_000 * value}\n")
    return value


def _refuse(path, action):
    steering = path.with_name(f".{path.name}.{action}")
    if steering.exists():
        raise OSError(getattr(errno, steering.read_text() or "EIO"), "")


def _serve(plain, mount):
    import mfusepy

    class Powercap(mfusepy.Operations):
        use_ns = True

        def getattr(self, path, fh=None):
            found = os.lstat(f"{plain}{path}")
            return {"st_mode": found.st_mode, "st_nlink": found.st_nlink, "st_size": 4096}

        def readdir(self, path, fh):
            return [".", "..", *(entry.name for entry in Path(f"{plain}{path}").glob("[!.]*"))]

        def readlink(self, path):
            return str(Path(f"{plain}{path}").readlink())

        def open(self, path, flags):
            if flags & os.O_ACCMODE and not _WRITABLE.fullmatch(Path(path).name):
                raise OSError(errno.EACCES, "")
            return 0

        def truncate(self, path, length, fh=None):
            return 0

        def read(self, path, size, offset, fh):
            _refuse(file := Path(f"{plain}{path}"), "read")
            return file.read_bytes()[offset : offset + size]

        def write(self, path, data, offset, fh):
            _refuse(file := Path(f"{plain}{path}"), "write")
            if not data.strip().isdigit():
                raise OSError(errno.EINVAL, "")
            if not file.with_name(f".{file.name}.discard").exists():
                value = _stored(file, int(data))
                file.write_text(f"{value}\n")
                with Path(plain, _LOG).open("a") as log:
                    log.write(f"{time.monotonic()} {path} {value}\n")
            return len(data)

    mfusepy.FUSE(Powercap(), mount, foreground=True, nothreads=True, direct_io=True)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
