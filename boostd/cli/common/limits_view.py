"""The limits as a table that fits 80 columns."""

from rich.table import Table
from rich.text import Text

from boostd.cli.common.output import table
from boostd.daemon.snapshot import Status
from boostd.planning.limit_status import LimitStatus

_MOST_ROWS = 40


def limits_table(status: Status) -> Table:
    last = ">Would have\nbitten" if status.watch_only else "State"
    listing = table("Limit", ">Ceiling", ">Caps", ">Other", ">Drew", ">Peak", last)
    listing.collapse_padding, listing.show_edge = True, False
    is_long = len(status.limits) > _MOST_ROWS
    in_order = sorted(status.limits, key=lambda one: (one.held is not False, not one.cut) if is_long else ())
    for limit in in_order[:_MOST_ROWS]:
        drew = limit.meter_watts
        if drew is None and limit.power_watts is not None:
            drew = limit.power_watts + limit.other_watts
        listing.add_row(
            Text(limit.name),
            *map(
                _watts,
                (limit.target_watts, limit.cap_watts, limit.other_watts or None, drew, limit.peak_watts),
            ),
            Text(_bitten(limit) if status.watch_only else _state(limit)),
            style="red" if limit.held is False else None,
        )
    listing.caption = f"and {len(status.limits) - _MOST_ROWS:,} more, in --json" if is_long else None
    return listing


def _watts(watts: float | None) -> str:
    return "-" if watts is None else f"{watts:,.0f} W"


def _state(limit: LimitStatus) -> str:
    state = {True: "held", False: "NOT HELD", None: "unknown"}[limit.held]
    return f'{state}, cut "{limit.cut}"' if limit.cut else state


def _bitten(limit: LimitStatus) -> str:
    return f"{limit.rounds_over / limit.rounds_measured:.0%}" if limit.rounds_measured else "-"
