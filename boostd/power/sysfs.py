"""Reading and writing single sysfs attributes."""

import errno
import os
from pathlib import Path

_PAGE_BYTES = 4096


class Sysfs:
    """The attribute files under one root. Every failure is an OSError."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.powercap = root / "class" / "powercap"

    def read(self, path: Path) -> str:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            return os.read(descriptor, _PAGE_BYTES).decode("ascii", "replace").strip()
        finally:
            os.close(descriptor)

    def read_int(self, path: Path) -> int:
        text = self.read(path)
        if not text.isdecimal():
            raise OSError(errno.EBADMSG, f"{path.name} holds {text[:20]!r}, not a number", str(path))
        return int(text)

    def try_int(self, path: Path) -> int | None:
        """For attributes that healthy machines lack or cannot read."""
        try:
            return self.read_int(path)
        except OSError:
            return None

    def write(self, path: Path, value: int) -> None:
        # The kernel parses each write() as a whole value, and a buffered file would raise late, at close().
        descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)
        try:
            os.write(descriptor, b"%d\n" % value)
        finally:
            os.close(descriptor)


class DrySysfs(Sysfs):
    """Remembers writes instead of making them, so that a dry run takes the same steps as a real one."""

    def __init__(self, root: Path) -> None:
        super().__init__(root)
        self._written: dict[Path, str] = {}

    def read(self, path: Path) -> str:
        return self._written.get(path) or super().read(path)

    def write(self, path: Path, value: int) -> None:
        self._written[path] = str(value)


def micro(amount: float) -> int:
    """Watts, joules or seconds, in the millionths that sysfs uses."""
    return round(amount * 1_000_000)


def whole(millionths: int) -> float:
    return millionths / 1_000_000


def errno_name(error: OSError) -> str:
    return errno.errorcode.get(error.errno or 0, "no errno")
