"""From rounds to stored records and their answers, with no daemon."""

from contextlib import closing
from datetime import UTC, date, datetime

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from boostd.daemon.usage.accounts import Accounts, UsageFacts
from boostd.daemon.usage.answers import UsageQuery, merged
from boostd.daemon.usage.ledger import Ledger
from boostd.daemon.usage.queries import read_usage
from boostd.daemon.usage.records import day_of
from boostd.jobs.job import CpuUse, Job
from boostd.planning.reports import AppReport, HostReport, ZoneReport

NOON = datetime(2026, 3, 1, 12, tzinfo=UTC).timestamp()
WRAPS_AT = 262_144
CAP_WATTS = 100


class Machine:
    """One package under a steady cap, with its own counter, and a daemon that can be restarted."""

    def __init__(self, path, time=NOON):
        self.path, self.time, self.counter, self.cpu_seconds, self.users = path, time, WRAPS_AT - 100, {}, {}
        self.ledger = Ledger(path)
        self.start()

    def start(self, boot_id="first"):
        self._accounts = Accounts(self.ledger.open_records(), self.ledger.meters(), boot_id)
        self._started = self.time, self.counter
        self._report()

    def run(self, seconds, watts, cores, is_down=False):
        """`cores` has all the jobs that there are."""
        self.time, self.counter = self.time + seconds, self.counter + watts * seconds
        self.cpu_seconds = {
            name: self.cpu_seconds.get(name, 0) + busy * seconds for name, busy in cores.items()
        }
        if not is_down:
            self._report(cores)

    def ask(self, **query):
        return read_usage(self.path, self.path.stem, UsageQuery(**query))

    def joules(self, **query):
        return {job.name: pytest.approx(job.joules) for job in self.ask(**query).jobs}

    def _report(self, cores=None):
        jobs = [
            Job(name, name, name, cpu_use=CpuUse(total, (cores or {}).get(name), {"package-0": 1}))
            for name, total in self.cpu_seconds.items()
        ]
        apps = [
            AppReport(
                name=job.name,
                identity=job.name,
                zones=["package-0"],
                parts=[1 / len(jobs)],
                user=self.users.get(job.name),
            )
            for job in jobs
        ]
        seconds, joules = self.time - self._started[0], self.counter - self._started[1]
        zone = ZoneReport(
            name="package-0",
            host="a",
            app=None,
            cap_watts=CAP_WATTS,
            energy_joules=joules,
            cap_joules=CAP_WATTS * seconds,
        )
        report = HostReport(host="a", session="", clock_seconds=seconds, apps=apps, zones=[zone])
        counters = {"package-0": (self.counter % WRAPS_AT, WRAPS_AT)}
        self.ledger.write(self._accounts.note(UsageFacts(self.time, report, jobs, {"a": 1.25}, counters)))


@pytest.fixture
def machine(tmp_path):
    with closing((machine := Machine(tmp_path / "one.db")).ledger):
        yield machine


def test_cpu_time_divides_the_energy_and_what_no_job_used_has_a_row(machine):
    machine.run(10, 20, {})
    machine.run(10, 100, {"a": 3, "b": 1, "asleep": 0})
    machine.run(10, 60, {"a": 1, "b": 1, "asleep": 0})
    assert machine.joules() == {"no job on package-0": 200, "a": 1050, "b": 550, "asleep": 0}
    jobs = {job.name: job for job in machine.ask().jobs}
    assert [jobs[name].held_seconds for name in ("a", "b", "asleep")] == [10, 10, 0]
    assert (jobs["a"].cpu_seconds, jobs["a"].work_ratio, jobs["a"].end, jobs["b"].work_ratio) == (
        40,
        1.25,
        None,
        None,
    )


def test_a_job_ends_and_one_of_the_same_name_gets_a_record_of_its_own(machine):
    for cores in ({"a": 1}, {"a": 1}, {}, {}, {"a": 1}):
        machine.run(10, 50, cores)
    second, first = machine.ask(name="a").jobs
    assert ((first.end - first.start).total_seconds(), first.joules, second.end) == (10, 1500, None)


def test_what_was_drawn_while_the_daemon_was_down_is_counted(machine):
    machine.run(10, 100, {"a": 1, "b": 1})
    machine.run(20, 100, {"a": 3, "b": 1}, is_down=True)
    machine.start()
    assert machine.joules() == {"a": 2000, "b": 1000}


@pytest.mark.parametrize(("boot_id", "seconds"), [("second", 20), ("first", 3000)])
def test_a_counter_that_may_have_been_reset_or_lapped_is_not_believed(machine, boot_id, seconds):
    machine.run(10, 100, {"a": 1})
    machine.run(seconds, 100, {"a": 1}, is_down=True)
    machine.start(boot_id)
    assert machine.joules() == {"a": 1000}


def test_energy_falls_on_the_day_when_it_was_drawn(machine):
    machine.run(18 * 3600, 1, {"a": 1})
    assert [(row.day, row.joules) for row in machine.ask(by="day").totals] == [
        (date(2026, 3, 1), pytest.approx(12 * 3600)),
        (date(2026, 3, 2), pytest.approx(6 * 3600)),
    ]
    assert machine.joules(since=date(2026, 3, 2), until=date(2026, 3, 2)) == {"a": 6 * 3600}
    assert machine.joules(since=date(2026, 3, 3)) == {}


def test_a_job_goes_whole_to_its_user_once_roots_launcher_has_started_it(machine):
    for user in ("root", "ada", "root"):
        machine.users["a"] = user
        machine.run(10, 100, {"a": 1})
    assert [(row.user, row.joules) for row in machine.ask(by="user").totals] == [("ada", 3000)]


def test_old_records_are_forgotten_and_the_totals_with_them(machine):
    machine.run(10, 1, {"old": 1, "long": 1})
    for _ in range(4):
        machine.run(43_200, 1, {"long": 1})
    assert machine.ledger.forget_before(day_of(machine.time))
    assert machine.joules() == {"long": machine.ask().total.joules} == {"long": 43_210}


ROUNDS = st.lists(
    st.tuples(st.floats(1, 300), st.dictionaries(st.sampled_from("abc"), st.floats(0, 8)), st.booleans()),
    max_size=12,
)


@given(ROUNDS)
@settings(max_examples=40)
def test_every_view_adds_up_to_the_meter_through_any_restarts(tmp_path_factory, rounds):
    with closing((machine := Machine(tmp_path_factory.mktemp("usage") / "a.db", NOON + 43_170)).ledger):
        machine.users = {"a": "ada", "b": "ada"}
        for watts, cores, is_down in rounds:
            machine.run(10, watts, cores, is_down)
            if is_down:
                machine.start()
        paged = [page := machine.ask(limit=2)]
        while page.next_before is not None:
            paged.append(page := machine.ask(limit=2, before=page.next_before))
        views = [[job for page in paged for job in page.jobs], [page.total]]
        for rows in [*views, *(machine.ask(by=by).totals for by in ("user", "day"))]:
            assert sum(row.joules for row in rows) == pytest.approx(sum(10 * watts for watts, _, _ in rounds))


def test_a_job_on_two_hosts_is_one_row_and_a_later_namesake_is_another(machine, tmp_path):
    with closing((other := Machine(tmp_path / "two.db")).ledger):
        for one, watts in ((machine, 100), (other, 50)):
            one.run(10, watts, {"wide": 1})
            one.run(1000, 0, {})
        other.run(10, 7, {"wide": 1})
        jobs = merged([machine.ask(), other.ask()]).jobs
        assert [(job.joules, job.held_seconds, job.hosts) for job in jobs] == [
            (70, 0, ("two",)),
            (1500, 10, ("one", "two")),
        ]
        assert [row.joules for row in merged([machine.ask(by="day"), other.ask(by="day")]).totals] == [1570]
