"""Leaves out a spreadsheet's rows of totals and averages, which would pass for applications or agents.

A real application may be called "total", so a name alone drops no row that could be data.
"""

import math
import re
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from boostd.arrays import Bools, Floats, Ints
from boostd.formats.cells import decimal_mark, parse_number, quote
from boostd.formats.sheet import NAME_COLUMNS, OPTIONAL_COLUMNS, Sheet

_Statistic = Callable[..., Floats]

_SUM = (
    r"(?:sub|sous)?tota(?:l|ls|le|li|al|lt|ux|les)|sum|summa|summe|somme|somma|soma|suma|razem|celkem|toplam"
    r"|yhteensä|összesen|(?:ins)?gesamt\w*|\w*ergebnis|zwischensumme|итого?|всего|σύνολο|overall|all|σ|∑"  # noqa: RUF001
    r"|[合总總小][计計]|합계"
)
_MEAN = r"averages?|avg|mean|mittelwert|durchschnitt|moyenne|m[eé]dia|promedio|gemiddelde|среднее|平均|평균"
_WORDS: dict[_Statistic, str] = {
    np.sum: _SUM,
    np.mean: _MEAN,
    np.median: "median",
    np.min: "min|minimum",
    np.max: "max|maximum",
}
_PATTERNS = {
    statistic: re.compile(rf"(?<![^\W_])(?:{words})(?![^\W_])", re.IGNORECASE)
    for statistic, words in _WORDS.items()
}
_ANY_WORD = re.compile("|".join(pattern.pattern for pattern in _PATTERNS.values()), re.IGNORECASE)
_FILLER = re.compile(
    r"\b(?:grand|sub|g[eé]n[eé]ral|of|for|apps|applications|agents|rounds?(?: \d+)?)\b", re.I
)
_PUNCTUATION = " :.*=-_()[]"
_KEY_COLUMNS = NAME_COLUMNS | {"round", "stretch", "watts"}
_ALSO_A_NAME = re.compile(r"(max|min|media|soma)( .*)?|(all|mean|sum) (?!apps).*", re.IGNORECASE)
_ROUNDING = 0.005


def without_summaries(sheet: Sheet) -> Sheet:
    """Every row that is left out, and every doubtful one that is kept, gets a warning."""
    finder = _SummaryFinder(sheet)
    is_summary = np.zeros(len(sheet.lines), dtype=bool)
    for column in sheet.columns:
        if column in NAME_COLUMNS:
            is_summary |= finder.named_in(column)
        elif column in _KEY_COLUMNS:
            is_summary |= finder.worded_in(column)
    if is_summary.all() or not is_summary.any():
        return sheet
    count = int(is_summary.sum())
    others = f", with {count - 1:,} more like it" if count > 1 else ""
    sheet.warn(int(np.argmax(is_summary)), f"this row sums up others, so it is left out{others}")
    return sheet.only(np.flatnonzero(~is_summary).tolist())


class _SummaryFinder:
    def __init__(self, sheet: Sheet) -> None:
        self._sheet = sheet
        self._label_statistic = {
            column: _labels(sheet.columns[column]) for column in sheet.columns if column in NAME_COLUMNS
        }
        self._is_data = ~np.any([self._labelled(column) for column in self._label_statistic], axis=0)
        for column in _KEY_COLUMNS.intersection(sheet.columns) - NAME_COLUMNS:
            self._is_data &= ~self.worded_in(column)

    def worded_in(self, column: str) -> Bools:
        """Rows with a word such as "Total" where a number belongs."""
        cells = self._sheet.columns[column]
        return self._rows_holding(column, set(filter(_ANY_WORD.search, set(cells))))

    def named_in(self, column: str) -> Bools:
        """Rows whose name is a summary's, and whose figures bear that out."""
        cells, labels = self._sheet.columns[column], self._label_statistic[column]
        rows_of: dict[str, list[int]] = {label: [] for label in labels}
        for row in np.flatnonzero(self._labelled(column)).tolist():
            rows_of[cells[row]].append(row)
        groups = _RowGroups(self._sheet, column, self._is_data)
        found = self._sums_of_the_rest(column, groups)
        for label, rows in rows_of.items():
            statistic = labels[label]
            may_be_name = bool(_ALSO_A_NAME.fullmatch(label))
            if all(
                not may_be_name if self._has_gap[row] else self._fits(row, statistic, groups) for row in rows
            ):
                found.add(label)
            elif not may_be_name:
                self._warn_kept(column, rows[0], "is named like a summary, but its figures do not fit")
        return self._rows_holding(column, found)

    def _fits(self, row: int, statistic: _Statistic, groups: "_RowGroups") -> bool:
        own = self._figures[row]
        for rows in groups.summed_up_by(row):
            others = self._figures[rows]
            if statistic is np.sum:
                # A row of totals may average its other columns, so the first decides. Two
                # applications may well have the same tasks, so against one row every column counts.
                fits = np.abs(own - others.sum(axis=0)) <= _ROUNDING * own
                if fits[0] and (len(rows) > 1 or (fits | np.isnan(own)).all()):
                    return True
            elif len(rows) > 1:
                rounding = np.where(own % 1 == 0, 0.5, 0.05) if statistic is np.mean else 0
                fits = np.abs(own - statistic(others, axis=0)) <= rounding + _ROUNDING * own
                # Max may simply agree with the others.
                may_be_chance = self._sheet.kind == "rankings" or not np.ptp(others, axis=0).any()
                if (fits | np.isnan(own)).all() and (statistic is np.mean or not may_be_chance):
                    return True
        return False

    def _sums_of_the_rest(self, column: str, groups: "_RowGroups") -> set[str]:
        """The first or last name, if every figure of it is the sum of the others': "Rack 7 total"."""
        cells, data = self._sheet.columns[column], np.flatnonzero(self._is_data)
        found = set()
        for name in {cells[row] for row in [*data[:1], *data[-1:]]}:
            is_own = self._rows_holding(column, {name})[data]
            own, rest = data[is_own], data[~is_own]
            if not math.isclose(self._figures[own, 0].sum(), self._figures[rest, 0].sum(), rel_tol=_ROUNDING):
                continue
            size = groups.key_of_row.max() + 1
            if (np.bincount(groups.key_of_row[rest], minlength=size)[groups.key_of_row[own]] < 2).any():
                continue
            sums = np.zeros((size, self._figures.shape[1]))
            np.add.at(sums, groups.key_of_row[rest], self._figures[rest])
            if np.allclose(self._figures[own], sums[groups.key_of_row[own]], 1e-6, 0, equal_nan=True):
                if not name or _PATTERNS[np.sum].search(name):
                    found.add(name)
                elif self._sheet.kind != "rankings" and np.count_nonzero(self._figures[own] > 0) > 1:
                    self._warn_kept(column, int(own[0]), "has figures that are the sums of all the others'")
        return found

    def _warn_kept(self, column: str, row: int, doubt: str) -> None:
        name = quote(self._sheet.columns[column][row])
        self._sheet.warn(row, f"{column} {name} {doubt}. It is read as data: remove it if it is a summary")

    def _labelled(self, column: str) -> Bools:
        return self._rows_holding(column, set(self._label_statistic[column]))

    def _rows_holding(self, column: str, wanted: set[str]) -> Bools:
        cells = self._sheet.columns[column]
        return np.array([cell in wanted for cell in cells]) if wanted else np.zeros(len(cells), dtype=bool)

    @cached_property
    def _figures(self) -> Floats:
        """A column for each that can be added up, with NaN for a cell that is not a number."""
        columns = self._sheet.columns
        names = sorted((name for name in columns if name not in _KEY_COLUMNS), key=self._is_optional)
        mark = decimal_mark(cell for name in names for cell in dict.fromkeys(columns[name]))
        mark = mark or ("," if self._sheet.separator == ";" else ".")
        number_of = {cell: _number(cell, mark) for name in names for cell in set(columns[name])}
        return np.array([[number_of[cell] for cell in columns[name]] for name in names]).T

    @cached_property
    def _has_gap(self) -> Bools:
        """Rows that lack something which data must have."""
        required = [name for name in self._sheet.columns if not self._is_optional(name)]
        figures = self._figures[:, : len(set(required) - _KEY_COLUMNS)]
        is_blank = [self._rows_holding(name, {"", "-"}) for name in required]
        return np.asarray(np.isnan(figures).any(axis=1) | np.any(is_blank, axis=0))

    def _is_optional(self, column: str) -> bool:
        return column in OPTIONAL_COLUMNS.get(self._sheet.kind, ())


class _RowGroups:
    """The sets of rows that a summary, named in one column, may stand for."""

    def __init__(self, sheet: Sheet, column: str, is_data: Bools) -> None:
        self._names = sheet.columns[column]
        self._data = np.flatnonzero(is_data)
        self._others = np.flatnonzero(~is_data)
        self._keys = [
            cells for name, cells in sheet.columns.items() if name in _KEY_COLUMNS and name != column
        ]

    @cached_property
    def key_of_row(self) -> Ints:
        """Alike for rows that agree in their round, cap and other names."""
        index_of: dict[tuple[str, ...], int] = {}
        key_of_row = [index_of.setdefault(key, len(index_of)) for key in zip(*self._keys, strict=True)]
        return np.array(key_of_row or [0] * len(self._names))

    def summed_up_by(self, row: int) -> Iterator[Ints]:
        """Its round or cap; the rows since the last summary; the application above or named; all rows."""
        place = int(np.searchsorted(self._others, row))
        since_last = np.arange(self._others[place - 1] + 1 if place else 0, row)
        for rows in (
            self._rows_of.get(int(self.key_of_row[row])),
            since_last,
            self._rows_of.get(self._names[row - 1]),
            self._rows_of.get(_remainder(self._names[row])),
            self._data,
        ):
            if rows is not None and len(rows):
                yield rows

    @cached_property
    def _rows_of(self) -> dict[int | str, Ints]:
        rows_of: dict[int | str, list[int]] = {}
        for row in self._data.tolist():
            rows_of.setdefault(int(self.key_of_row[row]), []).append(row)
            rows_of.setdefault(self._names[row], []).append(row)
        return {key: np.array(rows) for key, rows in rows_of.items()}


def _labels(cells: list[str]) -> dict[str, _Statistic]:
    """The names that say nothing but "total" or the like, start with that word, or add it to another name."""
    names = dict.fromkeys(cells)
    return {
        name: next(statistic for statistic, word in reversed(_PATTERNS.items()) if word.search(name))
        for name in filter(_ANY_WORD.search, names)
        if not (rest := _remainder(name))
        or (" " in name and (rest in names or _ANY_WORD.fullmatch(name.split()[0].rstrip(":"))))
    }


def _remainder(name: str) -> str:
    return _FILLER.sub("", _ANY_WORD.sub("", name)).strip(_PUNCTUATION)


def _number(cell: str, mark: str) -> float:
    try:
        return parse_number(cell, mark)
    except ValueError:
        return math.nan
