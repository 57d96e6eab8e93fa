"""From a wheel alone, with no clone, to a service under real systemd. The tests run in this order."""

import shutil
import sys
import zipfile

import pytest

from tests.deploy.running import REPO
from tests.deploy.server import CONFIG, ORIGINAL, booted_server
from tests.support import debian, gpus, nspawn
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(1800)  # it may have to build the machine, or wait for another to halt

BASE = [(66, 66)] * 2  # the automatic base of packages that are rated 165 W
SHARED = "/opt/boostd/current/share/boostd"
FAKE_GPUS = """
[Service]
Environment=LD_LIBRARY_PATH=/nvml FAKE_NVML=/nvml
ReadWritePaths=/nvml
"""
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
    nvml = tmp_path_factory.mktemp("nvml")
    with booted_server(tmp_path_factory.mktemp("server"), {"/dist": wheel.parent, "/nvml": nvml}) as server:
        server.nvml = nvml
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


def test_gpus_open_the_sandbox_only_while_they_are_on_and_a_kill_leaves_each_at_base(server):
    if not shutil.which("gcc"):
        pytest.skip("the fake NVML library needs gcc")
    gpus.build_library(server.nvml)
    cards, without = gpus.add_gpus(server.nvml, 2), server.run(f"cat {CONFIG}")
    server.machine.write("/etc/systemd/system/boostd.service.d/fake-gpus.conf", FAKE_GPUS)
    with_gpus = without.replace("budget_watts = 200", 'gpus = "all"\nbudget_watts = 900')
    server.machine.write(CONFIG, with_gpus.replace("round_seconds = 5", "round_seconds = 0.5"))
    assert "sudo boostd install" in server.run("boostd check", expect=None)
    said = server.run("boostd install", LD_LIBRARY_PATH="/nvml", FAKE_NVML="/nvml")
    assert "is running" in said and "opens the sandbox" in said
    wait_for(lambda: all(200 < gpus.limit_watts(card) < 400 for card in cards), "both GPUs to be raised")
    pid = server.show("MainPID")
    assert "CapEff:\t0000000000200000" in server.run(f"cat /proc/{pid}/status")  # CAP_SYS_ADMIN alone
    assert server.show("PrivateDevices") == "no" and server.exposure() <= 2.2

    # With a broken config the restart fails, so only ExecStopPost can have lowered the caps.
    server.machine.write(CONFIG, "[power")
    server.signal("KILL")
    wait_for(lambda: server.show("ActiveState") == "failed", "systemd to give up on the bad config")
    assert (list(map(gpus.limit_watts, cards)), server.limits()) == ([200, 200], BASE)

    server.run(f"boostd reset --to original -c {CONFIG}", LD_LIBRARY_PATH="/nvml", FAKE_NVML="/nvml")
    assert list(map(gpus.limit_watts, cards)) == [400, 400]
    server.machine.write(CONFIG, without)
    server.run("rm -r /etc/systemd/system/boostd.service.d; boostd install --start")
    assert server.exposure() <= 1.8 and server.show("CapabilityBoundingSet") == ""


def test_uninstall_restores_the_limits_and_leaves_no_file(server):
    server.run("systemctl stop boostd")
    assert server.limits() == BASE
    assert "boostd is removed" in server.run("boostd uninstall")
    assert server.limits() == ORIGINAL and server.machine.exists(CONFIG)
    server.run("/root/env/bin/boostd uninstall --purge")
    assert (
        server.run("find /opt /usr/local /etc /var/lib /run/boostd* -name 'boostd*' 2>&-", expect=None) == ""
    )
