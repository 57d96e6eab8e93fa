"""What operators do, and what has to be true when boostd tells them that it worked.

A step that makes no sense at that moment does nothing, so that any part of a run can be played by itself.
"""

import json
import math
from contextlib import contextmanager
from dataclasses import replace

from tests.whole import config_file, judge, product
from tests.whole.knowledge import BUDGET, Cut, News
from tests.whole.limits import configured_watts
from tests.whole.virtual_time import Event, scheduler


def start(host):
    if host.is_running:
        return
    room, config = host.room, host.config
    has_worked = host.has_run and config == host.accepted
    must_start = host.is_sound and room.agrees_with(config) and (has_worked or config_file.can_work(host))
    host.configs_read.append(config)
    earlier = room.terms.configs
    if not room.is_fleet:
        room.terms.is_now(config)
    host.start()
    if host.daemon:
        host.accept(config)
        return
    judge.require(
        not (must_start and host.refusal),
        f"the daemon is not running: {host.name} refuses to start: {host.refusal}",
    )
    for one in () if room.is_fleet else earlier:
        room.terms.may_be(one)


def stop(host):
    if not host.is_answering:
        return
    restores = host.accepted["on_stop"] == "original" and not (host.room.is_fleet or host.only_watches)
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
    host.configs_read.append(config)
    take_back = (lambda: None) if room.is_fleet else room.terms.may_be(config)
    host.process.at_death.append(done.set)
    product.reload(host.daemon).add_done_callback(lambda _: done.set())
    host.wait_for(done, "a reload")
    if not (shown := status(host)):
        return
    if any(fault["subject"] == str(host.path) for fault in shown["faults"]):
        take_back()
    else:
        host.accept(config)
        if not room.is_fleet:
            room.terms.is_now(config)


def edit_and_restart(host, **keys):
    edit(host, **keys)
    restart(host)


def cut(host, watts=None, seconds=None, name="unnamed", limit=BUDGET):
    """With no watts, it undoes the cuts of that name."""
    if not host.is_answering:
        return None
    room, asked_at = host.room, scheduler.now
    new = Cut(name, limit, _cut_watts(room, watts, limit), asked_at + (seconds or math.inf), watts == "min")
    take_back = room.cuts.asked(new)
    body = {"watts": watts, "seconds": seconds, "name": name, "limit": limit}
    status, _ = host.request(
        *(("PUT", "/v1/budget", body) if watts else ("DELETE", f"/v1/budget?name={name}"))
    )
    if status == 422:
        take_back()
    elif status == 200 or (status in (202, 409) and not host.is_disk_full and not room.is_fleet):
        room.cuts.stored(new)
    elif status == 202 and max(room.steady_since, host.steady_since) <= asked_at:
        room.cuts.stored(replace(new, news=News(room)))
    elif room.is_fleet:
        room.cuts.may_overtake(new, News(room))
    if status == 200 and watts and scheduler.now < new.ends_at:
        room.counts["cuts in force"] += 1
        judge.require(
            not host.only_watches, "success was not true: a cut was called in force with watch_only"
        )
        judge.cut_is_in_force(room, new)
    return status == 200


def _cut_watts(room, watts, limit):
    if watts == "min":
        return 0
    if isinstance(watts, str):
        return float(watts[:-1]) / 100 * max(configured_watts(one, limit) for one in room.terms.configs)
    return watts or math.inf


def register(host, name, zones, **keys):
    if host.is_answering:
        status, _ = host.request(
            "PUT", f"/v1/apps/{name}", {"zones": zones, "progress": {"push": True}, **keys}
        )
        for account in host.accounts if status in (200, 201) and not host.only_watches else ():
            if account.device.name in zones and account.device.is_in_reach:
                judge.at_most(
                    account, account.originals[-1][judge.LONG] / 1e6, "an application was registered"
                )


def unregister(host, name):
    if host.is_answering:
        host.request("DELETE", f"/v1/apps/{name}")


def lower_to_base(host, managed_only):
    """With `managed_only`, it is what systemd runs after the daemon has ended."""
    if not managed_only:
        host.configs_read.append(host.config)
    if not (managed_only or host.room.is_fleet or host.is_running):
        host.room.terms.may_be(host.config)
    if host.command("reset", "--to", "base", *(["--managed-only"] if managed_only else [])):
        for account in host.accounts:
            if account.is_held and account.device.is_persistent:
                judge.at_most(
                    account, account.most_base_watts, "every device was called at base", at_once=True
                )


def restore(host):
    with _releasing(() if host.is_running else host.accounts):
        has_succeeded = host.command("reset", "--to", "original")
    for account in host.accounts if has_succeeded else ():
        host.room.counts["restores"] += 1
        judge.restored(account, "the original limits were called back")
    return has_succeeded


def forget(host, device):
    if host.is_running and not host.is_answering:
        return
    account = host.accounts[device]
    is_in_reach = account.device.is_in_reach
    account.may_be_forgotten = True
    has_succeeded = host.command("reset", "--forget", account.device.name)
    account.may_be_forgotten = False
    if account.device.name not in product.saved_originals(host.state_directory) or has_succeeded:
        account.forgotten(is_in_reach)


def look(host):
    """What a monitor asks."""
    room = host.room
    if not host.is_answering:
        return
    if host.only_watches:
        held = [limit["held"] for limit in status(host)["limits"]] if not room.is_fleet else []
        judge.require(not any(held), "success was not true: a limit was called held with watch_only")
    elif host.request("GET", "/readyz")[0] == 200:
        if not room.is_fleet and all(account.is_as_boostd_knows for account in host.accounts):
            judge.within_limits(room, "success was not true: /readyz passed", bool, once_settled=True)
    elif scheduler.now > host.steady_since + room.news_seconds:
        judge.require(
            host.request("GET", "/healthz")[0] != 503, f"the daemon is not running: {host.name} stalls"
        )


def reconfigure(host, **terms):
    """Every host's file gets the new terms. Each daemon takes them up at its next reload."""
    room = host.room
    for one in room.hosts.values():
        one.write_config(**terms)
    if len(before := room.terms.configs) == 1:
        for one in room.hosts.values():
            one.has_left |= _racks_of(one, before[0]) - _racks_of(one, host.config)
    room.terms.may_be(host.config)
    if host.command("fleet", "reconfigure"):
        room.terms.will_be(host.config, News(room))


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


def _racks_of(host, config):
    return {table["name"] for table in config["limits"] if host.name in table.get("hosts", ())}


@contextmanager
def _releasing(accounts):
    """The operator takes the limits back, which ends the promise whether or not that succeeds."""
    for account in accounts:
        account.may_be_released = True
    yield
    for account in accounts:
        account.may_be_released = False
        account.given_back()
