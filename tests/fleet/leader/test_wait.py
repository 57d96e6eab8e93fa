"""The leader's wait, on a clock that only its pauses and looks move."""

from boostd.fleet.leader.wait import Wait

LONGEST_SECONDS = 3


class Hosts:
    def __init__(self, look_seconds):
        self.now, self._look_seconds = 0, look_seconds
        self._wait = Wait(LONGEST_SECONDS, self._pass, lambda: self.now)

    def _pass(self, seconds):
        self.now += seconds

    def answer_after(self, seconds):
        """When each look began."""
        started, looks = self.now, []

        def look():
            looks.append(self.now - started)
            self._pass(self._look_seconds)
            return looks[-1] >= seconds

        self._wait.until(look)
        return looks


def test_costly_looks_begin_near_the_end_of_the_last_wait():
    hosts = Hosts(0.03)
    first, *later = (hosts.answer_after(0.5) for _ in range(20))
    assert len(first) >= 5 and all(len(looks) <= 2 and 0.5 <= looks[-1] < 0.8 for looks in later)


def test_it_finds_out_that_the_hosts_have_become_quick():
    hosts = Hosts(0.03)
    hosts.answer_after(0.5)
    assert [hosts.answer_after(0.01) for _ in range(20)][-1][-1] < 0.1


def test_cheap_looks_are_never_put_off_for_long():
    hosts = Hosts(0.001)
    hosts.answer_after(2)
    assert hosts.answer_after(0.01)[-1] < 0.03


def test_a_host_that_never_answers_delays_one_wait_only():
    hosts = Hosts(0.03)
    hosts.answer_after(0.5)
    assert LONGEST_SECONDS - 0.03 <= hosts.answer_after(99)[-1] <= LONGEST_SECONDS + 1e-9
    assert hosts.answer_after(0)[-1] < 0.01
