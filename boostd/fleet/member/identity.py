"""Tells this machine from another that claims its host name, its own clone included."""

import hashlib
import secrets
from contextlib import suppress
from pathlib import Path

from boostd.fleet.records import Fingerprint, Presence
from boostd.host_name import own_host_name

_INSTALL_FILE = "fleet-install-id"
_PERMANENT_ADDRESS = "0"


def identify(sysfs_root: Path) -> Presence:
    # The firmware's id comes first: cloned disks share a machine-id, and containers have none.
    machine = _first_of(sysfs_root / "class/dmi/id/product_uuid", Path("/etc/machine-id"))
    zones = f"{machine or own_host_name()} {sysfs_root.resolve()}"
    return Presence(machine=_digest(zones), boot=_digest(_first_of(Path("/proc/sys/kernel/random/boot_id"))))


def mark_install(state_directory: Path) -> None:
    """Once for each state directory. If it fails, the host is known again only within the same boot."""
    if not _first_of(state_directory / _INSTALL_FILE):
        with suppress(OSError):
            (state_directory / _INSTALL_FILE).write_text(f"{secrets.token_hex(16)}\n")


def with_fingerprint(presence: Presence, sysfs_root: Path, state_directory: Path) -> Presence:
    install = zones = ""
    with suppress(OSError):
        if mark := _first_of(path := state_directory / _INSTALL_FILE):
            install = _digest(f"{mark} {path.stat().st_ino}")
    with suppress(OSError):
        folder = (sysfs_root / "class/powercap").stat()
        zones = _digest(f"{presence.boot} {folder.st_dev} {folder.st_ino}")
    fingerprint = Fingerprint(board=presence.machine, install=install, zones=zones, cards=_cards(sysfs_root))
    return presence.model_copy(update={"fingerprint": fingerprint})


def is_same_machine(ours: Presence, machine: str, theirs: Fingerprint | None) -> bool:
    """A record of format 1 has no fingerprint, so only its board can be compared."""
    mine = ours.fingerprint
    if mine is None or theirs is None:
        return ours.machine == machine
    shares_a_card = not mine.cards or not theirs.cards or bool(set(mine.cards) & set(theirs.cards))
    same_install = bool(mine.install) and mine.install == theirs.install and shares_a_card
    return mine.board == theirs.board and (same_install or has_same_zones(mine, theirs))


def has_same_zones(mine: Fingerprint, theirs: Fingerprint) -> bool:
    return bool(mine.zones) and mine.zones == theirs.zones


def _cards(sysfs_root: Path) -> tuple[str, ...]:
    """Not those on USB: a management controller's has the same address on every board."""
    cards = (
        card
        for card in sorted(sysfs_root.glob("class/net/*"))
        if (card / "device").exists() and _first_of(card / "addr_assign_type") == _PERMANENT_ADDRESS
        if "/usb" not in str((card / "device").resolve())
    )
    return tuple(_digest(_first_of(card / "address")) for card in cards)[:8]


def _first_of(*paths: Path) -> str:
    for path in paths:
        with suppress(OSError, ValueError):
            if text := path.read_text().strip():
                return text
    return ""


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()[:16]
