import pytest

from boostd.errors import InputError
from boostd.progress import SourceError, Tally
from boostd.progress.push import MAX_RANKS, PushSource


def test_a_push_goes_stale_unless_it_was_the_last():
    now = [0]
    source = PushSource(stale_seconds=30, clock=lambda: now[0])
    source.push(4)
    assert source.read().parts == {"": 4}
    now[0] = 31
    with pytest.raises(SourceError, match="over 30 s"):
        source.read()
    source.push(5, finished=True)
    now[0] = 1000
    assert source.read().finished


def test_a_push_with_no_count_keeps_the_last():
    source = PushSource(stale_seconds=30)
    source.push(None)
    assert source.read().parts == {"": 0}
    source.push(4)
    source.push(None, finished=True)
    assert (source.read().parts, source.read().finished) == ({"": 4}, True)


def test_the_counts_of_ranks_add_up_and_the_last_rank_ends_the_work():
    source, tally = PushSource(stale_seconds=30), Tally()
    for step in range(1, 11):
        for rank, pace in ((0, 100), ("1", 7), ("loader", 1)):
            source.push(step * pace, rank=rank)
            tally.add(source.read())
    assert (tally.total, tally.warning, tally.counts_add) == (1080, None, True)
    for rank in (0, 1, "loader"):
        assert not source.read().finished
        source.push(None, finished=True, rank=rank)
    assert source.read().finished


def test_a_push_with_no_rank_finishes_all_of_them():
    source = PushSource(stale_seconds=30)
    source.push(3, rank=0)
    source.push(None, finished=True)
    assert source.read().finished and sum(source.read().parts.values()) == 3


def test_ranks_past_the_limit_are_refused_and_the_others_go_on():
    source = PushSource(stale_seconds=30)
    for rank in range(MAX_RANKS):
        source.push(1, rank=rank)
    with pytest.raises(InputError, match="one rank for life"):
        source.push(1, rank=MAX_RANKS)
    source.push(2, rank=0)
    assert sum(source.read().parts.values()) == MAX_RANKS + 1
