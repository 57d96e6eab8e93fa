"""The invariants. They go by the registers and by what the test did, and never by what boostd says."""

from tests.support.powercap import LONG
from tests.whole import product
from tests.whole.machine import LIMITS
from tests.whole.virtual_time import scheduler

_TOLERANCE_WATTS = 1e-6


def require(condition, message):
    if not condition:
        scheduler.fail(message)


def after_write(account, file, is_raise):
    if is_raise:
        within_limits(account.host.room, f"a raise passed a limit: {account.name}")
    if file in LIMITS and not account.is_original_lost and not account.may_be_guessed:
        value = account.package.registers[file]
        is_given_back = not account.is_held and any(value == limits[file] for limits in account.originals)
        require(
            is_given_back or value <= account.originals[-1][LONG],
            f"a cap is above its original: {account.name} has {value / 1e6:g} W, and the firmware set "
            f"{account.package.firmware[LONG] / 1e6:g} W",
        )
    originals_are_saved(account.host, [account])


def within_limits(room, otherwise, *, once_settled=False):
    held = [account for account in room.accounts if account.is_held]
    watts = {one.name: one.settled_watts if once_settled else one.counted_watts for one in held}
    total_watts, limit_watts = sum(watts.values()), room.budget.watts(len(held))
    if total_watts > limit_watts + _TOLERANCE_WATTS:
        scheduler.fail(f"{otherwise}; the caps add up to {total_watts:g} of {limit_watts:g} W: {watts}")


def originals_are_saved(host, accounts):
    saved = product.saved_originals(host.state_directory)
    for account in accounts:
        if not (account.is_untouched or account.is_original_lost or account.may_be_released):
            limits, is_guess = saved.get(account.package.name, (None, False))
            is_forgotten = limits is None and account.may_be_guessed and not account.is_held
            require(
                limits in account.originals or is_forgotten or (is_guess and account.may_be_guessed),
                f"the saved originals are not the firmware's: {account.name} has {limits} on record, "
                f"and the firmware set {account.originals[0]}",
            )


def restored(account, claim):
    require(
        account.is_restored or account.is_original_lost or account.may_be_guessed,
        f"success was not true: {claim}, but {account.name} has {account.package}",
    )


def at_most(account, watts, claim, *, at_once=False):
    require(
        account.package.ceiling_watts <= watts or not (at_once or account.is_as_boostd_knows),
        f"success was not true: {claim}, but {account.name} has {account.package}",
    )
