"""Changes to what runs: the start, a reload, and applications that come and go, over HTTP or by cgroup.

Each change is made whole or not at all.
"""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

from boostd.allocation.checks import check_settings, rule_misfit
from boostd.daemon.config.conflicts import clashes, misfits
from boostd.daemon.config.keys import Config
from boostd.daemon.config.secrets import read_token_digest
from boostd.daemon.discovery.ownership import Found, find_apps
from boostd.daemon.discovery.watch import MachineWatch
from boostd.daemon.host.apps import Entry, load_entries
from boostd.daemon.host.host import Host
from boostd.daemon.roles.role import Role
from boostd.daemon.state import saved
from boostd.daemon.state.store import NotStoredError, Store
from boostd.errors import BoostdError, Fault, InputError
from boostd.planning.limit_tree import BUDGET
from boostd.planning.reports import JobLeftOut
from boostd.power import OriginalLimitsFile
from boostd.progress import Tally
from boostd.words import counted, listed

log = logging.getLogger(__name__)


class ConflictError(InputError):
    """The change clashes with what is already running."""


class UnknownAppError(InputError):
    def __init__(self) -> None:
        super().__init__("this host has no application of that name.")


class LiveConfig:
    def __init__(
        self, config: Config, host: Host, role: Role, store: Store, watch: MachineWatch | None = None
    ) -> None:
        self.config = config
        self.token_digest, self._token_fault = admin_token(config)
        self.found = Found()
        self._host = host
        self._role = role
        self._store = store
        self._watch = watch
        # Everything that can refuse the config is read before any cap is touched.
        self._named = load_entries(config.apps)
        """From the config or over HTTP."""
        check_rule(config, self._named)
        role.configure(config)

    def start(self) -> None:
        configured, (registered, tallies) = self._named, saved.load_apps(self._store)
        self._look(self.config)
        has_run = (
            self._store.get(saved.TALLIES) or OriginalLimitsFile(self.config.state.directory).path.exists()
        )
        if not has_run:  # one that has may have gained a package since, which cannot be refused
            self._refuse_what_cannot_work(self.config, configured)
        try:
            self._apply(self.config, [*configured, *registered], tallies)
        except BoostdError:
            self._apply(self.config, configured, tallies)
            self._apply_those_that_fit(registered, tallies)

    def reload(self, config: Config) -> None:
        if fixed := _changed_fixed_keys(self.config, config):
            raise InputError(f"{', '.join(fixed)} cannot change while boostd runs. Restart it instead.")
        named = [*load_entries(config.apps), *(entry for entry in self._named if entry.registered)]
        self._look(config)
        try:
            self._refuse_what_cannot_work(config, named)
            self._apply(config, named, {})
        except BoostdError:
            self._look(self.config)
            raise
        self.config = config
        self.token_digest, self._token_fault = admin_token(config)

    def register(self, entry: Entry) -> bool:
        """Whether it is new."""
        entries = {named.name: named for named in self._named}
        is_new = entry.name not in entries
        if not is_new:
            _must_be_registered(entries[entry.name])
        named = list({**entries, entry.name: entry}.values())
        self._refuse_what_cannot_work(self.config, named)
        self._change(named)
        log.info('app "%s" is registered on %s.', entry.name, ", ".join(entry.config.zones))
        return is_new

    def unregister(self, name: str) -> None:
        if name not in self._host.apps:
            raise UnknownAppError
        _must_be_registered(self._host.apps[name].entry)
        self._change([entry for entry in self._named if entry.name != name])
        log.info('app "%s" is removed.', name)

    def follow_machine(self) -> None:
        """Take in the jobs and packages that have come or gone. Nothing can refuse what is simply there."""
        self._run(self.config, self._named, {})

    def faults(self) -> Iterator[Fault]:
        yield from filter(None, [self._token_fault])
        yield from self.found.faults
        yield from never_fitting(self.config, self._host.entries)

    def _look(self, config: Config) -> None:
        if self._watch:
            self._watch.follow(config)

    def _find(self, config: Config, named: Sequence[Entry]) -> Found:
        return find_apps(config, named, self._watch.machine) if self._watch else Found()

    def _apply_those_that_fit(self, registered: Sequence[Entry], tallies: Mapping[str, Tally]) -> None:
        for entry in registered:
            try:
                self._apply(self.config, [*self._named, entry], tallies)
            except BoostdError as error:
                log.error('app "%s", registered over HTTP, is dropped: %s', entry.name, error)
        self._store.put(saved.dump_registered(self._named))

    def _change(self, named: Sequence[Entry]) -> None:
        before = self._named
        tallies = {app.entry.key: app.tally for app in self._host.known_apps}
        self._apply(self.config, named, {})
        if not self._store.put(saved.dump_registered(named)):
            self._apply(self.config, before, tallies)
            raise NotStoredError("the store cannot be written, so nothing was changed. Free some space.")

    def _refuse_what_cannot_work(self, config: Config, named: Sequence[Entry]) -> None:
        """Whatever jobs come or go. A new package needs room for its base in the budget as it is cut."""
        named, takes_all = self._properly_named(named), "all" in (config.power.packages, config.power.gpus)
        unowned = [entry for entry in self._find(config, named).entries if takes_all]
        zones = {zone for entry in [*named, *unowned] for zone in entry.config.zones}
        _refuse_conflicts(config, named, self._host.packages.base_watts_of(zones, config.power.levels))
        if config.fleet or not self._host.packages.states() or not (new := self._new_bases(config, named)):
            return
        for limit in self._role.limits:
            devices = len(self._host.packages.states()) + len(new)
            is_cut = limit.cut is not None or limit.name != BUDGET
            watts = limit.target_watts if is_cut else config.settings.mode.budget_watts(devices)
            if (least_watts := limit.least_watts + sum(new.values())) > watts:
                name = "the budget" if limit.name == BUDGET else f'limit "{limit.name}"'
                raise InputError(
                    f"{counted(devices, 'device')} at base take {least_watts:g} W, and {name} is "
                    f"{watts:g} W. "
                    "Raise that first."
                )

    def _new_bases(self, config: Config, entries: Sequence[Entry]) -> dict[str, float]:
        packages, zones = self._host.packages, {zone for entry in entries for zone in entry.config.zones}
        new = zones - packages.states().keys() - packages.refused.keys()
        return packages.base_watts_of(new, config.power.levels)

    def _properly_named(self, entries: Sequence[Entry]) -> list[Entry]:
        """A device may go by several names, and is managed under one."""

        def renamed(entry: Entry) -> Entry:
            zones = list(dict.fromkeys(map(self._host.packages.proper_name, entry.config.zones)))
            return replace(entry, config=entry.config.model_copy(update={"zones": zones}))

        return [renamed(entry) for entry in entries]

    def _apply(self, config: Config, named: Sequence[Entry], tallies: Mapping[str, Tally]) -> None:
        named = self._properly_named(named)
        _refuse_conflicts(config, named)
        check_rule(config, named)
        self._run(config, named, tallies)

    def _run(self, config: Config, named: Sequence[Entry], tallies: Mapping[str, Tally]) -> None:
        found = self._find(config, named)
        wanted, required = [*named, *found.entries], {zone for entry in named for zone in entry.config.zones}
        self._role.configure(config)
        try:
            self._role.make_room(self._new_bases(config, wanted))
            found = _without(found, self._host.take(wanted, config, required))
        except BoostdError:
            self._role.configure(self.config)
            raise
        entries = [*named, *found.entries]
        if config is not self.config or entries != self._host.entries:
            self._host.set_apps(entries, config, tallies)
        self._host.keep_only(found.identities)
        _log_jobs(self.found, found)
        self._named, self.found = list(named), found


def _without(found: Found, refused: Collection[str]) -> Found:
    """A package that cannot be capped keeps no job off the others."""
    entries, left_out = [], []
    for entry in found.entries:
        if zones := [zone for zone in entry.config.zones if zone not in refused]:
            entries.append(replace(entry, config=entry.config.model_copy(update={"zones": zones})))
        elif entry.cgroup:
            left_out.append(
                JobLeftOut(name=entry.name, reason=f"{listed(entry.config.zones)} cannot be capped")
            )
    return replace(found, entries=entries, left_out=(*left_out, *found.left_out)) if refused else found


def _refuse_conflicts(
    config: Config, entries: Sequence[Entry], bases: Mapping[str, float] | None = None
) -> None:
    apps = [entry.config for entry in entries]
    for error, faults in ((ConflictError, clashes(apps)), (InputError, misfits(config, apps, bases))):
        if message := " ".join(map(str, faults)):
            raise error(message)


def _log_jobs(before: Found, after: Found) -> None:
    old, new = ({e.name: e.config.zones for e in found.entries if e.cgroup} for found in (before, after))
    for name in old.keys() - new.keys():
        log.info('job "%s" no longer takes part.', name)
    for name, zones in new.items():
        if zones != old.get(name):
            log.info('job "%s" takes part on %s.', name, ", ".join(zones))


def admin_token(config: Config) -> tuple[str | None, Fault | None]:
    try:
        return read_token_digest(config.server.token_file) if config.server.token_file else None, None
    except InputError as error:
        message = f"{error} Until then, every route that changes something is off."
        return None, Fault("token", "server.token_file", message, "warning")


def check_rule(config: Config, entries: Sequence[Entry]) -> None:
    """Raise InputError if the rule could never decide between these."""
    check_settings(config.settings)
    if cause := rule_misfit(config.settings, [entry.app for entry in entries]):
        raise InputError(cause)


def never_fitting(config: Config, entries: Sequence[Entry]) -> Iterator[Fault]:
    for entry in entries:
        if cause := config.settings.mode.barred(len(entry.config.zones), is_stale=False, has_counter=True):
            message = (
                f"it can never be boosted: {cause}. Each package takes one. Raise boosts, or give it fewer."
            )
            yield Fault("size", f'app "{entry.name}"', message, "warning")


def _must_be_registered(entry: Entry) -> None:
    if entry.origin != "config":
        raise ConflictError(f'app "{entry.name}" was found on this machine, and goes when it is gone.')
    if not entry.registered:
        raise ConflictError(f'app "{entry.name}" comes from the config file. Change it there, and reload.')


def _changed_fixed_keys(old: Config, new: Config) -> list[str]:
    fixed = ["power.backend", "power.sysfs", "power.watch_only", "state.directory", "fleet"]
    fixed += ["power.simulated_packages", "power.simulated_gpus"]
    fixed += ["server.listen", "server.tls_cert_file", "server.tls_key_file", "server.job_socket"]
    fixed += ["power.gpus"] if "none" in (old.power.gpus, new.power.gpus) else []  # the sandbox differs
    return [key for key in fixed if attrgetter(key)(old) != attrgetter(key)(new)]
