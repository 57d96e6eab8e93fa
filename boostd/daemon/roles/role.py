"""What the daemon asks of whoever decides its rounds: this host alone, or a fleet."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Protocol

from boostd.daemon.config.keys import Config
from boostd.errors import Fault
from boostd.fleet.records import FleetStatus, FleetView
from boostd.planning.cuts import Cut, CutChange, CutRequest
from boostd.planning.limit_status import LimitStatus
from boostd.planning.reports import HostReport
from boostd.planning.statuses import RoundRecord


class Role(Protocol):
    """Used from the round's thread only. Nothing here waits for the network."""

    @property
    def record(self) -> RoundRecord | None:
        """The latest decision, as applied."""

    @property
    def fleet(self) -> tuple[FleetStatus, FleetView | None] | None: ...

    @property
    def limits(self) -> Sequence[LimitStatus]:
        """The first is the budget."""

    @property
    def cuts(self) -> Sequence[Cut]:
        """With the windows of the schedule that are in force."""

    def change_cuts(self, request: CutRequest) -> CutChange:
        """A cut that cannot be had is an InputError, raised here or by a future."""

    def make_room(self, new_bases: Mapping[str, float]) -> None:
        """Called before these devices are managed."""

    def configure(self, config: Config) -> None:
        """Go by this config from now on, or raise InputError."""

    def due_at(self) -> float:
        """When the next round should start, by the monotonic clock."""

    def poll(self) -> float:
        """Do what cannot wait for a round, and return the seconds until that may next be needed."""

    def play(self, report: HostReport) -> None: ...

    def state(self) -> dict[str, bytes]: ...

    def faults(self) -> Iterable[Fault]: ...

    def notice_viewer(self) -> None:
        """Someone is looking at the status. Called from the API's thread."""

    def start(self) -> None:
        """Called once every package is at base."""

    def stop(self) -> None:
        """Called once every package is at base again."""
