"""The page in Chromium, as the owner of a job and the operator of a room use it."""

import shutil
import signal
import socket

import pytest

from boostd.power.nvidia.simulated import gpu_name
from boostd.power.simulated_draw import Draw, set_draw
from tests.support.browser import (
    assert_fits_every_screen,
    chromium,
    click,
    complaints,
    find,
    open_page,
    says,
    texts,
)
from tests.support.daemon import Process, app, threaded, until, write_config
from tests.support.fleet import host_config, in_watts, local_etcd, put_budget, settled
from tests.support.waiting import wait_for

POWER = {"backend": "simulated", "budget_watts": 400}
LONG = "alignment-pipeline-nightly-regression-of-the-genomics-team-"
IN_VIEW = """
    const box = document.querySelector(arguments[0]).getBoundingClientRect();
    return box.height > 0 && box.top >= 0 && box.top < innerHeight;
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as session:
        yield session


def sharing(folder, count=8, round_seconds=0.2, **tables):
    apps = [app(f"{LONG}{number}", number % 4, shared=True, progress=None) for number in range(count)]
    return write_config(folder, apps, power=POWER, allocation={"round_seconds": round_seconds}, **tables)


@pytest.mark.parametrize("width, detail", [(1280, "#decision dl"), (390, "tr.picked-app dl")])
def test_an_owner_finds_a_job_and_sees_its_cap_reason_standing_and_neighbours(
    browser, tmp_path, width, detail
):
    with threaded(sharing(tmp_path, 24)) as daemon:
        open_page(browser, daemon.url, width)
        click(browser, f"[data-app={LONG}23] .pick")
        says(browser, detail, f"Shared with{LONG}3, {LONG}7")
        assert browser.execute_script(IN_VIEW, detail) and browser.current_url.endswith(f"?app={LONG}23")
        assert texts(browser, f"{detail} dt")[:4] == ["Cap", "Why", "Standing", "Devices now"]
        assert all(texts(browser, "tbody .reason"))
        is_cut_short = (
            "return [...document.querySelectorAll('.pick')].some((n) => n.scrollWidth > n.clientWidth)"
        )
        assert not browser.execute_script(is_cut_short)
        find(browser, "#filter").send_keys("package-3")
        wait_for(lambda: texts(browser, "tbody th .name") == [f"{LONG}{at}" for at in range(3, 24, 4)])
        assert_fits_every_screen(browser)
        assert complaints(browser) == []


def test_a_job_with_packages_and_a_gpu_shows_each_kinds_cap_and_no_mean_of_them(browser, tmp_path):
    power = {**POWER, "budget_watts": 2000, "boost_watts": 120, "gpus": "owned", "gpu_boost_watts": 200}
    apps = [app("train", 0, 1, gpu_name(0), progress=None)]
    with threaded(write_config(tmp_path, apps, power=power)) as daemon:
        open_page(browser, daemon.url)
        says(browser, "tbody .state", "2\N{MULTIPLICATION SIGN}120 Wpackages200 WGPU")
        says(browser, "tbody .reason", "2 packages at 120 W: at its highest cap; 1 GPU at 200 W")
        click(browser, "[data-app=train] .pick")
        says(browser, "#decision dl", "440 W in all")
        assert_fits_every_screen(browser)


def test_a_device_over_its_cap_comes_first_and_the_focus_goes_with_its_row(browser, tmp_path):
    with threaded(sharing(tmp_path, 4)) as daemon:
        open_page(browser, daemon.url)
        find(browser, "#order").send_keys("Trouble")
        browser.execute_script("document.querySelector('tbody .pick').focus()")
        set_draw(tmp_path / "sys/class/powercap/intel-rapl:3", Draw(floor_watts=160))
        says(browser, "tbody tr:first-child .state", "over its cap")
        assert texts(browser, "tbody .name")[0] == f"{LONG}3"
        assert browser.switch_to.active_element.text.replace("\n", "") == f"{LONG}0"
        says(browser, "#budget .legend", "over its cap")


def test_each_limit_shows_its_cut_and_a_draw_from_before_a_cut_says_so(browser, tmp_path):
    limits = [{"name": "rack", "watts": 700, "other_watts": 200}]
    with threaded(sharing(tmp_path, 4, round_seconds=4, limits=limits)) as daemon:
        open_page(browser, daemon.url)
        daemon.rounds_pass(1)
        put_budget(daemon, 450, limit="rack", name="ups")
        put_budget(daemon, 260)
        says(browser, "#budget", "drawn before the cut, to a budget of 260 W")
        says(browser, "[data-limit=rack]", "450 Wcut from 700 W by “ups”")
        assert texts(browser, "#limits .pill") == ["Held", "Held"]
        assert_fits_every_screen(browser)


def test_the_matrix_has_a_link_only_where_there_is_one(browser, tmp_path):
    with threaded(sharing(tmp_path / "small", 2)) as daemon:
        open_page(browser, daemon.url)
        says(browser, "#matrix", "Valuation matrix")
        link = find(browser, "#matrix a").get_attribute("href")
        assert daemon.get(link.removeprefix(daemon.url)).status_code == 200
    apps = [app(f"job-{number}", number, progress=None) for number in range(12)]
    with threaded(write_config(tmp_path / "large", apps, power={**POWER, "budget_watts": 960})) as daemon:
        open_page(browser, daemon.url)
        asked = (
            "return performance.getEntriesByType('resource').some(({ name }) => name.endsWith('has-matrix'))"
        )
        wait_for(lambda: browser.execute_script(asked), "the page to ask")
        refusal = daemon.get("/v1/rounds/latest/matrix")
        assert refusal.status_code == 422 and "linear-greedy" not in refusal.text
        assert not texts(browser, "#matrix a")


def test_a_past_round_is_not_called_missing_while_the_daemon_is_down_nor_kept_after_a_restart(
    browser, tmp_path
):
    with socket.create_server(("127.0.0.1", 0)) as free:
        path = sharing(tmp_path, 2, server={"listen": f"127.0.0.1:{free.getsockname()[1]}"})
    with Process(path) as daemon:
        daemon.rounds_pass(5)
        open_page(browser, daemon.url)
        click(browser, "[aria-label='Earlier round']")
        says(browser, "#decision", "Decided at")
    says(browser, "#notices", "not answering")
    click(browser, "[aria-label='Earlier round']")
    says(browser, "#decision", "boostd is not answering")
    shutil.rmtree(tmp_path / "state")
    with Process(path):
        says(browser, "#headline", "Live")
        wait_for(
            lambda: not find(browser, "[data-round=latest]").is_enabled(), "the page to follow the new run"
        )


def test_a_fleet_warns_of_a_silent_host_or_leader_long_before_its_lease_ends(browser, tmp_path):
    with local_etcd(tmp_path / "etcd") as etcd:
        tables = {"power": in_watts(400, backend="simulated"), "fleet": {"lease_seconds": 600}}
        a, b = (host_config(tmp_path, host, etcd.endpoints, **tables) for host in "ab")
        with Process(a) as leader:
            settled(leader, "a")
            with Process(b) as other:
                settled(leader, "ab")
                open_page(browser, leader.url)
                other.process.send_signal(signal.SIGSTOP)
                says(browser, "#notices", "No report from b")
                says(browser, "#fleet", "1 of 2 hosts reporting")
                other.process.send_signal(signal.SIGCONT)
                open_page(browser, other.url)
                until(lambda: other.status()["fleet"]["leader"] == "a")
                leader.process.send_signal(signal.SIGSTOP)
                says(browser, "#notices", "No leader is deciding")
                says(browser, "#headline", "No decisions")
