"""Update (Algorithm 3): draw from the policy that is best if the future is like the rounds seen so far."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from boostd.arrays import Bools, Floats
from boostd.choice.rule import Choice, Round, State
from boostd.choice.rules.additive import maximise_at_prices
from boostd.choice.rules.greedy import choose_greedily
from boostd.choice.rules.memory import PerAgent, reading, stamped
from boostd.choice.rules.sample import PastRound, load_sample, sample_program, save_sample
from boostd.choice.solver.items import choice_of, require_few_items
from boostd.choice.solver.relaxation import relax, relax_from
from boostd.errors import InputError

_MOST_SAMPLE_CELLS = 4_000_000
# A smaller chance counts as 0, since the solver leaves a trace on alternatives that are plainly worse.
_LEAST_SHARE = 1e-4
# Less than this counts as nothing: its price would overflow.
_LEAST_UTILITY = 1e-250


class Update:
    """The paper's two variations are `resolve_every` (its k) and `greedy_probability` (its p).

    The paper remembers every round. This remembers the last `memory_rounds`, and fewer if they are huge.
    """

    name = "update"

    def __init__(
        self, seed: int = 0, resolve_every: int = 1, greedy_probability: float = 0.0, memory_rounds: int = 40
    ) -> None:
        if resolve_every < 1 or memory_rounds < 1 or not 0 <= greedy_probability <= 1:
            raise InputError("update: give rounds of 1 or more, and a probability from 0 to 1.")
        self._resolve_every = resolve_every
        self._greedy_probability = greedy_probability
        self._memory_rounds = memory_rounds
        self._random = np.random.default_rng(seed % 2**64)
        self._sample: list[PastRound] = []
        self._prices = PerAgent()
        self._policies: dict[str, Floats] = {}
        self._rounds_to_resolve = 0

    @property
    def policy(self) -> Floats | None:
        """The chance that each alternative had in the last round, or each boostable agent if all are of
        one size. None if that round's valuations were new since the last solve.
        """
        return self._policies.get(self._sample[-1].fingerprint) if self._sample else None

    def choose(self, this_round: Round) -> Choice:
        require_few_items(this_round.valuations)
        if not this_round.agents:
            return choose_greedily(this_round, this_round.accrued)

        self._remember(PastRound.of(this_round.agents, this_round.valuations))
        if self._rounds_to_resolve <= 0 or this_round.agents != self._prices.agents:
            self._resolve(this_round)
        self._rounds_to_resolve -= 1

        if self._random.random() < self._greedy_probability:
            return choose_greedily(this_round, this_round.accrued)
        if (policy := self.policy) is not None:
            return choice_of(this_round.valuations, self._draw(policy, self._sample[-1].items.picks))
        # No policy was solved for these valuations, so do as a policy would: take the most at its prices.
        return maximise_at_prices(this_round, self._prices.numbers)

    def _remember(self, newest: PastRound) -> None:
        sample = [*self._sample, newest][-self._memory_rounds :]
        cells = np.cumsum([past.items.gains.shape[1] for past in reversed(sample)]) * len(newest.agents)
        self._sample = sample[-max(1, int((cells <= _MOST_SAMPLE_CELLS).sum())) :]

    def _resolve(self, this_round: Round) -> None:
        program = sample_program(self._sample, this_round.exponents)
        can_gain = program.ceiling() > _LEAST_UTILITY
        prices = self._prices.of(this_round.agents, newcomer=0.0) * can_gain
        if can_gain.any():
            program = program.for_agents(can_gain)
            relaxed = relax_from(program, prices[can_gain]) if prices[can_gain].all() else relax(program)
            shares, prices[can_gain] = relaxed.shares, relaxed.prices
        else:
            shares = (program.picks / program.group_sizes)[program.group]

        self._prices = PerAgent(this_round.agents, prices)
        policies = zip(self._sample, np.split(shares, program.starts[1:]), strict=True)
        self._policies = {past.fingerprint: policy for past, policy in policies}
        self._rounds_to_resolve = self._resolve_every

    def _draw(self, policy: Floats, picks: int) -> Bools:
        """Systematic sampling: exactly `picks` items, each with its own chance."""
        picked: Bools = policy > 1 - _LEAST_SHARE
        chances = np.where(picked | (policy < _LEAST_SHARE / len(policy)), 0, policy)
        marks = self._random.random() + np.arange(picks - picked.sum())
        if len(marks):
            ends = np.cumsum(chances)
            picked[np.searchsorted(ends / ends[-1] * len(marks), marks, side="right")] = True
        return picked

    def save(self) -> State:
        in_use = self._policies if self._rounds_to_resolve > 0 else {}
        return stamped(
            self.name,
            random=json.dumps(self._random.bit_generator.state),  # as text: few parsers hold 128-bit numbers
            sample=save_sample(self._sample),
            prices=self._prices.save(),
            policies={fingerprint: policy.tolist() for fingerprint, policy in in_use.items()},
            rounds_to_resolve=self._rounds_to_resolve,
        )

    def load(self, state: Mapping[str, Any]) -> None:
        with reading(self.name, state):
            random = np.random.default_rng()
            random.bit_generator.state = json.loads(state["random"])
            sample, prices = load_sample(state["sample"]), PerAgent.load(state["prices"])
            policies = {key: np.array(policy, np.float64) for key, policy in dict(state["policies"]).items()}
            rounds_to_resolve = min(int(state["rounds_to_resolve"]), self._resolve_every - 1)
            if (prices.numbers < 0).any():
                raise ValueError("a price is negative")
        self._random, self._sample, self._prices = random, sample, prices
        self._policies, self._rounds_to_resolve = policies, rounds_to_resolve
