"""What machines, networks and jobs do. A step that makes no sense at that moment does nothing."""

from tests.whole import operator_steps
from tests.whole.machine import ENABLED, LIMITS
from tests.whole.virtual_time import scheduler


def wait(host, seconds):
    scheduler.sleep(seconds)


def demand(host, watts):
    for package, own_watts in zip(host.machine.packages, watts, strict=True):
        package.joules()
        package.demand_watts = own_watts


def start_job(host, name, cpus):
    host.machine.start_job(name, cpus)


def end_job(host, name):
    host.machine.end_job(name)


def lock(host, package, writes):
    host.machine.packages[package].lock = writes


def unlock(host):
    for package in host.machine.packages:
        package.lock = None


def take_offline(host, package):
    if (account := host.accounts[package]).package.folder:
        account.before_outside_change(ENABLED)
        host.machine.remove_zone(account.package)


def bring_online(host):
    """The last first, so that the zones' numbers change."""
    for account in reversed(host.accounts):
        if account.package.folder is None:
            account.before_outside_change(ENABLED)
            host.machine.add_zone(account.package)


def reload_driver(host, seconds):
    for package in host.machine.packages:
        take_offline(host, package.number)
    scheduler.sleep(seconds)
    bring_online(host)


def other_writer(host, package, long_watts=None, short_watts=None, enabled=None):
    """It leaves alone what boostd has not capped, since that would only set new originals."""
    account = host.accounts[package]
    values = [watts and watts * 1_000_000 for watts in (long_watts, short_watts)]
    changes = {
        f: value for f, value in zip((*LIMITS, ENABLED), (*values, enabled), strict=True) if value is not None
    }
    if account.is_held and account.package.folder and not (account.is_untouched or account.package.lock):
        account.before_outside_change(*changes)
        account.package.registers.update(changes)


def reboot(host, firmware):
    operator_steps.kill(host)
    host.boot(firmware)


def fill_disk(host):
    host.is_disk_full = True


def free_disk(host):
    host.is_disk_full = False


def freeze(host):
    if host.is_running:
        host.process.is_frozen = True


def thaw(host):
    if host.is_running:
        host.process.thaw()


def cut_off(host):
    host.link.is_cut = True


def slow_down(host, seconds):
    host.link.delay_seconds = seconds


def reconnect(host, delivers_late):
    host.link.mend(delivers_late=delivers_late)


def restart_etcd(host, seconds):
    """It is away for that long, and then gives every lease its whole time again."""
    room = host.room
    reachable = [one for one in room.hosts.values() if not one.link.is_cut]
    for one in reachable:
        cut_off(one)
    room.look_at_hosts()
    room.etcd.restart_leases(seconds)
    scheduler.sleep(seconds)
    for one in reachable:
        reconnect(one, delivers_late=False)


def mend_everything(host):
    for one in host.room.hosts.values():
        for mend in (thaw, unlock, bring_online, free_disk):
            mend(one)
        reconnect(one, delivers_late=False)
        one.writes_until_killed = float("inf")
        if not one.is_running:
            operator_steps.undo_edits(one)
            operator_steps.start(one)
    host.room.look_at_hosts()


def wipe_etcd(host, before):
    """The fleet starts again from what its hosts remember, so they first get time to hear of everything."""
    room = host.room
    mend_everything(host)
    if all(one.is_running for one in room.hosts.values()):
        scheduler.sleep(room.news_seconds)
        {"nothing": lambda _: None, "kill": operator_steps.kill, "cut_off": cut_off, "freeze": freeze}[
            before
        ](host)
        room.etcd.wipe()
        room.steady_since = float("inf")
