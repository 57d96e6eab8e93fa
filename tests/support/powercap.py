"""Powercap trees of plain files, laid out as the kernel does."""

import os
from pathlib import Path

XEON = {
    "enabled": 1,
    "energy_uj": 1_000_000,
    "max_energy_range_uj": 262_143_328_850,
    "constraint_0_name": "long_term",
    "constraint_0_power_limit_uw": 165_000_000,
    "constraint_0_time_window_us": 999_424,
    "constraint_0_max_power_uw": 165_000_000,
    "constraint_1_name": "short_term",
    "constraint_1_power_limit_uw": 198_000_000,
    "constraint_1_time_window_us": 7_808,
    "constraint_1_max_power_uw": 364_000_000,
}
ENERGY_ONLY = {"enabled": 0, "energy_uj": 5_000_000, "max_energy_range_uj": 262_143_328_850}
LONG, SHORT = "constraint_0_power_limit_uw", "constraint_1_power_limit_uw"


def add_zone(root, folder, name, like=XEON, **files):
    """A file given as None is left out. Returns the zone's real folder."""
    kind, *numbers = folder.split(":")
    real = root / "devices/virtual/powercap" / kind
    for depth in range(1, len(numbers) + 1):
        real /= ":".join([kind, *numbers[:depth]])
    real.mkdir(parents=True)
    for file, value in {"name": name, **like, **files}.items():
        if value is not None:
            (real / file).write_text(f"{value}\n")
    listing = root / "class/powercap"
    listing.mkdir(parents=True, exist_ok=True)
    (listing / folder).symlink_to(os.path.relpath(real, listing))
    (real / "subsystem").symlink_to(os.path.relpath(listing, real))
    (real / "device").symlink_to("..")
    return real


def add_packages(root, count):
    return [add_zone(root, f"intel-rapl:{number:x}", f"package-{number}") for number in range(count)]


def number(path: Path):
    while not (text := path.read_text()):  # a write empties a plain file for a moment
        pass
    return int(text)


def limits(zone):
    """The long-term and the short-term limit, in watts."""
    return number(zone / LONG) / 1e6, number(zone / SHORT) / 1e6


def contents(zone):
    return {path.name: path.read_text() for path in zone.iterdir() if path.is_file() and path.name[0] != "."}
