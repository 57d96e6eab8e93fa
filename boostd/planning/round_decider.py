"""Decides a round: hosts' reports in, and out a record of the decision that explains it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from boostd.allocation.allocator import Allocator
from boostd.allocation.curves.tuning import TUNING, CurveTuning
from boostd.allocation.records import Decision, Settings
from boostd.errors import Fault
from boostd.planning.facts import Facts, Plan
from boostd.planning.rounds.app_status import app_statuses
from boostd.planning.rounds.grants import cut_minimums, grants
from boostd.planning.rounds.group_status import with_groups
from boostd.planning.rounds.merged_reports import MergedReports
from boostd.planning.rounds.observer import Observed, Observer
from boostd.planning.statuses import RoundRecord
from boostd.planning.trial.trial import GainTrial

# Saved state starts with this if it holds a trial. Without one, it starts with a length that is far smaller.
_TRIAL_MARK = b"boostd-trial"


class RoundDecider:
    def __init__(
        self, settings: Settings, timestamp: Callable[[], str] = str, tuning: CurveTuning = TUNING
    ) -> None:
        """`timestamp` gives each record its time, since nothing here reads a clock."""
        self._timestamp, self._tuning = timestamp, tuning
        self._allocator = Allocator(settings, tuning=tuning)
        self._observer = Observer()
        self._trial = _trial(settings, None)

    @property
    def round(self) -> int:
        return self._observer.round

    @property
    def settings(self) -> Settings:
        return self._allocator.settings

    def configure(self, settings: Settings) -> None:
        """Go by these settings from now on, with all that was learnt."""
        if settings != self.settings:
            saved, self._allocator = self.save(), Allocator(settings, tuning=self._tuning)
            self.load(saved)

    def decide(self, facts: Facts, spare_by_limit: Sequence[float]) -> Plan:
        """`spare_by_limit` is what may be handed out above the bases, under each limit of `facts.tree`."""
        allocator, observer, trial = self._allocator, self._observer, self._trial
        merged = MergedReports(facts, allocator.settings, observer)
        allocator.take_apps([joined.app for joined in merged.apps], merged.listed_devices)
        seen = observer.observe(merged, facts, spare_by_limit)
        decision = trial.step(allocator, seen.observation) if trial else allocator.step(seen.observation)
        faults = cut_minimums(merged, decision)
        if cause := allocator.rule_misfit:
            faults.insert(
                0, Fault("rule", "allocation.rule", f'{cause} Until then, "{Settings.rule}" decides.')
            )
        return Plan(grants(merged, decision), faults, decision, lambda: self._record(merged, seen, decision))

    def save(self) -> bytes:
        trial = _TRIAL_MARK + _with_length(self._trial.save()) if self._trial else b""
        return b"".join([trial, _with_length(self._observer.save()), self._allocator.save()])

    def load(self, data: bytes) -> None:
        saved_trial = None
        if data.startswith(_TRIAL_MARK):
            saved_trial, data = _first_and_rest(data.removeprefix(_TRIAL_MARK))
        totals, data = _first_and_rest(data)
        observer, trial = Observer(totals), _trial(self._allocator.settings, saved_trial)
        self._allocator.load(data)
        self._observer, self._trial = observer, trial

    def _record(self, merged: MergedReports, seen: Observed, decision: Decision) -> RoundRecord:
        settings, even_watts = self._allocator.settings, decision.even_watts
        apps = app_statuses(merged, settings, seen, decision, self._trial)
        total_weight = sum(app.weight for app in apps) or 1
        all_accrued = all(app.accrued > 0 for app in apps)
        record = RoundRecord(
            round=self.round,
            time=self._timestamp(),
            rule=Settings.rule if self._allocator.rule_misfit else settings.rule,
            boosts=settings.mode.boosts(seen.observation.spare_watts or 0),
            boosted=tuple(app.name for app in apps if app.boosted),
            welfare=math.exp(sum(a.weight * math.log(a.realised_speedup or 1) for a in apps) / total_weight),
            welfare_known=any(app.known for app in apps),
            log_nsw=sum(app.weight * math.log(app.accrued) for app in apps) if all_accrued else None,
            apps=apps,
            step_watts=settings.step_watts if settings.mode.has_ladders else None,
            steps=decision.steps,
            even_watts=float(np.median(even_watts)) if even_watts is not None and len(even_watts) else None,
            trial=self._trial.status(apps) if self._trial else None,
        )
        return with_groups(record, merged, decision)


def _trial(settings: Settings, saved: bytes | None) -> GainTrial | None:
    return GainTrial(settings, saved) if settings.trial_share else None


def _with_length(part: bytes) -> bytes:
    return len(part).to_bytes(4) + part


def _first_and_rest(data: bytes) -> tuple[bytes, bytes]:
    end = 4 + int.from_bytes(data[:4])
    return data[4:end], data[end:]
