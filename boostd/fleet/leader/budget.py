"""The fleet's budget in one round: its target, what is in force, and what stands between the two."""

import shlex
from collections.abc import Callable, Iterator

from boostd.errors import Fault
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.count import Count
from boostd.fleet.leader.fence import Fence
from boostd.fleet.leader.handover import Holdings
from boostd.fleet.leader.reports import HostReports
from boostd.fleet.records import Cut, FleetBudget, Origin
from boostd.fleet.terms import Terms
from boostd.words import counted


class BudgetKeeper:
    def __init__(
        self, etcd: Etcd, keys: Keys, fence: Fence, reports: HostReports, clock: Callable[[], float]
    ) -> None:
        self._keys = keys
        self._fence = fence
        self._reports = reports
        self._clock = clock
        self._stored = wire.parsed(FleetBudget, etcd.read(wire.get(keys.budget)).item(0))
        self._budget = FleetBudget(in_force_watts=0, target_watts=0, configured_watts=0)
        self._cut_seen = (0, 0.0)
        self._doubts: list[Fault] = []

    def begin_round(self, terms: Terms, holdings: Holdings) -> float:
        """Returns the watts to grant within. A higher budget is stored before it is spent."""
        packages, cut, stored = (
            holdings.floors.keys() | holdings.tokens.keys(),
            self._reports.cut,
            self._stored,
        )
        budget = FleetBudget.asked_for(terms.settings.mode.budget_watts(len(packages)), self._cut(), stored)
        self._budget = budget.model_copy(update={"cut_revision": cut.modified if cut else 0})
        if stored is None or budget.target_watts > stored.in_force_watts:
            least_watts = stored.least_watts if stored else sum(holdings.floors.values())
            self._fence.write(self._storing(self._budget.model_copy(update={"least_watts": least_watts})))
        self._doubts = list(self._find_doubts())
        return 0 if self._doubts else budget.target_watts

    def end_round(self, holdings: Holdings, count: Count) -> tuple[list[wire.Json], list[Fault]]:
        """`holdings` were read after the round's last grant."""
        counted_watts, slow_hosts = holdings.counted_watts, _holding_up(holdings, count)
        if self._doubts:
            counted_watts, slow_hosts = self._budget.in_force_watts, self._reports.uncounted
        budget = self._budget.after_count(counted_watts, sum(count.bases.values()), slow_hosts)
        return self._storing(budget), self._doubts or list(budget.faults(counted_watts))

    def _storing(self, budget: FleetBudget) -> list[wire.Json]:
        is_new, self._stored = budget != self._stored, budget
        return [wire.put(self._keys.budget, budget)] if is_new else []

    def _cut(self) -> Cut | None:
        """A cut for a time ends with its lease, or here, since an election in etcd restarts leases."""
        item = self._reports.cut
        if item is None or (cut := wire.parsed(Cut, item)) is None:
            return None
        if self._cut_seen[0] != item.modified:
            self._cut_seen = (item.modified, self._clock())
        if cut.seconds and self._clock() >= self._cut_seen[1] + cut.seconds:
            self._fence.write([wire.nested([wire.unchanged(item.key, item)], [wire.delete(item.key)])])
        return cut

    def _find_doubts(self) -> Iterator[Fault]:
        """Reasons why the budget, or what is drawn from it, is not known."""
        reports, until = self._reports, "Until then, every package stays at base."
        for name in reports.uncounted:
            forget = f"`boostd fleet forget {shlex.quote(name.partition('/')[0])}`"
            message = (
                f"its records in etcd cannot be read. Restart it; or, once it is off, run {forget}. {until}"
            )
            yield Fault("budget", f"host {name}", message)
        if reports.cut and not wire.parsed(Cut, reports.cut):
            yield Fault(
                "budget", "the cut", f"it cannot be read. Make it again with `boostd budget`. {until}"
            )
        if not wire.parsed(Terms, reports.terms):
            yield Fault(
                "budget", "the terms", f"they cannot be read. Run `boostd fleet reconfigure`. {until}"
            )
        if (origin := wire.parsed(Origin, reports.origin)) and origin.hosts_expected:
            missing = origin.hosts_expected - sum(
                one.rejoined for one in reports.reservations.values.values()
            )
            if missing > 0:
                message = (
                    f"etcd lost the fleet's keys, and the caps of {counted(missing, 'host')} not seen since "
                    "may be raised. Start them; or, once they are off, run `boostd fleet forget --missing`. "
                    f"{until}"
                )
                yield Fault("budget", "missing hosts", message)
            else:
                whole = wire.put(self._keys.origin, Origin(id=origin.id))
                self._fence.write([wire.nested([wire.unchanged(self._keys.origin, reports.origin)], [whole])])


def _holding_up(holdings: Holdings, count: Count) -> list[str]:
    """The hosts with a package that is stuck, or that has not confirmed a cut."""
    late = (p for p, token in holdings.tokens.items() if token.recalled or token.cut_to_watts is not None)
    stuck = (package for package, watts in holdings.floors.items() if watts > count.bases[package])
    return sorted({name.partition("/")[0] for name, _ in (*late, *stuck)})
