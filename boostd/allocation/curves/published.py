"""The numbers that explain a round's caps. An application's own tables are those of its main stake."""

from typing import Any

import numpy as np

from boostd.allocation.curves.causes import causes
from boostd.allocation.curves.choosing import Chosen, Options
from boostd.allocation.curves.valuation import Valuation
from boostd.allocation.devices import DeviceDecision
from boostd.arrays import Floats

_DEVIATIONS_OF_80_PERCENT = 1.2816


def published(options: Options, valuation: Valuation, chosen: Chosen) -> dict[str, Any]:
    """The fields of the `Decision` that are about its caps."""
    layout, shares, rungs = options.constraints.layout, options.constraints.shares, options.constraints.rungs
    main_groups, groups = layout.stakes_by_group.owners[layout.main_stakes], layout.devices_by_group

    def of_main(table: Floats) -> Floats:
        return table if layout.stakes_by_app.one_each else table.take(layout.main_stakes, axis=-1)

    curve, factor = valuation.curve, np.exp(_DEVIATIONS_OF_80_PERCENT * np.abs(valuation.deviation))
    speeds = np.array([curve / factor, curve, curve * factor], dtype=np.float64)
    (low, middle, high), values = of_main(speeds), of_main(options.values)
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
        "curve": middle.T,
        "curve_low": low.T,
        "curve_high": high.T,
        "even_watts": groups.max(shares.even_watts)[main_groups],
        "steps": int(rungs.units[0]),
        "weights": shares.weights,
        "devices": _by_device(options, chosen, speeds),
    }


def _by_device(options: Options, chosen: Chosen, speeds: Floats) -> DeviceDecision:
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
        speeds=speeds.mT,
    )
