"""From a wheel alone, with no clone, to a service under real systemd. The tests run in this order."""

import sys
import zipfile

import pytest

from tests.deploy.running import REPO
from tests.deploy.server import BASE, CONFIG, ORIGINAL, booted_server
from tests.support import debian, nspawn

pytestmark = pytest.mark.timeout(1800)  # it may have to build the machine, or wait for another to halt

SHARED = "/opt/boostd/current/share/boostd"
NO_PACKAGES = {"PIP_FIND_LINKS": "/srv"}


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    nspawn.require_tools()
    folder = tmp_path_factory.mktemp("wheel")
    debian.copy_clone(folder / "clone")
    options = ["--no-deps", "--no-index", f"--find-links={debian.wheels()}", f"--wheel-dir={folder / 'dist'}"]
    debian.run(sys.executable, "-m", "pip", "wheel", *options, folder / "clone")
    return next(folder.glob("dist/*.whl"))


@pytest.fixture(scope="module")
def server(wheel, tmp_path_factory):
    """boostd is in a private environment in /root, which the sandbox hides, and the wheel is gone."""
    with booted_server(tmp_path_factory.mktemp("server"), {"/dist": wheel.parent}) as server:
        server.run(
            "umask 077; python3 -m venv /root/env; /root/env/bin/pip install /dist/*.whl; umount /dist"
        )
        yield server


def test_the_wheel_carries_the_unit_the_alerts_the_dashboard_and_slurms_files(wheel):
    with zipfile.ZipFile(wheel) as archive:
        shipped = {name.partition("/share/boostd/")[2]: archive.read(name) for name in archive.namelist()}
    files = [
        file for name in ("grafana", "prometheus", "slurm") for file in REPO.glob(f"deploy/{name}/**/*.*")
    ]
    wanted = {str(file.relative_to(REPO / "deploy")): file.read_bytes() for file in files if file.is_file()}
    assert {"prometheus/alerts.yml", "grafana/dashboards/boostd.json", "slurm/boostd.toml"} <= wanted.keys()
    assert {name: shipped.get(name) for name in wanted} == wanted
    assert shipped["systemd/boostd.service"] == (REPO / "systemd/boostd.service").read_bytes()


def test_one_command_installs_the_service_and_fetches_nothing(server):
    as_nobody = "setpriv --reuid=nobody --clear-groups"
    said = server.run("/root/env/bin/boostd install --budget-watts 200", **NO_PACKAGES)
    assert "not started" in said and SHARED in said and server.limits() == ORIGINAL
    server.run("mv /root/env /root/env-aside; systemctl enable --now boostd")
    server.await_limits([(100, 100)] * 2)
    assert "package-1" in server.run(f"{as_nobody} boostd status")
    assert "needs root" in server.run(f"{as_nobody} boostd install", expect=1)
    assert "alert: BoostdOverBudget" in server.run(f"{as_nobody} cat {SHARED}/prometheus/alerts.yml")
    assert "No broken requirements" in server.run("/opt/boostd/current/bin/pip check")
    assert server.exposure() <= 1.8
    server.run("mv /root/env-aside /root/env")


def test_the_installed_command_installs_itself_again_and_the_service_runs_on(server):
    before, last_round = server.run("readlink /opt/boostd/current"), server.status()["round"]
    assert "is running" in server.run("boostd install", **NO_PACKAGES)
    assert server.run("ls -d /opt/boostd/release-*") == server.run("readlink /opt/boostd/current") != before
    assert server.status()["round"] > last_round
    assert "for a first config" in server.run("boostd install --budget-watts 300", expect=2)


def test_what_cannot_be_copied_comes_from_pip(server):
    """A package that lists no files, as a system's may not. A Python of another version goes the same way."""
    server.run("rm /root/env/lib/*/site-packages/psutil-*/RECORD")
    assert "Nothing was changed" in server.run("/root/env/bin/boostd install", expect=1, **NO_PACKAGES)
    assert "is running" in server.run("/root/env/bin/boostd install")


def test_uninstall_restores_the_limits_and_leaves_no_file(server):
    server.run("systemctl stop boostd")
    assert server.limits() == BASE
    assert "boostd is removed" in server.run("boostd uninstall")
    assert server.limits() == ORIGINAL and server.machine.exists(CONFIG)
    server.run("/root/env/bin/boostd uninstall --purge")
    assert (
        server.run("find /opt /usr/local /etc /var/lib /run/boostd* -name 'boostd*' 2>&-", expect=None) == ""
    )
