"""What hosts keep in etcd, as JSON, and the view of it that the status shows.

Hosts of two releases share these during an upgrade, so a new field needs a default.
"""

from collections.abc import Mapping
from typing import Self

from pydantic import Field

from boostd.errors import Fault
from boostd.fleet.terms import FORMAT_VERSION as FORMAT_VERSION
from boostd.fleet.terms import Terms as Terms
from boostd.planning.cuts import Cut as Cut
from boostd.planning.limit_status import Budget, LimitStatus
from boostd.planning.reports import FrozenModel, HostReport, ZoneReport
from boostd.planning.statuses import RoundRecord


class Origin(FrozenModel):
    """Tells a fleet from one of the same name that was started after etcd lost its keys."""

    id: str
    hosts_expected: int = 0
    """After such a loss, how many hosts there were. Nothing is raised until that many are back."""


class Fingerprint(FrozenModel):
    """Digests that tell a machine from its clone. One that could not be read is empty."""

    board: str
    install: str = ""
    """Of a file in the state directory and of its inode, which a copy does not share."""
    zones: str = ""
    """Of this boot's powercap folder."""
    cards: tuple[str, ...] = ()
    """Of its network cards' own addresses, which a copy of the whole disk does not share."""


class Presence(FrozenModel):
    """Lives as long as its host's lease."""

    machine: str
    """The same for every start on the same zones. Only that machine can vouch that they are lowered."""
    boot: str
    format: int = 1
    """The newest that the host knows."""
    fingerprint: Fingerprint | None = None


class Reservation(FrozenModel):
    """What a machine's packages count as with no token. It has no lease, since caps outlive their host."""

    base_watts: float
    """The highest of its devices' bases. Its host lowers a base, and only the leader raises one."""
    wanted_base_watts: float
    most_watts: dict[str, float]
    """For each package, the most that it may draw if nothing is known of its cap."""
    stuck_watts: dict[str, float] = Field(default_factory=dict)
    """Packages that may be above both base and their token, and how high."""
    machine: str = ""
    fingerprint: Fingerprint | None = None
    compact: bool | None = None
    """Whether etcd's history may be compacted. None if its config does not say."""
    rejoined: bool = False
    """The machine was in the fleet before etcd lost its keys."""
    own_bases: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """The base and the wanted base of each device that has others than the two above."""
    watch_only: bool = False

    def bases_of(self, zone: str) -> tuple[float, float]:
        return self.own_bases.get(zone) or (self.base_watts, self.wanted_base_watts)

    @property
    def is_waiting(self) -> bool:
        """For a higher base."""
        return self.wanted_base_watts > self.base_watts or any(b < w for b, w in self.own_bases.values())

    def with_bases(self, bases: Mapping[str, tuple[float, float]]) -> Self:
        if not bases:
            return self
        highest = max(base for base, _ in bases.values()), max(wanted for _, wanted in bases.values())
        own = {zone: pair for zone, pair in bases.items() if pair != highest}
        return self.model_copy(
            update={"base_watts": highest[0], "wanted_base_watts": highest[1], "own_bases": own}
        )

    def raised(self) -> Self:
        own = {zone: (wanted, wanted) for zone, (_, wanted) in self.own_bases.items()}
        own = {zone: pair for zone, pair in own.items() if pair[0] != self.wanted_base_watts}
        return self.model_copy(update={"base_watts": self.wanted_base_watts, "own_bases": own})


class Token(FrozenModel):
    """The right to raise one package. It has no lease: a dead host's caps stay as they were."""

    host: str
    zone: str
    app: str
    machine: str
    lease: int
    """The lease of the host when it was granted. Under any other, it may only be given back."""
    recalled: bool = False
    watts: float = 0
    """The cap that it allows, and counts as. Zero in format 1, for a whole boost."""
    cut_to_watts: float | None = None
    """The leader wants it lower. It counts as `watts` until its host confirms."""


class FleetBudget(Budget):
    """As the leader last found it."""

    cut_revision: int = 0
    """The sum of those of the cuts that it went by."""
    ranges: dict[str, tuple[float, float]] = Field(default_factory=dict)
    """For each limit under the budget, the least that a cut can ask for and the terms' watts."""
    held_up: tuple[str, ...] = ()
    """The limits that are not known to be within their targets."""
    counted_watts: float | None = None
    """What the caps may add up to, while that is known to be over the budget's target."""


class Answer(FrozenModel):
    call: int
    """The revision at which the leader asked for this round's reports."""
    lease: int
    report: HostReport

    def packed(self) -> bytes:
        """Without its defaults, since the leader reads every host's in every round."""
        return self.model_dump_json(exclude_defaults=True).encode()


class Head(FrozenModel):
    """Points to a value in parts. The parts go to the slot that is not in use, and then this is switched."""

    slot: int = 0
    parts: int = 0


class HostStatus(FrozenModel):
    name: str
    present: bool = Field(description="Its lease is alive.")
    reporting: bool = Field(description="It answered the leader's last call in time.")
    simulated: bool = False
    packages: int
    tokens: int
    base_watts: float | None = Field(default=None, description="What is reserved for each of its packages.")
    counted_watts: float | None = Field(default=None, description="What it counts as against the budget.")


class TokenStatus(FrozenModel):
    host: str
    zone: str
    app: str
    recalled: bool = Field(description="The leader has asked for it back.")
    stranded: bool = Field(
        description="Its host is gone. It stays counted until the host is back or forgotten."
    )
    watts: float | None = Field(default=None, description="The cap that it allows.")


class FleetSummary(FrozenModel):
    """Small enough for every host to read each round, however large the fleet."""

    round: int = 0
    hosts: int = 0
    hosts_present: int = 0
    packages: int = 0
    tokens: int = 0
    tokens_stranded: int = 0
    cap_watts: float = 0
    power_watts: float | None = None
    work_seconds: float = Field(
        default=0, description="The leader's work in its last round, without its waiting."
    )
    rounds_per_view: int = Field(default=1, description="A large fleet's status is renewed only so often.")


class ViewHead(Head):
    summary: FleetSummary = FleetSummary()
    faults: tuple[Fault, ...] = ()
    """The leader's own."""


class FleetView(FrozenModel):
    """The fleet after one round, or some of its hosts."""

    record: RoundRecord
    hosts: tuple[HostStatus, ...]
    tokens: tuple[TokenStatus, ...]
    zones: tuple[ZoneReport, ...]
    faults: tuple[Fault, ...]
    limits: tuple[LimitStatus, ...] = ()


class FleetStatus(FrozenModel):
    name: str
    host: str = Field(description="The host that answered.")
    connected: bool = Field(description="This host holds a live lease. If not, the rest is from before.")
    leader: str | None
    summary: FleetSummary
    partial: bool = Field(
        default=False, description="Only some hosts are listed. A large fleet is fetched whole on demand."
    )
    hosts: tuple[HostStatus, ...]
    tokens: tuple[TokenStatus, ...]
    terms: Terms | None = Field(default=None, description="They hold where this host's config differs.")
    leader_is_late: bool = Field(
        default=False, description="No leader has begun a round for over a round and a half."
    )
