import os
import time
from contextlib import closing
from pathlib import Path

import pytest
from pydantic import ValidationError

from boostd.daemon.host.meters import MeterConfig, Meters
from tests.support.waiting import wait_for
from tests.support.web import hang, serving


class Rack:
    """One meter, on a clock that the test moves."""

    def __init__(self, **keys):
        self.now = 0
        self.meters = Meters(clock=lambda: self.now)
        self.meters.configure({"rack": MeterConfig(**keys)}, round_seconds=1)
        self.close = self.meters.close

    def reads(self, watts):
        wait_for(lambda: self.meters.read() == {"rack": pytest.approx(watts)})
        assert not self.meters.faults()

    def fails(self, words):
        def has_failed():
            self.now += 11
            return not self.meters.read() and words in str(self.meters.faults()[0])

        wait_for(has_failed)


@pytest.mark.parametrize(
    ("text", "scale", "watts"), [("412000000\n", 1e-6, 412), ("1.250", 1000, 1250), ("412,5", 1, 412.5)]
)
def test_a_file_is_read_and_scaled(tmp_path, text, scale, watts):
    (tmp_path / "power").write_text(text)
    with closing(Rack(file=tmp_path / "power", scale=scale)) as rack:
        rack.reads(watts)


def test_a_reading_outlasts_a_passing_failure_but_not_a_lasting_one(tmp_path):
    (file := tmp_path / "power").write_text("400")
    with closing(Rack(file=file)) as rack:
        rack.reads(400)
        file.unlink()
        rack.now += 9
        assert [rack.meters.read() for _ in range(3)] == [{"rack": 400}] * 3
        rack.fails('the meter of limit "rack"')
        file.write_text("n/a")
        rack.fails("Write the meter's reading")
        file.write_text("410")
        rack.reads(410)


def test_a_file_that_nobody_writes_any_more_is_stale_unless_it_is_the_kernel_s(tmp_path):
    (file := tmp_path / "power").write_text("400")
    os.utime(file, (0, time.time() - 200))
    with closing(Rack(file=file)) as rack:
        rack.fails("has not been written")
    kernel_s = Path("/proc/sys/kernel/pid_max")
    with closing(Rack(file=kernel_s)) as rack:
        rack.reads(int(kernel_s.read_text()))


def test_a_star_follows_hwmon_s_number(tmp_path):
    (tmp_path / "hwmon3").mkdir()
    (tmp_path / "hwmon3/power1_average").write_text("300")
    with closing(Rack(file=tmp_path / "hwmon*/power1_average")) as rack:
        rack.reads(300)
        (tmp_path / "hwmon3").rename(tmp_path / "hwmon5")
        (tmp_path / "hwmon5/power1_average").write_text("310")
        rack.reads(310)
        (tmp_path / "hwmon6").mkdir()
        (tmp_path / "hwmon6/power1_average").write_text("20")
        rack.fails("matches 2 files")


def page(*supplies):
    lines = [f'psu_watts{{host="a",psu="{number}"}} {watts}' for number, watts in enumerate(supplies)]
    return {"*": (200, "\n".join(["# TYPE psu_watts gauge", *lines, 'psu_watts{host="b"} 999']))}


def test_supplies_on_a_page_add_up_and_one_that_vanishes_frees_nothing():
    with (
        serving(page(200, 210.5)) as server,
        closing(Rack(prometheus=server.url, metric="psu_watts", labels={"host": "a"})) as rack,
    ):
        rack.reads(410.5)
        server.pages = page(200)
        rack.fails("1 of the 2 series")
        server.pages = page()
        rack.fails("no series")
        server.pages = page(200, "NaN")
        rack.fails("psu_watts")
        server.pages = page(200, 220)
        rack.reads(420)


def test_a_page_that_hangs_holds_up_no_round():
    with serving({"*": hang}) as server, closing(Rack(prometheus=server.url, metric="watts")) as rack:
        rack.fails("no reading for over 10 s")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "exactly one"),
        ({"prometheus": "http://127.0.0.1:1"}, "gauge's name"),
        ({"file": "power", "metric": "watts"}, "prometheus only"),
        ({"file": "power", "scale": 0}, "greater than 0"),
    ],
)
def test_a_bad_meter_is_refused(keys, message):
    with pytest.raises(ValidationError, match=message):
        MeterConfig(**keys)
