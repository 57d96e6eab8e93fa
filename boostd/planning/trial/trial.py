"""One trial, round by round: which policy decides, what the status says, and what is saved."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from boostd.allocation.allocator import Allocator
from boostd.allocation.records import Decision, Observation, Settings
from boostd.allocation.state.stored import Stored, decode, encode
from boostd.errors import InputError
from boostd.planning.statuses import AppStatus, MeasuredGain, TrialStatus
from boostd.planning.trial.blocks import block_rounds, is_baseline
from boostd.planning.trial.comparison import BlockComparison
from boostd.planning.trial.measurement import BlockMeasurement

# A change in any of these settings starts the trial afresh. A cut of the budget for a time is not one.
_CONDITIONS = (
    *("rule", "utility", "half_life_seconds", "round_seconds", "trial_share", "seed"),
    *("budget_watts", "boosts", "base_watts", "boost_watts", "step_watts"),
)


class GainTrial:
    def __init__(self, settings: Settings, saved: bytes | None = None) -> None:
        """Carries on from `saved` if that compared the same things. Damaged data raises InputError."""
        self._settings = settings
        self._conditions = {name: getattr(settings, name) for name in _CONDITIONS}
        self._measurement = BlockMeasurement(settings.round_seconds)
        self._rounds_done = 0
        self.baseline = settings.mode.baseline
        self.app_gains: Mapping[str, MeasuredGain | None] = {}
        if saved is not None:
            self._load(saved)
        self._publish()

    @property
    def on_baseline(self) -> bool:
        return is_baseline(self._settings.seed, self._measurement.block, self._settings.trial_share)

    def step(self, allocator: Allocator, observation: Observation) -> Decision:
        """Count the round that has ended, and have the allocator decide the next by the block's policy."""
        measurement = self._measurement
        measurement.set_apps(allocator.apps)
        measurement.read(observation, self._rounds_done)
        if self._rounds_done >= block_rounds(self._settings.seed, measurement.block):
            measurement.end_block(np.array([self.on_baseline]))
            self._rounds_done = 0
            self._publish()
        decision = allocator.step(observation, baseline=self.on_baseline)
        if self._rounds_done == 0:
            measurement.begin_block(np.array([self.on_baseline]), decision)
        measurement.follow(decision)
        self._rounds_done += 1
        return decision

    def status(self, apps: Sequence[AppStatus]) -> TrialStatus:
        rule_blocks, baseline_blocks = self._measurement.overall.blocks[:, 0]
        return TrialStatus(
            share=self._settings.trial_share,
            baseline=self.baseline,
            on_baseline=self.on_baseline,
            gain=self._gain,
            rule_blocks=int(rule_blocks),
            baseline_blocks=int(baseline_blocks),
            apps_without_counter=sum(not app.has_counter for app in apps),
        )

    def save(self) -> bytes:
        groups = {label: app_state.save() for label, app_state in self._measurement.app_states.items()}
        place = {
            "conditions": self._conditions,
            "block": self._measurement.block,
            "rounds_done": self._rounds_done,
        }
        return encode(Stored(groups, 0, "trial", place))

    def _load(self, saved: bytes) -> None:
        stored = decode(saved, self._measurement.app_states)
        try:
            place = stored.rule_state
            block, rounds_done, conditions = (
                int(place["block"]),
                int(place["rounds_done"]),
                place["conditions"],
            )
        except (KeyError, TypeError, ValueError) as error:
            raise InputError("the trial's saved state is damaged. Move it aside to start afresh.") from error
        if conditions == self._conditions:
            self._measurement.load(stored.groups, block)
            self._rounds_done = rounds_done

    def _publish(self) -> None:
        """Gains change only as blocks end, so they are not worked out every round."""
        measurement = self._measurement
        [self._gain] = _measured_gains(measurement.overall)
        self.app_gains = dict(zip(measurement.names, _measured_gains(measurement.by_app), strict=True))


def _measured_gains(comparison: BlockComparison) -> list[MeasuredGain | None]:
    gains = comparison.gains()
    rows = np.array([gains.ratio, gains.low, gains.high]).round(4).T.tolist()
    return [
        None if math.isnan(ratio) else MeasuredGain(ratio=ratio, low=low, high=high)
        for ratio, low, high in rows
    ]
