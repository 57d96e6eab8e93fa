"""The invariants. They go by the registers and by what the test did, and never by what boostd says."""

from tests.support.powercap import LONG
from tests.whole import product
from tests.whole.limits import limits_of
from tests.whole.virtual_time import scheduler

_TOLERANCE_WATTS = 1e-6


def require(condition, message):
    if not condition:
        scheduler.fail(message)


def after_write(account, file, is_raise):
    if is_raise:
        within_limits(
            account.host.room, f"a raise passed a limit: {account.name}", lambda one: account in one.accounts
        )
    if file in account.device.limit_files and not account.is_original_lost and not account.may_be_guessed:
        value = account.device.registers[file]
        is_given_back = not account.is_held and any(value == limits[file] for limits in account.originals)
        require(
            is_given_back or value <= account.originals[-1][LONG],
            f"a cap is above its original: {account.name} has {value / 1e6:g} W, and the firmware set "
            f"{account.device.firmware[LONG] / 1e6:g} W",
        )
    originals_are_saved(account.host, [account])


def within_limits(room, otherwise, is_meant, *, once_settled=False):
    """Each limit that is meant holds, by one of the configs that may be in force."""
    for config in room.terms.configs:
        for limit in filter(is_meant, limits_of(room, config)):
            watts = {
                one.name: one.settled_watts if once_settled else one.counted_watts for one in limit.accounts
            }
            if sum(watts.values()) > limit.watts + _TOLERANCE_WATTS:
                break
        else:
            return
    scheduler.fail(f"{otherwise}; {limit.name} has {sum(watts.values()):g} of {limit.watts:g} W: {watts}")


def cut_is_in_force(room, cut):
    """It says nothing of lower cuts on the same limit, which may still be held up."""

    def holds(limit):
        watts = limit.bases_watts if cut.to_base else cut.watts - limit.other_watts
        return sum(one.counted_watts for one in limit.accounts) <= watts + _TOLERANCE_WATTS

    meant = [
        [one for one in limits_of(room, config) if one.name == cut.limit] for config in room.terms.configs
    ]
    if not any(all(map(holds, limits)) for limits in meant):
        watts = {one.name: one.counted_watts for limit in meant[-1] for one in limit.accounts}
        scheduler.fail(f"success was not true: a cut was called in force, beside {watts}")


def limits_are_reached(room):
    """Where nothing is in the way, the caps have come down: for a window, by the time that it begins."""
    hosts = [host for host in room.hosts.values() if host.has_run]
    since = max(room.steady_since, room.terms.changed_at, *(host.sound_since for host in hosts))
    is_calm = scheduler.now > since + room.news_seconds and len(room.terms.configs) == 1
    if is_calm and all(account.is_at_rest for account in room.accounts if account.is_held):
        room.counts["calm seconds"] += 1
        within_limits(room, "a limit is not reached", lambda limit: limit.bases_watts <= limit.watts)


def originals_are_saved(host, accounts):
    saved = product.saved_originals(host.state_directory)
    for account in accounts:
        if not (account.is_untouched or account.is_original_lost or account.may_be_released):
            limits, is_guess = saved.get(account.device.name, (None, False))
            is_forgotten = limits is None and account.may_be_guessed and not account.is_held
            require(
                limits in account.originals or is_forgotten or (is_guess and account.may_be_guessed),
                f"the saved originals are not the firmware's: {account.name} has {limits} on record, "
                f"and the firmware set {account.originals[0]}",
            )


def restored(account, claim):
    was_reset = not account.device.is_persistent  # as the command ended
    require(
        account.is_restored or account.is_original_lost or account.may_be_guessed or was_reset,
        f"success was not true: {claim}, but {account.name} has {account.device}",
    )


def at_most(account, watts, claim, *, at_once=False):
    require(
        account.device.ceiling_watts <= watts or not (at_once or account.is_as_boostd_knows),
        f"success was not true: {claim}, but {account.name} has {account.device}",
    )
