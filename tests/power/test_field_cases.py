"""Twenty kinds of machine that have tripped up other RAPL tools, each as its smallest tree."""

import json

import pytest

from boostd.errors import BoostdError
from boostd.power import Meter, Sysfs, survey
from boostd.power.rapl.package import Package
from tests.support import kernel
from tests.support.daemon import app, faults_of, play, threaded, until, working, write_config
from tests.support.powercap import ENERGY_ONLY, LONG, SHORT, add_packages, add_zone, contents, limits, number

PEAK = {
    "constraint_2_name": "peak_power",
    "constraint_2_power_limit_uw": 126_000_000,
    "constraint_2_time_window_us": 0,
}


@pytest.fixture
def plain(tmp_path):
    """Plain files, which boostd sees as they are."""
    return tmp_path / "sys"


@pytest.fixture
def driver(tmp_path):
    """Plain files, which boostd sees through the kernel's rules."""
    with kernel.mounted(tmp_path / "plain", tmp_path / "sys"):
        yield tmp_path / "plain"


def config(tmp_path, *zones, **power):
    """With no boosts unless asked for, and the caps left in place to be looked at."""
    apps = [app(f"app{index}", zone) for index, zone in enumerate(zones)]
    return write_config(tmp_path, apps, power={"on_stop": "base", "boosts": 0, **power})


def meter_on(root):
    return Meter(Sysfs(root), Package(Sysfs(root), "package-0"))


def drawing(zone, watts):
    return working({zone / "energy_uj": lambda: watts() * 1e6})


def test_r1_a_firmware_lock_is_named_and_nothing_is_left_changed(tmp_path, driver, boostd):
    free, locked = add_packages(driver, 2)
    (locked / "enabled").write_text("0\n")
    kernel.fail(locked / "enabled", "write", "ENOSYS")
    for file in (LONG, SHORT, "constraint_0_time_window_us"):
        kernel.fail(locked / file, "write", "ENODATA")
    before = contents(free)
    for command in ("check", "run"):
        result = boostd(command, "-c", config(tmp_path, 0, 1))
        assert result.returncode == 1
        assert "package-1: the firmware has locked its power limit (ENODATA)" in result.stdout + result.stderr
        assert contents(free) == before


def test_r2_psys_between_two_sockets_is_not_taken_for_the_second(tmp_path, driver):
    first = add_zone(driver, "intel-rapl:0", "package-0")
    psys = add_zone(driver, "intel-rapl:1", "psys", enabled=0, constraint_1_power_limit_uw=0)
    second = add_zone(driver, "intel-rapl:2", "package-1")
    kernel.fail(psys / "constraint_1_max_power_uw", "read", "ENODATA")
    before = contents(psys)
    play(config(tmp_path, 0, 1))
    assert (limits(first), limits(second), contents(psys)) == ((30, 30), (30, 30), before)


def test_r3_the_folder_index_is_hexadecimal(tmp_path, plain):
    zones = add_packages(plain, 16)
    play(config(tmp_path, 10, 15))
    assert [zone.name for zone in zones if limits(zone) == (30, 30)] == ["intel-rapl:a", "intel-rapl:f"]


def test_r4_dies_are_capped_by_their_full_names(tmp_path, plain):
    first = add_zone(plain, "intel-rapl:0", "package-0-die-0")
    second = add_zone(plain, "intel-rapl:1", "package-0-die-3")
    with pytest.raises(BoostdError, match="Name them: package-0-die-0, package-0-die-3"):
        play(config(tmp_path, 0))
    play(config(tmp_path, "package-0-die-3"))
    assert (limits(first), limits(second)) == ((165, 198), (30, 30))


def test_r5_dies_that_mirror_one_counter_cannot_be_owned(tmp_path, plain, boostd):
    for die in range(2):
        add_zone(plain, f"intel-rapl:{die}", f"package-0-die-{die}", like=ENERGY_ONLY)
    listed = json.loads(boostd("zones", "--sysfs", plain, "--json").stdout)["zones"]
    assert [zone["ownable"] for zone in listed] == [False, False]
    with pytest.raises(BoostdError, match="no power limits"):
        play(config(tmp_path, "package-0-die-0", "package-0-die-1"))


def test_r6_a_package_with_an_mmio_twin_counts_once(tmp_path, plain):
    real = add_zone(plain, "intel-rapl:0", "package-0")
    twin = add_zone(plain, "intel-rapl-mmio:0", "package-0")
    add_zone(plain, "intel-rapl:1", "psys")
    status = play(config(tmp_path, 0))
    assert ([zone.name for zone in status.zones], status.budget_watts) == (["package-0"], 30)
    assert (limits(real), limits(twin)) == ((30, 30), (165, 198))


def test_r7_a_lower_mmio_limit_is_pointed_out(tmp_path, plain):
    add_zone(plain, "intel-rapl:0", "package-0", constraint_0_power_limit_uw=175_000_000)
    add_zone(plain, "intel-rapl-mmio:0", "package-0", constraint_0_power_limit_uw=45_000_000)
    [warning] = faults_of(play(config(tmp_path, 0)), "firmware")
    assert "intel-rapl-mmio:0 also limits it, to 45 W" in warning


def test_r8_power_is_measured_and_never_assumed_from_a_raise(plain):
    zone = add_zone(plain, "intel-rapl:0", "package-0", constraint_0_power_limit_uw=25_000_000)
    meter = meter_on(plain)
    for second in range(6):
        (zone / "energy_uj").write_text(str(15_000_000 * second))
        meter.measure(second, cap_watts=25)
    assert (meter.watts, meter.over_cap) == (15, None)


def test_r9_the_zone_is_enabled_even_if_it_reads_so_and_again_when_power_stays_high(tmp_path, driver):
    [zone] = add_packages(driver, 1)

    def enablings():
        return [value for _, path, value in kernel.writes(driver) if path.name == "enabled"]

    with drawing(zone, lambda: 60 if len(enablings()) < 2 else 25), threaded(config(tmp_path, 0)) as daemon:
        assert enablings()
        until(lambda: len(enablings()) > 1)
        until(lambda: not daemon.faults("over-cap"))
    assert set(enablings()) == {1}


def test_r10_enabling_does_not_cripple_the_peak_limit(tmp_path, driver):
    zone = add_zone(driver, "intel-rapl:0", "package-0", **PEAK)
    (zone / ".linux-6.5").touch()
    play(config(tmp_path, 0, boosts=1, on_stop="original"))
    assert number(zone / "constraint_2_power_limit_uw") == 126_000_000
    assert {value for _, path, value in kernel.writes(driver) if path.name == "enabled"} == {1}


def test_r11_a_limit_past_32_bits_is_restored(tmp_path, driver):
    huge = {LONG: 3_409_250_000, SHORT: 4_090_000_000, "constraint_0_max_power_uw": 84_000_000}
    zone = add_zone(driver, "intel-rapl:0", "package-0", **huge)
    before = contents(zone)
    status = play(config(tmp_path, 0, on_stop="original"))
    assert (status.zones[0].cap_watts, contents(zone)) == (30, before)
    assert "above the firmware's own limit of 84 W" in faults_of(status, "firmware")[0]


@pytest.mark.parametrize("file, value", [(LONG, 8_750_000), (SHORT, 200_000_000), ("enabled", 0)])
def test_r12_another_writers_change_is_repaired_and_reported(tmp_path, plain, file, value):
    [zone] = add_packages(plain, 1)
    with threaded(config(tmp_path, 0)) as daemon:
        (zone / "draft").write_text(f"{value}\n")
        (zone / "draft").replace(zone / file)  # a register is never seen empty
        [fault] = until(lambda: daemon.faults("writer"))
        assert (limits(zone), number(zone / "enabled")) == ((30, 30), 1)
    assert "another writer changed it" in fault and "thermald" in fault


def test_r13_the_peak_limit_and_its_unreadable_window_are_left_alone(tmp_path, driver, boostd):
    zone = add_zone(driver, "intel-rapl:0", "package-0", constraint_1_max_power_uw=0, **PEAK)
    for action in ("read", "write"):
        kernel.fail(zone / "constraint_2_time_window_us", action, "ENODATA")
    assert boostd("zones", "--sysfs", tmp_path / "sys").returncode == 0
    assert {fault.kind for fault in play(config(tmp_path, 0)).faults} == {"size"}
    assert (limits(zone), number(zone / "constraint_2_power_limit_uw")) == ((30, 30), 126_000_000)


def test_r14_amd_is_named(tmp_path, plain, boostd):
    add_zone(plain, "intel-rapl:0", "package-0", like=ENERGY_ONLY)
    result = boostd("check", "-c", config(tmp_path, 0))
    assert result.returncode == 1 and "AMD" in result.stdout and "simulated" in result.stdout


@pytest.mark.parametrize("name, remedy", [("EACCES", "Run boostd as root"), ("EINVAL", "dmesg")])
def test_r15_r16_caps_hold_without_the_energy_counter(tmp_path, driver, name, remedy):
    [zone] = add_packages(driver, 1)
    kernel.fail(zone / "energy_uj", "read", name)
    status = play(config(tmp_path, 0))
    assert (limits(zone), status.zones[0].power_watts, status.power_watts) == ((30, 30), None, None)
    [warning] = faults_of(status, "energy")
    assert name in warning and remedy in warning


def test_r17_a_masked_container_mount_is_named(tmp_path, plain, boostd):
    (plain / "class/powercap").mkdir(parents=True)
    (plain / "devices/virtual/powercap").mkdir(parents=True)
    target = "../../devices/virtual/powercap/intel-rapl/intel-rapl:0"
    (plain / "class/powercap/intel-rapl:0").symlink_to(target)
    for arguments in (("check", "-c", config(tmp_path, 0)), ("zones", "--sysfs", plain)):
        result = boostd(*arguments)
        assert result.returncode == 1 and "the container masks" in result.stdout + result.stderr


@pytest.mark.parametrize("range_uj, watts", [(262_143_328_850, 30), (None, None)])
def test_r18_a_wrap_is_never_negative_power(plain, range_uj, watts):
    zone = add_zone(
        plain, "intel-rapl:0", "package-0", energy_uj=262_143_000_000, max_energy_range_uj=range_uj
    )
    meter = meter_on(plain)
    meter.measure(0, 30)
    (zone / "energy_uj").write_text("29671150\n")
    meter.measure(1, 30)
    assert (meter.watts, meter.joules) == (watts, watts or 0)


def test_r19_zones_of_one_name_stay_apart(tmp_path, plain):
    add_packages(plain, 4)
    memories = [add_zone(plain, f"intel-rapl:{socket}:0", "dram") for socket in range(4)]
    parents = [zone.parent for zone in survey(Sysfs(plain)).zones if zone.name == "dram"]
    assert parents == ["package-0", "package-1", "package-2", "package-3"]
    play(config(tmp_path, 0, 1, 2, 3))
    assert {limits(zone) for zone in memories} == {(165, 198)}


def test_r20_drawing_less_than_the_cap_is_no_fault(plain):
    zone = add_zone(plain, "intel-rapl:0", "package-0")
    meter = meter_on(plain)
    for second in range(6):
        (zone / "energy_uj").write_text(str(50_000_000 * second))
        meter.measure(second, cap_watts=55)
    assert (meter.watts, meter.joules, meter.over_cap) == (50, 250, None)


def test_a_xeon_that_cannot_go_down_to_base_is_reported(tmp_path, plain):
    [zone] = add_packages(plain, 1)
    with drawing(zone, lambda: 75), threaded(config(tmp_path, 0)) as daemon:
        [fault] = until(lambda: daemon.faults("over-cap"))
    assert "under a cap of 30 W" in fault


def test_a_counter_that_was_reset_gives_no_sample(plain):
    zone = add_zone(plain, "intel-rapl:0", "package-0", energy_uj=90_000_000_000)
    meter = meter_on(plain)
    meter.measure(0, 30)
    (zone / "energy_uj").write_text("1000\n")
    meter.measure(5, 30)
    assert (meter.watts, meter.joules) == (None, 0)


def test_constraints_are_found_by_name_when_the_kernel_renumbers_them(tmp_path, plain):
    zone = add_zone(plain, "intel-rapl:0", "package-0", constraint_1_name="peak_power")
    play(config(tmp_path, 0))
    assert limits(zone) == (30, 198)


def test_a_write_that_an_old_kernel_drops_in_silence_is_caught(tmp_path, driver):
    [zone] = add_packages(driver, 1)
    kernel.fail(zone / LONG, "discard", "")
    with pytest.raises(BoostdError, match="wrote 30 W but read back long_term 165 W"):
        play(config(tmp_path, 0))
    assert limits(zone) == (165, 198)


def test_a_boost_that_wraps_in_the_register_is_taken_back(tmp_path, driver):
    small = dict.fromkeys((LONG, SHORT), 25_002_306)
    zone = add_zone(driver, "intel-rapl:0", "package-0", enabled=0, **small)
    (zone / ".unit").write_text("3906")
    status = play(config(tmp_path, 0, boosts=1))
    assert not status.boosted and limits(zone) == (29.99808, 29.99808)
    assert "does not accept this level" in faults_of(status, "cap")[0]


def test_a_window_that_was_not_changed_is_not_written_back(tmp_path, driver):
    zone = add_zone(driver, "intel-rapl:0", "package-0", constraint_1_time_window_us=2440)
    play(config(tmp_path, 0, on_stop="original"))
    windows = [(path.name, value) for _, path, value in kernel.writes(driver) if "window" in path.name]
    assert windows == [("constraint_0_time_window_us", 312_320), ("constraint_0_time_window_us", 999_424)]
    assert number(zone / "constraint_1_time_window_us") == 2440


def test_a_package_that_comes_back_in_another_folder_is_capped_again(tmp_path, plain):
    add_packages(plain, 1)
    with threaded(config(tmp_path, 0)) as daemon:
        (plain / "class/powercap/intel-rapl:0").unlink()
        assert "its zone is gone" in until(lambda: daemon.faults("cap"))[0]
        assert daemon.get("/readyz").status_code == 503
        back = add_zone(plain, "intel-rapl:5", "package-0", enabled=0)
        until(lambda: daemon.get("/readyz").status_code == 200)
        assert (limits(back), number(back / "enabled")) == ((30, 30), 1)
