"""Draws budgets, the limits under them, windows and cuts, all near enough to the bases to matter."""

from tests.whole.knowledge import BUDGET
from tests.whole.limits import window
from tests.whole.virtual_time import scheduler

CUT_NAMES = ("unnamed", "ups")
_SHARES = (25, 35, 50, 50, 70, 70, 100, 100, 130)
"""Watts for each device."""


class MixOfLimits:
    def __init__(self, random, sizes, in_watts):
        self._random, self._pick, self._sizes, self._in_watts = random, random.choice, sizes, in_watts
        self._is_nested = in_watts and random.random() < (0.7 if len(sizes) > 1 else 0.3)

    def first_terms(self):
        """They leave room for higher bases than the first, and for cuts."""
        return {**self._budget(_SHARES[4:]), **self._limits(_SHARES[4:]), "schedule": [], "watch_only": False}

    def change(self, config):
        changes = [self._budget]
        if self._in_watts:
            changes += [self._budget, lambda: self._schedule(config)]
        if self._is_nested:
            changes += 3 * [self._limits]
        return self._pick(changes)()

    def lower(self, config):
        """A limit of this config, and watts that are no more than it has."""
        budget = {"name": BUDGET, "watts": config.get("budget_watts", float("inf"))}
        table = self._pick([budget, budget, *config["limits"]])
        return {"watts": min(table["watts"], self._watts(table, _SHARES[:-1])), "limit": table["name"]}

    def cut(self, config):
        cut = {
            **self.lower(config),
            "seconds": self._pick((None, None, 3, 20)),
            "name": self._pick(CUT_NAMES),
        }
        if self._random.random() < 0.2:
            cut["watts"] = self._pick(("min", "60%" if self._in_watts else "min"))
        return cut

    def _budget(self, shares=_SHARES):
        return (
            {"budget_watts": self._watts({}, shares)}
            if self._in_watts
            else {"boosts": self._pick((0, 1, 1, 2))}
        )

    def _limits(self, shares=_SHARES):
        """Two racks in a row, between which a fleet's hosts move, and each host's supply."""
        tables = [{"name": "rack1"}, {"name": "rack2"}]
        if len(self._sizes) > 1:
            places = {host: self._pick(("rack1", "rack1", "rack2", "rack2", None)) for host in self._sizes}
            for table in tables:
                table["hosts"] = [
                    f"{table['name']}-*",
                    *(host for host in places if places[host] == table["name"]),
                ]
            if self._random.random() < 0.3:
                tables.append({"name": "row", "hosts": [*tables[0]["hosts"], *tables[1]["hosts"]]})
        if self._random.random() < 0.4:
            tables.append({"name": "supply", "each": True})
        for table in tables:
            table["other_watts"] = self._pick((0, 40))
            table["watts"] = self._watts(table, shares)
        return {"limits": tables if self._is_nested else []}

    def _schedule(self, config):
        opens_at = scheduler.now + self._pick((-2, 3, 8))
        return {
            "schedule": [
                window(**self.lower(config), opens_at=opens_at, closes_at=opens_at + self._pick((6, 20)))
            ]
        }

    def _watts(self, table, shares):
        sizes = [self._sizes.get(host, 0) for host in table.get("hosts", self._sizes)]
        devices = max(sizes) if table.get("each") else max(1, sum(sizes))
        return table.get("other_watts", 0) + self._pick(shares) * devices
