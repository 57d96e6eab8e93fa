"""The faults that `chaos.py` inflicts on its rack. Each is a context, and is mended at its end."""

import shutil
import signal
import time
from contextlib import ExitStack, contextmanager

from boostd.daemon.config.file import load_config
from boostd.daemon.roles.fleet_access import connect
from boostd.errors import BoostdError
from boostd.fleet import admin
from boostd.fleet.errors import EtcdError
from tests.support import kernel
from tests.support.daemon import BEARER, Process, until
from tests.support.fleet import in_place_of, keys_under, put_budget, reporting
from tests.support.powercap import LONG, number

HOSTS, JOINER = "abcdef", "g"


@contextmanager
def killed(rack, host):
    rack.daemons[host].kill()
    yield
    rack.daemons[host] = Process(rack.paths[host]).ready()


@contextmanager
def frozen(*processes):
    for process in processes:
        process.send_signal(signal.SIGSTOP)
    yield
    for process in processes:
        process.send_signal(signal.SIGCONT)


@contextmanager
def cut_off(rack, *hosts):
    proxies = [proxy for host in hosts for proxy in rack.proxies[host]]
    for proxy in proxies:
        proxy.cut()
    yield
    for proxy in proxies:
        proxy.heal()


@contextmanager
def members_killed(rack, members):
    for member in members:
        rack.etcd.processes[member].kill()
        rack.etcd.processes[member].wait()
    yield
    for member in members:
        rack.etcd.start(member)


def members_frozen(rack, count):
    return frozen(*rack.random.sample(list(rack.etcd.processes.values()), count))


@contextmanager
def unwritable(rack, host):
    files = [zone / LONG for zone in rack.zones[host]]
    for file in files:
        kernel.fail(file, "write", "ENODATA")
    yield
    for file in files:
        kernel.mend(file, "write")


@contextmanager
def at_once(*faults):
    with ExitStack() as stack:
        for fault in faults:
            stack.enter_context(fault)
        yield


@contextmanager
def budget_cut(rack, spared=()):
    """Whatever a host says is in force is then held against every write."""
    host = rack.random.choice([one for one in HOSTS if one not in spared])
    watts = round(rack.random.uniform(0.6, 0.8) * rack.budget_watts)
    answer = until(lambda: (answer := put_budget(rack.daemons[host], watts)).is_success and answer)
    assert answer.status_code == 202 or answer.json()["budget_watts"] == watts, answer.text
    rack.set_budget_in_force(answer.json()["budget_watts"])
    yield
    rack.set_budget_in_force(rack.budget_watts)
    until(lambda: rack.daemons[host].request("DELETE", "/v1/budget", headers=BEARER).is_success)


def cut_past_a_frozen_host(rack, _):
    host = rack.raised_host()
    return at_once(frozen(rack.daemons[host].process), budget_cut(rack, spared=host))


@contextmanager
def joining(rack, _):
    """Its bases count once the leader has made room for them, and anything above them from the first."""
    rack.daemons[JOINER] = daemon = Process(rack.paths[JOINER]).ready()

    def leave_out(watts):
        rack.audit.outsiders.extend((time.monotonic(), zone, watts) for zone in rack.zones[JOINER])

    def has_room():
        status = rack.status(JOINER)
        return JOINER in reporting(status) and all(limit["held"] for limit in status["limits"])

    leave_out(rack.levels[JOINER][0])
    until(has_room)
    leave_out(0)
    yield
    assert daemon.stop() == 0
    leave_out(float("inf"))
    etcd, member = connect(load_config(rack.paths[JOINER]))
    _until_done(lambda: admin.forget(etcd, member.keys, JOINER))


def give_terms(rack, host):
    """Write every host's config, and give the fleet this one's terms."""
    for one in rack.paths:
        rack.write_config(one)
    etcd, member = connect(load_config(rack.paths[host]))
    _until_done(lambda: admin.reconfigure(etcd, member.keys, member.terms))


@contextmanager
def reconfigured(rack, _):
    """Another budget and rule, and one host's base, by a reload or by a crash and a start. They stay."""
    before_watts, host = rack.budget_watts, rack.random.choice(HOSTS[2:])
    rack.budget_watts = rack.random.choice([watts for watts in (800, 900, 1000) if watts != before_watts])
    rack.rule = rack.random.choice(["round-robin", "linear-greedy", "linear-greedy"])
    rack.levels[host] = (rack.random.choice([20, 30, 45]), rack.levels[host][1])
    rack.set_budget_in_force(max(before_watts, rack.budget_watts))
    give_terms(rack, host)
    with killed(rack, host) if rack.random.random() < 0.5 else ExitStack():
        for one in HOSTS:
            rack.daemons[one].process.send_signal(signal.SIGHUP)
    until(
        lambda: (
            rack.status(host)["budget_watts"] == rack.budget_watts and rack.status(host)["fleet"]["leader"]
        )
    )
    rack.set_budget_in_force(rack.budget_watts)
    yield


@contextmanager
def member_replaced(rack, _):
    """It comes back with no data, as a cluster of its own. A host that tries it first is restarted."""
    host = rack.raised_host()
    member = rack.members[host][0]
    data = rack.folder / f"etcd-{member}"
    with members_killed(rack, [member]):
        kept = data.rename(data.with_name("etcd-kept"))
        rack.etcd.start(member, alone=True)
        with killed(rack, host):
            pass
        yield
        rack.etcd.processes[member].kill()
        rack.etcd.processes[member].wait()
        shutil.rmtree(data)
        kept.rename(data)


@contextmanager
def cloned(rack, _):
    """A copy of a frozen host's disk starts on other zones, at the same path, and has to be refused."""
    while True:
        host = rack.raised_host()
        with frozen(rack.daemons[host].process):
            rack.hold()
            if any(
                f"/tokens/{host}/" in key
                for key in _until_done(lambda: keys_under(rack.paths["a"], "tokens"))
            ):
                disk, mount = rack.folder / "clone", rack.folder / "mount"
                shutil.rmtree(disk, ignore_errors=True)
                shutil.copytree(rack.paths[host].parent, disk)
                clone = Process(disk / "boostd.toml", prefix=in_place_of(mount / host, mount / "clone"))
                try:
                    assert clone.process.wait(60) == 2 and f'named "{host}" already' in clone.log, clone.log
                finally:
                    clone.kill()
                assert all(
                    number(zone / LONG) in (165e6, rack.levels[host][0] * 1e6) for zone in rack.zones["clone"]
                )
                break
    yield


def _until_done(act):
    """etcd may be slow to answer on a busy machine, and a lease that could not be revoked has to run out."""

    def attempt():
        try:
            return [act()]
        except BoostdError as error:
            assert isinstance(error, EtcdError) or "its lease" in str(error), error

    return until(attempt)[0]


FAULTS = {
    "killed leader": killed,
    "killed raised host": lambda rack, _: killed(rack, rack.raised_host()),
    "frozen raised host": lambda rack, _: frozen(rack.daemons[rack.raised_host()].process),
    "leader that wakes late": lambda rack, leader: frozen(rack.daemons[leader].process),
    "leader cut off": cut_off,
    "half the hosts cut off": lambda rack, _: cut_off(
        rack, rack.raised_host(), *rack.random.sample(HOSTS, 2)
    ),
    "lost quorum": lambda rack, _: (
        members_frozen(rack, 2)
        if rack.random.random() < 0.5
        else members_killed(rack, rack.random.sample(range(3), 2))
    ),
    "restart of all of etcd": lambda rack, _: members_killed(rack, range(3)),
    "raised host that cannot lower": lambda rack, _: unwritable(rack, rack.raised_host()),
    "three at once": lambda rack, leader: at_once(
        cut_off(rack, rack.raised_host()), frozen(rack.daemons[leader].process), members_frozen(rack, 1)
    ),
}
FAULTS_IN_WATTS = {
    "cut of the budget": lambda rack, _: budget_cut(rack),
    "cut, then the leader killed": lambda rack, leader: at_once(
        budget_cut(rack, leader), killed(rack, leader)
    ),
    "cut past a frozen host": cut_past_a_frozen_host,
    "host that joins and leaves": joining,
    "new budget, rule and base": reconfigured,
    "replaced etcd member": member_replaced,
    "clone": cloned,
}
