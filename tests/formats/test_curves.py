"""A curves file becomes a table of stretches by caps for each application."""

import dataclasses
import random

import numpy as np
import pytest

from boostd.errors import InputError
from boostd.formats import CurveSet, read_curves, read_profiles, read_table, write_curves

HEADER = "app,stretch,tasks,watts,speed,drawn_watts\n"
ROWS = [
    "etl,2,50,30,1,29\n",
    "etl,2,50,130,6,109\n",
    "etl,10,,30,2,30\n",
    "etl,10,,80,8,70\n",
    "etl,10,,130,9,75\n",
]


@pytest.fixture
def path_of(tmp_path):
    def path_of(text):
        (tmp_path / "curves.csv").write_text(text)
        return tmp_path / "curves.csv"

    return path_of


@pytest.mark.parametrize("seed", range(3))
def test_rows_come_in_any_order_and_unlisted_caps_are_interpolated(path_of, seed):
    (etl,) = read_curves(path_of(HEADER + "".join(random.Random(seed).sample(ROWS, len(ROWS)))))
    assert etl.tasks.tolist() == [50, np.inf]
    assert etl.watts.tolist() == [30, 80, 130]
    assert etl.speed.tolist() == [[1, 3.5, 6], [2, 8, 9]]
    assert etl.drawn_watts.tolist() == [[29, 69, 109], [30, 70, 75]]


def test_a_stretch_is_flat_beyond_its_own_caps(path_of):
    (etl,) = read_curves(path_of(HEADER + "a,1,5,30,1,\na,1,5,60,2,\na,2,5,60,3,\na,2,5,90,4,\n"))
    assert etl.speed.tolist() == [[1, 2, 2], [3, 3, 4]]


def test_three_columns_are_one_stretch_that_never_ends(path_of):
    table = read_table(path_of("speed,app,watts\n2,b,60\n1,a,40\n1,b,30\n3,a,90\n"))
    assert isinstance(table, CurveSet)
    assert [(each.app, each.watts.tolist(), each.speed.tolist()) for each in table.curves] == [
        ("b", [30, 60], [[1, 2]]),
        ("a", [40, 90], [[1, 3]]),
    ]
    assert all(each.tasks.tolist() == [np.inf] and each.drawn_watts is None for each in table.curves)


def test_several_trials_of_a_cap_read_as_their_mean(path_of):
    rows = "a,1,200,5,190\na,2,200,7,194\na,1,250,8,240\na,3,200,9,198\n"
    (a,) = read_curves(path_of("app,trial,watts,speed,drawn_watts\n" + rows))
    assert (a.watts.tolist(), a.speed.tolist(), a.drawn_watts.tolist()) == (
        [200, 250],
        [[7, 8]],
        [[194, 240]],
    )


def test_what_is_written_reads_back(path_of):
    path = path_of(HEADER + "".join(ROWS) + "=b,1,7,45,0.125,\n=b,1,7,90,1.125,\n")
    before = read_table(path)
    with path.open("w") as stream:
        write_curves(stream, before.curves)
    np.testing.assert_equal(dataclasses.asdict(read_table(path)), dataclasses.asdict(before))


FAULTS = [
    (HEADER + "a,1,5,30,1,9\na,1,6,40,2,9\n", 'line 3: for app "a", tasks differs from line 2'),
    (HEADER + "a,1,,30,1,9\na,2,6,40,2,9\n", 'line 3: for app "a", this stretch is never reached'),
    (HEADER + "a,1,5,30,1,9\na,1,5,40,2,\n", "line 3: drawn_watts is missing"),
    (HEADER + "a,1,5,30,1,9\na,,5,40,2,9\n", "line 3: stretch is missing"),
    (HEADER + "a,1,5,30,0,9\n", 'line 2: speed "0" is zero'),
    (HEADER + "a,1,0,30,1,9\n", 'line 2: tasks "0" is zero'),
    (HEADER + "a,1,5,,1,9\n", "line 2: watts is missing"),
    (HEADER + "a,1,5,30,1,9\nA,1,5,40,1,9\n", 'line 3: app "A" is spelled almost like "a"'),
    ("app,watts,speed,drawn_wats\na,30,1,9\n", 'line 1: the column "drawn_wats" is spelled almost like'),
    ("app,stretch,tasks,watts\na,1,5,30\n", 'line 1: the header lacks the column "speed"'),
    ("round,app,base,boost\n1,a,1,2\n", "this is a trace file, not a curves file"),
    (HEADER + "".join(f"a,{n},5,{n},1,9\n" for n in range(1, 1500)), "stretches times caps pass the limit"),
]


@pytest.mark.parametrize(("text", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_a_fault_is_named(path_of, text, message):
    with pytest.raises(InputError, match=message):
        read_curves(path_of(text))


def test_a_reader_of_profiles_says_what_plays_curves(path_of):
    with pytest.raises(InputError, match="boostd simulate FILE --budget-watts"):
        read_profiles(path_of(HEADER + "".join(ROWS)))


def test_a_profile_may_have_notes_on_watts_and_speed(path_of):
    path = path_of("app,tasks,base_seconds,boost_seconds,watts,speed\na,4,2,1,30,fast\n")
    assert read_profiles(path)[0].tasks.tolist() == [4]


@pytest.mark.parametrize(
    ("name", "apps", "rows"), [("steady", 12, 20_812), ("gpu", 12, 16_857), ("measured-v100", 68, 476)]
)
def test_every_row_of_a_large_file_is_kept(shared_data, name, apps, rows):
    curves = read_curves(shared_data / "curves" / f"{name}.csv")
    assert (len(curves), sum(each.speed.size for each in curves)) == (apps, rows)
