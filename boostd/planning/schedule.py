"""Daily windows in which a limit is lower. Whether one is in force follows from the time alone."""

import re
from bisect import bisect_left
from collections.abc import Iterator
from datetime import date, datetime, time, timedelta, tzinfo
from typing import Annotated, Any, Self
from zoneinfo import ZoneInfo

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from boostd.planning.limit_tree import BUDGET

DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY_NAMES = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_DAY = timedelta(days=1)


def _time_of_day(given: object) -> str:
    text = given.isoformat() if isinstance(given, time) else given  # TOML has times without quotes
    found = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])(:[0-5][0-9])?", text) if isinstance(text, str) else None
    if not found or _since_midnight(found[0]) > _DAY:
        raise ValueError('give a time on the 24-hour clock, such as "17:00"')
    return found[0].removesuffix(":00" if found[3] else "").zfill(5)


def _since_midnight(time_of_day: str) -> timedelta:
    hours, minutes, *seconds = map(int, time_of_day.split(":"))
    return timedelta(hours=hours, minutes=minutes, seconds=sum(seconds))


def _days(given: object) -> tuple[str, ...]:
    names = [str(day).lower() for day in given] if isinstance(given, (list, tuple)) else []
    if not names or not all(name in DAYS or name in _DAY_NAMES for name in names):
        raise ValueError(f'give a list of days, such as ["sat", "sun"], from {", ".join(DAYS)}')
    return tuple(day for day in DAYS if any(name.startswith(day) for name in names))


def _timezone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        raise ValueError('there is no such time zone; give one such as "Europe/Berlin" or "UTC"') from None
    return name


class Window(BaseModel):
    """It follows the clock on the wall. Where an hour comes twice, it lasts from the first to the second."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    name: str = Field(min_length=1, max_length=64, pattern=r"^[^\x00-\x1f\x7f]*$")
    watts: float = Field(gt=0)
    limit: str = BUDGET
    from_: Annotated[str, BeforeValidator(_time_of_day)] = Field(alias="from")
    until: Annotated[str, BeforeValidator(_time_of_day)]
    """On the next day, if it is earlier than `from`."""
    days: Annotated[tuple[str, ...], BeforeValidator(_days)] = DAYS
    """The days on which it begins."""
    timezone: Annotated[str, Field(max_length=64), AfterValidator(_timezone)] | None = None
    """This host's, where absent."""

    @model_validator(mode="after")
    def _has_a_length(self) -> Self:
        if _since_midnight(self.from_) == _DAY:
            raise ValueError('a window cannot begin at "24:00"; write "00:00"')
        if _since_midnight(self.from_) == _since_midnight(self.until):
            raise ValueError('from and until are the same; for whole days, write "00:00" and "24:00"')
        return self

    @model_serializer(mode="wrap")
    def _with_the_config_s_keys(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        return {key.removesuffix("_"): value for key, value in dump(self).items()}

    def ends_at(self, now_unix: float, lead_seconds: float = 0) -> float | None:
        """None unless it is in force, which it is `lead_seconds` early so that the caps are down in time."""
        ends_at = None
        for start, end in self._spans(now_unix):
            if start - lead_seconds > (now_unix if ends_at is None else ends_at):
                break
            ends_at = end
        return ends_at

    def begins_at(self, now_unix: float) -> float:
        """Its next start."""
        return next(start for start, _ in self._spans(now_unix) if start > now_unix)

    def _spans(self, now_unix: float) -> Iterator[tuple[float, float]]:
        """Those that have not ended. Two weeks hold a start, even if daylight saving skips one."""
        zone = ZoneInfo(self.timezone) if self.timezone else None
        opens, closes = _since_midnight(self.from_), _since_midnight(self.until)
        today: date = datetime.fromtimestamp(now_unix, zone).date()
        for day in (today + days * _DAY for days in range(-1, 16)):
            if DAYS[day.weekday()] in self.days:
                midnight = datetime.combine(day, time())
                start = _first_reaches(midnight + opens, zone)
                end = _last_reaches(midnight + closes + (closes < opens) * _DAY, zone)
                if end > max(start, now_unix):
                    yield start, end


def _first_reaches(wall: datetime, zone: tzinfo | None) -> float:
    """When the clock first shows this time, or jumps over it."""
    early, late = _readings(wall, zone)
    if _shown(early, zone) == wall:
        return early
    seconds = range(early, late + 1)
    return seconds[bisect_left(seconds, wall, key=lambda unix: _shown(unix, zone))]


def _last_reaches(wall: datetime, zone: tzinfo | None) -> float:
    """When the clock has shown an earlier time for the last time."""
    before = wall - timedelta(seconds=1)
    late = _readings(before, zone)[1]
    return late + 1 if _shown(late, zone) == before else _first_reaches(wall, zone)


def _readings(wall: datetime, zone: tzinfo | None) -> list[int]:
    """The Unix times that it means by the offsets before and after a change of the clocks, in order."""
    return sorted(int(wall.replace(tzinfo=zone, fold=fold).timestamp()) for fold in (0, 1))


def _shown(unix: float, zone: tzinfo | None) -> datetime:
    return datetime.fromtimestamp(unix, zone).replace(tzinfo=None)
