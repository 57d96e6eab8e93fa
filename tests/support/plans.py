"""A round's record, with the settings' whole budget and every package at the settings' base."""

from boostd.planning.facts import Facts, HostWatts
from boostd.planning.plan import make_plan


def decide(decider, reports, silent_hosts=()):
    settings = decider.settings
    packages = sum(len(app.zones) for report in reports for app in report.apps)
    hosts = {"all": HostWatts(packages * settings.base_watts, packages * settings.base_watts)}
    return make_plan(
        Facts(reports, settings.mode.budget_watts(packages), hosts, {}, silent_hosts), decider
    ).record
