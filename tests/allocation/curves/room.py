"""A few applications on devices, played through the allocator."""

import numpy as np

from boostd.allocation import Allocator, App, ListedDevice, Observation, Settings
from boostd.allocation.devices import Cause


def packages(count, **fields):
    return [ListedDevice(f"p{number}", host=f"h{number}", **fields) for number in range(count)]


def on(name, *numbers, **fields):
    return App(name, devices=tuple(f"p{number}" for number in numbers), **fields)


class Room:
    """`speeds` and `draws` take the caps, and give each application's pace and each device's draw."""

    def __init__(self, apps, devices, budget_watts, speeds=None, draws=lambda caps: 0.97 * caps, **settings):
        self.allocator = Allocator(Settings(round_seconds=1, budget_watts=budget_watts, **settings))
        self.devices, self.speeds, self.draws, self.limits = devices, speeds, draws, ()
        self.random, self.work, self.caps = np.random.default_rng(0), {}, None
        self.allocator.set_apps(apps, devices)

    def run(self, rounds):
        """The mean caps over the second half."""
        caps, apps = [], self.allocator.apps
        for _ in range(rounds):
            started, none = self.caps is not None, np.full(len(apps), np.nan)
            paces = self.speeds(self.caps) if started and self.speeds else np.zeros(len(apps))
            for app, pace in zip(apps, paces, strict=True):
                self.work[app.name] = self.work.get(app.name, 0) + pace * self.random.normal(1, 0.02)
            tasks = np.floor([300 * self.work[app.name] for app in apps]) if self.speeds else none
            self.decision = self.allocator.step(
                Observation(
                    float(started),
                    tasks,
                    np.zeros(len(apps)),
                    np.ones(len(apps), dtype=bool),
                    limits=self.limits,
                    device_cap_watts=self.caps,
                    device_drawn_watts=self.draws(self.caps) if started else None,
                )
            )
            self.caps = self.decision.devices.cap_watts
            caps.append(self.caps)
        return np.mean(caps[rounds // 2 :], axis=0)

    def causes(self):
        return [Cause(cause) for cause in self.decision.devices.causes]
