"""The pure handover, played against hosts that answer late, never, or with requests from long ago."""

from hypothesis import given
from hypothesis import strategies as st

from boostd.fleet.leader.handover import Holdings, fitting_claims, packages, plan_handover
from boostd.fleet.records import Token

PACKAGES = [(host, zone) for host in "abc" for zone in "01"]
BASES = dict(zip(PACKAGES, [30, 30, 45, 45, 20, 20], strict=True))
SOME = st.sets(st.sampled_from(PACKAGES))
WATTS = st.sampled_from([50, 55, 80, 130])


def token(package, watts=130, app="app", **more):
    fields = {"host": package[0], "zone": package[1], "app": app, "machine": "m", "lease": 1, "watts": watts}
    return Token(**fields | more)


@st.composite
def claims(draw):
    order = draw(st.permutations(PACKAGES))
    groups = draw(st.sampled_from([[[one] for one in order], [order[:2], order[2:3]], [order[:3]], []]))
    return [[token(package, watts) for package in group] for group in groups for watts in [draw(WATTS)]]


STATES = st.sampled_from([{}, {}, {"recalled": True}, {"cut_to_watts": 46}, {"lease": 2}, {"app": "other"}])
TOKENS = st.dictionaries(st.sampled_from(PACKAGES), st.tuples(WATTS, STATES)).map(
    lambda found: {package: token(package, watts, **more) for package, (watts, more) in found.items()}
)
STUCK = st.dictionaries(st.sampled_from(PACKAGES), st.just(165), max_size=2)
BUDGETS = st.integers(150, 800)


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


def sum_of_caps(floors, tokens):
    return sum(
        max(floors[package], tokens[package].watts if package in tokens else 0) for package in PACKAGES
    )


@given(claims(), TOKENS, STUCK, SOME, SOME, BUDGETS)
def test_no_grant_takes_the_sum_past_the_budget_whoever_answers(
    wanted, tokens, stuck, silent, answering, budget
):
    floors, movable = BASES | stuck, set(PACKAGES) - silent - stuck.keys()
    handover = plan_handover(wanted, Holdings(floors, tokens, movable), budget)
    before = lowered(tokens, handover, answering)
    granted = [
        one
        for claim in fitting_claims(handover.grants, Holdings(floors, before, movable), budget)
        for one in claim
    ]
    after = before | dict(zip(packages(granted), granted, strict=True))
    assert sum_of_caps(floors, after) <= max(budget, sum_of_caps(floors, before))
    assert all(after[package].watts >= one.watts for package, one in before.items())
    assert set(packages(granted)) <= movable


@given(claims(), TOKENS, STUCK, SOME, BUDGETS)
def test_once_all_have_answered_every_grant_fits_and_a_cut_is_in_force(wanted, tokens, stuck, silent, budget):
    holdings = Holdings(BASES | stuck, tokens, set(PACKAGES) - silent - stuck.keys())
    handover = plan_handover(wanted, holdings, budget)
    after = Holdings(holdings.floors, lowered(tokens, handover, PACKAGES), holdings.movable)
    assert fitting_claims(handover.grants, after, budget) == handover.grants
    assert sum_of_caps(after.floors, after.tokens) <= max(budget, holdings.fixed_watts)


def test_only_what_changes_is_touched():
    staying, falling, leaving, rising = (token(package, 80) for package in PACKAGES[:4])
    tokens = dict(zip(PACKAGES, [staying, falling, leaving, rising], strict=False))
    wanted = [[staying], [token(PACKAGES[1], 55)], [token(PACKAGES[3], 130)]]
    handover = plan_handover(wanted, Holdings(BASES, tokens, PACKAGES), 350)
    assert (handover.recalls, handover.cuts, handover.grants) == (
        [PACKAGES[2]],
        {PACKAGES[1]: 55},
        wanted[2:],
    )
