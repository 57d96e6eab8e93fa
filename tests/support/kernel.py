"""A FUSE view of a plain powercap tree that behaves as the kernel's driver does, and logs every write.

Tests change the plain tree and boostd sees the mount. Hidden files beside an attribute steer it:
`.NAME.read` and `.NAME.write` hold an errno's name, and `.NAME.discard` drops writes without an error.
In a zone, `.unit` is the power unit in microwatts, and `.linux-6.5` has `enabled` wreck the peak limit.
With `.linux-6.12` a locked window refuses a write, which Linux 6.1 drops.
`hotplug.py` takes zones away and makes them again. tests/kernel/test_driver.py holds both to the real driver.
Once `boostd.power.simulated_draw.set_draw` has steered a plain zone, its energy counter follows its long-term
limit.
"""

import errno
import os
import re
import shutil
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

from boostd.power.simulated_draw import EnergyCounter, is_steered

_WRITABLE = re.compile(r"enabled|constraint_\d_(power_limit_uw|time_window_us)")
_LOG = ".writes"
_TIME_UNIT_US = 976


def fail(path, action, name):
    path.with_name(f".{path.name}.{action}").write_text(name)


def mend(path, action):
    path.with_name(f".{path.name}.{action}").unlink()


def writes(plain):
    """Every write that took effect, in order: monotonic seconds, the plain file and what it then held."""
    rows = (line.split() for line in (plain / _LOG).read_text().splitlines(keepends=True) if line[-1] == "\n")
    return [(float(seconds), plain / path.lstrip("/"), int(value)) for seconds, path, value in rows]


def log_write(plain, file, value):
    with Path(plain, _LOG).open("a") as log:
        log.write(f"{time.monotonic()} /{file.relative_to(plain)} {value}\n")


def lock(zone, *, driver_knows=True):
    """Set the lock bit. The driver reads it only when it makes a zone, and until then reports success."""
    (zone / ".locked").touch()
    if driver_knows:
        (zone / ".lock-seen").touch()


def unlock(zone):
    """As a reboot does."""
    for name in (".locked", ".lock-seen"):
        (zone / name).unlink(missing_ok=True)


def use_tpmi(zone, *, peak_enabled=False):
    """The driver of Xeon 6 has no clamp, and its `enabled` switches the peak limit too."""
    root = next(folder.parent for folder in zone.parents if folder.name == "devices")
    (root / "bus/auxiliary/devices/intel_vsec.tpmi-rapl.0").mkdir(parents=True, exist_ok=True)
    (zone / ".peak_enabled").write_text(f"{peak_enabled:d}\n")


def bit(zone, name):
    """A bit that sysfs does not show: "short_term_enabled", "clamped" or, on TPMI, "peak_enabled"."""
    file = zone / f".{name}"
    return (file if file.exists() else zone / "enabled").read_text().strip() == "1"


def switch(zone, value):
    """What writing `enabled` does to the bits that sysfs does not show."""
    for name in ("short_term_enabled", "peak_enabled" if (zone / ".peak_enabled").exists() else "clamped"):
        (zone / f".{name}").write_text(f"{value}\n")


@contextmanager
def mounted(plain, mount):
    import pytest  # the server runs this file too, and starts sooner without it

    if not os.access("/dev/fuse", os.R_OK | os.W_OK) or not shutil.which("fusermount3"):
        pytest.skip("FUSE is not usable here: it needs /dev/fuse and the package fuse3")
    for folder in (plain, mount):
        folder.mkdir(exist_ok=True)
    (plain / _LOG).touch()
    command = [sys.executable, "-m", __name__, plain.absolute(), mount.absolute()]
    server = subprocess.Popen(command, cwd=Path(__file__).parents[2], stderr=subprocess.PIPE, text=True)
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
        units = max(value // _TIME_UNIT_US, 1)
        power_of_two = 1 << units.bit_length() - 1
        return power_of_two * (4 * units // power_of_two) * _TIME_UNIT_US // 4
    switch(path.parent, value)
    if path.with_name(".linux-6.5").exists():
        path.with_name("constraint_2_power_limit_uw").write_text(f"{125_000 * value}\n")
    return value


def _refuse(path, action):
    steering = path.with_name(f".{path.name}.{action}")
    if steering.exists():
        raise OSError(getattr(errno, steering.read_text() or "EIO"), "")


def _check_write(path, data):
    if not path.exists():
        raise OSError(errno.ENODEV, "")
    if not data.strip().isdigit():
        raise OSError(errno.EINVAL, "")
    # Linux 6.1 does not look at the lock before it writes a window.
    is_checked = "window" not in path.name or path.with_name(".linux-6.12").exists()
    if is_checked and path.with_name(".lock-seen").exists():
        raise OSError(errno.ENOSYS if path.name == "enabled" else errno.ENODATA, "")


class _Counters:
    """The energy counters of the zones that have been steered."""

    def __init__(self):
        self._counters = {}
        self._lock = threading.Lock()
        threading.Thread(target=self._tick, daemon=True).start()

    def energy_uj(self, zone, was_enabled=False):
        """Bring a zone's counter up to now. None if the zone is not steered."""
        if not is_steered(zone):
            return None
        with self._lock:
            cap_watts = int((zone / "constraint_0_power_limit_uw").read_text()) / 1e6
            key = zone, zone.stat().st_ino  # another package may come to have this folder's name
            if key not in self._counters:
                joules = int((zone / "energy_uj").read_text()) / 1e6
                self._counters[key] = EnergyCounter(zone, joules, cap_watts)
            counter = self._counters[key]
            counter.set_cap(cap_watts)
            if was_enabled:
                counter.clamp()
            return round(counter.joules() * 1e6) % int((zone / "max_energy_range_uj").read_text())

    def _tick(self):
        """So that a draw that is steered twice between two reads still counts."""
        while not time.sleep(0.1):
            for zone, _ in list(self._counters):
                with suppress(OSError, ValueError):
                    self.energy_uj(zone)


def _serve(plain, mount):
    import mfusepy

    counters = _Counters()

    class Powercap(mfusepy.Operations):
        use_ns = True

        def getattr(self, path, fh=None):
            found = os.lstat(f"{plain}{path}")
            kept = {"st_mode": found.st_mode, "st_nlink": found.st_nlink, "st_mtime": found.st_mtime_ns}
            return {**kept, "st_size": 4096}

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
            value = counters.energy_uj(file.parent) if file.name == "energy_uj" else None
            if file.name == "enabled" and file.with_name(".lock-seen").exists():
                value = 0
            return (file.read_bytes() if value is None else b"%d\n" % value)[offset : offset + size]

        def write(self, path, data, offset, fh):
            _refuse(file := Path(f"{plain}{path}"), "write")
            _check_write(file, data)
            if not any(file.with_name(name).exists() for name in (f".{file.name}.discard", ".locked")):
                value = _stored(file, int(data))
                counters.energy_uj(file.parent)
                file.write_text(f"{value}\n")
                counters.energy_uj(file.parent, was_enabled=file.name == "enabled")
                log_write(plain, file, value)
            return len(data)

    mfusepy.FUSE(Powercap(), mount, foreground=True, nothreads=True, direct_io=True, attr_timeout=0)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
