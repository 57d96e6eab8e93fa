"""Has a release store lone hosts, fleets and a recording, and notes what it showed of them.

It runs with the release's own code and test helpers, and needs the extras `fleet` and `spark`:

    cd CHECKOUT && PYTHONPATH=. python PATH/TO/write_stored.py OUTPUT [PART ...]

The parts are in `PARTS`. Those in watts need 95983c2 or later.
"""

import json
import os
import shutil
import signal
import subprocess
import sys
import tarfile
from contextlib import ExitStack
from pathlib import Path

import httpx
import surface

from tests.support import kernel
from tests.support.daemon import BEARER, Process, app, until, working, write_config
from tests.support.fleet import host_config, local_etcd, reporting
from tests.support.powercap import LONG, add_zone, contents, limits

ROOT = Path("/tmp/boostd-release")  # it shows in the original limits, so it names nobody's machine
BOOSTD = [sys.executable, "-m", "boostd"]
MOST_CUT_SECONDS = 366 * 86_400
SPEEDUPS = {"etl": 3.0, "train": 1.3, "index": 2.2, "gone": 1.8}
PROFILE = "app,tasks,base_seconds,boost_seconds\netl,3000,3,1\n"
CURVES = "app,watts,speed\netl,30,1000\netl,80,2000\netl,130,3000\n"


def add_machine(root, packages):
    """Each package has limits of its own, so that a mix-up shows."""
    files = {
        "class/dmi/id/product_uuid": root.parent.name,
        "devices/system/cpu/cpu0/topology/physical_package_id": 0,
    }
    for name, value in files.items():
        (root / name).parent.mkdir(parents=True)
        (root / name).write_text(f"{value}\n")
    return [
        add_zone(root, f"intel-rapl:{n}", f"package-{n}", **{LONG: (150 + n) * 10**6})
        for n in range(packages)
    ]


def pace(name, zone):
    return lambda: 1000 * (SPEEDUPS[name] if limits(zone)[0] > 100 else 1)


def paces_in_watts(files, zones):
    """Each application gains evenly from 30 to 130 W, and its package draws nearly all of its cap."""
    paces = {}
    for file, zone in zip(files, zones, strict=False):
        gain = (SPEEDUPS[file.stem] - 1) / 100
        paces[file] = lambda zone=zone, gain=gain: 1000 * (1 + gain * (limits(zone)[0] - 30))
        paces[zone / "energy_uj"] = lambda zone=zone: 0.97e6 * limits(zone)[0]
    return paces


def served(daemon):
    return {"routes": dict(surface.routes(daemon)), "metrics": dict(surface.metrics(daemon))}


def everything_in(etcd):
    everything = {"key": "AA==", "range_end": "AA=="}
    items = httpx.post(f"{etcd.endpoints[0]}/v3/kv/range", json=everything, trust_env=False).json()["kvs"]
    return {"etcd": items, "endpoint": etcd.endpoints[0]}


def drop_databases(folder):
    for file in folder.glob("*/state/boostd.db*"):
        file.unlink()  # large, and the lone host's covers it


def pack(folder, output, answers):
    (folder / "answers.json").write_text(json.dumps(answers))

    def anonymous(entry):
        entry.uname = entry.gname = ""
        return None if Path(entry.name).name == "log" or entry.name.startswith("./etcd-") else entry

    with tarfile.open(output / f"{folder.name}.tar.xz", "w:xz") as archive:
        archive.add(folder, ".", filter=anonymous)


def host(output):
    folder = ROOT / "host"
    zones = add_machine(folder / "sys", 5)
    originals = [contents(zone) for zone in zones]
    (folder / "etl.csv").write_text(PROFILE)
    apps = [app("etl", 0, profile="etl.csv"), app("train", 1, weight=2), app("index", 2), app("gone", 3)]
    tables = {
        "power": {"boosts": 2, "on_stop": "base"},
        "allocation": {"round_seconds": 0.25},
        "state": {"history_rounds": 12},
    }
    path = write_config(folder, apps, **tables)
    paces = {folder / f"{name}.txt": pace(name, zone) for name, zone in zip(SPEEDUPS, zones, strict=False)}
    with Process(path) as daemon, working(paces):
        job = {"zones": ["package-4"], "weight": 1.5, "progress": {"push": True, "stale_seconds": 600}}
        push_token = daemon.request("PUT", "/v1/apps/job-42", json=job, headers=BEARER).json()["push_token"]
        for tasks in (100, 400, 900, 50, 200):  # a counter that restarts, so the total is 1100
            daemon.request("POST", "/v1/apps/job-42/progress", json={"tasks": tasks}, headers=BEARER)
            daemon.rounds_pass(30)
        assert daemon.stop() == 0
    with Process(path) as daemon:  # a short last run keeps SQLite's log small
        departed = daemon.app("gone")
        write_config(folder, apps[:3], **tables)
        daemon.process.send_signal(signal.SIGHUP)
        until(lambda: len(daemon.status()["apps"]) == 4)
        daemon.rounds_pass(1)
        rounds = daemon.get("/v1/rounds").json()["rounds"]
        matrix = daemon.get(f"/v1/rounds/{rounds[-1]['round']}/matrix").json()
        assert daemon.status()["round"] == rounds[0]["round"], "the machine is too busy; try again"
    answers = {"rounds": rounds, "matrix": matrix, "departed": departed}
    pack(folder, output, answers | {"push_token": push_token, "originals": originals})


def fleet(output):
    folder = ROOT / "fleet"
    zones = [*add_machine(folder / "a/sys", 2), *add_machine(folder / "b/sys", 2)]
    (folder / "a/etl.csv").write_text(PROFILE)
    apps = {
        "a": [app("etl", 0, profile="etl.csv", processes={"pids": [1]}), app("train", 1, weight=2)],
        "b": [app("index", 0), app("gone", 1)],
    }
    # With three boosts for four packages, each host holds a token. No half-life keeps accounts exact.
    tables = {
        "power": {"boosts": 3},
        "allocation": {"round_seconds": 0.5, "half_life_seconds": 0},
        "state": {"history_rounds": 4},
    }
    files = [folder / name / one["progress"]["file"] for name in apps for one in apps[name]]
    with local_etcd(folder) as etcd, ExitStack() as stack:
        paths = [host_config(folder, name, etcd.endpoints, apps[name], **tables) for name in apps]
        with working({file: pace(file.stem, zone) for file, zone in zip(files, zones, strict=True)}):
            hosts = [stack.enter_context(Process(path)) for path in paths]
            until(lambda: reporting(hosts[0].status()) == {"a", "b"})
            until(lambda: hosts[0].status()["round"] > 100, 300)
            (output / "served.json").write_text(json.dumps(served(hosts[0]), indent=1) + "\n")
        hosts[0].rounds_pass(2)
        status = hosts[0].status()
        stack.close()
        stored = everything_in(etcd)
    drop_databases(folder)
    pack(folder, output, {"status": status, **stored})


def host_in_watts(output):
    """It is probed, runs a trial and is killed under a cut. Two more databases hold cuts for a time."""
    from boostd.power.simulated_draw import Draw, set_draw

    folder = ROOT / "host-in-watts"
    zones = add_machine(folder / "sys", 4)
    originals = [contents(zone) for zone in zones]
    (folder / "etl.csv").write_text(CURVES)
    apps = [app("etl", 0, profile="etl.csv"), app("train", 1, weight=2, min_watts=50), app("index", 2)]
    tables = {
        "power": {"budget_watts": 360, "packages": "all"},
        "allocation": {"round_seconds": 0.1, "trial_share": 0.5},
        "state": {"history_rounds": 12},
    }
    path = write_config(folder, apps, **tables | {"power": tables["power"] | {"sysfs": ROOT / "driver"}})
    for zone in zones:
        set_draw(zone, Draw(160, floor_watts=45))
    with kernel.mounted(folder / "sys", ROOT / "driver"):
        subprocess.run([*BOOSTD, "probe", "-c", path, "--seconds", "8"], check=True)
    for file in [*folder.glob("sys/devices/**/.*"), *folder.glob("sys/.*")]:
        file.unlink()  # the model's own
    write_config(folder, apps, **tables)
    checked = subprocess.run([*BOOSTD, "check", "-c", path, "--json"], capture_output=True, check=False)
    with working(paces_in_watts([folder / f"{one['name']}.txt" for one in apps], zones)):
        with Process(path) as daemon:
            cut(daemon, watts=300)
            until(lambda: (daemon.status()["trial"] or {}).get("gain"), 600)
            assert daemon.stop() == 0
        with Process(path) as daemon:  # a short last run keeps SQLite's log small
            daemon.rounds_pass(3)
            (output / "served-in-watts.json").write_text(json.dumps(served(daemon), indent=1) + "\n")
            daemon.rounds_pass(1)
            rounds = daemon.get("/v1/rounds").json()["rounds"]
            assert daemon.status()["round"] == rounds[0]["round"], "the machine is too busy; try again"
    shutil.copytree(folder / "state", folder / "kept")
    shutil.copytree(folder / "sys", folder / "kept-sys", symlinks=True)
    timed = {}
    for name, seconds in {"ended": 60, "running": MOST_CUT_SECONDS}.items():
        with Process(path) as daemon:
            timed[name] = cut(daemon, watts=260, seconds=seconds)["budget_ends_at"]
            assert daemon.stop() == 0
        shutil.copy(folder / "state/boostd.db", folder / f"cut-{name}.db")
    for name, kept in {"state": "kept", "sys": "kept-sys"}.items():
        shutil.rmtree(folder / name)
        (folder / kept).rename(folder / name)
    answers = {"rounds": rounds, "originals": originals, "check": json.loads(checked.stdout)}
    pack(folder, output, answers | {"cut_ends_at": timed})


def fleet_in_watts(output):
    """Its hosts differ in their levels. It runs a trial under a cut, and both hosts are killed."""
    folder = ROOT / "fleet-in-watts"
    zones = [*add_machine(folder / "a/sys", 2), *add_machine(folder / "b/sys", 2)]
    (folder / "a/etl.csv").write_text(CURVES)
    apps = {
        "a": [app("etl", 0, profile="etl.csv"), app("train", 1, weight=2)],
        "b": [app("index", 0, min_watts=60), app("gone", 1)],
    }
    power = {"boosts": None, "budget_watts": 400}
    levels = {"a": {}, "b": {"base_watts": 40, "boost_watts": 120}}
    tables = {
        "allocation": {"round_seconds": 0.25, "half_life_seconds": 0, "trial_share": 0.5},
        "state": {"history_rounds": 4},
    }
    files = [folder / name / one["progress"]["file"] for name in apps for one in apps[name]]
    with local_etcd(folder) as etcd, ExitStack() as stack:
        paths = [
            host_config(folder, name, etcd.endpoints, apps[name], power=power | levels[name], **tables)
            for name in apps
        ]
        with working(paces_in_watts(files, zones)):
            hosts = [stack.enter_context(Process(path)) for path in paths]
            until(lambda: reporting(hosts[0].status()) == {"a", "b"})
            cut(hosts[0], watts=340)
            until(lambda: (hosts[0].status()["trial"] or {}).get("gain"), 600)
        hosts[0].rounds_pass(2)
        status = hosts[0].status()
        stack.close()
        stored = everything_in(etcd)
    drop_databases(folder)
    pack(folder, output, {"status": status, **stored})


def cut(daemon, **body):
    return daemon.request("PUT", "/v1/budget", json=body, headers=BEARER).raise_for_status().json()


def recording(output):
    folder = ROOT / "recording"
    flags = ["--backend", "simulated", "--scale", "0.02", "-o", folder]
    subprocess.run([*BOOSTD, "record", "KMeans", *flags], check=True)
    shutil.copytree(folder, output / "recording", ignore=shutil.ignore_patterns("logs", ".*"))


PARTS = {part.__name__: part for part in (host, fleet, host_in_watts, fleet_in_watts, recording)}

if __name__ == "__main__":
    ROOT.mkdir()
    # Stored rounds name their host, and this keeps the real name out of them.
    (ROOT / "sitecustomize.py").write_text("import socket\nsocket.gethostname = lambda: 'node-a'\n")
    os.environ["PYTHONPATH"] = os.pathsep.join([str(ROOT), str(Path.cwd())])
    try:
        for part in sys.argv[2:] or PARTS:
            PARTS[part](Path(sys.argv[1]))
    finally:
        shutil.rmtree(ROOT)
