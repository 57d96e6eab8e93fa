"""The shipped unit, and the scripts in a clone, under real systemd."""

import re
import time
from contextlib import contextmanager

import pytest

from tests.deploy.running import REPO
from tests.deploy.server import BASE, BOOSTED, CONFIG, ORIGINAL, QUICK, booted_server
from tests.support import debian
from tests.support.powercap import LONG, SHORT
from tests.support.waiting import wait_for

pytestmark = pytest.mark.timeout(900)  # the first test may have to build the machine


@contextmanager
def hidden(*paths):
    for path in paths:
        path.rename(path.with_name(f".{path.name}"))
    try:
        yield
    finally:
        for path in reversed(paths):
            path.with_name(f".{path.name}").rename(path)


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A server just after its first install, and what it looked like then."""
    folder = tmp_path_factory.mktemp("server")
    debian.copy_clone(clone := folder / "clone")
    with booted_server(folder, {"/clone": clone}) as server:
        server.clone, said = clone, server.run("/clone/systemd/install.sh")
        yield server, {"said": said, "limits": server.limits(), "config": server.run(f"cat {CONFIG}")}


@pytest.fixture
def server(installed):
    server = installed[0]
    if not server.machine.exists("/opt/boostd"):  # the tests have been run in another order
        server.run("/clone/systemd/install.sh --no-start")
    return server


def test_a_first_install_caps_nothing_until_the_operator_says_so(installed, server):
    first = installed[1]
    assert first["limits"] == ORIGINAL
    assert "systemctl enable --now boostd" in first["said"]
    assert "SIMULATED" not in first["said"]

    server.machine.write(CONFIG, first["config"])
    server.run(f"systemctl stop boostd; boostd check -c {CONFIG} && systemctl enable --now boostd")
    status = server.status()
    assert (status["backend"], status["simulated"]) == ("rapl", False)
    assert server.limits() == BASE


def test_systemd_finds_the_unit_sound_and_tight(server):
    assert server.run("systemd-analyze verify boostd.service") == ""
    assert server.exposure() <= 1.8


def test_the_folder_of_the_job_socket_outlasts_a_stop(server):
    """A container that has mounted it would never see another."""
    server.start_afresh()
    server.run("mkdir -p /srv/mounted; mount --bind /run/boostd /srv/mounted; systemctl stop boostd")
    server.start_afresh(QUICK + '[[discover]]\ncgroups = "/sys/fs/cgroup/no-job-*"\n')
    shown = server.run("ls /srv/mounted; umount /srv/mounted")
    assert "jobs.sock" in shown.split()


def test_a_reload_takes_a_good_config_and_refuses_a_bad_one(server):
    server.start_afresh()
    pid = server.show("MainPID")
    server.machine.write(CONFIG, QUICK.replace("boost_watts = 130", "boost_watts = 100"))
    server.run("systemctl reload boostd")
    server.await_limits([(30, 30), (100, 100)])

    server.machine.write(CONFIG, QUICK.replace("boost_watts", "boost_wats"))
    server.run("systemctl reload boostd", expect=1)
    server.await_log("the reload was refused")
    assert server.status()["boost_watts"] == 100
    assert (server.show("MainPID"), server.show("ActiveState")) == (pid, "active")


def test_a_stop_leaves_base_and_the_log_says_how_to_undo_it(server):
    server.start_afresh()
    server.run("systemctl stop boostd")
    assert (server.limits(), server.show("Result")) == (BASE, "success")
    server.await_log("--to original")
    server.run(re.search(r"`(boostd reset .*?)`", server.run("journalctl -u boostd -o cat"))[1])
    assert server.limits() == ORIGINAL


def test_limits_given_back_by_a_clean_stop_are_not_lowered_again(server):
    server.start_afresh(QUICK.replace('on_stop = "base"', 'on_stop = "original"'))
    server.run("systemctl stop boostd")
    assert (server.limits(), server.show("Result")) == (ORIGINAL, "success")


def test_a_kill_ends_at_base_within_two_seconds_though_the_config_is_broken(server):
    # With a broken config the restart fails, so only ExecStopPost can have lowered the caps.
    for _ in range(5):  # a busy test machine gets more than one try
        server.start_afresh()
        server.machine.write(CONFIG, "[power")
        pid, killed_at = server.show("MainPID"), time.monotonic()
        server.run(f"kill -KILL {pid}")
        server.await_limits(BASE)
        if (seconds := time.monotonic() - killed_at) < 2:
            break
    print(f"at base {seconds:.2f} s after SIGKILL")
    assert seconds < 2
    wait_for(lambda: server.show("ActiveState") == "failed", "systemd to give up on the bad config")
    assert (server.show("ExecMainStatus"), server.limits()) == ("2", BASE)


def test_the_watchdog_ends_a_frozen_daemon_and_the_restart_keeps_accrued_utility(server):
    server.start_afresh()
    accrued = wait_for(lambda: (utility := server.render()["accrued"]) > 3 and utility, "utility to accrue")
    last_round, pid, frozen_at = server.status()["round"], server.show("MainPID"), time.monotonic()
    server.signal("STOP")
    server.await_limits(BASE)
    print(f"at base {time.monotonic() - frozen_at:.1f} s after SIGSTOP")

    server.await_restart(pid)
    server.await_log("Every managed package is at base")  # so ExecStopPost lowered them, not the new start
    assert server.render()["accrued"] >= 0.99 * accrued
    assert server.status()["round"] > last_round
    server.await_log("Watchdog timeout")
    server.await_limits(BOOSTED)


def test_a_late_socket_delays_the_start_and_the_other_is_capped_meanwhile(server):
    server.run("systemctl stop boostd; rm -f /var/lib/boostd/original-limits*")
    server.reboot()
    with hidden(server.links[1]):
        server.run("systemctl start --no-block boostd")
        server.await_log("package-1: no package has this name yet")
        pid = server.show("MainPID")
        assert (server.limits(), server.show("ActiveState")) == ([BASE[0], ORIGINAL[1]], "activating")
    server.await_start()
    assert server.show("MainPID") == pid


def test_a_later_boot_with_locked_limits_is_not_ready_until_they_can_be_set(server):
    server.start_afresh()
    server.reboot()
    files = [zone / file for zone in server.zones for file in (LONG, SHORT)]
    try:
        for file in files:
            file.chmod(0o444)  # which binds a root that has no capability
        server.run("systemctl start --no-block boostd")
        wait_for(lambda: "396 of 160 W" in server.show("StatusText"), "a round")
        first_round = server.status()["round"]
        wait_for(lambda: server.status()["round"] > first_round, "another round")
        assert server.show("ActiveState") == "activating"
        assert "has not capped it" in server.run(f"boostd check -c {CONFIG}", expect=1)
    finally:
        for file in files:
            file.chmod(0o644)
    server.await_start()


def test_a_driver_that_loads_after_the_sandbox_is_built_is_survived(server):
    server.start_afresh()
    server.reboot(QUICK.replace('on_stop = "base"', ""))
    assert "power.on_stop: it is not set" in server.run("boostd check", expect=None)
    with hidden(*server.links, server.zones[0].parents[1]):
        server.run("systemctl start --no-block boostd")
        server.await_log("intel_rapl_tpmi")
    server.await_start()
    server.await_log("is read-only to the service")
    server.await_log("power.on_stop: it is not set")
    assert "modprobe@intel_rapl_tpmi.service" in server.show("Wants")


def test_the_sandbox_opens_powercap_and_the_state_and_nothing_else(server):
    server.start_afresh()
    pid = server.show("MainPID")
    assert re.search(r"CapEff:\s+0+\n", server.run(f"cat /proc/{pid}/status"))
    opened = ["/sys/class/powercap/intel-rapl:0/enabled", "/var/lib/boostd"]
    closed = ["/sys/devices/virtual/other-setting", CONFIG, "/opt/boostd", "/var/lib/render"]
    writable = f"for path in {' '.join(opened + closed)}; do if test -w $path; then echo $path; fi; done"
    assert server.run(writable).split() == opened + closed
    assert server.run(f"nsenter --target={pid} --mount sh -c '{writable}'").split() == opened


def test_pinning_is_checked_and_the_documented_drop_in_shows_a_home_folder(server):
    manual = (REPO / "docs/operators/install.md").read_text()
    drop_in = re.search(r"```ini\n([^`]*BindReadOnlyPaths[^`]*)```", manual)[1]
    server.machine.write("/etc/systemd/system/boostd.service.d/home.conf", drop_in)
    server.machine.write("/home/etl/progress/done", "7")
    server.run("chown -R nobody /home/etl; chmod -R go= /home/etl; systemctl daemon-reload")
    source = '{ file = "/home/etl/progress/done" }\nprocesses = { command = "frames-done" }'
    server.start_afresh(QUICK.replace('{ spark = "http://127.0.0.1:4040" }', source))
    etl = wait_for(lambda: next((a for a in server.status()["apps"] if a["pinned"] is not None), 0), "a look")
    server.run("rm -r /etc/systemd/system/boostd.service.d; systemctl daemon-reload")
    assert (etl["name"], etl["stale"]) == ("etl", False)
    assert not [fault for fault in server.status()["faults"] if "none of its processes" in fault["message"]]


def test_an_install_that_cannot_work_leaves_the_service_running(server):
    server.start_afresh()
    before = server.show("MainPID"), server.run("ls /opt/boostd")
    assert "no option --strat" in server.run("/clone/systemd/install.sh --strat", expect=2)
    assert "Python 3.11" in server.run("/clone/systemd/install.sh --python /bin/false", expect=2)
    assert "Nothing was changed" in server.run("/clone/systemd/install.sh", expect=1, PIP_FIND_LINKS="/srv")
    assert (server.show("MainPID"), server.run("ls /opt/boostd")) == before


def test_an_upgrade_runs_the_new_code_with_the_old_config_and_state(server):
    server.start_afresh()
    kept = f"cat {CONFIG} /etc/boostd/token /var/lib/boostd/original-limits.json"
    before, last_round = server.run(kept), server.status()["round"]
    (server.clone / "boostd/__init__.py").write_text('__version__ = "99.0"\n')
    assert "boostd 99.0 is running" in server.run("/clone/systemd/install.sh")
    status = server.status()
    assert status["version"] == "99.0"
    assert status["round"] > last_round
    assert server.run(kept) == before
    assert len(server.run("ls -d /opt/boostd/release-*").split()) == 1


def test_an_upgrade_that_does_not_start_puts_back_the_old_release_with_its_state(server):
    server.start_afresh()
    kept = "readlink /opt/boostd/current; cat /var/lib/boostd/original-limits.json"
    before, command = server.run(kept), server.clone / "boostd/cli/run.py"
    working = command.read_text()
    command.write_text(
        "import pathlib\n"
        "for file in pathlib.Path('/var/lib/boostd').glob('original*'): file.write_text('{\"format\": 99}')\n"
        "raise SystemExit(2)\n"
    )
    try:
        assert "The one before is running again" in server.run("/clone/systemd/install.sh", expect=1)
    finally:
        command.write_text(working)
    assert server.run(kept) == before


def test_uninstall_restores_the_limits_or_else_keeps_the_means_to(server):
    server.start_afresh()
    server.run("systemctl enable boostd; echo '[power' > /etc/boostd/boostd.toml")
    zone = "/sys/devices/virtual/powercap/intel-rapl/intel-rapl:1"
    server.run(f"mount --bind -o ro {zone} {zone}")
    assert "stays installed" in server.run("/opt/boostd/current/uninstall.sh", expect=1)
    server.run(f"umount {zone}")

    assert "original limits are back" in server.run("/opt/boostd/current/uninstall.sh")
    assert server.limits() == ORIGINAL
    assert server.run("find /opt /usr/local /etc/systemd -name 'boostd*'") == ""
    assert server.machine.exists(CONFIG)
    server.run("/clone/systemd/uninstall.sh --purge")
    assert not server.machine.exists("/etc/boostd /var/lib/boostd")
