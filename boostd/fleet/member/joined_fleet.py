"""What a host remembers of the fleet that it joined. It is kept on the host, since etcd may lose its own."""

import os
import threading
from pathlib import Path

from pydantic import ValidationError

from boostd.errors import Fault
from boostd.fleet.errors import OtherFleetError
from boostd.fleet.records import Cut
from boostd.fleet.terms import Terms
from boostd.planning.reports import FrozenModel

FILE_NAME = "fleet.json"


class JoinedFleet(FrozenModel):
    format: int = 1
    cluster_id: str
    name: str
    origin_id: str
    host: str
    base_watts: float
    """This host's, as reserved. A start goes no higher until the leader has made room."""
    own_terms: Terms
    """What its config last said. The fleet's may have been changed since."""
    terms: Terms
    hosts: int = 1
    cut: Cut | None = None
    """The one cut of format 2."""
    cuts: dict[str, Cut] = {}  # noqa: RUF012 (pydantic copies defaults)
    """The others, by the ends of their keys."""
    bases: dict[str, float] = {}  # noqa: RUF012
    """By device. Where one is absent, `base_watts`."""


class JoinedFleetFile:
    """Safe for several threads. With no directory, it remembers for the life of the process."""

    def __init__(self, directory: Path | None = None) -> None:
        self.fault: Fault | None = None
        self._path = directory / FILE_NAME if directory else None
        self._joined: JoinedFleet | None = None
        self._lock = threading.RLock()

    def load(self) -> JoinedFleet | None:
        """From the disk each time, so that a running host notices `boostd fleet leave`."""
        with self._lock:
            try:
                if self._path and not self.fault:
                    self._joined = JoinedFleet.model_validate_json(self._path.read_bytes())
            except (FileNotFoundError, NotADirectoryError, PermissionError):  # a command may not run as root
                self._joined = None
            except (OSError, ValidationError) as error:
                raise OtherFleetError(
                    f"{self._path} cannot be read, so this host does not know which fleet it joined. "
                    "Check [fleet] in its config, then run `boostd fleet leave`."
                ) from error
            return self._joined

    def update(self, **changes: object) -> None:
        """Does nothing until a fleet has been joined."""
        with self._lock:
            if self._joined:
                self.save(self._joined.model_copy(update=changes))

    def save(self, joined: JoinedFleet) -> None:
        with self._lock:
            is_new, self._joined = joined != self._joined, joined
            if self._path is None or not (is_new or self.fault):
                return
            try:
                with (draft := self._path.with_suffix(".new")).open("w", encoding="utf-8") as file:
                    file.write(joined.model_dump_json(indent=2))
                    file.flush()
                    os.fsync(file.fileno())
                draft.replace(self._path)
                self.fault = None
            except OSError as error:
                message = (
                    f"cannot be written ({error.strerror}), so a restart would not know which fleet this "
                    "host joined. Free some space."
                )
                self.fault = Fault("store", str(self._path), message)

    def clear(self) -> bool:
        """Whether there was anything to forget."""
        try:
            if self._path:
                self._path.unlink()
        except FileNotFoundError:
            return False
        return True
