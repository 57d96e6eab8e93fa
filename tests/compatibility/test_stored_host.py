"""The state directory of a lone host of each release, which was killed. `write_stored.py` tells its story."""

import signal

import pytest

from tests.compatibility.carried_on import (
    RELEASES,
    assert_same_account,
    assert_same_estimate,
    by_name,
    part_of,
    rounds_after,
    running,
    zones_of,
)
from tests.support.powercap import contents, limits
from tests.support.waiting import wait_for


@pytest.fixture(scope="module", params=RELEASES)
def host(request, unpack):
    folder, answers = unpack(request.param, "host")
    with running(folder / "boostd.toml") as daemon:
        daemon.folder, daemon.released, daemon.last = folder, answers, answers["rounds"][0]
        daemon.release = request.param
        daemon.first = rounds_after(daemon, daemon.last["round"])[0]
        yield daemon


def test_the_next_round_has_every_account_count_and_estimate(host):
    assert host.first["round"] == host.last["round"] + 1 > 150
    today, released = by_name(host.first), by_name(host.last)
    assert today.keys() == released.keys() == {"etl", "train", "index", "job-42"}
    for name, app in released.items():
        assert today[name]["accrued"] == pytest.approx(app["accrued"], rel=1e-9) and app["accrued"] > 10
        assert today[name]["tasks"] == app["tasks"] > 0
        assert_same_account(today[name], app)
    for name in ("etl", "train", "index"):
        assert_same_estimate(today[name], released[name], host.release)


def test_the_history_is_served_as_it_was(host):
    rounds, matrix = host.released["rounds"], host.released["matrix"]
    page = host.get("/v1/rounds", params={"before": host.first["round"]}).json()
    assert len(rounds) == 12 and part_of(page["rounds"], rounds) == rounds
    assert part_of(host.get(f"/v1/rounds/{matrix['round']}").json(), rounds[-1]) == rounds[-1]
    assert part_of(host.get(f"/v1/rounds/{matrix['round']}/matrix").json(), matrix) == matrix


def test_a_registered_application_keeps_its_package_its_token_and_its_count(host):
    def push(token):
        headers = {"Authorization": f"Bearer {token}"}
        return host.request("POST", "/v1/apps/job-42/progress", json={"tasks": 230}, headers=headers)

    assert (host.app("job-42")["zones"], host.app("job-42")["tasks"]) == (["package-4"], 1100)
    assert (push("another").status_code, push(host.released["push_token"]).status_code) == (401, 200)
    wait_for(lambda: not host.app("job-42")["stale"], "the push to be read")
    assert host.app("job-42")["tasks"] == 1130  # its counter had restarted, and stood at 200


def test_an_application_that_had_left_finds_its_account(host):
    config, departed = host.folder / "boostd.toml", host.released["departed"]
    entry = '{name = "gone", zones = ["package-3"], progress = {push = true}}'
    config.write_text(config.read_text().replace("apps = [", f"apps = [{entry}, "))
    host.process.send_signal(signal.SIGHUP)

    def back():
        return [
            apps["gone"] for one in rounds_after(host, host.last["round"]) if "gone" in (apps := by_name(one))
        ]

    returned = wait_for(back, "its return")[0]
    assert returned["accrued"] == pytest.approx(departed["accrued"], rel=0.01)
    assert returned["realised_speedup"] == pytest.approx(departed["realised_speedup"], rel=0.03)
    assert_same_estimate(returned, departed, host.release)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize("lost_copy", ["original-limits.json", "original-limits.copy.json"])
def test_reset_lowers_and_restores_from_either_copy_of_the_original_limits(
    unpack, boostd, release, lost_copy
):
    folder, answers = unpack(release, "host")
    (folder / "state" / lost_copy).unlink()
    (folder / "boostd.toml").unlink()
    flags = ["-c", folder / "boostd.toml", "--state-dir", folder / "state", "--managed-only"]
    assert (130, 130) in map(limits, zones_of(folder))

    assert boostd("reset", "--to", "base", *flags).returncode == 0
    assert set(map(limits, zones_of(folder))) == {(30, 30)}

    assert boostd("reset", "--to", "original", *flags).returncode == 0
    restored, originals = (
        [{file: text.strip() for file, text in zone.items()} for zone in zones]
        for zones in (map(contents, zones_of(folder)), answers["originals"])
    )
    assert restored == originals
