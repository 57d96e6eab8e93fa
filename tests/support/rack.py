"""A package on the FUSE model for each of a scenario's applications, and an audit of what was written."""

import math
import time
from contextlib import contextmanager

from tests.support import kernel
from tests.support.daemon import BEARER, app, write_config
from tests.support.powercap import LONG, SHORT, XEON, add_packages


class Rack:
    def __init__(self, folder, scenario):
        self.plain = folder / "plain"
        self.zones = add_packages(self.plain, len(scenario.names))
        self._folder, self._scenario = folder, scenario
        self._budgets = []
        """From when each is promised, and its watts."""

    @contextmanager
    def mounted(self, sources):
        """Yields the path of the daemon's config."""
        settings = self._scenario.settings()
        keys = ("budget_watts", "base_watts", "boost_watts", "step_watts")
        power = {key: getattr(settings, key) for key in keys}
        power["settle_seconds"] = self._scenario.wait_seconds or 0.001
        allocation = {"round_seconds": settings.round_seconds, "read_deadline_seconds": 10}
        apps = [app(name, index, progress=source) for index, (name, source) in enumerate(sources.items())]
        with kernel.mounted(self.plain, self._folder / "sys"):
            yield write_config(self._folder, apps, power=power, allocation=allocation)

    def set_budget(self, daemon, watts):
        """A raise may be used from the request on, and a cut holds from the answer on."""
        asked_at = time.monotonic()
        daemon.request("PUT", "/v1/budget", json={"watts": watts}, headers=BEARER).raise_for_status()
        is_raise = self._budgets and watts > self._budgets[-1][1]
        self._budgets.append((asked_at if is_raise else time.monotonic(), watts))

    def writes(self):
        """Those since the first `set_budget`: when, the file, and the microwatts before and after."""
        held, found = {}, []
        for at, path, value in kernel.writes(self.plain):
            if at >= self._budgets[0][0]:
                found.append((at, path, held.get(path), value))
            held[path] = value
        return found

    def most_watts_over_budget(self):
        """After any write, or any change of the budget, since the first `set_budget`."""
        limits = {zone / name: XEON[name] for zone in self.zones for name in (LONG, SHORT)}
        changes = [(at, None, watts) for at, watts in self._budgets]
        budget_watts, most_watts = math.inf, -math.inf
        for _, path, value in sorted([*kernel.writes(self.plain), *changes], key=lambda event: event[0]):
            if path is None:
                budget_watts = value
            else:
                limits[path] = value
            total_watts = sum(max(limits[zone / LONG], limits[zone / SHORT]) for zone in self.zones) / 1e6
            most_watts = max(most_watts, total_watts - budget_watts)
        return most_watts
