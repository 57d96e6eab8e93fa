"""The durable record of which devices boostd has taken, and how to give them back."""

import json
import math
import os
import shlex
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path

from pydantic import TypeAdapter

from boostd.errors import BoostdError
from boostd.power.budget import CapRange, Levels
from boostd.power.device import Original
from boostd.power.simulated import is_simulated

# Formats 1 and 2 lack fields that have defaults. They are read with those, and saved again as format 3.
FORMAT_VERSION = 3


@dataclass(frozen=True)
class OriginalLimits:
    """Enough to lower or restore every managed device with no config at all."""

    sysfs: str
    base_watts: float
    originals: Mapping[str, Original]
    boost_watts: float | None = None
    window_seconds: float = 0
    is_probing: bool = False
    """A probe may have left a limit below base."""
    ranges: Mapping[str, CapRange] = field(default_factory=dict)
    """Each device's base in force, and its highest cap."""

    def range_of(self, name: str) -> CapRange:
        """Before format 3, all had the same."""
        return self.ranges.get(name) or CapRange(self.base_watts, self.boost_watts or math.inf)

    @property
    def levels(self) -> Levels:
        """Those that were in force."""
        boost_watts = self.boost_watts or self.base_watts + 1
        return Levels(self.base_watts, boost_watts, window_seconds=self.window_seconds, ranges=self.ranges)


class OriginalLimitsFile:
    def __init__(self, directory: Path, stem: str = "original-limits") -> None:
        self._directory = directory
        # Kept apart from the SQLite store and written twice, so that no single damaged file loses them.
        self._copies = (directory / f"{stem}.json", directory / f"{stem}.copy.json")
        self.path = self._copies[0]

    @property
    def forgotten(self) -> "OriginalLimitsFile":
        """The packages that the operator took out of the budget, with any limits that were not restored."""
        return OriginalLimitsFile(self._directory, "forgotten-limits")

    def load(self) -> OriginalLimits | None:
        damaged = False
        for path in self._copies:
            try:
                return self._parse(path.read_bytes())
            except (FileNotFoundError, NotADirectoryError):
                continue
            except OSError as error:
                raise BoostdError(f"{error.filename}: {error.strerror}. Run boostd as root.") from error
            except (ValueError, KeyError, TypeError):
                damaged = True
        if damaged:
            raise BoostdError(
                f"{self.path}: the saved original limits are damaged. Move both copies aside and reboot, "
                "which brings the firmware's limits back."
            )
        return None

    def save(self, custody: OriginalLimits) -> None:
        data = json.dumps({"format": FORMAT_VERSION, **asdict(custody)}, indent=2).encode()
        try:
            for path in self._copies:
                self._replace(path, data)
        except OSError as error:
            raise BoostdError(
                f"{self.path}: cannot save the original limits ({error.strerror}), so no new device is "
                "capped. Free some space, or set another [state] directory."
            ) from error

    def clear(self) -> None:
        for path in filter(Path.exists, self._copies):
            path.unlink()
            self._sync_directory()

    def applies(self, saved: OriginalLimits, simulated: bool) -> bool:
        """One machine's sysfs may be mounted anywhere, but simulated and real zones share no originals."""
        was_simulated = is_simulated(Path(saved.sysfs))
        if simulated and not was_simulated:
            raise BoostdError(
                f"the state directory holds the original limits of the zones in {saved.sysfs}. Give them "
                f"back with {self.command('--to original')}, or give the simulated backend its own "
                "state directory."
            )
        return simulated == was_simulated

    def command(self, options: str) -> str:
        """A `boostd reset` for this record, which needs no config, in backticks."""
        return f"`boostd reset --state-dir {shlex.quote(str(self._directory.absolute()))} {options}`"

    def forget_request(self, name: str) -> Path:
        """A file that asks the running daemon, which alone may change the record, to forget a package."""
        return self._directory / f"forget-{name}"

    def _parse(self, data: bytes) -> OriginalLimits:
        if json.loads(data)["format"] > FORMAT_VERSION:
            raise BoostdError(f"{self.path} was written by a newer boostd. Run that version.")
        return TypeAdapter(OriginalLimits).validate_json(data)

    def _replace(self, path: Path, data: bytes) -> None:
        with suppress(OSError):
            if path.read_bytes() == data:
                return  # so that a restart works on a full disk
        draft = path.with_suffix(".new")
        with draft.open("wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
        self._sync_directory()

    def _sync_directory(self) -> None:
        descriptor = os.open(self._directory, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
