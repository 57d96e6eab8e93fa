import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from boostd.formats import Profile, clean_name, read_profiles, write_csv, write_profiles


def is_name(text):
    try:
        return clean_name(text) == text
    except ValueError:
        return False


NAMES = st.text(st.sampled_from("'=+-@,;|\t\n\"# a1é"), min_size=1, max_size=6).filter(is_name)


@given(NAMES, st.lists(st.floats(1e-9, 1e15), min_size=1, max_size=4))
def test_a_written_profile_reads_back_unchanged(tmp_path_factory, name, numbers):
    path = tmp_path_factory.getbasetemp() / "written.csv"
    values = np.array(numbers)
    with path.open("w", encoding="utf-8") as stream:
        write_profiles(stream, [Profile(name, values, values, values[::-1])])
    (profile,) = read_profiles(path)
    assert profile.app == name
    assert np.array_equal([profile.tasks, profile.base_seconds, profile.boost_seconds[::-1]], [values] * 3)


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("name", ["=1+1", "+1", "-1+1", "@SUM(A1)", " =1", "a;=1+1", "a\t=1+1"])
def test_no_cell_becomes_a_formula_whichever_separator_a_spreadsheet_takes(name, separator):
    stream = io.StringIO()
    write_csv(stream, ["app", "tasks"], [[name, 1]])
    rows = csv.reader(io.StringIO(stream.getvalue()), delimiter=separator)
    assert not [cell for row in rows for cell in row if cell.lstrip().startswith(tuple("=+-@"))]


def test_numbers_stay_numbers():
    stream = io.StringIO()
    write_csv(stream, "abcd", [[-1.5, np.float64(3), 7, None]])
    assert stream.getvalue() == "a,b,c,d\n-1.5,3,7,\n"
