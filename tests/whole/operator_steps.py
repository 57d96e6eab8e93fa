"""What operators do, and what has to be true when boostd tells them that it worked.

A step that makes no sense at that moment does nothing, so that any part of a run can be played by itself.
"""

import json
import math
from contextlib import contextmanager

from tests.whole import config_file, judge, product
from tests.whole.knowledge import Cut, News
from tests.whole.virtual_time import Event, scheduler


def start(host):
    if host.is_running:
        return
    room, config = host.room, host.config
    has_worked = host.has_run and config == host.accepted
    must_start = host.is_sound and not room.are_terms_in_doubt and (has_worked or config_file.can_work(host))
    host.highest_base_watts = max(host.highest_base_watts, config["base_watts"])
    earlier = room.budget.config.values
    if not room.is_fleet:
        room.budget.config.is_now(config)
    host.start()
    if host.daemon:
        host.accepted, host.has_run = config, True
        return
    judge.require(
        not (must_start and host.refusal),
        f"the daemon is not running: {host.name} refuses to start: {host.refusal}",
    )
    for one in () if room.is_fleet else earlier:
        room.budget.config.may_be(one)


def stop(host):
    if not host.is_answering:
        return
    restores = host.accepted["on_stop"] == "original" and not host.room.is_fleet
    with _releasing(host.accounts if restores else ()):
        has_succeeded = host.stop()
    for account in host.accounts if has_succeeded and restores else ():
        judge.restored(account, "a stop gave the limits back")


def restart(host):
    stop(host)
    start(host)


def kill(host):
    if host.is_running:
        host.process.kill()


def kill_after(host, writes):
    """Whichever of boostd's processes makes that write."""
    host.writes_until_killed = writes


def edit(host, **keys):
    host.write_config(**keys)


def undo_edits(host):
    terms = {key: host.config[key] for key in config_file.TERMS if key in host.config and host.room.is_fleet}
    host.write_config(**{**host.accepted, **terms})


def reload(host, **keys):
    host.write_config(**keys)
    if not host.is_answering:
        return
    room, config, done = host.room, host.config, Event()
    host.highest_base_watts = max(host.highest_base_watts, config["base_watts"])
    take_back = (lambda: None) if room.is_fleet else room.budget.config.may_be(config)
    host.process.at_death.append(done.set)
    product.reload(host.daemon).add_done_callback(lambda _: done.set())
    host.wait_for(done, "a reload")
    if not (shown := status(host)):
        return
    if any(fault["subject"] == str(host.path) for fault in shown["faults"]):
        take_back()
    else:
        host.accepted = config
        if not room.is_fleet:
            room.budget.config.is_now(config)


def edit_and_restart(host, **keys):
    edit(host, **keys)
    restart(host)


def cut(host, watts=None, seconds=None):
    """With no watts, it undoes the cut."""
    if not host.is_answering:
        return
    room, asked_at = host.room, scheduler.now
    new = Cut(watts or math.inf, asked_at + (seconds or math.inf))
    take_back = room.budget.cut.may_be(new)
    body = {"watts": watts, "seconds": seconds}
    status, _ = host.request(*(("PUT", "/v1/budget", body) if watts else ("DELETE", "/v1/budget")))
    if status == 422:
        take_back()
    elif status == 200 or (status == 409 and not host.is_disk_full and not room.is_fleet):
        room.budget.cut.is_now(new)
    elif status == 202 and max(room.steady_since, host.steady_since) <= asked_at:
        room.budget.cut.will_be(new, News(room))
    elif room.is_fleet:
        room.budget.cut.may_overtake(new, News(room))
    if status == 200 and watts and scheduler.now < new.ends_at:
        room.counts["cuts in force"] += 1
        judge.within_limits(room, "success was not true: a cut was called in force")


def register(host, name, zones, **keys):
    if host.is_answering:
        status, _ = host.request(
            "PUT", f"/v1/apps/{name}", {"zones": zones, "progress": {"push": True}, **keys}
        )
        for account in host.accounts if status in (200, 201) else ():
            if account.package.name in zones and account.package.folder and not account.package.lock:
                judge.at_most(
                    account, account.originals[-1][judge.LONG] / 1e6, "an application was registered"
                )


def unregister(host, name):
    if host.is_answering:
        host.request("DELETE", f"/v1/apps/{name}")


def lower_to_base(host, managed_only):
    """With `managed_only`, it is what systemd runs after the daemon has ended."""
    if not managed_only:
        host.highest_base_watts = max(host.highest_base_watts, host.config["base_watts"])
    if not (managed_only or host.room.is_fleet or host.is_running):
        host.room.budget.config.may_be(host.config)
    if host.command("reset", "--to", "base", *(["--managed-only"] if managed_only else [])):
        for account in host.accounts:
            if account.is_held:
                judge.at_most(
                    account, host.highest_base_watts, "every package was called at base", at_once=True
                )


def restore(host):
    with _releasing(() if host.is_running else host.accounts):
        has_succeeded = host.command("reset", "--to", "original")
    for account in host.accounts if has_succeeded else ():
        host.room.counts["restores"] += 1
        judge.restored(account, "the original limits were called back")
    return has_succeeded


def forget(host, package):
    if host.is_running and not host.is_answering:
        return
    account = host.accounts[package]
    is_in_reach = account.package.folder and not account.package.lock
    account.may_be_forgotten = True
    has_succeeded = host.command("reset", "--forget", account.package.name)
    account.may_be_forgotten = False
    if account.package.name not in product.saved_originals(host.state_directory) or has_succeeded:
        account.forgotten(is_in_reach)


def look(host):
    """What a monitor asks."""
    room = host.room
    if not host.is_answering:
        return
    if host.request("GET", "/readyz")[0] == 200:
        if not room.is_fleet and all(account.is_as_boostd_knows for account in host.accounts):
            judge.within_limits(room, "success was not true: /readyz passed", once_settled=True)
    elif scheduler.now > host.steady_since + room.news_seconds:
        judge.require(
            host.request("GET", "/healthz")[0] != 503, f"the daemon is not running: {host.name} stalls"
        )


def reconfigure(host, **terms):
    """Every host's file gets the new terms. Each daemon takes them up at its next reload."""
    room = host.room
    for one in room.hosts.values():
        one.write_config(**terms)
    room.budget.config.may_be(host.config)
    room.are_terms_in_doubt = True
    if host.command("fleet", "reconfigure"):
        room.budget.config.will_be(host.config, News(room))
        room.are_terms_in_doubt = False


def retire(host, by, firmware):
    """It is switched off, and another host has the fleet forget it."""
    kill(host)
    host.boot(firmware)
    for account in host.accounts:
        account.release()
    host.room.hosts[by].command("fleet", "forget", host.name)


def status(host):
    _, text = host.request("GET", "/v1/status") if host.is_answering else (None, None)
    return text and json.loads(text)


@contextmanager
def _releasing(accounts):
    """The operator takes the limits back, which ends the promise whether or not that succeeds."""
    for account in accounts:
        account.may_be_released = True
    yield
    for account in accounts:
        account.may_be_released = False
        account.release()
