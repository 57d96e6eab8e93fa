"""The rows of a curves file, checked and laid out as a table of stretches by caps for each application."""

import numpy as np

from boostd.arrays import Floats, Ints
from boostd.formats.cells import quote
from boostd.formats.columns import Columns, rows_by
from boostd.formats.records import Curves, CurveSet

MIN_VALUE, MAX_VALUE = 1e-9, 1e15  # keeps every ratio of speeds, and every stretch's duration, finite
MAX_CURVE_CELLS = 2_000_000


def build_curves(columns: Columns) -> CurveSet:
    apps = columns.names("app")
    columns.refuse_look_alikes(apps)
    rows = _Rows(columns)
    return CurveSet(tuple(rows.curves_of(apps.distinct[app], own) for app, own in rows_by(apps.of_row)))


class _Rows:
    def __init__(self, columns: Columns) -> None:
        self._columns = columns
        self._cells_left = MAX_CURVE_CELLS
        self._watts, self._speed = columns.numbers("watts"), columns.numbers("speed")
        self._tasks = columns.numbers("tasks", if_empty=np.inf)
        self._drawn_watts = columns.numbers("drawn_watts", if_empty=np.nan)
        self._stretch = columns.whole_numbers("stretch", if_empty=-1)
        for column, values in (("watts", self._watts), ("speed", self._speed), ("tasks", self._tasks)):
            columns.refuse(column, values < MIN_VALUE, f"is zero or under {MIN_VALUE:g}. Correct the row")
            too_large = np.isfinite(values) & (values > MAX_VALUE)
            columns.refuse(column, too_large, f"is above the limit of {MAX_VALUE:g}. Correct it")

    def curves_of(self, app: str, rows: Ints) -> Curves:
        for column, is_empty in (
            ("stretch", self._stretch[rows] < 0),
            ("drawn_watts", np.isnan(self._drawn_watts[rows])),
        ):
            if is_empty.any() and not is_empty.all():
                cause = f"{column} is missing. Give it in every row of app {quote(app)}, or in none"
                raise self._columns.sheet.fault(rows[np.argmax(is_empty)], cause)
        rows = rows[np.lexsort((self._watts[rows], self._stretch[rows]))]
        self._check_neighbours(app, rows[:-1], rows[1:])
        stretches = np.split(rows, np.flatnonzero(np.diff(self._stretch[rows])) + 1)
        watts = np.unique(self._watts[rows])
        self._cells_left -= len(stretches) * len(watts)
        if self._cells_left < 0:
            raise self._columns.sheet.fault(
                rows.min(),
                f"with app {quote(app)}, stretches times caps pass the limit of {MAX_CURVE_CELLS:,}. "
                "List the same caps in each stretch, or use fewer",
            )

        def at_every_cap(values: Floats) -> Floats:
            return np.array([np.interp(watts, *_means_by_cap(self._watts[r], values[r])) for r in stretches])

        drawn_watts = None if np.isnan(self._drawn_watts[rows[0]]) else at_every_cap(self._drawn_watts)
        tasks = self._tasks[[own[0] for own in stretches]]
        return Curves(app, tasks, watts, at_every_cap(self._speed), drawn_watts)

    def _check_neighbours(self, app: str, earlier: Ints, later: Ints) -> None:
        """Compare each row with the next, in order of stretch and cap."""
        sheet = self._columns.sheet
        same_stretch = self._stretch[earlier] == self._stretch[later]
        for is_bad, cause in (
            (
                same_stretch & (self._tasks[earlier] != self._tasks[later]),
                "tasks differs from line {}, in the same stretch. Give a stretch's tasks in each of its rows",
            ),
            (
                ~same_stretch & np.isinf(self._tasks[earlier]),
                "this stretch is never reached, as the one on line {} has no tasks and so never ends. "
                "Give that one its tasks or, if these are trials of the same work, leave out the stretches",
            ),
        ):
            if is_bad.any():
                pair = int(np.argmax(is_bad))
                other_line = sheet.lines[earlier[pair]]
                raise sheet.fault(later[pair], f"for app {quote(app)}, {cause.format(other_line)}")


def _means_by_cap(watts: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Rows that repeat a cap are trials of it."""
    caps, cap_of_row, trials = np.unique(watts, return_inverse=True, return_counts=True)
    return caps, np.bincount(cap_of_row, values) / trials
