"""The round: read, decide, apply, record, publish. One thread runs it, and only that thread writes caps."""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue
from typing import TypeVar

from boostd.daemon.config.file import load_config
from boostd.daemon.cut_log import CutLog
from boostd.daemon.discovery.job_socket import JobSocket
from boostd.daemon.discovery.watch import MachineWatch
from boostd.daemon.fault_log import FaultLog
from boostd.daemon.host.host import Host
from boostd.daemon.live_config import LiveConfig
from boostd.daemon.reset import at_base_notice
from boostd.daemon.roles.role import Role
from boostd.daemon.snapshot import Snapshot, Timing, build_status
from boostd.daemon.state import saved
from boostd.daemon.state.store import Store
from boostd.daemon.systemd_notify import Notifier
from boostd.daemon.usage.recorder import UsageRecorder
from boostd.errors import BoostdError, Fault
from boostd.planning.statuses import RoundRecord

log = logging.getLogger(__name__)

T = TypeVar("T")

Mailbox = SimpleQueue[Callable[[], object]]
"""Work for the round's thread, done between rounds. Safe to post to from a signal handler."""


class Daemon:
    snapshot: Snapshot
    """Set by the first round, and replaced whole from then on."""

    def __init__(
        self,
        live_config: LiveConfig,
        host: Host,
        role: Role,
        store: Store,
        watch: MachineWatch,
        notifier: Notifier,
        mailbox: Mailbox,
        config_path: Path | None,
        dry_run: bool,
    ) -> None:
        self.live_config = live_config
        self.host = host
        self.store = store
        self.role = role
        self.is_playing = False
        self._notifier = notifier
        self._mailbox = mailbox
        self._config_path = config_path
        self._dry_run = dry_run
        self._fault_log, self._cut_log = FaultLog(host.clock), CutLog()
        self._job_socket = JobSocket(lambda: host.apps, watch)
        self._watch = watch
        self.usage = UsageRecorder(None if dry_run else live_config.config.state.directory)
        self._timing = Timing()
        self._recorded: RoundRecord | None = None
        self._reload_fault: Fault | None = None
        self._stopping = self._is_serving = self._is_ready = False

    def run(self, rounds: int | None = None, on_ready: Callable[[], object] = lambda: None) -> None:
        """Play rounds until stopped. However this ends, no boost is left behind."""
        clean = False
        try:
            self.live_config.start()
            self._serve_jobs()
            self.role.start()
            self._play_round()
            on_ready()
            self._is_serving = True
            self._say_if_ready()
            while not self._stopping and self._timing.rounds != rounds:
                self._wait_or_play()
            clean = True
        finally:
            self._notifier.send("STOPPING=1")
            self._wind_down(clean)
        if not (self._is_ready or self._stopping):
            raise BoostdError("the caps never came within the budget. See the faults above.")

    def stop(self) -> None:
        self._stopping = True
        self._mailbox.put(lambda: None)

    def reload(self) -> None:
        if path := self._config_path:
            self._mailbox.put(lambda: self._reload(path))

    def between_rounds(self, change: Callable[[], T]) -> Future[T]:
        """Make a change on the round's thread. It shows in the snapshot before the future is done."""
        future: Future[T] = Future()

        def work() -> None:
            if future.set_running_or_notify_cancel():
                try:
                    result = change()
                except BoostdError as error:
                    self._publish()
                    future.set_exception(error)
                else:
                    self._publish()
                    future.set_result(result)

        self._mailbox.put(work)
        return future

    @property
    def is_live(self) -> bool:
        return self.host.clock() - self.snapshot.timing.finished_at <= self.snapshot.stall_seconds

    def _wait_or_play(self) -> None:
        shown, polled_at = (self.host.cap_watts, self.snapshot.status.cuts), self.host.clock()
        longest_wait_seconds = self.role.poll()
        packages_changed = self.host.packages.poll()
        longest_wait_seconds = min(longest_wait_seconds, self.host.packages.poll_seconds)
        if self._record() or packages_changed or shown != (self.host.cap_watts, tuple(self.role.cuts)):
            self._publish()
        longest_wait_seconds -= self.host.clock() - polled_at
        wait_seconds = self.role.due_at() - self.host.clock()
        # When a round is due, one waiting change is still made, so that slow rounds cannot starve them.
        with suppress(Empty):
            self._mailbox.get(timeout=max(0, min(wait_seconds, longest_wait_seconds)))()
        if self.role.due_at() <= self.host.clock() and not self._stopping:
            self.role.poll()  # a round's reading takes time, which a lapsed lease does not have
            self._play_round()

    def _play_round(self) -> None:
        started, due_at = self.host.clock(), self.role.due_at()
        self.is_playing = True
        if self.host.packages.refused:
            self.live_config.follow_machine()
        config = self.live_config.config
        report, counters = self.host.read(config.deadline_seconds), self.host.packages.counters()
        self.role.play(report)
        self.usage.note(report, self.role.record, self._watch.machine.jobs, counters, config.state.usage_days)
        self._record()
        finished = self.host.clock()
        self._timing = Timing(
            self._timing.rounds + 1,
            finished,
            self._timing.duration.with_sample(finished - started),
            self._timing.lateness.with_sample(max(0, started - due_at)),
        )
        self._publish()
        self.is_playing = False
        self._notifier.send("WATCHDOG=1", f"STATUS={self._headline()}")
        if not self._is_ready and not all(limit.bases_fit for limit in self.role.limits):
            self._notifier.extend_start(self.snapshot.stall_seconds)  # a restart would make no more room

    def _record(self) -> bool:
        """Store the latest decision, if it is new. In a fleet it arrives between this host's rounds."""
        record = self.role.record
        if record is None or record is self._recorded:
            return False
        self._recorded = record
        state = {**self.role.state(), **saved.dump_tallies(self.host.known_apps)}
        self.store.record(
            record.round, record.model_dump_json(), state, self.live_config.config.state.history_rounds
        )
        return True

    def _publish(self) -> None:
        config, local, packages = self.live_config.config, self.host.report(), self.host.packages
        faults = [*local.faults, *self.live_config.faults(), *self.role.faults()]
        faults += filter(
            None, (self.store.fault, self.usage.fault, self._reload_fault, self._job_socket.fault)
        )
        status = build_status(
            config,
            local,
            self.role.record,
            self.role.fleet,
            faults,
            self._dry_run,
            self.role.limits,
            self.role.cuts,
            self.live_config.found.left_out,
        )
        self._cut_log.update(status.cuts)
        # Other hosts log their own faults, but one that is gone cannot.
        self._fault_log.update([*faults, *(fault for fault in status.faults if fault.kind == "stranded")])
        longest_round_seconds = max(
            config.allocation.round_seconds, config.deadline_seconds + packages.settle_seconds
        )
        is_verified = all(one.is_verified for one in packages.states().values())
        self.snapshot = Snapshot(
            status=status,
            record=self.role.record,
            local=local,
            local_faults=faults,
            errors={**self.host.error_counts(), "store": self.store.errors},
            timing=self._timing,
            app_joules=self.usage.app_joules,
            reload_refused=self._reload_fault is not None,
            stall_seconds=max(2.0, 3 * longest_round_seconds),
            caps_in_force=not (self._dry_run or status.watch_only) and is_verified and self._budget_holds(),
        )
        self._notifier.fit_watchdog(self.snapshot.stall_seconds)
        self._say_if_ready()

    def _say_if_ready(self) -> None:
        """Units that start after this one rely on the budget, so systemd hears nothing until it holds."""
        if self._is_serving and not self._is_ready and self._budget_holds():
            self._is_ready = True
            self._notifier.send("READY=1")

    def _budget_holds(self) -> bool:
        if self.role.fleet:
            return self.host.packages.is_ready(None)
        return self.host.packages.is_ready(
            min(one.target_watts - one.other_watts for one in self.role.limits)
        )

    def _headline(self) -> str:
        status = self.snapshot.status
        faults = f"; faults: {len(status.faults)}" if status.faults else ""
        if status.watch_only:
            return f"Round {status.round}: watching only{faults}"
        return f"Round {status.round}: {status.cap_watts:g} of {status.budget_watts:g} W{faults}"

    def _reload(self, path: Path) -> None:
        try:
            self.live_config.reload(load_config(path))
        except BoostdError as error:
            message = f"the reload was refused, and the old config stays. {' '.join(str(error).split())}"
            self._fault_log.forget("config", str(path))
            self._reload_fault = Fault("config", str(path), message)
        else:
            log.info("Reloaded %s.", path)
            self._reload_fault = None
            self._serve_jobs()
        self._publish()

    def _serve_jobs(self) -> None:
        if self.live_config.config.discover and not self._dry_run:
            self._job_socket.open(self.live_config.config.job_socket)

    def _wind_down(self, clean: bool) -> None:
        packages, config = self.host.packages, self.live_config.config
        packages.lower_all()
        self.role.stop()
        self.host.close()
        self._job_socket.close()
        self.usage.close()
        if self._dry_run or config.power.watch_only or not packages.states():
            return
        if clean and config.power.on_stop == "original" and not config.fleet:
            if faults := packages.give_back():
                raise BoostdError("\n".join(["some original limits are not restored:", *map(str, faults)]))
            log.info("Stopped. The original limits are back.")
        elif stuck := [name for name, one in packages.states().items() if not one.is_verified]:
            log.error("Stopped, but %s could not be lowered to base. See the faults above.", ", ".join(stuck))
        else:
            log.info(
                "Stopped. %s",
                at_base_notice(
                    [one.base_watts for one in packages.states().values()],
                    self._config_path,
                    config.state.directory,
                ),
            )
