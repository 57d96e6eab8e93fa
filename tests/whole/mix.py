"""Draws a room and its steps from a seed. Repairs are drawn too, so faults overlap."""

from tests.whole.config_file import ROUND_SECONDS
from tests.whole.machine import CPUS_IN_A_PACKAGE

_BASES, _BOOSTS = (30, 30, 45, 70, 100), (110, 130, 130, 160, 270)
_SHARES = (25, 35, 50, 50, 70, 100, 100, 130)
"""Watts for each package, from which budgets and cuts are made."""
_JOBS = ("job_1", "job_2", "job_3", "job_4", "job_5", "job_" + "\u0958" * 31)
_PAUSES = (0, 0, 0, 0.01, 0.1, 0.3, 0.3, 0.6, 1.1, ROUND_SECONDS)


class Mix:
    def __init__(self, random):
        self._random, self._pick = random, random.choice
        self._is_fleet, self._in_watts = random.random() < 0.35, random.random() < 0.85
        self._sizes = {"a": self._pick((2, 2, 3, 4))}
        if self._is_fleet:
            self._sizes = {name: self._pick((1, 2, 2)) for name in self._pick(("ab", "ab", "abc"))}
        self._emphasis = {}

    def hosts(self):
        """Each one's config and firmware."""
        shared = {
            **self._terms(least_watts=30),
            "rule": self._rule(),
            "on_stop": self._pick(("base", "base", "original")),
            "settle_seconds": self._pick((None, 0.25, 0.25)),
            "base_watts": 30,
            "boost_watts": self._pick((110, 130)),
        }
        return {
            name: ({**shared, **self._users(name, plain=True)}, self._firmware(name)) for name in self._sizes
        }

    def step(self, room):
        """Its name, its host, its arguments, and the pause that follows."""
        host = self._pick(list(room.hosts.values()))
        choices = [*self._repairs(host), *self._operators(host), *self._machines(host)]
        if self._is_fleet:
            choices += self._fleets(host)
        weights = [weight * self._emphasis_on(name) for weight, name, _ in choices]
        ((_, name, draw),) = self._random.choices(choices, weights)
        return name, host.name, draw(), self._pick(_PAUSES)

    def _emphasis_on(self, name):
        """Each run dwells on some kinds of step, so that their combinations come up."""
        return self._emphasis.setdefault(name, self._pick((0.3, 1, 1, 3)))

    def _repairs(self, host):
        packages, link = host.machine.packages, host.link
        return [
            (80 * (not host.is_running), "start", dict),
            (25 * (not host.is_running), "lower_to_base", lambda: {"managed_only": self._chance(0.7)}),
            (8 * (not host.is_running), "restore", dict),
            ((100 if host.refusal else 3) * (host.config != host.accepted), "undo_edits", dict),
            ((30 if host.refusal else 4) * any(one.lock for one in packages), "unlock", dict),
            (12 * any(one.folder is None for one in packages), "bring_online", dict),
            (10 * host.is_disk_full, "free_disk", dict),
            (100 * (host.is_running and not host.is_answering), "thaw", dict),
            (30 * (link.is_cut or link.is_slow), "reconnect", lambda: {"delivers_late": self._chance(0.7)}),
        ]

    def _operators(self, host):
        name = host.name
        return [
            (10, "reload", lambda: self._change(name)),
            (4, "edit_and_restart", lambda: self._change(name)),
            (1, "edit", lambda: self._change(name)),
            (1, "restart", dict),
            (2, "stop", dict),
            (2, "kill", dict),
            (2, "kill_after", lambda: {"writes": self._random.randint(1, 8)}),
            (6, "cut", lambda: {"watts": self._budget(), "seconds": self._pick((None, None, 3, 20))}),
            (2, "cut", dict),
            (3, "register", lambda: self._app(self._pick(("x", "y")), self._some_packages(name))),
            (2, "unregister", lambda: {"name": self._pick(("x", "y"))}),
            (1, "forget", lambda: self._package(name)),
            (0.3, "restore", dict),
            (6, "look", dict),
        ]

    def _machines(self, host):
        name, size = host.name, self._sizes[host.name]
        writes = (
            {"short_watts": 200},
            {"enabled": 0},
            {"long_watts": 20, "short_watts": 20},
            {"long_watts": 150, "short_watts": 180},
        )
        return [
            (3, "wait", lambda: {"seconds": self._pick((1, 1, 2, 3)) * ROUND_SECONDS}),
            (6, "demand", lambda: {"watts": [self._pick((20, 60, 150, 150)) for _ in range(size)]}),
            (
                7,
                "start_job",
                lambda: {"name": self._pick(_JOBS[: self._pick((5, 6))]), "cpus": self._cpus(name)},
            ),
            (len(host.machine.jobs), "end_job", lambda: {"name": self._pick(sorted(host.machine.jobs))}),
            (3, "lock", lambda: {**self._package(name), "writes": self._pick(("refused", "dropped"))}),
            (1.5, "take_offline", lambda: self._package(name)),
            (1, "reload_driver", lambda: {"seconds": self._pick((0, 0.2, 3))}),
            (2, "other_writer", lambda: {**self._package(name), **self._pick(writes)}),
            (1, "reboot", lambda: {"firmware": self._firmware(name)}),
            (1, "fill_disk", dict),
        ]

    def _fleets(self, host):
        others = [name for name in self._sizes if name != host.name]
        return [
            (4, "reconfigure", lambda: self._terms() if self._chance(0.8) else {"rule": self._rule()}),
            (3, "cut_off", dict),
            (1.5, "slow_down", lambda: {"seconds": self._pick((0.1, 0.3, 0.7))}),
            (1.5, "freeze", dict),
            (1, "restart_etcd", lambda: {"seconds": self._pick((1, 6))}),
            (0.5, "wipe_etcd", lambda: {"before": self._pick(("nothing", "kill", "cut_off", "freeze"))}),
            (1, "retire", lambda: {"by": self._pick(others), "firmware": self._firmware(host.name)}),
        ]

    def _change(self, name):
        changes = [lambda: self._users(name)]
        if self._in_watts or not self._is_fleet:
            changes += 3 * [lambda: {"base_watts": self._pick(_BASES)}]
            changes += [lambda: {"boost_watts": self._pick(_BOOSTS)}]
        if not self._is_fleet:
            changes += [self._terms, self._terms, lambda: {"rule": self._rule()}]
        return self._pick(changes)() | (self._pick(changes)() if self._chance(0.2) else {})

    def _terms(self, least_watts=0):
        if not self._in_watts:
            return {"boosts": self._pick((0, 1, 1, 2))}
        shares = [watts for watts in _SHARES if watts >= least_watts]
        return {"budget_watts": self._pick(shares) * sum(self._sizes.values())}

    def _budget(self):
        return self._pick(_SHARES[:-1]) * sum(self._sizes.values())

    def _rule(self):
        return self._pick(("linear-greedy", "round-robin", "demand" if self._in_watts else "greedy"))

    def _users(self, name, plain=False):
        """Who uses the packages: named applications, found jobs, or each package by itself."""
        style = self._pick(("named", "named", "some", "jobs", "all") if self._in_watts else ("named", "some"))
        numbers = list(range(self._sizes[name]))
        groups = [[number] for number in numbers] if self._chance(0.7) else [numbers[:2], numbers[2:]]
        groups = [group for group in groups[: {"named": None, "some": 1}.get(style, 0)] if group]
        names = ["wide" if self._chance(0.2) else f"{name}0", *(f"{name}{n}" for n in numbers[1:])]
        return {
            "apps": [self._app(app, group, plain) for app, group in zip(names, groups, strict=False)],
            "finds_jobs": style in ("some", "jobs") or self._chance(0.5),
            "packages": "all" if style == "all" else None,
        }

    def _app(self, name, numbers, plain=False):
        app = {"name": name, "zones": [f"package-{number}" for number in numbers]}
        if self._in_watts and not plain and self._chance(0.3):
            app["min_watts"] = self._pick((70, 100, 125))
        return app

    def _firmware(self, name):
        return [(self._pick((120, 150, 165, 165)), self._chance(0.95)) for _ in range(self._sizes[name])]

    def _package(self, name):
        return {"package": self._random.randrange(self._sizes[name])}

    def _some_packages(self, name):
        return sorted({self._package(name)["package"] for _ in range(self._pick((1, 1, 2)))})

    def _cpus(self, name):
        cores = range(self._pick((1, CPUS_IN_A_PACKAGE, CPUS_IN_A_PACKAGE)))
        return [number * CPUS_IN_A_PACKAGE + core for number in self._some_packages(name) for core in cores]

    def _chance(self, probability):
        return self._random.random() < probability
