from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from boostd.choice import RULE_NAMES, has_shortcut, make_rule
from tests.support.choice import is_an_alternative_of_groups, one_round, random_groups, sparse_amounts

randoms = st.integers(0, 2**32).map(np.random.default_rng)

MAXIMISING = [name for name in RULE_NAMES if has_shortcut(name) and name != "round-robin"]


@given(randoms, st.booleans())
def test_the_alternatives_pass_no_limit_and_leave_no_step_that_fits(random, spanning):
    ladders = random_groups(random, most_groups=4, spanning=spanning)
    every = product(*(range(top, -1, -1) for top in ladders.tops))
    expected = [list(rungs) for rungs in every if is_an_alternative_of_groups(ladders, np.array(rungs))]
    assert ladders.alternatives().T.tolist() == expected
    values = ladders.constants.copy()
    for stake, (agent, group) in enumerate(zip(ladders.stakes.agents, ladders.stakes.groups, strict=True)):
        values[agent] += ladders.values[stake, expected[-1][group]]
    assert ladders.matrix()[:, -1] == pytest.approx(values)


@pytest.mark.parametrize("name", MAXIMISING)
@given(random=randoms)
@settings(max_examples=200)
def test_the_nested_knapsack_and_the_matrix_agree(name, random):
    ladders = random_groups(random)
    count = ladders.agent_count
    accrued = sparse_amounts(random, count, zeros=random.choice([0, 0.4, 1]))
    extra = {"weights": random.uniform(0.2, 5, count), "to_come": sparse_amounts(random, count, zeros=0.6)}
    this_round = one_round(ladders, accrued, **extra)
    shortcut = make_rule(name).choose(this_round)
    listed = make_rule(name).choose(one_round(ladders.matrix(), accrued, **extra))
    assert ladders.column_of(shortcut.rungs) is not None
    # Linear-greedy measures an agent at zero against its best rungs, which no one alternative need hold.
    lacks_a_best = (ladders.matrix().max(axis=1) < this_round.best_values - 1e-9)[accrued == 0].any()
    assume(not (name == "linear-greedy" and lacks_a_best))
    assert shortcut.values == pytest.approx(listed.values)


@pytest.mark.parametrize("name", RULE_NAMES)
@given(random=randoms)
@settings(max_examples=40)
def test_every_rule_gives_an_alternative_where_groups_span_limits_and_have_a_bonus(name, random):
    rule = make_rule(name)
    for _ in range(2):
        ladders = random_groups(random, spanning=True)
        ladders = replace(ladders, bonus=random.normal(0, 1, (len(ladders.tops), ladders.values.shape[1])))
        choice = rule.choose(one_round(ladders, sparse_amounts(random, ladders.agent_count)))
        assert is_an_alternative_of_groups(ladders, choice.rungs)
        assert choice.values == pytest.approx(ladders.matrix()[:, ladders.column_of(choice.rungs)])
