"""Usage from a running daemon, by its route, its metric and its command."""

import csv
import io
import json
import sqlite3
from contextlib import closing

import pytest
from typer.testing import CliRunner

from boostd.cli.main import build_app
from boostd.errors import InputError
from boostd.ticking import ticking
from tests.support.cgroups import ALL, add_energy, add_job, add_machine, write_cgroup
from tests.support.daemon import threaded, until, write_config

NAME = "=SUM(A1);[red]x"


@pytest.fixture
def path(tmp_path):
    """One package with a job on it, drawing power."""
    [zone] = add_machine(tmp_path / "sys", [[0]])
    (tmp_path / "jobs").mkdir()
    add_job(tmp_path / "jobs" / NAME, "0")

    with ticking(lambda: add_energy(zone, 0.5), 0.01):
        yield write_config(tmp_path, [], discover=[{"cgroups": "jobs/*"}], power=ALL)


def usage(daemon, *flags):
    arguments = ["usage", "--url", daemon.url, *flags]
    return CliRunner().invoke(build_app("usage"), arguments, catch_exceptions=False).stdout


def rows(daemon):
    return {job["name"]: job for job in daemon.get("/v1/usage").json()["jobs"] if job["joules"]}


def test_a_jobs_record_outlasts_it_and_the_daemon_in_every_format(tmp_path, path):
    with threaded(path) as daemon:
        assert until(lambda: rows(daemon).get(NAME))["end"] is None
        assert f'boostd_app_energy_joules_total{{app="{NAME}"}}' in daemon.get("/metrics").text
        write_cgroup(tmp_path / "jobs" / NAME, {"cgroup.events": "populated 0"})  # and is left behind
        until(lambda: len(rows(daemon)) == 2)
        ended = rows(daemon)[NAME]
    assert ended["end"] >= ended["start"] and ended["user"] == "root"
    with threaded(path) as daemon:
        assert ended in json.loads(usage(daemon, "--json"))["jobs"]
        [row] = csv.DictReader(io.StringIO(usage(daemon, "--csv", "--user", "root")))
        assert (row["name"], float(row["joules"])) == (f"'{NAME}", ended["joules"])
        assert NAME in usage(daemon) and "(no job)" in usage(daemon, "--by", "user")
        assert "No usage" in usage(daemon, "--by", "day", "--until", "2001-01-01")
        twice = json.loads(
            usage(daemon, "--json", "--user", "root", "--url", f"{daemon.url}/")
        )  # as two hosts
        assert [job["joules"] for job in twice["jobs"]] == [2 * ended["joules"]]
        assert daemon.get("/v1/usage?since=March").status_code == 422


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--since", "31.03.2026"], "such as 2026-03-31"),
        (["--since", "2026-02-01", "--until", "2026-01-01"], "Swap"),
        (["--json", "--csv"], "Give one"),
    ],
)
def test_a_bad_question_is_refused_with_the_remedy(flags, words):
    with pytest.raises(InputError, match=words):
        build_app("usage")(["usage", *flags])


def test_a_damaged_file_is_kept_and_recording_goes_on(tmp_path, path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/usage.db").write_bytes(b"not a database" * 100)
    with threaded(path) as daemon:
        until(lambda: daemon.get("/v1/usage").status_code == 200 and rows(daemon))
    assert (tmp_path / "state/usage.db.damaged-1").exists()


def test_nothing_is_lost_while_the_file_cannot_be_written(tmp_path, path):
    with threaded(path) as daemon:
        until(lambda: rows(daemon))
        with closing(sqlite3.connect(tmp_path / "state/usage.db", timeout=30)) as other:
            other.execute("BEGIN IMMEDIATE")
            until(lambda: "kept in memory" in "".join(daemon.faults("store")))
            metered = daemon.status()["zones"][0]["energy_joules"]
        until(lambda: not daemon.faults("store"))
        assert rows(daemon)[NAME]["joules"] >= metered - 1e-6


def test_a_newer_releases_file_is_left_alone(tmp_path, path):
    (tmp_path / "state").mkdir()
    with closing(sqlite3.connect(file := tmp_path / "state/usage.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = file.read_bytes()
    with threaded(path) as daemon:
        assert "newer boostd" in "".join(daemon.faults("store"))
    assert file.read_bytes() == before
