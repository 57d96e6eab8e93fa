"""A profile as the paper's trace: tasks in each round, with the shorter run stretched."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boostd.errors import InputError
from boostd.formats import Profile, profiles_to_trace


def profile(*stretches):
    return Profile("app", *np.array(stretches, dtype=float).T)


def test_an_even_pace_keeps_its_speed_up():
    trace = profiles_to_trace([profile((600, 60, 21))])
    assert trace.base.shape == (120, 1)
    assert trace.base == pytest.approx(5)
    assert trace.boost == pytest.approx(5 * 60 / 21)


def test_the_shorter_run_is_stretched_by_linear_interpolation():
    trace = profiles_to_trace([profile((10, 2, 1), (40, 2, 1))], rounds=4)
    assert trace.base[:, 0] == pytest.approx([5, 5, 20, 20])
    assert trace.boost[:, 0] == pytest.approx([10, 20, 30, 40])


def test_the_base_run_is_stretched_when_it_is_the_shorter():
    trace = profiles_to_trace([profile((10, 1, 2), (40, 1, 2))], rounds=4)
    assert trace.base[:, 0] == pytest.approx([10, 20, 30, 40])


def test_a_wait_gives_rounds_of_no_tasks():
    trace = profiles_to_trace([profile((4, 1, 1), (0, 2, 2), (6, 1, 1))], rounds=4)
    assert trace.base[:, 0] == pytest.approx([4, 0, 0, 6])


SECONDS = st.floats(1e-3, 1e6)


@given(
    st.lists(st.tuples(st.integers(1, 10**6), SECONDS, SECONDS), min_size=1, max_size=6), st.integers(1, 200)
)
def test_the_longer_run_keeps_every_task(stretches, rounds):
    run = profile(*stretches)
    trace = profiles_to_trace([run], rounds)
    longer = trace.base if run.base_seconds.sum() >= run.boost_seconds.sum() else trace.boost
    assert longer.sum() == pytest.approx(run.tasks.sum())
    assert min(trace.base.min(), trace.boost.min()) >= 0


@pytest.mark.parametrize("rounds", [0, 10**9])
def test_a_trace_past_the_limit_is_refused(rounds):
    with pytest.raises(InputError, match="cannot make a trace"):
        profiles_to_trace([profile((1, 1, 1))], rounds)
