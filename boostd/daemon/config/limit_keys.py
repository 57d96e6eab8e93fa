"""The keys of [[limits]], and what must hold between them and [[schedule]]."""

from collections import Counter
from collections.abc import Iterator
from typing import Annotated, Self

from pydantic import BeforeValidator, Field, model_validator

from boostd.daemon.config.values import MAX_BUDGET_WATTS, Name, Section, Text
from boostd.daemon.host.meters import MeterConfig
from boostd.errors import Fault, InputError
from boostd.planning.limit_terms import LimitTerms, nesting_faults
from boostd.planning.limit_tree import BUDGET
from boostd.planning.room import RoomTerms
from boostd.words import listed

MAX_LIMITS = 1000
MAX_WINDOWS = 100

_HostPatterns = Annotated[
    list[Text],
    BeforeValidator(lambda given: [given] if isinstance(given, str) else given),
    Field(min_length=1, max_length=1000),
]


class LimitConfig(Section):
    name: Name
    hosts: _HostPatterns = ["*"]  # noqa: RUF012 (pydantic copies defaults)
    each: bool = False
    watts: float = Field(ge=1, le=MAX_BUDGET_WATTS)
    other_watts: float = Field(default=0, ge=0)
    meter: MeterConfig | None = None

    @model_validator(mode="after")
    def _leaves_something(self) -> Self:
        if self.other_watts >= self.watts:
            raise ValueError("other_watts must be below watts, since the devices get the rest")
        if self.meter and "other_watts" not in self.model_fields_set:
            raise ValueError("a meter needs other_watts, the allowance to fall back on when it fails")
        return self

    @property
    def terms(self) -> LimitTerms:
        """A meter's address stays on this host, since it may differ between hosts or hold a password."""
        return LimitTerms(**self.model_dump(exclude={"meter"}), has_meter=self.meter is not None)


def room_faults(room: RoomTerms, budget_watts: float, *, in_fleet: bool) -> Iterator[Fault]:
    try:
        yield from nesting_faults(room.limits)
    except InputError as error:
        yield Fault("config", "limits", str(error))
    watts = {BUDGET: budget_watts, **{limit.name: limit.watts for limit in room.limits}}
    names = Counter(window.name for window in room.schedule)
    for window in room.schedule:
        subject = f'window "{window.name}"'
        if names.pop(window.name, 1) > 1:
            yield Fault("config", subject, "two windows have this name. Rename one.")
        if window.limit not in watts:
            message = f'there is no limit named "{window.limit}". Give one of {listed(list(watts))}.'
            yield Fault("config", subject, message)
        elif window.watts > watts[window.limit]:
            message = (
                f"a window can only lower a limit, and that one is {watts[window.limit]:g} W. Give less."
            )
            yield Fault("config", subject, message)
        if in_fleet and window.timezone is None:
            message = 'in a fleet it needs a timezone, such as "UTC", since any host may lead. Add one.'
            yield Fault("config", subject, message)
