"""The status page in Chromium, served by a real daemon."""

import os
import re
import signal
from contextlib import ExitStack

import pytest

from tests.deploy.running import BOOSTD, serving, simulated_config
from tests.support.browser import (
    assert_fits_every_screen,
    chromium,
    click,
    complaints,
    emulate,
    find,
    open_page,
    says,
    texts,
)
from tests.support.daemon import BEARER
from tests.support.views import paused, printed, responsive, samples, without_work
from tests.support.waiting import wait_for

SCRIPT = "<script>alert(1)</script>"
MARKUP = "<img src=x onerror=alert(1)>"
LONG = "W" * 64
COUNTED, SILENT = {"file": "done"}, {"push": True}


@pytest.fixture(scope="module")
def browser():
    with chromium() as session:
        yield session


@pytest.fixture
def visit(browser, tmp_path):
    """Start a daemon and open its page."""
    with ExitStack() as stack:

        def start(*arguments, **options):
            daemon = stack.enter_context(serving([*BOOSTD, *arguments], tmp_path / "log", **options))
            open_page(browser, f"http://{daemon.addresses[0]}/")
            return daemon

        yield start
        browser.get("about:blank")


def test_it_shows_the_budget_and_explains_a_round_picked_from_the_timeline(browser, visit):
    daemon = visit("demo", "--rounds", "0", "--round-seconds", "0.2", "--listen", "127.0.0.1:0")
    says(browser, "#notices", "RAPL is simulated")
    says(browser, "#budget", "drawn, of a budget of 560 W")
    says(browser, "#budget .pill", "Held")
    assert texts(browser, "tbody .name") == sorted(
        app["name"] for app in daemon.get("/v1/status").json()["apps"]
    )

    # Rounds come faster than the page asks, so it can only have them all from the history.
    marks = (
        "return [...document.querySelectorAll('tbody tr:first-child path')].map((p) => p.getAttribute('d'))"
    )
    wait_for(lambda: "".join(browser.execute_script(marks)).count("M") >= 35, "the timeline to fill")

    click(browser, ".timeline")  # once only: the timeline moves, so a second click picks another round
    says(browser, "#decision", "Decided at")
    picked = int(re.search(r"\d+", texts(browser, "#decision h2")[0])[0])
    click(browser, "[aria-label='Later round']")
    wait_for(lambda: texts(browser, "#decision h2") == [f"Why round {picked + 1}"], "the round after it")
    boosted = daemon.get(f"/v1/rounds/{picked + 1}").json()["boosted"]
    assert sorted(texts(browser, ".claim .name")[:2]) == sorted(boosted)
    assert complaints(browser) == []


@pytest.mark.parametrize("power", [{"boosts": 1}, {"budget_watts": 240}], ids=["two rungs", "watts"])
def test_with_no_work_done_it_shows_no_gain(browser, tmp_path, power):
    with without_work(tmp_path, power) as daemon:
        open_page(browser, daemon.url)
        assert texts(browser, "#gain strong, #fairness strong") == ["Not known yet"] * 2
        assert texts(browser, "td.speedup, td.learnt") == ["not known yet"] * 3
        shown = " ".join(texts(browser, "#gain, #fairness, #decision, td:not(.share)"))
        assert not re.search(r"\d[%\N{MULTIPLICATION SIGN}]|[Aa]dds? ~", shown)


def shown_round(browser):
    return int(re.sub(r"\D", "", texts(browser, "#decision h2")[0]))


def path_numbers(browser, selector):
    path = browser.execute_script("return document.querySelector(arguments[0]).getAttribute('d')", selector)
    return [float(number) for number in re.findall(r"-?[\d.]+", path)]


def test_in_watts_it_shows_each_cap_and_curve_and_a_cut(browser, tmp_path):
    with responsive(tmp_path, steep=MARKUP) as daemon:
        open_page(browser, daemon.url)
        says(browser, "#gain", "Against the even split")
        says(browser, "[data-app=floor] .state", "min 100 W")
        says(browser, "[data-app=ceiling] .state", "max 50 W")
        says(browser, "[data-app=silent] .learnt", "no counter")
        assert "boost" not in " ".join(texts(browser, "main .card")).lower().replace("boostd", "")
        wait_for(lambda: len(path_numbers(browser, "[data-app=ceiling] .draw")) > 30, "the draw over time")

        wait_for(lambda: texts(browser, "tr[data-app^='<img'] .plot"), "the steep one's curve")
        daemon.rounds_pass(2)
        known_round = daemon.status()["round"]
        wait_for(lambda: shown_round(browser) >= known_round, "a round whose predecessor has the curve too")
        click(browser, "tr[data-app^='<img'] .pick")
        click(browser, "[aria-label='Earlier round']")
        says(browser, "#decision", "Decided at")
        then = daemon.get(f"/v1/rounds/{shown_round(browser)}").json()["apps"][0]
        assert texts(browser, "#decision h3") == [then["name"]] == [MARKUP]
        says(browser, "#decision", f"Cap in round {shown_round(browser)}")
        rung_watts = max(watts for watts in then["curve"]["watts"] if watts <= then["chosen_watts"])
        says(browser, "#decision", f"At {rung_watts:g} W, an estimated")
        assert path_numbers(browser, "#decision .chosen")[0] == pytest.approx(rung_watts - 30)
        assert len(path_numbers(browser, "#decision .band")) == 4 * len(then["curve"]["watts"])

        daemon.request("PUT", "/v1/budget", json={"watts": 300}, headers=BEARER).raise_for_status()
        says(browser, "#notices", "The budget is cut from 400 W to 300 W until it is undone")
        says(browser, "#budget", "a budget of 300 W")
        assert_fits_every_screen(browser)
        browser.get(f"{daemon.url}/docs")
        assert_fits_every_screen(browser)
        assert complaints(browser) == []


def test_every_view_gives_the_trials_gain_once_it_is_measured(browser, tmp_path):
    def percent(ratio):
        return f"{ratio - 1:+z.1%}"

    def on_the_page(selector):
        return " ".join(texts(browser, selector)).replace("\N{MINUS SIGN}", "-").replace(",", "")

    with responsive(tmp_path, trial_share=0.5, round_seconds=0.05) as daemon:
        with paused(daemon) as status:
            open_page(browser, daemon.url)
            assert texts(browser, "#gain strong") == ["Not known yet"]
            assert "Measured gain over the even split: not known yet" in printed(status)
            assert [name for name in samples(daemon) if "measured_gain" in name] == []
            browser.get("about:blank")

        wait_for(lambda: daemon.daemon.snapshot.status.apps[0].measured_gain, "a gain", seconds=240)
        with paused(daemon) as status:
            open_page(browser, daemon.url)
            metrics, table = samples(daemon), printed(status)
            for end, ratio in status.trial.gain.model_dump().items():
                name = "boostd_measured_gain_ratio" if end == "ratio" else f"boostd_measured_gain_{end}_ratio"
                assert metrics[name] == [ratio] and percent(ratio) in table
                assert percent(ratio).lstrip("+") in on_the_page("#gain")
            own = status.apps[0].measured_gain.ratio
            assert metrics["boostd_app_measured_gain_ratio"][0] == own
            assert re.search(rf"^steep .* {re.escape(f'{own - 1:+z.0%}')} \(", table, re.MULTILINE)
            assert percent(own).lstrip("+") in on_the_page("[data-app=steep] .measured b")
            assert "leaves out 1 application with no counter" in on_the_page("#gain")
            assert_fits_every_screen(browser)


def test_an_application_named_as_a_script_is_refused(boostd, tmp_path):
    result = boostd("run", "-c", simulated_config(tmp_path, {SCRIPT: COUNTED}))
    assert result.returncode == 2
    assert 'cannot hold "/"' in result.stderr


def test_markup_in_names_and_faults_stays_text(browser, visit, tmp_path):
    daemon = visit(
        "run", "-c", simulated_config(tmp_path, {MARKUP: COUNTED, LONG: SILENT, "__proto__": COUNTED})
    )
    simulated_config(tmp_path, {"etl": {SCRIPT: 1}})
    daemon.process.send_signal(signal.SIGHUP)  # the refusal quotes the unknown key
    says(browser, ".notice.bad", SCRIPT)
    says(browser, "#notices", f'app "{LONG}"')

    assert sorted(texts(browser, "tbody .name")) == sorted([MARKUP, LONG, "__proto__"])
    assert MARKUP in texts(browser, "#decision .name")
    assert MARKUP in texts(browser, "#packages .name")
    assert texts(browser, "body script, main img, #notices img") == []
    assert complaints(browser) == []  # a blocked script or image would have been logged
    assert_fits_every_screen(browser)


def test_its_policy_allows_only_its_own_files(browser, visit, tmp_path):
    daemon = visit("run", "-c", simulated_config(tmp_path, {"etl": COUNTED}))
    policy = daemon.get("/").headers["Content-Security-Policy"]
    assert "default-src 'none'" in policy
    assert not re.search(r"unsafe|\*|:", policy)
    attempt = "try { document.body.innerHTML = '<b>'; } catch (error) { return error.name; }"
    assert browser.execute_script(attempt) == "TypeError"
    assert daemon.get("/static/page.py").status_code == 404


def test_it_says_when_the_daemon_freezes_returns_stalls_and_dies(browser, visit, tmp_path):
    daemon = visit("run", "-c", simulated_config(tmp_path, {"etl": COUNTED}))
    daemon.process.send_signal(signal.SIGSTOP)
    says(browser, "#notices", "boostd is not answering. What you see is from")
    assert (browser.title, texts(browser, "tbody .name")) == ("No answer · boostd", ["etl"])

    daemon.process.send_signal(signal.SIGCONT)
    says(browser, "#headline", "Live")
    assert "not answering" not in texts(browser, "#notices")[0]

    os.mkfifo(tmp_path / "pipe")  # the round will wait for ever to read it
    (tmp_path / "pipe").replace(tmp_path / "sys/class/powercap/intel-rapl:0/enabled")
    says(browser, "#notices", "The loop has stalled")

    daemon.process.kill()
    says(browser, "#notices", "boostd is not answering")


def test_hundreds_of_applications_can_be_searched_ordered_and_unfolded(browser, visit, tmp_path):
    sources = {f"job-{number}": SILENT if number >= 184 else COUNTED for number in range(200)}
    visit("run", "-c", simulated_config(tmp_path, sources, boosts=8, round_seconds=2))
    says(browser, "#notices .more", "12 hidden")
    assert texts(browser, "tbody .name") == list(sources)[:25]
    assert_fits_every_screen(browser)

    find(browser, "#order").send_keys("Trouble")
    wait_for(lambda: texts(browser, "tbody .name")[:16] == list(sources)[184:], "the stale ones first")
    for _ in range(2):
        click(browser, "#apps .more")
    assert len(texts(browser, "tbody tr")) == 200

    find(browser, "#filter").send_keys("JOB-18 stale")
    wait_for(lambda: texts(browser, "tbody .name") == list(sources)[184:190], "the six that match")
    before = shown_round(browser)
    wait_for(lambda: shown_round(browser) > before, "another round")
    assert browser.switch_to.active_element == find(browser, "#filter")


def test_it_does_not_call_the_budget_held_while_a_cap_cannot_be_read(browser, visit, tmp_path):
    visit("run", "-c", simulated_config(tmp_path, {"etl": SILENT}, boosts=0))
    says(browser, "#budget .pill", "Held")
    limit = tmp_path / "sys/class/powercap/intel-rapl:0/constraint_0_power_limit_uw"
    limit.unlink()
    says(browser, "#budget .pill", "A cap is not in force")
    says(browser, ".notice.bad", "package-0")


def test_it_follows_the_dark_setting(browser, visit, tmp_path):
    visit("run", "-c", simulated_config(tmp_path, {"etl": COUNTED}))

    def brightness(scheme, css_property):
        emulate(browser, 1280, scheme)
        colour = find(browser, "#budget").value_of_css_property(css_property)
        return int(re.findall(r"\d+", colour)[1])

    assert brightness("light", "color") < 64 < 192 < brightness("light", "background-color")
    assert brightness("dark", "background-color") < 64 < 192 < brightness("dark", "color")
