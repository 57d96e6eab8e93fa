"""Draws a room and its steps from a seed. Repairs are drawn too, so faults overlap."""

from tests.whole.config_file import ROUND_SECONDS
from tests.whole.devices import Gpu, Package
from tests.whole.machine import CPUS_IN_A_PACKAGE
from tests.whole.mix_of_limits import CUT_NAMES, MixOfLimits

_BASES, _BOOSTS = (30, 30, 45, 70, 100), (110, 130, 130, 160, 270)
_JOBS = ("job_1", "job_2", "job_3", "job_4", "job_5", "job_" + "\u0958" * 31)
_PAUSES = (0, 0, 0, 0.01, 0.1, 0.3, 0.3, 0.6, 1.1, ROUND_SECONDS)


class Mix:
    def __init__(self, random):
        self._random, self._pick = random, random.choice
        self._is_fleet, self._in_watts = random.random() < 0.35, random.random() < 0.85
        self._sizes = {"a": self._pick((2, 2, 3, 4))}
        if self._is_fleet:
            self._sizes = {name: self._pick((1, 2, 2)) for name in self._pick(("ab", "ab", "abc"))}
        has_gpus = self._in_watts and random.random() < 0.4
        self._gpus = {name: has_gpus * self._pick((1, 2) if name == "a" else (0, 1)) for name in self._sizes}
        self._sizes = {name: max(size, 1 + self._gpus[name]) for name, size in self._sizes.items()}
        self._limits, self._emphasis = MixOfLimits(random, self._sizes, self._in_watts), {}

    def hosts(self):
        """Each one's config, firmware and number of GPUs."""
        shared = {
            **self._limits.first_terms(),
            "rule": self._rule(),
            "on_stop": self._pick(("base", "base", "original")),
            "settle_seconds": self._pick((None, 0.25, 0.25)),
            "base_watts": 30,
            "gpu_base_watts": 30,
            "gpu_settle_seconds": self._pick((0.5, 2)),
            "gpus": self._pick(("owned", "all")),
            "boost_watts": self._pick((110, 130)),
        }
        return {
            name: ({**shared, **self._users(name, plain=True)}, self._firmware(name), self._gpus[name])
            for name in self._sizes
        }

    def step(self, room):
        """Its name, its host, its arguments, and the pause that follows."""
        host = self._pick(list(room.hosts.values()))
        choices = [*self._repairs(host), *self._operators(host), *self._machines(host)]
        if host.machine.gpus:
            choices += self._gpu_faults(host)
        if self._is_fleet:
            choices += self._fleets(host)
        weights = [weight * self._emphasis_on(name) for weight, name, _ in choices]
        ((_, name, draw),) = self._random.choices(choices, weights)
        return name, host.name, draw(), self._pick(_PAUSES)

    def _emphasis_on(self, name):
        """Each run dwells on some kinds of step, so that their combinations come up."""
        return self._emphasis.setdefault(name, self._pick((0.3, 1, 1, 3)))

    def _repairs(self, host):
        devices, link = host.machine.devices, host.link
        is_faulty = any(one.is_present and not one.is_sound for one in devices)
        return [
            (80 * (not host.is_running), "start", dict),
            (25 * (not host.is_running), "lower_to_base", lambda: {"managed_only": self._chance(0.7)}),
            (8 * (not host.is_running), "restore", dict),
            ((100 if host.refusal else 3) * (host.config != host.accepted), "undo_edits", dict),
            ((30 if host.refusal else 5) * is_faulty, "mend_devices", dict),
            (12 * any(not one.is_present for one in devices), "bring_online", dict),
            (10 * host.is_disk_full, "free_disk", dict),
            (100 * (host.is_running and not host.is_answering), "thaw", dict),
            (30 * (link.is_cut or link.is_slow), "reconnect", lambda: {"delivers_late": self._chance(0.7)}),
        ]

    def _operators(self, host):
        name = host.name
        return [
            (9, "reload", lambda: self._change(host)),
            (8, "edit_and_restart", lambda: self._change(host)),
            (1, "edit", lambda: self._change(host)),
            (1, "restart", dict),
            (2, "stop", dict),
            (2, "kill", dict),
            (2, "kill_after", lambda: {"writes": self._random.randint(1, 8)}),
            (7 if host.room.cuts.all else 14, "cut", lambda: self._limits.cut(host.config)),
            (3, "cut", lambda: {"name": self._pick(CUT_NAMES)}),
            (0.4 * self._in_watts, "meet_window", lambda: self._limits.lower(host.config)),
            (self._watching(host), "edit_and_restart", lambda: {"watch_only": not host.only_watches}),
            (3, "register", lambda: self._app(name, self._pick(("x", "y")), self._some_devices(name))),
            (2, "unregister", lambda: {"name": self._pick(("x", "y"))}),
            (1, "forget", lambda: self._device(name)),
            (0.3, "restore", dict),
            (6, "look", dict),
        ]

    def _machines(self, host):
        name, size = host.name, self._sizes[host.name]
        writes = (
            {"short_watts": 200},
            {"enabled": 0},
            {"long_watts": 25, "short_watts": 25},
            {"long_watts": 150, "short_watts": 180},
        )
        return [
            (3, "wait", lambda: {"seconds": self._pick((1, 1, 2, 3)) * ROUND_SECONDS}),
            (6, "demand", lambda: {"watts": [self._pick((20, 60, 150, 150)) for _ in range(size)]}),
            (7, "start_job", lambda: self._job(name)),
            (len(host.machine.jobs), "end_job", lambda: {"name": self._pick(sorted(host.machine.jobs))}),
            (3, "lock", lambda: {**self._device(name), "writes": self._pick(("refused", "dropped"))}),
            (1.5, "take_offline", lambda: self._device(name)),
            (1, "reload_driver", lambda: {"seconds": self._pick((0, 0.2, 3))}),
            (2, "other_writer", lambda: {**self._device(name), **self._pick(writes)}),
            (1, "reboot", lambda: {"firmware": self._firmware(name)}),
            (1, "fill_disk", dict),
        ]

    def _gpu_faults(self, host):
        def gpu():
            return {"device": self._pick(host.machine.gpus).number}

        return [
            (2, "reset_gpu", gpu),
            (2, "hang_gpu", gpu),
            (0.7, "end_persistence", gpu),
            (0.7, "hold_gpu_down", lambda: {**gpu(), "watts": 60}),
        ]

    def _fleets(self, host):
        others = [name for name in self._sizes if name != host.name]
        return [
            (5, "reconfigure", lambda: self._terms(host)),
            (3, "cut_off", dict),
            (1.5, "slow_down", lambda: {"seconds": self._pick((0.1, 0.3, 0.7))}),
            (1.5, "freeze", dict),
            (1, "restart_etcd", lambda: {"seconds": self._pick((1, 6))}),
            (0.5, "wipe_etcd", lambda: {"before": self._pick(("nothing", "kill", "cut_off", "freeze"))}),
            (1, "retire", lambda: {"by": self._pick(others), "firmware": self._firmware(host.name)}),
        ]

    def _watching(self, host):
        return 15 if host.only_watches else 0.3 * self._in_watts

    def _change(self, host):
        name = host.name
        changes = [lambda: self._users(name)]
        if self._in_watts or not self._is_fleet:
            changes += 4 * [lambda: {"base_watts": self._pick(_BASES)}]
            changes += [lambda: {"boost_watts": self._pick(_BOOSTS)}]
        if self._in_watts:
            changes += [lambda: self._pick(({"base_watts": "auto"}, {"boost_watts": "auto"}))]
        if self._gpus[name]:
            changes += 2 * [lambda: {"gpu_base_watts": self._pick((30, 45, "auto"))}]
        if not self._is_fleet:
            changes += 3 * [lambda: self._terms(host)]
        return self._pick(changes)() | (self._pick(changes)() if self._chance(0.2) else {})

    def _terms(self, host):
        return self._limits.change(host.config) if self._chance(0.85) else {"rule": self._rule()}

    def _rule(self):
        return self._pick(("linear-greedy", "round-robin", "demand" if self._in_watts else "greedy"))

    def _users(self, name, plain=False):
        """Who uses the devices: named applications, found jobs, or each device by itself."""
        styles = ("named", "named", "some", "shared", "jobs", "all") if self._in_watts else ("named", "some")
        style, numbers = self._pick(styles), list(range(self._sizes[name]))
        groups = [[number] for number in numbers] if self._chance(0.7) else [numbers[:2], numbers[2:]]
        groups = [group for group in groups[: {"named": None, "some": 1}.get(style, 0)] if group]
        if style == "shared":
            groups = [self._some_devices(name) for _ in range(3)]
        names = ["wide" if self._chance(0.2) else f"{name}0", *(f"{name}{n}" for n in range(1, len(groups)))]
        apps = [self._app(name, app, group, plain) for app, group in zip(names, groups, strict=False)]
        return {
            "apps": [{**app, "shared": True} for app in apps] if style == "shared" else apps,
            "finds_jobs": style in ("some", "jobs") or self._chance(0.5),
            "packages": "all" if style == "all" else None,
        }

    def _app(self, host_name, name, numbers, plain=False):
        packages = self._packages(host_name)
        app = {"name": name, "zones": [(Package if n < packages else Gpu)(n).name for n in numbers]}
        if self._in_watts and not plain and self._chance(0.3):
            app["min_watts"] = self._pick((70, 100, 125))
        return {**app, "shared": True} if self._in_watts and self._chance(0.3) else app

    def _job(self, name):
        """Its CPUs are whole packages or one core of each."""
        numbers, packages = self._some_devices(name), self._packages(name)
        cores = range(self._pick((1, CPUS_IN_A_PACKAGE, CPUS_IN_A_PACKAGE)))
        on = [number for number in numbers if number < packages] or [0]
        return {
            "name": self._pick(_JOBS[: self._pick((5, 6))]),
            "cpus": [number * CPUS_IN_A_PACKAGE + core for number in on for core in cores],
            "gpus": [number for number in numbers if number >= packages],
        }

    def _packages(self, name):
        return self._sizes[name] - self._gpus[name]

    def _firmware(self, name):
        return [(self._pick((120, 150, 165, 165)), self._chance(0.95)) for _ in range(self._sizes[name])]

    def _device(self, name):
        return {"device": self._random.randrange(self._sizes[name])}

    def _some_devices(self, name):
        return sorted({self._random.randrange(self._sizes[name]) for _ in range(self._pick((1, 1, 2)))})

    def _chance(self, probability):
        return self._random.random() < probability
