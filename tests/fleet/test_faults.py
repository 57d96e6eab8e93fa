from pathlib import Path

import pytest

from tests.support import chaos
from tests.support.chaos_audit import Audit
from tests.support.fleet import ETCD_3_5
from tests.support.powercap import LONG, SHORT


@pytest.mark.timeout(600)
def test_in_watts_the_fleet_keeps_within_every_limit_in_force_through_every_kind_of_fault(tmp_path):
    room_watts, wait_seconds, summary = chaos.run(tmp_path)
    assert 0 <= room_watts < 10 and wait_seconds < chaos.SERVED_WITHIN_SECONDS, summary


@pytest.mark.timeout(600)
def test_in_boosts_and_on_etcd_3_5_the_fleet_keeps_within_its_budget(tmp_path):
    room_watts, wait_seconds, summary = chaos.run(tmp_path, 4, watts=False, program=ETCD_3_5)
    assert room_watts == 0 and wait_seconds < chaos.SERVED_WITHIN_SECONDS, summary


def writes(seconds, zone, level):
    return [(seconds, Path(zone, file), level * 1e6) for file in (LONG, SHORT)]


START = [*writes(0, "a", 130), *writes(0, "b", 30)]


@pytest.mark.parametrize("wait_seconds, watts", [(0.001, 260), (1, 160)])
def test_the_audit_sees_a_raise_that_did_not_wait(wait_seconds, watts):
    log = [*START, *writes(2, "a", 30), *writes(2 + wait_seconds, "b", 130)]
    assert Audit(0.02, [(1, 160)]).worst(log)[:2] == (watts, 160)


def test_the_audit_sees_a_cut_that_was_called_in_force_too_soon():
    assert Audit(0.5, [(1, 160), (2.1, 100)]).worst([*START, *writes(2, "a", 30)]) == (160, 100, 2.1)


def test_the_audit_sees_a_rack_that_is_over_its_limit_within_the_budget_until_that_limit_ends():
    audit = Audit(0.02, [(1, 400)], limits=[(1, "rack", [Path("b")], 100), (3, "rack", [Path("b")], None)])
    log = [*START, *writes(2, "b", 110), *writes(4, "b", 130)]
    assert audit.closest(log) == {"budget": (260, 400, 4), "rack": (110, 100, 2)}
