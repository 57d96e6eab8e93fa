"""One host: its machine, its config file, and boostd's processes on it."""

import errno
import math

from greenlet import getcurrent

from tests.whole import config_file, judge, product
from tests.whole.account import Account
from tests.whole.devices import WINDOW
from tests.whole.machine import Machine
from tests.whole.network import Link
from tests.whole.virtual_time import Event, Process, scheduler

_WRITE_SECONDS = 1e-4
_LONGEST_SECONDS = 120


class Host:
    def __init__(self, room, name, config, firmware, gpus):
        self.room, self.name, self.folder = room, name, room.folder / name
        self.path, self.state_directory = self.folder / "boostd.toml", self.folder / "state"
        self.machine, self.link = Machine(self.folder, len(firmware) - gpus, gpus), Link(room.etcd)
        self.accounts = [Account(self, device) for device in self.machine.devices]
        self.config = self.accepted = config
        """What its file says, and what boostd last took."""
        self.configs_read = [config]
        """All that boostd may be going by."""
        self.process = self.daemon = self.refusal = None
        self.is_disk_full = self.has_run = self.only_watches = False
        self.steady_since = math.inf
        """It has been running, and in touch with etcd, from then on."""
        self.sound_since = math.inf
        """It has been steady, and none of its devices has had a fault, from then on."""
        self.has_left = set()
        """The limits that it was moved out of, while its caps have not come down since."""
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
        return not self.is_disk_full and all(device.is_sound for device in self.machine.devices)

    def note(self, words):
        self.room.note(self.name, words)

    def write_config(self, **changes):
        self.config = {**self.config, **changes}
        self.path.write_text(config_file.text(self))

    def accept(self, config):
        self.accepted, self.has_run = config, True
        if not self.only_watches:  # a lower base is taken at once
            self.configs_read = [config]

    def boot(self, firmware):
        for account in self.accounts:
            account.before_outside_change(*account.device.limit_files)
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
        self.only_watches = self.config["watch_only"]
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
        return account.device.read(file)

    def write_register(self, zone, file, value):
        self._writer = getcurrent()
        self.write(self._account(zone), file, value)

    def write(self, account, file, value):
        judge.require(
            not (self.only_watches and scheduler.process is self.process), "it wrote with watch_only"
        )
        was_untouched = account.is_untouched
        is_raise = account.write(file, value)
        self.note(lambda text=str(account.device): f"writes to {account.device.name}, which has {text}")
        self.room.counts.update(writes=1, raises=is_raise)
        if was_untouched and self.is_disk_full and not account.is_untouched:
            account.is_original_lost = True  # the record is of an earlier boot, and capping matters more
        if not account.device.lock and file != WINDOW:
            judge.after_write(account, file, is_raise)
        self.follow_move()
        self.writes_until_killed -= 1
        if self.writes_until_killed <= 0:
            self.writes_until_killed = math.inf
            self.note(lambda: "is killed")
            scheduler.process.kill()
        scheduler.sleep(_WRITE_SECONDS)

    def follow_move(self):
        if not any(one.is_held and one.settled_watts > one.most_base_watts for one in self.accounts):
            self.has_left.clear()

    def _account(self, zone):
        if (package := self.machine.zones.get(zone)) is None:
            raise FileNotFoundError(errno.ENOENT, "No such file or directory")
        return self.accounts[package.number]

    def _drop_gpu_limits(self):
        """With no persistence, a GPU loses its limit when the driver's last client exits."""
        for account in () if self.is_running else self.accounts:
            if account.device.is_gpu and not account.device.is_persistent:
                account.before_outside_change(*account.device.limit_files)
                account.device.reset()

    def _spawn(self, run, ended):
        process = Process(self)
        process.at_death += [ended.set, self.room.look_at_hosts, self._drop_gpu_limits]
        scheduler.spawn(lambda: (run(), process.kill()), process)
        return process
