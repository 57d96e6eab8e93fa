"""Keys that are each in order, but cannot hold together."""

from collections.abc import Iterator, Mapping, Sequence

from boostd.allocation import BASELINE_RULES
from boostd.daemon.config.keys import MAX_APPS, AppConfig, Config, DiscoverConfig, PowerConfig
from boostd.daemon.config.limit_keys import room_faults
from boostd.errors import Fault
from boostd.planning.host_patterns import matches
from boostd.words import counted

_NEEDS_WATTS = "goes with budget_watts. Set [power] budget_watts in place of boosts"


def clashes(apps: Sequence[AppConfig]) -> Iterator[Fault]:
    """Between applications."""
    owners: dict[str, AppConfig] = {}
    names: set[str] = set()
    if len(apps) > MAX_APPS:
        yield Fault("config", "apps", f"a host takes at most {MAX_APPS} applications. Remove one first.")
    for app in apps:
        if app.name in names:
            yield Fault("config", f'app "{app.name}"', "two applications have this name. Rename one.")
        names.add(app.name)
        for zone in app.zones:
            if (owner := owners.setdefault(zone, app)) is not app and not (owner.shared and app.shared):
                message = (
                    f'both "{owner.name}" and "{app.name}" own it, but it has one cap. Give each application '
                    "its own; or, with budget_watts, give both shared = true."
                )
                yield Fault("config", zone, message)


def misfits(
    config: Config, apps: Sequence[AppConfig], bases: Mapping[str, float] | None = None
) -> Iterator[Fault]:
    """Between the budget and the rule or the applications. `bases` are of all the devices that take part."""
    power, rule = config.power, config.allocation.rule
    if power.budget_watts is None and rule in BASELINE_RULES:
        yield Fault("config", "allocation.rule", f'"{rule}" {_NEEDS_WATTS}, or choose another rule.')
    if power.budget_watts is None and "max_slowdown" in config.allocation.model_fields_set:
        yield Fault("config", "allocation.max_slowdown", f"it {_NEEDS_WATTS}, or remove this key.")
    for number, table in enumerate(config.discover, 1):
        for key, message in _range_misfits(power, table):
            yield Fault("config", f"[[discover]] number {number}, {key}", message)
    for app in apps:
        for key, message in _app_misfits(power, app):
            yield Fault("config", f'app "{app.name}", {key}', message)
    bases = {zone: power.range_watts(zone)[0] for app in apps for zone in app.zones} | dict(bases or {})
    lowest = dict(bases)
    for app in apps:
        lowest |= {zone: max(lowest[zone], app.min_watts or 0) for zone in power.like_the_first(app.zones)}
    packages, least_watts = len(lowest), sum(lowest.values())
    if power.budget_watts is not None and least_watts > power.budget_watts:
        key = "base_watts" if sum(bases.values()) > power.budget_watts else "min_watts"
        message = (
            f"{power.budget_watts:g} W is less than the lowest caps of {counted(packages, 'package')}, which "
            f"add up to {least_watts:g} W. Raise it to at least that, or lower {key}."
        )
        yield Fault("config", "power.budget_watts", message)
    yield from _limit_misfits(config, least_watts)


def _limit_misfits(config: Config, least_watts: float) -> Iterator[Fault]:
    if config.power.budget_watts is None:
        for key in ("limits", "schedule"):
            if getattr(config, key):
                yield Fault("config", key, f"it {_NEEDS_WATTS}, or remove these tables.")
        return
    yield from room_faults(config.room, config.power.budget_watts, in_fleet=config.fleet is not None)
    for limit in config.limits:
        if matches(config.host_name, limit.hosts) and least_watts > limit.watts - limit.other_watts:
            message = (
                f"it leaves {limit.watts - limit.other_watts:g} W for the devices, and this host's "
                "lowest caps "
                f"add up to {least_watts:g} W. Raise it, or lower other_watts, base_watts or a min_watts."
            )
            yield Fault("config", f'limit "{limit.name}"', message)


def _app_misfits(power: PowerConfig, app: AppConfig) -> Iterator[tuple[str, str]]:
    if power.budget_watts is None and app.progress is None:
        yield "progress", "it is required, unless [power] has budget_watts. Add it."
    if power.budget_watts is None and app.shared:
        yield "shared", f"it {_NEEDS_WATTS}, or remove this key."
    yield from (("zones", message) for message in map(power.zone_misfit, app.zones) if message)
    yield from _range_misfits(power, app)


def _range_misfits(power: PowerConfig, app: AppConfig | DiscoverConfig) -> Iterator[tuple[str, str]]:
    if power.budget_watts is None and app.max_slowdown is not None:
        yield "max_slowdown", f"it {_NEEDS_WATTS}, or remove this key."
    least, most = power.range_watts(app.zones[0] if isinstance(app, AppConfig) else "package-0")
    for key, watts in (("min_watts", app.min_watts), ("max_watts", app.max_watts)):
        if watts is not None and power.budget_watts is None:
            yield key, f"it {_NEEDS_WATTS}, or remove this key."
        elif watts is not None and not least <= watts <= most:
            yield key, f"give {least:g} to {most:g}, from base_watts to boost_watts."
    if app.min_watts and app.max_watts and app.min_watts > app.max_watts:
        yield "min_watts", "it is above max_watts. Lower it."
