"""The trial's timetable: how long each block of rounds is, and whether the baseline has it."""

import hashlib

# Lengths vary, so that no job's period stays in step with the blocks.
_LENGTH_SPREAD = 0.25
_FIRST_ROUNDS, _BLOCKS_BEFORE_GROWTH = 24, 60


def usual_rounds(block: int) -> float:
    """Blocks grow with the square root of the trial's age.

    A faster policy moves a job on to other phases, and so spills into the next block. That error falls with
    the length of a block, so it shrinks as fast as the interval does, and never comes to outweigh it.
    """
    return _FIRST_ROUNDS * max(1, block / _BLOCKS_BEFORE_GROWTH)


def block_rounds(seed: int, block: int) -> int:
    return round(usual_rounds(block) * (1 + _LENGTH_SPREAD * (2 * _uniform("rounds", seed, block) - 1)))


def is_baseline(seed: int, block: int, share: float) -> bool:
    """Each block has a draw of its own, so nothing that came before it can foretell its policy."""
    return _uniform("policy", seed, block) < share


def _uniform(purpose: str, seed: int, block: int) -> float:
    """A hash, unlike a generator, needs no state and is the same in every release of every library."""
    digest = hashlib.blake2b(f"{purpose} {seed} {block}".encode(), digest_size=6).digest()
    return int.from_bytes(digest) / 2**48
