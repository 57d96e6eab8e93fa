"""Fitting a host's caps into less, between two rounds."""

from hypothesis import given
from hypothesis import strategies as st

from boostd.planning.plan import shed
from boostd.planning.reports import AppReport, HostReport, ZoneReport


def shed_caps(apps, budget_watts, step_watts=5, base_watts=98):
    """`apps` has each one's size, cap and minimum."""
    reports, zones = [], []
    for number, (size, cap_watts, min_watts) in enumerate(apps):
        names = [f"package-{len(zones) + at}" for at in range(size)]
        zones += [ZoneReport(name=name, host="h", app=str(number), cap_watts=cap_watts) for name in names]
        reports.append(AppReport(name=str(number), zones=names, cap_watts=cap_watts, min_watts=min_watts))
    report = HostReport(
        host="h", session="", clock_seconds=0, apps=reports, zones=zones, base_watts=base_watts
    )
    caps = {zone: w for grant in shed(report, budget_watts, step_watts) for (_, zone), w in grant.items()}
    return [caps.get(zone.name, base_watts) for zone in zones]


def test_a_minimum_that_fits_is_kept():
    assert shed_caps([(1, 250, 250), (1, 250, None)], 360, step_watts=1) == [250, 110]


def test_whole_boosts_go_the_last_first():
    assert shed_caps([(1, 130, None), (1, 30, None), (1, 130, None)], 260, 100, 30) == [130, 30, 30]


@given(
    st.lists(st.tuples(st.integers(1, 3), st.floats(98, 300), st.none() | st.floats(98, 300)), min_size=1),
    st.floats(0, 1),
)
def test_nothing_rises_and_all_fits(apps, share):
    before = [cap_watts for size, cap_watts, _ in apps for _ in range(size)]
    lowest = [min(cap_watts, min_watts or 98) for size, cap_watts, min_watts in apps for _ in range(size)]
    budget_watts = 98 * len(before) + share * (sum(before) - 98 * len(before))
    after = shed_caps(apps, budget_watts)
    assert budget_watts - 15 <= sum(after) <= budget_watts + 1e-4
    floors = lowest if sum(lowest) <= budget_watts - 1e-4 else [98] * len(before)
    assert all(low - 1e-6 <= new <= old + 1e-6 for low, new, old in zip(floors, after, before, strict=True))
