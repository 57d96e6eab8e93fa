"""From a config to a fleet's etcd."""

from boostd.daemon.config.keys import Config, FleetConfig
from boostd.daemon.config.secrets import read_secret
from boostd.errors import Fault, InputError
from boostd.fleet.etcd import wire
from boostd.fleet.etcd.client import Access, Etcd
from boostd.fleet.etcd.keys import Keys
from boostd.fleet.leader.compaction import compact
from boostd.fleet.leader.round import LeaderOptions
from boostd.fleet.member.identity import identify, with_fingerprint
from boostd.fleet.member.joined_fleet import JoinedFleetFile
from boostd.fleet.member.membership import Member, Membership
from boostd.fleet.terms import Terms, differences


def connect(config: Config) -> tuple[Etcd, Member]:
    """Sends nothing yet."""
    fleet = _fleet(config)
    access = Access(
        fleet.endpoints,
        # Short enough to try another endpoint or two before the lease is in doubt.
        min(2.0, max(0.5, fleet.lease_seconds / 6)),
        fleet.ca_file,
        fleet.cert_file,
        fleet.key_file,
        fleet.user,
        read_secret(fleet.password_file) if fleet.password_file else None,
    )
    root, directory = config.sysfs_root, config.state.directory
    member = Member(
        Keys(fleet.name),
        fleet.host,
        with_fingerprint(identify(root), root, directory),
        Terms.of(config.settings, fleet.reclaim_seconds, config.room),
        fleet.lease_seconds,
        fleet.compact if "compact" in fleet.model_fields_set else None,
        JoinedFleetFile(directory),
    )
    return Etcd(access), member


def leader_options(config: Config) -> LeaderOptions:
    fleet = _fleet(config)
    slack_seconds = max(0.5, config.allocation.round_seconds / 4)
    return LeaderOptions(min(fleet.lease_seconds / 2, config.deadline_seconds + slack_seconds), fleet.compact)


def check_fleet(config: Config) -> list[Fault]:
    """Raises whatever would keep the host from joining, and returns what would only weaken it."""
    etcd, member = connect(config)
    terms = wire.parsed(Terms, Membership(etcd, member).check().item(0))
    return list(filter(None, [compact(etcd, [member.compact], None), terms_fault(member.terms, terms)]))


def terms_fault(ours: Terms, fleets: Terms | None) -> Fault | None:
    if not (fleets and (found := differences(ours, fleets))):
        return None
    verb = "reload" if ours.room.watch_only == fleets.room.watch_only else "restart"
    message = (
        f"{'; '.join(found)}, and the fleet's terms hold. Change this config and {verb}; or, to change the "
        "fleet, run `boostd fleet reconfigure` here."
    )
    return Fault("config", "the fleet's terms", message, "warning")


def _fleet(config: Config) -> FleetConfig:
    if config.fleet is None:
        raise InputError("the config has no [fleet] table. Give the config of one of the fleet's hosts.")
    return config.fleet
