"""By what share of a round counts are late. Unnoticed, that would credit each cap's work to the next."""

import numpy as np

from boostd.allocation.counts.counters import RoundProgress
from boostd.allocation.curves.tuning import ERRORS_TO_BE_LATE, FIRST_MOVES, LATENESS_KEPT, LEAST_RESPONSE
from boostd.allocation.state.columns import PerApp, column
from boostd.arrays import Floats


class Lateness(PerApp):
    """Regresses each change in pace on the changes in expected speed of its round and of the one before."""

    share: Floats = column()
    last_log_pace: Floats = column(np.nan)
    last_log_speed: Floats = column(np.nan)
    last_move: Floats = column()
    sums: Floats = column(rows=5)

    def learn(self, progress: RoundProgress, log_speed: Floats) -> Floats:
        """`log_speed` is what the usual curve expects of this round.

        Returns the variance that doubt about `share` adds to the round's log pace.
        """
        log_pace = np.log(
            np.where(progress.tasks > 0, progress.tasks, np.nan) / np.maximum(progress.seconds, 1e-9)
        )
        change, move, earlier = log_pace - self.last_log_pace, log_speed - self.last_log_speed, self.last_move
        move[np.isnan(move)] = 0
        self.last_log_pace, self.last_log_speed, self.last_move = log_pace, log_speed, move
        # No more than the moves could explain, so that a new phase cannot swamp the rest.
        most = 2 * (np.abs(move) + np.abs(earlier))
        change = np.minimum(np.maximum(change, -most), most)
        terms = np.array(
            [change * move, change * earlier, (change * (move - earlier)) ** 2, move * earlier, move**2]
        )
        self.sums = self.sums * LATENESS_KEPT + np.where(np.isnan(change), 0, terms)

        with_move, with_earlier, scatter, overlap, size = self.sums
        # Where caps only alternate, a late count looks like power that slows the work, which it never does.
        likeness = np.maximum(overlap / (size + 1e-9), -0.5)
        prompt = np.maximum(with_move - likeness * with_earlier, 0)
        late = np.maximum(with_earlier - likeness * with_move - ERRORS_TO_BE_LATE * np.sqrt(scatter), 0)
        self.share = late / (late + prompt + np.sqrt(scatter) / 10 + LEAST_RESPONSE * size + 1e-9)
        clarity = (with_move - with_earlier) ** 2 / (scatter + 1e-9)
        # Where counts have followed no move, at once or later, it hardly matters which round they are from.
        response = (np.abs(with_move) + np.abs(with_earlier) + FIRST_MOVES) / (
            np.maximum(size - move**2, 0) + FIRST_MOVES
        )
        return np.asarray(np.square(move * np.minimum(response, 1)) / (1 + clarity))
