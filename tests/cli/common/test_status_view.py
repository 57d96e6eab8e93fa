"""The table of `status` and `demo`."""

import re

import pytest

from boostd.cli.common.app_view import app_lines
from boostd.daemon.snapshot import Status
from tests.support.daemon import app, steadily, threaded, until, write_config
from tests.support.views import printed, responsive, without_work

LONG = "ConnectedComponents-2"


def row(status, name):
    """Its cells."""
    return re.split(" {2,}", re.search(f"^{name} .*", printed(status), re.MULTILINE)[0].strip())


def status_when(daemon, condition):
    return until(lambda: condition(status := daemon.daemon.snapshot.status) and status)


@pytest.mark.parametrize("power", [{"boosts": 1}, {"budget_watts": 240}], ids=["two rungs", "watts"])
def test_with_no_work_done_it_shows_no_gain(tmp_path, power):
    with without_work(tmp_path, power) as daemon:
        text = printed(daemon.daemon.snapshot.status)
    assert text.count("not known yet") == 4
    assert not re.search(r"\dx|[+-][\d.]+%", text)


def test_a_draw_stands_beside_the_cap_that_it_was_under(tmp_path):
    apps, turns = [app("a", 0), app("b", 1)], {"rule": "round-robin", "round_seconds": 0.2}
    path = write_config(tmp_path, apps, power={"backend": "simulated"}, allocation=turns)
    with steadily(tmp_path), threaded(path) as daemon:
        status = status_when(
            daemon, lambda now: not now.apps[0].boosted and (now.apps[0].drawn_watts or 0) > 90
        )
    cells = row(status, "a")
    drew, under = map(int, re.fullmatch(r"(\d+)/(\d+) W", cells[-1]).groups())
    assert cells[1:3] == ["base", "30 W"] and 90 < drew <= 1.1 * under


@pytest.fixture(scope="module")
def in_watts(tmp_path_factory):
    with responsive(tmp_path_factory.mktemp("table"), steep=LONG) as daemon:
        return status_when(daemon, lambda now: now.apps[0].known and now.apps[3].cap_watts == 50)


def test_in_watts_a_row_fits_80_columns_and_nothing_speaks_of_boosts(in_watts):
    steep = in_watts.apps[0]
    assert row(in_watts, LONG)[2:5] == [
        f"{steep.cap_watts:.0f} W",
        f"{steep.tasks:,}",
        f"{steep.standing - 1:+z.1%}",
    ]
    assert (row(in_watts, "ceiling")[1], row(in_watts, "silent")[1]) == ("at maximum", "no counter")
    assert "gain over the even split: " in printed(in_watts) and "boost" not in printed(in_watts).lower()


def test_it_says_who_holds_a_cut_up_and_which_cap_is_unknown(in_watts):
    zones = [zone.model_copy(update={"cap_known": zone.app != "flat"}) for zone in in_watts.zones]
    cut = {"target_budget_watts": 300, "budget_blocked_by": ("[red]b",), "zones": zones}
    status = in_watts.model_copy(update=cut)
    assert "cut from 400 W to 300 W until it is undone" in printed(status)
    assert "not in force yet: it is held up by [red]b" in printed(status)
    assert row(status, "flat")[2] == "unknown" and "cut" not in printed(in_watts)


def test_it_says_where_an_application_comes_from_and_why_a_job_takes_no_part(in_watts):
    fields = in_watts.model_dump() | {"jobs_left_out": [{"name": "job_7", "reason": "it shares a package"}]}
    fields["apps"][1]["origin"] = "cgroup"
    fields["apps"][4].update({"origin": "package", "origin_note": "job_7 and job_8 share it"})
    status = Status.model_validate(fields)
    assert (row(status, "flat")[0], row(status, "silent")[1]) == ("flat (cgroup)", "by itself")
    assert "silent takes part by itself: job_7 and job_8 share it" in printed(status)
    assert "job_7 takes no part: it shares a package" in printed(status)


def test_a_job_is_shown_with_its_user(in_watts):
    fields = in_watts.model_dump()
    fields["apps"][1].update({"origin": "cgroup", "user": "[red]ann"})
    status = Status.model_validate(fields)
    assert row(status, "flat")[0] == "flat ([red]ann)"
    assert next(app_lines(status, "flat")).startswith("flat, a job of [red]ann, runs on package-1 at ")
