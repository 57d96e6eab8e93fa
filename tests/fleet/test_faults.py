from pathlib import Path

import pytest

from tests.support import chaos
from tests.support.powercap import LONG, SHORT


@pytest.mark.timeout(600)
def test_the_fleet_is_never_over_budget_through_every_kind_of_fault(tmp_path):
    highest, summary = chaos.run(tmp_path, len(chaos.FAULTS))
    assert highest == chaos.BUDGET_WATTS, summary


@pytest.mark.parametrize("wait_seconds, watts", [(0.001, 260), (1, 160)])
def test_the_audit_sees_a_raise_that_did_not_wait(wait_seconds, watts):
    def writes(seconds, zone, level):
        return [(seconds, Path(zone, file), level * 1e6) for file in (LONG, SHORT)]

    log = [
        *writes(0, "a", 130),
        *writes(0, "b", 30),
        *writes(2, "a", 30),
        *writes(2 + wait_seconds, "b", 130),
    ]
    assert chaos.highest_watts(log, since=1) == watts
