"""Plays seeded runs of the whole daemon, and shrinks any that fails.

    python -m tests.whole.run FIRST_SEED RUNS [--keep-going] [--log]

Each run has 100 steps. `--log` adds what boostd wrote and said in the steps that are left of a failure.
SIGTERM ends it after the run in hand, with its summary.
"""

import argparse
import gc
import io
import os
import pickle
import random
import signal
import sys
import tempfile
import traceback
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from tests.whole import ending, machine_steps, operator_steps
from tests.whole.mix import Mix
from tests.whole.room import Room
from tests.whole.virtual_time import BrokenPromiseError, scheduler

STEPS_IN_A_RUN = 100
_STEPS = vars(operator_steps) | vars(machine_steps) | vars(ending)
_MOST_CPU_SECONDS = 30
_MEMORY = "/dev/shm" if os.access("/dev/shm", os.W_OK) else None


@dataclass
class Outcome:
    hosts: dict
    steps: list
    counts: Counter
    failure: str | None
    log: list | None

    @property
    def kind(self):
        return self.failure and self.failure.partition(":")[0]


def play(seed, steps=None, keeps_log=False):
    """In a process of its own. Given no steps, it draws them."""
    reading, writing = os.pipe()
    with tempfile.TemporaryDirectory(prefix="boostd-whole-", dir=_MEMORY) as folder:
        if (child := os.fork()) == 0:
            try:
                with os.fdopen(writing, "wb") as pipe:
                    pickle.dump(_play_here(Path(folder), seed, steps, keeps_log), pipe)
            except BaseException:
                traceback.print_exc()
            os._exit(0)
        os.close(writing)
        with os.fdopen(reading, "rb") as pipe:
            data = pipe.read()
        os.waitpid(child, 0)
    return pickle.loads(data)


def _play_here(folder, seed, given, keeps_log):
    signal.signal(
        signal.SIGPROF, lambda _, at: scheduler.fail(f"it spins:\n{''.join(traceback.format_stack(at))}")
    )
    signal.setitimer(signal.ITIMER_PROF, _MOST_CPU_SECONDS)
    sys.stdout, os.environ["XDG_RUNTIME_DIR"] = io.StringIO(), str(folder)
    scheduler.random.seed(seed)
    mix, steps, failure = Mix(random.Random(seed)), [], None
    room = Room(folder, hosts := mix.hosts(), keeps_log)
    try:
        for name in sorted(room.hosts)[:2]:  # a third joins later
            _take(room, ("start", name, {}, 3))
        for step in _drawn(mix, room) if given is None else given:
            steps.append(step)
            _take(room, step)
    except BrokenPromiseError as error:
        failure = str(error).replace(str(folder), "")
    except Exception:
        failure = f"a request or a step ended with an error:\n{traceback.format_exc()}"
    room.counts.update({"steps": len(steps), "steps in a fleet": room.is_fleet * len(steps)})
    return Outcome(hosts, steps, room.counts, failure, room.log)


def _drawn(mix, room):
    yield from (mix.step(room) for _ in range(STEPS_IN_A_RUN - 2))
    yield from ((name, "a", {}, 0) for name in ("recover", "uninstall"))


def _take(room, step):
    name, host, arguments, pause_seconds = step
    room.note("the test", lambda: _in_words(step))
    _STEPS[name](room.hosts[host], **arguments)
    room.look_at_hosts()
    scheduler.sleep(pause_seconds)
    room.after_step()


def shrink(seed, outcome, most_tries):
    """Leaves out ever smaller stretches of steps, for as long as the same kind of failure comes."""
    size = max(1, len(outcome.steps) // 2)
    while size:
        end = len(outcome.steps) - 1
        while end > 0 and (most_tries := most_tries - 1) >= 0:
            shorter = play(seed, outcome.steps[: max(0, end - size)] + outcome.steps[end:])
            outcome = shorter if shorter.kind == outcome.kind else outcome
            end = min(end - size, len(outcome.steps) - 1)
        size //= 2
    return outcome


def _in_words(step):
    name, host, arguments, pause_seconds = step
    words = ", ".join([host, *(f"{key}={value!a}" for key, value in arguments.items())])
    return f"{name}({words})" + (f", then {pause_seconds:g} s" if pause_seconds else "")


def _report(seed, outcome):
    lines = [f"Seed {seed}: {outcome.failure}"]
    lines += [f"  host {name}: {details}" for name, details in outcome.hosts.items()]
    return "\n".join([*lines, *(f"    {_in_words(step)}" for step in outcome.steps), *(outcome.log or ())])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("first_seed", type=int)
    parser.add_argument("runs", type=int)
    parser.add_argument("--keep-going", action="store_true", help="list every failure, and shrink none")
    parser.add_argument("--tries", type=int, default=60, help="the most runs to spend on shrinking")
    parser.add_argument("--log", action="store_true")
    options, counts = parser.parse_args(), Counter()
    gc.disable()  # a run is short, and a collection would copy every page that it shares with this process
    seeds = list(range(options.first_seed, options.first_seed + options.runs))
    signal.signal(signal.SIGTERM, lambda *_: seeds.clear())
    for seed in seeds:
        counts += (outcome := play(seed)).counts + Counter(runs=1, failures=bool(outcome.failure))
        if outcome.failure and options.keep_going:
            print(f"Seed {seed}, step {len(outcome.steps)}: {outcome.failure}", flush=True)
        elif outcome.failure:
            print(_report(seed, play(seed, shrink(seed, outcome, options.tries).steps, options.log)))
            break
    print(", ".join(f"{count:,} {name}" for name, count in sorted(counts.items())), end="; ")
    print(f"{sum(os.times()[:4]):.0f} s of CPU")
    return bool(counts["failures"])


if __name__ == "__main__":
    if os.environ.get("PYTHONHASHSEED") != "0":  # the order of a set of names is part of a run
        os.execve(sys.executable, sys.orig_argv, {**os.environ, "PYTHONHASHSEED": "0"})
    sys.exit(main())
