"""Where a fleet keeps what. A name that ends in a slash is a prefix."""

ALL_FLEETS = "/boostd/"


class Keys:
    def __init__(self, fleet: str) -> None:
        self.fleet = fleet
        root = f"{ALL_FLEETS}{fleet}/"
        self.terms = f"{root}terms"
        self.origin = f"{root}origin"
        self.reservations = f"{root}reservations/"
        self.hosts = f"{root}hosts/"
        self.reports = f"{root}reports/"
        self.tokens = f"{root}tokens/"
        self.profiles = f"{root}profiles/"
        # Every host watches what is under this one.
        self.lead = f"{root}lead/"
        self.leader = f"{self.lead}leader"
        self.call = f"{self.lead}call"
        self.view_head = f"{self.lead}view"
        self.cut = f"{self.lead}cut"
        """The one cut of format 2, which holds beside the others."""
        self.cuts = f"{self.lead}cuts/"
        self.budget = f"{self.lead}budget"
        self.fence = f"{root}fence"
        self.room = f"{root}room"
        self.state_head = f"{root}state"
        self.damaged_state = f"{root}damaged-state/"
        self._root = root

    def presence(self, host: str) -> str:
        return self.hosts + host

    def report(self, host: str) -> str:
        return self.reports + host

    def reservation(self, host: str) -> str:
        return self.reservations + host

    def former_machines(self, host: str) -> str:
        """The reservations of machines that had this name before, each under its machine's id."""
        return f"{self.reservations}{host}/"

    def tokens_of(self, host: str) -> str:
        return f"{self.tokens}{host}/"

    def token(self, host: str, zone: str) -> str:
        return self.tokens_of(host) + zone

    def profiles_of(self, host: str) -> str:
        return f"{self.profiles}{host}/"

    def state(self, slot: int) -> str:
        return f"{self._root}state-{slot}/"

    def view(self, slot: int) -> str:
        return f"{self._root}view-{slot}/"


def part_name(index: int) -> str:
    """Sorts as its number does."""
    return f"{index:06}"
