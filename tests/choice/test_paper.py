"""The paper's examples, propositions and axioms."""

from collections import Counter
from fractions import Fraction
from math import prod

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boostd.choice import (
    RULE_NAMES,
    Greedy,
    LinearGreedy,
    Stochastic,
    Update,
    borda,
    make_rule,
    play,
    plurality,
)
from tests.support.choice import one_round, sparse_amounts

randoms = st.integers(0, 2**32).map(np.random.default_rng)

EXAMPLE_1 = [[3, 0, 1], [0, 3, 1]]


def columns(rule, rounds, weights=None):
    return [choice.column for choice in play(rule, rounds, weights)]


def test_example_1():
    assert Greedy().choose(one_round(EXAMPLE_1)).column == 2
    assert LinearGreedy().choose(one_round(EXAMPLE_1)).column in (0, 1)


def test_example_2():
    first, second = [[1, 0], [0, 1]], [[2, 0], [0, 1]]
    draws = Counter()
    for seed in range(100):
        rule = Update(seed)
        for valuations, policy in ((first, [0.5, 0.5]), (second, [1, 0]), (second, [0.75, 0.25])):
            column = rule.choose(one_round(valuations)).column
            assert rule.policy == pytest.approx(policy, abs=1e-6)
            assert policy[column] > 0
        draws[column] += 1
    assert 62 <= draws[0] <= 88


def test_example_2_with_greedy_makes_up_for_the_first_two_rounds():
    for seed in range(10):
        assert Update(seed, greedy_probability=1).choose(one_round([[2, 0], [0, 1]], [3, 0])).column == 1


@given(randoms)
def test_proposition_1(random):
    unit = 10.0 ** random.integers(-30, 30)
    matrix, accrued = (
        unit * sparse_amounts(random, 5, 8, zeros=0.5),
        unit * sparse_amounts(random, 5, zeros=0.6),
    )
    outcomes = (accrued[:, None] + matrix).T
    chosen = outcomes[Greedy().choose(one_round(matrix, accrued)).column]
    assert (chosen > 0).sum() == (outcomes > 0).sum(axis=1).max()
    rivals = outcomes[((outcomes > 0) == (chosen > 0)).all(axis=1)]
    assert np.log(chosen[chosen > 0]).sum() >= np.log(rivals[:, chosen > 0]).sum(axis=1).max() - 1e-9


@given(randoms)
def test_proposition_2_holds_for_fractions_at_any_scale(random):
    matrix = sparse_amounts(random, 4, 5, zeros=0.7) * 10.0 ** random.integers(-40, 40, (4, 5))
    accrued = sparse_amounts(random, 4, zeros=0.4) * 10.0 ** random.integers(-40, 40, 4)
    choice = LinearGreedy().choose(one_round(matrix, accrued, weights=10.0 ** random.integers(-6, 6, 4)))
    assert choice.values[accrued == 0].any() == matrix[accrued == 0].any()


def algorithm_1(matrix, accrued, epsilons):
    """As printed, in exact arithmetic: every alternative that it may choose."""
    welfare = [
        prod(max(int(total), epsilon) for total, epsilon in zip(accrued + column, epsilons, strict=True))
        for column in matrix.T
    ]
    return {column for column, value in enumerate(welfare) if value == max(welfare)}


@given(randoms)
def test_theorem_1(random):
    """What Proposition 1 allows, Algorithm 1 chooses for some epsilons; and so it is with Greedy's choice."""
    agents, most = 4, 3
    matrix = random.integers(1, most + 1, (agents, 6)) * (random.random((agents, 6)) < 0.5)
    accrued = random.integers(0, 2, agents) * random.integers(0, 4, agents)
    positive = (accrued[:, None] + matrix).T > 0
    product = np.maximum(accrued[:, None] + matrix, 1).prod(axis=0)
    allowed = {
        column
        for column, served in enumerate(positive)
        if served.sum() == positive.sum(axis=1).max()
        and product[column] == product[(positive == served).all(axis=1)].max()
    }
    largest = int((accrued[:, None] + matrix).max(initial=most))
    x = Fraction(1, 2 * 2**agents * (largest + 1) ** (agents * (agents + 1)))
    for column in allowed:
        epsilons = [x if served else 2 * (largest + 1) ** (agents - 1) * x for served in positive[column]]
        assert column in algorithm_1(matrix, accrued, epsilons) <= allowed
    assert Greedy().choose(one_round(matrix, accrued)).column in allowed


@pytest.mark.parametrize(
    ("matrix", "accrued", "column"),
    [
        pytest.param([[900, 1], [900, 1], [0, 1]], [0, 0, 0], 1, id="more agents above zero"),
        pytest.param([[2, 3], [4, 3], [0, 0]], [0, 0, 0], 1, id="the same agents, a larger product"),
        pytest.param([[9, 0], [0, 1e-300]], [1, 0], 1, id="a tiny value is not zero"),
        pytest.param(
            np.c_[np.r_[0, np.full(1999, 20)], np.ones(2000)], None, 1, id="epsilon would underflow"
        ),
    ],
)
def test_greedy_with_agents_at_zero(matrix, accrued, column):
    assert Greedy().choose(one_round(matrix, accrued)).column == column


@given(randoms)
def test_linear_greedy_is_scale_free_even_at_zero(random):
    rounds = [sparse_amounts(random, 4, 4, zeros=0.5) for _ in range(6)]
    units = 10.0 ** random.uniform(-20, 20, (4, 1))
    assert columns(LinearGreedy(), rounds) == columns(LinearGreedy(), [units * each for each in rounds])


@pytest.mark.parametrize("name", ["greedy", "update", "lookahead", "round-robin"])
def test_other_rules_are_scale_free(name):
    random = np.random.default_rng(1)
    rounds = [sparse_amounts(random, 4, 5, zeros=0) for _ in range(25)]
    units = 10.0 ** random.uniform(-20, 20, (4, 1))
    assert columns(make_rule(name), rounds) == columns(make_rule(name), [units * each for each in rounds])


@given(randoms)
def test_linear_greedy_is_separable_into_single_minded_agents(random):
    matrix, accrued = random.integers(1, 5, (3, 4)), random.uniform(1, 9, 3)
    agent, alternative = np.divmod(np.repeat(np.arange(matrix.size), matrix.ravel()), 4)
    whole = LinearGreedy().choose(one_round(matrix, accrued))
    split = LinearGreedy().choose(one_round(np.eye(4)[alternative], accrued[agent]))
    assert whole.values == pytest.approx(matrix[:, split.column])


@given(randoms)
def test_linear_greedy_satisfies_plurality(random):
    votes = np.eye(4)[random.integers(0, 4, 9)]
    choice = LinearGreedy().choose(one_round(votes, np.full(9, random.uniform(0.01, 50))))
    assert choice.values.sum() == votes.sum(axis=0).max()


@pytest.mark.parametrize("name", [name for name in RULE_NAMES if name != "round-robin"])
@pytest.mark.parametrize("seed", range(3))
def test_anonymity(name, seed):
    random = np.random.default_rng(seed)
    rounds = [sparse_amounts(random, 5, 4, zeros=0) for _ in range(12)]
    order, weights = random.permutation(5), random.uniform(1, 3, 5)
    shuffled = columns(make_rule(name), [each[order] for each in rounds], weights[order])
    assert shuffled == columns(make_rule(name), rounds, weights)


@pytest.mark.parametrize("name", RULE_NAMES)
@pytest.mark.parametrize("seed", range(3))
def test_neutrality(name, seed):
    random = np.random.default_rng(seed)
    order, plain, shuffled, accrued = random.permutation(4), make_rule(name), make_rule(name), np.zeros(5)
    for _ in range(12):
        matrix = sparse_amounts(random, 5, 4, zeros=0)
        choice = plain.choose(one_round(matrix, accrued))
        other = shuffled.choose(one_round(matrix[:, order], accrued))
        if name == "update":  # It draws at random, so it is the chances that must follow the alternatives.
            assert shuffled.policy == pytest.approx(plain.policy[order], abs=1e-5)
        else:
            assert order[other.column] == choice.column
        accrued = accrued + choice.values


@pytest.mark.parametrize("name", RULE_NAMES)
@pytest.mark.parametrize("scoring", [plurality, borda])
def test_unanimity_in_any_round(name, scoring):
    random = np.random.default_rng(2)
    favourites, rounds = random.integers(0, 4, 30), []
    for number, favourite in enumerate(favourites):
        liking = random.random((5, 4))
        liking[:, favourite] += number % 2  # every other round is contested
        rounds.append(scoring((-liking).argsort().argsort() + 1))
    assert columns(make_rule(name), rounds)[1::2] == favourites[1::2].tolist()


@pytest.mark.parametrize("step", [0.7, 4.3])
def test_stochastic_follows_algorithm_4(step):
    random = np.random.default_rng(3)
    rounds = [random.integers(0, 21, (6, 5)) * (np.arange(6) > 0)[:, None] + 0.0 for _ in range(200)]
    shift, phi, expected = 0.1, -np.ones(6), []
    for matrix in rounds:
        expected.append(int((phi @ (matrix / 20 + shift)).argmin()))
        value = matrix[:, expected[-1]] / 20
        phi = np.where(
            phi >= -1 / (shift + 1), phi - step * (1 - value), phi + step * (value + shift + 1 / phi)
        )
        phi /= max(1, shift * np.linalg.norm(phi))
    # From the second round on: at first all prices are equal, and whole numbers can tie.
    assert columns(Stochastic(shift, step, largest_value=20), rounds)[1:] == expected[1:]


@pytest.mark.parametrize("name", [name for name in RULE_NAMES if name != "utilitarian"])
def test_weights_set_the_ratio_of_utilities(name):
    """Section 7.2: with one good a round, Cobb-Douglas welfare is highest at the ratio of the exponents."""
    chosen = columns(make_rule(name), [np.eye(2)] * 200, np.array([3.0, 1.0]))
    assert chosen.count(0) / 200 == pytest.approx(0.75, abs=0.08)
