"""The paper's valuation matrix, from the record of a round."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from boostd.allocation.matrix import ValuationMatrix, group_matrix, ladder_matrix, valuation_matrix
from boostd.arrays import Floats
from boostd.choice import GroupLadders, Limits, Stakes
from boostd.errors import InputError
from boostd.planning.statuses import CurveStatus, RoundRecord


def matrix_of(record: RoundRecord) -> ValuationMatrix:
    """Raises InputError if the round has none, or if it is past the limit on its size."""

    def column(name: str) -> list[Any]:
        return [getattr(app, name) for app in record.apps]

    if record.steps is None:
        fields = ("base_value", "boost_value", "size", "eligible", "chosen")
        base, boost, sizes, eligible, chosen = map(column, fields)
        return valuation_matrix(base, boost, sizes, eligible, chosen, record.boosts)
    curves = [app.curve for app in record.apps if app.curve]
    if not curves:
        raise InputError("the round has no applications, or too many for its curves to have been kept.")
    if record.groups:
        return _of_groups(record, curves)
    # From a release in which each application had a ladder of its own.
    width = max(len(curve.watts) for curve in curves)
    watts = [(*curve.watts, *[np.nan] * (width - len(curve.watts))) for curve in curves]
    values = _padded([curve.values for curve in curves], width)
    return ladder_matrix(
        values, watts, column("size"), column("eligible"), column("chosen_watts"), record.steps
    )


def has_matrix(record: RoundRecord) -> bool:
    """It lists the alternatives, which can take some milliseconds."""
    try:
        matrix_of(record)
    except InputError:
        return False
    return True


def _of_groups(record: RoundRecord, main_curves: Sequence[CurveStatus]) -> ValuationMatrix:
    rungs = [group.rung for group in record.groups if group.rung is not None]
    if not rungs:
        raise InputError(
            "the baselines even and demand use no steps, and so have no matrix. "
            "Ask for a round that another rule decided."
        )
    only_group = {name: index for index, group in enumerate(record.groups) for name in group.apps}
    agents, groups, values = [], [], []
    for index, (app, main) in enumerate(zip(record.apps, main_curves, strict=True)):
        for group, curve in [(one.group, one.curve) for one in app.stakes] or [(only_group[app.name], main)]:
            agents.append(index)
            groups.append(group)
            values.append((curve or main).values)
    rows = [(index, *row) for index, group in enumerate(record.groups) for row in group.steps.items()]
    cost_groups, cost_limits, costs = zip(*rows, strict=True)
    width = max(map(len, values))
    offer = GroupLadders(
        _padded(values, width),
        _padded(costs, width).astype(np.int64),
        Limits(np.array(record.limit_steps), np.array(record.limit_parents)),
        stakes=Stakes(np.array(agents), np.array(groups), len(record.apps), len(record.groups)),
        tops=np.array([max(map(len, group.steps.values())) - 1 for group in record.groups]),
        cost_limits=np.array(cost_limits),
        cost_groups=np.array(cost_groups),
    )
    main_stakes = np.unique(agents, return_index=True)[1]
    return group_matrix(offer, rungs, main_stakes, _padded([curve.watts for curve in main_curves], width))


def _padded(rows: Sequence[Sequence[float]], width: int) -> Floats:
    return np.array([(*row, *[row[-1]] * (width - len(row))) for row in rows], dtype=np.float64)
