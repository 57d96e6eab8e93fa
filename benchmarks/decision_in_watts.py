"""Prints the mean CPU milliseconds of a decision at any wattage. decision.py runs it.

    python benchmarks/decision_in_watts.py DEVICES JOBS_ON_EACH SHARE_REPLACED_EACH_ROUND

With one job on each device it uses only what every release has.
"""

import sys
from statistics import mean
from time import process_time

import numpy as np

from boostd import allocation

WARM_UP_ROUNDS, TIMED_ROUNDS = 12, 12


def decision_milliseconds(device_count, jobs_each, churn_share):
    random, count = np.random.default_rng(0), device_count * jobs_each
    settings = allocation.Settings(budget_watts=70 * device_count, round_seconds=1)
    devices = [allocation.ListedDevice(f"device{number}") for number in range(device_count * (jobs_each > 1))]

    def job(name, place):
        if not devices:
            return allocation.App(name)
        return allocation.App(name, devices=(devices[place // jobs_each].name,), parts=(1 / jobs_each,))

    apps, allocator = [job(f"job{place}", place) for place in range(count)], allocation.Allocator(settings)
    allocator.set_apps(apps, devices) if devices else allocator.set_apps(apps)
    elasticity, pace = random.uniform(0.1, 1, count), random.uniform(20, 300, count)
    need_watts, caps = random.uniform(40, 250, device_count), np.full(device_count, 70.0)
    work, everyone, times = np.zeros(count), np.ones(count, dtype=np.bool_), []
    for number in range(WARM_UP_ROUNDS + TIMED_ROUNDS):
        need_watts = np.where(random.random(device_count) < 0.03, random.permutation(need_watts), need_watts)
        used = np.minimum(caps, need_watts)
        work += pace * (used.repeat(jobs_each) / 130) ** elasticity * random.normal(1, 0.05, count)
        readings = {"cap_watts": caps, "drawn_watts": used * random.normal(0.97, 0.01, device_count)}
        readings = {f"device_{name}" if devices else name: watts for name, watts in readings.items()}
        observation = allocation.Observation(min(number, 1), np.floor(work), 0 * work, everyone, **readings)
        for place in random.choice(count, int(churn_share * count), replace=False).tolist():
            apps[place] = job(f"job{place}-{number}", place)
        started = process_time()
        if churn_share:
            allocator.take_apps(apps, devices)
        decision = allocator.step(observation)
        times.append(process_time() - started)
        caps = decision.devices.cap_watts if devices else decision.cap_watts
    return 1000 * mean(times[WARM_UP_ROUNDS:])


if __name__ == "__main__":
    print(decision_milliseconds(int(sys.argv[1]), int(sys.argv[2]), float(sys.argv[3])))
