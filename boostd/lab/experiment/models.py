"""The three input models of section 6.1."""

from dataclasses import dataclass

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.errors import InputError

MODELS = ("uniform", "half-half", "alternating")


@dataclass(frozen=True)
class Size:
    """The paper's n, m and T, with its defaults."""

    agents: int = 20
    alternatives: int = 10
    rounds: int = 40


def generate(model: str, size: Size, random: np.random.Generator) -> tuple[Floats, ...]:
    """A matrix of whole numbers for each round."""
    if model not in MODELS:
        raise InputError(f'there is no input model "{model}". Choose one of: {", ".join(MODELS)}.')
    return tuple(
        random.integers(0, _largest_values(model, size, number), endpoint=True).astype(np.float64)
        for number in range(1, size.rounds + 1)
    )


def _largest_values(model: str, size: Size, round_number: int) -> Ints:
    shape = (size.agents, size.alternatives)
    if model == "uniform":
        return np.full(shape, 20)
    first_half_leads = round_number < size.rounds / 2 if model == "half-half" else round_number % 2 == 1
    largest = np.full(shape, 5)  # blocks B and C
    agents, alternatives = size.agents // 2, size.alternatives // 2
    largest[:agents, :alternatives], largest[agents:, alternatives:] = (
        (25, 10) if first_half_leads else (10, 25)
    )
    return largest
