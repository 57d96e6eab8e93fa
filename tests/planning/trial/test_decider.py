"""The trial as a host or a fleet's leader runs it: through the round decider and its saved state."""

from dataclasses import replace

import numpy as np
import pytest

from boostd.allocation import Settings
from boostd.errors import InputError
from boostd.planning.reports import AppReport, HostReport
from boostd.planning.round_decider import RoundDecider
from tests.support.plans import decide

WATTS = Settings(budget_watts=240, trial_share=0.5)
TWO_RUNGS = Settings(boosts=1, trial_share=0.5)


def play(settings, rounds, new_leader_every=0):
    """Only "hungry" gains from power. Each application has a host of its own."""
    decider, records = RoundDecider(settings), []
    tasks, caps, joules, drawn_joules, boosted_seconds = np.zeros((5, 3))
    for number in range(rounds):
        if new_leader_every and number % new_leader_every == 0:
            saved, decider = decider.save(), RoundDecider(settings)
            decider.load(saved)
        reports = []
        for at, name in enumerate(["hungry", "content", "uncounted"]):
            report = AppReport(
                name=name,
                zones=("package-0",),
                tasks=tasks[at],
                has_counter=name != "uncounted",
                cap_watts=caps[at] or None,
                cap_joules=joules[at],
                drawn_joules=drawn_joules[at],
                boosted_seconds=boosted_seconds[at],
            )
            reports.append(
                HostReport(host=name, session="", clock_seconds=5 * number, apps=[report], zones=())
            )
        records.append(decide(decider, reports))
        caps = np.array([app.chosen_watts for app in records[-1].apps])
        tasks, joules = tasks + np.array([10 * caps[0], 1000, 0]), joules + 5 * caps
        drawn_joules = drawn_joules + 5 * np.minimum(caps, [np.inf, 30, 30])
        boosted_seconds = boosted_seconds + 5 * (caps > 30)
    return decider, records


@pytest.fixture(scope="module")
def in_watts():
    return play(WATTS, 500, new_leader_every=97)


def check_against_the_caps(records):
    caps = np.array([record.apps[0].chosen_watts for record in records])
    on_baseline = np.array([record.trial.on_baseline for record in records])
    true = caps[~on_baseline].mean() / caps[on_baseline].mean()
    trial, (hungry, content, uncounted) = records[-1].trial, (app.measured_gain for app in records[-1].apps)
    assert 1 < hungry.low < true < hungry.high and content.low <= 1 <= content.high and uncounted is None
    assert 1 < trial.gain.low < true**0.5 < trial.gain.high and trial.apps_without_counter == 1


def test_in_watts_the_gain_over_the_even_split_is_measured_across_changes_of_leader(in_watts):
    _, records = in_watts
    check_against_the_caps(records)
    seen = {(app.chosen_watts, app.reason) for one in records if one.trial.on_baseline for app in one.apps}
    assert seen == {(80, "the even split, for the trial")}


def test_with_two_rungs_the_gain_over_taking_turns_is_measured():
    _, records = play(TWO_RUNGS, 500)
    check_against_the_caps(records)
    turns = [record.boosted for record in records if record.trial.on_baseline]
    assert turns.count(("hungry",)) == pytest.approx(len(turns) / 2, abs=3)


def test_a_change_of_leader_changes_nothing_in_the_trial():
    def saved_trial(decider):
        saved = decider.save().removeprefix(b"boostd-trial")
        return saved[: 4 + int.from_bytes(saved[:4])]

    (steady, _), (changing, _) = (play(replace(TWO_RUNGS, boosts=0), 60, every) for every in (0, 7))
    assert saved_trial(steady) == saved_trial(changing) != saved_trial(RoundDecider(TWO_RUNGS))


@pytest.mark.parametrize(
    "change",
    [{}, {"rule": "demand"}, {"budget_watts": 250}, {"base_watts": 40}, {"trial_share": 0.2}],
    ids=str,
)
def test_it_starts_afresh_only_when_what_is_compared_changes(in_watts, change):
    saved, settings = in_watts[0].save(), replace(WATTS, **change)
    restarted, reloaded = RoundDecider(settings), RoundDecider(WATTS)
    restarted.load(saved)
    reloaded.load(saved)
    reloaded.configure(settings)
    for decider in restarted, reloaded:
        assert decide(decider, []).trial.gain == (None if change else in_watts[1][-1].trial.gain)


def test_a_trial_can_be_turned_off_and_on_and_leaves_no_trace_in_the_state(in_watts):
    without, again = RoundDecider(replace(WATTS, trial_share=0)), RoundDecider(WATTS)
    without.load(in_watts[0].save())
    assert b"boostd-trial" not in without.save()
    again.load(without.save())
    assert decide(without, []).trial is None
    assert again.round == 500 and decide(again, []).trial.rule_blocks == 0


@pytest.mark.parametrize("at", [0, 13, 40, 3000])
def test_damaged_state_is_refused_and_changes_nothing(in_watts, at):
    damaged, decider = bytearray(in_watts[0].save()), RoundDecider(WATTS)
    damaged[at] ^= 0xFF
    with pytest.raises(InputError, match="damaged"):
        decider.load(bytes(damaged))
    assert decider.round == 0 and decide(decider, []).trial.rule_blocks == 0
