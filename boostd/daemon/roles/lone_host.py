"""A host that makes its own plan, under a budget of its own."""

import logging
import math
from collections.abc import Collection, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress

from boostd.allocation import Settings
from boostd.daemon.host.host import Host
from boostd.daemon.roles.budget_cut import BudgetCut
from boostd.daemon.state import saved
from boostd.daemon.state.store import NotStoredError, Store
from boostd.errors import BoostdError, Fault, InputError
from boostd.planning.budget import Budget
from boostd.planning.facts import Facts, HostWatts
from boostd.planning.plan import make_plan, shed
from boostd.planning.reports import HostReport
from boostd.planning.round_decider import RoundDecider
from boostd.planning.statuses import RoundRecord
from boostd.ticking import next_on_grid, utc_timestamp

log = logging.getLogger(__name__)


class LoneHost:
    fleet = None

    def __init__(self, host: Host, settings: Settings, store: Store) -> None:
        self.record: RoundRecord | None = None
        self._host = host
        self._packages = host.packages
        self._settings = settings
        self._store = store
        self._decider = RoundDecider(settings, utc_timestamp)
        self._cut = BudgetCut(store, host.clock)
        self._due_at = host.clock()
        self._plan_faults: Sequence[Fault] = ()
        with suppress(ValueError):
            host.start_below(float(store.get(saved.BASE) or math.inf))
        if data := store.get(saved.DECIDER):
            try:
                self._decider.load(data)
            except InputError as error:
                store.move_aside(error, keep=[saved.REGISTERED, saved.TALLIES, saved.BUDGET_CUT, saved.BASE])

    @property
    def budget(self) -> Budget:
        packages = len(self._packages.states())
        bases_watts = packages * self._packages.levels.base_watts
        return self._asked_for(packages).after_count(
            self._packages.total_watts, bases_watts, [self._host.name]
        )

    def set_budget(self, watts: float | None, seconds: float | None) -> Future[None]:
        self.budget.check_cut(watts)
        self._cut.set(watts, seconds)
        is_stored = self._store.put(self.state())
        self.make_room(())
        self._packages.wait_until_settled()
        budget = self.budget
        log.info("The budget is now %g W%s.", budget.target_watts, f", for {seconds:g} s" if seconds else "")
        if watts is not None and budget.blocked_by:
            raise BoostdError(
                f"the cut is made, but the caps are {self._packages.total_watts - watts:g} W over it, since "
                "a package cannot be lowered. See the faults in the status."
            )
        if not is_stored:
            raise NotStoredError(
                "the budget is in force, but the store cannot be written, so a restart would undo it. "
                "Free some space."
            )
        done: Future[None] = Future()
        done.set_result(None)
        return done

    def make_room(self, zones: Collection[str]) -> None:
        new = len({*zones} - self._packages.states().keys())
        target_watts = self._asked_for(len(self._packages.states()) + new).target_watts
        watts = target_watts - new * self._packages.levels.base_watts
        if self._packages.states() and not self._packages.within_budget(watts):
            self._host.grant(shed(self._host.report(), watts, self._settings.mode.step_watts), watts)
            self.record = self.record and self.record.as_applied(self._host.boosted, self._host.cap_watts)

    def configure(self, settings: Settings) -> None:
        self._decider.configure(settings)
        self._settings = settings
        self._due_at = min(self._due_at, self._host.clock() + settings.round_seconds)

    def due_at(self) -> float:
        return self._due_at

    def poll(self) -> float:
        return math.inf

    def play(self, report: HostReport) -> None:
        host, wanted_watts, target_watts = self._host, self._settings.base_watts, self.budget.target_watts
        hosts = {host.name: HostWatts.of(report, wanted_watts)}
        plan = make_plan(Facts([report], target_watts, hosts, host.profiles), self._decider)
        if plan.raised_bases:
            host.raise_base(target_watts)
        host.grant(plan.grants, target_watts)
        self.record, self._plan_faults = plan.record.as_applied(host.boosted, host.cap_watts), plan.faults
        self._due_at = next_on_grid(self._due_at, host.clock(), self._settings.round_seconds)

    def state(self) -> dict[str, bytes]:
        base = repr(self._packages.levels.base_watts).encode()
        return {saved.DECIDER: self._decider.save(), saved.BASE: base, **self._cut.state()}

    def faults(self) -> Iterator[Fault]:
        yield from self.budget.faults(self._packages.total_watts)
        yield from self._plan_faults

    def notice_viewer(self) -> None:
        pass

    def start(self) -> None:
        self._due_at = self._host.clock()

    def stop(self) -> None:
        pass

    def _asked_for(self, packages: int) -> Budget:
        return Budget.asked_for(self._settings.mode.budget_watts(packages), self._cut.current)
