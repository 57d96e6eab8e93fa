"""Each case runs on Linux's own driver and on the FUSE model, so that the model cannot drift from it."""

import errno
import re

import pytest

from tests.kernel.guest import by_hotplug, by_reload
from tests.kernel.model import Model
from tests.kernel.registers import FIRMWARE
from tests.support import kernel
from tests.support.powercap import LONG, SHORT, XEON

WINDOW = "constraint_0_time_window_us"
SWITCHED_OFF = {"long_enabled": False, "short_enabled": False, "clamped": False}


@pytest.fixture(params=["model", pytest.param("linux", marks=pytest.mark.guest)])
def machine(request, tmp_path):
    if request.param == "linux":
        guest = request.getfixturevalue("guest")
        guest.reset_packages()
        guest.load_driver()
        yield guest
    else:
        with kernel.mounted(tmp_path / "plain", tmp_path / "sys") as mount:
            yield Model(tmp_path / "plain", mount, request.config.getoption("kernel") or "6.1")


def zones(machine):
    listing = f"{machine.sysfs}/class/powercap"
    folders = [f"{listing}/{name}" for name in machine.listing(listing) if re.fullmatch(r".*l:\w+", name)]
    return {machine.read(f"{folder}/name").strip(): folder for folder in folders}


def read(machine, file):
    return machine.read(f"{zones(machine)['package-1']}/{file}").strip()


def write(machine, file, value):
    """The name of the error, if there is one."""
    path = f"{zones(machine)['package-1']}/{file}"
    try:
        return machine.write(path, value)
    except OSError as error:
        return errno.errorcode[error.errno]


def test_a_zone_shows_the_firmwares_settings(machine):
    expected = {file: str(value) for file, value in XEON.items() if file != "energy_uj"}
    assert {file: read(machine, file) for file in expected} == expected
    assert machine.registers("package-1") == FIRMWARE


def test_a_limit_is_rounded_down_and_wraps_with_no_range_check(machine):
    for written, stored in {30_100_000: 30, 500_000_000: 500, 30: 0, 4_126_000_000: 30}.items():
        assert write(machine, SHORT, written) is None
        assert machine.registers("package-1") == FIRMWARE._replace(short_watts=stored)
        assert read(machine, SHORT) == str(stored * 10**6)
    assert machine.registers("package-0") == FIRMWARE


def test_a_window_is_rounded_down_even_if_it_was_read_from_the_zone(machine):
    for written, stored in {
        1220: 976,
        2440: 1952,
        15_000: 13_664,
        320_000: 312_320,
        28e6: 27_983_872,
    }.items():
        assert write(machine, WINDOW, int(written)) is None
        assert machine.registers("package-1") == FIRMWARE._replace(long_window_us=stored)
        assert read(machine, WINDOW) == str(stored)


def test_what_is_no_number_and_what_is_read_only_are_refused(machine):
    assert {write(machine, LONG, text) for text in ("-1", "3e7", "30000000.0")} == {"EINVAL"}
    assert {write(machine, file, 0) for file in ("name", "energy_uj", "constraint_0_max_power_uw")} == {
        "EACCES"
    }
    assert machine.registers("package-1") == FIRMWARE


def test_only_enabled_switches_the_limits_and_it_switches_both_with_their_clamps(machine):
    write(machine, "enabled", 0)
    write(machine, LONG, 70_000_000)
    assert machine.registers("package-1") == FIRMWARE._replace(long_watts=70, **SWITCHED_OFF)
    assert read(machine, "enabled") == "0"
    write(machine, "enabled", 1)
    assert machine.registers("package-1") == FIRMWARE._replace(long_watts=70, clamped=True)


def test_a_socket_that_is_offline_has_no_zone_no_topology_and_no_limit_on(machine):
    machine.take_offline("package-1")
    assert list(zones(machine)) == ["package-0"]
    assert "topology" not in machine.listing(f"{machine.sysfs}/devices/system/cpu/cpu1")
    assert machine.registers("package-1") == FIRMWARE._replace(**SWITCHED_OFF)
    assert machine.registers("package-0") == FIRMWARE


def test_with_no_driver_the_folder_that_a_sandbox_binds_is_gone(machine):
    machine.unload_driver()
    assert not zones(machine) and "powercap" not in machine.listing(f"{machine.sysfs}/devices/virtual")
    assert machine.registers("package-0") == FIRMWARE._replace(**SWITCHED_OFF)


@pytest.mark.parametrize("make_again", [by_hotplug, by_reload])
def test_a_zone_that_is_made_again_keeps_its_limits_and_has_them_off(machine, make_again):
    for file, value in {LONG: 70_000_000, WINDOW: 320_000, "enabled": 1}.items():
        write(machine, file, value)
    make_again(machine)
    assert (read(machine, LONG), read(machine, "enabled")) == ("70000000", "0")
    expected = FIRMWARE._replace(long_watts=70, long_window_us=312_320, **SWITCHED_OFF)
    assert machine.registers("package-1") == expected


@pytest.mark.parametrize("make_again", [by_hotplug, by_reload])
def test_a_zones_files_are_new_only_when_it_is_made_again(machine, make_again):
    def identity():
        return machine.identity(f"{zones(machine)['package-1']}/name")

    first = identity()
    write(machine, LONG, 70_000_000)
    assert identity() == first
    make_again(machine)
    assert identity() != first


def test_a_lock_that_is_set_after_the_zone_was_made_drops_writes_in_silence(machine):
    machine.lock("package-1")
    assert {write(machine, file, 0) for file in (LONG, SHORT, "enabled")} == {None}
    assert write(machine, WINDOW, 320_000) is None
    assert (read(machine, "enabled"), machine.registers("package-1")) == ("1", FIRMWARE)


@pytest.mark.parametrize("make_again", [by_hotplug, by_reload])
def test_a_lock_that_the_driver_has_seen_refuses_writes_and_hides_that_the_limit_is_on(machine, make_again):
    machine.lock("package-1")
    make_again(machine)
    errors = [write(machine, file, 1) for file in (LONG, SHORT, "enabled")]
    assert errors == ["ENODATA", "ENODATA", "ENOSYS"]
    assert write(machine, WINDOW, 320_000) == {"6.1": None, "6.12": "ENODATA"}[machine.series]
    assert (read(machine, "enabled"), machine.registers("package-1")) == ("0", FIRMWARE)
