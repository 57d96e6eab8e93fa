import time
import tomllib
from datetime import datetime
from zoneinfo import ZoneInfo

import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from pydantic import ValidationError

from boostd.planning.schedule import DAYS, Window


def window(start, until, timezone="Europe/Berlin", **more):
    keys = {"name": "peak", "watts": 2000, "from": start, "until": until, "timezone": timezone}
    return Window.model_validate(keys | more)


def unix(text):
    return datetime.fromisoformat(text).timestamp()


def test_it_is_in_force_from_the_lead_before_it_begins_until_it_ends():
    peak, start, end = window("17:00", "20:00"), unix("2027-01-05T17:00+01"), unix("2027-01-05T20:00+01")
    moments = (start - 31, start - 30, start, end - 0.1, end)
    assert [peak.ends_at(now, lead_seconds=30) for now in moments] == [None, end, end, end, None]
    assert (peak.begins_at(start - 1), peak.begins_at(start)) == (start, start + 86_400)


def test_a_night_belongs_to_the_day_on_which_it_begins():
    friday_night = window("22:00", "06:00", days=["Friday"])
    assert friday_night.ends_at(unix("2027-01-09T05:00+01")) == unix("2027-01-09T06:00+01")
    assert friday_night.ends_at(unix("2027-01-08T05:00+01")) is None


def test_the_lead_reaches_back_over_midnight_and_whole_days_run_together():
    weekend = window("00:00", "24:00", days=["sat", "sun"])
    assert weekend.ends_at(unix("2027-01-08T23:59:50+01"), 30) == unix("2027-01-11T00:00+01")


@pytest.mark.parametrize(
    ("start", "until", "begins", "ends"),
    [
        ("02:30", "04:00", "2027-03-28T03:00+02", "2027-03-28T04:00+02"),
        ("01:00", "02:30", "2027-03-28T01:00+01", "2027-03-28T03:00+02"),
        ("02:15", "02:45", "2027-10-31T02:15+02", "2027-10-31T02:45+01"),
        ("01:00", "02:00", "2027-10-31T01:00+02", "2027-10-31T02:00+02"),
        ("01:00", "03:00", "2027-10-31T01:00+02", "2027-10-31T03:00+01"),
    ],
)
def test_skipped_and_doubled_hours(start, until, begins, ends):
    night = window(start, until)
    assert [night.ends_at(unix(begins) + seconds) for seconds in (-1, 0)] == [None, unix(ends)]


def test_a_window_inside_the_skipped_hour_waits_for_its_next_day():
    night = window("02:15", "02:45", days=["sun"])
    assert night.begins_at(unix("2027-03-21T12:00+01")) == unix("2027-04-04T02:15+02")


# Changes of an hour, of half an hour, and at midnight.
CHANGES = [
    ("Europe/Berlin", "2024-03-31"),
    ("America/New_York", "2024-11-03"),
    ("Australia/Lord_Howe", "2024-04-07"),
    ("Australia/Lord_Howe", "2024-10-06"),
    ("America/Santiago", "2024-04-07"),
    ("America/Santiago", "2024-09-08"),
]
quarters = st.sampled_from([f"{hour:02}:{minute:02}" for hour in (23, 0, 1, 2, 3) for minute in (0, 15, 30)])


@given(st.sampled_from(CHANGES), quarters, quarters, st.sets(st.sampled_from(DAYS[4:]), min_size=1))
@settings(max_examples=60)
def test_it_follows_the_clock_on_the_wall(change, start, until, days):
    assume(start != until)
    zone, night = ZoneInfo(change[0]), window(start, until, change[0], days=list(days))
    for now in range(int(unix(f"{change[1]}T00:00Z")) - 86_400, int(unix(f"{change[1]}T23:00Z")), 900):
        wall = datetime.fromtimestamp(now, zone)
        shown, today, yesterday = f"{wall:%H:%M}", DAYS[wall.weekday()], DAYS[wall.weekday() - 1]
        inside = today in days and start <= shown and (shown < until or until < start)
        inside |= yesterday in days and shown < until < start
        comes_twice = wall.replace(fold=0).utcoffset() != wall.replace(fold=1).utcoffset()
        assert (night.ends_at(now) is not None) == inside or (comes_twice and not inside)


def test_with_no_timezone_it_follows_the_host_s(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        ends_at = window("02:30", "04:00", None).ends_at(unix("2027-03-28T03:00+02"))
    time.tzset()
    assert ends_at == unix("2027-03-28T04:00+02")


def test_it_reads_toml_s_own_times_and_comes_back_from_json():
    peak = Window.model_validate(tomllib.loads('name = "a"\nwatts = 5\nfrom = 07:00:00\nuntil = "9:30"'))
    assert (peak.model_dump()["from"], peak.until) == ("07:00", "09:30")
    assert Window.model_validate_json(peak.model_dump_json()) == peak


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"start": "5pm"}, "24-hour clock"),
        ({"until": "24:01"}, "24-hour clock"),
        ({"start": 17}, "24-hour clock"),
        ({"start": "24:00"}, 'write "00:00"'),
        ({"until": "17:00"}, "for whole days"),
        ({"days": []}, "list of days"),
        ({"days": ["mon-fri"]}, "list of days"),
        ({"timezone": "Berlin"}, "no such time zone"),
        ({"timezone": "Europe"}, "no such time zone"),
        ({"timezone": "../zone.tab"}, "no such time zone"),
    ],
)
def test_a_bad_window_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        window(**{"start": "17:00", "until": "20:00"} | keys)
