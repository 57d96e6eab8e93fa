"""Sockets and the driver come and go in a plain powercap tree, as they do on Linux.

A package's registers outlive its zone, so its folder waits in `.removed` until the zone is made again.
"""

import os
import shutil
from itertools import count

from tests.support import kernel

_DRIVER = "devices/virtual/powercap/intel-rapl"


def zone_of(plain, package):
    """A package's folder, whose name can change whenever its zone is made."""
    [folder] = (zone for zone in _zones(plain) + _removed(plain) if _name(zone) == package)
    return folder


def take_offline(plain, package):
    """Its last CPU goes offline. Returns the folder that keeps its registers."""
    folder = _remove_zone(plain, zone_of(plain, package))
    _rename_topology(plain, package, "topology", ".topology")
    return folder


def bring_online(plain, package):
    """Returns its zone, which has the lowest free number."""
    _rename_topology(plain, package, ".topology", "topology")
    return _make_zone(plain, zone_of(plain, package))


def unload_driver(plain):
    for zone in _zones(plain):
        (_remove_zone(plain, zone) / ".online").touch()
    (plain / "class/powercap/intel-rapl").unlink(missing_ok=True)
    shutil.rmtree(plain / _DRIVER)
    if not any((plain / _DRIVER).parent.iterdir()):
        (plain / _DRIVER).parent.rmdir()


def load_driver(plain):
    (plain / _DRIVER).mkdir(parents=True)
    for folder in _removed(plain):
        if (folder / ".online").exists():
            (folder / ".online").unlink()
            _make_zone(plain, folder)


def _zones(plain):
    return sorted((plain / _DRIVER).glob("intel-rapl:*"))


def _removed(plain):
    return sorted(plain.glob(".removed/*"))


def _name(zone):
    return (zone / "name").read_text().strip()


def _remove_zone(plain, zone):
    """The driver switches every limit off, and leaves their values."""
    for folder in [*zone.glob("intel-rapl:*"), zone]:
        if not (folder / ".locked").exists():
            kernel.switch(folder, 0)
            (folder / ".draft").write_text("0\n")
            (folder / ".draft").replace(folder / "enabled")
            kernel.log_write(plain, folder / "enabled", 0)
        (plain / "class/powercap" / folder.name).unlink()
    (plain / ".removed").mkdir(exist_ok=True)
    return zone.rename(plain / ".removed" / _name(zone))


def _make_zone(plain, folder):
    names = (plain / _DRIVER / f"intel-rapl:{number:x}" for number in count())
    if (folder / ".locked").exists():
        kernel.lock(folder)
    zone = folder.rename(next(name for name in names if not name.exists()))
    listing = plain / "class/powercap"
    parts = [
        part.rename(zone / f"{zone.name}:{part.name.rpartition(':')[2]}")
        for part in sorted(zone.glob("intel-rapl:*"))
    ]
    for made in (zone, *parts):
        (made / ".draft").write_text(f"{_name(made)}\n")
        (made / ".draft").replace(made / "name")  # sysfs gives each file a new inode and time
        (listing / made.name).symlink_to(os.path.relpath(made, listing))
    return zone


def _rename_topology(plain, package, old, new):
    """An offline CPU has no topology folder."""
    for folder in list(plain.glob(f"devices/system/cpu/cpu*/{old}")):
        if f"package-{int((folder / 'physical_package_id').read_text())}" == package:
            folder.rename(folder.with_name(new))
