from boostd.formats import profiles_to_trace
from boostd.lab.bundled import table1_label, table1_profiles
from boostd.lab.spark import TABLE_1
from boostd.lab.spark.slowing import DutyCycle
from boostd.power import Levels


def test_each_workload_of_table_1_has_a_few_hundred_tasks():
    profiles = table1_profiles()
    assert tuple(profile.app for profile in profiles) == TABLE_1
    assert min(profile.tasks.sum() for profile in profiles) >= 300
    assert profiles_to_trace(profiles).base.shape == (120, 12)


def test_they_are_labelled_as_what_they_are():
    assert table1_label() == DutyCycle(Levels()).label
    assert table1_label().startswith("CPU-throttled, not RAPL measurements")


def test_each_speed_up_is_near_the_duty_cycles():
    for profile in table1_profiles():
        speedup = profile.base_seconds.sum() / profile.boost_seconds.sum()
        assert 0.7 <= speedup / DutyCycle(Levels()).speedup <= 1.3, profile.app
