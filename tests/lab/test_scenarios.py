import numpy as np
import pytest

from boostd.errors import InputError
from boostd.lab.scenarios import KINDS, generate


def numbers(profiles):
    return np.hstack([[each.tasks, each.base_seconds, each.boost_seconds] for each in profiles])


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_gives_sound_profiles_that_its_seed_fixes(kind):
    profiles = generate(kind, apps=5, seed=3)
    assert [profile.app for profile in profiles] == ["app01", "app02", "app03", "app04", "app05"]
    tasks, base_seconds, boost_seconds = numbers(profiles)
    assert (tasks >= 1).all() and (boost_seconds > 0).all() and (boost_seconds <= base_seconds).all()
    assert np.array_equal(numbers(profiles), numbers(generate(kind, apps=5, seed=3)))
    assert not np.array_equal(numbers(profiles), numbers(generate(kind, apps=5, seed=4)))


def test_an_unknown_kind_lists_the_known():
    with pytest.raises(InputError, match="steady, bursty"):
        generate("calm")
