"""Finding powercap zones and their constraints, by name."""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from boostd.power.sysfs import Sysfs

LONG_TERM, SHORT_TERM, PEAK = "long_term", "short_term", "peak_power"
PACKAGE_NAME = re.compile(r"package-([0-9]{1,5})(?:-die-([0-9]{1,5}))?")

_FOLDER = re.compile(r"intel-rapl(-mmio)?((?::[0-9a-f]+)+)")
_MOST_CONSTRAINTS = 10  # the kernel's MAX_CONSTRAINTS_PER_ZONE


@dataclass(frozen=True)
class Zone:
    name: str
    folder: Path
    constraints: Mapping[str, int]
    """Each constraint's number by its name. The kernel renumbers them when one is absent."""
    mmio: bool = False
    """A second view of a package, with the same energy and its own limits."""
    parent: str | None = None
    _files: dict[str, Path] = field(default_factory=dict, init=False, repr=False, compare=False)

    @property
    def is_package(self) -> bool:
        return not self.mmio and self.parent is None and PACKAGE_NAME.fullmatch(self.name) is not None

    @property
    def is_ownable(self) -> bool:
        return self.is_package and LONG_TERM in self.constraints

    @property
    def limits(self) -> tuple[str, ...]:
        """The constraints that together make a cap."""
        return tuple(name for name in (LONG_TERM, SHORT_TERM) if name in self.constraints)

    def file(self, attribute: str) -> Path:
        """Remembered, because building a path takes longer than reading the attribute."""
        return self._files.get(attribute) or self._files.setdefault(attribute, self.folder / attribute)

    def limit_file(self, constraint: str) -> Path:
        return self._constraint_file(constraint, "power_limit_uw")

    def window_file(self, constraint: str) -> Path:
        return self._constraint_file(constraint, "time_window_us")

    def rating_file(self, constraint: str) -> Path:
        return self._constraint_file(constraint, "max_power_uw")

    def _constraint_file(self, constraint: str, attribute: str) -> Path:
        return self.file(f"constraint_{self.constraints[constraint]}_{attribute}")


@dataclass(frozen=True)
class Survey:
    zones: tuple[Zone, ...]
    unreadable: Mapping[Path, OSError]
    """Zone folders that are listed but cannot be read, as in a container that masks their target."""

    @property
    def packages(self) -> dict[str, Zone]:
        return {zone.name: zone for zone in self.zones if zone.is_package}


def survey(sysfs: Sysfs) -> Survey:
    """List one level only: the links inside a zone form cycles."""
    try:
        matches = [(folder, _FOLDER.fullmatch(folder.name)) for folder in sysfs.powercap.iterdir()]
    except (FileNotFoundError, NotADirectoryError):
        matches = []
    except OSError as error:
        return Survey((), {sysfs.powercap: error})
    found: dict[str, Zone] = {}
    unreadable: dict[Path, OSError] = {}
    for folder, match in sorted(matches, key=lambda pair: pair[0].name):
        if match is None:
            continue
        parent = None
        if match[2].count(":") > 1:
            parent_folder = folder.name.rpartition(":")[0]
            parent = found[parent_folder].name if parent_folder in found else parent_folder
        try:
            name = sysfs.read(folder / "name")
            found[folder.name] = Zone(name, folder, _constraints(sysfs, folder), bool(match[1]), parent)
        except OSError as error:
            unreadable[folder] = error
    return Survey(tuple(sorted(found.values(), key=_listing_order)), unreadable)


def package_in(sysfs: Sysfs, folder: Path, name: str) -> Zone | None:
    """The package of this name, if it is still in the folder where a survey found it."""
    try:
        return (
            Zone(name, folder, _constraints(sysfs, folder)) if sysfs.read(folder / "name") == name else None
        )
    except OSError:
        return None


def package_order(name: str) -> tuple[list[int], str]:
    """Sorts package-2 before package-10, and other devices after the packages."""
    numbers = re.findall(r"[0-9]+", name) if name.startswith("package") else [sys.maxsize]
    return [int(number) for number in numbers], name


def _listing_order(zone: Zone) -> tuple[object, ...]:
    top = zone.parent or zone.name
    return not top.startswith("package"), package_order(top), zone.mmio, zone.parent is not None, zone.name


def _constraints(sysfs: Sysfs, folder: Path) -> dict[str, int]:
    numbers = {}
    for number in range(_MOST_CONSTRAINTS):
        try:
            numbers[sysfs.read(folder / f"constraint_{number}_name")] = number
        except FileNotFoundError:
            continue
    return numbers
