"""The config's keys, their defaults and their limits."""

import os
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, model_validator

from boostd.allocation import Settings, Utility
from boostd.daemon.config.limit_keys import MAX_LIMITS, MAX_WINDOWS, LimitConfig
from boostd.daemon.config.power_keys import SYSFS
from boostd.daemon.config.power_keys import PowerConfig as PowerConfig
from boostd.daemon.config.values import (
    DEFAULT_LISTEN,
    File,
    Listen,
    Name,
    Patterns,
    Rule,
    Slowdown,
    Text,
    Url,
    Watts,
    Weight,
    Zones,
    checked_name,
    split_listen,
)
from boostd.daemon.config.values import MAX_BUDGET_WATTS as MAX_BUDGET_WATTS
from boostd.daemon.config.values import Section as Section
from boostd.daemon.state.state_pointer import DEFAULT_STATE_DIRECTORY
from boostd.errors import InputError
from boostd.host_name import own_host_name
from boostd.planning.room import RoomTerms
from boostd.planning.schedule import Window

MAX_APPS = 256
SIMULATED_PACKAGES = 16


class AllocationConfig(Section):
    rule: Rule = Settings.rule
    round_seconds: float = Field(default=Settings.round_seconds, ge=0.05, le=86_400)
    utility: Utility = Settings.utility
    half_life_seconds: float = Field(default=Settings.half_life_seconds, ge=0)
    trial_share: float = Field(default=Settings.trial_share, ge=0, le=0.5)
    read_deadline_seconds: float | None = Field(default=None, gt=0, le=10)
    max_slowdown: Slowdown = Settings.max_slowdown


class ServerConfig(Section):
    listen: Listen = DEFAULT_LISTEN
    token_file: File | None = None
    tls_cert_file: File | None = None
    tls_key_file: File | None = None
    job_socket: File | None = None

    @property
    def url(self) -> str:
        """Where a client on this host finds it."""
        host, port = split_listen(self.listen)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"{'https' if self.tls_cert_file else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"

    @model_validator(mode="after")
    def _key_needs_certificate(self) -> Self:
        if self.tls_key_file and not self.tls_cert_file:
            raise ValueError("tls_key_file needs tls_cert_file")
        return self


class StateConfig(Section):
    directory: File = DEFAULT_STATE_DIRECTORY
    history_rounds: int = Field(default=2000, ge=1, le=1_000_000)
    usage_days: float = Field(default=400, ge=0, le=36_500)


def _name_in_a_fleet() -> str:
    try:
        return checked_name(own_host_name())
    except ValueError as error:
        raise InputError(f"this host's name will not do in a fleet: {error}. Set fleet.host.") from None


class FleetConfig(Section):
    endpoints: list[Url] = Field(default=["http://127.0.0.1:2379"], min_length=1, max_length=16)
    name: Name = "default"
    host: Name = Field(default_factory=_name_in_a_fleet)
    lease_seconds: float = Field(default=10, ge=1, le=3600)
    reclaim_seconds: float | None = Field(default=None, gt=0)
    compact: bool = True
    ca_file: File | None = None
    cert_file: File | None = None
    key_file: File | None = None
    user: Text | None = None
    password_file: File | None = None

    @model_validator(mode="after")
    def _in_pairs(self) -> Self:
        if (self.cert_file is None) != (self.key_file is None):
            raise ValueError("give cert_file and key_file together")
        if (self.user is None) != (self.password_file is None):
            raise ValueError("give user and password_file together")
        if any("@" in endpoint for endpoint in self.endpoints):
            raise ValueError("give credentials with user and password_file, not in an endpoint")
        return self


class RemoteProgress(Section):
    """The sources that name no local file, and so may be given over HTTP."""

    spark: Url | None = None
    app_id: Text | None = None
    prometheus: Url | None = None
    # Prometheus 3 allows any name. This still refuses a pasted selector or query.
    metric: str | None = Field(default=None, max_length=256, pattern=r'^[^\x00-\x1f{}()"]+$')
    labels: dict[Text, Annotated[str, Field(max_length=256)]] = Field(default={}, max_length=32)
    push: bool = False
    stale_seconds: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        kinds = [kind for kind in ("spark", "prometheus", "file", "push") if kind in type(self).model_fields]
        given = [kind for kind in kinds if getattr(self, kind)]
        if len(given) != 1:
            raise ValueError(f"give exactly one of {', '.join(kinds)}")
        if self.prometheus and not self.metric:
            raise ValueError('prometheus needs the counter\'s name, such as metric = "jobs_total"')
        for key, kind in _BELONGS_TO.items():
            if getattr(self, key, None) and kind != given[0]:
                raise ValueError(f"{key} goes with {kind} only; remove it")
        return self


_BELONGS_TO = {
    "app_id": "spark",
    "metric": "prometheus",
    "labels": "prometheus",
    "stale_seconds": "push",
    "token_file": "push",
}


class ProgressConfig(RemoteProgress):
    file: File | None = None
    token_file: File | None = None


class RemoteProcesses(Section):
    pids: list[Annotated[int, Field(ge=1, lt=2**22)]] = Field(default=[], max_length=256)


class Processes(RemoteProcesses):
    pid_file: File | None = None
    command: Text | None = None


class _Protected(Section):
    weight: Weight = 1
    min_watts: Watts | None = Field(default=None, description="With budget_watts: each package's lowest cap.")
    max_watts: Watts | None = Field(default=None, description="With budget_watts: its highest.")
    max_slowdown: Slowdown | None = Field(
        default=None, description="With budget_watts: how far it may fall behind its fair share."
    )


class _Placed(_Protected):
    zones: Zones
    shared: bool = Field(
        default=False, description="With budget_watts: others that say so may share its zones."
    )

    @property
    def has_own_weight(self) -> bool:
        return "weight" in self.model_fields_set


class Registration(_Placed):
    """An application as given over HTTP. It can name no file, so it cannot make root read one."""

    name: Name | None = Field(default=None, description="Optional. It must match the name in the path.")
    progress: RemoteProgress | None = Field(default=None, description="Optional only with budget_watts.")
    processes: RemoteProcesses | None = None

    def as_app(self, name: str) -> "AppConfig":
        return AppConfig.model_validate({**self.model_dump(exclude_unset=True), "name": name})


class AppConfig(_Placed):
    name: Name
    progress: ProgressConfig | None = None
    profile: File | None = None
    processes: Processes | None = None


class DiscoverConfig(_Protected):
    cgroups: Patterns = []  # noqa: RUF012 (pydantic copies defaults)
    kubernetes: bool = False
    cgroup_root: File = Path("/sys/fs/cgroup")
    log_directory: File = Path("/var/log")
    stale_seconds: float | None = Field(default=None, gt=0)

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        if bool(self.cgroups) == self.kubernetes:
            raise ValueError("give either cgroups or kubernetes = true")
        if self.cgroups and (keys := {"cgroup_root", "log_directory"} & self.model_fields_set):
            raise ValueError(f"{min(keys)} goes with kubernetes = true only; remove it")
        return self


class Config(Section):
    power: PowerConfig = PowerConfig()
    allocation: AllocationConfig = AllocationConfig()
    server: ServerConfig = ServerConfig()
    state: StateConfig = StateConfig()
    fleet: FleetConfig | None = None
    apps: list[AppConfig] = Field(default=[], max_length=MAX_APPS)
    discover: list[DiscoverConfig] = Field(default=[], max_length=16)
    limits: list[LimitConfig] = Field(default=[], max_length=MAX_LIMITS)
    schedule: list[Window] = Field(default=[], max_length=MAX_WINDOWS)

    @property
    def room(self) -> RoomTerms:
        limits = tuple(limit.terms for limit in self.limits)
        return RoomTerms(limits=limits, schedule=tuple(self.schedule), watch_only=self.power.watch_only)

    @property
    def host_name(self) -> str:
        return self.fleet.host if self.fleet else own_host_name()

    @property
    def finds_apps(self) -> bool:
        """Some applications may take part without being named."""
        return bool(self.discover) or "all" in (self.power.packages, self.power.gpus)

    @property
    def job_socket(self) -> Path:
        """systemd names a folder of the unit's own, which every user can enter, in RUNTIME_DIRECTORY."""
        folder = os.environ.get("RUNTIME_DIRECTORY", "").partition(":")[0] or self.state.directory
        return self.server.job_socket or Path(folder, "jobs.sock")

    @property
    def settings(self) -> Settings:
        allocation, power = self.allocation, self.power
        return Settings(
            allocation.rule,
            power.boosts,
            allocation.round_seconds,
            allocation.utility,
            allocation.half_life_seconds,
            budget_watts=power.budget_watts,
            base_watts=power.base_watts,
            boost_watts=power.boost_watts,
            step_watts=power.step_watts,
            trial_share=allocation.trial_share,
            max_slowdown=allocation.max_slowdown,
        )

    @property
    def deadline_seconds(self) -> float:
        """For reading progress. In a fleet, a read must not keep the host from lowering within its lease."""
        wanted = self.allocation.read_deadline_seconds or min(
            2.0, max(0.1, 0.6 * self.allocation.round_seconds)
        )
        return min(wanted, self.fleet.lease_seconds / 5) if self.fleet else wanted

    @property
    def sysfs_root(self) -> Path:
        """Simulated zones cannot live in the real sysfs, so by default they go with the state."""
        if self.power.backend == "simulated" and self.power.sysfs == SYSFS:
            return self.state.directory / "sysfs"
        return self.power.sysfs

    @property
    def owners(self) -> dict[str, str]:
        return {zone: app.name for app in self.apps for zone in app.zones}
