"""What the daemon asks of whoever decides its rounds: this host alone, or a fleet."""

from collections.abc import Collection, Iterable
from concurrent.futures import Future
from typing import Protocol

from boostd.allocation import Settings
from boostd.errors import Fault
from boostd.fleet.records import FleetStatus, FleetView
from boostd.planning.budget import Budget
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
    def budget(self) -> Budget: ...

    def set_budget(self, watts: float | None, seconds: float | None) -> Future[None]:
        """None goes back to the config's. The future is done once the budget is in force.

        A budget that cannot be had is an InputError, raised here or by the future.
        """

    def make_room(self, zones: Collection[str]) -> None:
        """Called before these packages are managed."""

    def configure(self, settings: Settings) -> None:
        """Go by these settings from now on, or raise InputError."""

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
