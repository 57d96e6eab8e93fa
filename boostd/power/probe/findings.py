"""What one package's steps show, and what they leave unknown."""

from dataclasses import dataclass, replace

from boostd.power.probe.steps import Course, Step, allowed_watts

# With no load of the probe's own, only the draw tells how busy a package is. These are shares of its rating.
_IDLE_BELOW, _BUSY_FROM = 1 / 3, 0.6


@dataclass(frozen=True)
class Findings:
    """None stands for a figure that could not be learned, and a note or the failure says why."""

    name: str
    limit_watts: float
    """The lower of its original limit and its rating."""
    holds: bool | None = None
    """Whether it kept to every cap above its floor."""
    floor_watts: float | None = None
    most_watts: float | None = None
    settle_seconds: float | None = None
    loaded: bool = False
    failure: str | None = None
    notes: tuple[str, ...] = ()

    def noting(self, *notes: str) -> "Findings":
        return replace(self, notes=(*self.notes, *notes))


def findings_of(course: Course, loaded: bool) -> Findings:
    found = Findings(course.name, course.rated_watts, loaded=loaded, failure=course.failure)
    if course.failure:
        return found
    most_watts = max(_watts(step) for step in course.steps if not step.before)
    first = course.cuts[0]
    is_busy = loaded or most_watts >= _BUSY_FROM * course.rated_watts
    if not is_busy and (most_watts < _IDLE_BELOW * course.rated_watts or not first.has_fallen):
        return found.noting(
            f"it drew only {most_watts:.0f} W, so it seems idle. That shows neither whether its cap holds, "
            "nor its floor, its highest draw or its settling time. Probe it under load."
        )
    if is_busy:
        found = replace(found, most_watts=round(most_watts, 1))
    else:
        found = found.noting(
            f"what was running drew only {most_watts:.0f} W, so the most that it draws is not known, and its "
            "floor may be higher under a full load."
        )
    if first.has_fallen:
        return _with_cuts(found, course.cuts, may_go_lower=not course.least_watts)
    if most_watts <= allowed_watts(first.cap_watts):
        return found.noting(
            f"it never drew more than the lowest cap, {first.cap_watts:g} W, so none was tried."
        )
    return _not_holding(found, first)


def _with_cuts(found: Findings, cuts: list[Step], may_go_lower: bool) -> Findings:
    fallen = [cut for cut in cuts if cut.has_fallen]
    times = [cut.settle_seconds for cut in fallen if cut.settle_seconds is not None]
    lowest = [cut for cut in fallen if cut.is_lowest and cut.settle_seconds is not None]
    if len(times) == len(fallen):
        found = replace(found, settle_seconds=max(times))
    else:
        found = found.noting(
            "its draw did not come to rest within half of a step, so its settling time is not known. "
            "Probe it under a steadier load, or with a longer --seconds."
        )
    if not lowest:
        return found
    floor_watts = max(map(_watts, lowest))
    found = replace(found, holds=True, floor_watts=round(floor_watts, 1))
    for cut in cuts:
        is_at_rest = cut.settle_seconds is not None or not cut.has_fallen
        noise_watts = cut.draw.spread_watts if cut.draw else 0
        if is_at_rest and _watts(cut) - noise_watts > allowed_watts(max(cut.cap_watts, floor_watts)):
            return _not_holding(found, cut)
    if may_go_lower and floor_watts <= allowed_watts(lowest[0].cap_watts):
        return found.noting(f"it kept to the lowest cap tried, {lowest[0].cap_watts:g} W, and may go lower.")
    return found


def _not_holding(found: Findings, cut: Step) -> Findings:
    return replace(found, holds=False).noting(
        f"its cap does not hold: it drew {_watts(cut):.0f} W after {cut.seconds:.0f} s under a cap of "
        f"{cut.cap_watts:g} W. Look for a power-limit setting in the BIOS or the BMC. Until it holds, no "
        "budget can count on this package."
    )


def _watts(step: Step) -> float:
    return step.draw.watts if step.draw else 0
