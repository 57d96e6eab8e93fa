"""The controller on GPUs, through NVIDIA's real binding and a fake library."""

import sys
import time
from dataclasses import replace

import pytest

from boostd.daemon.host.packages import Packages
from boostd.errors import BoostdError
from boostd.power import CapController, Levels, OriginalLimitsFile, Sysfs
from boostd.power.budget import GPU_LEVELS
from boostd.power.devices import Devices
from tests.support import gpus
from tests.support.daemon import until
from tests.support.gpus import add_gpus, limit_watts, name_of, steer
from tests.support.powercap import add_packages, limits

LEVELS = Levels(settle_seconds=0, gpus=replace(GPU_LEVELS, settle_seconds=0))


def taken(tmp_path, folders, levels=LEVELS, required=None, others=(), **options):
    sysfs = Sysfs(tmp_path / "sys")
    caps = CapController(sysfs, levels, OriginalLimitsFile(tmp_path), **options)
    packages = Packages(caps, sysfs, time.monotonic, dry_run=False)
    packages.take(dict.fromkeys([*others, *map(name_of, folders)], "job"), levels, required=required)
    return packages


def wish(*pairs):
    return [([name_of(folder)], watts) for folder, watts in pairs]


def faults(packages, kind):
    return [fault.message for fault in packages.faults() if fault.kind == kind]


@pytest.mark.parametrize(
    ("least_watts", "default_watts", "found_watts", "base_watts"),
    [(100, 400, 400, 200), (200, 700, 500, 350), (60, 70, 70, 60), (100, 400, 150, 150)],
)
def test_a_gpu_moves_from_half_its_default_to_the_limit_it_had_and_gets_that_back(
    tmp_path, nvml, least_watts, default_watts, found_watts, base_watts
):
    [gpu] = add_gpus(nvml, 1, least_watts, default_watts)
    steer(gpu, limit_mw=found_watts * 1000)
    packages = taken(tmp_path, [gpu])
    assert limit_watts(gpu) == base_watts
    packages.set_caps(wish((gpu, 4000)), 4000)
    assert limit_watts(gpu) == found_watts
    packages.lower_all()
    assert not taken(tmp_path, []).give_back() and limit_watts(gpu) == found_watts


def test_a_base_below_what_the_gpu_accepts_is_its_lowest_limit(tmp_path, nvml):
    [gpu] = add_gpus(nvml, 1)
    packages = taken(tmp_path, [gpu], Levels(gpus=Levels(50, 300, 0, 0)))
    assert (limit_watts(gpu), packages.states()[name_of(gpu)].base_watts) == (100, 100)


def test_a_package_is_raised_only_after_a_lowered_gpus_own_wait(tmp_path, nvml):
    [gpu], [zone] = add_gpus(nvml, 1), add_packages(tmp_path / "sys", 1)
    waits = []

    def sleep(seconds):
        waits.append((seconds, limit_watts(gpu), max(limits(zone))))

    def clock():
        return sum(seconds for seconds, *_ in waits)

    levels = Levels(settle_seconds=0.5, gpus=GPU_LEVELS)
    packages = taken(tmp_path, [gpu], levels, others=["package-0"], clock=clock, sleep=sleep)
    packages.set_caps(wish((gpu, 300)), 330)
    started = len(waits)
    packages.set_caps([(["package-0"], 130)], 330)
    assert sum(seconds for seconds, *_ in waits[started:]) == pytest.approx(2)
    assert {tuple(caps) for _, *caps in waits[started:]} == {(200, 30)} and limits(zone) == (130, 130)


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"write_error": gpus.NO_PERMISSION}, "CAP_SYS_ADMIN"),
        ({"drops_writes": 1}, "wrote 200 W but read back 400 W"),
        ({"limit_mw": None}, "no power limit"),
    ],
)
def test_a_gpu_that_cannot_be_capped_is_refused_if_named_and_else_left_out(tmp_path, nvml, fault, cause):
    sound, faulty = folders = add_gpus(nvml, 2)
    steer(faulty, **fault)
    with pytest.raises(BoostdError, match=cause):
        taken(tmp_path, folders)
    assert limit_watts(sound) == 400
    packages = taken(tmp_path, folders, required=())
    assert limit_watts(sound) == 200 and cause in faults(packages, "cap")[0]


def test_a_lost_gpu_counts_at_the_limit_that_a_reset_brings_and_is_capped_on_its_return(tmp_path, nvml):
    sound, lost = folders = add_gpus(nvml, 2)
    steer(lost, limit_mw=300_000)
    packages = taken(tmp_path, folders)
    steer(lost, error=gpus.LOST)
    packages.set_caps(wish((sound, 300)), 650)
    assert (limit_watts(sound), packages.total_watts, packages.is_ready(650)) == (200, 600, False)
    assert "fallen off the bus" in faults(packages, "cap")[0]
    gpus.reset_gpu(lost)
    assert packages.poll() and limit_watts(lost) == 200 and packages.is_ready(650)
    assert not packages.give_back() and limit_watts(lost) == 300


def test_a_reset_gpu_is_capped_again_before_anything_is_raised_and_its_energy_is_not_negative(tmp_path, nvml):
    first, second = folders = add_gpus(nvml, 2)
    steer(first, energy_mj=9e9)
    packages = taken(tmp_path, folders)
    packages.measure()
    gpus.reset_gpu(first)
    packages.measure()
    packages.set_caps(wish((second, 300)), 500)
    assert [write[1:] for write in gpus.writes(nvml)[2:]] == [(name_of(first), 200), (name_of(second), 300)]
    [report] = (zone for zone in packages.reports("host") if zone.name == name_of(first))
    assert (report.power_watts, report.energy_joules) == (None, 0)
    assert "A reset of the GPU" in faults(packages, "writer")[0]


def test_a_gpu_that_its_bmc_holds_lower_stays_counted_at_its_cap(tmp_path, nvml):
    [gpu] = add_gpus(nvml, 1)
    steer(gpu, held_mw=250_000)
    packages = taken(tmp_path, [gpu])
    packages.set_caps(wish((gpu, 350)), 400)
    assert packages.total_watts == 350 and packages.is_ready(400)
    assert "holds it to 250 W" in faults(packages, "firmware")[0]


def test_a_host_is_not_ready_until_its_gpus_are_persistent(tmp_path, nvml):
    [gpu] = add_gpus(nvml, 1)
    steer(gpu, persistence=0)
    packages = taken(tmp_path, [gpu])
    assert limit_watts(gpu) == 200 and not packages.is_ready(400)
    steer(gpu, persistence=1)
    packages.set_caps([], 400)
    assert packages.is_ready(400)


def test_a_raise_that_hangs_is_counted_as_made_and_holds_up_no_other_gpu(tmp_path, nvml):
    hung, sound = folders = add_gpus(nvml, 2)
    packages = taken(tmp_path, folders)
    steer(hung, hang_on_write=1)
    packages.set_caps(wish((hung, 400)), 650)
    assert "has not returned" in faults(packages, "cap")[0]
    packages.set_caps(wish((sound, 400)), 650)
    assert limit_watts(sound) == 200
    until(lambda: packages.set_caps(wish((sound, 250)), 650) and limit_watts(sound) == 250)
    steer(hung, hang_on_write=None)
    until(lambda: limit_watts(hung) == 400)
    until(lambda: packages.set_caps(wish((sound, 400)), 650) and limit_watts(sound) == 400)
    assert limit_watts(hung) == 200


@pytest.mark.parametrize("has_counter", [True, False])
def test_the_draw_is_measured_with_or_without_an_energy_counter(tmp_path, nvml, has_counter):
    [gpu] = add_gpus(nvml, 1)
    steer(gpu, demand_mw=150_000, no_energy=None if has_counter else 1)
    packages = taken(tmp_path, [gpu])

    def is_measured():
        time.sleep(0.2)
        packages.measure()
        return packages.reports("host")[0].power_watts == pytest.approx(150, rel=0.05)

    until(is_measured, 20)
    assert packages.reports("host")[0].kind == "gpu"


def test_originals_follow_the_uuid_when_the_indices_change(tmp_path, nvml):
    first, second = folders = add_gpus(nvml, 2)
    steer(first, limit_mw=300_000)
    taken(tmp_path, folders)
    for old, new in (first, nvml / "swap"), (second, first), (nvml / "swap", second):
        old.rename(new)
    assert not taken(tmp_path, []).give_back()
    assert (limit_watts(first), limit_watts(second)) == (400, 300)


@pytest.mark.parametrize(("found_watts", "restored_watts"), [(350, 350), (200, 400)], ids=["reboot", "kexec"])
def test_a_new_boot_has_new_originals_unless_the_cap_is_still_there(
    tmp_path, nvml, found_watts, restored_watts
):
    [gpu] = add_gpus(nvml, 1)
    taken(tmp_path, [gpu])
    (tmp_path / "sys/boot_id").write_text("the next")
    steer(gpu, limit_mw=found_watts * 1000)
    taken(tmp_path, []).give_back()
    assert limit_watts(gpu) == restored_watts


def test_a_gpu_goes_by_its_address_in_any_spelling_and_by_its_mig_instance(tmp_path, nvml):
    _, gpu = folders = add_gpus(nvml, 2)
    steer(gpu, mig_uuid="MIG-0123-4567")
    packages = taken(tmp_path, folders)
    names = ["3c:00.0", "0000:3c:00.0", "00000000:3C:00.0", "MIG-0123-4567", name_of(gpu).upper()]
    assert set(map(packages.proper_name, names)) == {name_of(gpu)}
    steer(gpu, error=gpus.LOST)
    assert taken(tmp_path, []).proper_name("3c:00.0") == name_of(gpu)


def test_processes_are_listed_for_each_gpu_and_kept_while_one_hangs(tmp_path, nvml):
    busy, split, idle, lost = add_gpus(nvml, 4)
    steer(busy, pids="11 12")
    steer(split, pids="13", mig_uuid="MIG-0123-4567")
    steer(lost, error=gpus.LOST)
    devices = Devices(Sysfs(tmp_path / "sys"))
    expected = {name_of(busy): {11, 12}, name_of(split): {13}, name_of(idle): set()}
    assert devices.gpu_processes() == expected
    steer(busy, hang=1, pids="")
    assert devices.gpu_processes() == expected


def test_a_missing_binding_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pynvml", None)
    [fault] = Devices(Sysfs(tmp_path)).gpu_faults()
    assert "extra `gpu`" in fault.message
