"""What finding jobs costs, in a real `boostd run` on simulated RAPL.

python benchmarks/jobs.py host    # CPU and memory with 250 jobs in real cgroups; needs root and cgroup v2
python benchmarks/jobs.py usage   # a month's totals from a million usage records, and the rounds meanwhile
python benchmarks/jobs.py churn   # memory, the store and the metrics over 10,000 short jobs, in plain files
python benchmarks/jobs.py look    # how long rounds take, and how late they start, beside 1,000 such jobs
"""

import os
import random
import re
import shutil
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import cycle
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import httpx
import psutil
import typer

from boostd.allocation import Settings
from boostd.daemon.usage.ledger import FILE_NAME, Ledger
from boostd.daemon.usage.records import SECONDS_PER_DAY, Amounts, Changes, UsageRecord, day_of
from boostd.lab.demo.etcd import free_ports
from boostd.lab.demo.processes import end, start_child

SIMULATED_PACKAGES = 16
CONFIG = """
allocation = {{ round_seconds = {round_seconds} }}
server = {{ listen = "{listen}" }}
state = {{ directory = "state", history_rounds = 100 }}
discover = [{{ cgroups = "{jobs}/job_*" }}]
[power]
backend = "simulated"
simulated_packages = {packages}
budget_watts = {budget_watts}
packages = "all"
settle_seconds = 0
"""
main = typer.Typer(help=__doc__, add_completion=False)


@contextmanager
def running(
    round_seconds: float = Settings.round_seconds,
    packages: int = SIMULATED_PACKAGES,
    jobs: Path = Path("jobs"),
    prepare: Callable[[Path], object] = lambda _: None,
) -> Iterator[tuple[Path, psutil.Process, httpx.Client]]:
    listen = f"127.0.0.1:{free_ports(1)[0]}"
    with TemporaryDirectory() as name, httpx.Client(base_url=f"http://{listen}", trust_env=False) as client:
        (path := Path(name, "boostd.toml")).write_text(
            CONFIG.format(
                round_seconds=round_seconds,
                listen=listen,
                jobs=jobs,
                packages=packages,
                budget_watts=75 * packages,
            )
        )
        prepare(Path(name))
        daemon = start_child([sys.executable, "-m", "boostd", "run", "-c", str(path)], Path(name, "log"))
        try:
            while daemon.poll() is None:
                with suppress(httpx.HTTPError):
                    client.get("/readyz")
                    break
                time.sleep(0.2)
            yield Path(name), psutil.Process(daemon.pid), client
        finally:
            end([daemon])


def add_job(folder: Path, number: int) -> Path:
    """On one simulated package, which has one CPU."""
    (job := folder / f"jobs/job_{number}").joinpath("step").mkdir(parents=True)
    for part in (job, job / "step"):
        (part / "cgroup.events").write_text("populated 1\nfrozen 0\n")
    for name in ("cpuset.cpus", "cpuset.cpus.effective"):
        (job / name).write_text(f"{number % SIMULATED_PACKAGES}\n")
    return job


@contextmanager
def real_jobs(count: int) -> Iterator[tuple[Path, list[Path]]]:
    """Laid out as Slurm's, but unpinned, which costs boostd the most. Gives their parent and their tasks."""
    mounts = [Path(one.mountpoint) for one in psutil.disk_partitions(all=True) if one.fstype == "cgroup2"]
    if not mounts or not os.access(mounts[0], os.W_OK):
        sys.exit("This makes cgroups. Run it as root, where cgroup v2 is mounted.")
    parent = mounts[0] / f"boostd-benchmark-{os.getpid()}"
    tasks = [parent / f"job_{number}/step_batch/user/task_0" for number in range(count)]
    with ExitStack() as stack:
        stack.callback(lambda: [os.rmdir(folder) for folder, _, _ in os.walk(parent, topdown=False)])  # noqa: PTH106
        for task in tasks:
            for folder in (task, task.parents[1] / "slurm"):
                folder.mkdir(parents=True)
                stack.callback((process := stack.enter_context(subprocess.Popen(["sleep", "3600"]))).kill)
                (folder / "cgroup.procs").write_text(str(process.pid))
        own = Path("/proc/self/cgroup").read_text().partition("0::/")[2].strip()
        stack.callback((mounts[0] / own / "cgroup.procs").write_text, "0")
        yield parent, tasks


def report_from(cgroup: Path, job_socket: Path, tasks: float) -> None:
    (cgroup / "cgroup.procs").write_text("0")
    body = b'{"tasks": %d}' % tasks
    with socket.socket(socket.AF_UNIX) as call:
        call.connect(str(job_socket))
        call.sendall(b"POST /v1/progress HTTP/1.0\r\nContent-Length: %d\r\n\r\n%s" % (len(body), body))
        if b" 200 " not in (answer := call.recv(1000)):
            sys.exit(f"A count was refused: {answer.decode()}")


@main.command()
def host(jobs: int = 250, seconds: float = 60, report_seconds: float = 0) -> None:
    """Two packages, at default rounds. Each job sends a count this often, or with 0 none."""

    def play(for_seconds: float) -> None:
        until = time.monotonic() + for_seconds
        while (now := time.monotonic()) < until:
            if report_seconds:
                report_from(next(turns), folder / "state/jobs.sock", 100 * now)
            time.sleep(max(0, now + (report_seconds / jobs or 1) - time.monotonic()))

    with real_jobs(jobs) as (parent, tasks), running(packages=2, jobs=parent) as (folder, process, client):
        turns = cycle(tasks)
        play(max(10, report_seconds))
        cpu_before, started = sum(process.cpu_times()[:2]), time.monotonic()
        play(seconds)
        share = (sum(process.cpu_times()[:2]) - cpu_before) / (time.monotonic() - started)
        resident_mb, apps = process.memory_info().rss / 1e6, client.get("/v1/status").json()["apps"]
        counting = sum(app["has_counter"] and not app["stale"] for app in apps)
        print(
            f"{len(apps)} jobs, {counting} with a count: {share:.2%} of a core, {resident_mb:.0f} MB resident"
        )


@main.command()
def usage(records: int = 1_000_000, users: int = 500, round_seconds: float = 0.5) -> None:
    """All the records are of the last 30 days, which is the worst case."""

    def fill(folder: Path) -> None:
        (folder / "state").mkdir()
        rng, first = random.Random(0), time.time() - 30 * SECONDS_PER_DAY
        with closing(Ledger(folder / "state" / FILE_NAME)) as ledger:
            changes = Changes()
            for number in range(records):
                start, user = first + 30 * SECONDS_PER_DAY * number / records, f"user{rng.randrange(users)}"
                record = UsageRecord(
                    int(start * 1e6), f"{number:016x}", f"job_{number}", user, True, start + 1, False, False
                )
                changes.records[record.id] = record
                changes.amounts[record.id, day_of(start)] = Amounts(1e6 * rng.random(), 1, 1)
                if len(changes.records) == 10_000 or number == records - 1:
                    ledger.write(changes)
                    changes = Changes()

    with running(round_seconds, prepare=fill) as (folder, process, client):
        print(f"{records:,} records take {(folder / 'state' / FILE_NAME).stat().st_size / 1e6:.0f} MB")
        since = f"since={time.strftime('%F', time.gmtime(time.time() - 31 * SECONDS_PER_DAY))}"
        for query in ("", "by=user", "by=day", "by=job", "by=job&user=user7", "by=day&name=job_7"):
            before, until, answer_seconds = totals(process, client), time.monotonic() + 4, []
            while (now := time.monotonic()) < until:
                if query:
                    client.get(f"/v1/usage?{since}&{query}", timeout=60).raise_for_status()
                    answer_seconds.append(time.monotonic() - now)
                else:
                    time.sleep(0.1)
            played, _, late, cpu = (a - b for a, b in zip(totals(process, client), before, strict=True))
            words = "no questions"
            if query:
                cpu_ms = 1000 * cpu / len(answer_seconds)
                words = f"{query}: {1000 * median(answer_seconds):.0f} ms, {cpu_ms:.0f} ms of CPU"
            print(f"{words}; rounds start {1000 * late / played:.1f} ms late", flush=True)


@main.command()
def churn(jobs: int = 10_000) -> None:
    """Every job takes part in a decision before it ends."""
    with running(0.05) as (folder, process, client):
        for first in range(0, jobs, SIMULATED_PACKAGES):
            batch = [add_job(folder, first + offset) for offset in range(SIMULATED_PACKAGES)]
            while {app["name"] for app in client.get("/v1/rounds/latest").json()["apps"]} != {
                job.name for job in batch
            }:
                time.sleep(0.03)
            series = len(re.findall(r"^\w", client.get("/metrics").text, re.MULTILINE))
            if (done := first + len(batch)) * 5 // jobs > first * 5 // jobs:
                store_mb = sum(part.stat().st_size for part in folder.glob("state/*.db*")) / 1e6
                print(
                    f"{done:>6,} jobs: {process.memory_info().rss / 1e6:.1f} MB resident, store "
                    f"{store_mb:.1f} MB, {series} series, {process.num_threads()} threads",
                    flush=True,
                )
            for job in batch:
                shutil.rmtree(job)


@main.command()
def look(cgroups: int = 1000, rounds: int = 60, round_seconds: float = 0.5) -> None:
    """Two daemons run side by side, so that the machine's other work delays both alike."""
    with running(round_seconds) as few, running(round_seconds) as many:
        daemons = {0: few, cgroups: many}
        for number in range(cgroups):
            add_job(many[0], number)
        time.sleep(3)
        before = {count: totals(*daemon[1:]) for count, daemon in daemons.items()}
        time.sleep(rounds * round_seconds)
        for count, daemon in daemons.items():
            played, took, late, cpu = (a - b for a, b in zip(totals(*daemon[1:]), before[count], strict=True))
            print(
                f"{count:>5,} cgroups: a round takes {1000 * took / played:.1f} ms and starts "
                f"{1000 * late / played:.2f} ms late; {1000 * cpu / played:.0f} ms of CPU a round in all"
            )


def totals(process: psutil.Process, client: httpx.Client) -> list[float]:
    values = dict(re.findall(r"^boostd_round_(\w+) (\S+)", client.get("/metrics").text, re.MULTILINE))
    names = ("duration_seconds_count", "duration_seconds_sum", "lateness_seconds_sum")
    return [*(float(values[name]) for name in names), sum(process.cpu_times()[:2])]


if __name__ == "__main__":
    main()
