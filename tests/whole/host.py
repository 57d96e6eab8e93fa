"""One host: its machine, its config file, and boostd's processes on it."""

import errno
import math

from greenlet import getcurrent

from tests.whole import config_file, judge, product
from tests.whole.account import Account
from tests.whole.machine import ENABLED, LIMITS, Machine
from tests.whole.network import Link
from tests.whole.virtual_time import Event, Process, scheduler

_WRITE_SECONDS = 1e-4
_LONGEST_SECONDS = 120


class Host:
    def __init__(self, room, name, config, firmware):
        self.room, self.name, self.folder = room, name, room.folder / name
        self.path, self.state_directory = self.folder / "boostd.toml", self.folder / "state"
        self.machine, self.link = Machine(self.folder, len(firmware)), Link(room.etcd)
        self.accounts = [Account(self, package) for package in self.machine.packages]
        self.config = self.accepted = config
        """What its file says, and what boostd last took."""
        self.highest_base_watts = 0
        """Of all that boostd may be going by."""
        self.process = self.daemon = self.refusal = None
        self.is_disk_full = self.has_run = False
        self.steady_since = math.inf
        """It has been running, and in touch with etcd, from then on."""
        self.writes_until_killed = math.inf
        self._is_stopping, self._writer = False, None
        (self.folder / "token").write_text(product.TOKEN)
        (self.folder / "token").chmod(0o600)
        self.boot(firmware)
        self.write_config()

    @property
    def is_running(self):
        return self.process is not None and not self.process.is_dead

    @property
    def is_answering(self):
        return self.is_running and not self.process.is_frozen

    @property
    def is_sound(self):
        return not self.is_disk_full and all(one.folder and not one.lock for one in self.machine.packages)

    def note(self, words):
        self.room.note(self.name, words)

    def write_config(self, **changes):
        self.config = {**self.config, **changes}
        self.path.write_text(config_file.text(self))

    def boot(self, firmware):
        for account in self.accounts:
            account.before_outside_change(*LIMITS)
        self.machine.boot(firmware)
        for account in self.accounts:
            account.booted()

    def start(self):
        """Returns once it serves, or has exited."""
        self.daemon = self.refusal = None
        self._is_stopping, started = False, Event()

        def on_ready(daemon):
            self.daemon = daemon
            started.set()

        def run():
            try:
                product.run_daemon(self.path, on_ready)
            except product.BoostdError as error:
                self.refusal = error
                self.note(lambda: f"exits: {self.refusal}")
            is_asked_for = self._is_stopping or not self.daemon or self.room.may_turn_away(self)
            judge.require(is_asked_for, f"the daemon is not running: {self.name} exited with: {self.refusal}")

        self.process = self._spawn(run, started)
        self.wait_for(started, "a start")

    def stop(self):
        """Returns whether it exited with 0."""
        self._is_stopping, process, writes_before = True, self.process, self.writes_until_killed
        process.at_death.append((ended := Event()).set)
        self.daemon.stop()
        self.wait_for(ended, "a stop")
        return not self.refusal and self.writes_until_killed <= writes_before

    def command(self, *words):
        """Returns whether it exited with 0."""
        ended, succeeded = Event(), Event()

        def run():
            try:
                product.run_command(*words, "-c", self.path)
                succeeded.set()
            except (product.BoostdError, OSError) as error:
                self.note(lambda text=str(error): f"{words[0]} fails: {text}")

        self._spawn(run, ended)
        self.wait_for(ended, words[0])
        return succeeded.is_set()

    def request(self, method, url, body=None):
        status, text = product.request(self.daemon, self.process, method, url, body)
        self.note(lambda: f"{method} {url}: {status} {text[:300] if status and status >= 400 else ''}")
        return status, text

    def wait_for(self, event, what):
        judge.require(event.wait(_LONGEST_SECONDS), f"the daemon is not running: {what} hangs on {self.name}")

    def read_register(self, zone, file):
        account = self._account(zone)
        if getcurrent() is self._writer:
            account.was_read(file)
        return account.package.read(file)

    def write_register(self, zone, file, value):
        account, self._writer = self._account(zone), getcurrent()
        was_untouched = account.is_untouched
        is_raise = account.write(file, value)
        self.note(lambda text=str(account.package): f"writes to {account.package.name}, which has {text}")
        self.room.counts.update(writes=1, raises=is_raise)
        if was_untouched and self.is_disk_full and not account.is_untouched:
            account.is_original_lost = True  # the record is of an earlier boot, and capping matters more
        if not account.package.lock and file in (*LIMITS, ENABLED):
            judge.after_write(account, file, is_raise)
        self.writes_until_killed -= 1
        if self.writes_until_killed <= 0:
            self.writes_until_killed = math.inf
            self.note(lambda: "is killed")
            scheduler.process.kill()
        scheduler.sleep(_WRITE_SECONDS)

    def _account(self, zone):
        if (package := self.machine.zones.get(zone)) is None:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        return self.accounts[package.number]

    def _spawn(self, run, ended):
        process = Process(self)
        process.at_death += [ended.set, self.room.look_at_hosts]
        scheduler.spawn(lambda: (run(), process.kill()), process)
        return process
