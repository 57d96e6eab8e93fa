"""A fleet's terms: what any host that leads has to decide by. Its first host sets them."""

from dataclasses import asdict, fields
from typing import Self

from pydantic import ConfigDict, ValidationError

from boostd.allocation import Settings, Utility
from boostd.fleet.errors import RefusedError
from boostd.planning.reports import FrozenModel
from boostd.planning.room import RoomTerms
from boostd.words import listed

FORMAT_VERSION = 3
"""In format 1 every token is a whole boost, and every host has the terms' levels. In format 2 a host has one
base, no device is shared, and there is one limit, with one cut.
"""


class Terms(FrozenModel):
    """The allocator's settings, those not named here included, and the fleet's own."""

    model_config = ConfigDict(extra="allow")

    format: int = FORMAT_VERSION
    base_watts: float
    boost_watts: float
    boosts: int
    rule: str
    round_seconds: float
    utility: Utility
    half_life_seconds: float
    reclaim_seconds: float | None = None
    budget_watts: float | None = None
    step_watts: float = Settings.step_watts
    format_1_levels: tuple[float, float] | None = None
    """Base and boost when the format was raised. Records from before then hold no watts of their own."""
    room: RoomTerms = RoomTerms()

    @classmethod
    def of(cls, settings: Settings, reclaim_seconds: float | None, room: RoomTerms | None = None) -> Self:
        return cls(**asdict(settings), reclaim_seconds=reclaim_seconds, room=room or RoomTerms())

    @property
    def settings(self) -> Settings:
        known = {field.name for field in fields(Settings)}
        return Settings(**{key: value for key, value in self if key in known})

    @property
    def old_levels(self) -> tuple[float, float]:
        """What a record of format 1 means by base and boost."""
        return self.format_1_levels or (self.base_watts, self.boost_watts)

    def after(self, earlier: "Terms") -> Self:
        """These terms in today's format, to be stored in place of `earlier`."""
        levels = earlier.old_levels if earlier.format == 1 else earlier.format_1_levels
        return self.model_copy(update={"format": FORMAT_VERSION, "format_1_levels": levels})


def differences(ours: Terms, theirs: Terms) -> list[str]:
    """In words. With a budget in watts, each host has levels of its own."""
    here, there = (
        {**asdict(one.settings), "reclaim_seconds": one.reclaim_seconds, "watch_only": one.room.watch_only}
        for one in (ours, theirs)
    )
    in_watts = [terms.settings.mode.has_ladders for terms in (ours, theirs)]
    free = {"base_watts", "boost_watts", "boosts"} if any(in_watts) else set()
    if not all(in_watts):
        free.add("step_watts")
    found = [
        f"{key} is {_shown(value)} here and {_shown(there[key])} in the fleet"
        for key, value in here.items()
        if key not in free and value != there[key]
    ]
    for word, key in (("limit", "limits"), ("window", "schedule")):
        if names := sorted({one.name for one in {*getattr(ours.room, key)} ^ {*getattr(theirs.room, key)}}):
            found.append(
                f"the fleet has another {word} than this host, or none, under the name {listed(names)}"
            )
    return found


def read_terms(stored: bytes, fleet: str) -> Terms:
    try:
        terms = Terms.model_validate_json(stored)
    except ValidationError as error:
        raise RefusedError(
            f'fleet "{fleet}" has terms that this boostd cannot read. Run the version that its hosts run.'
        ) from error
    if terms.format > FORMAT_VERSION:
        raise RefusedError(
            f'fleet "{fleet}" has format {terms.format}, and this boostd has format {FORMAT_VERSION}. '
            "Run the version that its hosts run."
        )
    return terms


def must_agree(ours: Terms, stored: bytes, fleet: str) -> None:
    theirs = read_terms(stored, fleet)
    if found := differences(ours, theirs):
        first = "upgrade every host and then " if theirs.format < FORMAT_VERSION else ""
        raise RefusedError(
            f'fleet "{fleet}" refuses this host: {"; ".join(found)}. Change the config. To change the '
            f"fleet instead, {first}run `boostd fleet reconfigure`."
        )


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value).removesuffix(".0")
    return "unset" if value is None else f'"{value}"' if isinstance(value, str) else str(value)
