"""Which limits nest, and the tree that they make."""

from itertools import product

import pytest
from hypothesis import given
from hypothesis import strategies as st

from boostd.planning.host_patterns import combinations, matches
from boostd.planning.limit_terms import LimitTerms, nest, nesting_faults

PATTERNS = st.lists(st.sampled_from(["a", "b", "*", "?", "[ab]", "[!a]"]), min_size=1, max_size=3).map(
    "".join
)
NAMES = ["".join(letters) for length in range(1, 6) for letters in product("abc", repeat=length)]


def limit(name, *hosts, **more):
    return LimitTerms(name=name, hosts=hosts or ("*",), watts=1000, **more)


@given(st.lists(st.lists(PATTERNS, min_size=1, max_size=2), min_size=1, max_size=3))
def test_every_way_in_which_patterns_can_meet_is_found_with_a_true_example(lists):
    def matched(name):
        return frozenset(index for index, patterns in enumerate(lists) if matches(name, patterns))

    found = combinations(lists)
    assert all(matched(name) == together for together, name in found.items())
    assert set(filter(None, map(matched, NAMES))) <= found.keys()


@pytest.mark.parametrize(
    "first, second, overlaps",
    [
        (["r1-*"], ["r2-*"], False),
        (["r1-*"], ["r[12]-*"], False),
        (["r1-*"], ["r1-*"], False),
        (["r1-*"], ["*-gpu"], True),
        (["a", "b"], ["b", "c"], True),
        (["n0[1-4]"], ["n0[4-8]"], True),
    ],
)
def test_limits_must_nest_or_be_apart(first, second, overlaps):
    faults = list(
        nesting_faults([limit("one", *first), limit("two", *second), limit("psu", *second, each=True)])
    )
    assert len(faults) == overlaps and all("would be under both" in fault.message for fault in faults)


def test_limits_nest_by_their_hosts_in_whatever_order_they_are_given():
    limits = (limit("psu", "*-1", each=True), limit("rack1", "r1-*"), limit("row", "r1-*", "r2-*"))
    tree = nest(limits, frozenset({"r1-1", "r1-2", "r2-1", "r3-2"}))
    assert {host: [tree.names[at] for at in tree.above(host)] for host in tree.innermost} == {
        "r1-1": ["psu/r1-1", "rack1", "row", "budget"],
        "r1-2": ["rack1", "row", "budget"],
        "r2-1": ["psu/r2-1", "row", "budget"],
        "r3-2": ["budget"],
    }
