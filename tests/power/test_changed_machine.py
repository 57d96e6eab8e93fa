"""The machine is not the one that was last seen: sockets come and go, and limits are changed or locked."""

import json
import re
import shlex
import socket
import time
from contextlib import suppress

import pytest

from boostd.daemon.checks import find_faults
from boostd.daemon.reset import reset
from boostd.errors import BoostdError
from boostd.ticking import ticking
from tests.support import kernel
from tests.support.daemon import app, faults_of, load_config, play, threaded, until, write_config
from tests.support.powercap import LONG, SHORT, XEON, add_packages, add_zone, contents, limits, number

WINDOW = "constraint_0_time_window_us"


@pytest.fixture
def plain(tmp_path):
    return tmp_path / "sys"


@pytest.fixture
def driver(tmp_path):
    """Plain files, which boostd sees through the kernel's rules."""
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"):
        yield tmp_path / "plain"


@pytest.fixture
def is_ready(tmp_path, monkeypatch):
    """Listens where systemd would, and says whether READY=1 has come."""
    heard = []
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path}")
        monkeypatch.setenv("NOTIFY_SOCKET", f"@{tmp_path}")

        def listen():
            with suppress(BlockingIOError):
                while True:
                    heard.extend(systemd.recv(4096, socket.MSG_DONTWAIT).split())

        with ticking(listen, 0.005):  # the queue holds only a few messages
            yield lambda: listen() or b"READY=1" in heard


def config(tmp_path, *zones, state="state", **power):
    apps = [app(f"app{index}", zone) for index, zone in enumerate(zones)]
    return write_config(tmp_path, apps, power={"on_stop": "base", **power}, state={"directory": state})


def check(path, severity="error"):
    return [str(fault) for fault in find_faults(load_config(path)) if fault.severity == severity]


def put(zone, file, value):
    (zone / "draft").write_text(f"{value}\n")
    (zone / "draft").replace(zone / file)  # a register is never seen empty


def set_by_firmware(zone, long_watts=165, short_watts=198, **files):
    for file, value in {**XEON, LONG: long_watts * 10**6, SHORT: short_watts * 10**6, **files}.items():
        put(zone, file, value)


def unplug(root, zone):
    (root / "class/powercap" / zone.name).unlink()


def run_printed(boostd, text):
    """Run the last boostd command that `text` prints, exactly as printed."""
    result = boostd(*shlex.split(re.findall(r"`boostd (.*?)`", text)[-1]))
    assert result.returncode == 0, result.stderr
    return result.stdout


def restore(path):
    return reset(path, False, None, False)


def test_a_socket_that_comes_after_the_start_is_waited_for_and_capped(tmp_path, plain, is_ready):
    [first] = add_packages(plain, 1)
    with threaded(config(tmp_path, 0, 1, on_stop="original")) as daemon:
        daemon.rounds_pass()
        assert "waiting for it" in daemon.faults("cap")[0]
        assert (limits(first), is_ready(), daemon.get("/readyz").status_code) == ((30, 30), False, 503)
        late = add_zone(plain, "intel-rapl:1", "package-1", **{LONG: 150_000_000})
        until(is_ready)
        until(lambda: daemon.status()["boosted"] and daemon.get("/readyz").status_code == 200)
    assert (limits(first), limits(late)) == ((165, 198), (150, 198))


def test_a_late_socket_does_not_wait_for_a_long_round(tmp_path, plain):
    add_packages(plain, 1)
    apps = [app("a", 0), app("b", 1)]
    with threaded(write_config(tmp_path, apps, allocation={"round_seconds": 600})):
        late = add_zone(plain, "intel-rapl:1", "package-1")
        until(lambda: limits(late) == (30, 30), 20)


def test_a_driver_that_is_late_in_a_later_boot_is_waited_for(tmp_path, plain, is_ready):
    [zone] = add_packages(plain, 1)
    reset(path := config(tmp_path, 0, boosts=0), True, None, False)
    unplug(plain, zone)
    with threaded(path) as daemon:
        assert "intel_rapl_tpmi" in daemon.faults("cap")[0] and not is_ready()
        back = add_zone(plain, "intel-rapl:3", "package-0")
        until(is_ready)
        assert limits(back) == (30, 30)


@pytest.mark.parametrize(
    ("files", "how"), [((LONG, SHORT), "write"), ((SHORT,), "write"), ((LONG,), "discard")]
)
def test_a_later_boot_with_a_locked_limit_is_never_ready(tmp_path, driver, is_ready, files, how):
    free, locked = add_packages(driver, 2)
    reset(path := config(tmp_path, 0, 1), True, None, False)
    for zone in (free, locked):
        set_by_firmware(zone)
    for file in files:
        kernel.fail(locked / file, how, "ENODATA")
    with threaded(path) as daemon:
        daemon.rounds_pass()
        assert (limits(free), is_ready(), daemon.get("/readyz").status_code) == ((30, 30), False, 503)
        assert "package-1: the running boostd has not capped it" in check(path)[0]
        for file in files:
            kernel.mend(locked / file, how)
        until(is_ready)


@pytest.mark.parametrize("how", ["write", "discard"])
@pytest.mark.parametrize("file", [LONG, SHORT])
def test_one_limit_that_is_locked_or_deaf_is_refused_and_nothing_is_left_changed(tmp_path, driver, file, how):
    zones = add_packages(driver, 2)
    set_by_firmware(zones[1], 500, 600)
    kernel.fail(zones[1] / file, how, "ENODATA")
    before, path = list(map(contents, zones)), config(tmp_path, 0, 1)
    [fault] = check(path)
    assert fault.startswith("package-1: ") and "BIOS" in fault
    assert list(map(contents, zones)) == before
    with pytest.raises(BoostdError, match=r"package-1: .*BIOS"):
        play(path)
    assert list(map(contents, zones)) == before and not list((tmp_path / "state").glob("original*"))


@pytest.mark.parametrize("fate", ["removed", "renamed", "locked"])
def test_check_names_a_package_that_is_lost_for_good_and_its_command_forgets_it(
    tmp_path, driver, boostd, fate
):
    kept, lost = add_packages(driver, 2)
    play(config(tmp_path, 0, 1))
    set_by_firmware(lost)
    if fate == "removed":
        unplug(driver, lost)
    elif fate == "renamed":
        put(lost, "name", "package-1-die-0")
    else:
        kernel.fail(lost / LONG, "write", "ENODATA")
    [fault] = check(path := config(tmp_path, 0))
    assert fault.startswith("package-1: ") and "is forgotten" in run_printed(boostd, fault)
    status = play(path, 1)
    assert (check(path), status.boosted, status.budget_watts) == ([], ("app0",), 130)
    restore(path)
    assert limits(kept) == (165, 198)


def test_a_running_daemon_forgets_a_package_by_the_command_in_its_status(tmp_path, plain, boostd, is_ready):
    _, lost = add_packages(plain, 2)
    reset(config(tmp_path, 0, 1), True, None, False)
    unplug(plain, lost)
    with threaded(config(tmp_path, 0)) as daemon:
        assert not is_ready()
        run_printed(boostd, daemon.faults("cap")[0])
        until(is_ready)
        until(lambda: [zone["name"] for zone in daemon.status()["zones"]] == ["package-0"])


def test_a_socket_that_a_new_kernel_renames_is_named_and_the_rest_are_capped(tmp_path, plain):
    first, second = add_packages(plain, 2)
    play(path := config(tmp_path, 0, 1))
    set_by_firmware(first)
    set_by_firmware(second, name="package-1-die-0")
    with threaded(path) as daemon:
        assert "its socket is now package-1-die-0" in daemon.faults("cap")[0]
        assert limits(first) == (30, 30)


@pytest.mark.parametrize("names_its_boot", [False, True])
@pytest.mark.parametrize("runs_again", [False, True])
@pytest.mark.parametrize("firmware", [(120, 144), (120, 120)])
def test_the_originals_are_those_of_this_boot(tmp_path, plain, names_its_boot, runs_again, firmware):
    [zone] = add_packages(plain, 1)
    path = config(tmp_path, 0)
    for boot, watts in enumerate([(250, 300), firmware]):
        set_by_firmware(zone, *watts)
        if names_its_boot:
            (plain / "boot_id").write_text(f"boot {boot}")
        before = contents(zone)
        if boot == 0 or runs_again:
            reset(path, True, None, False)
    said = restore(path)
    assert contents(zone) == before and ("left as they are" in said) != runs_again


@pytest.mark.parametrize(
    ("boots", "change"),
    [
        pytest.param("ab", {}, id="kexec changes the boot id and keeps the caps"),
        pytest.param(
            "aa", {LONG: 9_000_000, SHORT: 20_000_000, WINDOW: 27_983_872}, id="all was overwritten"
        ),
        pytest.param(None, {LONG: 9_000_000, WINDOW: 27_983_872}, id="one limit was, with no boot id"),
        pytest.param(None, {LONG: 55_000_000, SHORT: 80_000_000}, id="a crash between two writes"),
    ],
)
@pytest.mark.parametrize("runs_again", [False, True])
def test_the_originals_are_kept_while_there_has_been_no_reset(tmp_path, plain, boots, change, runs_again):
    [zone] = add_packages(plain, 1)
    before, path = contents(zone), config(tmp_path, 0)
    for turn in range(2):
        if boots:
            (plain / "boot_id").write_text(boots[turn])
        for file, value in change.items() if turn else ():
            put(zone, file, value)
        if turn == 0 or runs_again:
            reset(path, True, None, False)
    restore(path)
    assert contents(zone) == before


def test_a_restore_passes_over_a_package_that_this_boot_never_had(tmp_path, plain):
    _, lost = add_packages(plain, 2)
    (plain / "boot_id").write_text("a")
    reset(path := config(tmp_path, 0, 1), True, None, False)
    unplug(plain, lost)
    with pytest.raises(BoostdError, match="--forget package-1`"):
        restore(path)
    (plain / "boot_id").write_text("b")
    assert "package-1 are left as they are" in restore(path)
    assert not list((tmp_path / "state").glob("original*"))


@pytest.mark.parametrize(("found", "restored"), [((130, 130), (250, 300)), ((120, 144), (120, 144))])
def test_a_record_of_format_1_is_kept_or_read_again_by_the_evidence(tmp_path, plain, found, restored):
    [zone] = add_packages(plain, 1)
    set_by_firmware(zone, *found)
    original = {
        "limits_uw": {"long_term": 250_000_000, "short_term": 300_000_000},
        "windows_us": {"long_term": 999_424, "short_term": 7_808},
        "enabled": True,
    }
    record = {"format": 1, "sysfs": str(plain), "base_watts": 30.0, "originals": {"package-0": original}}
    (tmp_path / "state").mkdir()
    (file := tmp_path / "state/original-limits.json").write_text(json.dumps(record))
    reset(path := config(tmp_path, 0), True, None, False)
    saved = json.loads(file.read_text())
    assert saved["format"] == 3 and saved["originals"]["package-0"]["boot_id"]
    restore(path)
    assert limits(zone) == restored


@pytest.mark.parametrize(
    ("found", "enabled", "restored"),
    [
        ((200, 80), 1, (200, 200)),
        ((200, 0), 1, (200, 200)),
        ((15, 20), 0, (165, 165)),
        ((0, 0), 0, (165, 165)),
    ],
)
def test_a_restore_never_leaves_in_force_a_limit_that_may_have_been_off(
    tmp_path, plain, found, enabled, restored
):
    [zone] = add_packages(plain, 1)
    set_by_firmware(zone, *found, enabled=enabled)
    play(config(tmp_path, 0, on_stop="original"), 1)
    assert limits(zone) == restored


@pytest.mark.parametrize("base_watts", [30, 45])
def test_its_own_caps_are_not_taken_for_the_originals(tmp_path, plain, base_watts):
    [zone] = add_packages(plain, 1)
    play(config(tmp_path, 0), 1)
    path = config(tmp_path, 0, state="other", base_watts=base_watts)
    assert any("boostd's own caps" in warning for warning in check(path, "warning"))
    assert "boostd's own caps" in faults_of(play(path, 1), "originals")[0]
    assert "a guess" in restore(path)
    assert (limits(zone), number(zone / WINDOW)) == ((165, 165), 999_424)


def test_a_lengthened_window_is_shortened_again_and_reported(tmp_path, plain):
    [zone] = add_packages(plain, 1)
    with threaded(config(tmp_path, 0)) as daemon:
        put(zone, WINDOW, 27_983_872)
        [fault] = until(lambda: daemon.faults("writer"), 20)
        assert "its time window from 0.32 s to 28 s" in fault and number(zone / WINDOW) == 320_000


def test_a_window_that_will_not_shorten_holds_back_raises_but_not_rounds(tmp_path, driver):
    [zone] = add_packages(driver, 1)
    put(zone, WINDOW, 27_983_872)
    kernel.fail(zone / WINDOW, "write", "ENODATA")
    started = time.monotonic()
    status = play(config(tmp_path, 0, settle_seconds=None))
    assert not status.boosted and time.monotonic() - started < 56
    assert "28 s cannot be shortened" in faults_of(status, "window")[0]


@pytest.mark.parametrize("file", [LONG, SHORT])
def test_an_mmio_limit_that_drops_while_running_is_reported_until_it_is_back(tmp_path, plain, file):
    add_packages(plain, 1)
    with threaded(config(tmp_path, 0)) as daemon:
        twin = add_zone(plain, "intel-rapl-mmio:0", "package-0")
        put(twin, file, 6_000_000)
        assert "to 6 W" in until(lambda: daemon.faults("firmware"), 20)[0]
        put(twin, file, 165_000_000)
        until(lambda: not daemon.faults("firmware"))


def test_real_zones_get_a_window_in_intels_range_and_three_of_them_to_settle(tmp_path, driver):
    [zone] = add_packages(driver, 1)
    play(config(tmp_path, 0, settle_seconds=None), 1)
    written = [(seconds, value) for seconds, path, value in kernel.writes(driver) if path.name == SHORT]
    (lowered_at, _), (raised_at, raised_uw) = written[:2]
    assert raised_uw == 130e6 and 250_000 <= number(zone / WINDOW) <= 40_000_000
    assert raised_at - lowered_at >= 3 * number(zone / WINDOW) / 1e6 >= 0.5


def test_a_second_daemon_that_cannot_see_the_lock_is_noticed_by_both(tmp_path, plain):
    """A container with a sysfs mount of its own has another class folder, over the same zones."""
    [zone] = add_packages(plain, 1)
    (inside := tmp_path / "container/sys/class/powercap").mkdir(parents=True)
    (inside / zone.name).symlink_to(zone)
    with threaded(config(tmp_path, 0, boosts=0)) as first:
        second = config(tmp_path / "container", 0)
        assert any("still runs in a container" in warning for warning in check(second, "warning"))
        with threaded(second):
            assert "another boostd in a container" in until(lambda: first.faults("writer"))[0]


def test_the_advice_after_a_reset_with_no_config_works_as_printed(tmp_path, boostd):
    folder = tmp_path / "a folder's name"
    [zone] = add_packages(folder / "sys", 1)
    play(path := config(folder, 0), 1)
    path.unlink()
    lowered = boostd("reset", "--to", "base", "--state-dir", "state", cwd=folder)
    assert (lowered.returncode, lowered.stderr) == (0, "")
    run_printed(boostd, lowered.stdout)
    assert limits(zone) == (165, 198)
