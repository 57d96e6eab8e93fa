"""From each round's counts to the gain of each application, and of all together."""

from collections.abc import Mapping, Sequence

import numpy as np

from boostd.allocation.records import App, Decision, Observation
from boostd.allocation.state.app_state import AppState, KnownApps
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats
from boostd.planning.trial.blocks import usual_rounds
from boostd.planning.trial.comparison import BlockComparison, BlockTotals
from boostd.planning.trial.paces import Paces
from boostd.planning.trial.unevenness import Unevenness

_DEPARTED_KEPT = 256


class _Standing(PerApp):
    """As at the last decision."""

    weight: Floats = column(1.0)
    per_size: Floats = column(1.0)
    """What its size makes of that weight."""
    idle: Bools = column(dtype=np.bool_)
    on_baseline: Bools = column(dtype=np.bool_)


class BlockMeasurement:
    def __init__(self, round_seconds: float, trials: int = 1) -> None:
        """A simulation can run many `trials` side by side, each on an equal run of the applications."""
        self._round_seconds, self._trials = round_seconds, trials
        self._paces, self._unevenness, self._standing = Paces(), Unevenness(), _Standing()
        self._totals = BlockTotals()
        self.block = 0
        """The number of the one under way."""
        self.by_app, self.overall = BlockComparison(), BlockComparison()
        parts = {"paces": self._paces, "unevenness": self._unevenness, "standing": self._standing}
        self.app_states = {
            "all": AppState({**parts, "comparison": self.by_app}, _DEPARTED_KEPT),
            "overall": AppState({"totals": self._totals, "comparison": self.overall}, 0),
        }
        self.app_states["overall"].set_apps(tuple(map(str, range(trials))))

    @property
    def names(self) -> tuple[str, ...]:
        return self.app_states["all"].names

    def set_apps(self, apps: Sequence[App]) -> None:
        """Those that leave stay in the overall sums, so short jobs count and take no memory."""
        names = tuple(app.key for app in apps)
        if names != self.names:
            staying = set(names)
            self._collect(np.array([name not in staying for name in self.names], dtype=np.bool_))
            self.app_states["all"].set_apps(names)
        self._standing.weight = np.array([app.weight for app in apps], dtype=np.float64)

    def read(self, observation: Observation, rounds_done: int) -> None:
        """Enter the round that has ended, which makes `rounds_done` in this block."""
        counts = np.where(observation.eligible, observation.tasks, np.nan)
        self._paces.read(counts, observation.seconds, rounds_done, self._standing.idle)

    def end_block(self, on_baseline: Bools) -> None:
        self._collect(np.ones(len(self.names), dtype=np.bool_))
        self.overall.add(self._totals, on_baseline)
        vars(self._totals).update(BlockTotals.fresh(self._trials))
        self.block += 1

    def begin_block(self, on_baseline: Bools, decision: Decision) -> None:
        """Whoever is at work now is measured to the block's end: falling idle may be the policy's doing."""
        self._standing.on_baseline = on_baseline.repeat(len(self.names) // self._trials)
        self._paces.begin_block(
            decision.eligible & ~decision.idle, usual_rounds(self.block), self._round_seconds
        )

    def follow(self, decision: Decision) -> None:
        self._standing.idle = decision.idle
        if decision.weights is not None:
            self._standing.per_size = decision.weights / self._standing.weight
        self._unevenness.add_round(decision)

    def load(self, groups: Mapping[str, KnownApps], block: int) -> None:
        self.block = block
        for label, app_state in self.app_states.items():
            app_state.load(groups[label])
            app_state.set_apps(groups[label].present.names)
            app_state.settle()

    def _collect(self, ending: Bools) -> None:
        rounds, on_baseline = usual_rounds(self.block), self._standing.on_baseline
        paces, own = self._paces.end_block(ending, rounds * self._round_seconds), BlockTotals()
        own.weight = rounds * paces.measured.astype(np.float64)
        own.surprise, own.response = rounds * paces.surprise, rounds * paces.response
        own.unevenness = rounds * self._unevenness.end_block(ending, paces.measured, on_baseline)
        self.by_app.add(own, on_baseline)
        for name, values in own.arrays().items():
            totals = (
                (self._standing.weight * self._standing.per_size * values)
                .reshape(self._trials, -1)
                .sum(axis=1)
            )
            setattr(self._totals, name, getattr(self._totals, name) + totals)
