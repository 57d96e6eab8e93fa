"""The past rounds that stand for the distribution of inputs in Update, and their stored form."""

import json
from base64 import b64decode, b64encode
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import blake2b
from itertools import groupby
from typing import Any

import numpy as np

from boostd.arrays import Floats
from boostd.choice.alternatives import OwnLadders, Stepped
from boostd.choice.checks import checked_matrix
from boostd.choice.ladders import Ladders
from boostd.choice.rule import State, Valuations
from boostd.choice.solver.items import Items, items_of, program_of
from boostd.choice.solver.program import Program


@dataclass(frozen=True, eq=False)
class PastRound:
    agents: tuple[str, ...]
    stored: State
    """The valuations in stored form, kept because the state is saved every round."""
    items: Items

    @classmethod
    def of(cls, agents: tuple[str, ...], valuations: Valuations) -> "PastRound":
        return cls(agents, _packed(valuations), items_of(valuations))

    @cached_property
    def fingerprint(self) -> str:
        return blake2b(
            json.dumps([self.agents, self.stored], sort_keys=True).encode(), digest_size=8
        ).hexdigest()

    @cached_property
    def typical_values(self) -> Floats:
        """What each agent gets from an alternative drawn at random."""
        share = self.items.picks / self.items.gains.shape[1]
        typical: Floats = np.maximum(share * self.items.gains, (share - 1) * self.items.gains).sum(axis=1)
        return self.items.floor + typical


def sample_program(sample: Sequence[PastRound], weights: Floats) -> Program:
    """Program (2) for the newest round's agents, with each round of the sample equally likely.

    Where an agent was absent it gets its typical value, or a newcomer would seem owed everything.
    """
    agents = sample[-1].agents
    if all(past.agents == agents for past in sample):
        return program_of([past.items for past in sample], weights)

    rows = {seen: _rows(seen, agents) for seen in {past.agents for past in sample}}
    typical = np.nanmean(
        [np.append(past.typical_values, np.nan)[rows[past.agents]] for past in sample], axis=0
    )
    rounds = []
    for past in sample:
        row = np.array(rows[past.agents])
        floor = np.where(row >= 0, past.items.floor[row], typical)
        rounds.append(Items(floor, past.items.gains[row] * (row >= 0)[:, None], past.items.picks))
    return program_of(rounds, weights)


def save_sample(sample: Sequence[PastRound]) -> list[State]:
    return [
        {"agents": list(agents), "rounds": [past.stored for past in run]}
        for agents, run in groupby(sample, key=lambda past: past.agents)
    ]


def load_sample(runs: Sequence[Mapping[str, Any]]) -> list[PastRound]:
    sample = []
    for run in runs:
        agents = tuple(map(str, run["agents"]))
        sample += [PastRound.of(agents, _unpacked(stored, len(agents))) for stored in run["rounds"]]
    return sample


def _rows(seen: tuple[str, ...], agents: tuple[str, ...]) -> list[int]:
    """Each agent's place among those seen, or -1."""
    places = {agent: place for place, agent in enumerate(seen)}
    return [places.get(agent, -1) for agent in agents]


def _packed(valuations: Valuations) -> State:
    if not isinstance(valuations, Stepped):
        return {"values": b64encode(valuations.astype("<f8").tobytes()).decode()}
    if not isinstance(valuations, OwnLadders):
        return _packed(valuations.matrix())
    stored = _packed(valuations.levels()) | {"units": valuations.units}
    if valuations.highest_rungs.max(initial=0) > 1:
        stored["tops"] = valuations.highest_rungs.tolist()
    sizes = np.zeros_like(valuations.highest_rungs)  # 0 marks an agent that could not take a step
    sizes[valuations.candidates] = valuations.candidate_sizes
    return stored if (sizes == 1).all() else stored | {"sizes": sizes.tolist()}


def _unpacked(stored: Mapping[str, Any], agent_count: int) -> Valuations:
    values = np.frombuffer(b64decode(stored["values"], validate=True), dtype="<f8").reshape(agent_count, -1)
    if "units" not in stored:
        return checked_matrix(values)
    sizes = np.array(stored.get("sizes", [1] * agent_count), dtype=np.int64)
    return Ladders(values, int(stored["units"]), np.maximum(sizes, 1), stored.get("tops", sizes > 0))
