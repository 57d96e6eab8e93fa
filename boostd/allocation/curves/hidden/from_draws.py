"""How often a device that draws well under its cap proves to be held back. Only a move can tell."""

import numpy as np

from boostd.allocation.curves.tuning import (
    FIRST_SHARED_FOLLOWING,
    FIRST_TESTS,
    HARMLESS_FOLLOWING,
    LEAST_MOVE,
    MEMORY_SECONDS,
    MOST_HIDDEN_CHANCE,
    SURE_FOLLOWING,
    WELL_UNDER,
)
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Bools, Floats, Ints


class DrawTests(PerApp):
    """For each device. A test is a move of the cap within one phase."""

    untested_rounds: Floats = column()
    is_tested: Bools = column(dtype=np.bool_)
    """Both are of the present phase."""
    followed: Floats = column()
    moved: Floats = column()
    """Over tests with the draw well under both caps: the move times the draw's change, and times itself."""
    last_round: Floats = column(np.nan, rows=3)

    def learn(self, now: Floats, is_steady: Bools, seconds: float) -> None:
        """`now` has the logs of the cap, of the draw, and of the draw over that of a held-back device."""
        move, rise, _ = now - self.last_round
        is_test = is_steady & (np.abs(move) > LEAST_MOVE) & np.isfinite(rise)
        counts = is_test & (np.maximum(now[2], self.last_round[2]) < -WELL_UNDER)
        kept = np.exp(-seconds / MEMORY_SECONDS)
        self.followed = self.followed * kept + np.where(counts, move * rise, 0)
        self.moved = self.moved * kept + np.where(counts, move * move, 0)
        self.is_tested = is_steady & (self.is_tested | is_test)
        self.untested_rounds = (self.untested_rounds + 1) * (is_steady & ~is_test)
        # A round in which the phase changed has a draw that belongs to neither phase.
        self.last_round = np.where(is_steady, now, np.nan)

    def chances(self, kinds: Ints, is_shared: Bools) -> Floats:
        """That each is held back now, though it draws little. The tests of like devices count too.

        A test clears a device for the phase, but not a shared one: a small job hardly moves its draw.
        """
        likes = 2 * kinds + is_shared
        followed, moved = (np.bincount(likes, one)[likes] for one in (self.followed, self.moved))
        usual = (followed + FIRST_TESTS * FIRST_SHARED_FOLLOWING * is_shared) / (moved + FIRST_TESTS)
        own = (self.followed + FIRST_TESTS * usual) / (self.moved + FIRST_TESTS)
        chances = np.interp(np.where(is_shared, usual, own), [HARMLESS_FOLLOWING, SURE_FOLLOWING], [0, 1])
        return np.asarray(chances * np.where(is_shared, 1, MOST_HIDDEN_CHANCE * ~self.is_tested))
