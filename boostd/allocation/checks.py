"""What the allocator refuses, at start-up and not in the middle of a run."""

from collections import Counter
from collections.abc import Sequence
from math import ceil, inf, isfinite
from typing import get_args

import numpy as np

from boostd.allocation.curves.tuning import MAX_STEPS, ROUNDING
from boostd.allocation.devices import ListedDevice
from boostd.allocation.records import BASELINE_RULES, App, Observation, Settings, Utility
from boostd.choice import MAX_CELLS, MAX_COLUMNS, Ladders, Separable, has_shortcut
from boostd.errors import InputError

_NO_ARRAYS = ("seconds", "spare_watts", "limits")
_SLOWDOWNS = "Give a share from 0 to 1, where 1 is no floor."
_BY_DEVICE = ("device_cap_watts", "device_drawn_watts", "can_raise")


def check_settings(settings: Settings) -> None:
    if settings.boosts < 0:
        raise InputError(f"boosts is {settings.boosts}. Give 0 or more.")
    if not (isfinite(settings.round_seconds) and settings.round_seconds > 0):
        raise InputError(f"round_seconds is {settings.round_seconds}. Give a number above 0.")
    if not settings.half_life_seconds >= 0:
        raise InputError(
            f"half_life_seconds is {settings.half_life_seconds}. Give a number above 0, or 0 never to forget."
        )
    if settings.utility not in get_args(Utility):
        raise InputError(f'there is no utility "{settings.utility}". Choose "work" or "tasks".')
    if not 0 <= settings.trial_share <= 0.5:
        raise InputError(f"trial_share is {settings.trial_share}. Give 0 for no trial, or up to 0.5.")
    if not 0 <= settings.max_slowdown <= 1:
        raise InputError(f"max_slowdown is {settings.max_slowdown}. {_SLOWDOWNS}")
    if settings.budget_watts is not None:
        _check_ladder(settings, settings.budget_watts)
    elif settings.rule in BASELINE_RULES:
        raise InputError(f'the rule "{settings.rule}" splits watts, not boosts. Set budget_watts to use it.')


def _check_ladder(settings: Settings, budget_watts: float) -> None:
    for name in ("base_watts", "boost_watts", "step_watts"):
        if not (isfinite(watts := getattr(settings, name)) and watts > 0):
            raise InputError(f"{name} is {watts}. Give a number above 0.")
    if not (isfinite(budget_watts) and budget_watts >= 0):
        raise InputError(f"budget_watts is {budget_watts}. Give a number, 0 or more.")
    _check_steps(settings, settings.base_watts, settings.boost_watts)
    if settings.boost_watts <= settings.base_watts:
        raise InputError(
            f"boost_watts is {settings.boost_watts:g} and base_watts is {settings.base_watts:g}. "
            "Give a boost_watts above base_watts."
        )


def check_apps(settings: Settings, apps: Sequence[App], devices: Sequence[ListedDevice] = ()) -> None:
    for name, count in Counter(app.name for app in apps).items():
        if count > 1:
            raise InputError(f'{count} applications are named "{name}". Give each its own name.')
    for app in apps:
        if not (isfinite(app.weight) and app.weight > 0):
            raise InputError(f'app "{app.name}": its weight is {app.weight}. Give a number above 0.')
        if app.size < 1:
            raise InputError(f'app "{app.name}": its size is {app.size}. Give it at least one package.')
        if app.max_slowdown is not None and not 0 <= app.max_slowdown <= 1:
            raise InputError(f'app "{app.name}": its max_slowdown is {app.max_slowdown}. {_SLOWDOWNS}')
        if (
            not all(watts is None or 0 < watts < inf for watts in (app.min_watts, app.max_watts))
            and app.devices
        ):
            raise InputError(f'app "{app.name}": give a min_watts and a max_watts above 0, or none.')
    _check_devices(settings, apps, devices)
    if settings.budget_watts is not None:
        _check_ranges(settings, settings.budget_watts, [app for app in apps if not app.devices])
    if cause := rule_misfit(settings, apps):
        raise InputError(cause)


def _check_ranges(settings: Settings, budget_watts: float, apps: Sequence[App]) -> None:
    for app in apps:
        lowest, highest = app.range_watts(settings)
        if not (isfinite(highest) and 0 < lowest <= highest):
            raise InputError(
                f'app "{app.name}": its caps would run from {lowest:g} W to {highest:g} W. '
                "Give a min_watts above 0, and a max_watts no lower than that."
            )
        _check_steps(settings, lowest, highest)
    least_watts = sum(app.size * app.range_watts(settings)[0] for app in apps)
    if least_watts > budget_watts + 1e-6:
        remedy = ", or lower a min_watts" if any(app.min_watts is not None for app in apps) else ""
        raise InputError(
            f"a budget of {budget_watts:,g} W cannot hold every package at its lowest cap. The least "
            f"possible is {least_watts:,g} W. Raise the budget{remedy}."
        )


def _check_steps(settings: Settings, lowest_watts: float, highest_watts: float) -> None:
    if (highest_watts - lowest_watts) / settings.step_watts > MAX_STEPS:
        least_step_watts = ceil(100 * (highest_watts - lowest_watts) / MAX_STEPS) / 100
        raise InputError(
            f"steps of {settings.step_watts:g} W from {lowest_watts:g} W to {highest_watts:g} W are past the "
            f"limit of {MAX_STEPS} steps. Give a step_watts of {least_step_watts:g} or more."
        )


def _check_devices(settings: Settings, apps: Sequence[App], devices: Sequence[ListedDevice]) -> None:
    if settings.budget_watts is None and (devices or any(app.devices for app in apps)):
        raise InputError("boosts go to whole applications, not to devices. Set budget_watts, or give sizes.")
    names = Counter(device.name for device in devices)
    for device in devices:
        if names[device.name] > 1:
            raise InputError(f'two devices are named "{device.name}". Give each its own name.')
        base_watts, boost_watts = device.range_watts(settings.base_watts, settings.boost_watts)
        if not (isfinite(boost_watts) and 0 < base_watts <= boost_watts):
            raise InputError(
                f'device "{device.name}": its caps would run from {base_watts:g} W to {boost_watts:g} W. '
                "Give a base_watts above 0, and a boost_watts no lower than that."
            )
    for app in apps:
        if len(names.keys() & app.devices) < len(app.devices):
            raise InputError(
                f'app "{app.name}": give each of its devices once, and list them all as devices.'
            )
        if len(app.parts) not in (0, len(app.devices)):
            raise InputError(f'app "{app.name}": give a part for each of its devices, or for none.')


def rule_misfit(settings: Settings, apps: Sequence[App]) -> str | None:
    """Why the rule cannot decide between these applications, if their sizes show that it cannot."""
    if settings.rule in BASELINE_RULES or has_shortcut(settings.rule) or any(app.devices for app in apps):
        return None
    sizes = np.array([app.size for app in apps], dtype=np.int64)
    if settings.budget_watts is None:
        fits = Separable(np.zeros(len(apps)), np.zeros(len(apps)), settings.boosts, sizes).fits_matrix()
    else:
        lowest, highest = np.reshape([app.range_watts(settings) for app in apps], (-1, 2)).T
        tops = np.ceil((highest - lowest) / settings.step_watts - ROUNDING).astype(np.int64)
        # A budget can fall, and the ways to spend it are most numerous when it buys half of the steps.
        spare_watts = max(0.0, settings.budget_watts - float(sizes @ lowest))
        steps = min(int(spare_watts / settings.step_watts + ROUNDING), int(sizes @ tops) // 2)
        fits = Ladders(np.zeros((len(apps), tops.max(initial=0) + 1)), steps, sizes, tops).fits_matrix()
    return None if fits else needs_matrix(settings, len(apps))


def needs_matrix(settings: Settings, app_count: int) -> str:
    two_rungs = settings.budget_watts is None
    handed_out = f"{settings.boosts:,} boosts" if two_rungs else f"steps of {settings.step_watts:g} W"
    return (
        f'the rule "{settings.rule}" needs the whole valuation matrix, and with {app_count:,} '
        f"applications and {handed_out} that is past the limit of {MAX_COLUMNS:,} columns "
        f'or {MAX_CELLS:,} cells. Choose a rule that has a shortcut, such as "linear-greedy".'
    )


def check_observation(observation: Observation, app_count: int, device_count: int = 0) -> None:
    if not (isfinite(observation.seconds) and observation.seconds >= 0):
        raise InputError(f"the round took {observation.seconds} seconds. Give 0 or more.")
    if observation.spare_watts is not None and not isfinite(observation.spare_watts):
        raise InputError(f"the observation's spare_watts is {observation.spare_watts}. Give a number.")
    for limit in observation.limits:
        if not isfinite(limit.watts):
            raise InputError(f'the limit "{limit.name}" is {limit.watts} W. Give a number.')
    for name, array in vars(observation).items():
        count, what = (device_count, "devices") if name in _BY_DEVICE else (app_count, "apps")
        if name not in _NO_ARRAYS and array is not None and np.shape(array) != (count,):
            raise InputError(f"the observation's {name} must have one entry for each of {count} {what}.")
