"""The numbers that explain a round's caps. An application's own tables are those of its main stake."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from boostd.allocation.curves.causes import causes
from boostd.allocation.curves.choosing import Chosen, RoundOptions
from boostd.allocation.curves.valuation import Valuation
from boostd.allocation.devices import DeviceDecision
from boostd.allocation.state.columns import Singles
from boostd.arrays import Floats

_DEVIATIONS_OF_80_PERCENT = 1.2816


def published(options: RoundOptions, valuation: Valuation, chosen: Chosen) -> dict[str, Any]:
    """The fields of the `Decision` that are about its caps."""
    layout, shares, rungs = options.constraints.layout, options.constraints.shares, options.constraints.rungs
    main_groups, groups = layout.stakes_by_group.owners[layout.main_stakes], layout.devices_by_group

    def of_main(table: NDArray[Any]) -> Floats:
        return table if layout.stakes_by_app.one_each else table.take(layout.main_stakes, axis=-1)

    @cache
    def speeds() -> Floats:
        return _intervals(valuation.curve, valuation.deviation)

    low, middle, high = of_main(_intervals(valuation.curve[[0, -1]], valuation.deviation[[0, -1]]))
    values = of_main(options.values)
    is_raised = chosen.cap_watts > layout.lowest_watts
    return {
        "names": layout.app_names,
        "boosted": layout.uses_by_app.max(layout.uses_by_device.spread(is_raised)),
        "accrued": options.accrued,
        "base_value": values[0],
        "boost_value": values[-1],
        "priority": np.full(len(main_groups), np.nan),
        "speedup": middle[-1] / middle[0],
        "speedup_low": np.maximum(low[-1] / high[0], 1),
        "speedup_high": high[-1] / low[0],
        "cap_watts": groups.max(chosen.cap_watts)[main_groups],
        "ladder_watts": rungs.shown_watts,
        "values": values.T,
        "curve": lambda: of_main(speeds()[1]).T,
        "curve_low": lambda: of_main(speeds()[0]).T,
        "curve_high": lambda: of_main(speeds()[2]).T,
        "even_watts": groups.max(shares.even_watts)[main_groups],
        "steps": int(rungs.units[0]),
        "weights": shares.weights,
        "devices": _by_device(options, chosen, speeds),
    }


def _intervals(curve: Singles, deviation: Singles) -> Floats:
    factor = np.exp(_DEVIATIONS_OF_80_PERCENT * np.abs(deviation))
    return np.array([curve / factor, curve, curve * factor], dtype=np.float64)


def _by_device(options: RoundOptions, chosen: Chosen, speeds: Callable[[], Floats]) -> DeviceDecision:
    layout, shares, rungs = options.constraints.layout, options.constraints.shares, options.constraints.rungs
    stake_causes, cause_limits = causes(layout, shares, chosen.cap_watts, chosen.how)
    return DeviceDecision(
        cap_watts=chosen.cap_watts,
        lowest_watts=layout.lowest_watts,
        even_watts=shares.even_watts,
        fair_watts=shares.fair_watts,
        groups=layout.devices_by_group.owners,
        stake_apps=layout.stakes_by_app.owners,
        stake_groups=layout.stakes_by_group.owners,
        causes=stake_causes,
        cause_limits=cause_limits,
        missing=layout.stakes_by_curve.spread(options.forecast.missing),
        main_stakes=layout.main_stakes,
        limit_names=shares.tree.names,
        offer=options.offer,
        rungs=chosen.rungs,
        rung_watts=rungs.watts.T,
        tops=rungs.tops,
        speeds=lambda: speeds().mT,
    )
