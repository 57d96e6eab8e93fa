"""From steps to findings, and from findings to advice."""

import pytest

from boostd.power import Levels
from boostd.power.probe.advice import advise, disagreements
from boostd.power.probe.findings import Findings, findings_of
from boostd.power.probe.steps import Course, Step, why_unmeasured
from boostd.power.probe.trace import Reading, Steady


def course(top_watts, *cuts):
    """Each cut is a cap, the draw under it and its settling time."""
    top, steps = Steady(top_watts, 0.1, 0), []
    for cap_watts, watts, seconds in cuts:
        cut = Step(cap_watts, top, cap_watts == 10, draw=Steady(watts, 0.1, 0), settle_seconds=seconds)
        steps += [Step(165, None, draw=top), cut]
    return Course("package-0", 165, 165, steps)


@pytest.mark.parametrize(
    ("steps", "loaded", "figures", "note"),
    [
        (course(60, (10, 60, None)), False, (None, None, None, None), "seems idle"),
        (course(25, (10, 20, 0.3)), False, (None, None, None, None), "seems idle"),
        (course(80, (10, 50, 0.3)), False, (True, 50, None, 0.3), "may be higher"),
        (course(150, (10, 150, None)), False, (False, None, 150, None), "does not hold"),
        (course(60, (10, 60, None)), True, (False, None, 60, None), "does not hold"),
        (course(150, (10, 40, 0.3), (95, 115, 0.4)), True, (False, 40, 150, 0.4), "115 W"),
        (course(150, (10, 40, 0.3), (10, 150, None)), True, (False, 40, 150, 0.3), "does not hold"),
        (course(150, (10, 40, 0.3), (95, 110, None)), True, (True, 40, 150, None), "come to rest"),
        (course(150, (10, 90, None)), True, (None, None, 150, None), "come to rest"),
    ],
)
def test_what_cannot_be_learned_is_said_and_not_guessed(steps, loaded, figures, note):
    found = findings_of(steps, loaded)
    assert (found.holds, found.floor_watts, found.most_watts, found.settle_seconds) == figures
    assert note in " ".join(found.notes)


def test_the_advice_suits_every_package_and_check_agrees_with_it():
    packages = [Findings("package-0", 165, True, 60, 160, 0.2), Findings("package-1", 150, True, 71, 90, 0.9)]
    advice = advise(packages, step_watts=5)
    assert advice.keys == {"base_watts": 74, "boost_watts": 150, "settle_seconds": 1.2}
    assert advice.budget_range_watts == (148, 300)
    assert not list(disagreements(packages, Levels(74, 150), 1.2))


def test_there_is_no_advice_where_the_floor_leaves_no_room():
    assert advise([Findings("package-0", 125, True, 120, 125, 0.2)], step_watts=5) is None


@pytest.mark.parametrize(("reads", "cause"), [(3, "so little CPU"), (400, "counter moved 2 times")])
def test_too_few_readings_are_put_down_to_their_true_cause(reads, cause):
    readings = [Reading(second, second, 100 * second) for second in range(3)]
    assert cause in why_unmeasured(Step(100, None, readings=readings, reads=reads, seconds=8))
