"""The pure handover, played against hosts that answer late, never, or with requests from long ago."""

from hypothesis import given
from hypothesis import strategies as st

from boostd.fleet.leader.handover import Holdings, Present, WantedToken, fitting_claims, plan_handover
from boostd.fleet.records import Token
from boostd.planning.limit_tree import Ceilings, LimitTree

PACKAGES = [(host, zone) for host in "abc" for zone in "01"]
BASES = dict(zip(PACKAGES, [30, 30, 45, 45, 20, 20], strict=True))
SOME = st.sets(st.sampled_from(PACKAGES))
WATTS = st.sampled_from([50, 55, 80, 130])


def packages(tokens):
    return [(one.host, one.zone) for one in tokens]


def token(package, watts=130, app="app", **more):
    fields = {"host": package[0], "zone": package[1], "app": app, "machine": "m", "lease": 1, "watts": watts}
    return Token(**fields | more)


def want(package, watts):
    return WantedToken(package, "app", Present("m", 1), watts)


@st.composite
def claims(draw):
    order = draw(st.permutations(PACKAGES))
    groups = draw(st.sampled_from([[[one] for one in order], [order[:2], order[2:3]], [order[:3]], []]))
    return [[want(package, watts) for package in group] for group in groups for watts in [draw(WATTS)]]


STATES = st.sampled_from([{}, {}, {"recalled": True}, {"cut_to_watts": 46}, {"lease": 2}, {"app": "other"}])
TOKENS = st.dictionaries(st.sampled_from(PACKAGES), st.tuples(WATTS, STATES)).map(
    lambda found: {package: token(package, watts, **more) for package, (watts, more) in found.items()}
)
STUCK = st.dictionaries(st.sampled_from(PACKAGES), st.just(165), max_size=2)
TREE = LimitTree(("budget", "row", "rack"), (-1, 0, 1), {"a": 2, "b": 1})
HOSTS_UNDER = ("abc", "ab", "a")
BUDGETS = st.tuples(st.integers(150, 800), st.integers(100, 600), st.integers(50, 300)).map(
    lambda watts: Ceilings(watts, TREE)
)


def lowered(tokens, handover, answering):
    """The tokens once these packages have done what the handover asks."""
    after = {}
    for package, one in tokens.items():
        cut_to_watts = handover.cuts.get(package, one.cut_to_watts if package in handover.awaited else None)
        if package not in answering or package not in handover.awaited:
            after[package] = one
        elif not one.recalled and package not in handover.recalls:
            after[package] = one.model_copy(update={"watts": cut_to_watts, "cut_to_watts": None})
    return after


def sum_of_caps(floors, tokens, hosts):
    return sum(
        max(floors[one], tokens[one].watts if one in tokens else 0) for one in PACKAGES if one[0] in hosts
    )


@given(claims(), TOKENS, STUCK, SOME, SOME, BUDGETS)
def test_no_grant_takes_the_sum_past_a_limit_whoever_answers(
    wanted, tokens, stuck, silent, answering, budget
):
    floors, movable = BASES | stuck, set(PACKAGES) - silent - stuck.keys()
    handover = plan_handover(wanted, Holdings(floors, tokens, movable), budget)
    before = lowered(tokens, handover, answering)
    granted = [
        one.token()
        for claim in fitting_claims(handover.grants, Holdings(floors, before, movable), budget)
        for one in claim
    ]
    after = before | dict(zip(packages(granted), granted, strict=True))
    for hosts, watts in zip(HOSTS_UNDER, budget.watts, strict=True):
        assert sum_of_caps(floors, after, hosts) <= max(watts, sum_of_caps(floors, before, hosts))
    assert all(after[package].watts >= one.watts for package, one in before.items())
    assert set(packages(granted)) <= movable


@given(claims(), TOKENS, STUCK, SOME, BUDGETS)
def test_once_all_have_answered_every_grant_fits_and_a_cut_is_in_force(wanted, tokens, stuck, silent, budget):
    holdings = Holdings(BASES | stuck, tokens, set(PACKAGES) - silent - stuck.keys())
    handover = plan_handover(wanted, holdings, budget)
    after = Holdings(holdings.floors, lowered(tokens, handover, PACKAGES), holdings.movable)
    assert fitting_claims(handover.grants, after, budget) == handover.grants
    for hosts, watts in zip(HOSTS_UNDER, budget.watts, strict=True):
        assert sum_of_caps(after.floors, after.tokens, hosts) <= max(
            watts, sum(map(holdings.fixed_watts.get, hosts))
        )


def test_only_what_changes_is_touched():
    staying, falling, leaving, rising = (token(package, 80) for package in PACKAGES[:4])
    tokens = dict(zip(PACKAGES, [staying, falling, leaving, rising], strict=False))
    wanted = [[want(PACKAGES[0], 80)], [want(PACKAGES[1], 55)], [want(PACKAGES[3], 130)]]
    handover = plan_handover(wanted, Holdings(BASES, tokens, PACKAGES), Ceilings([350]))
    assert (handover.recalls, handover.cuts, handover.grants) == (
        [PACKAGES[2]],
        {PACKAGES[1]: 55},
        wanted[2:],
    )


def test_a_token_below_a_base_that_waits_for_room_waits_too():
    """The count already holds the higher base, so the token adds nothing to it, though it raises a cap."""
    high = {("a", "0"): token(("a", "0"), cut_to_watts=60)}
    floors = {("a", "0"): 30, ("b", "0"): 70}
    wanted, budget = [[want(("b", "0"), 60)]], Ceilings([170], LimitTree(("budget",), (-1,), {}))
    assert fitting_claims(wanted, Holdings(floors, high, floors.keys()), budget) == []
    lower = {("a", "0"): token(("a", "0"), 60)}
    assert fitting_claims(wanted, Holdings(floors, lower, floors.keys()), budget) == wanted
