"""How every run ends. Without it, a daemon that never raised a cap would pass."""

from tests.whole import judge, machine_steps, operator_steps
from tests.whole.config_file import ROUND_SECONDS
from tests.whole.mix_of_limits import CUT_NAMES
from tests.whole.virtual_time import scheduler

_BASE_WATTS, _WATTS_FOR_EACH = 30, 100
_MOST_ROUNDS = 25


def recover(first):
    """Once all is mended, every host becomes ready, and most of the budget is handed out."""
    room, hosts = first.room, first.room.hosts.values()
    in_watts = "budget_watts" in first.config
    terms = {"budget_watts": _WATTS_FOR_EACH * len(room.accounts)} if in_watts else {"boosts": 1}
    terms |= {
        "rule": "even" if in_watts else "round-robin",
        "limits": [],
        "schedule": [],
        "watch_only": False,
    }
    cut_names = list(CUT_NAMES)
    machine_steps.mend_everything(first)
    for host in hosts:
        for name in "xy":
            operator_steps.unregister(host, name)
        apps = [{"name": f"{host.name}{one.number}", "zones": [one.name]} for one in host.machine.devices]
        host.write_config(apps=apps, base_watts=_BASE_WATTS, gpu_base_watts=_BASE_WATTS, **terms)
    if room.is_fleet:
        operator_steps.reconfigure(first, **terms)
    spare_watts = (
        0.9 * (_WATTS_FOR_EACH - _BASE_WATTS) * len(room.accounts) if in_watts else 110 - _BASE_WATTS
    )
    for _ in range(_MOST_ROUNDS):
        cut_names = [name for name in cut_names if not operator_steps.cut(first, name=name)]
        for host in hosts:
            if host.only_watches:
                operator_steps.stop(host)
            operator_steps.start(host)
            if host.accepted != host.config:
                operator_steps.reload(host)
        scheduler.sleep(ROUND_SECONDS * scheduler.random.uniform(0.5, 1.5))
        caps_watts = [account.device.ceiling_watts for account in room.accounts]
        is_ready = all(host.is_answering and host.request("GET", "/readyz")[0] == 200 for host in hosts)
        if is_ready and sum(watts - _BASE_WATTS for watts in caps_watts) >= spare_watts:
            return
    faults = {host.name: (operator_steps.status(host) or {}).get("faults", host.refusal) for host in hosts}
    scheduler.fail(f"it does not recover: the caps are {caps_watts}, and the faults are {faults}")


def uninstall(first):
    for host in first.room.hosts.values():
        operator_steps.stop(host)
        judge.require(operator_steps.restore(host), f"it does not recover: {host.name} cannot be restored")
