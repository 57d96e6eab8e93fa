"""The daemon and the commands on a host with GPUs, through NVIDIA's real binding and a fake library."""

import json
import signal
import subprocess
import sys

import pytest

from boostd.daemon.assembly import open_daemon
from boostd.daemon.checks import find_faults
from boostd.daemon.config.file import load_config
from boostd.daemon.reset import forget_package, reset
from boostd.errors import BoostdError, InputError
from boostd.power.nvidia.simulated import gpu_folder, gpu_name
from boostd.power.simulated_draw import Draw, set_draw
from tests.support import gpus
from tests.support.daemon import Process, app, faults_of, play, threaded, until, write_config
from tests.support.gpus import add_gpus, limit_watts, name_of, steer
from tests.support.powercap import add_packages, limits, number


def config(tmp_path, *zones, **power):
    apps = [app(f"app{index}", *own, progress=None) for index, own in enumerate(zones)]
    keys = {"budget_watts": 600, "gpus": "owned", "gpu_settle_seconds": 0.01, "on_stop": "base", **power}
    return write_config(tmp_path, apps, power=keys)


def check(path, severity):
    return [str(fault) for fault in find_faults(load_config(path)) if fault.severity == severity]


def test_packages_and_gpus_share_one_budget_and_a_kill_leaves_them_for_reset(tmp_path, nvml, boostd):
    folders, [zone] = add_gpus(nvml, 3), add_packages(tmp_path / "sys", 1)
    path = config(tmp_path, [0, name_of(folders[0])], ["3c:00.0"])
    with Process(path) as daemon:
        until(lambda: max(map(limit_watts, folders[:2])) > 200)
        assert {zone["kind"] for zone in daemon.status()["zones"]} == {"package", "gpu"}
        daemon.stop(signal.SIGKILL)
    assert sum(map(limit_watts, folders[:2])) + max(limits(zone)) <= 600
    assert "30 to 200 W" in boostd("reset", "-c", path, "--to", "base", "--managed-only").stdout
    assert (list(map(limit_watts, folders)), limits(zone)) == ([200, 200, 400], (30, 30))
    reset(path, False, None, False)
    assert (list(map(limit_watts, folders)), limits(zone)) == ([400] * 3, (165, 198))
    assert name_of(folders[2]) not in {name for _, name, _ in gpus.writes(nvml)}


def test_a_host_with_no_rapl_caps_its_gpus_and_says_that_its_cpus_are_outside(tmp_path, nvml):
    folders = add_gpus(nvml, 2)
    path = config(tmp_path, *([name_of(folder)] for folder in folders), packages="all")
    assert not check(path, "error") and "outside the budget" in " ".join(check(path, "warning"))
    status = play(path, 5)
    assert "outside the budget" in faults_of(status, "hardware")[0] and 400 < status.cap_watts <= 600


def test_a_reset_to_base_fails_where_the_cap_would_not_outlive_it(tmp_path, nvml):
    [gpu] = add_gpus(nvml, 1)
    steer(gpu, persistence=0)
    with pytest.raises(BoostdError, match="persistence mode is off"):
        reset(config(tmp_path, [name_of(gpu)]), True, None, False)


def test_a_dry_run_sets_no_limit_and_shows_the_real_one(tmp_path, nvml):
    [gpu] = add_gpus(nvml, 1)
    with open_daemon(load_config(config(tmp_path, [name_of(gpu)])), dry_run=True) as daemon:
        daemon.run(3)
    assert not gpus.writes(nvml) and daemon.snapshot.status.zones[0].cap_watts == 400


def test_rounds_go_on_while_every_gpu_hangs(tmp_path, nvml):
    folders = add_gpus(nvml, 8)
    with threaded(config(tmp_path, list(map(name_of, folders)), budget_watts=2000)) as daemon:
        for folder in folders:
            steer(folder, hang=1)
        until(lambda: len(daemon.faults("cap")) == 8)
        daemon.rounds_pass(5)
        for folder in folders:
            steer(folder, hang=None)
        until(lambda: not daemon.faults("cap"))


@pytest.mark.parametrize(
    ("where", "fault", "cause"),
    [
        ("0", {"persistence": 0}, "nvidia-persistenced"),
        ("0", {"write_error": gpus.NO_PERMISSION}, "CAP_SYS_ADMIN"),
        ("0", {"error": gpus.LOST}, "fallen off the bus"),
        (".", {"error": gpus.NO_DRIVER}, "driver is not loaded"),
    ],
)
def test_check_names_what_is_wrong_with_a_gpu(tmp_path, nvml, where, fault, cause):
    [gpu] = add_gpus(nvml, 1)
    steer(nvml / where, **fault)
    errors = check(config(tmp_path, [name_of(gpu)]), "error")
    assert errors and all(cause in error for error in errors) and limit_watts(gpu) == 400


@pytest.mark.parametrize(
    ("zones", "power", "cause"),
    [
        ([["3b:00.0"]], {"gpus": "none"}, "GPUs are off"),
        ([["gpu0"]], {}, "UUID or PCI address"),
        ([["4f:00.0"]], {}, "is not there"),
        ([["3b:00.0"], ["0000:3B:00.0"]], {}, "own it"),
        ([["3b:00.0"]], {"budget_watts": 150}, "add up to 200 W"),
    ],
)
def test_a_config_that_cannot_work_is_refused_with_no_write(tmp_path, nvml, zones, power, cause):
    add_gpus(nvml, 1)
    with pytest.raises(InputError, match=cause):
        play(config(tmp_path, *zones, **power))
    assert not gpus.writes(nvml)


def test_zones_lists_gpus_and_init_takes_them(tmp_path, nvml, boostd):
    [gpu] = add_gpus(nvml, 1)
    [row] = json.loads(boostd("zones", "--sysfs", tmp_path / "sys", "--json").stdout)["gpus"]
    assert (row["name"], row["address"], row["least_watts"]) == (name_of(gpu), "0000:3b:00.0", 100)
    path = tmp_path / "first.toml"
    boostd("init", "-c", path, "--sysfs", tmp_path / "sys", "--budget-watts", 300, "--gpus")
    assert load_config(path).power.gpus == "all" and name_of(gpu) in boostd("zones", "-c", path).stdout


def test_the_probe_finds_a_floor_above_the_lowest_limit_and_the_base_follows(tmp_path, nvml, boostd):
    [gpu] = add_gpus(nvml, 1)
    steer(gpu, floor_mw=240_000)
    path = config(tmp_path, [name_of(gpu)])
    result = boostd("probe", "-c", path, "--seconds", 4, "--json")
    [found] = json.loads(result.stdout)["gpus"]
    assert found["floor_watts"] == pytest.approx(240, rel=0.03) and not found["loaded"]
    assert limit_watts(gpu) == 400 and min(watts for *_, watts in gpus.writes(nvml)) == 100
    reset(path, True, None, False)
    assert 240 < limit_watts(gpu) < 256


def test_the_binding_is_not_imported_without_gpus(tmp_path, nvml):
    add_gpus(nvml, 1), add_packages(tmp_path / "sys", 1)
    script = (
        "import sys; from pathlib import Path; from tests.support.daemon import play, load_config;"
        "from boostd.daemon.checks import find_faults;"
        "play(path := Path(sys.argv[1])); find_faults(load_config(path)); sys.exit('pynvml' in sys.modules)"
    )
    path = config(tmp_path, [0], gpus="none", packages="all")
    assert subprocess.run([sys.executable, "-c", script, path]).returncode == 0


def test_simulated_gpus_are_capped_and_can_be_steered(tmp_path):
    name = gpu_name(1)
    with threaded(config(tmp_path, [name], backend="simulated", budget_watts=300)) as daemon:
        set_draw(folder := gpu_folder(tmp_path / "sys", name), Draw(demand_watts=100, share_of_cap=1))
        until(lambda: daemon.status()["zones"][0]["power_watts"] == pytest.approx(100, rel=0.05))
    assert number(folder / "limit_uw") == 200e6


def test_under_all_every_gpu_takes_part_and_one_that_is_lost_can_be_forgotten(tmp_path, nvml):
    sound, lost = add_gpus(nvml, 2)
    with threaded(path := config(tmp_path, gpus="all", budget_watts=500)) as daemon:
        until(lambda: len(daemon.status()["apps"]) == 2 and limit_watts(sound) > 200)
        steer(lost, error=gpus.LOST)
        until(lambda: limit_watts(sound) == 200 and len(daemon.status()["apps"]) == 1)
        forget_package(path, "3c:00.0", None)
        until(lambda: limit_watts(sound) == 400 and daemon.get("/readyz").status_code == 200)
