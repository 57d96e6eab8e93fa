"""Steps every package's cap down and up, all at the same time, and reads their energy meanwhile."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from boostd.power.meter import Meter
from boostd.power.probe.caps import ProbeCaps
from boostd.power.probe.trace import READ_PAUSE_SECONDS, Reading, Steady, settle_seconds, steady_draw
from boostd.power.sysfs import Sysfs, errno_name

LOWEST_CAP_WATTS = 10
# Each cut goes this part of the way from the lowest draw to the highest. None is the lowest cap.
_CUTS = {"the lowest cap": None, "half-way": 0.5, "just above the floor": 0.05, "the lowest cap again": None}
STEPS = 2 * len(_CUTS)
_RAISE_SHARE, _CUT_SHARE = 0.08, 0.15
# A step that has shown nothing yet goes on for twice its time, or for this long if that is more.
_LONGEST_SHORT_STEP_SECONDS = 8
_JUDGE_EVERY_SECONDS = 0.25


@dataclass
class Step:
    """One package under one cap."""

    cap_watts: float
    before: Steady | None
    """For a cut, the draw that it started from."""
    is_lowest: bool = False
    readings: list[Reading] = field(default_factory=list)
    reads: int = 0
    seconds: float = 0
    draw: Steady | None = None
    settle_seconds: float | None = None

    @property
    def has_fallen(self) -> bool:
        return bool(self.before and self.draw and self.draw.is_below(self.before))

    @property
    def is_conclusive(self) -> bool:
        if self.draw is None or self.before is None:
            return self.draw is not None and self.draw.is_precise
        if self.has_fallen:
            return self.settle_seconds is not None and (self.draw.is_precise or not self.is_lowest)
        return self.before.watts <= allowed_watts(self.cap_watts)

    def judge(self) -> None:
        self.draw, self.settle_seconds = steady_draw(self.readings), None
        if self.before and self.draw and self.has_fallen:
            self.settle_seconds = settle_seconds(self.readings, self.before, self.draw)


@dataclass
class Course:
    """One package's steps so far."""

    name: str
    highest_watts: float
    rated_watts: float
    steps: list[Step] = field(default_factory=list)
    failure: str | None = None
    least_watts: float = 0

    @property
    def cuts(self) -> list[Step]:
        return [step for step in self.steps if step.before]

    @property
    def goes_on(self) -> bool:
        """If the lowest cap changes nothing, no other will."""
        return self.failure is None and all(cut.has_fallen for cut in self.cuts[:1])

    def next_cut(self, part: float | None) -> Step:
        before, first = self.steps[-1].draw, self.cuts[0].draw if self.cuts else None
        if part is None or before is None or first is None:
            lowest_watts = self.least_watts or min(LOWEST_CAP_WATTS, max(1, self.highest_watts // 4))
            return Step(lowest_watts, before, is_lowest=True)
        cap_watts = max(round(first.watts + part * (before.watts - first.watts)), self.cuts[0].cap_watts)
        return Step(min(cap_watts, self.highest_watts), before)


def allowed_watts(cap_watts: float) -> float:
    """The most that still counts as within a cap, here as in the daemon's status."""
    return 1.05 * cap_watts + 1


class Stepper:
    def __init__(self, sysfs: Sysfs, caps: ProbeCaps, check_stop: Callable[[], object]) -> None:
        """`check_stop` is called between any two writes or reads, and raises to end the probe."""
        self.courses = [
            Course(
                name,
                caps.highest_watts[name],
                caps.rated_watts[name],
                least_watts=caps.managed[name].ratings.least_watts,
            )
            for name in caps.names
        ]
        self._caps = caps
        self._check_stop = check_stop
        self._meters = {name: Meter(sysfs, caps.managed[name].device) for name in caps.names}

    def run(self, seconds: float, on_step: Callable[[str, Mapping[str, Step]], object]) -> None:
        for title, part in _CUTS.items():
            raises = [(one, Step(one.highest_watts, None)) for one in self.courses if one.goes_on]
            if done := self._take(raises, _RAISE_SHARE * seconds):
                on_step("the original limit", done)
            cuts = [(one, one.next_cut(part)) for one in self.courses if one.goes_on]
            if done := self._take(cuts, _CUT_SHARE * seconds):
                on_step(title, done)

    def _take(self, steps: list[tuple[Course, Step]], least_seconds: float) -> dict[str, Step]:
        started = {}
        for course, step in steps:
            self._check_stop()
            started[course.name] = time.monotonic()
            course.failure = self._caps.set_cap(course.name, step.cap_watts)
        judge_at = time.monotonic() + least_seconds
        give_up_at = time.monotonic() + max(2 * least_seconds, _LONGEST_SHORT_STEP_SECONDS)
        while steps := [(course, step) for course, step in steps if course.failure is None]:
            self._check_stop()
            for course, step in steps:
                self._read(course, step, started[course.name])
            if (now := time.monotonic()) >= judge_at:
                for _, step in steps:
                    step.judge()
                if now >= give_up_at or all(step.is_conclusive for _, step in steps):
                    break
                judge_at = time.monotonic() + _JUDGE_EVERY_SECONDS
            time.sleep(READ_PAUSE_SECONDS)
        for course, step in steps:
            course.steps.append(step)
            course.failure = course.failure or self._caps.interference(course.name) or why_unmeasured(step)
        return {course.name: step for course, step in steps if course.failure is None}

    def _read(self, course: Course, step: Step, started: float) -> None:
        meter, asked = self._meters[course.name], time.monotonic()
        meter.skip(asked)
        step.seconds, step.reads = time.monotonic() - started, step.reads + 1
        if meter.failure:
            course.failure = (
                f"its energy counter cannot be read ({errno_name(meter.failure)}). "
                "Run boostd as root, or see the kernel log (`dmesg`)."
            )
        elif not step.readings or meter.joules != step.readings[-1].joules:  # a repeat is only staler
            step.readings.append(Reading(asked - started, step.seconds, meter.joules))


def why_unmeasured(step: Step) -> str | None:
    if step.draw:
        return None
    if len(step.readings) > max(1, step.reads / 2) or step.reads <= 2:  # the counter kept up with the reads
        return (
            f"the probe got so little CPU that it read the counter only {step.reads} times in "
            f"{step.seconds:.0f} s. Stop other work, lift any CPU quota, or try a longer --seconds."
        )
    return (
        f"its energy counter moved {max(len(step.readings) - 1, 0)} times in {step.seconds:.0f} s, too "
        "seldom to measure by. Virtual machines often have such zones; otherwise try a longer --seconds."
    )
