import json
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from boostd.choice import (
    RULE_NAMES,
    GroupLadders,
    Ladders,
    Limits,
    Stakes,
    has_shortcut,
    make_rule,
    optimum,
    play,
)
from boostd.choice.knapsack import multiple_choice
from boostd.errors import InputError
from tests.support.choice import (
    generated_groups,
    is_an_alternative_of_groups,
    one_round,
    random_groups,
    sparse_amounts,
)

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
def test_every_rule_gives_an_alternative_where_groups_span_limits(name, random):
    rule = make_rule(name)
    for _ in range(2):
        ladders = random_groups(random, spanning=True)
        choice = rule.choose(one_round(ladders, sparse_amounts(random, ladders.agent_count)))
        assert is_an_alternative_of_groups(ladders, choice.rungs)
        assert choice.values == pytest.approx(ladders.matrix()[:, ladders.column_of(choice.rungs)])


@given(randoms)
@settings(max_examples=100)
def test_greedy_needs_no_matrix_where_each_agent_has_one_stake_however_many_share_it(random):
    ladders = random_groups(random, one_stake_each=True)
    accrued = sparse_amounts(random, ladders.agent_count, zeros=0.5)
    shortcut = make_rule("greedy").choose(one_round(ladders, accrued))
    assert "_listed" not in vars(ladders)
    assert shortcut.values == pytest.approx(
        make_rule("greedy").choose(one_round(ladders.matrix(), accrued)).values
    )


@given(randoms, st.booleans())
@settings(max_examples=150)
def test_the_method_for_large_knapsacks_gives_an_alternative_too(random, spanning):
    ladders = random_groups(random, most_groups=9, most_rungs=6, spanning=spanning)
    this_round = one_round(ladders, sparse_amounts(random, ladders.agent_count))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(multiple_choice, "EXACT_CELLS", -1)
        assert is_an_alternative_of_groups(ladders, make_rule("linear-greedy").choose(this_round).rungs)


def total(ladders, weights):
    return weights @ make_rule("utilitarian").choose(one_round(ladders, weights=weights)).values


@pytest.mark.parametrize("seed", range(4))
def test_past_the_exact_size_racks_lose_little(seed, monkeypatch):
    ladders, weights = generated_groups(60, racks=3, seed=seed, largest=32)
    least = weights @ ladders.values_at(np.zeros(60, dtype=int))
    monkeypatch.setattr(multiple_choice, "EXACT_CELLS", -1)
    found = total(ladders, weights)
    monkeypatch.setattr(multiple_choice, "EXACT_CELLS", np.inf)
    assert 0.995 < (found - least) / (total(ladders, weights) - least) < 1 + 1e-9


@pytest.mark.parametrize("seed", range(8))
def test_groups_that_span_racks_lose_little(seed):
    ladders, weights = generated_groups(7, racks=3, spanning=1, seed=seed, rungs=5, large_share=0.6)
    totals = weights @ ladders.matrix() - weights @ ladders.values_at(np.zeros(7, dtype=int))
    chosen = make_rule("utilitarian").choose(one_round(ladders, weights=weights))
    assert totals[ladders.column_of(chosen.rungs)] > 0.98 * totals.max()


@pytest.mark.parametrize("name", [*MAXIMISING, "round-robin"])
def test_many_groups_in_many_racks_get_an_alternative(name):
    ladders, weights = generated_groups(600, racks=12, spanning=0.5)
    accrued = sparse_amounts(np.random.default_rng(0), len(weights), zeros=0.02)
    assert is_an_alternative_of_groups(
        ladders, make_rule(name).choose(one_round(ladders, accrued, weights=weights)).rungs
    )


def test_with_very_many_stakes_linear_greedy_still_weighs_each_by_its_agent_s_account():
    ladders, weights = generated_groups(2000, rungs=4)
    accrued = np.random.default_rng(0).uniform(1, 9, len(weights))
    choice = make_rule("linear-greedy").choose(one_round(ladders, accrued, weights=weights))
    assert weights / accrued @ choice.values == pytest.approx(total(ladders, weights / accrued), rel=1e-9)


@pytest.mark.parametrize("name", MAXIMISING)
@given(random=randoms)
@settings(max_examples=20)
def test_ladders_are_the_case_of_one_stake_each_and_even_steps(name, random):
    values, sizes = random.integers(0, 4, (6, 5)), random.integers(1, 4, 6)
    units, accrued = random.integers(0, 4 * sizes.sum()), random.integers(0, 3, 6)
    both = Ladders(values, units, sizes), GroupLadders(values, np.outer(sizes, range(5)), units)
    own, of_groups = (make_rule(name).choose(one_round(each, accrued)) for each in both)
    assert own.rungs.tolist() == of_groups.rungs.tolist()


@pytest.mark.parametrize("name", RULE_NAMES)
def test_units_that_a_rack_cannot_use_go_to_another_and_each_group_knows_its_limit(name):
    limits = Limits([7, 2, 9], [-1, 0, 0])
    ladders = GroupLadders(
        [[1, 5, 9, 13, 17]] + [[1, 2, 3, 4, 5]] * 2,
        [range(5)] * 3,
        limits,
        tops=[4, 4, 1],
        cost_limits=[1, 2, 2],
    )
    rungs = make_rule(name).choose(one_round(ladders, np.ones(3))).rungs
    assert (rungs.tolist(), ladders.spent(rungs).tolist()) == ([2, 4, 1], [7, 2, 5])
    assert ladders.binding_limits(rungs).tolist() == [1, -1, -1]
    assert replace(ladders, limits=Limits([6, 2, 9], [-1, 0, 0])).binding_limits([2, 3, 1]).tolist() == [
        1,
        0,
        -1,
    ]


@pytest.mark.parametrize("name", ["linear-greedy", "greedy"])
def test_a_shared_rung_goes_to_the_many_unless_one_has_nothing(name):
    ladders = GroupLadders([[1, 2]] * 3 + [[0, 2]], [[0, 1]] * 2, 1, Stakes(range(4), [0, 0, 0, 1], 4, 2))
    assert make_rule(name).choose(one_round(ladders, [9, 9, 9, 9])).rungs.tolist() == [1, 0]
    assert make_rule(name).choose(one_round(ladders, [1e-3] * 3 + [0])).rungs.tolist() == [0, 1]


def test_round_robin_keeps_rungs_level_where_weights_follow_size():
    sizes, stakes = np.array([16, 1, 1]), Stakes(range(4), [0, 1, 2, 2], 4, 3)
    ladders = GroupLadders(np.ones((4, 9)), np.outer(sizes, range(9)), 18 * 3 + 1, stakes)
    rounds = play(make_rule("round-robin"), [ladders] * 6, weights=[16, 1, 0.75, 0.25])
    assert sum(choice.rungs for choice in rounds).tolist() == [18, 21, 21]


@given(randoms)
@settings(max_examples=10)
def test_update_and_the_optimum_work_through_the_matrix(random):
    rounds = [random_groups(random, most_groups=4, spanning=True)] * 3
    rule, copy = make_rule("update"), make_rule("update")
    list(play(rule, rounds))
    copy.load(json.loads(json.dumps(rule.save())))
    assert copy.save() == rule.save()
    assert optimum(rounds).log_nsw == pytest.approx(
        optimum([each.matrix() for each in rounds]).log_nsw, abs=1e-3
    )


@pytest.mark.parametrize("name", RULE_NAMES)
def test_no_groups_and_no_stakes(name):
    nothing = GroupLadders(
        np.zeros((0, 3)), np.zeros((0, 3)), Limits([4, 2], [-1, 0]), Stakes([], [], 1, 0), [5]
    )
    assert make_rule(name).choose(one_round(nothing)).values.tolist() == [5]
    unowned = GroupLadders(np.zeros((0, 3)), [[0, 1, 2]], 1, Stakes([], [], 0, 1))
    assert make_rule(name).choose(one_round(unowned)).rungs.tolist() == [1]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: GroupLadders([[1, 2]], [[1, 2]], 1), "start at 0"),
        (lambda: GroupLadders([[1, 2, 3]], [[0, 2, 1]], 1), "never fall"),
        (lambda: GroupLadders([[1, 2]], [[0, 0.5]], 1), "costs: give whole numbers"),
        (lambda: GroupLadders([[1, 2]], [[0, 1, 2]], 1), "costs: the shape"),
        (lambda: GroupLadders(5, [[0, 1]], 1), "one row for each stake"),
        (lambda: GroupLadders([[1, 2]], [[0, 1]], 1, Stakes([0, 0], [0, 0], 1, 1)), "one row for each stake"),
        (lambda: GroupLadders([[1, 2]], [[0, 1]], 1, cost_limits=[1]), "cost_limits: one is 1"),
        (lambda: GroupLadders([[1, 2]] * 2, [[0, 1]] * 2, 1, cost_groups=[0, 0]), "group 1 has no row"),
        (lambda: Stakes([2], [0], 2, 1), "agents: one is 2"),
        (lambda: Limits([1, 1], [0, 0]), "-1 for the root"),
        (lambda: Limits([1, 1], [-1, 1]), "limit 1 is not after its parent"),
        (lambda: Limits([-1], [-1]), "capacities"),
        (lambda: Limits([1] * 5000, range(-1, 4999)), "too deep"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
