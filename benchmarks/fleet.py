"""Six real daemons around a real etcd, on simulated RAPL.

python benchmarks/fleet.py failover   # how soon a new leader decides, and what is lost
python benchmarks/fleet.py score      # the fleet beside one twelve-package host, at the same time
python benchmarks/fleet.py watts      # the same at any wattage, on curves
python benchmarks/fleet.py cut        # how soon a cut of 30% is in force
"""

import random
import re
import signal
import sys
import threading
import time
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import httpx
import numpy as np
import typer

from boostd.daemon.config.file import load_config
from boostd.formats import read_curves, read_profiles
from boostd.lab.bundled import table1_profiles
from boostd.lab.demo.curve_apps import CurveApps, sharing_watts
from boostd.lab.demo.live_apps import LiveApps
from boostd.lab.demo.local_fleet import running_fleet
from boostd.lab.demo.processes import end, start_child
from boostd.lab.demo.setup import DemoSetup
from boostd.lab.demo.simulated_apps import SimulatedApps

main = typer.Typer(help=__doc__, add_completion=False)


@main.command()
def failover(kills: int = 4, round_seconds: float = 1) -> None:
    with TemporaryDirectory() as folder:
        setup = DemoSetup(Path(folder), "linear-greedy", round_seconds, "127.0.0.1:0")
        simulated = SimulatedApps(table1_profiles(), setup.folder, round_seconds)
        with running_fleet(setup, simulated.sources, 2) as rack:
            rack.wait_until_joined(threading.Event())
            lease_seconds = rack.configs[0].fleet.lease_seconds
            with simulated.playing(rack.configs):
                for kill in range(kills):
                    time.sleep(10.4 * round_seconds + kill * 0.43)  # at another point of the lease each time
                    leader = rack.status().fleet.leader
                    rack.processes[int(leader.removeprefix("host-")) - 1].kill()
                    killed_at = time.monotonic()
                    time.sleep(round_seconds)
                    before = rack.status()
                    while (after := rack.status()).round == before.round:
                        time.sleep(0.05)
                    seconds = time.monotonic() - killed_at
                    pairs = [
                        (old, new) for old, new in zip(before.apps, after.apps, strict=True) if not new.stale
                    ]
                    lost = max(old.accrued - new.accrued for old, new in pairs)
                    gained = np.median([new.accrued - old.accrued for old, new in pairs])
                    print(
                        f"killed {leader} after round {before.round}: {after.fleet.leader} decided round "
                        f"{after.round} in {seconds:.1f} s = {seconds / lease_seconds:.2f} leases; accrued "
                        f"fell by at most {max(lost, 0):.2f} s of work, and rose by a median of {gained:.1f}"
                    )


def play_side_by_side(setups: dict[str, DemoSetup], apps: dict[str, LiveApps], rounds: int) -> None:
    with ExitStack() as stack:
        path = setups["one host"].write_config(apps["one host"].sources, 2)
        command = [sys.executable, "-m", "boostd", "run", "-c", str(path)]
        stack.callback(end, [start_child(command, path.with_name("log"))])
        rack = stack.enter_context(running_fleet(setups["fleet"], apps["fleet"].sources, 2))
        rack.wait_until_joined(threading.Event())
        with apps["fleet"].playing(rack.configs), apps["one host"].playing([load_config(path)]):
            time.sleep(rounds * setups["fleet"].round_seconds)


def two_setups(folder: str, round_seconds: float) -> dict[str, DemoSetup]:
    folders = {name: Path(folder, name) for name in ("fleet", "one host")}
    for own in folders.values():
        own.mkdir()
    return {
        name: DemoSetup(own, "linear-greedy", round_seconds, "127.0.0.1:0") for name, own in folders.items()
    }


@main.command()
def watts(
    curves: Path | None = None, budget_watts: float = 960, rounds: int = 600, round_seconds: float = 1
) -> None:
    """On the demo's generated curves, or on a file's under --budget-watts."""
    with TemporaryDirectory() as folder:
        setups, apps = two_setups(folder, round_seconds), {}
        for name, setup in setups.items():
            setups[name], apps[name] = sharing_watts(setup)
            if curves:
                cast = read_curves(curves)
                base_watts, boost_watts = cast[0].watts[[0, -1]].tolist()
                setups[name] = replace(
                    setup, budget_watts=budget_watts, base_watts=base_watts, boost_watts=boost_watts
                )
                apps[name] = CurveApps(cast, setup.folder, round_seconds)
        play_side_by_side(setups, apps, rounds)
    fleet, one = (apps[name].outcome(setup.budget_watts) for name, setup in setups.items())
    scores = [fleet.run.score, one.run.score, one.even.score]
    print("fleet {:.4f}, one host {:.4f}, even split {:.4f};".format(*scores), end=" ")
    print(f"fleet / one host = {scores[0] / scores[1]:.3f}")


@main.command()
def cut(cuts: int = 10, round_seconds: float = 5, settle_seconds: float = 0.5) -> None:
    with TemporaryDirectory() as folder, httpx.Client(trust_env=False, timeout=60) as client:
        setup, apps = sharing_watts(DemoSetup(Path(folder), "linear-greedy", round_seconds, "127.0.0.1:0"))
        Path(folder, "token").write_text("benchmark")
        client.headers["Authorization"], seconds = "Bearer benchmark", []
        with running_fleet(setup, apps.sources, 2) as rack:
            rack.wait_until_joined(threading.Event())
            for path, process in zip(sorted(Path(folder).glob("*/boostd.toml")), rack.processes, strict=True):
                text = re.sub("settle_seconds = .*", f"settle_seconds = {settle_seconds}", path.read_text())
                path.write_text(text.replace("[server]", '[server]\ntoken_file = "../token"'))
                process.send_signal(signal.SIGHUP)
            with apps.playing(rack.configs):
                for url in random.Random(0).choices(rack.urls, k=cuts):
                    time.sleep(
                        round_seconds * (1 + len(seconds) / cuts)
                    )  # at another point of a round each time
                    started = time.monotonic()
                    answer = client.put(f"{url}/v1/budget", json={"watts": 0.7 * setup.budget_watts})
                    seconds.append(time.monotonic() - started)
                    assert answer.status_code == httpx.codes.OK, answer.text
                    client.delete(f"{url}/v1/budget").raise_for_status()
    print(
        f"in force after a median of {np.median(seconds):.2f} s, at most {max(seconds):.2f}; "
        f"a round and the wait are {round_seconds + settle_seconds:g} s"
    )


@main.command()
def score(profiles: Path | None = None, rounds: int = 600, round_seconds: float = 0.5) -> None:
    cast = read_profiles(profiles) if profiles else table1_profiles()
    with TemporaryDirectory() as folder:
        setups = two_setups(folder, round_seconds)
        simulated = {name: SimulatedApps(cast, setup.folder, round_seconds) for name, setup in setups.items()}
        play_side_by_side(setups, simulated, rounds)
    outcomes = {name: own.outcome(2) for name, own in simulated.items()}
    scores = {name: np.exp(np.log(outcome.speedups).mean()) for name, outcome in outcomes.items()}
    unused = {
        name: (1 - outcome.boost_shares.sum() / 2) * round_seconds for name, outcome in outcomes.items()
    }
    print(
        ", ".join(
            f"{name}: a boost is unused {seconds * 1000:.0f} ms a round" for name, seconds in unused.items()
        )
    )
    turns = np.exp(np.log(outcomes["fleet"].round_robin_speedups).mean())
    print(
        f"fleet {scores['fleet']:.4f}, one host {scores['one host']:.4f}, round-robin {turns:.4f}; "
        f"fleet / one host = {scores['fleet'] / scores['one host']:.3f}"
    )


if __name__ == "__main__":
    main()
