"""The config that a probe's findings call for, and where a config disagrees with them."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from boostd.errors import Fault
from boostd.power.automatic import base_above, useful_cap_watts, wait_after
from boostd.power.budget import Levels
from boostd.power.probe.findings import Findings

_FLOOR_TOLERANCE = 1.03
_FAR_ABOVE = 1.25


@dataclass(frozen=True)
class Advice:
    base_watts: int
    boost_watts: int
    settle_seconds: float
    packages: tuple[str, ...]
    """Those that it rests on."""

    @property
    def keys(self) -> dict[str, float]:
        """For the config's [power]."""
        return {key: getattr(self, key) for key in ("base_watts", "boost_watts", "settle_seconds")}

    @property
    def budget_range_watts(self) -> tuple[int, int]:
        """Less cannot be kept, and more leaves nothing to decide."""
        return len(self.packages) * self.base_watts, len(self.packages) * self.boost_watts


def advise(packages: Sequence[Findings], step_watts: float) -> Advice | None:
    """One set of levels for all the packages that were measured. None if there are none, or none fits."""
    usable = [one for one in packages if one.holds and one.floor_watts and one.settle_seconds]
    if not usable:
        return None
    limit_watts = math.floor(min(one.limit_watts for one in usable))
    floor_watts = max(one.floor_watts or 0 for one in usable)
    base_watts = base_above(floor_watts, limit_watts)
    useful_watts = max(useful_cap_watts(one.most_watts or limit_watts) for one in usable)
    boost_watts = min(limit_watts, math.ceil(max(useful_watts, base_watts + step_watts)))
    if boost_watts < base_watts + step_watts:
        return None
    settle_seconds = wait_after(max(one.settle_seconds or 0 for one in usable))
    return Advice(base_watts, boost_watts, settle_seconds, tuple(one.name for one in usable))


def disagreements(
    packages: Sequence[Findings], levels: Levels, wait_seconds: float, prefix: str = ""
) -> Iterator[Fault]:
    """At most one for each key, naming the package that is furthest from it. `prefix` starts each key."""
    for one in packages:
        if one.holds is False:
            yield _warning(one.name, "its cap did not hold in the last probe, so the budget may not either.")
    floor_watts, name = max(((one.floor_watts or 0, one.name) for one in packages), default=(0, ""))
    if not levels.is_base_auto and floor_watts > _FLOOR_TOLERANCE * levels.base_watts:
        yield _warning(
            f"power.{prefix}base_watts",
            f"it is {levels.base_watts:g} W, but in the last probe {name} went no lower than its floor of "
            f"{floor_watts:g} W, so the devices can draw more than the budget.",
        )
    settle_seconds, name = max(((one.settle_seconds or 0, one.name) for one in packages), default=(0, ""))
    if not levels.is_base_auto and settle_seconds > wait_seconds:
        yield _warning(
            f"power.{prefix}settle_seconds",
            f"the wait after a cut is {wait_seconds:.3g} s, but in the last probe {name} took up to "
            f"{settle_seconds:g} s to settle, so a raise can come too soon.",
        )
    measured = [one for one in packages if not one.failure]
    most_watts = max((one.most_watts or math.inf for one in measured), default=math.inf)
    if not levels.is_boost_auto and levels.boost_watts > _FAR_ABOVE * most_watts:
        yield _warning(
            f"power.{prefix}boost_watts",
            f"it is {levels.boost_watts:g} W, but in the last probe no package drew more than "
            f"{most_watts:g} W, so the highest caps may go unused.",
        )


def _warning(subject: str, finding: str) -> Fault:
    remedy = "Mend it or leave it out, and run `boostd probe`"
    if subject.startswith("power."):
        remedy = "Change it to match" if "gpu_" in subject else "`boostd probe --save` sets it"
    return Fault("probe", subject, f"{finding} {remedy}.", "warning")
