"""What machines, networks and jobs do. A step that makes no sense at that moment does nothing."""

from tests.support.powercap import LONG, SHORT
from tests.whole import operator_steps
from tests.whole.devices import ENABLED
from tests.whole.limits import window
from tests.whole.virtual_time import scheduler


def wait(host, seconds):
    scheduler.sleep(seconds)


def demand(host, watts):
    for device, own_watts in zip(host.machine.devices, watts, strict=True):
        device.joules()
        device.demand_watts = own_watts


def start_job(host, name, cpus, gpus):
    host.machine.start_job(name, cpus, gpus)


def end_job(host, name):
    host.machine.end_job(name)


def lock(host, device, writes):
    host.machine.devices[device].lock = writes


def mend_devices(host):
    for account in host.accounts:
        account.before_mend()
        account.device.mend()


def take_offline(host, device):
    """A package's CPUs go offline, or a GPU falls off the bus."""
    account = host.accounts[device]
    if account.device.is_gpu:
        account.device.is_present = False
    elif account.device.is_present:
        account.before_outside_change(ENABLED)
        host.machine.remove_zone(account.device)


def bring_online(host):
    """The last first, so that the zones' numbers change."""
    for account in reversed(host.accounts):
        if account.device.is_gpu and not account.device.is_present:
            account.device.is_present = True
            reset_gpu(host, account.device.number)
        elif not account.device.is_present:
            account.before_outside_change(ENABLED)
            host.machine.add_zone(account.device)


def reload_driver(host, seconds):
    for package in host.machine.packages:
        take_offline(host, package.number)
    scheduler.sleep(seconds)
    bring_online(host)


def other_writer(host, device, long_watts=None, short_watts=None, enabled=None):
    """It leaves alone what boostd has not capped, since that would only set new originals."""
    account = host.accounts[device]
    values = {LONG: long_watts and long_watts * 10**6, SHORT: short_watts and short_watts * 10**6}
    changes = {file: values[file] for file in account.device.limit_files if values[file]}
    changes |= {} if enabled is None or account.device.is_gpu else {ENABLED: enabled}
    if changes and account.is_held and account.device.is_in_reach and not account.is_untouched:
        account.before_outside_change(*changes)
        account.device.registers.update(changes)


def reset_gpu(host, device):
    if (account := host.accounts[device]).device.is_present:
        account.before_outside_change(LONG)
        account.device.reset()


def hang_gpu(host, device):
    host.accounts[device].before_hang()
    host.machine.devices[device].start_hanging()


def end_persistence(host, device):
    host.machine.devices[device].is_persistent = False


def hold_gpu_down(host, device, watts):
    host.machine.devices[device].held_watts = watts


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
        for mend in (thaw, mend_devices, bring_online, free_disk):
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


def meet_window(host, watts, limit):
    """With all mended, a window is set to begin once every host can know of it, and that moment passes."""
    room = host.room
    mend_everything(host)
    opens_at = scheduler.now + room.news_seconds + 3
    set_terms = operator_steps.reconfigure if room.is_fleet else operator_steps.reload
    set_terms(host, schedule=[window(watts, limit, opens_at, opens_at + 4)])
    scheduler.sleep(opens_at - scheduler.now)
